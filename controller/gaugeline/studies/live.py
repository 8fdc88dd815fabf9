"""Readings for a study, taken from a station's own instrument."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gaugeline.bench.channel import Channel
from gaugeline.common.errors import UsageError
from gaugeline.inspection.station import Station
from gaugeline.judging import corrections
from gaugeline.opening import open_station
from gaugeline.stationfile.loader import load


@contextmanager
def on_channel(path: Path, name: str | None, *, simulate: bool) -> Iterator[tuple[Station, Channel]]:
    file = load(path)
    if name is None and len(file.channels) != 1:
        raise UsageError(f"name the channel to read, after the station file: {', '.join(file.channels)}")
    name = file.require("channel", name or next(iter(file.channels)))
    with open_station(file, simulate=simulate) as station:
        yield station, station.channel(name)


def read_in_place(
    station: Station, channel: Channel, count: int, progress: Callable[[int], None]
) -> tuple[list[float], float]:
    """Readings of one part, and the seconds between them."""
    channel.prepare()
    channel.read()  # The first reading may include the instrument's waking up.
    started, values = station.clock.monotonic(), []
    for done in range(count):
        values.append(channel.read())
        progress(done + 1)
    return values, (station.clock.monotonic() - started) / count


def read_reloaded(
    station: Station, channel: Channel, reference: float, count: int, ask: Callable[[str], None]
) -> list[tuple[float, float]]:
    """Two readings at each loading of a master, corrected where a calibration is in force."""
    loadings, found = [], station.calibrations
    calibrated = channel.name in found.keys and not found.problem(channel.name) and not channel.keys.has_corridor
    correct = corrections.correction(found.records[channel.name], [reference]).correct if calibrated else float
    for done in range(count):
        ask(f"{'Take the master off and load it again' if done else 'Load the master'} ({done + 1} of {count})")
        station.simulator.seat(channel.name, reference)
        channel.prepare()
        loadings.append((correct(channel.read(part=True)), correct(channel.read(part=True))))
    ask("Take the master off")
    return loadings
