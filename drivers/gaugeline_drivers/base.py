"""The base class of all drivers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Generic

from typing_extensions import TypeVar

from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.keys import InstrumentKeys, Source

Trace = Callable[[str, str, bytes], None]
"""Called with the link's address, ">" or "<", and the bytes."""

SourceT = TypeVar("SourceT", bound=Source, contravariant=True, default=Source)
"""The class of a channel's keys. The station gives a driver only sources of that driver's `source_model`."""
BusT = TypeVar("BusT")


@dataclass
class Ports:
    """What the drivers of one station share."""

    trace: Trace | None = None
    warn: Callable[[str], None] = lambda message: None
    buses: dict[str, object] = field(default_factory=dict)

    def shared_bus(self, link: str, new_bus: BusT) -> BusT:
        """The bus that another driver already has on this link, or else `new_bus`."""
        bus = self.buses.setdefault(link, new_bus)
        if not isinstance(bus, type(new_bus)):
            raise ValueError(f"two instruments with different protocols are on {link}")
        return bus


class Driver(ABC, Generic[SourceT]):
    """One instrument. Every method gives the right answer or raises InstrumentFault, in bounded time."""

    keys_model: ClassVar[type[InstrumentKeys]] = InstrumentKeys
    source_model: ClassVar[type[Source]] = Source

    def __init__(self, name: str, keys: InstrumentKeys, ports: Ports) -> None:
        self.name = name
        self.link: str = keys.endpoint() or name
        """Instruments on one link are read in turn, those on separate links together."""
        self.connected = False
        self.connections = 0
        """Goes up whenever the instrument may have lost its state, so that the station can restore that state."""

    @abstractmethod
    def connect(self) -> None:
        """Open the link and make sure that no old reply is waiting. This is quick if the link is already open."""

    @abstractmethod
    def close(self) -> None:
        """Close the link, so that another program can open it. This never raises."""

    @property
    def in_step(self) -> bool:
        """False while a reply to an earlier request may still come. Closing the link does not change that."""
        return True

    def expect_late_reply(self) -> None:
        """Make the next `connect` let a late reply pass. Another station may have left one on a shared instrument."""

    @abstractmethod
    def read(self, source: SourceT) -> float:
        """One fresh reading, in the source's unit."""

    def exchanges(self, sources: Sequence[SourceT]) -> list[list[int]]:
        """Group the sources that one exchange can read together. Each group is a list of indexes into `sources`."""
        return [[n] for n in range(len(sources))]

    def read_exchange(self, sources: Sequence[SourceT]) -> list[float | InstrumentFault]:
        """Read one such group. A fault that concerns only one source is returned in place of its reading."""
        return [float(self.read(source)) for source in sources]

    def start_part(self) -> None:
        """For an instrument with `one_result`: what it has sent until now is not the result of this part."""

    def end_part(self, *, may_have_started: bool) -> None:
        """If a test may have started and its result was not read, that result must not go to the next part."""

    @property
    def owes_result(self) -> bool:
        """Whether the result of a part that has ended may still come."""
        return False

    def send(self, command: str) -> None:
        """Carry out a `send` action."""
        raise NotImplementedError

    def confirm(self) -> None:
        """Check, if the protocol allows it, that the commands sent so far have arrived and left no reply unread."""

    def keep_alive(self) -> None:
        """Keep an idle connection from being closed by the instrument. The station calls this often during a wait."""

    def identify(self) -> str | None:
        """The name that the instrument gives for itself, or None if it cannot be asked."""
        return None

    def read_tare(self) -> float | None:
        """The tare that a balance takes off its readings, or None if it cannot be asked."""
        return None
