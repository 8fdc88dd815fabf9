"""How many of a lot's accepted parts are bad, from the readings of all its parts.

The true values of the lot are taken to come from a mixture of narrow normal curves, whose weights are fitted to the
readings. That mixture says, for each part, how likely it is to lie outside the tolerance. The error that all parts
share moves the whole lot against the limits. The readings cannot show it, so every figure is averaged over it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, ndtr

from gaugeline.decision.lot_bins import Bin, finest_detail
from gaugeline.decision.lot_mixture import fit_weights, furthest_weights, log_likelihood
from gaugeline.decision.uncertainty import Array, Tolerance

Flags = NDArray[np.bool_]

FEWEST_PARTS = 50
CONFIDENCE = 0.95
_DEVIANCE = 2.71
"""A mixture whose deviance from the best is under this cannot be ruled out, at 95% on one side."""
_WIDE, _NARROW = 1 / 4, 1 / 32
"""The sd of the mixture's curves, as a share of the noise of one reading."""
_WIDE_STEP, _NARROW_STEP = 1 / 8, 1 / 16
"""How far apart those curves are."""
_CLEAR_GAIN = 12.0
"""Where narrow curves improve the deviance by less than this, the estimate lies between theirs and the wide ones'."""
_LEAST_NOISE = 1 / 12
_SHARED_ERRORS = np.linspace(-4, 4, 65)
"""In standard uncertainties."""
_SHARED_MARGIN = 1.3
"""Where the shared error is the main one, a bound without this margin would only just hold in 95% of lots."""


@dataclass(frozen=True)
class _Bins:
    """The bins of a lot as columns, with lengths in units of the noise."""

    values: Array
    noise: Array
    fitted_noise: Array
    """The noise that the fit of the mixture takes out of the values."""
    accepted: Flags
    counts: Array


class _Mixture:
    """Normal curves of one width on a grid, with the weights that fit the bins best."""

    def __init__(self, bins: _Bins, width: float, step: float) -> None:
        self._bins, self._width = bins, width
        nearest = np.unique(np.round(bins.values / step))
        # The best curves lie between the values. Those of a bound may lie some way beyond them.
        reach = math.ceil(3 * bins.noise.max() / step)
        self._centres = step * np.unique(nearest[:, None] + np.arange(-reach, reach + 1))
        self.likelihoods = self._likelihoods(bins.fitted_noise, self._centres)
        self.best = fit_weights(self.likelihoods, bins.counts, self._histogram())
        self.log_likelihood = log_likelihood(self.likelihoods, bins.counts, self.best)

    def _likelihoods(self, noise: Array, centres: Array) -> Array:
        spread = np.hypot(noise, self._width)[:, None]
        distances = np.minimum(np.abs(self._bins.values[:, None] - centres) / spread, 20)
        return np.asarray(np.exp(-0.5 * distances**2) / spread)

    def _histogram(self) -> Array:
        """A start for the fit: each bin gives its weight to a curve near it."""
        bins = self._bins
        step = max(float(np.median(bins.noise)), self._width)
        places = np.searchsorted(self._centres, step * np.round(bins.values / step))
        places = np.minimum(places, len(self._centres) - 1)
        return np.asarray(np.bincount(places, bins.counts, len(self._centres)) / bins.counts.sum())

    def true_values(self, curves: Flags | slice) -> tuple[Array, Array]:
        """The mean and sd of a part's true value, for each bin (row) if it came from each curve (column)."""
        bins = self._bins
        trust = (self._width**2 / (self._width**2 + bins.noise**2))[:, None]
        centres = self._centres[curves]
        return centres + trust * (bins.values[:, None] - centres), np.sqrt(trust) * bins.noise[:, None]

    def origins(self, weights: Array) -> Array:
        """For each bin, the probability that it came from each of the curves that have a weight."""
        used = weights > 0
        joint = self._likelihoods(self._bins.noise, self._centres[used]) * weights[used]
        return np.asarray(joint / joint.sum(axis=1, keepdims=True))


class LotRisk:
    """The wrong decisions on one characteristic of a lot.

    `noise` is the sd of one reading, and `shared` the standard uncertainty that all parts have in common. At least
    one of them must be above zero. `more_scatter` is the sd of a further error that may have spread the values. The
    mixture is made narrower for it, but no part is taken to be less sure.
    """

    def __init__(
        self, bins: Sequence[Bin], tolerance: Tolerance, noise: float, shared: float, more_scatter: float = 0.0
    ) -> None:
        scale = finest_detail(noise, shared)
        origin = tolerance.limits[0]
        self._lower = (tolerance.lower - origin) / scale
        self._upper = (tolerance.upper - origin) / scale
        self._shared = shared / scale

        self._counts = np.array([one.count for one in bins], dtype=float)
        self._accepted = np.array([one.accepted for one in bins], dtype=bool)
        self._rejected = np.array([one.rejected for one in bins], dtype=bool)
        near = np.array([one.near for one in bins], dtype=bool)
        self._near = near
        values = (np.array([one.value for one in bins]) - origin) / scale
        bin_noise = np.maximum(np.array([one.noise for one in bins]) / scale, _LEAST_NOISE)
        self._outside = (values < self._lower) | (values > self._upper)
        fitted_noise = np.hypot(bin_noise[near], more_scatter / scale)
        self._bins = _Bins(values[near], bin_noise[near], fitted_noise, self._accepted[near], self._counts[near])
        self._chances: Array = self._outside.astype(float)
        self._mixture: _Mixture | None = None
        if near.any():
            self._mixture, self._chances[near] = self._fit()

    def _fit(self) -> tuple[_Mixture, Array]:
        """The mixture for the bounds, and the chance of each bin to be bad.

        Wide curves give the steadier figures, but cannot follow a process that is narrower than they are.
        """
        wide = _Mixture(self._bins, _WIDE, _WIDE_STEP)
        narrow = _Mixture(self._bins, _NARROW, _NARROW_STEP)
        chances = self._bin_chances(wide, wide.best)
        # Narrow curves always fit a little better, because each of them can follow the noise.
        gain = 2 * (narrow.log_likelihood - wide.log_likelihood) - 0.5 * int(np.count_nonzero(wide.best))
        if gain <= 0:
            return wide, chances
        share = min(gain / _CLEAR_GAIN, 1.0)
        return narrow, (1 - share) * chances + share * self._bin_chances(narrow, narrow.best)

    def chances_bad(self) -> Array:
        """For each bin, the probability that the true value of a part in it is outside the tolerance."""
        return self._chances

    def expected_bad(self) -> float:
        """Among the accepted parts."""
        return float(self.chances_bad() @ (self._counts * self._accepted))

    def expected_good_rejected(self) -> float:
        return max(float((1 - self.chances_bad()) @ (self._counts * self._rejected)), 0.0)

    def at_least_expected_bad(self) -> float:
        """`expected_bad` under the most favourable mixture that the readings do not rule out."""
        if not self._mixture:
            return self._far_bad()
        chances = self._bin_chances(self._mixture, self._extreme_weights(self._mixture, direction=-1))
        return self._far_bad() + float(chances @ (self._bins.counts * self._bins.accepted))

    def at_most_bad(self) -> int:
        """The bad parts among the accepted are no more than this, in at least 95% of lots."""
        trials = int(self._bins.counts[self._bins.accepted].sum())
        if not (self._mixture and trials):
            return self._far_bad()
        below, above = self._counts_by_shared_error(self._mixture, self._extreme_weights(self._mixture, direction=1))
        # An error of offset moves both limits one way, and an error of gain moves them apart. Take the worse.
        bounds = [_quantile(below + above, trials), _quantile(below + above[::-1], trials)]
        return self._far_bad() + max(bounds)

    def _far_bad(self) -> int:
        return int(self._counts[self._outside & self._accepted & ~self._near].sum())

    def _outside_chance(self, means: Array, sds: Array) -> Array:
        spread = np.hypot(sds, self._shared)
        return np.asarray(ndtr((self._lower - means) / spread) + ndtr((means - self._upper) / spread))

    def _bin_chances(self, mixture: _Mixture, weights: Array) -> Array:
        outside = self._outside_chance(*mixture.true_values(weights > 0))
        return np.asarray((mixture.origins(weights) * outside).sum(axis=1))

    def _counts_by_shared_error(self, mixture: _Mixture, weights: Array) -> tuple[Array, Array]:
        """The expected accepted parts below and above the tolerance, for each value of the shared error."""
        accepted = self._bins.accepted
        means, sds = mixture.true_values(weights > 0)
        means, sds = means[accepted], sds[accepted]
        parts = mixture.origins(weights)[accepted] * self._bins.counts[accepted, None]
        moved = means - _SHARED_MARGIN * self._shared * _SHARED_ERRORS[:, None, None]
        below = (parts * ndtr((self._lower - moved) / sds)).sum(axis=(1, 2))
        above = (parts * ndtr((moved - self._upper) / sds)).sum(axis=(1, 2))
        return below, above

    def _extreme_weights(self, mixture: _Mixture, direction: int) -> Array:
        """Of the mixtures that the readings allow, the one with the most (1) or the fewest (-1) bad parts accepted.

        The fit is repeated with a reward for each accepted part that is bad.
        """
        counts = self._bins.counts
        bad = self._outside_chance(*mixture.true_values(slice(None))) * self._bins.accepted[:, None]
        bad = np.minimum(bad, 1.0)
        favoured = mixture.likelihoods * (bad if direction > 0 else 1 - bad)

        def refit(reward: float, start: Array) -> Array:
            return fit_weights(mixture.likelihoods + reward * favoured, counts, start)

        rewards = (1 / math.sqrt(1 + self.expected_bad()), 1e3)
        return furthest_weights(mixture.likelihoods, counts, mixture.best, refit, deviance=_DEVIANCE, rewards=rewards)


def _quantile(expected: Array, trials: int) -> int:
    """The 95% point of a count among so many parts, given what it is expected to be at each shared error."""
    weights = np.exp(-0.5 * _SHARED_ERRORS**2)
    weights /= weights.sum()
    chances = np.minimum(expected / trials, 1.0)
    low, high = 0, trials
    while low < high:
        middle = (low + high) // 2
        if weights @ bdtr(middle, trials, chances) >= CONFIDENCE:
            high = middle
        else:
            low = middle + 1
    return low
