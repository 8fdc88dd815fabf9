"""Whether repeats can all be of one steady part."""

import math
from collections.abc import Sequence

from scipy.special import chdtri

_FALSE_ALARM = 1e-6
# Spares a gauge that is somewhat noisier than declared.
_ALLOWANCE = 1.5


def scatter_bounds(noise: float, resolution: float, readings: int) -> list[float]:
    """The largest sum of squares about their mean that 2, 3, ... readings may have."""
    variance = (_ALLOWANCE * noise) ** 2 + resolution**2 / 4
    return [float(chdtri(n - 1, _FALSE_ALARM)) * variance for n in range(2, readings + 1)] if variance else []


def agree(readings: Sequence[float], bounds: Sequence[float]) -> bool:
    if not 2 <= len(readings) <= len(bounds) + 1:
        return True
    mean = math.fsum(readings) / len(readings)
    return math.fsum([(reading - mean) ** 2 for reading in readings]) <= bounds[len(readings) - 2]
