"""Live readings, for placing a probe or a master. They decide nothing, and are not recorded."""

from collections.abc import Iterator
from contextlib import suppress

from gaugeline.bench.channel import Channel
from gaugeline.bench.checkup import Reading, shown_reading
from gaugeline.bench.wiring import DerivedChannel
from gaugeline.inspection.station import Station
from gaugeline.judging.corrections import correction
from gaugeline.metrology.correction import Implausible
from gaugeline.records.entry import recast
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.recipes import CharacteristicKeys


class LiveReading(Reading, frozen=True, kw_only=True):
    """A reading for the set-up view, with what is needed to draw it."""

    corrected: float | None
    noise: float | None
    lower: float | None
    upper: float | None
    """The recipe's limits where they apply to what is shown, and otherwise the channel's range."""


def live_readings(station: Station) -> Iterator[LiveReading]:
    """One of each of the recipe's channels that can be read at once and without a person."""
    file = station.file
    recipe = file.recipes.get(station.recipe or "")
    absent: dict[str, Reading] = {}
    for name in file.dependencies(recipe.used_channels if recipe else file.channels):
        channel = station.channel(name)
        instrument = channel.keys.instrument
        if channel.needs_operator or file.has_sweep(name):
            continue
        known = [absent[one] for one in channel.instruments if one in absent]
        reading = known[0] if known else shown_reading(station.executor, channel)
        if reading.cause is Code.CALIBRATION and not instrument:
            continue  # Its inputs must be calibrated first.
        if reading.fault and instrument and not station.pool.is_up(instrument):
            absent[instrument] = reading
        own = recipe.channels.items() if recipe else ()
        uses = [recipe.characteristics[one] for one, used in own if recipe and used == name]
        yield _live(station, channel, reading, next((keys for keys in uses if keys.limits), None))


def _live(station: Station, channel: Channel, reading: Reading, use: CharacteristicKeys | None) -> LiveReading:
    name = channel.name
    calibrations = station.calibrations
    noise = channel.keys.noise
    if isinstance(channel, DerivedChannel):
        with suppress(Fault, Implausible):
            noise = channel.derived().gauge({}).noise
    has_standards = name in calibrations.keys
    corrected = None
    if reading.value is not None and has_standards and not (calibrations.problem(name) or channel.keys.has_corridor):
        with suppress(Implausible):
            corrected = correction(calibrations.records[name], use.limits if use else []).correct(reading.value)
    lower, upper = channel.keys.range or (None, None)
    if use and (corrected is not None or not has_standards):
        lower, upper = use.lower, use.upper
    return recast(reading, LiveReading, channel=name, corrected=corrected, noise=noise, lower=lower, upper=upper)
