"""Talks to each instrument once, for `gaugeline check`."""

from collections.abc import Iterator

from gaugeline.bench.channel import Channel, InstrumentChannel
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.wiring import wire_channels
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.text.keys import TextKeys


class Reading(Fields, frozen=True, kw_only=True):
    """One uncorrected reading, or its fault."""

    channel: str
    value: float | None = None
    unit: str | None = None
    text: str | None = None
    fault: str | None = None
    cause: Code | None = None

    def __str__(self) -> str:
        return (self.fault or self.text or "") if self.value is None else f"{self.value:.12g} {self.unit}"


class Checkup(Fields, frozen=True, kw_only=True):
    instrument: str
    ok: bool
    identity: str | None
    fault: str | None
    readings: list[Reading]


def take_reading(channel: Channel) -> Reading:
    try:
        channel.prepare()
        if isinstance(channel, InstrumentChannel) and channel.gives_text and not channel.by_hand:
            return Reading(channel=channel.name, text=channel.read_text())
        return Reading(channel=channel.name, value=channel.read(), unit=channel.keys.unit)
    except Fault as fault:
        return Reading(channel=channel.name, fault=str(fault), cause=fault.code)


def check_instruments(file: StationFile, pool: InstrumentPool) -> Iterator[Checkup]:
    channels, _ = wire_channels(file, pool)
    for name in file.instruments:
        own = [channel for channel in channels.values() if channel.keys.instrument == name and not channel.by_hand]
        readings = [take_reading(channel) for channel in own]
        fault, identity = next((reading.fault for reading in readings if reading.fault), None), None
        try:
            if not fault:
                identity = pool.use(name, lambda driver: driver.identify())
            if (
                not (own or identity)
                and isinstance(keys := file.instruments[name], TextKeys)
                and keys.probe
                and not keys.stream
            ):
                fault = f"{name}: it does not answer {keys.probe}; check power, cable and address"
        except Fault as failure:
            # It reads, so it only lacks the probe.
            identity, fault = None, None if own else str(failure)
        yield Checkup(instrument=name, ok=not fault, identity=identity, fault=fault, readings=readings)
