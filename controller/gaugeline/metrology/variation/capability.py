"""Process capability and performance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, fdtrc

from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.variation.control import range_constants


@dataclass(frozen=True)
class Capability:
    """The spread of a process against its tolerance. An index is None where the limits for it are missing."""

    n: int
    mean: float
    sd_within: float
    sd_overall: float
    process_sd: float | None
    """The overall spread less the gauge's noise; None if the noise explains it all."""
    cp: float | None
    cpk: float | None
    pp: float | None
    ppk: float | None
    doubts: list[str]
    """Why the indices say little about the parts to come."""


DOUBTS = {
    "skewed": "the values are skewed, so the indices misjudge the share outside the limits",
    "unstable": "the process is not stable, so Cpk predicts nothing; Ppk describes these parts only",
    "few parts": "under 30 values leave the indices uncertain by over a quarter",
}
_CHANCE = 0.01
_Z = 2.33
"""A normal value exceeds this with that chance."""


def _is_skewed(data: np.ndarray) -> bool:
    """The skewness is beyond chance, and large enough to matter."""
    n = len(data)
    if n < 8:
        return False
    skewness = float((((data - data.mean()) / data.std()) ** 3).mean())
    standard_error = math.sqrt(6 * (n - 2) / (n + 1) / (n + 3))
    return abs(skewness) > max(0.3, _Z * standard_error)


def _is_unstable(data: np.ndarray, groups: np.ndarray | None, within: float, *, has_long_tail: bool) -> bool:
    """The process has outliers, or moves between parts or subgroups: beyond chance, and by enough to matter."""
    n = len(data)
    centred = data - data.mean()
    outliers = int((np.abs(centred) > 3 * within).sum())
    if not has_long_tail and outliers > 0.01 * n and bdtrc(outliers - 1, n, 0.0027) < _CHANCE:
        return True
    total = float(centred @ centred)
    if groups is None:
        # Von Neumann's ratio gives the correlation of each value with the next.
        correlation = 1 - float((np.diff(data) ** 2).sum()) / total / 2
        return n > 7 and correlation > max(0.1, _Z / math.sqrt(n))
    count = int(groups.max()) + 1
    between = float((np.bincount(groups, centred) ** 2 / np.bincount(groups)).sum())
    ratio = between / max(count - 1, 1) / max((total - between) / (n - count), 1e-300)
    return bool(fdtrc(count - 1, n - count, ratio) < _CHANCE and total / (n - 1) > 1.1 * within**2)


def _d2(size: int) -> float:
    """To the three decimals of the usual tables, so that the indices agree with other programs."""
    return round(range_constants(size)[0], 3)


def _sd_within_subgroups(data: np.ndarray, groups: np.ndarray) -> float:
    sizes = np.bincount(groups)
    least = np.full(len(sizes), np.inf)
    greatest = np.full(len(sizes), -np.inf)
    np.minimum.at(least, groups, data)
    np.maximum.at(greatest, groups, data)
    ranges = greatest - least
    if not ranges.any():
        raise Implausible("no subgroup holds two different values; leave out --subgroup")
    several = sizes > 1
    return float((ranges[several] / [_d2(size) for size in sizes[several].tolist()]).mean())


def _indices(margins: list[float], sd: float) -> tuple[float | None, float | None]:
    """The potential index, which needs two limits, and the index of the nearer limit."""
    potential = sum(margins) / (6 * sd) if len(margins) == 2 else None
    nearer = min(margins) / (3 * sd) if margins else None
    return potential, nearer


def capability(
    values: Sequence[float] | np.ndarray,
    lower: float | None,
    upper: float | None,
    subgroups: Sequence[object] | None = None,
    noise: float = 0.0,
    *,
    has_long_tail: bool = False,
) -> Capability:
    data = np.asarray(values, dtype=float)
    if len(data) < 2 or np.ptp(data) == 0:
        raise Implausible("capability needs at least 2 values that differ")
    groups = None
    if subgroups is None:
        within = float(np.abs(np.diff(data)).mean()) / _d2(2)
    else:
        numbers = {name: number for number, name in enumerate(dict.fromkeys(subgroups))}
        groups = np.array([numbers[name] for name in subgroups])
        within = _sd_within_subgroups(data, groups)
    mean = float(data.mean())
    overall = float(data.std(ddof=1))

    margins = []
    if lower is not None:
        margins.append(mean - lower)
    if upper is not None:
        margins.append(upper - mean)
    cp, cpk = _indices(margins, within)
    pp, ppk = _indices(margins, overall)

    doubts = []
    if _is_skewed(data):
        doubts.append("skewed")
    if _is_unstable(data, groups, within, has_long_tail=has_long_tail):
        doubts.append("unstable")
    if len(data) < 30:
        doubts.append("few parts")
    process_sd = math.sqrt(overall**2 - noise**2) if overall > noise else None
    return Capability(len(data), mean, within, overall, process_sd, cp, cpk, pp, ppk, doubts)
