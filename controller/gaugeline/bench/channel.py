"""A channel's readings, and the switches that must be on the part before they count."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TypeVar

from gaugeline.bench.instruments import InstrumentPool, as_fault
from gaugeline.bench.knobs import Knobs
from gaugeline.bench.operator import Question
from gaugeline.bench.steps import Cleanup, Steps, commanded_by
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.abilities import Burst, ReadsBursts, ReadsText, ReadsTextWithNumbers
from gaugeline_drivers.base import Driver
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.status import FailedReading, FailedText, scaled

T = TypeVar("T")
Ask = Callable[["InstrumentChannel"], Question] | None
"""Gives the question to show, if the source of a reading is a person."""


class Switch:
    """Puts standards in place of the part. If it were left on a standard, every part would pass."""

    def __init__(self, pool: InstrumentPool, release: Cleanup | None, run: Callable[[Steps], None]) -> None:
        self._pool = pool
        self._run = run
        self._release = release
        self.steps = release.steps if release else ()
        self.instruments = commanded_by(self.steps)
        self._released_at: list[int] | None = None

    def release(self) -> None:
        """Switch back to the part, unless the switch is known to be there."""
        if self._release is None:
            return
        pool = self._pool
        try:
            connections = pool.connect(self.instruments)
            if connections != self._released_at:
                self._released_at = None
                self._run(self.steps)
                self._released_at = connections
        except Fault as fault:
            raise fault.during("cannot switch back to the part") from None

    @contextmanager
    def away(self) -> Iterator[None]:
        """For a block that selects something else than the part."""
        release = self._release
        if release is None:
            yield
            return
        try:
            self._pool.undone.begin(release)
            yield
        finally:
            self._released_at = None
            try:
                with suppress(Fault):  # It stays owed, and blocks the station if it fails again.
                    self.release()
            finally:
                self._pool.undone.end(release, release.actions if self._released_at is None else None)


class Channel(ABC):
    """One quantity that the station can read."""

    knobs: Knobs | None = None
    identity: str | None = None
    """What its instrument called itself when the channel was last prepared."""
    measured_channels: "list[InstrumentChannel]"
    """The instruments' channels that it reads: itself, or the inputs of a derived channel."""
    last_inputs: dict[str, float] | None = None

    def __init__(self, name: str, file: StationFile, pool: InstrumentPool, switch: Switch) -> None:
        self.name = name
        self.keys = file.channels[name]
        self.switch = switch
        self.instruments = list(file.instruments_of([name]))
        self.default_instrument = file.default_instrument([name])
        self.needs_operator = file.needs_operator([name])
        self.correct: Callable[[float], float] = float
        """Applies the calibration in force, if there is one."""
        self._pool = pool

    @cached_property
    def needed_instruments(self) -> list[str]:
        """Its own instruments, and those of every switch that could put something else under it."""
        switches = [switch for one in self.measured_channels for switch in one.switches]
        return list(dict.fromkeys([*self.instruments, *(name for switch in switches for name in switch.instruments)]))

    @abstractmethod
    def prepare(self) -> None:
        """Connect, and restore whatever a reconnect or a failure may have disturbed."""

    @abstractmethod
    def read(self, *, part: bool = False) -> float:
        """One indication, from instruments that have kept their state since `prepare`."""

    def read_corrected(self) -> float:
        self._pool.connect(self.instruments)
        return self.correct(self.read())

    def read_text(self, ask: Ask = None) -> str:
        raise Fault(Code.GARBLED, f"{self.name} gives no text; compare it with a number")

    def tare(self) -> float | None:
        for name in self.instruments:
            tare = self._pool.use(name, lambda driver: driver.read_tare())
            if tare:
                return tare
        return None

    def checked(self, value: float, *, part: bool, valid: bool = True) -> float:
        keys = self.keys
        if part and keys.empty and keys.empty[0] <= value <= keys.empty[1]:
            raise Fault(Code.EMPTY, f"no part: {self.name} read {value:g}, as an empty gauge does; place one")
        low, high = keys.range or (-1e100, 1e100)
        if not (low <= value <= high and valid):
            bounds = f"outside its range of {low:g} to {high:g}" if keys.range else "no reading"
            raise Fault(Code.OVERLOAD, f"{self.name}: read {value:g}, which is {bounds}; check part and fixture")
        return value


class InstrumentChannel(Channel):
    """A channel that one instrument gives."""

    def __init__(self, name: str, file: StationFile, pool: InstrumentPool, switch: Switch) -> None:
        super().__init__(name, file, pool, switch)
        keys = self.keys
        self.measured_channels = [self]
        self.driver = self._pool.drivers[keys.instrument]
        self.source = keys.source
        self.switches: list[Switch] = []
        """Every switch that could put something else under this channel."""
        self.knobs = Knobs(keys, self._pool) if keys.trim else None
        self.gives_text = name in file.texts and not self.needs_operator
        self.prepared_at = 0
        """The count of its driver's connections when it was last prepared."""
        self.next_reading = -math.inf
        # A driver that has these keys applies them itself.
        theirs = self.driver.source_model.model_fields
        self._scale = 1.0 if "scale" in theirs else keys.scale
        self._offset = 0.0 if "offset" in theirs else keys.offset

    @cached_property
    def alone(self) -> "Exchange":
        return Exchange(self._pool, [self])

    def prepare(self) -> None:
        self._pool.connect(self.instruments)
        for switch in self.switches:
            switch.release()
        if self.knobs:
            self.knobs.refresh()
        self.identity = self._pool.identity(self.keys.instrument)
        self.prepared_at = self.driver.connections

    def read(self, *, part: bool = False) -> float:
        (found,) = self.alone.read(part=part)
        if isinstance(found, Fault):
            raise found
        return found

    def read_text(self, ask: Ask = None) -> str:
        driver = self.driver
        assert isinstance(driver, ReadsText)
        return self._pool.use(self.keys.instrument, lambda _: driver.read_text(self.source))

    def read_burst(self, burst: Burst, *, part: bool) -> list[float]:
        driver = self.driver
        assert isinstance(driver, ReadsBursts)
        numbers = self.alone.run(lambda _: driver.read_burst(self.source, burst))
        return [self._indication(number, part=part) for number in numbers]

    def _indication(self, number: float, *, part: bool) -> float:
        value = float(number) if self._scale == 1 and self._offset == 0 else scaled(number, self._scale, self._offset)
        return self.checked(value, part=part, valid=number not in self.keys.invalid)

    def indication(self, number: float | InstrumentFault, *, part: bool) -> float | Fault:
        if isinstance(number, InstrumentFault):
            self._pool.last_faults[self.keys.instrument] = str(number)
            return as_fault(number, self.keys.instrument)
        try:
            return self._indication(number, part=part)
        except Fault as fault:
            return fault


class Exchange:
    """The channels that one request to one instrument gives together, so that they are of one moment."""

    def __init__(
        self, pool: InstrumentPool, channels: Sequence[InstrumentChannel], texts: Collection[str] = ()
    ) -> None:
        self.channels = channels
        self.instrument = channels[0].keys.instrument
        self._pool = pool
        self._driver = channels[0].driver
        self._sources = [channel.source for channel in channels]
        self._paced = [channel for channel in channels if channel.keys.interval]
        self._as_text = [channel.name in texts for channel in channels]
        self.has_text = any(self._as_text)
        self.failed_as: str | None = None
        """The word with which a tester failed the part in the last reply, if it did."""

    def read(self, *, part: bool, ask: Ask = None) -> list[float | Fault]:
        """One indication of each channel, or the fault that concerns it alone. Raises Fault if all of it fails."""
        numbers = self.run(lambda driver: driver.read_exchange(self._sources))
        self._note_a_failure(numbers)
        return [channel.indication(number, part=part) for channel, number in zip(self.channels, numbers, strict=True)]

    def read_with_text(self) -> list[float | str | Fault]:
        """Like `read` on a part, but a channel that gives text gives it from the same reply."""
        driver = self._driver
        if not isinstance(driver, ReadsTextWithNumbers):
            return [channel.read_text() for channel in self.channels]
        found = self.run(lambda _: driver.read_mixed(self._sources, self._as_text))
        self._note_a_failure(found)
        return [
            str(one) if isinstance(one, str) else channel.indication(one, part=True)
            for channel, one in zip(self.channels, found, strict=True)
        ]

    def _note_a_failure(self, found: Sequence[object]) -> None:
        self.failed_as = None
        for one in found:
            if isinstance(one, (FailedReading, FailedText)):
                self.failed_as = one.word

    def run(self, exchange: Callable[[Driver], T]) -> T:
        pool = self._pool
        connections = self._driver.connections
        if self._paced:
            pool.wait(max(channel.next_reading for channel in self._paced) - pool.clock.monotonic(), [self.instrument])
        try:
            found = pool.use(self.instrument, exchange)
        finally:
            for channel in self._paced:
                channel.next_reading = pool.clock.monotonic() + channel.keys.interval
        if self._driver.connections != connections:
            raise Fault(Code.LINK, f"{self.instrument}: reconnected between readings; check power and cable")
        return found


def exchanges(
    pool: InstrumentPool, channels: Sequence[InstrumentChannel], texts: Collection[str] = ()
) -> list[Exchange]:
    """As few as can give these channels, in the order of the first channel of each. `texts` are read as text."""
    if len(channels) == 1 and channels[0].name not in texts:
        return [channels[0].alone]
    groups: list[list[InstrumentChannel]] = []
    for driver in dict.fromkeys(channel.driver for channel in channels):
        own = [channel for channel in channels if channel.driver is driver]
        if any(channel.name in texts for channel in own) and not isinstance(driver, ReadsTextWithNumbers):
            groups += [[channel] for channel in own if channel.name in texts]
            own = [channel for channel in own if channel.name not in texts]
            if not own:
                continue
        groups += [[own[n] for n in places] for places in driver.exchanges([channel.source for channel in own])]
    groups.sort(key=lambda together: min(map(channels.index, together)))
    return [
        Exchange(pool, together, texts) if together[1:] or together[0].name in texts else together[0].alone
        for together in groups
    ]
