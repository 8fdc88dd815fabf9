"""The report's charts, as SVG. They hold numbers and fixed words only, never a user's text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from gaugeline.common.clock import stamp
from gaugeline.decision.process import Process
from gaugeline.decision.shown_process import step_of
from gaugeline.decision.uncertainty import Array
from gaugeline.metrology.variation.control import ControlLimits, Signal, moving_range_limits
from gaugeline.metrology.variation.shapes import Fitted, Shape, shape_of

_WIDTH = 900
_MOST_STRETCHES = 300
_MOST_DOTS = 100
_PERCENTS = (0.01, 1, 10, 50, 90, 99, 99.99)


@dataclass(frozen=True)
class Layout:
    """Where the four charts of a characteristic lie. Each pair is left and right, or floor and top."""

    height: int
    individuals: tuple[int, int]
    histogram: tuple[int, int]
    first_row: tuple[int, int]
    ranges: tuple[int, int]
    normal_plot: tuple[int, int]
    second_row: tuple[int, int]


LARGE = Layout(430, (70, 610), (690, 890), (230, 16), (70, 610), (690, 890), (410, 270))
COMPACT = Layout(262, (70, 610), (690, 890), (122, 16), (70, 610), (690, 890), (244, 160))


@dataclass(frozen=True)
class _Scale:
    """Maps the values from `low` to `high` to the places from `start` to `end` in the picture."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def around(cls, values: Sequence[float], places: tuple[int, int], margin: float) -> "_Scale":
        low, high = min(values), max(values)
        pad = margin * (high - low or abs(high) or 1)
        return cls(low - pad, high + pad, *places)

    def __call__(self, value: float) -> float:
        return round(float(self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)), 1)

    def round_values(self, least_step: float = 0.0) -> list[float]:
        """Two to six of them, for the ticks."""
        rough = max((self.high - self.low) / 6, least_step)
        power = 10 ** math.floor(math.log10(rough))
        step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
        return [n * step for n in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


class _Panel:
    """One chart: its two axes, its title, and the shapes drawn on it."""

    def __init__(self, title: str, x: _Scale, y: _Scale) -> None:
        self.x, self.y = x, y
        self._title = title
        self.shapes = [f'<path class="axis" d="M{x.start} {y.end}V{y.start}H{x.end}"/>']
        self.text(x.start, y.end - 5, "start", title, "title")

    def text(self, x: float, y: float, anchor: str, text: str, kind: str = "") -> None:
        self.shapes.append(f'<text class="{kind}" x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{text}</text>')

    def x_ticks(self, ticks: Iterable[tuple[float, str]]) -> None:
        for value, label in ticks:
            self.shapes.append(f'<path class="axis" d="M{self.x(value)} {self.y.start}v4"/>')
            self.text(self.x(value), self.y.start + 15, "middle", label, "x")

    def y_ticks(self) -> None:
        for value in self.y.round_values():
            self.shapes.append(f'<path class="axis" d="M{self.x.start} {self.y(value)}h-4"/>')
            self.text(self.x.start - 6, self.y(value) + 4, "end", f"{value:.10g}", "y")

    def level(self, value: float, kind: str) -> None:
        self.shapes.append(f'<path class="{kind}" d="M{self.x.start} {self.y(value)}H{self.x.end}"/>')

    def dots(self, points: Iterable[tuple[float, float]]) -> None:
        self.shapes += [f'<circle cx="{self.x(x)}" cy="{self.y(y)}" r="1.6"/>' for x, y in points]

    def run(self, data: Array, first_place: int, marked: Iterable[int]) -> None:
        """Values in order. Of a long run, each stretch keeps only its two extremes."""
        kept = set[int]()
        for stretch in np.array_split(np.arange(len(data)), min(len(data), _MOST_STRETCHES)):
            kept |= {int(stretch[data[stretch].argmin()]), int(stretch[data[stretch].argmax()])}
        points = [(first_place + n, float(data[n])) for n in sorted(kept)]
        self.shapes.append(f'<polyline points="{" ".join(f"{self.x(x)},{self.y(y)}" for x, y in points)}"/>')
        if len(data) <= _MOST_DOTS:
            self.dots(points)
        # Marks that would hide each other are drawn once.
        marks = {(3 * round(self.x(first_place + n) / 3), 3 * round(self.y(data[n]) / 3)): n for n in marked}
        for n in marks.values():
            x, y = self.x(first_place + n), self.y(data[n])
            self.shapes.append(f'<rect class="signal" x="{x - 2.5:.1f}" y="{y - 2.5:.1f}" width="5" height="5"/>')

    def svg(self) -> str:
        return f'<g aria-label="{self._title}">{"".join(self.shapes)}</g>'


def _time_ticks(times: Sequence[float], x: _Scale) -> list[tuple[float, str]]:
    if stamp(times[0])[:10] != stamp(times[-1])[:10]:
        shown = slice(5, 16)  # The day and the minute.
    elif times[-1] - times[0] > 1800:
        shown = slice(11, 16)
    else:
        shown = slice(11, 19)
    gaps = max(int(x.end - x.start) // 100, 1)
    places = sorted({round(n / gaps * (len(times) - 1)) for n in range(gaps + 1)})
    return [(place, stamp(times[place])[shown].replace("T", " ")) for place in places]


def _individuals(
    data: Array, x: _Scale, y: _Scale, limits: list[float], control: ControlLimits | None, marked: Iterable[int]
) -> _Panel:
    panel = _Panel("Individual values", x, y)
    panel.y_ticks()
    if control:
        panel.level(control.lower, "control")
        panel.level(control.centre, "centre")
        panel.level(control.upper, "control")
    for n, limit in enumerate(limits):
        panel.level(limit, "limit")
        # The second label moves up if it would lie on the first.
        panel.text(x.end + 4, min(y(limit), y(limits[0]) - 11 * n) + 4, "start", f"{limit:.10g}", "limit")
    panel.run(data, 0, marked)
    return panel


def _histogram(data: Array, y: _Scale, limits: list[float], layout: Layout) -> _Panel:
    """Its bars lie on their side, on the scale of the individual values."""
    bars = min(30, max(10, round(2 * math.sqrt(len(data)))))
    step = (y.high - y.low) / bars
    if len(limits) == 2:  # So that no bar straddles a limit.
        step = (limits[1] - limits[0]) / max(round((limits[1] - limits[0]) / step), 1)
    origin = limits[0] if limits else y.low
    places, counts = np.unique(np.floor((data - origin) / step), return_counts=True)
    x = _Scale(0, 1.1 * counts.max(), *layout.histogram)
    panel = _Panel("Histogram, parts", x, y)
    narrowest = 30 * x.high / (x.end - x.start)  # The labels need so much room.
    panel.x_ticks((count, f"{count:.0f}") for count in x.round_values(least_step=max(1, narrowest)))
    for place, count in zip(places, counts, strict=True):
        top = max(y(origin + (place + 1) * step), y.end)
        bottom = min(y(origin + place * step), y.start)
        size = f'width="{max(x(count) - x.start, 1):.1f}" height="{max(bottom - top - 0.6, 1):.1f}"'
        panel.shapes.append(f'<rect class="bar" x="{x.start}" y="{top}" {size}/>')
    for limit in limits:
        panel.level(limit, "limit")
    return panel


def _moving_ranges(data: Array, layout: Layout, with_limits: bool) -> _Panel:
    x = _Scale.around([0, len(data) - 1], layout.ranges, 0.02)
    ranges = np.abs(np.diff(data))
    control = moving_range_limits(ranges)
    top = max(float(ranges.max()), control.upper if with_limits else 0.0)
    panel = _Panel("Moving ranges", x, _Scale(0, 1.06 * top or 1, *layout.second_row))
    panel.y_ticks()
    marked = []
    if with_limits:
        panel.level(control.centre, "centre")
        panel.level(control.upper, "control")
        marked = np.flatnonzero(ranges > control.upper).tolist()
    panel.run(ranges, 1, marked)
    return panel


def _normal_plot(data: Array, across: tuple[int, int], up: tuple[int, int], fitted: Fitted | None) -> _Panel:
    """The sorted values against where a normal distribution would put them. Normal values follow the line."""
    ordered = np.sort(data)
    scores = ndtri((np.arange(len(data)) + 0.625) / (len(data) + 0.25))  # Blom's plotting positions.
    mean, sd = float(data.mean()), float(data.std(ddof=1))
    first, last = float(scores[0]), float(scores[-1])
    line = [mean + sd * first, mean + sd * last]
    x = _Scale.around([first, last], across, 0.05)
    y = _Scale.around([ordered[0], ordered[-1], *line], up, 0.06)
    panel = _Panel("Normal plot, % below", x, y)
    ticks = [(float(ndtri(percent / 100)), f"{percent:g}") for percent in _PERCENTS]
    panel.x_ticks(tick for tick in ticks if x.low <= tick[0] <= x.high)
    panel.y_ticks()
    panel.shapes.append(f'<path class="control" d="M{x(first)} {y(line[0])}L{x(last)} {y(line[1])}"/>')
    shape = shape_of(data) if fitted and fitted.is_not_normal else None
    if isinstance(shape, Shape):
        steps = np.linspace(first, last, 60)
        curve = zip(steps, shape.quantiles(ndtr(steps)), strict=True)
        points = " ".join(f"{x(score)},{y(value)}" for score, value in curve if y.low <= value <= y.high)
        panel.shapes.append(f'<polyline class="fitted" points="{points}"/>')
    shown = np.arange(len(data))
    if len(data) > _MOST_DOTS:
        shown = np.unique(np.searchsorted(scores, np.linspace(first, last, _MOST_DOTS)))
    panel.dots(zip(scores[shown], ordered[shown], strict=True))
    return panel


def series_charts(
    values: Sequence[float],
    times: Sequence[float],
    limits: list[float],
    control: ControlLimits | None,
    signals: Mapping[int, Signal],
    layout: Layout,
    fitted: Fitted | None = None,
) -> str:
    """The four charts of two or more values: individuals, histogram, moving ranges and normal plot."""
    data = np.asarray(values)
    ends = [float(data.min()), float(data.max()), *limits]
    if control:
        ends += [control.lower, control.upper]
    x = _Scale.around([0, len(data) - 1], layout.individuals, 0.02)
    y = _Scale.around(ends, layout.first_row, 0.06)
    individuals = _individuals(data, x, y, limits, control, signals)
    ranges = _moving_ranges(data, layout, with_limits=control is not None)
    for panel in (individuals, ranges):
        panel.x_ticks(_time_ticks(times, panel.x))
    normal_plot = _normal_plot(data, layout.normal_plot, layout.second_row, fitted)
    panels = [individuals, _histogram(data, y, limits, layout), ranges, normal_plot]
    shapes = "".join(panel.svg() for panel in panels)
    return f'<svg viewBox="0 0 {_WIDTH} {layout.height}" role="img" aria-label="Control chart">{shapes}</svg>'


def probability_plot(values: Sequence[float], fitted: Fitted) -> str:
    """The normal plot alone, a third of a page wide."""
    shapes = _normal_plot(np.asarray(values), (70, 290), (156, 16), fitted).svg()
    return f'<svg viewBox="0 0 300 176" role="img" aria-label="Probability plot">{shapes}</svg>'


def process_picture(process: Process, readings: Array | None, limits: list[float], doubt: float) -> str:
    """A process and its readings against the limits. The zone of doubt reaches `doubt` to each side of a limit."""
    ends = [process.mean - 3.5 * process.sd, process.mean + 3.5 * process.sd]
    if readings is not None:
        # A long tail must not squeeze the other readings into one bar.
        low, high = np.quantile(readings, [0.05, 0.95])
        near = readings[(low - 1.5 * (high - low) <= readings) & (readings <= high + 1.5 * (high - low))]
        ends = [float(near.min()), float(near.max())]
    x = _Scale.around([*ends, limits[0] - doubt, limits[-1] + doubt], (20, _WIDTH - 20), 0.04)
    places = np.linspace(x.low, x.high, 301)
    curve = np.diff(process.below(places)) / np.diff(places)
    edges, bars = np.empty(0), np.empty(0)
    if readings is not None:
        step = step_of(readings)
        width = step * math.ceil((x.high - x.low) / min(60, 2 * math.sqrt(len(readings))) / step)
        # With whole steps in each bar, rounded readings do not look like a comb.
        edges = ends[0] - step / 2 + width * np.arange(math.ceil((ends[1] - ends[0] + step) / width) + 1)
        bars = np.histogram(readings, edges)[0] / len(readings) / width
    panel = _Panel("", x, _Scale(0, 1.05 * max(curve.max(), bars.max(initial=0)), 225, 22))
    floor, top = panel.y.start, panel.y.end
    panel.shapes = [f'<path class="axis" d="M{x.start} {floor}H{x.end}"/>']
    panel.x_ticks((value, f"{value:.10g}") for value in x.round_values())

    def box(kind: str, left: float, right: float, height: float) -> str:
        size = f'width="{max(x(right) - x(left) - 0.6, 1):.1f}" height="{height:.1f}"'
        return f'<rect class="{kind}" x="{x(left)}" y="{floor - height:.1f}" {size}/>'

    panel.shapes += [box("zone", limit - doubt, limit + doubt, floor - top) for limit in limits]
    panel.shapes += [box("bar", edges[n], edges[n + 1], floor - panel.y(bar)) for n, bar in enumerate(bars) if bar]
    for limit in limits:
        panel.shapes.append(f'<path class="limit" d="M{x(limit)} {floor}V{top}"/>')
        panel.text(x(limit), top - 6, "middle", f"{limit:.10g}", "limit")
    middles = (places[1:] + places[:-1]) / 2
    points = " ".join(f"{x(place)},{panel.y(density)}" for place, density in zip(middles, curve, strict=True))
    panel.shapes.append(f'<polyline points="{points}"/>')
    return f'<svg viewBox="0 0 {_WIDTH} 248" role="img" aria-label="The process and the limits">{panel.svg()}</svg>'


def spread_bar(values: Sequence[float], lower: float | None, upper: float | None) -> str:
    """The least, mean and greatest value against the tolerance. A missing limit mirrors the other one."""
    least, mean, greatest = min(values), float(np.mean(values)), max(values)
    low = min(least, 2 * mean - (upper or 0.0)) if lower is None else lower
    high = max(greatest, 2 * mean - low) if upper is None else upper

    def x(value: float) -> float:
        place = 22 + 56 * (value - low) / (high - low or 1)
        return round(min(max(place, 1), 99), 1)

    shapes = [f'<path class="limit" d="M{x(limit)} 0v12"/>' for limit in (lower, upper) if limit is not None]
    shapes.append(f'<path class="range" d="M{x(least)} 6H{x(greatest)}"/><circle cx="{x(mean)}" cy="6" r="2.6"/>')
    return f'<svg class="spread" viewBox="0 0 100 12" role="img" aria-label="Range and mean">{"".join(shapes)}</svg>'
