"""The process that readings show once their noise is taken out, and how far they leave a risk open.

The true values are taken to come from a mixture of normal curves, as in a lot. A plan is for the parts to come, so
it takes the widest curves that fit: narrow ones would follow the chance of these parts. The range of a figure is over
all mixtures of much narrower curves that the readings do not rule out.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from gaugeline.common.errors import UsageError
from gaugeline.decision.lot import FEWEST_PARTS
from gaugeline.decision.lot_mixture import fit_weights, furthest_weights, log_likelihood
from gaugeline.decision.mixture import Curves, Mixture
from gaugeline.decision.operating import Operating
from gaugeline.decision.process import Process
from gaugeline.decision.table import Interval, Table
from gaugeline.decision.uncertainty import Array, Tolerance, Uncertainty

Prices = tuple[float, float, float]
"""What a false accept, a false reject and a reading each add to a figure."""

_FEWEST_LEVELS = 5
_MOST_BINS = 400
_DEVIANCE = 3.84
"""A mixture whose deviance from the best is under this cannot be ruled out, at 95%."""
_COST_OF_A_CURVE = 2.0
_CLEAR_GAIN = 8.0
"""The normal, or whole curves, give way only to a fit whose deviance is lower by this, after the cost of its curves."""
_NARROWER = 4
"""The curves of a range are up to so many times narrower than those of the estimate."""
_DRAWS = 24
_MISSING = 5.0
"""So many readings should lie outside the limits before it is strange that none does."""


class CannotTell(UsageError):
    """The readings do not show a process."""


@dataclass(frozen=True)
class _Fit:
    curves: Curves
    likelihoods: Array
    weights: Array
    score: float
    """The deviance, with a cost for each curve that is used. Lower is better."""

    @property
    def width(self) -> float:
        """Of the curves that may lie near a limit."""
        return float(self.curves.widths.max())


def step_of(values: Array) -> float:
    """The usual gap between neighbouring levels. For rounded values, it is the step that they were rounded to."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2:
        return 0.0
    gaps = np.diff(levels)
    order = np.argsort(gaps)
    parts = np.cumsum(np.minimum(counts[1:], counts[:-1])[order])
    return float(gaps[order][np.searchsorted(parts, parts[-1] / 2)])


def _stray(values: Array, noise: float, tolerance: Tolerance) -> np.ndarray:
    """Values far from the others and from the limits, such as those of open circuits. They may be a fifth of all."""
    low, high = np.quantile(values, [0.25, 0.75])
    reach = 6 * (high - low) + 10 * noise
    return np.asarray((values < min(low, *tolerance.limits) - reach) | (values > max(high, *tolerance.limits) + reach))


def _refuse_what_cannot_tell(values: Array, noise: Array) -> None:
    if len(values) < FEWEST_PARTS:
        raise CannotTell(f"{len(values)} readings are too few to show a process; at least {FEWEST_PARTS} are needed")
    levels, sd = len(np.unique(values)), float(values.std())
    middle = np.quantile(values, np.linspace(0.05, 0.95, 91), method="nearest")
    gap = int(np.diff(middle).argmax())
    if levels >= _FEWEST_LEVELS and middle[gap + 1] - middle[gap] > max(0.9 * np.ptp(middle), 20 * noise.max()):
        raise CannotTell(
            f"the readings fall into groups that are far apart, near {middle[gap]:.6g} and {middle[gap + 1]:.6g}; "
            "give only those of one kind of part, without the failed readings"
        )
    step = step_of(values)
    # Noise that is as large as the steps evens them out, so they may then be larger.
    if levels < _FEWEST_LEVELS or step > (sd if step < 2 * noise.max() else sd / 2):
        seen = f"they go in steps of {step:.3g}, with an sd of {sd:.3g}"
        if levels < _FEWEST_LEVELS:
            seen = "they are all the same" if levels == 1 else f"they have only {levels} different values"
        raise CannotTell(f"the readings are too coarse to show a process: {seen}; record them with more digits")
    if sd < noise.min() * (1 - 3 / math.sqrt(2 * len(values))):
        raise CannotTell(
            f"the readings scatter less (sd {sd:.3g}) than the noise and the seating would make them "
            f"({noise.min():.3g}); check those two, and their unit"
        )


class ShownProcess:
    """`noise` is the sd of what each value has on top of its part's true value. Raises CannotTell."""

    def __init__(self, values: Array, noise: Array | float, tolerance: Tolerance) -> None:
        noise = np.broadcast_to(noise, values.shape)
        stray = _stray(values, float(noise.max()), tolerance) if len(values) else np.zeros(0, bool)
        self.values = values
        self.usual = usual = values[~stray]
        """The values without those that lie far from the others and from the limits."""
        _refuse_what_cannot_tell(usual, noise[~stray])
        self.tolerance = tolerance
        self.step = step_of(usual)
        self.is_rounded = 2 * len(np.unique(usual)) < len(usual) and self.step > noise.min() / 20
        """The readings go in steps that are large enough to change a risk."""
        self._bin(usual, noise[~stray])

        normal = self._normal_fit()
        whole = min(self._ladder(normal.width, cut=False), key=lambda fit: fit.score)
        best = normal if normal.score < whole.score + _CLEAR_GAIN else self._smooth_at_limits(whole, normal.width)
        outside = (values < tolerance.lower) | (values > tolerance.upper)
        self.outside = int(outside.sum())
        self.lacks_rejects = len(usual) * self._read_outside(best) > _MISSING and not outside[~stray].any()
        """The readings stop at the limits more sharply than the noise allows, as if the rejects were not recorded."""
        cut = min(self._ladder(normal.width, cut=True), key=lambda fit: fit.score, default=None)
        self.may_be_sorted = cut is not None and cut.score < whole.score + 2 * _CLEAR_GAIN
        """The readings do not rule out that all parts are good, and that only noise takes some outside the limits."""
        if cut and cut.score + _CLEAR_GAIN < best.score and not self.lacks_rejects:
            best = cut
        self._best = best

        # The stray parts are far from the limits, so only their number and their side matter.
        sides = (values[values < usual.min()], values[values > usual.max()])
        self._stray_centres = np.array([np.median(side) for side in sides if len(side)])
        self._stray_weights = np.array([len(side) / len(values) for side in sides if len(side)])
        # The two figures are pasted into recipes, so they get no more digits than the readings can support.
        decimals = 3 - math.floor(math.log10(normal.width))
        mean, sd = (round(float(figure), decimals) for figure in (normal.curves.centres[0], normal.width))
        self.is_normal = best is normal
        """This and `moments` are of the usual values."""
        self.process = of_the_usual = Process(mean, sd)
        if not self.is_normal or stray.any():
            weights = self._steadied(best)
            self.process = self._mixture(best.curves, weights)
            of_the_usual = of_the_usual if self.is_normal else Mixture.of(best.curves, weights)
        self.moments = of_the_usual.mean, of_the_usual.sd

    def as_read(self, table: Table, uncertainty: Uncertainty) -> tuple[Table, Uncertainty]:
        """The same rule on readings that are rounded as these are. The table then holds the effect of the rounding."""
        if not self.is_rounded:
            return table, uncertainty
        # One gap has an error of floating point, which would add up over many steps.
        level = float(self.usual.min())
        step = float(np.ptp(self.usual)) / round(float(np.ptp(self.usual)) / self.step)
        return table.for_rounded_readings(step, level), replace(uncertainty, rounding=0.0)

    def _bin(self, values: Array, noise: Array) -> None:
        """Takes parts with nearly the same value and noise together. No bin lies across a limit."""
        low, high = np.quantile(values, [0.05, 0.95])
        step = max(float(noise.min()) / 5, (high - low) / 150, self.step / 2)
        noise = np.maximum(noise, step / 100)
        classes, kinds = np.unique(np.round(10 * np.log(noise)), return_inverse=True)
        kinds = 3 * kinds + (values >= self.tolerance.lower) + (values > self.tolerance.upper)
        while True:
            places = np.floor((values - low) / step)
            _, bins, counts = np.unique(3 * len(classes) * places + kinds, return_inverse=True, return_counts=True)
            if len(counts) <= _MOST_BINS + 10 * len(classes):
                break
            step *= 1.5
        self._counts = counts.astype(float)
        self._means = low + np.bincount(bins, values - low) / counts
        self._noise = np.bincount(bins, noise) / counts
        # Curves that are narrower than the bins, or than the rounding, would fit those and not the process.
        finest = max(step, 0.7 * self.step)
        least_noise = float(self._noise.min())
        self._narrowest = max(math.sqrt(max(finest**2 - least_noise**2, 0)), least_noise / 8)

    def _scored(self, curves: Curves, likelihoods: Array, weights: Array, used: int) -> _Fit:
        deviance = -2 * log_likelihood(likelihoods, self._counts, weights)
        return _Fit(curves, likelihoods, weights, deviance + _COST_OF_A_CURVE * used)

    def _normal_fit(self) -> _Fit:
        """By maximum likelihood. Plain moments would be biased where a rule stops early on some values."""
        centre = np.average(self._means, weights=self._counts)
        spread = max(math.sqrt(np.average((self._means - centre) ** 2, weights=self._counts)), self._narrowest)

        def fit(log_sd: float) -> _Fit:
            sd = spread * math.exp(log_sd)
            mean = np.average(self._means, weights=self._counts / (sd**2 + self._noise**2))
            curve = Curves.whole(np.array([mean]), sd)
            return self._scored(curve, curve.likelihoods(self._means, self._noise), np.ones(1), 2)

        # A spread of under a tenth of the values' own cannot be told from none.
        return fit(minimize_scalar(lambda x: fit(x).score, bounds=(math.log(0.1), math.log(3)), method="bounded").x)

    def _grid(self, width: float, around: Array) -> Curves:
        noise = float(self._noise.max())
        step = max(width / 2, noise / 8)
        reach = math.ceil(3 * math.hypot(noise, width) / step)
        origin = self.tolerance.limits[0]
        places = np.unique(np.round((around - origin) / step))[:, None] + np.arange(-reach, reach + 1)
        return Curves.whole(origin + step * np.unique(places), width)

    def _fit(self, curves: Curves) -> _Fit:
        likelihoods = curves.likelihoods(self._means, self._noise)
        # The fit is quick from a start with few curves, each of which is near some bins.
        stride = (
            max(round(float(np.median(self._noise)) / max(curves.widths.max(), float(self._noise.max()) / 4)), 1) * 2
        )
        nearest = stride * likelihoods[:, ::stride].argmax(axis=1)
        start = np.bincount(nearest, self._counts, len(curves.centres)) / self._counts.sum()
        weights = fit_weights(likelihoods, self._counts, start)
        return self._scored(curves, likelihoods, weights, int(np.count_nonzero(weights)))

    def _ladder(self, width: float, *, cut: bool) -> Iterator[_Fit]:
        """Fits with ever narrower curves, until that has stopped helping. `cut` ends them at the limits."""
        beyond = np.maximum(self.tolerance.lower - self._means, self._means - self.tolerance.upper)
        if cut and (beyond > 5 * self._noise).any():
            return
        scores: list[float] = []
        while len(scores) < 4 or min(scores[-3:]) == min(scores):
            curves = self._grid(width, self._means)
            fit = self._fit(curves.cut(self.tolerance.lower, self.tolerance.upper) if cut else curves)
            scores.append(fit.score)
            yield fit
            if width <= self._narrowest:
                return
            width = max(width / math.sqrt(2), self._narrowest)

    def _smooth_at_limits(self, fit: _Fit, width: float) -> _Fit:
        """The widest curves that fit as well, if the narrow ones are kept far from the limits.

        A sharp edge elsewhere, such as that of a size at zero, needs narrow curves. At a limit they would be chance.
        """
        while width > 1.1 * fit.width:
            far = fit.curves.distances(self.tolerance.limits) > 3 * math.hypot(self._noise.max(), width / 2)
            wider = self._fit(self._grid(width, self._means).joined(fit.curves.chosen(far)))
            if wider.score < fit.score + _CLEAR_GAIN / 2:
                return wider
            width /= math.sqrt(2)
        return fit

    def _steadied(self, fit: _Fit) -> Array:
        """The mean of the weights over lots drawn again from this one. One fit alone has peaks that are chance."""
        lots = np.random.default_rng(0).gamma(self._counts, size=(_DRAWS, len(self._counts)))
        return np.asarray(np.mean([fit_weights(fit.likelihoods, counts, fit.weights) for counts in lots], axis=0))

    def _read_outside(self, fit: _Fit) -> float:
        """The share of the readings that a fit of whole curves puts outside the limits."""
        blurred = Curves.whole(fit.curves.centres, np.hypot(fit.curves.widths, self._noise.min()))
        below_lower, below_upper = blurred.below(np.array([self.tolerance.lower, self.tolerance.upper])) @ fit.weights
        return float(1 - below_upper + below_lower)

    def _mixture(self, curves: Curves, weights: Array) -> Mixture:
        with_strays = curves.joined(Curves.whole(self._stray_centres, self._best.width))
        return Mixture.of(with_strays, np.append((1 - self._stray_weights.sum()) * weights, self._stray_weights))

    @cached_property
    def _free_fit(self) -> _Fit:
        """Narrow curves. Some lie at the limits, where parts may come although none has yet."""
        widest, noise = self._best.width, float(self._noise.max())
        if self.may_be_sorted:  # The sorting may have left a sharp edge a little off the limits.
            width = min(widest / _NARROWER, noise / 2)
        else:  # Curves far narrower than the noise would allow fine ripples, which no process has.
            width = min(max(widest / _NARROWER, 0.7 * noise), widest / 1.5)
        width = max(width, self._narrowest)
        whole = self._grid(width, np.append(self._means, self.tolerance.limits))
        whole = whole.joined(self._best.curves.chosen(self._best.curves.widths < width))
        if not self.may_be_sorted:
            return self._fit(whole)
        near = whole.chosen(whole.distances(self.tolerance.limits) < 3 * width)
        return self._fit(whole.joined(near.cut(self.tolerance.lower, self.tolerance.upper)))

    def risk_ranges(self, table: Table, uncertainty: Uncertainty) -> tuple[Interval, Interval]:
        """Of the false accepts, and of the false rejects."""
        return self.range_of((table, uncertainty, (1, 0, 0))), self.range_of((table, uncertainty, (0, 1, 0)))

    def range_of(self, *terms: tuple[Table, Uncertainty, Prices]) -> Interval:
        """The 95% range of a figure for each part: the sum of what some tables do on one gauge, each at its prices.

        It holds for readings that are rounded as these are, and also for finer or corrected ones.
        """
        ranges = [self._range_of(terms)]
        if self.is_rounded:
            ranges.append(self._range_of([(*self.as_read(table, gauge), prices) for table, gauge, prices in terms]))
        return min(low for low, _ in ranges), max(high for _, high in ranges)

    def _range_of(self, terms: Sequence[tuple[Table, Uncertainty, Prices]]) -> Interval:
        operating = [Operating(table, uncertainty, self.tolerance) for table, uncertainty, _ in terms]
        breaks = np.concatenate([self.tolerance.limits, *(curve.breaks() for curve in operating)])

        def figure(values: Array, masses: Array) -> Array:
            inside = (self.tolerance.lower <= values) & (values <= self.tolerance.upper)
            total = np.zeros(len(values))
            for curve, (_, _, prices) in zip(operating, terms, strict=True):
                accepted, readings = curve.at(values)
                total += np.array(prices) @ [accepted * ~inside, (1 - accepted) * inside, readings]
            return total @ masses

        fit = self._free_fit
        of_curves = figure(*fit.curves.quadrature(breaks))
        extremes = [self._mixture(fit.curves, self._furthest(sign * of_curves)) for sign in (-1, 1)]
        # The readings cannot show an error that they all share, and it may have moved the whole process.
        _, uncertainty, _ = terms[0]
        variance = max(map(uncertainty.shared, self.tolerance.limits)) ** 2
        shared = 2 * math.sqrt(max(variance - uncertainty.seating**2 - uncertainty.rounding**2, 0.0))
        moved = [self.process.shifted(by) for by in {-shared, shared}]
        estimate = float(figure(*self.process.quadrature(breaks)))
        by_chance, by_error = (
            [estimate, *(float(figure(*process.quadrature(breaks))) for process in processes)]
            for processes in (extremes, moved)
        )
        # Both causes are independent, so their effects add as squares.
        low = estimate - math.hypot(estimate - min(by_chance), estimate - min(by_error))
        high = estimate + math.hypot(max(by_chance) - estimate, max(by_error) - estimate)
        return max(low, min(float(of_curves.min()), estimate, 0.0)), high

    def _furthest(self, figures: Array) -> Array:
        """Of the weights that the readings allow, those with the largest mean of the curves' figures."""
        fit = self._free_fit
        if not np.ptp(figures):
            return fit.weights
        # The reward is the count of one more observation, which is the likelier the larger the figure is.
        wish = (figures - figures.min()) / np.ptp(figures) + 1e-6
        likelihoods = np.vstack([fit.likelihoods, wish])

        def refit(reward: float, start: Array) -> Array:
            return fit_weights(likelihoods, np.append(self._counts, reward), start)

        parts = float(self._counts.sum())
        mean = float(wish @ fit.weights)
        first = 2 + 2 * mean * math.sqrt(parts / (float((wish - mean) ** 2 @ fit.weights) + 1 / parts)) / 3
        return furthest_weights(
            fit.likelihoods, self._counts, fit.weights, refit, deviance=_DEVIANCE, rewards=(first, 1e4 * parts)
        )
