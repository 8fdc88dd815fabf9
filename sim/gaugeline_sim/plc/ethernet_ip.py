"""A simulated Logix PLC, written from the protocol. No I/O."""

import struct

from gaugeline_sim.plc.memory import CODES, PlcDevice

_REGISTER, _UNCONNECTED, _CONNECTED = 0x65, 0x6F, 0x70
_REMOTE_RUN, _REMOTE_PROGRAM = 0x3060, 0x3070
_IDENTITY, _SEVERAL, _READ, _WRITE, _CHANGE_BITS = 0x01, 0x0A, 0x4C, 0x4D, 0x4E
_NO_SUCH_TAG, _NOT_SUPPORTED = 0x04, 0x08
_SERVICE = 46
"""Where the service starts in a request on a connection."""
# The protocol numbers the types from 0xC1 on, in this order.
_NUMBERED = "bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64"
_TYPE_CODES = {name: code for code, name in enumerate(_NUMBERED.split(), 0xC1)}
_STRING = b"\xa0\x02\xce\x0f"


class LogixDevice(PlcDevice):
    """The server side of EtherNet/IP. A name such as Flags.3 is bit 3 of a DINT."""

    checked_byte = 44

    def frame_size(self, data: bytes) -> int:
        return 24 + int.from_bytes(data[2:4], "little")

    def names_read(self, request: bytes) -> list[str]:
        if request[0] != _CONNECTED:
            return []
        service = request[_SERVICE:]
        services = _services_in(service) if service[0] == _SEVERAL else [service]
        names = [self._known(_tag_in(one)) for one in services if one[0] == _READ]
        return [name for name in names if name]

    def obey(self, request: bytes, *, overload: bool) -> bytes:
        if request[0] == _REGISTER:
            body = request[24:]
        elif request[0] == _UNCONNECTED:  # Open or close a connection. Both always succeed.
            reply = bytes([request[40] | 0x80, 0, 0, 0]) + struct.pack("<I22x", 1)
            body = request[24:38] + struct.pack("<H", len(reply)) + reply
        elif request[0] == _CONNECTED:
            reply = request[44:46] + self._serve(request[_SERVICE:], overload)
            body = request[24:42] + struct.pack("<H", len(reply)) + reply
        else:
            return b""
        return request[:2] + struct.pack("<HII", len(body), 1, 0) + request[12:24] + body

    def _serve(self, service: bytes, overload: bool) -> bytes:
        status, data = 0, b""
        if service[0] == _SEVERAL:
            replies = [self._serve(one, overload) for one in _services_in(service)]
            offsets = [2 + 2 * len(replies) + sum(map(len, replies[:n])) for n in range(len(replies))]
            data = struct.pack(f"<{1 + len(replies)}H", len(replies), *offsets) + b"".join(replies)
        elif service[0] in (_READ, _WRITE, _CHANGE_BITS):
            found = self._access(service, overload)
            status, data = (_NO_SUCH_TAG, b"") if found is None else (0, found)
        elif service[0] == _IDENTITY:
            mode = _REMOTE_RUN if self.memory.running else _REMOTE_PROGRAM
            data = struct.pack("<3H2BHI10p", 1, 0x0E, 1, 1, 0, mode, 1, b"Simulated")
        else:
            status = _NOT_SUPPORTED
        return bytes([service[0] | 0x80, 0, status, 0]) + data

    def _access(self, service: bytes, overload: bool) -> bytes | None:
        """The data of the reply, or None if there is no such tag."""
        tag, argument = _tag_in(service), service[2 + 2 * service[1] :]
        bits = {bit: f"{tag}.{bit}" for bit in range(32) if f"{tag}.{bit}" in self.memory.variables}
        if bits and service[0] == _READ:
            word = sum(bool(self.memory.read(name, overload=False)) << bit for bit, name in bits.items())
            return struct.pack("<HI", _TYPE_CODES["int32"], word)
        if bits and service[0] == _CHANGE_BITS:
            to_set, to_keep = struct.unpack("<2xII", argument)
            for bit, name in bits.items():
                if to_set >> bit & 1 or not to_keep >> bit & 1:
                    self.memory.write(name, bool(to_set >> bit & 1))
            return b""
        known = self._known(tag)
        if known is None:
            return None
        type = self.memory.variables[known].type
        if service[0] == _READ:
            value = self.memory.read(known, overload=overload)
            if isinstance(value, str):
                text = value.encode("latin-1", "replace")[:82]
                return _STRING + struct.pack("<I84s", len(text), text)
            return struct.pack(f"<H{CODES[type]}", _TYPE_CODES[type], value)
        if type == "string":
            length, text = struct.unpack_from("<I82s", argument, 6)
            self.memory.write(known, text[:length].decode("latin-1"))
        else:
            self.memory.write(known, struct.unpack_from(f"<{CODES[type]}", argument, 4)[0])
        return b""

    def _known(self, tag: str) -> str | None:
        """A client asks for element 0 to learn an array's type. Any element that we have will do for that."""
        if tag in self.memory.variables:
            return tag
        return next((name for name in self.memory.variables if _without_indexes(name) == _without_indexes(tag)), None)


def _without_indexes(name: str) -> list[str]:
    return [member.partition("[")[0] for member in name.split(".")]


def _services_in(service: bytes) -> list[bytes]:
    data = service[2 + 2 * service[1] :]
    starts = struct.unpack_from(f"<{int.from_bytes(data[:2], 'little')}H", data, 2)
    return [data[start:end] for start, end in zip(starts, [*starts[1:], len(data)], strict=True)]


def _tag_in(service: bytes) -> str:
    """The name that the service's path spells."""
    path, name = service[2 : 2 + 2 * service[1]], ""
    while path:
        if path[0] == 0x91:
            name += "." + path[2 : 2 + path[1]].decode()
            path = path[2 + path[1] + path[1] % 2 :]
        else:
            layout = {0x28: "<xB", 0x29: "<xxH", 0x2A: "<xxI"}[path[0]]
            name += f"[{struct.unpack_from(layout, path)[0]}]"
            path = path[struct.calcsize(layout) :]
    return name.removeprefix(".").replace("][", ",")
