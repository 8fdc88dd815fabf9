"""A channel's readings, and the switches that must be on the part before they count."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from gaugeline.bench.instruments import InstrumentPool, as_fault, instruments_in
from gaugeline.bench.knobs import Knobs
from gaugeline.bench.manual_entry import discard_presses, take_by_hand
from gaugeline.bench.operator import Question
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.status import scaled


class Switch:
    """Puts standards in place of the part. Left on one, it would pass every part."""

    def __init__(self, pool: InstrumentPool, release: list[Action], own: str | None) -> None:
        self._pool, self._release, self._own = pool, release, own
        self.instruments = instruments_in(release, own)
        self._released_at: list[int] | None = None

    def release(self) -> None:
        """Back to the part, unless it is known to be there."""
        try:
            connections = self._pool.connect(self.instruments)
            if connections != self._released_at:
                self._released_at = None
                self._pool.run(self._release, self._own)
                self._released_at = connections
        except Fault as fault:
            raise fault.during("cannot switch back to the part") from None

    @contextmanager
    def away(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._released_at = None
            with suppress(Fault):  # It is tried again before any part, which it then faults.
                self.release()


class Channel(ABC):
    knobs: Knobs | None = None
    identity: str | None = None
    """What its instrument called itself when the channel was last prepared."""
    measured_channels: "list[InstrumentChannel]"
    last_inputs: dict[str, float] | None = None

    def __init__(self, name: str, file: StationFile, pool: InstrumentPool) -> None:
        self.name, self.keys, self._pool = name, file.channels[name], pool
        self.instruments = list(dict.fromkeys(file.channels[one].instrument for one in file.measured_channels([name])))
        self.default_instrument = file.default_instrument([name])
        self.switch = Switch(
            pool, self.keys.calibration.release if self.keys.calibration else [], self.default_instrument
        )
        self.by_hand = file.is_by_hand([name])

    @abstractmethod
    def prepare(self) -> None:
        """Connect, and restore whatever a reconnect or a failure may have disturbed."""

    @abstractmethod
    def read(self, *, part: bool = False) -> float:
        """One indication, from instruments that have kept their state since `prepare`."""

    def tare(self) -> float | None:
        found = (self._pool.use(name, lambda driver: driver.read_tare()) for name in self.instruments)
        return next(filter(None, found), None)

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
    def __init__(self, name: str, file: StationFile, pool: InstrumentPool) -> None:
        super().__init__(name, file, pool)
        keys, self.measured_channels = self.keys, [self]
        self.driver, self.source = pool.drivers[keys.instrument], keys.source
        self.switches: list[Switch] = []
        """Every switch that could put something else under this channel."""
        self.knobs = Knobs(keys, pool) if keys.trim else None
        self.gives_text = name in file.texts
        self.next_reading, self.prepared_at = -math.inf, 0
        theirs = self.driver.source_model.model_fields
        self._scaling = (1.0 if "scale" in theirs else keys.scale, 0.0 if "offset" in theirs else keys.offset)

    def prepare(self) -> None:
        self._pool.connect(self.instruments)
        for switch in self.switches:
            switch.release()
        if self.knobs:
            self.knobs.refresh()
        self.identity, self.prepared_at = self._pool.identity(self.keys.instrument), self.driver.connections

    def read(self, *, part: bool = False) -> float:
        if self.by_hand:
            question = Question(name=self.name, channel=self.name, answer="number", refused=discard_presses(self._pool))
            return self.checked(float(take_by_hand(self._pool, self.keys, question)), part=part)
        (found,) = read_exchange(self._pool, [self], part=part)
        if isinstance(found, Fault):
            raise found
        return found

    def read_text(self) -> str:
        return str(self._pool.use(self.keys.instrument, lambda driver: driver.read_text(self.source)))

    def indication(self, number: float | InstrumentFault, *, part: bool) -> float | Fault:
        if isinstance(number, InstrumentFault):
            self._pool.last_faults[self.keys.instrument] = str(number)
            return as_fault(number, self.keys.instrument)
        try:
            return self.checked(scaled(number, *self._scaling), part=part, valid=number not in self.keys.invalid)
        except Fault as fault:
            return fault


def exchanges(channels: Sequence[InstrumentChannel]) -> list[list[InstrumentChannel]]:
    """Those that one request gives together, in the order of the first of each."""
    found: list[list[InstrumentChannel]] = []
    for driver in dict.fromkeys(channel.driver for channel in channels):
        own = [channel for channel in channels if channel.driver is driver]
        found += [[own[n] for n in places] for places in driver.exchanges([channel.source for channel in own])]
    return sorted(found, key=lambda together: min(map(channels.index, together)))


def read_exchange(pool: InstrumentPool, channels: Sequence[InstrumentChannel], *, part: bool) -> list[float | Fault]:
    """One indication of each, all of one moment. Raises Fault if the exchange as a whole fails."""
    name, connections = channels[0].keys.instrument, channels[0].driver.connections
    if paced := [channel for channel in channels if channel.keys.interval]:
        pool.wait(max(channel.next_reading for channel in paced) - pool.clock.monotonic(), [name])
    try:
        numbers = pool.use(name, lambda driver: driver.read_exchange([channel.source for channel in channels]))
    finally:
        for channel in paced:
            channel.next_reading = pool.clock.monotonic() + channel.keys.interval
    if channels[0].driver.connections != connections:
        raise Fault(Code.LINK, f"{name}: reconnected between readings; check power and cable")
    return [channel.indication(number, part=part) for channel, number in zip(channels, numbers, strict=True)]
