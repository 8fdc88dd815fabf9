"""Simulated Modbus devices on one link, written from the protocol and not with a library. No I/O."""

import math
import re
import struct
from dataclasses import dataclass, field

from gaugeline_sim.faults import Mishaps, Reply
from gaugeline_sim.gauge import Knob
from gaugeline_sim.layout import Layout
from gaugeline_sim.plant import Plant
from gaugeline_sim.wires import Device

READ_COILS, READ_INPUTS, READ_HOLDING_REGISTERS, READ_INPUT_REGISTERS = 1, 2, 3, 4
_WRITE_COIL, _WRITE_REGISTER, _WRITE_REGISTERS = 5, 6, 16
_ILLEGAL_FUNCTION, _ILLEGAL_VALUE, _DEVICE_FAILURE = 1, 3, 4


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def _exception(function: int, code: int) -> bytes:
    return bytes([function | 0x80, code])


def _asked_for(pdu: bytes) -> range:
    """The addresses that a read asks for."""
    start = int.from_bytes(pdu[1:3])
    return range(start, start + int.from_bytes(pdu[3:5]))


@dataclass
class Unit:
    """One simulated Modbus device."""

    plant: Plant
    mishaps: Mishaps
    instruments: set[str] = field(default_factory=set)
    """The names that the station file has for this device."""
    outputs: dict[tuple[int, int], tuple[str, Layout]] = field(default_factory=dict)
    """Channel and layout, by function code and address."""
    knobs: dict[int, tuple[Knob, Layout]] = field(default_factory=dict)
    coils: dict[int, bool] = field(default_factory=dict)
    inputs: dict[int, bool] = field(default_factory=dict)
    bits: dict[tuple[int, int], str] = field(default_factory=dict)
    """The channel that a coil or an input shows, by function code and address."""
    register_bits: dict[tuple[int, int, int], str] = field(default_factory=dict)
    """The channel that one bit of a register shows, by function code, address and bit."""
    flags: dict[int, int] = field(default_factory=dict)
    """What the status registers and the exponent registers hold, by address."""
    words: dict[int, bytes] = field(default_factory=dict)
    blocks: list[range] = field(default_factory=list)
    """Registers that it gives only all together."""

    def _outputs_in(self, pdu: bytes) -> dict[int, tuple[str, Layout]]:
        """The outputs that lie wholly inside a request, by address."""
        asked = _asked_for(pdu)
        return {
            address: (channel, layout)
            for (function, address), (channel, layout) in self.outputs.items()
            if function == pdu[0] and asked.start <= address <= asked.stop - layout.size // 2
        }

    def is_reading(self, pdu: bytes) -> bool:
        """Whether a request is for readings. It then ends on a reading or on its flags, which a probe does not."""
        outputs = self._outputs_in(pdu)
        if not outputs:
            return False
        asked = _asked_for(pdu)
        ends = {address + layout.size // 2 for address, (_, layout) in outputs.items()}
        return asked.stop in ends or asked.stop - 1 in self.flags or asked in self.blocks

    def obey(self, pdu: bytes, *, overload: bool) -> bytes:
        """Carry out a request, and return the answer from its function code on."""
        function, address, count = struct.unpack(">BHH", pdu[:5])
        if function == _WRITE_COIL:
            self.coils[address] = count == 0xFF00
            self._signal("coil", address, self.coils[address])
            return pdu
        if function in (_WRITE_REGISTER, _WRITE_REGISTERS):
            self._write(address, pdu[3:5] if function == _WRITE_REGISTER else pdu[6:])
            return pdu[:5]
        if function in (READ_COILS, READ_INPUTS) and count <= 2000:
            data = self._read_bits(function, address, count)
        elif function in (READ_HOLDING_REGISTERS, READ_INPUT_REGISTERS) and count <= 125:
            if any(address in block and _asked_for(pdu) != block for block in self.blocks):
                return _exception(function, _ILLEGAL_VALUE)
            try:
                data = self._read_registers(pdu, overload=overload)
            except ValueError:
                return _exception(function, _DEVICE_FAILURE)
        else:
            return _exception(function, _ILLEGAL_FUNCTION)
        return bytes([function, len(data)]) + data

    def _read_bits(self, function: int, address: int, count: int) -> bytes:
        bits = dict(self.coils if function == READ_COILS else self.inputs)
        for (table, at), channel in self.bits.items():
            if table == function:
                bits[at] = bool(self.plant.parts[channel])
        packed = sum(1 << n for n in range(count) if bits.get(address + n))
        return packed.to_bytes((count + 7) // 8, "little")

    def _read_registers(self, pdu: bytes, *, overload: bool) -> bytes:
        """Raises ValueError for a value that does not fit its registers."""
        asked = _asked_for(pdu)
        data = bytearray(b"".join(self.words.get(address, b"\0\0") for address in asked))

        def put(address: int, packed: bytes) -> None:
            start = 2 * (address - asked.start)
            data[start : start + len(packed)] = packed

        for address, (knob, layout) in self.knobs.items():
            if pdu[0] == READ_HOLDING_REGISTERS and asked.start <= address <= asked.stop - layout.size // 2:
                put(address, layout.pack(knob.value))
        if self.is_reading(pdu):
            for address in self.flags.keys() & asked:
                put(address, self.flags[address].to_bytes(2))
            for address, (channel, layout) in self._outputs_in(pdu).items():
                put(address, layout.pack(math.nan if overload else self.plant.indication(channel)))
        for (function, address, bit), channel in self.register_bits.items():
            if function == pdu[0] and address in asked and self.plant.parts[channel]:
                start = 2 * (address - asked.start)
                put(address, (int.from_bytes(data[start : start + 2]) | 1 << bit).to_bytes(2))
        return bytes(data)

    def _write(self, address: int, data: bytes) -> None:
        for start in range(0, len(data), 2):
            self.words[address + start // 2] = data[start : start + 2]
        if address in self.knobs:
            knob, layout = self.knobs[address]
            if layout.size == len(data):
                knob.turn(layout.unpack(data))
        self._signal("register", address, data)

    def _signal(self, kind: str, address: int, value: object) -> None:
        for name in self.instruments:
            self.plant.signal((name, kind, address, value))


@dataclass
class ModbusDevices(Device):
    """The simulated devices on one link, and the framing that they use."""

    rtu: bool
    echo: bool = False
    ascii: bool = False
    units: dict[int, Unit] = field(default_factory=dict)

    @property
    def unplugged(self) -> bool:
        return bool(self.units) and all(unit.mishaps.unplugged for unit in self.units.values())

    def split(self, data: bytes) -> tuple[bytes | None, bytes]:
        if self.ascii:
            found = re.search(rb":(?:[0-9A-F]{2}){3,}\r\n", data)
            return (found[0], data[found.end() :]) if found else (None, data)
        if len(data) < 8:
            return None, data
        if not self.rtu:
            size = 6 + int.from_bytes(data[4:6])
        elif data[1] == _WRITE_REGISTERS:
            size = 9 + data[6]
        else:
            size = 8
        if len(data) < size:
            return None, data
        if self.rtu and crc(data[: size - 2]) != data[size - 2 : size]:
            return None, b""
        return data[:size], data[size:]

    def answer(self, request: bytes) -> Reply:
        echo = request if self.echo else b""
        body = self._body_of(request)
        device_id, pdu = body[:1], body[1:]
        unit = self.units.get(int.from_bytes(device_id))
        if unit is None or unit.mishaps.unplugged or len(pdu) < 5:
            return Reply(echo)
        mishaps = unit.mishaps
        fault = mishaps.draw(reading=unit.is_reading(pdu))
        frame = bytearray(self._frame(request, device_id + unit.obey(pdu, overload=fault == "overload")))
        if fault == "garbled":
            # Modbus TCP has no checksum of its own, so only damage to the header can be seen.
            damaged = mishaps.rng.randrange(len(frame) if self.rtu else 8)
            frame[damaged] ^= 1 << mishaps.rng.randrange(7)
        return mishaps.deliver(echo + frame, fault, cut_before=len(echo + frame))

    def _body_of(self, request: bytes) -> bytes:
        """The device id, the function code and the data."""
        if self.ascii:
            return bytes.fromhex(request[1:-4].decode())
        return request[:-2] if self.rtu else request[6:]

    def _frame(self, request: bytes, body: bytes) -> bytes:
        if self.ascii:
            return f":{body.hex()}{-sum(body) % 256:02x}\r\n".upper().encode()
        if self.rtu:
            return body + crc(body)
        return request[:4] + len(body).to_bytes(2) + body
