"""The variables of a simulated PLC, and what its protocols have in common. No I/O."""

import math
import struct
from abc import abstractmethod
from dataclasses import dataclass, field

from gaugeline_sim.faults import Mishaps, Reply
from gaugeline_sim.layout import STRUCT_CODES
from gaugeline_sim.plant import Plant, Signal
from gaugeline_sim.wires import Device

Value = bool | int | float | str
CODES = {"bool": "?", **STRUCT_CODES}


def variable_signal(instrument: str, variable: str, value: float) -> Signal:
    """What the plant is told when a variable is written. The value is rounded, because a float32 keeps few digits."""
    return (instrument, f"variable {variable}", 0, float(f"{value:.6g}"))


@dataclass
class Variable:
    """One variable. It shows a channel's gauge, or else keeps what was last written to it."""

    type: str
    value: Value = 0
    channel: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    text_if_good: str = ""
    """What a string that shows a go/no-go channel holds for a good part."""
    counts_cycles: bool = False


@dataclass
class Memory:
    """The variables of one PLC, by name."""

    instrument: str
    plant: Plant
    mishaps: Mishaps
    variables: dict[str, Variable] = field(default_factory=dict)
    running: bool = True
    """Whether the CPU says that it runs, and counts its cycles."""

    def read(self, name: str, *, overload: bool) -> Value:
        variable = self.variables[name]
        if variable.counts_cycles and self.running:
            variable.value = not variable.value if variable.type == "bool" else (int(variable.value) + 1) % 128
        if variable.channel is None:
            return variable.value
        indication = self.plant.indication(variable.channel)
        if variable.type == "string":
            return variable.text_if_good if indication else "NO"
        if variable.type == "bool":
            return abs(indication) >= 0.5
        number = (indication - variable.offset) / variable.scale
        if variable.type.startswith("float"):
            return math.nan if overload or abs(number) > 3e38 else number
        # An analogue input stops at the ends of its range.
        count = 1 << 8 * struct.calcsize(CODES[variable.type])
        lowest = 0 if variable.type.startswith("u") else -count // 2
        highest = lowest + count - 1
        return highest if overload else max(lowest, min(round(number), highest))

    def write(self, name: str, value: Value) -> None:
        self.variables[name].value = value
        if not isinstance(value, str):
            self.plant.signal(variable_signal(self.instrument, name, value))


class PlcDevice(Device):
    """A simulated PLC. A subclass adds one protocol."""

    checked_byte: int
    """A byte of a reply that a client can check. These protocols have no checksum, so other damage cannot show."""

    def __init__(self, memory: Memory) -> None:
        self.memory = memory

    @property
    def unplugged(self) -> bool:
        return self.memory.mishaps.unplugged

    def split(self, data: bytes) -> tuple[bytes | None, bytes]:
        if len(data) < 8 or len(data) < self.frame_size(data):
            return None, data
        size = max(self.frame_size(data), 8)
        return data[:size], data[size:]

    def answer(self, request: bytes) -> Reply:
        mishaps = self.memory.mishaps
        try:
            channels = [name for name in self.names_read(request) if self.memory.variables[name].channel]
            fault = mishaps.draw(reading=True) if channels else None
            reply = bytearray(self.obey(request, overload=fault == "overload"))
        except (struct.error, LookupError, ValueError):  # It is not a request that this simulator knows.
            return Reply(hang_up=True)
        if fault == "garbled":
            reply[self.checked_byte] ^= 0x40
        return mishaps.deliver(bytes(reply), fault, cut_before=len(reply))

    @abstractmethod
    def frame_size(self, data: bytes) -> int:
        """The size of the frame that starts with these eight or more bytes."""

    @abstractmethod
    def names_read(self, request: bytes) -> list[str]:
        """The known variables whose values the request asks for."""

    @abstractmethod
    def obey(self, request: bytes, *, overload: bool) -> bytes:
        """The reply, or no bytes if the request has none."""
