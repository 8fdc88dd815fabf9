"""The `plan` command."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from gaugeline.cli import options
from gaugeline.cli.filters import Filters, Lot, Since, Until
from gaugeline.cli.output import print_note, say
from gaugeline.cli.plan_output import PlanCase, show_case
from gaugeline.cli.plan_savings import SavingsFlags
from gaugeline.cli.table_file import Column, TableFlags, open_table, readings_with_gaps
from gaugeline.common.errors import UsageError

if TYPE_CHECKING:
    from gaugeline.judging.inputs import DecisionInputs
    from gaugeline.studies.plan_readings import PlantReadings
    from gaugeline.studies.plan_sheet import PlanSheet

_CHOOSE_ONE = "choose it with --recipe and --characteristic"


@options.with_groups
def plan(
    *,
    station: Annotated[Path | None, Argument(help="A station file. Flags override it, or stand alone.")] = None,
    recipe: Annotated[str | None, Option(help="Only this recipe.")] = None,
    characteristic: Annotated[str | None, Option(help="Only this characteristic.")] = None,
    lower: options.Lower = None,
    upper: options.Upper = None,
    noise: Annotated[float | None, Option(help="Standard deviation of repeated readings.")] = None,
    noise_shape: Annotated[str | None, Option(help="normal or rectangular.")] = None,
    systematic: Annotated[float | None, Option(help="Standard uncertainty that repeats do not reduce.")] = None,
    resolution: Annotated[float | None, Option(help="The step of the display.")] = None,
    seating: Annotated[float | None, Option(help="Standard deviation of loading the same part again.")] = None,
    accuracy: Annotated[str | None, Option(help='The data sheet\'s limit, such as "0.01% + 0.02".')] = None,
    reseat: Annotated[bool | None, Option("--reseat/--no-reseat", help="Each repeat is a new loading.")] = None,
    mean: Annotated[float | None, Option("--mean", "--process-mean", help="Mean of the process.")] = None,
    sd: Annotated[float | None, Option("--sd", "--process-sd", help="Standard deviation of the process.")] = None,
    shape: Annotated[str | None, Option("--shape", "--process-shape", help="normal, rectangular or gamma.")] = None,
    rule: options.RuleFlags,
    residual_risk: Annotated[
        float | None, Option(callback=options.positive, help="Find the fewest stages with so few wrong decisions.")
    ] = None,
    from_journal: Annotated[bool, Option("--from-journal", help="Take the process from the parts so far.")] = False,
    from_file: Annotated[
        Path | None, Option("--from", metavar="FILE", help="Take the process from a CSV or xlsx file of readings.")
    ] = None,
    column: Column = None,
    source: TableFlags,
    savings: SavingsFlags,
    since: Since = None,
    until: Until = None,
    lot: Lot = None,
    plot: options.Plot = None,
    simulate: Annotated[bool, Option("--simulate", help="Use the journal of simulated runs.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show a rule's limits and risks, with no instrument."""
    from gaugeline.studies.arguments import inputs_from
    from gaugeline.studies.plan_sheet import plan_sheet

    process = {key: value for key, value in {"mean": mean, "sd": sd, "shape": shape}.items() if value is not None}
    flags: dict[str, Any] = {"lower": lower, "upper": upper, "process": process or None, **asdict(rule)}
    flags |= {"noise": noise, "noise_shape": noise_shape, "systematic": systematic, "resolution": resolution}
    flags |= {"seating": seating, "accuracy": accuracy, "reseat": reseat}
    if (since or until or lot) and not from_journal:
        raise UsageError("--since, --until and --lot choose parts from the journal; add --from-journal")
    if from_file and (from_journal or process):
        raise UsageError("--from gives the process; leave out --from-journal, --mean, --sd and --shape")
    if not from_file and (column or source != TableFlags()):
        raise UsageError("--column, --sheet, --decimal and --where say how to read a file; add --from FILE")
    if not station and from_journal:
        raise UsageError("--from-journal needs a station file")
    if not station and (noise is None or (lower, upper) == (None, None)):
        raise UsageError("give a station file, or --noise with --lower, --upper or both")

    readings = None
    if from_file:
        with open_table(from_file, [*(column or ())], source) as table:
            readings = readings_with_gaps(table, column)[0]
    if station:
        filters = Filters(since=since, until=until, recipe=recipe, lot=lot) if from_journal else None
        cases = list(_cases_of_station(station, recipe, characteristic, flags, filters, readings, simulate=simulate))
    else:
        cases = [_case(inputs_from, flags, readings)]
    if not cases:
        raise UsageError(f"{station}: there is no such characteristic to plan; check its [recipes] tables")

    differs_from_file = bool(from_journal or from_file) or any(value is not None for value in flags.values())
    if len(cases) > 1 and savings.output:
        raise UsageError(f"--output is for one characteristic; {_CHOOSE_ONE}")
    shown: list[PlanSheet] = []
    status = 0
    for case in cases:
        if shown and not as_json:
            say()
        sheet = plan_sheet(
            case.inputs,
            recipe=case.recipe,
            advice=case.advice,
            residual_risk=residual_risk,
            measured_on=case.measured_on,
        )
        show_case(case, sheet, savings, as_json=as_json, with_keys=differs_from_file)
        shown.append(sheet)
        status = max(status, _note_problems(sheet, residual_risk))
    if plot:
        from gaugeline.cli.study.plots import plot_plans

        plot_plans(plot, shown)
    raise Exit(status)


def _case(
    build: Callable[[dict[str, Any]], "DecisionInputs"], flags: dict[str, Any], readings: "PlantReadings | None"
) -> PlanCase:
    from gaugeline.studies.plan_readings import planned_for

    if readings is None:
        return PlanCase(build(flags))
    inputs, shown = planned_for(readings, build, flags)
    return PlanCase(inputs, readings=readings, shown=shown)


def _cases_of_station(
    path: Path,
    only_recipe: str | None,
    only_characteristic: str | None,
    flags: dict[str, Any],
    from_journal: Filters | None,
    from_file: "PlantReadings | None",
    *,
    simulate: bool,
) -> Iterator[PlanCase]:
    """The standards are taken as the file states them, and the stability as the journal shows it."""
    from gaugeline.calibration.stability import Stabilities
    from gaugeline.decision.shown_process import CannotTell
    from gaugeline.judging.budget import measured_on
    from gaugeline.judging.judge import JUDGES
    from gaugeline.judging.preflight import planned_inputs
    from gaugeline.lots.process import recorded_values
    from gaugeline.records.reader import Reader
    from gaugeline.stationfile.loader import load
    from gaugeline.studies.arguments import overridden
    from gaugeline.studies.plan_readings import PlantReadings

    file = load(path)
    recipes = [file.require("recipe", only_recipe)] if only_recipe else list(file.recipes)
    chosen = [
        (recipe, name, keys)
        for recipe in recipes
        for name, keys in file.recipes[recipe].characteristics.items()
        if only_characteristic in (None, name)
    ]
    if from_file and len(chosen) > 1:
        raise UsageError(f"--from holds the readings of one characteristic; {_CHOOSE_ONE}")
    journal_path = file.journal_path(simulated=simulate)
    with Reader(journal_path) if from_journal or journal_path.exists() else nullcontext() as journal:
        stabilities = Stabilities(journal, file)
        recorded, void = recorded_values(journal, from_journal.selection()) if journal and from_journal else ({}, 0)
        if void:
            print_note(f"Void, and left out: {void:,} of the journal's verdicts.")
        for recipe, name, keys in chosen:
            declared = planned_inputs(file, recipe, name, stabilities)
            build = partial(overridden, declared, keys)
            readings = from_file
            if not JUDGES[declared.kind].has_risks:
                readings = None
            elif (recipe, name) in recorded:
                values, noise = recorded[recipe, name]
                readings = PlantReadings(values, name, noise=noise)
            elif from_journal:
                print_note(f"{recipe}, {name}: The journal has no such parts.")
            try:
                case = _case(build, flags, readings)
            except CannotTell as error:
                if from_file:
                    raise
                print_note(f"{recipe}, {name}: {error}. The plan is for the process of the station file.")
                case = _case(build, flags, None)
            inputs = case.inputs
            advice = stabilities.advice(inputs) if inputs.channel and not inputs.record_only else None
            dates = {term: day for term, day in measured_on(file, journal, inputs).items() if flags.get(term) is None}
            yield replace(case, recipe=recipe, advice=advice, measured_on=dates)


def _note_problems(sheet: "PlanSheet", residual_risk: float | None) -> int:
    """Returns the exit status."""
    name = sheet.inputs.name
    if sheet.error:
        print_note(f"error: {name}: {sheet.error}")
        return 2
    if residual_risk and sheet.plan and not sheet.inputs.process:
        print_note(f"{name}: --residual-risk needs the process; give --mean and --sd")
    if sheet.variants and sheet.variants.residual_risk and not sheet.variants.fewest_stages:
        print_note(f"{name}: --residual-risk is out of reach; lower the uncertainty")
        return 1
    return 0
