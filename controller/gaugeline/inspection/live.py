"""Live readings, for placing a probe or a master. They decide nothing, and are not recorded."""

from collections.abc import Iterator
from contextlib import suppress

from gaugeline.bench.checkup import Reading, take_reading
from gaugeline.bench.wiring import DerivedChannel
from gaugeline.inspection.station import Station
from gaugeline.judging.corrections import correction
from gaugeline.metrology.correction import Implausible
from gaugeline.records.entry import recast
from gaugeline.records.fault import Code, Fault


class LiveReading(Reading, frozen=True, kw_only=True):
    corrected: float | None
    noise: float | None
    lower: float | None
    upper: float | None
    """The recipe's limits where they apply to what is shown, and otherwise the channel's range."""


def live_readings(station: Station) -> Iterator[LiveReading]:
    """Of each of the recipe's channels that can be read at once and unaided."""
    file, found = station.file, station.calibrations
    absent: dict[str, Reading] = {}
    recipe = file.recipes.get(station.recipe or "")
    for name in file.dependencies(recipe.channels.values() if recipe else file.channels):
        channel, keys, value = station.channel(name), file.channels[name], None
        if channel.by_hand or any(getattr(file.channels[one], "sweep", None) for one in file.dependencies([name])):
            continue
        reading = next((absent[one] for one in channel.instruments if one in absent), None) or take_reading(channel)
        if reading.cause is Code.CALIBRATION and not keys.instrument:
            continue  # Its inputs come first.
        noise = keys.noise
        if isinstance(channel, DerivedChannel):
            with suppress(Fault, Implausible):
                noise = channel.derived().gauge({}).noise
        if reading.fault and keys.instrument and not station.pool.drivers[keys.instrument].connected:
            absent[keys.instrument] = reading
        uses = [own for one, own in recipe.characteristics.items() if recipe.channels[one] == name] if recipe else []
        if reading.value is not None and name in found.keys and not (found.problem(name) or keys.has_corridor):
            with suppress(Implausible):
                value = correction(found.records[name], uses[0].limits if uses else []).correct(reading.value)
        limited = uses and (value is not None or name not in found.keys)
        lower, upper = (uses[0].lower, uses[0].upper) if limited else keys.range or (None, None)
        yield recast(reading, LiveReading, channel=name, corrected=value, noise=noise, lower=lower, upper=upper)
