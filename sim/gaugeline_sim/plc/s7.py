"""A simulated Siemens PLC, written from the protocol. It has every block, at its full size. No I/O."""

import struct
from dataclasses import dataclass

from gaugeline_sim.plc.memory import CODES, Memory, PlcDevice, Value

_CONNECT, _DATA = 0xE0, 0xF0
_READ, _WRITE, _SETUP = 0x04, 0x05, 0xF0
_USER_DATA = 7
_RUN, _STOP = 8, 4
_STRING_CAPACITY = 80
_PARAMETERS = 17
"""Where the parameters of a request start, after the headers of TPKT, COTP and S7."""


@dataclass(frozen=True)
class Place:
    """Where a variable lies, or where a request starts."""

    area: int
    block: int
    byte: int
    bit: int = 0


@dataclass(frozen=True)
class _Item:
    """The bytes, or the one bit, that a request names."""

    start: Place
    size: int
    is_bit: bool


class S7Device(PlcDevice):
    """The server side of the S7 protocol."""

    checked_byte = 12

    def __init__(self, memory: Memory, places: dict[str, Place]) -> None:
        super().__init__(memory)
        self._places = places

    def frame_size(self, data: bytes) -> int:
        return int.from_bytes(data[2:4])

    def names_read(self, request: bytes) -> list[str]:
        if request[5] != _DATA or request[_PARAMETERS] != _READ:
            return []
        return [name for item in _items(request) for name in self._names_in(item)]

    def obey(self, request: bytes, *, overload: bool) -> bytes:
        if request[5] == _CONNECT:
            return _framed(request[4:5] + b"\xd0" + request[8:10] + b"\0\1\0" + request[11:])
        if request[5] != _DATA:
            return b""
        if request[8] == _USER_DATA:
            return self._operating_state(request)
        function = request[_PARAMETERS]
        parameters, data = request[_PARAMETERS : _PARAMETERS + 2], b""
        if function == _SETUP:
            parameters += struct.pack(">3H", 1, 1, 240)  # The size of an S7-1200's messages.
        elif function == _READ:
            for item in _items(request):
                data += bytes(len(data) % 2) + struct.pack(">BBH", 0xFF, 4, 8 * item.size) + self._read(item, overload)
        elif function == _WRITE:
            (item,) = _items(request)
            self._write(item, request[-item.size :])
            data = b"\xff"
        else:
            raise ValueError("an unknown function")
        header = b"\x32\x03\0\0" + request[11:13] + struct.pack(">3H", len(parameters), len(data), 0)
        return _framed(b"\x02\xf0\x80" + header + parameters + data)

    def _operating_state(self, request: bytes) -> bytes:
        """The only system status list that this PLC has."""
        record = struct.pack(">HBB16x", 0x5144, 0xFF, _RUN if self.memory.running else _STOP)
        listed = struct.pack(">4H", 0x0424, 0, len(record), 1) + record
        data = struct.pack(">BBH", 0xFF, 9, len(listed)) + listed
        parameters = bytes.fromhex("00 01 12 08 12 84 01 01 00 00 00 00")
        header = b"\x32\x07\0\0" + request[11:13] + struct.pack(">2H", len(parameters), len(data))
        return _framed(b"\x02\xf0\x80" + header + parameters + data)

    def _names_in(self, item: _Item) -> list[str]:
        """The variables that start inside the item."""
        start = item.start
        if item.is_bit:
            return [name for name, place in self._places.items() if place == start]
        return [
            name
            for name, place in self._places.items()
            if (place.area, place.block) == (start.area, start.block) and 0 <= place.byte - start.byte < item.size
        ]

    def _read(self, item: _Item, overload: bool) -> bytes:
        data = bytearray(item.size)
        for name in self._names_in(item):
            place, type = self._places[name], self.memory.variables[name].type
            value = self.memory.read(name, overload=overload)
            offset = place.byte - item.start.byte
            if type == "bool":
                data[offset] |= bool(value) << place.bit
            else:
                packed = _packed(value, type)
                data[offset : offset + len(packed)] = packed
        return bytes(data[: item.size])

    def _write(self, item: _Item, data: bytes) -> None:
        for name in self._names_in(item):
            place, type = self._places[name], self.memory.variables[name].type
            own = data[place.byte - item.start.byte :]
            if type == "bool":
                self.memory.write(name, bool(own[0] if item.is_bit else own[0] >> place.bit & 1))
            elif type == "string":
                self.memory.write(name, own[2 : 2 + own[1]].decode("latin-1"))
            else:
                self.memory.write(name, struct.unpack_from(f">{CODES[type]}", own)[0])


def _items(request: bytes) -> list[_Item]:
    items = []
    for n in range(request[_PARAMETERS + 1]):
        unit, count, block, area, address = struct.unpack_from(">3xBHHB3s", request, _PARAMETERS + 2 + 12 * n)
        byte, bit = divmod(int.from_bytes(address), 8)
        items.append(_Item(Place(area, block, byte, bit), count, is_bit=unit == 1))
    return items


def _packed(value: Value, type: str) -> bytes:
    if isinstance(value, str):
        text = value.encode("latin-1", "replace")[:254]
        return bytes([max(_STRING_CAPACITY, len(text)), len(text)]) + text
    return struct.pack(f">{CODES[type]}", value)


def _framed(payload: bytes) -> bytes:
    return struct.pack(">BBH", 3, 0, 4 + len(payload)) + payload
