"""What `setup` says about the station that it has written."""

from pathlib import Path
from statistics import fmean

from msgspec.structs import replace

from gaugeline.cli.output import as_argument, conclude, emit, print_note, say
from gaugeline.cli.plan_text import conclusion
from gaugeline.common.clock import Clock
from gaugeline.common.figures import percent
from gaugeline.decision.process import Process
from gaugeline.inspection.station_warnings import station_warnings
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.preflight import planned_inputs
from gaugeline.judging.unit_hint import factor_hint
from gaugeline.stationfile.model import StationFile
from gaugeline.studies.first_look import FirstLook
from gaugeline.studies.plan_sheet import plan_sheet
from gaugeline_drivers.finding.finding import CHANNEL

_FEW_READINGS = 20
# Loading a part again is offered if it leaves at most this share of the uncertainty.
_WORTH_RESEATING = 0.7


def explain(output: Path, file: StationFile, look: FirstLook, doubts: list[str], *, as_json: bool) -> int:
    """Say what the new station can decide. Returns the exit status."""

    (recipe,) = file.recipes
    inputs = planned_inputs(file, recipe, CHANNEL)
    sheet = plan_sheet(inputs)
    warnings = [*station_warnings(file, Clock()), *doubts]
    if not inputs.tolerance.holds(look.mean):
        hint = factor_hint(look.mean, inputs.tolerance.limits, inputs.gauge.unit)
        warnings.append(f"the part on the gauge reads {look.mean:.6g}, which is outside the limits{hint}")
    if not look.noise:
        warnings.append("all readings were equal; check that the reading changes when you change the part")
    elif look.drifts:
        warnings.append("the readings drifted, so `noise` is too large; let the gauge warm up, and run `study noise`")
    elif look.independent < _FEW_READINGS:
        warnings.append(f"`noise` rests on only {look.independent} independent readings; run `study noise` for longer")
    for warning in warnings:
        print_note(f"Warning: {warning}.")
    if as_json:
        emit({"output": str(output), "channel": look, "plan": sheet.as_json(), "warnings": warnings})
        return int(bool(sheet.error))
    print_note("")
    conclude(f"Wrote {output}. {conclusion(sheet, ask_for_process=False)}")
    saving = _what_reseat_saves(inputs) if file.channels[CHANNEL].seating else ""
    if saving:
        conclude(saving)
    if sheet.error:
        print_note(f"error: {sheet.error}")
        return 1
    say(f"Next: gaugeline inspect {as_argument(output)} --part A1")
    return 0


def _what_reseat_saves(inputs: DecisionInputs) -> str:
    """The user's process is not known yet, so the scrap is that of an example."""

    if len(inputs.tolerance.limits) == 2:
        inputs = replace(inputs, process=Process(fmean(inputs.tolerance.limits), inputs.tolerance.width / 6))
    now, then = plan_sheet(inputs), plan_sheet(inputs.with_reseat(True))
    if then.error or not (now.budget and now.plan and then.budget and then.plan):
        return ""
    u_now, u_then = now.budget.uncertainty[-1], then.budget.uncertainty[-1]
    if u_then > _WORTH_RESEATING * u_now:
        return ""
    saving = (
        "With `reseat = true` at the end of the file, a part near a limit is loaded again. "
        f"Its uncertainty then falls from {u_now:.2g} to {u_then:.2g}."
    )
    if then.plan.mean_readings is None:
        return saving
    return (
        f"{saving} For example, if your parts just fill the tolerance (Cp = 1), {percent(then.plan.false_reject)} of "
        f"them are good but rejected, in place of {percent(now.plan.false_reject)}. "
        f"That costs {100 * (then.plan.mean_readings - 1):.0f} more loadings in 100 parts."
    )
