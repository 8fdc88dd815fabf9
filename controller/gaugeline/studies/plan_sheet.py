"""Everything that `gaugeline plan` says about one characteristic, as data."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from gaugeline.common.errors import UsageError
from gaugeline.decision import plan as planning
from gaugeline.decision.mixture import Mixture
from gaugeline.decision.plan import Plan, plan_for
from gaugeline.decision.rule import Case, Rule, resolve, table_for, usable_table, why_nothing_is_accepted
from gaugeline.decision.table import StageLimits, Table
from gaugeline.judging.budget import BudgetTerm, budget_of
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import JUDGES
from gaugeline.records.entry import Fields, plain
from gaugeline.stationfile.recipes import RULE_KEYS

_STAGE_COUNTS = (1, 2, 3, 4, 6, 8, 12)


class RiskRow(Fields, frozen=True, kw_only=True):
    """The risks of one plan. The first three fields say how it differs from the other rows of its table."""

    rule: str | None = None
    max_readings: int | None = None
    shift: str | None = None
    false_accept: float | None
    false_reject: float | None
    mean_readings: float | None
    accept_at_limit: float | None


class Budget(Fields, frozen=True, kw_only=True):
    """The uncertainty at the worse limit. The terms are those after the last reading."""

    terms: dict[str, float]
    budget: list[BudgetTerm]
    """The terms that are stated."""
    limited_by: str
    uncertainty: list[float]
    """After each reading."""
    capability: float | None
    """Cm of one reading: the tolerance over 4u."""
    guard: float | None = None
    confidence: float | None = None


class FixedSample(Fields, frozen=True, kw_only=True):
    """A guard-band rule with the same risks as the plan."""

    readings: int
    guard: float


class WorstRounding(Fields, frozen=True, kw_only=True):
    """The risks if the steps of a coarse display fall in the worst place."""

    false_accept: float
    false_reject: float


class Variants(Fields, frozen=True, kw_only=True):
    """How the risks change with the number of readings and with the process."""

    fixed_sample: FixedSample | None
    by_max_readings: list[RiskRow]
    residual_risk: float | None
    fewest_stages: int | None
    shifted: list[RiskRow]
    worst_rounding: WorstRounding | None = None


@dataclass(frozen=True)
class PlanSheet:
    """The plan of one characteristic. Its parts are absent where the rule has no table, or there is no process."""

    recipe: str | None
    inputs: DecisionInputs
    advice: str | None
    error: str | None = None
    plan: Plan | None = None
    stages: tuple[StageLimits, ...] = ()
    budget: Budget | None = None
    rules: tuple[RiskRow, ...] = ()
    variants: Variants | None = None
    with_reseat: RiskRow | None = None
    """What loading a doubtful part again would give, where the recipe does not do that yet."""

    def as_json(self) -> dict[str, Any]:
        """One flat object, as `--json` prints it."""
        inputs = self.inputs
        process = inputs.process
        fields: dict[str, Any] = {
            "recipe": self.recipe,
            "characteristic": inputs.name,
            "rule": inputs.rule.name,
            "unit": inputs.gauge.unit,
            "lower": inputs.lower,
            "upper": inputs.upper,
            "process": process and {"mean": process.mean, "sd": process.sd, "shape": process.shape},
            "limits": self.stages,
            "error": self.error,
            "recipe_lines": recipe_lines(inputs),
            "advice": self.advice,
            "missing": inputs.missing,
            "with_reseat": self.with_reseat,
        }
        for part in (_row(self.plan), self.budget, self.variants):
            if part:
                fields.update(plain(part))
        if self.rules:
            fields["rules"] = self.rules
        if inputs.results and inputs.results.assumption:
            fields["assumption"] = inputs.results.assumption
        return fields


def plan_sheet(
    inputs: DecisionInputs,
    *,
    recipe: str | None = None,
    advice: str | None = None,
    residual_risk: float | None = None,
    measured_on: Mapping[str, str] | None = None,
) -> PlanSheet:
    sheet = PlanSheet(recipe, inputs, advice)
    if not JUDGES[inputs.kind].has_risks:
        return sheet
    case = inputs.case()
    rule = resolve(inputs.rule, case)
    try:
        table = table_for(rule, case)
    except UsageError as error:
        return replace(sheet, error=str(error))
    plan = plan_for(rule, case, table)
    budget = _budget(rule, case, len(plan.limits), measured_on)
    sheet = replace(sheet, plan=plan, stages=tuple(table.rows()), budget=budget, with_reseat=_with_reseat(inputs))
    if not table.can_accept:
        return replace(sheet, error=why_nothing_is_accepted(rule, case))
    can_repeat = inputs.can_repeat
    sheet = replace(sheet, rules=tuple(_other_rules(plan, rule, case, can_repeat=can_repeat)))
    if case.process:
        sheet = replace(sheet, variants=_variants(plan, rule, case, table, residual_risk, can_repeat=can_repeat))
    return sheet


def _row(
    plan: Plan | None, *, rule: str | None = None, readings: int | None = None, shift: str | None = None
) -> RiskRow:
    if plan is None:
        return RiskRow(false_accept=None, false_reject=None, mean_readings=None, accept_at_limit=None)
    return RiskRow(
        rule=rule,
        max_readings=readings,
        shift=shift,
        false_accept=plan.false_accept,
        false_reject=plan.false_reject,
        mean_readings=plan.mean_readings,
        accept_at_limit=plan.accept_at_limit,
    )


def _with_reseat(inputs: DecisionInputs) -> RiskRow | None:
    if inputs.reseat or not inputs.can_repeat or not inputs.gauge.seating:
        return None
    case = inputs.with_reseat(True).case()
    # A rule of one reading has no repeat that could be a new loading.
    rule = inputs.rule if inputs.rule.name == "adaptive" or inputs.rule.sample > 1 else Rule()
    with suppress(UsageError):
        return _row(plan_for(rule, case, usable_table(rule, case)), rule=f"{rule.name}, reseat")
    return None


def _budget(rule: Rule, case: Case, readings: int, measured_on: Mapping[str, str] | None) -> Budget:
    worse_limit = max(case.tolerance.limits, key=case.uncertainty.shared)
    terms = case.uncertainty.terms(readings, worse_limit)
    uncertainties = [case.uncertainty.combined(n, worse_limit) for n in range(1, readings + 1)]
    has_width = len(case.tolerance.limits) == 2
    return Budget(
        terms=terms,
        budget=budget_of(terms, [], measured_on),
        limited_by=max(terms, key=terms.__getitem__),
        uncertainty=uncertainties,
        capability=case.tolerance.width / (4 * uncertainties[0]) if uncertainties[0] and has_width else None,
        guard=rule.guard if "guard" in RULE_KEYS[rule.name] else None,
        confidence=rule.confidence if "confidence" in RULE_KEYS[rule.name] else None,
    )


def _other_rules(plan: Plan, rule: Rule, case: Case, *, can_repeat: bool) -> list[RiskRow]:
    others = {"simple": Rule("simple"), "guard-band, 2u": Rule("guard-band")}
    if can_repeat:
        others["adaptive"] = Rule(max_readings=rule.max_readings)
        others["adaptive, early_reject"] = Rule(max_readings=rule.max_readings, early_reject=True)
        others["adaptive, min_readings 2"] = Rule(max_readings=max(rule.max_readings, 2), min_readings=2)
    rows = [_row(plan, rule=f"{rule.name}, as planned")]
    rows += [_row(plan_for(other, case), rule=name) for name, other in others.items() if other != rule]
    if can_repeat and case.process and rule.name == "adaptive":
        with suppress(UsageError):  # The optimal rule does not apply to every process.
            rows.append(_row(plan_for(planning.optimal_like(plan, rule), case), rule="optimal, risks no worse"))
    return rows


def _variants(
    plan: Plan, rule: Rule, case: Case, table: Table, residual_risk: float | None, *, can_repeat: bool
) -> Variants:
    assert case.process
    sample = planning.matching_sample(plan, case)
    # An optimal table has the same two risks at any length that can meet them, so the adaptive rule is varied.
    varied = Rule() if rule.name == "optimal" else rule
    counts = sorted({*_STAGE_COUNTS, len(plan.limits)}) if case.uncertainty.noise and can_repeat else [1]
    lengths = [_row(plan_for(planning.with_stages(varied, n), case), rule=varied.name, readings=n) for n in counts]
    shifted = []
    for name, by in (("-1 sd", -case.process.sd), ("+1 sd", case.process.sd)):
        moved = replace(case, process=case.process.shifted(by))
        shifted.append(_row(plan_for(rule, moved, table), shift=name))
    worst = planning.worst_rounding(table, case)
    if not can_repeat:
        residual_risk = None
    return Variants(
        fixed_sample=FixedSample(readings=sample.readings, guard=sample.guard) if sample else None,
        by_max_readings=lengths,
        residual_risk=residual_risk,
        fewest_stages=planning.fewest_stages(varied, case, residual_risk) if residual_risk else None,
        shifted=shifted,
        worst_rounding=WorstRounding(false_accept=worst[0], false_reject=worst[1]) if worst else None,
    )


def recipe_lines(inputs: DecisionInputs) -> list[str]:
    """The keys that give a characteristic these limits, this rule and this process."""
    judge = JUDGES[inputs.kind]
    if not judge.has_limits:
        return [judge.key_in_place_of_limits(inputs)]
    limits = {"lower": inputs.lower, "upper": inputs.upper}
    lines = [f"{key} = {limit!r}" for key, limit in limits.items() if limit is not None]
    rule = inputs.rule
    lines.append(f'rule = "{rule.name}"')
    keys = set(RULE_KEYS[rule.name])
    if not inputs.can_repeat:
        keys -= {"readings", "max_readings"}
    if rule.min_readings == 1:
        keys.discard("min_readings")
    if rule.false_accept:
        keys.discard("guard")
    if rule.accept_at_limit:
        keys.discard("confidence")
    for key in sorted(keys):
        value = getattr(rule, key)
        if value is True:
            lines.append(f"{key} = true")
        elif value is False:
            lines.append(f"{key} = false")
        elif value is not None:
            digits = 10 if key in ("guard", "confidence") else 4
            lines.append(f"{key} = {value:.{digits}g}")
    if inputs.reseat:
        lines.append("reseat = true")
    if inputs.process and not isinstance(inputs.process, Mixture):
        shape = "" if inputs.process.shape == "normal" else f', shape = "{inputs.process.shape}"'
        lines.append(f"process = {{ mean = {inputs.process.mean!r}, sd = {inputs.process.sd!r}{shape} }}")
    return lines
