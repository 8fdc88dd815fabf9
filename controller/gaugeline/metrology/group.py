"""A group standard's statistics: its members' drift, and their scatter and differences in one round."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri, ndtri, stdtr

from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.statistics import Cochran

_DIFFERS = 0.05


def coverage_factor(confidence: float) -> float:
    return float(ndtri((1 + confidence) / 2))


def drift_rate(permissible_error: float, interval: float, confidence: float) -> float:
    """The variance per unit of time of a random walk that just reaches the permissible error in the interval."""
    return (permissible_error / coverage_factor(confidence)) ** 2 / interval


def normalised(variances: Sequence[float]) -> list[float]:
    """Weights that are inverse to the variances and add up to 1."""
    total = sum(1 / variance for variance in variances)
    return [1 / variance / total for variance in variances]


def cochran(variances: Mapping[str, float], dof: int, alpha: float = 0.05) -> Cochran:
    """Is the largest of several variances, each with `dof` degrees of freedom, out of line?"""
    count = len(variances)
    largest = max(variances, key=variances.__getitem__)
    total = sum(variances.values())
    g = variances[largest] / total if total else 1 / count
    critical = 1 / (1 + (count - 1) / float(fdtri(dof, (count - 1) * dof, 1 - alpha / count)))
    return Cochran(g, critical, g <= critical, largest)


@dataclass(frozen=True)
class Estimate:
    """A mean of readings, with the variance of that mean."""

    value: float
    repeatability: float
    """A variance estimated from readings, with `dof` degrees of freedom."""
    dof: float


def against_the_rest(name: str, estimates: Mapping[str, Estimate], variances: Mapping[str, float]) -> float:
    """The two-sided p-value of one member against the weighted mean of the others (Welch)."""
    others = [other for other in estimates if other != name]
    weights = normalised([variances[other] for other in others])
    terms = [(-1.0, estimates[name]), *zip(weights, (estimates[other] for other in others), strict=True)]
    gap = sum(weight * (estimate.value - estimates[name].value) for weight, estimate in terms)
    variance = sum(weight**2 * estimate.repeatability for weight, estimate in terms)
    if variance == 0:
        return float(gap == 0)
    inverse_dof = sum((w**2 * estimate.repeatability / variance) ** 2 / estimate.dof for w, estimate in terms)
    return 2 * float(stdtr(1 / max(inverse_dof, 1e-6), -abs(gap) / math.sqrt(variance)))


def differing(estimates: Mapping[str, Estimate], variances: Mapping[str, float]) -> list[str]:
    """The members that differ from the rest by more than repeatability explains."""
    if len(estimates) < 2:
        return []
    return [name for name in estimates if against_the_rest(name, estimates, variances) < _DIFFERS / len(estimates)]


def errors_from_differences(
    pairs: Sequence[tuple[str, str, float]], permissible: Mapping[str, float], variances: Mapping[str, float]
) -> tuple[dict[str, float], float | None]:
    """Members' errors from measured differences, their weighted mean fixed at zero; and the residual sd."""
    names = sorted(permissible)
    design = np.zeros((len(pairs), len(names)))
    for row, (first, second, _) in enumerate(pairs):
        design[row, names.index(first)] += 1
        design[row, names.index(second)] -= 1
    if np.linalg.matrix_rank(design) < len(names) - 1:
        raise Implausible("the pairs do not connect all members; add a pair that links the separate sets")
    least = min(permissible.values())
    roots = np.sqrt([least / (permissible[first] * permissible[second]) for first, second, _ in pairs])
    differences = np.array([difference for *_, difference in pairs])
    errors = np.linalg.lstsq(design * roots[:, None], differences * roots)[0]
    errors -= errors @ normalised([variances[name] for name in names])
    residuals = differences - design @ errors
    dof = len(pairs) - len(names) + 1
    scatter = math.sqrt(residuals @ residuals / dof) if dof else None
    return dict(zip(names, map(float, errors), strict=True)), scatter
