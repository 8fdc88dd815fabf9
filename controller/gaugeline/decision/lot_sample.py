"""What a random sample says about the parts of a lot that were not inspected."""

from bisect import bisect_left

import numpy as np
from scipy.special import gammaln

from gaugeline.decision.lot import CONFIDENCE
from gaugeline.decision.uncertainty import Array

LARGEST_LOT = 10**9
"""Beyond this, the logarithms of the factorials have too few digits."""


def at_most_bad_not_inspected(size: int, inspected: int, failed: int) -> int:
    """At 95%: how many of the other parts of a lot of this size would fail, if so many of a random sample did."""
    if not 0 <= failed <= inspected <= size <= LARGEST_LOT:
        raise ValueError(f"{failed} of {inspected} parts cannot be a sample of {size}")

    def is_ruled_out(others: int) -> bool:
        # The margin is for a probability of exactly 5%, which must not depend on rounding.
        return _chance_of_so_few(size, failed + others, inspected, failed) <= 1 - CONFIDENCE + 1e-10

    return bisect_left(range(size - inspected + 1), True, key=is_ruled_out) - 1


def _chance_of_so_few(size: int, bad: int, inspected: int, failed: int) -> float:
    """The hypergeometric probability that a sample holds no more than `failed` of the lot's `bad` parts."""
    drawn = np.arange(max(inspected - (size - bad), 0), failed + 1, dtype=float)
    ways = _log_ways(bad, drawn) + _log_ways(size - bad, inspected - drawn)
    return float(np.exp(ways - _log_ways(size, inspected)).sum())


def _log_ways(parts: int, chosen: Array | int) -> Array:
    return np.asarray(gammaln(parts + 1) - gammaln(chosen + 1) - gammaln(parts - chosen + 1))
