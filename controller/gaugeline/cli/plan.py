"""The `plan` command."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from gaugeline.cli import options
from gaugeline.cli.filters import Filters, Lot, Since, Until
from gaugeline.cli.output import emit, print_note, say
from gaugeline.cli.paste import show_lines
from gaugeline.common.errors import UsageError

if TYPE_CHECKING:
    from gaugeline.studies.plan_sheet import PlanSheet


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
    mean: Annotated[float | None, Option("--mean", "--process-mean", help="Mean of the process.")] = None,
    sd: Annotated[float | None, Option("--sd", "--process-sd", help="Standard deviation of the process.")] = None,
    shape: Annotated[str | None, Option("--shape", "--process-shape", help="normal, rectangular or gamma.")] = None,
    rule: options.RuleFlags,
    residual_risk: Annotated[
        float | None, Option(callback=options.positive, help="Find the fewest stages with so few wrong decisions.")
    ] = None,
    from_journal: Annotated[bool, Option("--from-journal", help="Take the process from the parts so far.")] = False,
    since: Since = None,
    until: Until = None,
    lot: Lot = None,
    plot: options.Plot = None,
    simulate: Annotated[bool, Option("--simulate", help="Use the journal of simulated runs.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show a rule's limits and risks, with no instrument."""
    from gaugeline.cli.plan_text import show_plan
    from gaugeline.studies.arguments import inputs_from
    from gaugeline.studies.plan_sheet import plan_sheet, recipe_lines

    process = {key: value for key, value in {"mean": mean, "sd": sd, "shape": shape}.items() if value is not None}
    flags: dict[str, Any] = {"lower": lower, "upper": upper, "process": process or None, **asdict(rule)}
    flags |= {"noise": noise, "noise_shape": noise_shape, "systematic": systematic, "resolution": resolution}
    if (since or until or lot) and not from_journal:
        raise UsageError("--since, --until and --lot choose parts from the journal; add --from-journal")
    if station:
        filters = Filters(since=since, until=until, recipe=recipe, lot=lot) if from_journal else None
        sheets = _sheets_of_station(station, recipe, characteristic, flags, filters, residual_risk, simulate=simulate)
    elif from_journal:
        raise UsageError("--from-journal needs a station file")
    elif noise is None or (lower, upper) == (None, None):
        raise UsageError("give a station file, or --noise with --lower, --upper or both")
    else:
        sheets = iter([plan_sheet(inputs_from(flags), residual_risk=residual_risk)])

    differs_from_file = from_journal or any(value is not None for value in flags.values())
    shown: list[PlanSheet] = []
    status = 0
    for sheet in sheets:
        if as_json:
            emit(sheet.as_json())
        else:
            if shown:
                say()
            show_plan(sheet)
            if sheet.plan and not sheet.error and differs_from_file:
                instruction = "# Delete the characteristic's old limits, tolerance, rule and process."
                show_lines("For the recipe:", [instruction, *recipe_lines(sheet.inputs)])
        shown.append(sheet)
        status = max(status, _note_problems(sheet, residual_risk))
    if not shown:
        raise UsageError(f"{station}: there is no such characteristic to plan; check its [recipes] tables")
    if plot:
        from gaugeline.cli.study.plots import plot_plans

        plot_plans(plot, shown)
    raise Exit(status)


def _sheets_of_station(
    path: Path,
    only_recipe: str | None,
    only_characteristic: str | None,
    flags: dict[str, Any],
    from_journal: Filters | None,
    residual_risk: float | None,
    *,
    simulate: bool,
) -> Iterator["PlanSheet"]:
    """The standards are taken as the file states them, and the stability as the journal shows it."""
    from gaugeline.calibration.stability import Stabilities
    from gaugeline.judging.preflight import planned_inputs
    from gaugeline.lots.process import seen_processes
    from gaugeline.records.reader import Reader
    from gaugeline.stationfile.loader import load
    from gaugeline.studies.arguments import overridden
    from gaugeline.studies.plan_sheet import plan_sheet

    file = load(path)
    recipes = [file.require("recipe", only_recipe)] if only_recipe else list(file.recipes)
    journal_path = file.journal_path(simulated=simulate)
    with Reader(journal_path) if from_journal or journal_path.exists() else nullcontext() as journal:
        stabilities = Stabilities(journal, file)
        seen = seen_processes(journal, from_journal.selection()) if journal and from_journal else {}
        for recipe in recipes:
            for name, keys in file.recipes[recipe].characteristics.items():
                if only_characteristic not in (None, name):
                    continue
                own_flags = flags
                if from_journal and keys.limits:
                    found = seen.get((recipe, name))
                    print_note(f"{recipe}, {name}: {found.sentence if found else 'The journal has no such parts.'}")
                    if found and found.process:
                        own_flags = flags | {"process": asdict(found.process) | (flags["process"] or {})}
                inputs = overridden(planned_inputs(file, recipe, name, stabilities), keys, own_flags)
                advice = stabilities.advice(inputs) if inputs.channel and not inputs.record_only else None
                yield plan_sheet(inputs, recipe=recipe, advice=advice, residual_risk=residual_risk)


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
