"""Plots for `plan` and the studies."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from gaugeline.common.errors import UsageError
from gaugeline.common.files import drafting
from gaugeline.decision.uncertainty import Array
from gaugeline.metrology.variation.control import ControlLimits, range_and_mean_limits, signals
from gaugeline.metrology.variation.shapes import normal_shape, shape_of
from gaugeline.studies.bias import LinearityStudy, Type1Study
from gaugeline.studies.fit import CorridorStudy, FitStudy
from gaugeline.studies.group import GroupStudy
from gaugeline.studies.noise import NoiseStudy
from gaugeline.studies.plan_sheet import PlanSheet
from gaugeline.studies.variation import CapabilityStudy, RrStudy

_GREEN, _RED, _BLUE = "#0b7a3b", "#c0182b", "#1556b0"


@contextmanager
def _figure(path: Path, columns: int, rows: int = 1) -> Iterator[Any]:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"--plot: {path} names no known format; end it in .png, .svg or .pdf")
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure
    except ImportError:
        raise UsageError('--plot needs the plot extra; in the Gaugeline folder run: pip install ".[plot]"') from None
    # A dollar sign in a name is text, not mathematics.
    with rc_context(
        {"text.parse_math": False, "axes.formatter.useoffset": False, "axes.grid": True, "grid.alpha": 0.3}
    ):
        figure = Figure(figsize=(5.5 * max(columns, 1.3), 4 * rows), layout="constrained")
        yield figure.subplots(rows, columns, squeeze=False).ravel()
        with drafting(path) as draft:
            figure.savefig(draft, dpi=110)


def plot_plans(path: Path, sheets: list[PlanSheet]) -> None:
    drawn = [sheet for sheet in sheets if sheet.plan]
    if not 0 < len(drawn) <= 12:
        raise UsageError("--plot draws 1 to 12 statistical rules; choose with --recipe or --characteristic")
    with _figure(path, 2, len(drawn)) as axes:
        for sheet, stages, curve in zip(drawn, axes[::2], axes[1::2], strict=True):
            _draw_plan(sheet, stages, curve)


def _draw_plan(sheet: PlanSheet, stages: Any, curve: Any) -> None:
    assert sheet.plan and sheet.budget
    limits = sheet.inputs.tolerance.limits
    unit = f", {sheet.inputs.gauge.unit}" if sheet.inputs.gauge.unit else ""
    margin = 4.5 * sheet.budget.uncertainty[0]
    if not margin:
        margin = 0.1 * (limits[-1] - limits[0] or abs(limits[0]) or 1)
    bottom, top = limits[0] - margin, limits[-1] + margin
    everything: list[float | None] = [None, None]
    for stage in sheet.stages:
        for ends, colour in ((everything, "#f8d3d7"), (stage.keep, "#e4e8ec"), (stage.accept, "#a9dcbc")):
            if ends:
                low = bottom if ends[0] is None else ends[0]
                high = top if ends[1] is None else ends[1]
                stages.bar(stage.reading, high - low, 0.94, low, color=colour)
    stages.set(ylim=(bottom, top), xlabel="reading", ylabel=f"running mean{unit}")
    stages.set_title("Green accepts, grey measures again, red rejects", fontsize=10)
    stages.locator_params(axis="x", integer=True, min_n_ticks=1)
    stages.grid(False)
    values = np.linspace(bottom, top, 600)
    curve.plot(values, sheet.plan.acceptance(list(values)), color=_BLUE)
    title = f"{sheet.recipe or ''} {sheet.inputs.name}: {sheet.inputs.rule.name}".strip()
    curve.set(xlabel=f"true value{unit}", ylabel="probability of acceptance", title=title)
    curve.locator_params(axis="x", nbins=5)
    for limit in limits:
        stages.axhline(limit, color=_RED, linestyle="--")
        curve.axvline(limit, color=_RED, linestyle="--")


def plot_fit(path: Path, found: FitStudy, x: list[float], y: list[float], x_name: str, y_name: str) -> None:
    with _figure(path, 2) as (data, residuals):
        fitted = np.polynomial.Polynomial(found.coefficients)
        grid = np.linspace(min(x), max(x), 200)
        data.plot(x, y, "o", grid, fitted(grid), "-", color=_BLUE, markersize=4)
        data.set(xlabel=x_name, ylabel=y_name, title=f"Least-squares {found.method}")
        residuals.plot(x, np.array(y) - fitted(np.array(x)), "o", color=_BLUE, markersize=4)
        residuals.axhline(0, color="grey")
        residuals.set(xlabel=x_name, ylabel=f"{y_name} less the fit", title="Residuals")


def plot_corridor(path: Path, found: CorridorStudy, x: list[float], y: list[float], x_name: str, y_name: str) -> None:
    with _figure(path, 2) as (whole, close):
        grid = np.unique(x)
        sides = [
            np.polynomial.Polynomial(line)(grid) if line else np.interp(grid, *np.transpose(knots))
            for line, knots in ((found.lower, found.lower_knots), (found.upper, found.upper_knots))
        ]
        # A corridor is far narrower than it is long, so it shows only with its rise taken out.
        for axes, middle in ((whole, 0 * grid), (close, (sides[0] + sides[1]) / 2)):
            axes.fill_between(grid, *(side - middle for side in sides), facecolor="#cfe9d8", edgecolor=_GREEN)
            axes.plot(x, y - np.interp(x, grid, middle), "o", color=_BLUE, markersize=4)
        whole.set(xlabel=x_name, ylabel=y_name, title="Corridor")
        close.set(xlabel=x_name, ylabel=f"{y_name} less the corridor's middle", title="Its width")


def plot_noise(path: Path, found: NoiseStudy, values: Sequence[float], name: str) -> None:
    with _figure(path, 2, 2) as (run, spread, lag, means):
        deviations = [(point.readings, point.deviation) for point in found.allan if point.deviation]
        if deviations:
            counts, sizes = np.array(deviations).T
            means.loglog(counts, sizes, "o-", color=_BLUE, label="measured")
            means.loglog(counts, sizes[0] / np.sqrt(counts), "--", color="grey", label="if it did not wander")
            means.legend()
            for axis in (means.xaxis, means.yaxis):  # The default labels need parse_math, which is off.
                axis.set_major_formatter("{x:g}")
                low, high = axis.get_view_interval()
                axis.set_minor_formatter("{x:g}" if high < 10 * low else "")
        means.set(xlabel="readings in a mean", title="Allan deviation")
        run.plot(values, ".-", color=_BLUE, linewidth=0.5)
        run.set(xlabel="reading", ylabel=name, title="In order")
        spread.hist(values, bins=25, color=_BLUE)
        spread.set(xlabel=name, ylabel="readings", title=f"sd {found.sd:.3g}")
        lag.plot(values[:-1], values[1:], "o", color=_BLUE, alpha=0.4)
        lag.set(xlabel=name, ylabel=f"the next {name}", title=f"lag-1 autocorrelation {found.lag1:.2f}")
        for axes in (spread, lag):
            axes.locator_params(axis="x", nbins=4)


def plot_type1(path: Path, found: Type1Study, values: list[float], name: str) -> None:
    with _figure(path, 1) as (axes,):
        axes.plot(range(1, len(values) + 1), values, "o-", color=_BLUE, linewidth=0.5, markersize=4)
        for share in (-0.1, 0, 0.1):
            axes.axhline(found.reference + share * found.tolerance, color=_RED if share else "grey", linestyle="--")
        title = f"Cg {found.cg:.2f}, Cgk {found.cgk:.2f}; red is the reference ± 10% of the tolerance"
        axes.set(xlabel="loading", ylabel=name, title=title)


def plot_linearity(
    path: Path, found: LinearityStudy, references: list[float], values: list[float], x_name: str, y_name: str
) -> None:
    with _figure(path, 1) as (axes,):
        ends = np.array([min(references), max(references)])
        axes.plot(references, np.subtract(values, references), "o", color=_BLUE, alpha=0.4)
        axes.plot(ends, found.intercept + found.slope * ends, color=_BLUE)
        axes.axhline(0, color="grey")
        axes.set(xlabel=x_name, ylabel=f"bias of {y_name}", title="Bias over the range")


def plot_rr(path: Path, found: RrStudy, parts: list[str], operators: list[str], values: list[float], name: str) -> None:
    with _figure(path, 2, 2) as (sources, readings, ranges, means):
        sds = [found.repeatability, found.reproducibility, found.grr, found.part]
        sources.bar(["repeatability", "reproducibility", "GRR", "part"], sds, color=_BLUE)
        sources.set(ylabel=f"sd of {name}", title=f"GRR {found.share:.1%}: {found.verdict}")
        order = list(dict.fromkeys(parts))
        people = list(dict.fromkeys(operators))
        for n, person in enumerate(people):
            own = [(order.index(p), v) for p, o, v in zip(parts, operators, values, strict=True) if o == person]
            places = [place + 0.6 * ((n + 0.5) / len(people) - 0.5) for place, _ in own]
            readings.plot(places, [value for _, value in own], "o", markersize=4, label=person)
        readings.set_xticks(range(len(order)), order)
        readings.set(xlabel="part", ylabel=name, title="Readings by operator")
        readings.legend()
        cell = [(people.index(o), order.index(p)) for p, o in zip(parts, operators, strict=True)]
        by_place = sorted(range(len(values)), key=cell.__getitem__)
        cells = np.reshape(np.take(values, by_place), (len(people), len(order), -1))
        for axes, points, limits, title in zip(
            (ranges, means),
            (np.ptp(cells, axis=2), cells.mean(axis=2)),
            range_and_mean_limits(cells),
            ("Ranges: all should lie inside", "Means: most should lie outside"),
            strict=True,
        ):
            for n, own_points in enumerate(points):
                axes.plot(n * (len(order) + 1) + np.arange(len(order)), own_points, "o-", markersize=4)
            _draw_control_limits(axes, limits)
            axes.set_xticks([n * (len(order) + 1) + (len(order) - 1) / 2 for n in range(len(people))], people)
            axes.set(xlabel="each operator's parts", ylabel=name, title=title)


def _draw_control_limits(axes: Any, limits: ControlLimits) -> None:
    for level, style in ((limits.lower, "--"), (limits.centre, "-"), (limits.upper, "--")):
        axes.axhline(level, color="grey", linestyle=style)


def _draw_probability_plot(axes: Any, found: CapabilityStudy, values: Array, name: str) -> None:
    """On this scale a normal process is a straight line. The points follow the line of a shape that fits."""
    scores = ndtri((np.arange(len(values)) + 0.625) / (len(values) + 0.25))  # Blom's plotting positions.
    shown = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], 1000)))
    axes.plot(np.sort(values)[shown], scores[shown], "o", color=_BLUE, markersize=3)
    line = np.linspace(min(scores[0], -3), max(scores[-1], 3), 200)
    axes.plot(normal_shape(values).quantiles(ndtr(line)), line, "--", color="grey", label="normal")
    shape = shape_of(values)
    if not isinstance(shape, str) and shape.name != "normal":
        axes.plot(shape.quantiles(ndtr(line)), line, color=_GREEN, label=shape.name)
    for limit in (found.lower, found.upper):
        if limit is not None:
            axes.axvline(limit, color=_RED, linestyle="--")
    percents = (0.135, 1, 10, 50, 90, 99, 99.865)
    axes.set_yticks(ndtri(np.array(percents) / 100), [f"{percent:g}" for percent in percents])
    index = "" if found.fitted.ppk is None else f", Ppk {found.fitted.ppk:.2f}"
    axes.set(xlabel=name, ylabel="% of the parts below", title=f"Shape: {found.fitted.shape or 'none'}{index}")
    axes.locator_params(axis="x", nbins=6)
    axes.legend(loc="lower right")


def plot_capability(path: Path, found: CapabilityStudy, values: Array, name: str) -> None:
    with _figure(path, 3) as (spread, run, probability):
        _draw_probability_plot(probability, found, values, name)
        spread.hist(values, bins=20, color=_BLUE)
        index = f"Cpk {found.cpk:.2f}" if found.cpk is not None else "Values"
        spread.set(xlabel=name, ylabel="parts", title=", ".join([index, *found.doubts]))
        spread.locator_params(axis="x", nbins=6)
        for limit in (found.lower, found.upper):
            if limit is not None:
                spread.axvline(limit, color=_RED, linestyle="--")
        run.plot(values, ".-", color=_BLUE, linewidth=0.5)
        limits = ControlLimits(*(found.mean + sds * found.sd_within for sds in (-3, 0, 3)))
        _draw_control_limits(run, limits)
        marked = list(signals(values.tolist(), limits))
        run.plot(marked, np.take(values, marked) if marked else [], "s", color=_RED, markersize=5)
        run.set(xlabel="part", ylabel=name, title="Mean ± 3 sd; squares are signals")


def plot_group(path: Path, found: GroupStudy, member: str, value: str) -> None:
    with _figure(path, 1) as (axes,):
        for name, own in found.members.items():
            colour = _RED if own.differs or name in found.failed else _BLUE
            axes.errorbar(name, own.error, 2 * (own.uncertainty or 0), fmt="o", color=colour, capsize=4)
        axes.axhline(0, color="grey")
        axes.set(xlabel=member, ylabel=f"error of {value}, ± 2u", title="Members against the group; red differs")
