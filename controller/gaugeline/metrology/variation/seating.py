"""The seating of a part: how far its reading moves when it is loaded again."""

import math
from collections.abc import Sequence
from statistics import fmean, variance

from scipy.special import ndtr, stdtrit

FEWEST_LOADINGS = 3


def seating_to_declare(scatter: float, dof: int, noise: float) -> float:
    """From the sd of some loadings, of which `noise` is the part that the readings' own noise explains.

    An sd from a few loadings is too small more often than too large, and k = 2 would cover only 92% after ten. So it
    is widened until k = 2 covers as much as Student's t does with that many degrees of freedom.
    """
    widened = scatter * float(stdtrit(dof, ndtr(2))) / 2
    return math.sqrt(max(widened**2 - noise**2, 0.0))


def seating_from(loadings: Sequence[Sequence[float]], noise: float) -> float:
    """The seating to declare beside this noise. Each loading has the same number of readings."""
    scatter = math.sqrt(variance(map(fmean, loadings)))
    return seating_to_declare(scatter, len(loadings) - 1, noise / math.sqrt(len(loadings[0])))
