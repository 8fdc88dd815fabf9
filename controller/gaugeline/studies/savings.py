"""Sets a plant's rule of today beside ours, for one characteristic."""

import dataclasses
from typing import Any

from msgspec.structs import replace

from gaugeline.common.errors import UsageError
from gaugeline.decision.costs import Comparison, Costs, Outcome, Today, cheapest, outcome, savings_of
from gaugeline.decision.rule import table_for
from gaugeline.decision.shown_process import ShownProcess
from gaugeline.decision.uncertainty import SEATING, Gauge, is_seating
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.studies.plan_sheet import recipe_lines


def _better_gauges(gauge: Gauge) -> dict[str, Gauge]:
    """By the term that is halved."""
    better = {}
    if gauge.noise:
        better["noise"] = dataclasses.replace(gauge, noise=gauge.noise / 2)
    if gauge.seating:
        terms = {term: u / 2 if is_seating(term) else u for term, u in gauge.systematic_terms().items()}
        better[SEATING] = gauge.with_terms(terms)
    return better


def comparison_for(
    inputs: DecisionInputs, today: Today, costs: Costs | None, shown: ShownProcess | None, *, may_reseat: bool
) -> Comparison:
    """Today's rule beside the planned one and, with costs, beside the cheapest. Today's loads each part once."""
    loaded_once = inputs.with_reseat(False)
    case = loaded_once.case()
    table = today.table(case)
    if shown:  # Today's rule works on the very readings of the file.
        table, uncertainty = shown.as_read(table, case.uncertainty)
        case = dataclasses.replace(case, uncertainty=uncertainty)
    before = outcome(None, table, case, shown)
    if not before.table.can_accept:
        raise UsageError("today's guard band leaves nothing of the tolerance; give it in the unit of the readings")
    planned = outcome(inputs.rule, table_for(inputs.rule, inputs.case()), inputs.case(), shown)
    if not costs:
        return Comparison(before, planned, None)

    def cheapest_with(gauge: Gauge) -> Outcome:
        ways = [replace(loaded_once, gauge=gauge)]
        if may_reseat and gauge.seating and not inputs.results:
            ways.append(ways[0].with_reseat(True))
        return cheapest([way.case() for way in ways], costs, inputs.rule)

    better = {term: cheapest_with(gauge) for term, gauge in _better_gauges(loaded_once.gauge).items()}
    return Comparison(before, planned, savings_of(costs, before, cheapest_with(loaded_once.gauge), better, shown))


def cheapest_lines(inputs: DecisionInputs, best: Outcome) -> list[str]:
    """The keys that give a characteristic the cheapest rule."""
    assert best.rule
    return recipe_lines(replace(inputs.with_reseat(best.reseats), rule=best.rule))


def comparison_as_json(comparison: Comparison, inputs: DecisionInputs, parts: float) -> dict[str, Any]:
    """The fields that `plan --json` gains. The money is for so many parts."""
    savings = comparison.savings

    def fields(one: Outcome) -> dict[str, Any]:
        ranges = {"false_accept_range": one.false_accept_range, "false_reject_range": one.false_reject_range}
        cost = {"cost": parts * savings.costs.of(one)} if savings else {}
        return dataclasses.asdict(one.risks) | ranges | cost

    found = fields(comparison.planned) | {"today": fields(comparison.today)}
    if savings:
        assert savings.cheapest.rule
        rule = {"rule": savings.cheapest.rule.name, "recipe_lines": cheapest_lines(inputs, savings.cheapest)}
        found |= {"cheapest": rule | fields(savings.cheapest), "parts": parts, "saving": parts * savings.saving}
        found["saving_range"] = [parts * end for end in savings.saving_range] if savings.saving_range else None
        found["further_saving_with_half"] = {term: parts * saved for term, saved in savings.with_a_better_gauge.items()}
    return found
