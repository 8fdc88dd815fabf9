"""A process of any shape, as a mixture of normal curves."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from gaugeline.decision.operating import lattice
from gaugeline.decision.process import Process
from gaugeline.decision.uncertainty import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_REACH = 7.0


def _bell(offsets: Array, sd: Array | float) -> Array:
    return np.asarray(np.exp(-0.5 * np.minimum(np.abs(offsets / sd), 25) ** 2) / (sd * math.sqrt(2 * math.pi)))


@dataclass(frozen=True)
class Curves:
    """Normal curves. Each is cut off outside its two ends, which are infinite for a whole curve.

    Parts that were sorted before have such a cut. The methods give a row for each value, and a column for each curve.
    """

    centres: Array
    widths: Array
    low: Array
    high: Array

    @classmethod
    def whole(cls, centres: Array, widths: Array | float) -> "Curves":
        each = np.ones(len(centres))
        return cls(centres, widths * each, -math.inf * each, math.inf * each)

    def cut(self, low: float, high: float) -> "Curves":
        """What lies between two ends, of the curves that have much there."""
        kept = self.chosen((self.centres > low - 2 * self.widths) & (self.centres < high + 2 * self.widths))
        return replace(kept, low=np.maximum(kept.low, low), high=np.minimum(kept.high, high))

    def joined(self, other: "Curves") -> "Curves":
        return Curves(*map(np.append, vars(self).values(), vars(other).values()))

    def chosen(self, which: NDArray[np.bool_]) -> "Curves":
        return Curves(*(column[which] for column in vars(self).values()))

    def shifted(self, by: float) -> "Curves":
        return Curves(self.centres + by, self.widths, self.low + by, self.high + by)

    def distances(self, places: list[float]) -> Array:
        """From the centre of each curve to the nearest of these places."""
        return np.asarray(np.abs(self.centres[:, None] - places).min(axis=1))

    def _within_ends(self, means: Array, sd: Array | float) -> Array:
        return np.asarray(ndtr((self.high - means) / sd) - ndtr((self.low - means) / sd))

    def below(self, values: Array) -> Array:
        reached = ndtr((values[:, None].clip(self.low, self.high) - self.centres) / self.widths)
        passed = reached - ndtr((self.low - self.centres) / self.widths)
        return np.asarray(passed / self._within_ends(self.centres, self.widths))

    def densities(self, values: Array) -> Array:
        """Of the true values."""
        kept = (self.low <= values[:, None]) & (values[:, None] <= self.high)
        bells = _bell(values[:, None] - self.centres, self.widths)
        return np.asarray(bells * kept / self._within_ends(self.centres, self.widths))

    def likelihoods(self, readings: Array, noise: Array) -> Array:
        """The densities of readings, each with its own noise, which must be above zero."""
        spread = np.hypot(noise[:, None], self.widths)
        offsets = readings[:, None] - self.centres
        trust = (self.widths / spread) ** 2
        kept = self._within_ends(self.centres + trust * offsets, np.sqrt(trust) * noise[:, None])
        return np.asarray(_bell(offsets, spread) * kept / self._within_ends(self.centres, self.widths))

    def quadrature(self, breaks: Array) -> tuple[Array, Array]:
        """Nodes, and each curve's probabilities at them, that integrate any function smooth between `breaks`."""
        grids = []
        for width in set(self.widths.tolist()):
            centres = self.centres[self.widths == width].tolist()
            grids.append(lattice([(centre - _REACH * width, centre + _REACH * width) for centre in centres], width))
        own = np.concatenate(grids)
        others = np.concatenate([breaks, self.low, self.high])
        edges = np.unique(np.append(own, others[(others > own.min()) & (others < own.max())]))
        halves = np.diff(edges)[:, None] / 2
        nodes = (edges[:-1, None] + halves * (1 + _NODES)).ravel()
        masses = self.densities(nodes) * (halves * _WEIGHTS).reshape(-1, 1)
        return nodes, masses / masses.sum(axis=0)


@dataclass(frozen=True, kw_only=True)
class Mixture(Process):
    """A process that readings have shown. It can be planned for, but a station file cannot declare it."""

    curves: Curves = field(repr=False, compare=False)
    weights: Array = field(repr=False, compare=False)

    @classmethod
    def of(cls, curves: Curves, weights: Array) -> "Mixture":
        curves, weights = curves.chosen(weights > 0), weights[weights > 0]
        values, masses = curves.quadrature(np.empty(0))
        mean = float(values @ masses @ weights)
        sd = math.sqrt((values - mean) ** 2 @ masses @ weights)
        return cls(mean, sd, "mixture", curves=curves, weights=weights)  # type: ignore[arg-type]

    def below(self, x: Array) -> Array:
        return self.curves.below(x) @ self.weights

    def above(self, x: Array) -> Array:
        return 1 - self.below(x)

    def quadrature(self, breaks: Array) -> tuple[Array, Array]:
        values, masses = self.curves.quadrature(breaks)
        return values, masses @ self.weights

    def shifted(self, by: float) -> "Mixture":
        return replace(self, mean=self.mean + by, curves=self.curves.shifted(by))
