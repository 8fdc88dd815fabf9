"""The S7 protocol of Siemens PLCs, on python-snap7.

The library's `Client` is not used. It has no deadline, it hides the PLC's reason for a refusal behind "Data item is
truncated", one wrong address fails a whole request, and its `get_cpu_state` gives RUN for every reply. Its transport
and its requests are used.
"""

import logging
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from snap7.connection import ISOTCPConnection
from snap7.datatypes import S7Area, S7WordLen
from snap7.error import S7ConnectionError
from snap7.s7protocol import S7Protocol

from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.plc import siemens
from gaugeline_drivers.plc.connection import Connection, Description, garbled, in_requests, is_silent, refusal
from gaugeline_drivers.plc.keys import S7Keys
from gaugeline_drivers.plc.s7_address import S7Address, parse_address
from gaugeline_drivers.plc.variables import STRUCT_CODES, Value, Variable, size_of

logging.getLogger("snap7").setLevel(logging.CRITICAL + 1)

_READ, _WRITE, _SETUP = 0x04, 0x05, 0xF0
_SUCCESS = 0xFF
_CONNECTION_TYPES = {"PG": 1, "OP": 2, "basic": 3}
_USER_DATA = 7
_STATE_LIST = 0x0424
"""The number of the system status list (SZL) that holds the operating state."""
_EMPTY_FRAME = bytes.fromhex("03 00 00 07 02 F0 00")
_LAST_FRAME = 0x80
_LARGEST_REPLY = 0xFFFF
_REFUSALS = {
    0x03: "the PLC does not allow access to it; check the protection of the block",
    0x05: "the address is outside the block; check the offset, and switch off 'Optimized block access'",
    0x06: "the PLC cannot give this type there; check the address",
    0x07: "the PLC has another type there; check the address",
    0x0A: "the PLC has no such block; check its number, and switch off 'Optimized block access'",
}
_NO_PUT_GET = (0x8104, 0x8304)
# A part id or a tag has at most 64 characters. A whole string of 254 would not fit into one reply of an S7-1200.
_LONGEST_TEXT = 64
_SMALLEST_REAL = 2.0**-126
_MOST_ITEMS = 19
_MOST_BYTES_IN_A_GAP = 16
# The bytes of a request or a reply that are not data.
_HEADER, _ITEM_HEADER, _WRITE_HEADER = 14, 4, 28


@dataclass
class _Span:
    """Adjacent bytes of one block, and the variables in them, by their places in the caller's list."""

    start: S7Address
    size: int
    members: list[int] = field(default_factory=list)

    def distance_to(self, address: S7Address) -> int | None:
        """How many bytes the address lies after the start. None if it is in another block."""
        if (address.area, address.block) != (self.start.area, self.start.block):
            return None
        return address.byte - self.start.byte


class _Transport(ISOTCPConnection):
    """The library's transport, held to our deadline."""

    def __init__(self, keys: S7Keys, owner: Connection) -> None:
        target = _CONNECTION_TYPES[keys.connection_type] << 8 | keys.rack << 5 | keys.slot
        super().__init__(keys.host, keys.port, remote_tsap=target)
        self._owner = owner
        self.has_reached_the_plc = False

    def _recv_exact(self, size: int) -> bytes:
        assert self.socket
        self.has_reached_the_plc = True
        return self._owner.receive_exactly(self.socket, size)

    def receive_data(self) -> bytes:
        """A reply may come in several frames, and a CPU may send empty ones. The library takes each for a reply."""
        reply = b""
        while len(reply) <= _LARGEST_REPLY:
            version, size, kind, flags = struct.unpack(">BxH2sB", self._recv_exact(len(_EMPTY_FRAME)))
            if version != 3 or kind != _EMPTY_FRAME[4:6] or size < len(_EMPTY_FRAME):
                break
            reply += self._recv_exact(size - len(_EMPTY_FRAME))
            if reply and flags & _LAST_FRAME:
                return reply
        raise garbled("the reply is no S7 message")

    def is_idle(self) -> bool:
        """Whether nothing but empty frames has come since the last reply."""
        if self.socket is None:
            return False
        try:
            for _ in range(_LARGEST_REPLY // len(_EMPTY_FRAME)):
                if is_silent(self.socket):
                    return True
                if self.socket.recv(len(_EMPTY_FRAME)) != _EMPTY_FRAME:
                    break
        except OSError:
            pass
        return False


class S7Connection(Connection):
    """One connection to a Siemens PLC."""

    def __init__(self, keys: S7Keys) -> None:
        self._keys = keys
        self._transport = _Transport(keys, self)
        self._protocol = S7Protocol()
        self._largest_message = 0
        self._string_sizes: dict[str, int] = {}

    def open(self) -> None:
        try:
            self._transport.connect(self.seconds_left())
        except S7ConnectionError as error:
            if not self._transport.has_reached_the_plc or isinstance(error.__context__, TimeoutError):
                raise
            raise InstrumentFault(
                Cause.LINK,
                f"cannot connect to {self._keys.address} (the CPU refuses it); check rack and slot. If it has no "
                f'{self._keys.connection_type} connection free, give another connection_type: "PG", "OP" or "basic"',
            ) from None
        parameters, _ = self._exchange(self._protocol.build_setup_communication_request(pdu_length=960), _SETUP)
        (self._largest_message,) = struct.unpack_from(">H", parameters, 6)
        if self._largest_message < 2 * _LONGEST_TEXT:
            raise garbled(f"the PLC offers messages of only {self._largest_message} bytes")

    def cpu_state(self) -> str | None:
        reply = self._ask(self._protocol.build_read_szl_request(_STATE_LIST, 0))
        if reply[1] != _USER_DATA:
            return None
        (parameter_size,) = struct.unpack_from(">H", reply, 6)
        data = reply[10 + parameter_size :]
        if not data or data[0] != _SUCCESS:
            return None
        listed, change = struct.unpack_from(">4xH9xB", data)
        if listed != _STATE_LIST:
            raise garbled("the reply is not the state of the CPU")
        return siemens.state_name(change & 0x0F)  # The upper half is the state before this one.

    def close(self, *, broken: bool) -> None:
        self._transport.connected = not broken
        self._transport.disconnect()

    def is_alive(self) -> bool:
        return self._transport.is_idle()

    def describe(self, variable: Variable) -> Description | InstrumentFault:
        """The PLC does not know types at this level. It can only show that the address exists."""
        assert variable.type
        is_string = variable.type == "string"
        (data,) = self._read_spans([_Span(parse_address(variable.name), 2 if is_string else size_of(variable.type))])
        if isinstance(data, InstrumentFault):
            return data
        if is_string:
            # The first byte is the most characters that it can hold. Some programs leave it 0 until they write it.
            self._string_sizes[variable.name] = 2 + min(data[0], _LONGEST_TEXT)
        return Description(variable.type)

    def read(self, variables: Sequence[Variable]) -> list[Value | InstrumentFault]:
        found: dict[int, Value | InstrumentFault] = {}
        for spans in self._requests(self._spans(variables)):
            for span, data in zip(spans, self._read_spans(spans), strict=True):
                for place in span.members:
                    found[place] = self._value(variables[place], span, data)
        return [found[place] for place in range(len(variables))]

    def write(self, values: Sequence[tuple[Variable, bool | int | float]]) -> list[InstrumentFault | None]:
        """Numbers that follow each other, both here and in the PLC's memory, go in one request."""
        runs: list[tuple[_Span, bytearray]] = []
        for place, (variable, value) in enumerate(values):
            address = parse_address(variable.name)
            data = struct.pack(f">{STRUCT_CODES[variable.type or '']}", value)
            if not (runs and self._continues(runs[-1][0], address, len(data))):
                runs.append((_Span(address, 0), bytearray()))
            span, joined = runs[-1]
            span.size += len(data)
            span.members.append(place)
            joined.extend(data)
        faults: list[InstrumentFault | None] = []
        for span, joined in runs:
            faults += [self._write_span(span.start, bytes(joined))] * len(span.members)
        return faults

    def _continues(self, span: _Span, address: S7Address, size: int) -> bool:
        if _is_bit(address) or _is_bit(span.start):
            return False
        return span.distance_to(address) == span.size and _WRITE_HEADER + span.size + size <= self._largest_message

    def _write_span(self, start: S7Address, data: bytes) -> InstrumentFault | None:
        if _is_bit(start):
            place, unit = 8 * start.byte + start.bit, S7WordLen.BIT
        else:
            place, unit = start.byte, S7WordLen.BYTE
        request = self._protocol.build_write_request(S7Area(start.area), start.block, place, unit, data)
        _, reply = self._exchange(request, _WRITE)
        if len(reply) != 1:
            raise garbled("the reply does not confirm the write")
        return None if reply[0] == _SUCCESS else _refusal(reply[0])

    def _size(self, variable: Variable) -> int:
        return self._string_sizes[variable.name] if variable.type == "string" else size_of(variable.type or "")

    def _spans(self, variables: Sequence[Variable]) -> list[_Span]:
        """Join variables that lie close together. The span of the first variable is read first."""
        addresses = [parse_address(variable.name) for variable in variables]
        in_memory = sorted(
            range(len(variables)), key=lambda n: (addresses[n].area, addresses[n].block, addresses[n].byte)
        )
        largest = self._largest_message - _HEADER - _ITEM_HEADER
        spans: list[_Span] = []
        for place in in_memory:
            size = self._size(variables[place])
            distance = spans[-1].distance_to(addresses[place]) if spans else None
            if distance is None or distance > spans[-1].size + _MOST_BYTES_IN_A_GAP or distance + size > largest:
                spans.append(_Span(addresses[place], size, [place]))
            else:
                spans[-1].size = max(spans[-1].size, distance + size)
                spans[-1].members.append(place)
        return sorted(spans, key=lambda span: min(span.members))

    def _requests(self, spans: list[_Span]) -> Iterator[list[_Span]]:
        most_items = min(_MOST_ITEMS, self._largest_message // 12 - 1)
        sizes = [_ITEM_HEADER + span.size + span.size % 2 for span in spans]
        return in_requests(spans, sizes, self._largest_message - _HEADER, most_items)

    def _read_spans(self, spans: list[_Span]) -> list[bytes | InstrumentFault]:
        items = [(span.start.area, span.start.block, span.start.byte, span.size) for span in spans]
        parameters, data = self._exchange(self._protocol.build_multi_read_request(items), _READ)
        if parameters[1] != len(spans):
            raise garbled(f"the reply has {parameters[1]} items, not {len(spans)}")
        found: list[bytes | InstrumentFault] = []
        position = 0
        for span in spans:
            code, unit, length = struct.unpack_from(">BBH", data, position)
            position += _ITEM_HEADER
            if code != _SUCCESS:
                found.append(_refusal(code))
                continue
            size = length // 8 if unit in (4, 5) else length  # These two units count bits.
            if size != span.size or position + size > len(data):
                raise garbled(f"the reply does not hold the {span.size} bytes that were asked for")
            found.append(data[position : position + size])
            position += size + size % 2
        return found

    def _value(self, variable: Variable, span: _Span, data: bytes | InstrumentFault) -> Value | InstrumentFault:
        if isinstance(data, InstrumentFault):
            return data
        address = parse_address(variable.name)
        own = data[address.byte - span.start.byte :][: self._size(variable)]
        if variable.type == "bool":
            return bool(own[0] >> address.bit & 1)
        if variable.type == "string":
            return self._text(variable, own)
        number: int | float = struct.unpack(f">{STRUCT_CODES[variable.type or '']}", own)[0]
        if 0 < abs(number) < _SMALLEST_REAL:  # This is what a DInt looks like when it is read as a Real.
            return refusal(f"holds {number:.2g}, which is too small for a reading; check its type and its address")
        return number

    def _text(self, variable: Variable, data: bytes) -> Value | InstrumentFault:
        capacity, length = data[:2]
        if length > capacity:
            return refusal(f"is no string: its length is {length}, of at most {capacity}; check the address")
        if variable.is_label and 0 < length == capacity:
            return refusal(
                f"fills its String[{capacity}], so the PLC may have cut a longer text; declare it as String[80]"
            )
        if length > _LONGEST_TEXT:
            return refusal(f"holds {length} characters, and the station reads at most {_LONGEST_TEXT}; shorten it")
        if 2 + length > len(data):  # Its capacity has grown since it was described, so the rest was not asked for.
            self.describe(variable)
            return self.read([variable])[0]
        return data[2 : 2 + length].decode("latin-1")

    def _exchange(self, request: bytes, function: int) -> tuple[bytes, bytes]:
        """The parameters and the data of the reply."""
        reply = self._ask(request)
        kind, parameter_size, data_size, error = struct.unpack_from(">xB4xHHH", reply)
        if kind not in (2, 3):
            raise garbled("the reply is not to this request")
        if error in _NO_PUT_GET:
            raise refusal("the PLC refuses access; switch on 'Permit access with PUT/GET communication' in its CPU")
        if error:
            raise refusal(f"the PLC reports error {error:#06x}; check rack, slot and its protection settings")
        if len(reply) != 12 + parameter_size + data_size or reply[12] != function:
            raise garbled("the reply is damaged")
        return reply[12 : 12 + parameter_size], reply[12 + parameter_size :]

    def _ask(self, request: bytes) -> bytes:
        self.start_request()
        self._transport.send_data(request)
        reply = self._transport.receive_data()
        if reply[0] != 0x32 or reply[4:6] != request[4:6]:
            raise garbled("the reply is not to this request")
        return reply


def _is_bit(address: S7Address) -> bool:
    return address.types == ("bool",)


def _refusal(code: int) -> InstrumentFault:
    return refusal(_REFUSALS.get(code, f"the PLC refuses it with code {code:#04x}; check the address"))
