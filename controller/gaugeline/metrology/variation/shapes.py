"""The shape of a process, and its Ppk by quantiles (ISO 22514-2).

The values are counted in cells, and each shape is fitted to the counts. So rounded values need no special care,
and the cost of a fit does not grow with their number.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import bdtr, expit, logit, ndtr, ndtri, xlogy

Array = NDArray[np.float64]

FEWEST_VALUES = 30
FEWEST_LEVELS = 5
_CELLS = 60
_COST_OF_A_PARAMETER = 4.0
_CLEAR_GAIN = 5.0
"""Another shape replaces the normal only if its deviance is lower by this, after the cost of its parameters."""
_GAIN_THAT_MATTERS = 0.001
"""For each value. It moves the outer quantiles by about 3%, and less is not worth another shape."""
_CHANCE = 5e-4
_MISFIT_THAT_MATTERS = 0.1
"""In normal scores, and further out as a share of the score."""
_NOTHING_FITS = "none of the usual shapes fits the values"
_ONE_SD = ndtr(np.array([-1.0, 0.0, 1.0]))


@dataclass(frozen=True)
class Shape:
    """A fitted distribution."""

    name: str
    parameters: int
    below: Callable[[Array], Array]
    """The share of the parts below each value."""
    quantiles: Callable[[Array], Array]


@dataclass(frozen=True)
class Fitted:
    """What the shape that fits says about the tolerance. Without a shape, `why_not` gives the reason."""

    shape: str | None
    ppk: float | None = None
    quantiles: list[float] | None = None
    """The values with 0.135%, 50% and 99.865% of the parts below them."""
    predicted_outside: float | None = None
    observed_outside: float | None = None
    why_not: str | None = None

    @property
    def is_skewed(self) -> bool:
        """The shape has a long tail of its own, so values far from the mean are no sign of a fault."""
        return self.shape not in (None, "normal", "mixture")

    @property
    def is_not_normal(self) -> bool:
        """The values were enough to tell, and the normal does not fit them."""
        return self.shape != "normal" and self.why_not in (None, _NOTHING_FITS)


class _Cells:
    """The sorted values, counted between edges that lie closer together in the tails."""

    def __init__(self, ordered: Array) -> None:
        self.n = n = len(ordered)
        furthest = float(ndtri(1 / n))
        ranks = np.round(n * ndtr(np.linspace(furthest, -furthest, _CELLS))).astype(int).clip(1, n - 1)
        # An edge lies half way between two different values, so that equal values stay together.
        after = np.searchsorted(ordered, ordered[ranks - 1], side="right")
        before = np.searchsorted(ordered, ordered[-1:])
        self.below = np.unique(np.append(after[after < n], before))
        self.edges = (ordered[self.below - 1] + ordered[self.below]) / 2
        self.counts = np.diff(self.below, prepend=0, append=n)

    def residuals(self, shape: Shape) -> Array:
        """Their squares add up to the deviance."""
        shares = np.nan_to_num(np.diff(shape.below(self.edges), prepend=0, append=1))
        expected = self.n * np.maximum(shares, 1e-15)
        deviances = 2 * (xlogy(self.counts, self.counts / expected) - self.counts + expected)
        return np.asarray(np.sign(self.counts - expected) * np.sqrt(np.maximum(deviances, 0)))

    def score(self, shape: Shape) -> float:
        return float((self.residuals(shape) ** 2).sum()) + _COST_OF_A_PARAMETER * shape.parameters

    def fit(self, make: Callable[[Array], Shape], starts: Sequence[Sequence[float]]) -> Shape:
        scores = [self.score(make(np.array(start))) for start in starts]
        start = np.array(starts[scores.index(min(scores))])

        def residuals(parameters: Array) -> Array:
            return self.residuals(make(parameters))

        return make(least_squares(residuals, start, ftol=1e-4, max_nfev=30).x)

    def agree_with(self, shape: Shape) -> bool:
        """At no edge does the count differ from the shape's both beyond chance and by enough to matter."""
        predicted = shape.below(self.edges).clip(1e-15, 1 - 1e-15)
        chance = np.minimum(bdtr(self.below, self.n, predicted), bdtr(self.n - self.below, self.n, 1 - predicted))
        scores = ndtri(self.below / self.n)
        matters = np.abs(ndtri(predicted) - scores) > _MISFIT_THAT_MATTERS * np.maximum(np.abs(scores), 1)
        return not (matters & (chance < _CHANCE)).any()


def _shape(name: str, parameters: int, family: Any, form: Sequence[float], origin: float, scale: float) -> Shape:
    """One of scipy's distributions. A negative scale mirrors it."""
    below, quantiles = (family.cdf, family.ppf) if scale > 0 else (family.sf, family.isf)
    return Shape(
        name,
        parameters,
        lambda values: np.asarray(below((values - origin) / scale, *form)),
        lambda shares: np.asarray(origin + scale * quantiles(shares, *form)),
    )


def _normal(mean: float, sd: float) -> Shape:
    return Shape("normal", 2, lambda values: ndtr((values - mean) / sd), lambda shares: mean + sd * ndtri(shares))


def normal_shape(values: Array) -> Shape:
    return _normal(float(values.mean()), float(values.std(ddof=1)))


def _from_zero(cells: _Cells, name: str, family: Any, forms: Sequence[float], median: float) -> Shape:
    """For a size that cannot be negative, such as a leak or a run-out."""

    def make(parameters: Array) -> Shape:
        stretch, *form = np.exp(parameters.clip(-6, 6))
        return _shape(name, len(parameters), family, form, 0.0, stretch * median / family.ppf(0.5, *form))

    return cells.fit(make, [(0.0, math.log(form)) for form in forms] or [(0.0,)])


def _from_any_origin(
    cells: _Cells, name: str, family: Any, forms: Sequence[float], median: float, spread: float
) -> Shape:
    """The fit moves the median and the spread, since the origin and the scale depend too much on the form."""

    def make(parameters: Array) -> Shape:
        stretch, form = np.exp(parameters[1:].clip(-4, 8))
        low, middle, high = family.ppf(_ONE_SD, form)
        scale = stretch * spread / (high - low)
        return _shape(name, 3, family, (form,), median + parameters[0] * spread - middle * scale, scale)

    return cells.fit(make, [(0.0, 0.0, math.log(form)) for form in forms])


def _mixture(cells: _Cells, ordered: Array) -> Shape:
    """Two normal curves, as from two cavities, or from a process with some stray parts."""
    mean, sd = float(ordered.mean()), float(ordered.std())

    def make(parameters: Array) -> Shape:
        weights = expit(parameters[0] * np.array([1, -1]))
        centres, sds = mean + sd * parameters[1:3], sd * np.exp(parameters[3:].clip(-9, 4))

        def below(values: Array) -> Array:
            return np.asarray(ndtr((values[:, None] - centres) / sds) @ weights)

        def quantiles(shares: Array) -> Array:
            grid = np.sort((centres + sds * np.linspace(-7, 7, 2001)[:, None]).ravel())
            return np.asarray(np.interp(shares, below(grid), grid))

        return Shape("mixture", 5, below, quantiles)

    some = (ordered[:: len(ordered) // 5000 + 1] - mean) / sd
    starts = [(2.0, 0.0, 0.0, -0.5, 1.0)]
    for share in (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99):
        low, high = np.split(some, [min(max(round(share * len(some)), 2), len(some) - 2)])
        log_sds = np.log(np.maximum([low.std(), high.std()], 0.02))
        starts.append((float(logit(len(low) / len(some))), low.mean(), high.mean(), log_sds[0], log_sds[1]))
    return cells.fit(make, starts)


def _other_shapes(cells: _Cells, ordered: Array) -> Iterator[Shape]:
    # This takes half a second to load, and a normal process does not need it.
    from scipy import stats

    # Each family, and the values of its parameter of form from which a fit may start.
    skewed = {
        "lognormal": (stats.lognorm, (0.05, 0.2, 0.5, 1.0)),
        "gamma": (stats.gamma, (1.0, 3.0, 10.0, 100.0)),
        "Weibull": (stats.weibull_min, (1.0, 2.0, 4.0, 12.0)),
    }
    low, median, high = np.quantile(ordered, _ONE_SD)
    spread = float(high - low or ordered.std())
    # Far from zero, these shapes are either normal or have no reason in the process.
    if ordered[0] >= 0 and 0 < median < 10 * spread:
        yield _from_zero(cells, "Rayleigh", stats.rayleigh, (), median)
        yield _from_zero(cells, "folded normal", stats.foldnorm, (0.5, 1.0, 2.0), median)
        for name, (family, forms) in skewed.items():
            yield _from_zero(cells, name, family, forms, median)
    for name, (family, forms) in skewed.items():
        if ordered.mean() > median or name == "Weibull":
            yield _from_any_origin(cells, name, family, forms, median, spread)
        else:
            yield _from_any_origin(cells, f"mirrored {name}", family, forms, median, -spread)
    yield _mixture(cells, ordered)


def _has_normal_moments(values: Array) -> bool:
    """This spares most normal processes the other fits."""
    scores = (values - values.mean()) / values.std()
    squares = scores * scores
    skewness, excess = float((squares * scores).mean()), float((squares * squares).mean()) - 3
    return len(values) * (skewness**2 / 6 + excess**2 / 24) < 4


def shape_of(values: Sequence[float] | Array) -> Shape | str:
    """The shape that fits, or the reason why there is none. The normal is kept unless it is clearly wrong."""
    ordered = np.sort(np.asarray(values, dtype=float))
    if len(ordered) < FEWEST_VALUES:
        return f"under {FEWEST_VALUES} values are too few to show a shape"
    if np.count_nonzero(np.diff(ordered)) + 1 < FEWEST_LEVELS:
        return f"the values have under {FEWEST_LEVELS} levels, which is too coarse to show a shape"
    cells = _Cells(ordered)
    normal = normal_shape(ordered)
    with np.errstate(all="ignore"):
        # Rounding widens the sd of the values, so the normal is judged by a fit to the cells like any other shape.
        mean, sd = float(ordered.mean()), float(ordered.std())
        rival = cells.fit(lambda moved: _normal(mean + sd * moved[0], sd * np.exp(moved[1])), [(0.0, 0.0)])
        normal_agrees = cells.agree_with(rival)
        if normal_agrees and _has_normal_moments(ordered):
            return normal
        others = sorted(_other_shapes(cells, ordered), key=cells.score)
        gain = cells.score(rival) - cells.score(others[0])
        if normal_agrees and gain < max(_CLEAR_GAIN, _GAIN_THAT_MATTERS * cells.n):
            return normal
        return next(filter(cells.agree_with, others), _NOTHING_FITS)


def fitted(
    values: Sequence[float] | Array, lower: float | None, upper: float | None, shape: Shape | None = None
) -> Fitted:
    """The shape of these values, its Ppk, and the share outside the limits as it predicts it and as it was seen."""
    data = np.asarray(values, dtype=float)
    has_limits = lower is not None or upper is not None
    ends = np.array([-math.inf if lower is None else lower, math.inf if upper is None else upper])
    observed = float(((data < ends[0]) | (data > ends[1])).mean()) if has_limits else None
    found = shape or shape_of(data)
    if isinstance(found, str):
        return Fitted(None, observed_outside=observed, why_not=found)
    shape = found
    low, median, high = quantiles = shape.quantiles(ndtr(np.array([-3.0, 0.0, 3.0]))).tolist()
    if not has_limits:
        return Fitted(shape.name, quantiles=quantiles)
    ppk = min((median - ends[0]) / (median - low), (ends[1] - median) / (high - median))
    inside = float(np.diff(shape.below(ends))[0])
    return Fitted(shape.name, float(ppk), quantiles, max(1 - inside, 0.0), observed)
