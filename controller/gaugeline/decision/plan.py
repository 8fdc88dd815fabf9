"""A rule worked out for one case, and the questions an engineer asks around it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Literal

import numpy as np

from gaugeline.common.errors import UsageError
from gaugeline.decision import MAX_READINGS
from gaugeline.decision.agreement import agree, scatter_bounds
from gaugeline.decision.operating import Operating
from gaugeline.decision.risks import Risks, accept_at_limit, risks
from gaugeline.decision.rule import Case, Rule, resolve, table_for
from gaugeline.decision.table import Interval, Table
from gaugeline.decision.uncertainty import SQRT3


@dataclass(frozen=True)
class Plan:
    """A decision rule's limits and risks. Risks are shares of all parts, and None without a process."""

    rule: str
    limits: list[Interval | None]
    """For each reading, the running means that are accepted. An open end is infinite."""
    false_accept: float | None
    false_reject: float | None
    mean_readings: float | None
    accept_at_limit: float
    _table: Table = field(repr=False)
    _case: Case = field(repr=False)

    def decide(self, readings: Sequence[float]) -> Literal["accept", "reject"] | None:
        """The verdict on one part's corrected readings, or None to measure again. Repeats that disagree reject."""
        if not np.isfinite(readings).all():
            raise UsageError("readings: each must be a finite number")
        bounds = scatter_bounds(self._case.uncertainty.noise, self._case.resolution, len(self.limits))
        for n in range(1, min(len(readings), len(self.limits)) + 1):
            if not agree(readings[:n], bounds):
                return "reject"
            verdict = self._table.decide(n, fmean(readings[:n]))
            if verdict:
                return verdict
        return None

    def acceptance(self, values: Sequence[float]) -> list[float]:
        """The probability that a part of each true value is accepted."""
        curve = Operating(self._table, self._case.uncertainty, self._case.tolerance)
        return [float(chance) for chance in curve.at(np.array(values, dtype=float))[0]]


def risks_of(table: Table, case: Case) -> Risks | None:
    return risks(table, case.tolerance, case.uncertainty, case.process) if case.process else None


def plan_for(rule: Rule, case: Case, table: Table | None = None) -> Plan:
    table = table or table_for(rule, case)
    found = risks_of(table, case)
    mean_readings = found.mean_readings if found else None
    if mean_readings is None and table.is_fixed:
        mean_readings = float(len(table.stages))
    return Plan(
        rule=rule.name,
        limits=[stage.accept for stage in table.stages],
        false_accept=found.false_accept if found else None,
        false_reject=found.false_reject if found else None,
        mean_readings=mean_readings,
        accept_at_limit=accept_at_limit(table, case.tolerance, case.uncertainty),
        _table=table,
        _case=case,
    )


def optimal_like(plan: Plan, rule: Rule) -> Rule:
    """The optimal rule with another plan's risks as its targets."""
    return Rule(
        "optimal",
        max_readings=rule.max_readings,
        min_readings=rule.min_readings,
        false_accept=max(plan.false_accept or 0.0, 1e-12),
        false_reject=max(plan.false_reject or 0.0, 1e-12),
    )


def matching_sample(plan: Plan, case: Case) -> Rule | None:
    """The smallest fixed sample, with its guard band, whose two risks are no worse, to 0.2% of their value."""
    if not (case.process and plan.false_accept and plan.false_reject):
        return None
    for n in range(1, len(plan.limits) + 1):
        rule = resolve(Rule("guard-band", readings=n, false_accept=plan.false_accept), case)
        found = risks_of(table_for(rule, case), case)
        if found and found.false_reject <= plan.false_reject * 1.002:
            return rule
    return None


def worst_rounding(table: Table, case: Case) -> tuple[float, float] | None:
    """The most false accepts and false rejects that a steady display can give, wherever its steps fall."""
    if not (case.uncertainty.rounding and case.process):
        return None
    exact = replace(case.uncertainty, rounding=0.0)
    half_step = case.uncertainty.rounding * SQRT3
    wide, narrow = (risks(table.widened(by), case.tolerance, exact, case.process) for by in (half_step, -half_step))
    return wide.false_accept, narrow.false_reject


def with_stages(rule: Rule, n: int) -> Rule:
    return replace(rule, readings=n, max_readings=n, min_readings=min(rule.min_readings, n))


def fewest_stages(rule: Rule, case: Case, residual_risk: float) -> int | None:
    """The fewest readings at which false accepts and false rejects together are within `residual_risk`."""

    def meets(n: int) -> bool:
        found = risks_of(table_for(with_stages(rule, n), case), case)
        return found is not None and found.false_accept + found.false_reject <= residual_risk

    if not meets(MAX_READINGS):
        return None
    return next(n for n in range(1, MAX_READINGS + 1) if meets(n))
