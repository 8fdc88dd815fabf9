"""A quick study of an unknown instrument on one part: its noise, its resolution, and how often it really measures."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from gaugeline.common.clock import Clock
from gaugeline.metrology.variation.noise import study_noise

_WANTED = 40
_FEWEST = 5
# In seconds. A filter shows only over some time, however fast the instrument answers.
_SHORTEST = 0.5
_LONGEST = 20.0
_STEADY_AFTER = 3.0
_PAUSE_AFTER_A_COPY = 0.002
# An interval a little over the instrument's own period never meets the same value twice.
_MARGIN = 1.2


@dataclass(frozen=True)
class FirstLook:
    """The keys for a channel, and how far to trust them."""

    mean: float
    noise: float
    resolution: float | None
    """None if the readings show no steps, as they do not if they are all equal."""
    interval: float | None
    independent: int
    """The number of independent readings behind `noise`."""
    drifts: bool


def first_look(read: Callable[[], float], clock: Clock) -> FirstLook:
    """Read until there are enough independent readings, or for 20 seconds."""
    read()  # The first reading may include the instrument's waking up.
    start = clock.monotonic()
    times: list[float] = []
    values: list[float] = []
    next_look = _SHORTEST
    while True:
        values.append(read())
        times.append(clock.monotonic() - start)
        if len(values) > 1 and values[-1] == values[-2]:
            clock.sleep(_PAUSE_AFTER_A_COPY)
        if times[-1] < next_look or len(values) < _FEWEST:
            continue
        found = _evaluate(times, values)
        # No display is steady in its seventh digit. Such a value is being held, so the next one is worth waiting for.
        is_coarse = math.isclose(float(f"{values[-1]:.6g}"), values[-1], rel_tol=1e-12)
        is_steady = not found.noise and is_coarse and times[-1] >= _STEADY_AFTER
        is_known = found.noise > 0 and found.independent >= _WANTED
        if is_steady or is_known or times[-1] >= _LONGEST:
            return found
        next_look = times[-1] + _SHORTEST


def _evaluate(times: list[float], values: list[float]) -> FirstLook:
    everything = study_noise(values)
    changes = [times[n] for n in range(1, len(values)) if values[n] != values[n - 1]]
    interval = 0.0
    # A coarse display also repeats itself, but at random. One that holds its value changes at a steady pace.
    if everything.correlated and 2 <= len(changes) < 0.9 * len(values):
        interval = _MARGIN * median(later - earlier for earlier, later in pairwise(changes))
    spaced = _spaced(times, values, interval)
    study = study_noise(spaced) if len(spaced) >= _FEWEST else everything
    drifts = study.drifts and abs(study.drift) * study.n > 2 * study.sd
    independent = min(len(spaced) // study.spacing, len(changes) + 1)
    if study.correlated and not drifts:
        interval = study.spacing * times[-1] / study.n
    return FirstLook(
        mean=everything.mean,
        noise=everything.sd,
        resolution=everything.resolution,
        interval=_rounded_up(interval) if interval else None,
        independent=independent,
        drifts=drifts,
    )


def _spaced(times: list[float], values: list[float], interval: float) -> list[float]:
    """The readings that a station would have taken with this interval."""
    chosen = []
    index = 0
    while index < len(values):
        chosen.append(values[index])
        index = max(bisect_left(times, times[index] + interval), index + 1)
    return chosen


def _rounded_up(seconds: float) -> float:
    """To two digits."""
    step = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return float(f"{math.ceil(seconds / step) * step:.2g}")
