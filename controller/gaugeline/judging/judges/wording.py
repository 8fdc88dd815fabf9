"""What a judge says about a record of its kind, with no station. Ask `JUDGES[record.kind]`."""

from gaugeline.common.figures import measured, tolerance_text
from gaugeline.decision.uncertainty import Tolerance
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.records.entry import Fields
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Result

_RULES = {
    "simple": "Simple acceptance, with no guard band: {mean} must lie within the tolerance.",
    "guard-band": "Guarded acceptance: {mean} must lie at least {guard:.3g} standard uncertainties inside each limit.",
    "optimal": "Guarded acceptance (optimal): the guard bands meet the planned risks with the fewest readings, {most}.",
    "adaptive": "Guarded acceptance (adaptive): the probability of conformity must reach {percent:.4g}%, {most}.",
}


class OnPage(Fields, frozen=True, kw_only=True):
    """A result as the operator's page shows it. The page translates `answer` and `finding`."""

    value: str = ""
    answer: str = ""
    """Shown in place of a value: `yes` or `no`."""
    finding: str = ""
    """Why it was rejected."""
    side: str | None = None
    spread: tuple[float, float] | None = None
    """The range that the bar draws around the value."""


class Wording:
    """These are the answers for a measured value with limits. The judge of another kind overrides them."""

    decides = True
    """It can reject a part, so a statement of conformity covers it."""
    has_quantity = True
    """Its value is a quantity, which belongs in means and charts."""
    has_limits = True
    has_risks = True
    """Its wrong decisions can be planned, and estimated in a lot."""

    @classmethod
    def value_in_words(cls, result: Result, k: float = 1) -> str:
        """With `k` times its standard uncertainty. It is empty after a fault."""
        if result.value is None:
            return ""
        uncertainty = k * (result.uncertainty or 0.0)
        text = measured(result.value, uncertainty)
        if uncertainty:
            text += f" ± {measured(uncertainty, uncertainty)}"
        return f"{text} {result.unit}".rstrip()

    @classmethod
    def limits_in_words(cls, result: Result) -> str:
        return tolerance_text(result.lower, result.upper, result.unit)

    @classmethod
    def spread(cls, result: Result, k: float) -> tuple[float, float]:
        """The range that reaches `k` standard uncertainties to each side of the value."""
        value, reach = result.value or 0.0, k * (result.uncertainty or 0.0)
        return value - reach, value + reach

    @classmethod
    def on_page(cls, result: Result) -> OnPage:
        if result.value is None:
            return OnPage()
        finding: str = result.side or ""
        if finding and Tolerance.of(result.lower, result.upper).holds(result.value):
            finding = f"near-{finding}"
        low, high = cls.spread(result, 1)
        value = f"{measured(result.value, result.uncertainty or (high - low) / 2)} {result.unit}".rstrip()
        return OnPage(value=value, finding=finding, side=result.side, spread=cls.spread(result, 2))

    @classmethod
    def rule_in_words(cls, table: LimitTable) -> str:
        """The decision rule, in the terms of ILAC G8."""
        rule = table.applied
        mean = "one reading" if rule.sample == 1 else f"the mean of {rule.sample} readings"
        most = f"after at most {rule.max_readings} readings"
        if table.basis.results:
            mean, most = "the computed value", "from the computed value"
        words = _RULES[rule.name].format(mean=mean, most=most, guard=rule.guard, percent=100 * rule.confidence)
        if rule.early_reject:
            words += " A part is rejected early when the opposite is as sure."
        if table.basis.reseat:
            words += " The part is loaded again for each reading."
        if table.basis.fallback:
            words += " This rule stood in for the optimal rule after a process alarm."
        return words

    @classmethod
    def why_no_risks(cls, basis: DecisionInputs) -> str:
        """What `plan` says of a kind that has no risks."""
        return ""

    @classmethod
    def key_in_place_of_limits(cls, basis: DecisionInputs) -> str:
        """The line of a recipe that asks for a kind that has no limits."""
        return ""
