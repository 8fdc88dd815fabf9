"""Prints a plan: its conclusion, then its limits and risks."""

import math
from collections.abc import Sequence

from gaugeline.cli.output import conclude, say, table
from gaugeline.common.figures import measured, percent, ppm, tolerance_text
from gaugeline.judging.budget import budget_of, left_out, what_would_reduce
from gaugeline.judging.judge import JUDGES
from gaugeline.studies.plan_sheet import Budget, PlanSheet, RiskRow, Variants

_HEADINGS = ("false accepts, ppm", "false rejects, ppm", "readings", "accepted on a limit")
# A gauge is called good enough if it scraps fewer good parts than this.
_FEW_FALSE_REJECTS = 0.01
# Without a process, it is called good enough if the tolerance is so many times its final uncertainty (Cm = 4).
_TOLERANCE_IN_UNCERTAINTIES = 16
# Loading a part again is advised if it leaves at most this share of the false rejects.
_WORTH_RESEATING = 0.9


def conclusion(sheet: PlanSheet, *, ask_for_process: bool = True) -> str:
    """What the plan means for the user's parts, and what to do next."""
    inputs = sheet.inputs
    judge = JUDGES[inputs.kind]
    if not judge.has_risks:
        return judge.why_no_risks(inputs)
    if not (sheet.plan and sheet.budget):
        return "This gauge cannot meet the risk targets. The error below says which targets it can meet."
    plan = sheet.plan
    u = sheet.budget.uncertainty[-1]
    limited_by = sheet.budget.limited_by
    cure = what_would_reduce(limited_by, inputs)
    if sheet.error:
        return (
            f"This gauge is too poor for these limits: it could never be sure that a part is good. "
            f"Its uncertainty is {u:.2g}, and the largest term is {limited_by}. What would help most: {cure}."
        )
    last_accepted = next(stage.accept for stage in reversed(sheet.stages) if stage.accept)
    accepted = f"{_interval(last_accepted, 10 * u)} {inputs.gauge.unit}".strip()
    sentences = [f"The station accepts a part that measures {accepted}"]
    sentences[0] += f", with up to {len(sheet.stages)} readings near a limit." if len(sheet.stages) > 1 else "."
    if inputs.one_result:
        sentences.append("The tester gives one result for each part, so one reading decides, with no repeat or audit.")
    if plan.false_reject is not None and plan.false_accept is not None:
        sentences.append(
            f"In a million parts, expect {_count(plan.false_accept)} bad ones to be accepted, "
            f"and {_count(plan.false_reject)} good ones to be rejected."
        )
        sentences.append(left_out(inputs.missing))
        is_good = plan.false_reject < _FEW_FALSE_REJECTS
    else:
        sentences.append(left_out(inputs.missing))
        if ask_for_process:
            sentences.append("To see how many parts it will misjudge, give the `process` (--mean and --sd).")
        is_good = _TOLERANCE_IN_UNCERTAINTIES * u <= inputs.tolerance.width < math.inf
    when = " once it is calibrated (`gaugeline calibrate`)" if inputs.calibration or inputs.calibrations else ""
    if is_good and not inputs.missing:
        verdict = f"The gauge is good enough for these limits, so you can start to inspect{when}"
    else:
        verdict = f"You can inspect with this gauge{when}"
    if u:
        verdict += f"; its largest term is {limited_by}, and what would help most is {cure}"
    sentences.append(f"{verdict}.")
    return " ".join(filter(None, sentences))


def what_reseat_saves(sheet: PlanSheet) -> str:
    now, then = sheet.plan, sheet.with_reseat
    if not (now and then and now.false_reject and now.mean_readings and then.mean_readings):
        return ""
    assert then.false_reject is not None and then.false_accept is not None
    if then.false_reject > _WORTH_RESEATING * now.false_reject:
        return ""
    return (
        f"With `reseat = true`, {_count(then.false_reject)} good parts would be rejected and "
        f"{_count(then.false_accept)} bad ones accepted. A part would take {then.mean_readings:.2f} readings in place "
        f"of {now.mean_readings:.2f}, and {then.mean_readings - 1:.2f} more loadings."
    )


def _count(share: float) -> str:
    return f"about {float(f'{share * 1e6:.2g}'):,.0f}" if share >= 1e-6 else "almost no"


def _interval(ends: Sequence[float | None] | None, u: float) -> str:
    if not ends:
        return "nothing"
    low, high = (measured(end, u / 10) for end in ends)
    if ends[0] is None:
        return f"up to {high}"
    if ends[1] is None:
        return f"{low} or more"
    return f"{low} to {high}"


def show_plan(sheet: PlanSheet) -> None:
    inputs = sheet.inputs
    conclude(f"{sheet.recipe}, {inputs.name}: {conclusion(sheet)}" if sheet.recipe else conclusion(sheet))
    if saving := what_reseat_saves(sheet):
        conclude(saving)
    if inputs.results and inputs.results.assumption:
        conclude(f"This plan is a guess, because {inputs.results.assumption}. Each verdict uses its own uncertainty.")
    if not sheet.budget:
        return
    heading = f"Tolerance {tolerance_text(inputs.lower, inputs.upper, inputs.gauge.unit)}; {inputs.rule.name} rule"
    if sheet.budget.guard is not None:
        heading += f", guard {sheet.budget.guard:.4g}"
    if sheet.budget.confidence is not None:
        heading += f", confidence {sheet.budget.confidence:.4g}"
    say(f"{heading}\n")
    _show_limits(sheet, sheet.budget)
    if sheet.error:
        return
    say()
    rules = [*sheet.rules, *filter(None, [sheet.with_reseat])]
    if not sheet.variants:
        table(("rule", _HEADINGS[-1]), [(row.rule, percent(row.accept_at_limit)) for row in rules])
        return
    table(("rule", *_HEADINGS), [(row.rule, *_figures(row)) for row in rules])
    _show_variants(sheet.variants, len(sheet.stages))


def _figures(row: RiskRow) -> list[str]:
    readings = "-" if row.mean_readings is None else f"{row.mean_readings:.2f}"
    return [ppm(row.false_accept), ppm(row.false_reject), readings, percent(row.accept_at_limit)]


def _show_limits(sheet: PlanSheet, budget: Budget) -> None:
    rows = []
    for stage, u in zip(sheet.stages, budget.uncertainty, strict=True):
        if stage.keep == stage.accept:
            otherwise = "reject"
        elif stage.keep == [None, None]:
            otherwise = "measure again"
        else:
            otherwise = f"again within {_interval(stage.keep, u)}"
        rows.append((stage.reading, f"{u:.3g}", _interval(stage.accept, u), otherwise))
    table(("reading", "uncertainty", "accept a mean of", "otherwise"), rows)
    say()
    terms = [
        (term.term, "-" if term.uncertainty is None else f"{term.uncertainty:.3g}", percent(term.share), term.source)
        for term in (*budget.budget, *budget_of({}, sheet.inputs.missing, None))
    ]
    table(("after the last reading", "uncertainty", "share", "source"), terms)
    if budget.budget:
        is_repeated = budget.limited_by == "noise" or (sheet.inputs.reseat and budget.limited_by == "seating")
        repeats = "" if is_repeated else " More readings of a part will not help much."
        say(f"\nThe result is limited by {budget.limited_by}.{repeats}")
    if sheet.advice:
        say(sheet.advice)
    if budget.capability:
        say(f"Measurement capability of one reading: Cm = {budget.capability:.2f}.")


def _show_variants(variants: Variants, stages: int) -> None:
    worst = variants.worst_rounding
    if worst:
        say(
            "\nThe display is coarse, and these risks are averages over where its steps fall. At worst: "
            f"{ppm(worst.false_accept)} ppm false accepts, or {ppm(worst.false_reject)} ppm false rejects."
        )
    sample = variants.fixed_sample
    if sample and stages > 1:
        say(f"\nA fixed sample matches these risks with {sample.readings} readings, guard {sample.guard:.2f}.")
    lengths = variants.by_max_readings
    if len(lengths) > 1:
        say()
        table(
            (f"{lengths[0].rule}, most readings", *_HEADINGS), [(row.max_readings, *_figures(row)) for row in lengths]
        )
    if variants.residual_risk:
        needed = "No number of stages up to 50 keeps"
        if variants.fewest_stages:
            needed = f"{variants.fewest_stages} stages keep"
        say(f"\n{needed} wrong decisions within {ppm(variants.residual_risk)} ppm.")
    say()
    table(("if the process mean moves", *_HEADINGS[:3]), [(row.shift, *_figures(row)[:3]) for row in variants.shifted])
