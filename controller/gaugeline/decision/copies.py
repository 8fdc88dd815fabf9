"""Readings that only repeat the one before. An instrument that holds its last result says nothing more with them."""

from collections.abc import Sequence
from dataclasses import replace
from operator import ne

from gaugeline.decision import rules
from gaugeline.decision.rule import Case, Rule, table_for
from gaugeline.decision.table import Stage, Table


def ties_are_rare(noise: float, resolution: float) -> bool:
    """Two fresh readings of such a gauge are equal at most 14% of the time, so an equal one may be taken for a copy."""
    return noise > 0 and noise >= 2 * resolution


def count_fresh(readings: Sequence[float]) -> int:
    """One for the first reading, and one for each change after it."""
    if len(readings) < 2:
        return len(readings)
    return 1 + sum(map(ne, readings, readings[1:]))


def fresh_table(rule: Rule, case: Case, table: Table) -> Table:
    """What 1, 2, ... fresh readings are enough to accept. `table` is that of `rule`, which has been resolved.

    It differs from `table` only where the rule takes a least number of readings whatever they show.
    """
    if rule.name == "adaptive" and rule.min_readings > 1:
        table = table_for(replace(rule, min_readings=1), case)
    elif rule.name in ("simple", "guard-band"):
        guard = 0.0 if rule.name == "simple" else rule.guard
        counts = range(1, len(table.stages) + 1)
        table = Table(tuple(rules.guard_band(case.tolerance, case.uncertainty, n, guard).stages[-1] for n in counts))
    return Table(tuple(Stage(stage.accept, None) for stage in table.stages))


def accept_holds(fresh: Table, readings: Sequence[float], mean: float) -> bool:
    """Whether the readings that are not copies are enough to accept this corrected mean."""
    return fresh.decide(count_fresh(readings), mean) == "accept"


def needs_fresh_reading(fresh: Table, readings: Sequence[float], mean: float) -> bool:
    """Whether the next reading counts only if it differs from the last, because more readings could accept the part.

    Otherwise a copy does no harm: the part is accepted anyway, or it is on its way to a reject.
    """
    if accept_holds(fresh, readings, mean):
        return False
    return any(stage.accept and stage.accept[0] <= mean <= stage.accept[1] for stage in fresh.stages)
