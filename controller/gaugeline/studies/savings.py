"""Sets a plant's rule of today beside ours, for one characteristic."""

import dataclasses
from typing import Any

from msgspec.structs import replace

from gaugeline.decision.costs import Comparison, Costs, Outcome, Today, compare
from gaugeline.decision.rule import Case
from gaugeline.decision.shown_process import ShownProcess
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.studies.plan_sheet import recipe_lines

_HALVED = ("noise",)
"""The terms of a gauge that a plant can buy less of."""


def _better_gauges(inputs: DecisionInputs) -> dict[str, Case]:
    halves = {term: getattr(inputs.gauge, term) / 2 for term in _HALVED if getattr(inputs.gauge, term)}
    return {
        term: replace(inputs, gauge=dataclasses.replace(inputs.gauge, **{term: half})).case()
        for term, half in halves.items()
    }


def comparison_for(inputs: DecisionInputs, today: Today, costs: Costs | None, shown: ShownProcess | None) -> Comparison:
    return compare(inputs.rule, inputs.case(), today, costs=costs, shown=shown, better_gauges=_better_gauges(inputs))


def cheapest_lines(inputs: DecisionInputs, cheapest: Outcome) -> list[str]:
    """The keys that give a characteristic the cheapest rule."""
    assert cheapest.rule
    return recipe_lines(replace(inputs, rule=cheapest.rule))


def comparison_as_json(comparison: Comparison, inputs: DecisionInputs, parts: float) -> dict[str, Any]:
    """The fields that `plan --json` gains. The money is for so many parts."""
    savings = comparison.savings

    def fields(outcome: Outcome) -> dict[str, Any]:
        ranges = {"false_accept_range": outcome.false_accept_range, "false_reject_range": outcome.false_reject_range}
        cost = {"cost": parts * savings.costs.of(outcome.risks)} if savings else {}
        return dataclasses.asdict(outcome.risks) | ranges | cost

    found = fields(comparison.planned) | {"today": fields(comparison.today)}
    if savings:
        assert savings.cheapest.rule
        rule = {"rule": savings.cheapest.rule.name, "recipe_lines": cheapest_lines(inputs, savings.cheapest)}
        found |= {"cheapest": rule | fields(savings.cheapest), "parts": parts, "saving": parts * savings.saving}
        found["saving_range"] = [parts * end for end in savings.saving_range] if savings.saving_range else None
        found["further_saving_with_half"] = {term: parts * saved for term, saved in savings.with_a_better_gauge.items()}
    return found
