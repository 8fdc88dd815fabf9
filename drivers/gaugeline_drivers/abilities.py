"""What a driver may be able to do besides giving one number.

Each ability is a protocol. A driver has it by having the methods, and the station asks with `isinstance`. That
question is slow, so ask it once, when the station is opened. Every method gives the right answer or raises
InstrumentFault, in bounded time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from gaugeline_drivers.base import SourceT
from gaugeline_drivers.faults import InstrumentFault

if TYPE_CHECKING:
    from gaugeline_drivers.modbus.registers import Register


@dataclass(frozen=True)
class Burst:
    """A request for many samples in one reply."""

    query: str
    samples: int
    type: str | None = None
    """The type of one sample in a binary block, such as float32. None if the reply is a list of numbers in text."""
    order: str = "ABCD"
    """The order of a sample's bytes. ABCD has the highest byte first, and DCBA the lowest."""


@runtime_checkable
class ReadsText(Protocol[SourceT]):
    """A driver that can give a reply as text, such as PASS or a serial number."""

    def read_text(self, source: SourceT) -> str: ...


@runtime_checkable
class ReadsTextWithNumbers(Protocol[SourceT]):
    """A driver that can take texts and numbers from one reply, such as a tester's verdict and its value."""

    def read_mixed(self, sources: Sequence[SourceT], as_text: Sequence[bool]) -> list[float | str | InstrumentFault]:
        """Like `read_exchange`. `as_text` says of each source whether its text is wanted."""


@runtime_checkable
class ReadsBursts(Protocol[SourceT]):
    """A driver that can take many samples in one exchange."""

    def read_burst(self, source: SourceT, burst: Burst) -> list[float]:
        """Exactly `burst.samples` readings, in the source's unit."""


@runtime_checkable
class HasDataButton(Protocol[SourceT]):
    """A driver for a gauge that sends its reading when a person presses a button."""

    def is_pressed(self) -> bool:
        """Whether a press is waiting to be taken."""

    def take_press(self) -> str:
        """The frame that the oldest waiting press sent."""

    def pressed(self, frame: str, source: SourceT, *, as_text: bool) -> float | str | None:
        """The reading in that frame, or None if the press was on another gauge of the same receiver."""


@runtime_checkable
class ReadsBits(Protocol):
    """A driver that can read one Modbus coil or discrete input, such as a trigger's."""

    def read_bit(self, table: str, address: int) -> bool: ...


@runtime_checkable
class WritesRegisters(Protocol):
    """A driver that can write Modbus coils and registers."""

    def write_coil(self, address: int, value: bool) -> None: ...

    def write_register(self, register: "Register", value: float) -> None: ...


@runtime_checkable
class WritesVariables(Protocol):
    """A driver that can write a PLC's named variables."""

    def write_variable(self, variable: str, value: bool | int | float, type: str | None) -> None: ...

    def check_variable(self, variable: str, type: str | None) -> None:
        """Raise InstrumentFault unless the variable exists, has that type and can be written. It writes nothing."""
