"""EtherNet/IP to a Rockwell Logix PLC, on pylogix.

The library opens the connection and makes the requests. The replies are checked here, because the library waits for
ever on a reply that is cut short, does not match a reply to its request, and decodes by a type that it has kept.
"""

import re
import socket
import struct
import time
from collections.abc import Sequence

from pylogix import PLC  # type: ignore[import-untyped]
from pylogix.lgx_response import Response  # type: ignore[import-untyped]

from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.plc.connection import RUN, Connection, Description, garbled, in_requests, is_silent, refusal
from gaugeline_drivers.plc.keys import EtherNetIpKeys
from gaugeline_drivers.plc.variables import INTEGERS, STRUCT_CODES, Value, Variable, size_of

_STRUCTURE, _STRING, _SHORT_STRING = 0xA0, 0xD0, 0xDA
_BOOL_ARRAY = 0xD3
"""Logix keeps an array of BOOL in words of 32 bits."""
_TYPES = {
    0xC1: "bool",
    0xC2: "int8",
    0xC3: "int16",
    0xC4: "int32",
    0xC5: "int64",
    0xC6: "uint8",
    0xC7: "uint16",
    0xC8: "uint32",
    0xC9: "uint64",
    0xCA: "float32",
    0xCB: "float64",
    _BOOL_ARRAY: "uint32",
    _STRUCTURE: "string",
    _STRING: "string",
    _SHORT_STRING: "string",
}
_LOGIX_STRING = b"\xce\x0f"
"""The structure handle of the built-in type STRING."""
_SEND_UNIT_DATA = b"\x70\x00"
_SERVICE_STARTS = 46
_SOME_FAILED = 0x1E
_REFUSALS = {
    0x04: "the PLC has no such tag; check its name, its scope (Program:Name.Tag) and its External Access",
    0x05: "the PLC has no such tag or element; check its name and index",
    0x0F: "the PLC does not allow that; set the tag's External Access to Read/Write, and make it no constant",
}
# The PLC ends a connection that has been idle for 67 s, which is the time that the library asks for.
_LONGEST_IDLE = 45.0
_KEEP_ALIVE_AFTER = 15.0
_GET_IDENTITY = b"\x01\x02\x20\x01\x24\x01"
_ROCKWELL_CONTROLLER = (1, 0x0E)
"""The vendor and the type of device, in the identity. Other devices give their status word other meanings."""
_MODE_BITS = 0x00F0
_MODES = {0x50: "a major fault", 0x60: RUN, 0x70: "program mode"}
_MAJOR_FAULT_BITS = 0x0C00
_LARGEST_STRING_REPLY = 272
_HEADERS = 32


class EtherNetIpConnection(Connection):
    """One connection to a Logix PLC."""

    def __init__(self, keys: EtherNetIpKeys) -> None:
        self._keys = keys
        self._codes: dict[str, int] = {}
        """Each variable's type, as the protocol numbers it."""
        self._reply_sizes: dict[str, int] = {}
        self._last_heard = 0.0

    def open(self) -> None:
        address = socket.gethostbyname(self._keys.host)  # The library fails on a name that also has an IPv6 address.
        self._plc = PLC(address, self._keys.slot, self.seconds_left(), port=self._keys.port)
        self._link = self._plc.conn
        self._link.msg_socket.close()  # The library opens it in case we want to listen.
        self._link.receive_data = self._receive_frame
        opened, reason = self._link.connect()
        if isinstance(reason, OSError):
            raise reason
        if not opened:
            raise refusal(f"the PLC refuses the connection; check that its CPU is in slot {self._keys.slot}")

    def cpu_state(self) -> str | None:
        (identity,) = self._ask([_GET_IDENTITY])
        if isinstance(identity, InstrumentFault):
            return None
        vendor, device_type, status = struct.unpack_from("<HH4xH", identity)
        if (vendor, device_type) != _ROCKWELL_CONTROLLER:
            return None
        return "a major fault" if status & _MAJOR_FAULT_BITS else _MODES.get(status & _MODE_BITS)

    def close(self, *, broken: bool) -> None:
        if broken:
            self._link.Socket.close()
        else:
            self._link.close()

    def is_alive(self) -> bool:
        return time.monotonic() - self._last_heard < _LONGEST_IDLE and is_silent(self._link.Socket)

    def keep_alive(self) -> None:
        if time.monotonic() - self._last_heard > _KEEP_ALIVE_AFTER:
            self._exchange(_GET_IDENTITY)

    def describe(self, variable: Variable) -> Description | InstrumentFault:
        # Without a type the library asks for element 0, which is the only safe one of an array of BOOL.
        (reply,) = self._ask([self._plc._add_read_service(self._plc._build_ioi(variable.name, None), 1)])
        if isinstance(reply, InstrumentFault):
            return reply
        code = reply[0]
        if code not in _TYPES or (code == _STRUCTURE and reply[2:4] != _LOGIX_STRING):
            return refusal("is neither a number, a BOOL nor a STRING; name one of its members")
        self._codes[variable.name] = code
        self._reply_sizes[variable.name] = _LARGEST_STRING_REPLY if code in (_STRING, _SHORT_STRING) else len(reply)
        bit = self._bit(variable)
        if bit is not None and not (_TYPES[code] in INTEGERS and bit < 8 * size_of(_TYPES[code])):
            return refusal(f"is of type {_TYPES[code]}, which has no bit {bit}; check its name")
        if "[" in variable.name:
            (element,) = self.read([variable])
            if isinstance(element, InstrumentFault):
                return element
        return Description(_TYPES[code] if bit is None else "bool")

    def read(self, variables: Sequence[Variable]) -> list[Value | InstrumentFault]:
        services = [self._plc._add_read_service(self._path(variable), 1) for variable in variables]
        replies = self._ask(services, [self._reply_sizes[variable.name] for variable in variables])
        return [self._value(variable, reply) for variable, reply in zip(variables, replies, strict=True)]

    def write(self, values: Sequence[tuple[Variable, bool | int | float]]) -> list[InstrumentFault | None]:
        replies = self._ask([self._write_service(variable, value) for variable, value in values])
        return [reply if isinstance(reply, InstrumentFault) else None for reply in replies]

    def _write_service(self, variable: Variable, value: bool | int | float) -> bytes:
        path, code, bit = self._path(variable), self._codes[variable.name], self._bit(variable)
        if bit is None:
            data = struct.pack(f"<HH{STRUCT_CODES[_TYPES[code]]}", code, 1, value)
            return bytes([0x4D, len(path) // 2]) + path + data
        # The PLC changes the one bit itself, so that a change which its program makes to another bit is not lost.
        size = size_of(_TYPES[code])
        bits_to_set = int(value) << bit
        bits_to_keep = (1 << 8 * size) - 1 - (1 << bit) + bits_to_set
        masks = bits_to_set.to_bytes(size, "little") + bits_to_keep.to_bytes(size, "little")
        return bytes([0x4E, len(path) // 2]) + path + struct.pack("<H", size) + masks

    def _path(self, variable: Variable) -> bytes:
        return bytes(self._plc._build_ioi(variable.name, self._codes[variable.name]))

    def _bit(self, variable: Variable) -> int | None:
        """Which bit of a word the variable is, if it is one: Flags.3, or an element of an array of BOOL."""
        named = re.search(r"\.([0-9]+)$", variable.name)
        if named:
            return int(named[1])
        element = re.search(r"\[([0-9]+)\]$", variable.name)
        if element and self._codes[variable.name] == _BOOL_ARRAY:
            return int(element[1]) % 32
        return None

    def _value(self, variable: Variable, reply: bytes | InstrumentFault) -> Value | InstrumentFault:
        if isinstance(reply, InstrumentFault):
            return reply
        code, data = reply[0], reply[2:]
        if code != self._codes[variable.name]:
            return refusal("has changed its type; check the program of the PLC")
        if _TYPES[code] == "string":
            return _text(code, data)
        number: bool | int | float = struct.unpack(f"<{STRUCT_CODES[_TYPES[code]]}", data)[0]
        bit = self._bit(variable)
        return number if bit is None else bool(int(number) >> bit & 1)

    def _ask(self, services: list[bytes], reply_sizes: Sequence[int] = ()) -> list[bytes | InstrumentFault]:
        """The data of each service's reply, or the PLC's refusal of it."""
        replies: list[bytes] = []
        pairs = zip(services, reply_sizes or [0] * len(services), strict=True)
        sizes = [2 + max(len(service), 8 + reply_size) for service, reply_size in pairs]
        for together in in_requests(services, sizes, self._plc.ConnectionSize - _HEADERS):
            replies += [self._exchange(together[0])] if len(together) == 1 else self._exchange_several(together)
        return [_data_of(service, reply) for service, reply in zip(services, replies, strict=True)]

    def _exchange_several(self, services: list[bytes]) -> list[bytes]:
        count = len(services)
        offsets = [2 + 2 * count + sum(map(len, services[:place])) for place in range(count)]
        table = struct.pack(f"<{1 + count}H", count, *offsets)
        reply = self._exchange(self._plc._build_multi_service_header() + table + b"".join(services))
        if reply[2] not in (0, _SOME_FAILED):
            raise _refusal(reply[2])
        data = reply[4 + 2 * reply[3] :]
        answered, *starts = struct.unpack_from(f"<{1 + count}H", data)
        if answered != count:
            raise garbled(f"the reply has {answered} items, not {count}")
        return [data[start:end] for start, end in zip(starts, [*starts[1:], len(data)], strict=True)]

    def _exchange(self, service: bytes) -> bytes:
        self.start_request()
        request = self._link._build_eip_header(service)
        self._link.Socket.sendall(request)
        reply = self._receive_frame()
        # The session, a status of 0, and the number of the request must all come back.
        if reply[:2] != _SEND_UNIT_DATA or reply[4:12] != request[4:12] or reply[44:46] != request[44:46]:
            raise garbled("the reply is not to this request")
        return reply[_SERVICE_STARTS:]

    def _receive_frame(self) -> bytes:
        header = self.receive_exactly(self._link.Socket, 24)
        frame = header + self.receive_exactly(self._link.Socket, int.from_bytes(header[2:4], "little"))
        self._last_heard = time.monotonic()
        return frame


def _data_of(service: bytes, reply: bytes) -> bytes | InstrumentFault:
    if reply[2]:
        return _refusal(reply[2])
    if reply[0] != service[0] | 0x80:
        raise garbled("the reply is to another kind of request")
    return reply[4 + 2 * reply[3] :]


def _text(code: int, data: bytes) -> str:
    """Each kind of string starts with its length, in its own number of bytes."""
    if code == _STRUCTURE:
        data = data[len(_LOGIX_STRING) :]
    size = {_STRUCTURE: 4, _STRING: 2, _SHORT_STRING: 1}[code]
    length = int.from_bytes(data[:size], "little")
    if size + length > len(data):
        raise garbled("a string in the reply is shorter than its length says")
    return data[size : size + length].decode("latin-1")


def _refusal(status: int) -> InstrumentFault:
    reason = f"the PLC refuses it with status {status:#04x} ({Response.get_error_code(status)}); check name and type"
    return refusal(_REFUSALS.get(status, reason))
