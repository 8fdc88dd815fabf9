"""Readings for a study, taken from a station's own instrument."""

from collections.abc import Callable
from statistics import stdev

from gaugeline.bench.channel import Channel
from gaugeline.bench.plain_readings import take_readings
from gaugeline.bench.steps import NO_CONDITIONS, Conditions
from gaugeline.common.errors import UsageError
from gaugeline.inspection.station import Station
from gaugeline.judging import corrections
from gaugeline.metrology.correction import Implausible
from gaugeline.records.study import NoiseStudy
from gaugeline.studies import bias

_ENOUGH_FOR_THE_NOISE = 10


def read_in_place(
    station: Station,
    channel: Channel,
    count: int,
    progress: Callable[[int], None],
    conditions: Conditions = NO_CONDITIONS,
) -> tuple[list[float], float]:
    """Readings of one part, and the seconds between them. The journal keeps the noise that they show."""
    times: list[float] = []

    def note(done: int) -> None:
        times.append(station.clock.monotonic())
        progress(done - 1)

    # The first reading may include the instrument's waking up, so it is left out.
    ((_, *values),) = take_readings(station.executor, [channel], count + 1, conditions, progress=note)
    if count >= _ENOUGH_FOR_THE_NOISE:
        setup = station.file.setup(channel.name)
        station.journal.append(NoiseStudy(channel=channel.name, noise=stdev(values), readings=count, setup=setup))
    return values, (times[-1] - times[0]) / count


def type1(
    station: Station,
    channel: Channel,
    reference: float,
    width: float,
    count: int,
    ask: Callable[[str], None],
    conditions: Conditions = NO_CONDITIONS,
) -> tuple[bias.Type1Study, list[float]]:
    """The study, and the first reading of each loading. The journal keeps the noise and the seating."""
    first, second = map(list, zip(*_read_reloaded(station, channel, reference, count, ask, conditions), strict=True))
    try:
        found = bias.type1(first, second, reference, width)
    except Implausible as error:
        raise UsageError(str(error)) from None
    station.journal.append(
        NoiseStudy(
            channel=channel.name,
            noise=found.noise or 0.0,
            readings=2 * count,
            seating=found.seating_to_declare,
            setup=station.file.setup(channel.name),
        )
    )
    return found, first


def _read_reloaded(
    station: Station,
    channel: Channel,
    reference: float,
    count: int,
    ask: Callable[[str], None],
    conditions: Conditions = NO_CONDITIONS,
) -> list[tuple[float, float]]:
    """Two readings at each loading of a master, corrected where a calibration is in force."""
    calibrations = station.calibrations
    correct: Callable[[float], float] = float
    if channel.name in calibrations.keys and not calibrations.problem(channel.name) and not channel.keys.has_corridor:
        correct = corrections.correction(calibrations.records[channel.name], [reference]).correct
    loadings = []
    for done in range(count):
        ask(f"{'Take the master off and load it again' if done else 'Load the master'} ({done + 1} of {count})")
        station.simulator.seat(channel.name, reference)
        ((first, second),) = take_readings(station.executor, [channel], 2, conditions, part=True)
        loadings.append((correct(first), correct(second)))
    ask("Take the master off")
    return loadings
