"""Control charts: their limits, and the signals that a process has changed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

RUN, TREND = 9, 7
"""How many points on one side of the centre, and how many that rise or fall, give a signal."""
Signal = Literal["beyond", "run", "trend"]


@dataclass(frozen=True)
class ControlLimits:
    """The three lines of a control chart."""

    lower: float
    centre: float
    upper: float


@cache
def range_constants(size: int) -> tuple[float, float]:
    """d2 and d3: the mean and the sd of the range of so many standard normal values."""
    step = 0.02
    lowest = np.arange(-8, 8, step)
    widths = np.arange(step / 2, 16, step)
    density = step * np.exp(-(lowest**2) / 2) / math.sqrt(2 * math.pi)
    # The range is under a width if all the other values lie within that width above the lowest one.
    under = [size * density @ (ndtr(lowest + width) - ndtr(lowest)) ** (size - 1) for width in widths]
    over = step * (1 - np.array(under))
    d2 = float(over.sum())
    return d2, math.sqrt(2 * over @ widths - d2**2)


def limits_from(values: Sequence[float]) -> ControlLimits | None:
    """For individual values: the mean ± 3 sd, from moving ranges. None if the values do not vary."""
    mean = float(np.mean(values))
    reach = 3 * float(np.abs(np.diff(values)).mean()) / 1.128
    return ControlLimits(mean - reach, mean, mean + reach) if reach else None


def _range_limits(mean_range: float, size: int) -> ControlLimits:
    d2, d3 = range_constants(size)
    reach = 3 * d3 / d2 * mean_range
    return ControlLimits(max(mean_range - reach, 0.0), mean_range, mean_range + reach)


def moving_range_limits(ranges: NDArray[np.float64]) -> ControlLimits:
    """`ranges` are the distances between each value and the next."""
    return _range_limits(float(ranges.mean()), 2)


def range_and_mean_limits(cells: NDArray[np.float64]) -> tuple[ControlLimits, ControlLimits]:
    """For the charts of subgroups, which lie along the last axis."""
    size = cells.shape[-1]
    mean = float(cells.mean())
    mean_range = float(np.ptp(cells, axis=-1).mean())
    reach = 3 * mean_range / range_constants(size)[0] / math.sqrt(size)
    return _range_limits(mean_range, size), ControlLimits(mean - reach, mean, mean + reach)


def _streaks(signs: NDArray[np.float64]) -> NDArray[np.int64]:
    """For each place, how many in a row have had its sign."""
    places = np.arange(len(signs))
    starts = np.maximum.accumulate(np.where(signs != np.roll(signs, 1), places, 0))
    return np.where(signs != 0, places - starts + 1, 0)


def signals(values: Sequence[float], limits: ControlLimits) -> dict[int, Signal]:
    """The signal of each point that gives one, by its place. A run or a trend signals for as long as it lasts."""
    data = np.asarray(values, dtype=float)
    # Where a point fails several tests, the last of these names it.
    tests: dict[Signal, NDArray[np.bool_]] = {
        "trend": _streaks(np.sign(np.diff(data, prepend=data[:1]))) >= TREND - 1,
        "run": _streaks(np.sign(data - limits.centre)) >= RUN,
        "beyond": (data < limits.lower) | (data > limits.upper),
    }
    return {int(place): kind for kind, found in tests.items() for place in np.flatnonzero(found)}
