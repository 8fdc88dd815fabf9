"""Everything that `gaugeline plan` says about one characteristic, as data."""

import json
from contextlib import nullcontext, suppress
from dataclasses import asdict, replace
from typing import Any

from gaugeline.calibration.stability import Stabilities
from gaugeline.common.errors import UsageError
from gaugeline.decision import plan as planning
from gaugeline.decision.plan import Plan, plan_for
from gaugeline.decision.rule import Case, Rule, resolve, table_for, why_nothing_is_accepted
from gaugeline.decision.uncertainty import shares
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.preflight import planned_inputs
from gaugeline.records.entry import plain
from gaugeline.records.reader import Reader
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.recipes import RULE_KEYS
from gaugeline.studies.arguments import basis_from
from gaugeline.studies.figures import Figures

_FIGURES = ("false_accept", "false_reject", "mean_readings", "accept_at_limit")
_STAGE_COUNTS = (1, 2, 3, 4, 6, 8, 12)


def _figures(plan: Plan) -> Figures:
    return {key: getattr(plan, key) for key in _FIGURES}


def planned_cases(
    file: StationFile, recipe: str | None, only: str | None, flags: dict[str, Any], *, simulated: bool
) -> list[tuple[str | None, DecisionInputs, str | None]]:
    """Recipe, basis and advice. The standards are as promised, and the stability as the journal shows it."""
    path, cases = file.journal_path(simulated=simulated), list[tuple[str | None, DecisionInputs, str | None]]()
    with Reader(path) if path.exists() else nullcontext() as journal:
        for name in [file.require("recipe", recipe)] if recipe else file.recipes:
            for own, keys in file.recipes[name].characteristics.items():
                if only in (None, own):
                    stabilities = Stabilities(journal, file)
                    basis = planned_inputs(file, name, own, stabilities)
                    basis = basis if keys.expect is not None else basis_from(flags, over=(keys, basis))
                    cases.append((name, basis, stabilities.advice(basis)))
    return cases


def plan_sheet(basis: DecisionInputs, residual_risk: float | None) -> tuple[Figures, Plan | None]:
    sheet: Figures = {"characteristic": basis.name, "rule": basis.rule.name, "unit": basis.gauge.unit}
    sheet |= {"lower": basis.lower, "upper": basis.upper, "process": asdict(basis.process) if basis.process else None}
    sheet |= {"limits": [], **dict.fromkeys(_FIGURES), "error": None, "recipe_lines": _recipe_lines(basis)}
    if basis.rule.name in ("interval", "expect"):
        return sheet, None
    case = basis.case()
    tolerance, uncertainty = case.tolerance, case.uncertainty
    rule = resolve(basis.rule, case)
    try:
        table = table_for(rule, case)
    except UsageError as error:
        return sheet | {"error": str(error)}, None
    plan, worse = plan_for(rule, case, table), max(tolerance.limits, key=uncertainty.shared)
    terms, first = uncertainty.terms(len(plan.limits), worse), uncertainty.combined(1, worse)
    sheet |= _figures(plan) | {
        "limits": plain(table.rows()),
        "terms": terms,
        "budget": [{"term": name, "uncertainty": terms[name], "share": share} for name, share in shares(terms).items()],
        "limited_by": max(terms, key=terms.__getitem__),
    }
    sheet |= {key: getattr(rule, key) for key in ("guard", "confidence") if key in RULE_KEYS[rule.name]}
    sheet["uncertainty"] = [uncertainty.combined(n, worse) for n in range(1, len(plan.limits) + 1)]
    sheet["capability"] = tolerance.width / (4 * first) if first and len(tolerance.limits) == 2 else None
    if not table.can_accept:
        return sheet | {"error": why_nothing_is_accepted(rule, case)}, plan
    sheet["rules"] = _side_by_side(plan, rule, case)
    if case.process:
        sheet |= _with_process(plan, rule, case, residual_risk)
        if worst := planning.worst_rounding(table, case):
            sheet["worst_rounding"] = {"false_accept": worst[0], "false_reject": worst[1]}
        moves = {"-1 sd": -case.process.sd, "+1 sd": case.process.sd}
        moved = {name: replace(case, process=case.process.shifted(by)) for name, by in moves.items()}
        sheet["shifted"] = [{"shift": name, **_figures(plan_for(rule, there, table))} for name, there in moved.items()]
    return sheet, plan


def _side_by_side(plan: Plan, rule: Rule, case: Case) -> list[Figures]:
    stages = rule.max_readings
    others = {
        "simple": Rule("simple"),
        "guard-band, 2u": Rule("guard-band"),
        "adaptive": Rule(max_readings=stages),
        "adaptive, early_reject": Rule(max_readings=stages, early_reject=True),
        "adaptive, min_readings 2": Rule(max_readings=max(stages, 2), min_readings=2),
    }
    rows = [{"rule": f"{rule.name}, as planned", **_figures(plan)}]
    rows += [{"rule": name, **_figures(plan_for(other, case))} for name, other in others.items() if other != rule]
    if case.process and rule.name == "adaptive":
        with suppress(UsageError):  # It does not apply to every process.
            rows.append(
                {"rule": "optimal, risks no worse", **_figures(plan_for(planning.optimal_like(plan, rule), case))}
            )
    return rows


def _with_process(plan: Plan, rule: Rule, case: Case, residual_risk: float | None) -> Figures:
    sample = planning.matching_sample(plan, case)
    # An optimal table has the same two risks at any length that can meet them.
    varied = Rule() if rule.name == "optimal" else rule
    counts = sorted({*_STAGE_COUNTS, len(plan.limits)}) if case.uncertainty.noise else [1]
    return {
        "fixed_sample": {"readings": sample.readings, "guard": sample.guard} if sample else None,
        "by_max_readings": [
            {"rule": varied.name, "max_readings": n, **_figures(plan_for(planning.with_stages(varied, n), case))}
            for n in counts
        ],
        "residual_risk": residual_risk,
        "fewest_stages": planning.fewest_stages(varied, case, residual_risk) if residual_risk else None,
    }


def _recipe_lines(basis: DecisionInputs) -> list[str]:
    rule, process = basis.rule, basis.process
    if basis.expect is not None:
        return [f"expect = {json.dumps(basis.expect)}"]
    lines = [f"{key} = {getattr(basis, key)!r}" for key in ("lower", "upper") if getattr(basis, key) is not None]
    lines.append(f'rule = "{rule.name}"')
    solved = {"guard": rule.false_accept, "confidence": rule.accept_at_limit}
    for key in sorted(RULE_KEYS[rule.name] - ({"min_readings"} if rule.min_readings == 1 else set())):
        if (value := getattr(rule, key)) is not None and value is not False and not solved.get(key):
            lines.append(f"{key} = {'true' if value is True else format(value, '.10g' if key in solved else '.4g')}")
    if process:
        shape = "" if process.shape == "normal" else f', shape = "{process.shape}"'
        lines.append(f"process = {{ mean = {process.mean!r}, sd = {process.sd!r}{shape} }}")
    return lines
