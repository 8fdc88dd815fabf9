"""From a rule's name and keys to its table."""

from dataclasses import dataclass, replace

from gaugeline.common.errors import UsageError
from gaugeline.decision import rules
from gaugeline.decision.optimal import optimal
from gaugeline.decision.process import Process
from gaugeline.decision.risks import accept_at_limit, risks
from gaugeline.decision.table import Table
from gaugeline.decision.uncertainty import Tolerance, Uncertainty


@dataclass(frozen=True)
class Rule:
    """A decision rule with its keys, as a recipe gives them."""

    name: str = "adaptive"
    readings: int = 1
    guard: float = 2.0
    confidence: float = 0.95
    max_readings: int = 6
    early_reject: bool | None = None
    """None rejects only a plainly bad part early. Journal formats 1 to 3 have False there."""
    accept_at_limit: float | None = None
    false_accept: float | None = None
    false_reject: float | None = None
    min_readings: int = 1

    @property
    def sample(self) -> int:
        """The readings of a rule that always takes the same number."""
        return max(self.readings, self.min_readings)


@dataclass(frozen=True)
class Case:
    """What a rule is applied to."""

    tolerance: Tolerance
    uncertainty: Uncertainty
    process: Process | None = None
    resolution: float = 0.0


def resolve(rule: Rule, case: Case) -> Rule:
    """The rule with a target replaced by the guard or confidence that meets it."""
    if rule.name == "guard-band" and rule.false_accept is not None:
        assert case.process
        guard = rules.guard_for(case.tolerance, case.uncertainty, rule.sample, case.process, rule.false_accept)
        return replace(rule, guard=guard, false_accept=None)
    if rule.name == "adaptive" and rule.accept_at_limit is not None:
        confidence = rules.confidence_for(
            case.tolerance,
            case.uncertainty,
            rule.max_readings,
            bool(rule.early_reject),
            rule.accept_at_limit,
            min_readings=rule.min_readings,
        )
        return replace(rule, confidence=confidence, accept_at_limit=None)
    return rule


def table_for(rule: Rule, case: Case) -> Table:
    rule = resolve(rule, case)
    tolerance = case.tolerance
    uncertainty = case.uncertainty
    if rule.name == "adaptive":
        return rules.adaptive(
            tolerance, uncertainty, rule.confidence, rule.max_readings, rule.early_reject, rule.min_readings
        )
    if rule.name == "optimal":
        assert case.process and rule.false_accept and rule.false_reject
        targets = rule.false_accept, rule.false_reject
        return optimal(tolerance, uncertainty, case.process, *targets, rule.max_readings, rule.min_readings)
    return rules.guard_band(
        tolerance, uncertainty, rule.sample, 0 if rule.name == "simple" else rule.guard, rule.min_readings
    )


def usable_table(rule: Rule, case: Case) -> Table:
    """The table, or a refusal that names the uncertainty needed to accept anything."""
    table = table_for(rule, case)
    if not table.can_accept:
        raise UsageError(why_nothing_is_accepted(rule, case))
    return table


def why_nothing_is_accepted(rule: Rule, case: Case) -> str:
    rule = resolve(rule, case)
    tolerance = case.tolerance
    fixed = rule.name == "guard-band"
    n = rule.sample if fixed else rule.max_readings
    terms = case.uncertainty.terms(n, tolerance.middle)
    needed = tolerance.width / (2 * rule.guard) if fixed else rules.uncertainty_needed(tolerance, rule.confidence)
    readings = "1 reading" if n == 1 else f"{n} readings"
    return (
        f"this gauge can accept nothing: its uncertainty after {readings} is "
        f"{case.uncertainty.combined(n, tolerance.middle):.3g}, and the rule needs under {needed:.3g}; "
        f"reduce {max(terms, key=terms.__getitem__)}, the largest term, or widen the tolerance"
    )


def fallback_for(rule: Rule, case: Case) -> Rule:
    """The adaptive rule that stands in for an optimal one: no more false accepts, overall or at a limit."""
    assert case.process
    table = table_for(rule, case)
    planned = risks(table, case.tolerance, case.uncertainty, case.process).false_accept
    at_limit = accept_at_limit(table, case.tolerance, case.uncertainty)
    confidence = rules.confidence_for(
        case.tolerance, case.uncertainty, rule.max_readings, False, at_limit, (case.process, planned), rule.min_readings
    )
    return replace(rule, name="adaptive", confidence=confidence, false_accept=None, false_reject=None)
