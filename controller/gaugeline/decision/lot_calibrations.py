"""The bad parts in a lot that was measured under several calibrations.

Some errors are new at each calibration. Their mean over the lot moves all parts together, as a standard's error does.
The rest differs from part to part, as noise does. So the cost of an estimate does not grow with the calibrations.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from gaugeline.decision.lot import LotRisk
from gaugeline.decision.lot_bins import Bin
from gaugeline.decision.uncertainty import Tolerance

LASTING_WANDER = 0.06
"""The share of the variance of `stability` that is taken to be the same after every calibration.

A gauge that drifts steadily is off by half a step on average. With this share, the bound allows for that.
"""
_SCATTER_MARGIN = 1.25
"""Successive calibrations are alike, and one that is far off decides which parts pass."""
_NEGLIGIBLE = 0.01
"""A share of a part's variance that is not worth a second fit."""


def share_that_averages_out(groups: Iterable[tuple[int, Mapping[int, float]]]) -> float:
    """The share of the calibrations' variance that is not in their mean over the parts.

    Each group is a number of parts, and the standard uncertainty that each calibration gives them. The share is 0 for
    one calibration, and 1 - 1/k for k calibrations that are alike and have equally many parts.
    """
    sums: dict[int, float] = defaultdict(float)
    parts, variance = 0, 0.0
    for count, errors in groups:
        parts += count
        for calibration, size in errors.items():
            sums[calibration] += count * size
            variance += count * size**2
    if not variance:
        return 0.0
    return max(1 - math.fsum(one**2 for one in sums.values()) / (parts * variance), 0.0)


class RiskAcrossCalibrations(LotRisk):
    """`shared` holds all errors of the calibrations. `averaged` is the share of `Bin.renewed` that averages out."""

    def __init__(self, bins: Sequence[Bin], tolerance: Tolerance, noise: float, shared: float, averaged: float) -> None:
        scatter = averaged * math.fsum(one.renewed for one in bins) / sum(one.count for one in bins)
        self._other_cases: list[Callable[[], LotRisk]] = []
        if scatter > _NEGLIGIBLE * (noise**2 + shared**2):
            noise = max(noise, shared / 4)  # The bins are no finer than this.
            shared = math.sqrt(max(shared**2 - scatter, 0.0))
            steadier = partial(LotRisk, bins, tolerance, noise, shared)
            bins = [_with_scatter(one, averaged) for one in bins]
            noise = math.sqrt(noise**2 + scatter)
            more_scatter = math.sqrt(scatter * (_largest_scatter(averaged) ** 2 - 1))
            self._other_cases = [steadier, partial(LotRisk, bins, tolerance, noise, shared, more_scatter)]
        super().__init__(bins, tolerance, noise, shared)

    def at_most_bad(self) -> int:
        """The readings do not show whether the gauge or the parts made their spread, so the worst case counts.

        The calibrations may have scattered as stated, not at all, or by more.
        """
        return max([super().at_most_bad(), *(case().at_most_bad() for case in self._other_cases)])


def _largest_scatter(averaged: float) -> float:
    """By what factor the errors of a lot's calibrations may spread further than stated. Few of them say little."""
    degrees_of_freedom = max(averaged / max(1 - averaged, 1e-9), 0.5)
    return _SCATTER_MARGIN * (1 + 1.65 / math.sqrt(2 * degrees_of_freedom))


def _with_scatter(one: Bin, averaged: float) -> Bin:
    return replace(one, noise=math.sqrt(one.noise**2 + averaged * max(one.renewed, 0.0) / one.count))
