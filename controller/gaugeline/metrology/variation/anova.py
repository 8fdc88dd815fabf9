"""Analyses of variance: gauge R&R, and a comparison of like instruments."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.group import Estimate

_POOL_ABOVE = 0.25
"""An interaction with a larger p-value than this is pooled with the repeatability."""


@dataclass(frozen=True)
class GaugeRR:
    """The result of a gauge R&R study. The first five figures are standard deviations."""

    repeatability: float
    reproducibility: float
    grr: float
    part: float
    total: float
    ndc: int | None
    """The number of distinct categories. None if the gauge shows no scatter."""
    interaction_p: float | None
    pooled: bool
    parts: int
    operators: int
    trials: int


def _crossed(parts: Sequence[str], operators: Sequence[str], values: Sequence[float]) -> np.ndarray:
    """The values by part, operator and trial. They are counted from the first, so that no digits are lost."""
    cells: dict[tuple[str, str], list[float]] = defaultdict(list)
    for part, operator, value in zip(parts, operators, values, strict=True):
        cells[part, operator].append(value - values[0])
    part_names = list(dict.fromkeys(parts))
    operator_names = list(dict.fromkeys(operators))
    trials = max(map(len, cells.values()))
    if len(part_names) < 2 or trials < 2:
        raise Implausible("gauge R&R needs at least 2 parts, each measured at least twice by each operator")
    for part in part_names:
        for operator in operator_names:
            if len(cells[part, operator]) != trials:
                raise Implausible(
                    f"operator {operator!r} has {len(cells[part, operator])} readings of part {part!r} where "
                    f"others have {trials}; every operator must measure every part equally often"
                )
    return np.array([[cells[part, operator] for operator in operator_names] for part in part_names])


def _sum_of_squares(summed: float, data: np.ndarray) -> float:
    """What rounding leaves of identical repeats is no scatter."""
    return float(summed) if summed > 1e-20 * float(data.var()) else 0.0


def gauge_rr(parts: Sequence[str], operators: Sequence[str], values: Sequence[float]) -> GaugeRR:
    """The crossed two-way ANOVA of the AIAG MSA manual."""
    data = _crossed(parts, operators, values)
    part_count, operator_count, trials = data.shape
    cell_means = data.mean(axis=2) - data.mean()
    by_part = cell_means.mean(axis=1)
    by_operator = cell_means.mean(axis=0)

    error_squares = _sum_of_squares(data.var(axis=2).sum() * trials, data)
    error_dof = part_count * operator_count * (trials - 1)
    error = error_squares / error_dof
    interaction_squares = _sum_of_squares(((cell_means - by_part[:, None] - by_operator) ** 2).sum() * trials, data)
    interaction_dof = (part_count - 1) * (operator_count - 1)
    interaction = interaction_squares / max(interaction_dof, 1)

    if not interaction_dof:
        interaction_p = None
    elif error:
        interaction_p = float(fdtrc(interaction_dof, error_dof, interaction / error))
    else:
        interaction_p = 0.0 if interaction else 1.0
    pooled = interaction_p is None or interaction_p > _POOL_ABOVE
    if pooled:
        error = interaction = (error_squares + interaction_squares) / (error_dof + interaction_dof)

    between_operators = float(by_operator @ by_operator) / max(operator_count - 1, 1)
    between_parts = float(by_part @ by_part) / (part_count - 1)
    operator_variance = max(between_operators - interaction / (part_count * trials), 0.0)
    repeatability = math.sqrt(error)
    reproducibility = math.sqrt(operator_variance + max(interaction - error, 0.0) / trials)
    part_sd = math.sqrt(max(between_parts - interaction / (operator_count * trials), 0.0))
    grr = math.hypot(repeatability, reproducibility)
    return GaugeRR(
        repeatability=repeatability,
        reproducibility=reproducibility,
        grr=grr,
        part=part_sd,
        total=math.hypot(grr, part_sd),
        ndc=max(int(1.41 * part_sd / grr), 1) if grr > 1e-10 * part_sd else None,
        interaction_p=interaction_p,
        pooled=pooled,
        parts=part_count,
        operators=operator_count,
        trials=trials,
    )


@dataclass(frozen=True)
class Comparison:
    """Each instrument's mean and variance, and the F test of whether the means differ."""

    members: dict[str, Estimate]
    variances: dict[str, float]
    f: float | None
    p: float | None
    residual_sd: float


def compare_members(members: Sequence[str], values: Sequence[float], items: Sequence[str] | None) -> Comparison:
    """Do instruments that read the same items agree? Each item's own level is fitted and removed."""
    names, member = np.unique(members, return_inverse=True)
    item = np.unique(items or [""] * len(values), return_inverse=True)[1]
    counts = np.bincount(member)
    if len(names) < 2 or counts.min() < 2:
        raise Implausible("a comparison needs at least 2 members with at least 2 readings each")

    def within_items(column: np.ndarray) -> np.ndarray:
        return np.asarray(column - (np.bincount(item, column) / np.bincount(item))[item])

    deviations = within_items(np.array(values) - values[0])
    design = np.array([within_items((member == k).astype(float)) for k in range(len(names))]).T
    effects, _, rank, _ = np.linalg.lstsq(design, deviations, rcond=1e-9)
    dof = len(values) - int(item.max()) - len(names)
    if rank < len(names) - 1 or dof < 1:
        raise Implausible("the members share too few items to be compared; have each read the same ones")
    explained = design @ effects
    residuals = deviations - explained
    error = float(residuals @ residuals) / dof
    ratio = float(explained @ explained) / (len(names) - 1) / error if error else None
    variances = np.bincount(member, residuals**2) / (counts - 1) * (len(values) - len(names)) / dof
    level = float(np.mean(np.array(values) - effects[member]))
    return Comparison(
        members={
            str(name): Estimate(level + float(effects[k]), float(variances[k] / counts[k]), int(counts[k]) - 1)
            for k, name in enumerate(names)
        },
        variances={str(name): float(variance) for name, variance in zip(names, variances, strict=True)},
        f=ratio,
        p=None if ratio is None else float(fdtrc(len(names) - 1, dof, ratio)),
        residual_sd=math.sqrt(error),
    )
