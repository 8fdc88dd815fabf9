"""Finds where a series of readings changed. It uses ranks, so it holds for a distribution of any shape."""

from dataclasses import dataclass

import numpy as np

from gaugeline.decision.uncertainty import Array


@dataclass(frozen=True, order=True)
class Change:
    """The latest `parts` readings differ from those before them, by `size` standard deviations of the test."""

    size: float
    parts: int


def clearest_change(readings: Array) -> Change:
    """In the level or in the spread, by Mann and Whitney's test at each place where the series could be split."""
    if len(readings) < 2:
        return Change(0.0, len(readings))
    return max(_change_of_level(readings), _change_of_level(np.abs(readings - np.median(readings))))


def _change_of_level(values: Array) -> Change:
    count = len(values)
    ordered = np.sort(values)
    # Equal values share their mean rank. These ranks are doubled, and their mean is 0.
    ranks = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right") - count
    latest = np.arange(1, count)
    sd = (ranks.std() or 1.0) * np.sqrt(latest * (count - latest) / (count - 1))
    sizes = np.abs(np.cumsum(ranks[:0:-1])) / sd
    return Change(float(sizes.max()), int(sizes.argmax()) + 1)
