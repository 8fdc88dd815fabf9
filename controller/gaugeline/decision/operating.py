"""The operating characteristic of a table: how it treats a part of a given true value.

With normal noise, the chance of each outcome so far depends on the running mean alone, whatever the true value.
So it is carried from reading to reading on one grid of means: a cut at the stage's limits, then one convolution.
With rectangular noise, the density of the summed noise is carried in the same way, for each true value apart.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtr

from gaugeline.decision.table import Interval, Table
from gaugeline.decision.uncertainty import SQRT3, Array, Tolerance, Uncertainty

_REACH = 7.0
_HERMITE, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


def lattice(windows: list[tuple[float, float]], step: float) -> Array:
    """Evenly spaced points that cover the windows, and skip the gaps where nothing happens."""
    origin = windows[0][0]
    spans: list[list[int]] = []
    for low, high in sorted(windows):
        first = math.floor((low - origin) / step)
        last = math.ceil((high - origin) / step) + 1
        if spans and first <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], last)
        else:
            spans.append([first, last])
    return np.asarray(origin + step * np.concatenate([np.arange(first, last) for first, last in spans]))


def smoothed(rows: Array, sd: float) -> Array:
    """Each row convolved with a normal of `sd` steps. Beyond its ends it stays level."""
    half = math.ceil(_REACH * sd)
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) / sd) ** 2)
    kernel /= kernel.sum()
    padded = rows.take(np.arange(-half, rows.shape[1] + half), axis=1, mode="clip")
    return np.array([np.correlate(row, kernel) for row in padded])


@cache
def _rectangular_grid(readings: int) -> tuple[Array, Array]:
    """Summed noise in sd, and the matrix that adds a reading."""
    step = SQRT3 / 12.5
    half = math.ceil(min(_REACH * math.sqrt(readings), SQRT3 * readings + 1) / step)
    nodes = np.arange(-half, half + 1, dtype=np.float64) * step
    return nodes, (np.abs(nodes[None, :] - nodes[:, None]) < SQRT3) / 25


def _weights_below(position: float, count: int) -> Array:
    """Weights that integrate a grid up to a position in it, by the cubic through the four nearest nodes."""
    index = int(position)
    t = position % 1
    weights = np.zeros(count + 3)
    weights[:index] = 1
    weights[index : index + 4] = (
        25 / 24 - t**2 / 6 + t**3 / 6 - t**4 / 24,
        1 / 2 + t - t**2 / 4 - t**3 / 3 + t**4 / 8,
        -1 / 24 + t**2 / 2 + t**3 / 6 - t**4 / 8,
        -(t**2) / 12 + t**4 / 24,
    )
    return weights[1:-2]


def _within(interval: Interval | None, below: Callable[[float], Array]) -> Array | float:
    """The weight of each node inside an interval, given the weights below any finite end."""
    if interval is None:
        return 0.0
    low, high = (below(end) if math.isfinite(end) else float(end > 0) for end in interval)
    return high - low


class Operating:
    """The operating characteristic of a table, worked out once and then asked at any true values."""

    def __init__(self, table: Table, uncertainty: Uncertainty, tolerance: Tolerance) -> None:
        self._table = table
        self._noise = uncertainty.noise
        self._rectangular = uncertainty.rectangular and uncertainty.noise > 0
        self._middle = tolerance.middle
        self._shared = [uncertainty.shared(limit) for limit in tolerance.limit_on_each_side]
        self._readings = len(table.stages)
        self._edges = [
            (end, self._noise / math.sqrt(n))
            for n, stage in enumerate(table.stages, 1)
            for end in {*(stage.accept or ()), *(stage.keep or ())}
            if math.isfinite(end)
        ]
        self._closed_form = not self._edges or (table.is_fixed and not self._rectangular)
        if not self._closed_form:
            # A grid of means must be finer, since a late reading moves the mean so little.
            finer = 1 if self._rectangular else math.ceil(math.sqrt(self._readings + 1))
            self._step = self._noise / math.sqrt(self._readings) / (8 if self._rectangular else 3)
            grid = lattice([(edge - _REACH * sd, edge + _REACH * sd) for edge, sd in self._edges], self._step / finer)
            curves = self._for_each_level(grid) if self._rectangular else self._by_means(grid, self._step / finer)
            self._levels = grid[::finer]
            self._curves = curves[:, ::finer]

    def breaks(self) -> Array:
        """Points between which the curves are smooth."""
        scale = math.hypot(self._noise / math.sqrt(self._readings), min(self._shared))
        reach = [(edge, (_REACH + 1) * math.hypot(sd, max(self._shared))) for edge, sd in self._edges]
        if not reach or scale == 0:
            return np.array([edge for edge, _ in reach])
        step = max(scale / (3 if self._rectangular else 1), reach[0][1] / 200)
        return lattice([(edge - far, edge + far) for edge, far in reach], step)

    def at(self, values: Array) -> tuple[Array, Array]:
        """The probability of acceptance and the mean number of readings, at each true value."""
        result = np.empty((2, len(values)))
        # The shared error is taken at the nearer limit.
        shared_errors = np.where(values < self._middle, *self._shared)
        curves = self._fixed if self._closed_form else self._with_shared_error
        for shared in set(self._shared):
            side = shared_errors == shared
            result[:, side] = curves(values[side], shared)
        return np.clip(result[0], 0, 1), result[1]

    def _fixed(self, values: Array, shared: float) -> Array:
        stages = self._table.stages
        count = next(n for n, stage in enumerate(stages, 1) if stage.keep == stage.accept)
        u = math.hypot(self._noise / math.sqrt(count), shared)
        low, high = stages[count - 1].accept or (math.inf, math.inf)
        if u == 0:
            accepted = ((low <= values) & (values <= high)).astype(float)
        else:
            accepted = ndtr((high - values) / u) - ndtr((low - values) / u)
        return np.array([accepted, np.full(len(values), count)])

    def _by_means(self, means: Array, step: float) -> Array:
        """The two curves for normal noise."""

        def below(end: float) -> Array:
            index = max(int(means.searchsorted(end)) - 1, 0)
            return _weights_below(index + min(max(end - means[index], 0) / step, 1), len(means))

        state = np.zeros((3, len(means)))
        state[2] = 1
        for n, stage in enumerate(self._table.stages, 1):
            accepted, readings, undecided = state
            accept = _within(stage.accept, below)
            accepted += undecided * accept
            readings += undecided
            undecided *= _within(stage.keep, below) - accept
            if n < self._readings:  # This mean scatters about the next one.
                state = smoothed(state, self._noise / math.sqrt(n * (n + 1)) / step)
            else:  # The last mean scatters about the true value.
                state = smoothed(state[:2], self._noise / math.sqrt(n) / step)
        return state

    def _for_each_level(self, levels: Array) -> Array:
        """The two curves for rectangular noise."""
        nodes, kernel = _rectangular_grid(self._readings)
        masses = np.tile(kernel[len(nodes) // 2], (len(levels), 1))
        accepted = np.zeros(len(levels))
        readings = np.ones(len(levels))

        def below(n: int, end: float) -> Array:
            cuts = n * (end - levels[:, None]) / self._noise
            return np.asarray(np.clip((cuts - nodes) / (nodes[1] - nodes[0]) + 0.5, 0, 1))

        for n, stage in enumerate(self._table.stages, 1):
            accept = _within(stage.accept, partial(below, n))
            accepted += (masses * accept).sum(axis=1)
            if n < self._readings:
                masses *= _within(stage.keep, partial(below, n)) - accept
                readings += masses.sum(axis=1)
                masses = masses @ kernel
        return np.array([accepted, readings])

    def _with_shared_error(self, values: Array, shared: float) -> Array:
        """The curves averaged over the shared error."""
        levels = self._levels
        if shared > self._step:
            # Each rise of a curve is a step at its cell's middle; Sheppard's correction undoes the lumping.
            sd = math.sqrt(shared**2 - self._step**2 / 12)
            passed = ndtr((values - (levels[1:] + levels[:-1])[:, None] / 2) / sd)
            return np.asarray(self._curves[:, :1] + np.diff(self._curves) @ passed)
        offsets, weights = (shared * _HERMITE, _HERMITE_WEIGHTS) if shared else (np.zeros(1), np.ones(1))
        index = np.interp(values[:, None] + offsets, levels, np.arange(len(levels)))
        curves = [map_coordinates(curve, [index], order=3, mode="nearest") for curve in self._curves]
        return np.asarray(np.array(curves) @ (weights / weights.sum()))
