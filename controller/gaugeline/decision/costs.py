"""What a rule costs in money, the rule that costs least, and how both compare with a plant's rule of today."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from scipy.optimize import minimize_scalar

from gaugeline.common.errors import UsageError
from gaugeline.decision import optimal
from gaugeline.decision.risks import Risks, risks
from gaugeline.decision.rule import Case, Rule, table_for
from gaugeline.decision.shown_process import Prices, ShownProcess
from gaugeline.decision.table import Interval, Table
from gaugeline.decision.uncertainty import Uncertainty, normal_cdf

_READINGS = (1, 2, 3, 4, 6, 8, 12, 20)
_WORTH_A_CHANGE = 0.01
"""One rule counts as cheaper than another only by more than this share of the cost."""


@dataclass(frozen=True)
class Costs:
    """What each mistake and each reading costs, in any one currency."""

    bad_shipped: float
    good_scrapped: float
    reading: float = 0.0
    loading: float = 0.0
    """Of loading a part again. The first loading is the same under every rule, and is not counted."""

    def prices(self, uncertainty: Uncertainty) -> Prices:
        """With `reseat`, these count a loading for the first reading too."""
        return self.bad_shipped, self.good_scrapped, self.reading + (self.loading if uncertainty.reseated else 0.0)

    def of(self, found: "Outcome") -> float:
        """For each part that is inspected."""
        mistakes = self.bad_shipped * found.risks.false_accept + self.good_scrapped * found.risks.false_reject
        return mistakes + self.of_measuring(found)

    def of_measuring(self, found: "Outcome") -> float:
        return self.reading * found.risks.mean_readings + self.loading * found.more_loadings


@dataclass(frozen=True)
class Today:
    """The plant's own rule: the mean of some readings must lie inside the limits by `guard`, in the readings' unit."""

    readings: int = 1
    guard: float = 0.0

    def table(self, case: Case) -> Table:
        return Table.fixed(self.readings, (case.tolerance.lower, case.tolerance.upper)).widened(-self.guard)


@dataclass(frozen=True)
class Outcome:
    """What one rule does. The ranges are there for a process that readings have shown."""

    rule: Rule | None
    """None for the plant's own."""
    table: Table
    uncertainty: Uncertainty
    risks: Risks
    false_accept_range: Interval | None = None
    false_reject_range: Interval | None = None

    @property
    def reseats(self) -> bool:
        return bool(self.uncertainty.reseated)

    @property
    def more_loadings(self) -> float:
        return self.risks.mean_readings - 1 if self.reseats else 0.0


@dataclass(frozen=True)
class Savings:
    """The money is for each part that is inspected."""

    costs: Costs
    cheapest: Outcome
    saving: float
    """Of the cheapest rule against today's. It is 0 where that is not clearly cheaper."""
    saving_range: Interval | None
    with_a_better_gauge: dict[str, float]
    """What each better gauge would save on top of that, with the cheapest rule for it."""


@dataclass(frozen=True)
class Comparison:
    """Today's rule beside ours."""

    today: Outcome
    planned: Outcome
    savings: Savings | None


def outcome(rule: Rule | None, table: Table, case: Case, shown: ShownProcess | None = None) -> Outcome:
    assert case.process
    found = risks(table, case.tolerance, case.uncertainty, case.process)
    if not shown:
        return Outcome(rule, table, case.uncertainty, found)
    return Outcome(rule, table, case.uncertainty, found, *shown.risk_ranges(table, case.uncertainty))


def _tuned(make: Callable[[float], Rule], bounds: Interval, case: Case, costs: Costs) -> Rule:
    """The cheapest of a family of rules. Its setting is rounded, so that the rule is the one that gets pasted."""

    def cost(setting: float) -> float:
        table = table_for(make(setting), case)
        found = costs.of(outcome(None, table, case))
        # Past the setting at which nothing is accepted the cost is level, and the search would not find its way back.
        return found if table.can_accept else found * (2 + setting)

    best = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 0.02})
    return make(round(float(best.x), 2))


def _optimal_rule(case: Case, costs: Costs, fewest: int, most: int) -> Rule:
    assert case.process
    reading = max(costs.prices(case.uncertainty)[2], 1e-6 * min(costs.bad_shipped, costs.good_scrapped))
    prices = costs.bad_shipped / reading, costs.good_scrapped / reading
    table = optimal.table_at_prices(case.tolerance, case.uncertainty, case.process, prices, most, fewest)
    found = outcome(None, table, case).risks
    # The targets are rounded, and must still be within reach.
    accept, reject = (
        float(f"{min(max(1.005 * risk, 1e-12), 0.99):.3g}") for risk in (found.false_accept, found.false_reject)
    )
    return Rule("optimal", false_accept=accept, false_reject=reject, min_readings=fewest, max_readings=most)


def _candidates(case: Case, costs: Costs, fewest: int, most: int) -> Iterator[Rule]:
    assert case.process

    def guard_band(readings: int, guard: float) -> Rule:
        return Rule("guard-band", readings=readings, guard=guard, min_readings=fewest)

    def adaptive(readings: int, early_reject: bool | None, score: float) -> Rule:
        confidence = round(1 - float(f"{normal_cdf(-score):.2g}"), 9)
        return Rule(confidence=confidence, min_readings=fewest, max_readings=readings, early_reject=early_reject)

    counts = sorted({fewest, most, *(n for n in _READINGS if fewest < n < most)})
    for n in counts:
        yield Rule("simple", readings=n, min_readings=fewest)
        yield _tuned(partial(guard_band, n), (0.0, 6.0), case, costs)
    for early_reject in (None, True):
        for n in counts[1:]:
            yield _tuned(partial(adaptive, n, early_reject), (0.05, 5.5), case, costs)
    if most > fewest and optimal.applies(case.uncertainty, case.process):
        yield _optimal_rule(case, costs, fewest, most)


def cheapest(cases: Sequence[Case], costs: Costs, within: Rule) -> Outcome:
    """Of the rules that cost about the least, the quickest. It keeps to the fewest and most readings of `within`.

    The cases are the ways to use one gauge: without `reseat`, with it, or both.
    """
    fewest = within.min_readings
    found = []
    for case in cases:
        most = max(within.max_readings, within.sample) if case.uncertainty.noise else fewest
        for rule in _candidates(case, costs, fewest, most):
            with suppress(UsageError):  # The targets of an optimal rule may be just out of reach.
                found.append(outcome(rule, table_for(rule, case), case))
    found = [one for one in found if one.table.can_accept]
    least = min(map(costs.of, found))
    as_cheap = (one for one in found if costs.of(one) <= least * (1 + _WORTH_A_CHANGE))
    # The optimal rule rests on the process staying as it is, so it has to be clearly cheaper.
    return min(as_cheap, key=lambda one: (bool(one.rule and one.rule.name == "optimal"), one.risks.mean_readings))


def _saving(costs: Costs, before: Outcome, after: Outcome) -> float:
    saved = costs.of(before) - costs.of(after)
    return saved if saved > _WORTH_A_CHANGE * costs.of(before) else 0.0


def savings_of(
    costs: Costs, today: Outcome, best: Outcome, better_gauges: Mapping[str, Outcome], shown: ShownProcess | None
) -> Savings:
    """`better_gauges` holds the cheapest rule of each."""
    saving_range = None
    if shown:
        accepts, rejects = shown.risk_ranges(best.table, best.uncertainty)
        best = replace(best, false_accept_range=accepts, false_reject_range=rejects)
        bad, good, reading = costs.prices(best.uncertainty)
        low, high = shown.range_of(
            (today.table, today.uncertainty, costs.prices(today.uncertainty)),
            (best.table, best.uncertainty, (-bad, -good, -reading)),
        )
        first_loading = reading - costs.reading
        saving_range = (low + first_loading, high + first_loading)
    further = {name: _saving(costs, best, other) for name, other in better_gauges.items()}
    return Savings(costs, best, _saving(costs, today, best), saving_range, further)
