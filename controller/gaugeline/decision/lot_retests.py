"""Whether parts that were tested again differ by more than their stated uncertainty, and what seating would do that.

A part is mostly tested again because its first result was bad. That result was then often unlucky, so the second lies
nearer to the other parts even on a perfect fixture. How much nearer follows from the first results around it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from gaugeline.decision.uncertainty import Array

FEWEST_RETESTS = 10
_CLEARLY = 1.3
"""So many times the stated uncertainty, beyond what chance explains, counts as a disagreement."""
_BY_CHANCE = 1e-3
_OUTLIER = 2.5
"""A retest that is more standard deviations off than this is taken for a reworked or a wrong part."""
_MEDIAN_OF_NORMAL = 0.6745
_RMS_WITHOUT_OUTLIERS = 0.94
"""Of a standard normal variable. It allows for the chance in where the outliers begin."""
_NEIGHBOURHOOD = 2.0
"""How far around a first result the others count, in its standard uncertainties."""
_EVEN_PARTS = 2.0
"""So many parts, evenly spread, are added to each neighbourhood. An empty one then says nothing."""
_STEP = 1.08


@dataclass(frozen=True)
class Retests:
    """Columns with one row for each part that was tested twice."""

    first: Array
    second: Array
    first_variance: Array
    second_variance: Array
    """As stated, of the errors that are new for each attempt."""
    first_loadings: Array
    second_loadings: Array
    """How many loadings each result is the mean of."""


def unstated_seating(retests: Retests, first_results: Array) -> float | None:
    """The sd that each loading must add to explain the retests. None unless they clearly disagree.

    `first_results` are of all parts of the lot, or of a fair sample of them.
    """
    count = len(retests.first)
    if count < FEWEST_RETESTS:
        return None
    # The robust spread is about as sure as a plain one of two thirds as many parts.
    dof = 2 * count / 3
    clearly = _CLEARLY * math.sqrt(chdtri(dof, _BY_CHANCE) / dof)
    if _spread(_surprises(retests, first_results, 0.0)) <= clearly:
        return None
    # The first results were seated too, so their spread is the most that seating can be.
    largest = float(np.std(first_results) * np.sqrt(retests.first_loadings.max()))
    seating = min(float(np.median(np.abs(retests.second - retests.first))) / 8, largest)
    while _spread(surprises := _surprises(retests, first_results, seating)) > 1 and 0 < seating < largest:
        seating *= _STEP
    if _spread(surprises) > clearly:
        return None
    # Seating scatters the retests to both sides of what is expected. Rework moves them all towards the good parts.
    inward = surprises * np.sign(np.median(first_results) - retests.first)
    if abs(np.mean(np.sign(inward))) > 0.4 + 1.3 / math.sqrt(count):
        return None
    return seating / math.sqrt(_STEP)


def _surprises(retests: Retests, first_results: Array, seating: float) -> Array:
    """How far each second result lies from what the first predicts, in standard deviations (Tweedie's formula)."""
    first_variance = retests.first_variance + seating**2 / retests.first_loadings
    second_variance = retests.second_variance + seating**2 / retests.second_loadings
    sd = np.sqrt(first_variance)

    # A normal curve is fitted to the results around each first one. Lengths are in that result's sd.
    distances = (first_results - retests.first[:, None]) / sd[:, None]
    weights = np.exp(-0.5 * np.minimum((distances / _NEIGHBOURHOOD) ** 2, 200))
    total = weights.sum(axis=1) + _EVEN_PARTS
    mean = (weights * distances).sum(axis=1) / total
    variance = ((weights * distances**2).sum(axis=1) + _EVEN_PARTS * _NEIGHBOURHOOD**2) / total - mean**2
    # Results cannot lie closer together than their own errors allow.
    variance = np.maximum(variance, 1 / (1 + _NEIGHBOURHOOD**-2))
    curvature = np.maximum(1 / variance - _NEIGHBOURHOOD**-2, 0.0)

    expected = retests.first + sd * mean / variance
    return np.asarray((retests.second - expected) / np.sqrt(second_variance + first_variance * (1 - curvature)))


def _spread(surprises: Array) -> float:
    """Their root mean square, without the outliers."""
    sizes = np.abs(surprises)
    spread = float(np.median(sizes)) / _MEDIAN_OF_NORMAL
    for _ in range(2):
        spread = math.sqrt(float(np.mean(sizes[sizes <= _OUTLIER * spread] ** 2))) / _RMS_WITHOUT_OUTLIERS
    return spread
