"""The `study` commands: gauge studies on a CSV or xlsx file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

import typer
from typer import Argument, Exit, Option

from gaugeline.cli.options import (
    Json,
    Lower,
    Plot,
    Simulate,
    StepsOf,
    StepsRecipe,
    Upper,
    finite,
    positive,
    with_groups,
)
from gaugeline.cli.output import ask_operator, emit, print_note, progress
from gaugeline.cli.table_file import Column, TableFlags, open_table, readings_with_gaps
from gaugeline.cli.terminal import attach_operator
from gaugeline.common.errors import UsageError

if TYPE_CHECKING:
    from gaugeline.bench.channel import Channel
    from gaugeline.bench.steps import Conditions
    from gaugeline.inspection.station import Station
    from gaugeline.studies.result import StudyResult
    from gaugeline.tables.sheet import Sheet

Study = TypeVar("Study", bound="StudyResult")

app = typer.Typer(
    name="study", help="Gauge studies on a CSV or xlsx file.", no_args_is_help=True, rich_markup_mode=None
)

File = Annotated[Path, Argument(metavar="FILE", help="A CSV or xlsx file.")]
FileOrStation = Annotated[Path, Argument(metavar="FILE", help="A CSV or xlsx file; or a station file, to read live.")]
LiveChannel = Annotated[str | None, Argument(help="Live: the channel to read.")]


def _readings(table: "Sheet", columns: list[str] | None) -> tuple[Sequence[float], str]:
    """One column, and its heading."""
    if columns and len(columns) > 1:
        raise UsageError("--column: this study reads one column; give it once")
    column = columns[0] if columns else table.only_numeric_column("--column")
    return table.readings(column), table.heading(column)


def _report(study: Study, show: Callable[[Study], None], *, as_json: bool) -> None:
    if as_json:
        emit(study)
    else:
        show(study)
    for warning in study.warnings:
        print_note(f"Warning: {warning}.")


def _is_live(file: Path, channel: str | None, characteristic: str | None) -> bool:
    return bool(channel or characteristic) or file.suffix == ".toml"


@contextmanager
def _live(
    path: Path, channel: str | None, characteristic: str | None, recipe: str | None, *, simulate: bool
) -> Iterator[tuple["Station", "Channel", "Conditions"]]:
    from gaugeline.cli.channel_choice import choose_channel
    from gaugeline.opening import open_station
    from gaugeline.stationfile.loader import load

    file = load(path)
    name, conditions = choose_channel(file, channel, characteristic, recipe)
    with open_station(file, simulate=simulate) as station:
        attach_operator(station.pool, simulated=simulate)
        yield station, station.channel(name), conditions


@app.command()
@with_groups
def fit(
    *,
    file: File,
    x: Annotated[str | None, Option(help="The standards' values. [default: x, or the first of two columns]")] = None,
    y: Annotated[str | None, Option(help="The readings. [default: y, or the second of two columns]")] = None,
    method: Annotated[Literal["line", "quadratic", "corridor"], Option(help="What to fit.")] = "line",
    at: Annotated[list[float] | None, Option(metavar="X", help="Give the fitted y here.")] = None,
    reading: Annotated[list[float] | None, Option(metavar="Y", help="Give the x behind this reading.")] = None,
    piecewise: Annotated[bool, Option("--piecewise", help="corridor: between neighbouring standards.")] = False,
    source: TableFlags,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit a line, a quadratic or a corridor."""
    from gaugeline.cli.study import plots, text
    from gaugeline.studies import fit as studies

    for number in [*(at or ()), *(reading or ())]:
        finite(number)
    with open_table(file, [x, y], source) as table:
        has_only_two = len(table.names) == 2 and not (x or y or table.has("x") or table.has("y"))
        columns: tuple[str | int, ...] = (0, 1) if has_only_two else (x or "x", y or "y")
        xs, ys = map(table.numbers, columns)
        x_name, y_name = map(table.heading, columns)
        if method == "corridor":
            corridor = studies.corridor(xs, ys, at or [], reading or [], piecewise=piecewise)
        else:
            curve = studies.fit(xs, ys, method, at or [], reading or [])
    if method == "corridor":
        _report(corridor, text.show_corridor, as_json=as_json)
        if plot:
            plots.plot_corridor(plot, corridor, xs, ys, x_name, y_name)
    else:
        _report(curve, text.show_fit, as_json=as_json)
        if plot:
            plots.plot_fit(plot, curve, xs, ys, x_name, y_name)


@app.command()
@with_groups
def noise(
    *,
    file: FileOrStation,
    channel: LiveChannel = None,
    characteristic: StepsOf = None,
    recipe: StepsRecipe = None,
    count: Annotated[int, Option(min=3, max=1_000_000, help="Live: how many readings.")] = 100,
    column: Column = None,
    period: Annotated[float | None, Option(callback=positive, help="Seconds between the file's readings.")] = None,
    every: Annotated[
        str | None,
        Option(help='Advise the stability for calibrations so far apart: "2h", "100 parts", "400 readings".'),
    ] = None,
    source: TableFlags,
    simulate: Simulate = False,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Study repeated readings of one part, and give the lines for the station file."""
    from gaugeline.cli.study import plots, text
    from gaugeline.studies import noise as studies

    values: Sequence[float]
    keys = None
    if _is_live(file, channel, characteristic):
        from gaugeline.studies import live

        with _live(file, channel, characteristic, recipe, simulate=simulate) as (station, gauge, conditions):
            with progress("Reading", count) as advance:
                values, period = live.read_in_place(station, gauge, count, advance, conditions)
            name = gauge.name
            keys = gauge.keys
        found = studies.noise(values, period, every)
    else:
        with open_table(file, [*(column or ())], source) as table:
            values, name = _readings(table, column)
            found = studies.noise(values, period, every)
    _report(found, partial(text.show_noise, channel=keys), as_json=as_json)
    if plot:
        plots.plot_noise(plot, found, values, name)


@app.command()
@with_groups
def type1(
    *,
    file: FileOrStation,
    channel: LiveChannel = None,
    characteristic: StepsOf = None,
    recipe: StepsRecipe = None,
    reference: Annotated[float, Option(callback=finite, help="The master's value.")],
    tolerance: Annotated[float, Option(callback=positive, help="The tolerance's width.")],
    count: Annotated[int, Option(min=3, max=1000, help="Live: how many loadings.")] = 25,
    column: Column = None,
    second: Annotated[str | None, Option(help="The column of a second reading at each loading.")] = None,
    source: TableFlags,
    simulate: Simulate = False,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Cg and Cgk from one master that is loaded again and again, and its seating apart from the noise."""
    from gaugeline.cli.study import plots, text
    from gaugeline.studies import bias

    keys = None
    if _is_live(file, channel, characteristic):
        from gaugeline.studies import live

        ask = partial(ask_operator, simulated=simulate)
        with _live(file, channel, characteristic, recipe, simulate=simulate) as (station, gauge, conditions):
            found, first = live.type1(station, gauge, reference, tolerance, count, ask, conditions)
        name = gauge.name
        keys = gauge.keys
    else:
        with open_table(file, [*(column or ()), second], source) as table:
            loaded, name = _readings(table, column)
            first = list(loaded)
            found = bias.type1(first, table.numbers(second) if second else None, reference, tolerance)
    _report(found, partial(text.show_type1, channel=keys), as_json=as_json)
    if plot:
        plots.plot_type1(plot, found, first, name)


@app.command()
@with_groups
def linearity(
    *,
    file: File,
    reference: Annotated[str, Option(help="The column of the masters' values.")] = "reference",
    value: Annotated[str, Option(help="The column of readings.")] = "value",
    source: TableFlags,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """The bias over the range, from several masters."""
    from gaugeline.cli.study import plots, text
    from gaugeline.studies import bias

    with open_table(file, [reference, value], source) as table:
        data = table.numbers(reference), table.numbers(value)
        found = bias.linearity(*data)
    _report(found, text.show_linearity, as_json=as_json)
    if plot:
        plots.plot_linearity(plot, found, *data, table.heading(reference), table.heading(value))


@app.command()
@with_groups
def rr(
    *,
    file: File,
    part: Annotated[str | None, Option(help="The column of parts. [default: part]")] = None,
    operator: Annotated[str | None, Option(help="The column of operators. [default: operator]")] = None,
    value: Annotated[str | None, Option(help="The column of readings. [default: value, or several across]")] = None,
    lower: Lower = None,
    upper: Upper = None,
    noise: Annotated[
        float, Option(min=0, callback=finite, help="The gauge's noise, to take out of the seating.")
    ] = 0.0,
    source: TableFlags,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Gauge repeatability and reproducibility, by crossed ANOVA."""
    from gaugeline.cli.study import plots, text
    from gaugeline.studies import variation as studies
    from gaugeline.tables.crossed import crossed

    with open_table(file, [part, operator, value], source) as table:
        data = crossed(table, part, operator, value)
        found = studies.rr(*data, lower, upper, noise)
    _report(found, text.show_rr, as_json=as_json)
    if plot:
        plots.plot_rr(plot, found, *data, table.heading(value) if value else "value")


@app.command()
@with_groups
def capability(
    *,
    file: File,
    column: Column = None,
    lower: Lower = None,
    upper: Upper = None,
    subgroup: Annotated[str | None, Option(help="The column of subgroups. [default: moving ranges]")] = None,
    noise: Annotated[
        float, Option(min=0, callback=finite, help="The gauge's noise, to take out of the process.")
    ] = 0.0,
    source: TableFlags,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Cp, Cpk, Pp, Ppk, and the shape of the process. Repeat --column for one subgroup a row."""
    from gaugeline.cli.study import plots, text
    from gaugeline.studies import variation as studies

    with open_table(file, [*(column or ()), subgroup], source) as table:
        readings, groups = readings_with_gaps(table, column, subgroup)
        found = studies.capability(readings.values, lower, upper, groups, noise, readings.left_out)
    _report(found, text.show_capability, as_json=as_json)
    if plot:
        plots.plot_capability(plot, found, readings.values, readings.name)


@app.command()
@with_groups
def group(
    *,
    file: File,
    member: Annotated[str, Option(help="The column of members.")] = "member",
    value: Annotated[str, Option(help="The column of readings, or of differences.")] = "value",
    item: Annotated[str | None, Option(help="The column of items, if several were read.")] = None,
    minus: Annotated[str | None, Option(help="For differences: the column of the member that is subtracted.")] = None,
    permissible_error: Annotated[
        list[str] | None, Option(metavar="[MEMBER=]D", help="For all members, or for one. Sets weights and failure.")
    ] = None,
    interval: Annotated[
        list[str] | None, Option(metavar="[MEMBER=]T", help="A member's own interval, such as 1y.")
    ] = None,
    shared_drift: Annotated[float, Option(min=0, max=1, callback=finite, help="The fraction all members share.")] = 0.0,
    source: TableFlags,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Compare like instruments, from their readings or their pairwise differences."""
    from gaugeline.cli.study import plots, text
    from gaugeline.studies.group import Group

    with open_table(file, [member, value, item, minus], source) as table:
        members = table.labels(member)
        values = table.numbers(value)
        others = table.labels(minus) if minus else []
        instruments = Group([*members, *others], permissible_error or [], interval or [], shared_drift)
        if minus:
            found = instruments.from_differences(list(zip(members, others, values, strict=True)))
        else:
            found = instruments.from_readings(members, values, table.labels(item) if item else None)
    _report(found, text.show_group, as_json=as_json)
    if plot:
        plots.plot_group(plot, found, table.heading(member), table.heading(value))
    raise Exit(1 if found.failed else 0)
