"""Gives one characteristic's plan, and its comparison with today's rule: as text, as JSON, or as a page."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaugeline.cli.output import conclude, emit, print_note, say, table
from gaugeline.cli.paste import show_lines
from gaugeline.cli.plan_savings import SavingsFlags
from gaugeline.common.errors import UsageError
from gaugeline.common.figures import ppm

if TYPE_CHECKING:
    from gaugeline.decision.shown_process import ShownProcess
    from gaugeline.judging.inputs import DecisionInputs
    from gaugeline.reports.savings import SavingsStatement
    from gaugeline.studies.plan_readings import PlantReadings
    from gaugeline.studies.plan_sheet import PlanSheet

_INSTRUCTION = "# Delete the characteristic's old limits, tolerance, rule and process."


@dataclass(frozen=True)
class PlanCase:
    """A characteristic to plan, and the readings that its process came from, if it did."""

    inputs: "DecisionInputs"
    recipe: str | None = None
    advice: str | None = None
    measured_on: dict[str, str] | None = None
    readings: "PlantReadings | None" = None
    shown: "ShownProcess | None" = None

    @property
    def is_from_journal(self) -> bool:
        return bool(self.readings and self.readings.noise is not None)

    @property
    def label(self) -> str:
        return f"{self.recipe}, {self.inputs.name}: " if self.recipe else ""


def show_case(case: PlanCase, sheet: "PlanSheet", flags: SavingsFlags, *, as_json: bool, with_keys: bool) -> None:
    from gaugeline.cli.plan_text import show_plan
    from gaugeline.studies.plan_readings import doubts_about, process_in_words
    from gaugeline.studies.plan_sheet import recipe_lines
    from gaugeline.studies.savings import cheapest_lines

    statement = _statement(case, sheet, flags)
    savings = statement.comparison.savings if statement else None
    keys = cheapest_lines(case.inputs, savings.cheapest) if savings else recipe_lines(case.inputs)
    if savings and statement and statement.cannot_tell:
        keys = []  # A rule that is tuned to good parts alone would pass many bad ones.
    source = process_in_words(case.shown, case.inputs.gauge.unit) if case.shown else ""
    doubts = doubts_about(case.shown, case.inputs, case.readings) if case.shown else []
    if as_json:
        emit(sheet.as_json() | _more_fields(case, statement, doubts))
    else:
        if statement and (flags.given or not case.is_from_journal):
            _show_comparison(statement, case.label, source)
        elif statement:  # A station that has a journal follows our rule already.
            conclude(f"{case.label}{source} {_ranges_in_words(statement)}")
        elif source:
            conclude(case.label + source)
        if savings and keys:
            show_lines("The cheapest rule, for the recipe:", [_INSTRUCTION, *keys])
        elif not savings:
            show_plan(sheet)
            if sheet.plan and not sheet.error and with_keys:
                show_lines("For the recipe:", [_INSTRUCTION, *keys])
    for doubt in doubts:
        print_note(f"Warning: {case.label}{doubt}")
    if statement and flags.output:
        _write_page(flags.output, case, statement, source, doubts, keys)


def _statement(case: PlanCase, sheet: "PlanSheet", flags: SavingsFlags) -> "SavingsStatement | None":
    if not (flags.given or case.shown) or sheet.error:
        return None
    if sheet.plan and case.inputs.process:
        return flags.statement(case.inputs, case.shown)
    problem = "the rules can be compared only for a process; give --from FILE, or --mean and --sd"
    if not sheet.plan:
        problem = "it has no planned risks, so there is nothing to compare"
    if flags.output or not case.recipe:
        raise UsageError(case.label + problem)
    print_note(case.label + problem)
    return None


def _more_fields(case: PlanCase, statement: "SavingsStatement | None", doubts: list[str]) -> dict[str, Any]:
    from gaugeline.studies.savings import comparison_as_json

    fields = comparison_as_json(statement.comparison, case.inputs, statement.parts) if statement else {}
    if case.readings:
        fields |= {"n": len(case.readings.values), "left_out": case.readings.left_out, "warnings": doubts}
    return fields


def _ranges_in_words(statement: "SavingsStatement") -> str:
    planned = statement.comparison.planned
    accepts, rejects = (
        " to ".join(ppm(round(end, 8)) for end in ends or ())
        for ends in (planned.false_accept_range, planned.false_reject_range)
    )
    return f"Their readings allow {accepts} ppm false accepts, and {rejects} ppm false rejects."


def _show_comparison(statement: "SavingsStatement", label: str, source: str) -> None:
    # Without costs the usual plan follows, and it gives the cure.
    left_out = statement.left_out(cure=bool(statement.comparison.savings))
    conclude(label + " ".join([statement.headline(), *statement.conclusion(), left_out]).rstrip())
    headings, *rows = statement.table()
    table(headings, rows)
    if statement.comparison.savings:
        paragraph = [source, *statement.assumptions()]
        if statement.inputs.gauge.seating and not (
            statement.ours.reseats or statement.comparison.savings.costs.loading
        ):
            paragraph.append("Loading a doubtful part again may save more: give --cost-loading to try that.")
    else:
        paragraph = [source, "To find the cheapest rule, give --cost-bad, --cost-scrap and --cost-reading."]
    say()
    conclude(" ".join(paragraph).strip())


def _write_page(
    path: Path, case: PlanCase, statement: "SavingsStatement", source: str, doubts: list[str], keys: list[str]
) -> None:
    from gaugeline.common.files import drafting
    from gaugeline.reports.savings import render_savings

    name = case.readings.name if case.readings and not case.recipe else case.inputs.name
    if case.readings and case.readings.left_out:
        source += f" {case.readings.left_out:,} gaps in the file were left out."
    with drafting(path) as draft:
        draft.write_text(render_savings(statement, name, source, doubts, keys), "utf-8")
    print_note(f"Wrote {path}.")
