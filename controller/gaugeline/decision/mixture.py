"""A process of any shape, as a mixture of normal curves."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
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
    """Normal curves of one width. Each is cut off outside its two ends, which are infinite for a whole curve.

    Parts that were sorted before have such a cut. The methods give a row for each value, and a column for each curve.
    """

    centres: Array
    width: float
    low: Array
    high: Array

    @classmethod
    def whole(cls, centres: Array, width: float) -> "Curves":
        return cls(centres, width, np.full(len(centres), -math.inf), np.full(len(centres), math.inf))

    def cut(self, low: float, high: float) -> "Curves":
        """What lies between two ends, of the curves that have much there."""
        centres = self.centres[(self.centres > low - 2 * self.width) & (self.centres < high + 2 * self.width)]
        return Curves(centres, self.width, np.full(len(centres), low), np.full(len(centres), high))

    def joined(self, other: "Curves") -> "Curves":
        centres = np.append(self.centres, other.centres)
        return Curves(centres, self.width, np.append(self.low, other.low), np.append(self.high, other.high))

    def chosen(self, which: Array) -> "Curves":
        return Curves(self.centres[which > 0], self.width, self.low[which > 0], self.high[which > 0])

    def shifted(self, by: float) -> "Curves":
        return Curves(self.centres + by, self.width, self.low + by, self.high + by)

    def _within_ends(self, means: Array, sd: Array | float) -> Array:
        return np.asarray(ndtr((self.high - means) / sd) - ndtr((self.low - means) / sd))

    def below(self, values: Array) -> Array:
        reached = ndtr((values[:, None].clip(self.low, self.high) - self.centres) / self.width)
        passed = reached - ndtr((self.low - self.centres) / self.width)
        return np.asarray(passed / self._within_ends(self.centres, self.width))

    def densities(self, values: Array) -> Array:
        """Of the true values."""
        kept = (self.low <= values[:, None]) & (values[:, None] <= self.high)
        bells = _bell(values[:, None] - self.centres, self.width)
        return np.asarray(bells * kept / self._within_ends(self.centres, self.width))

    def likelihoods(self, readings: Array, noise: Array) -> Array:
        """The densities of readings, each with its own noise, which must be above zero."""
        spread = np.hypot(noise, self.width)[:, None]
        offsets = readings[:, None] - self.centres
        trust = (self.width / spread) ** 2
        kept = self._within_ends(self.centres + trust * offsets, np.sqrt(trust) * noise[:, None])
        return np.asarray(_bell(offsets, spread) * kept / self._within_ends(self.centres, self.width))

    def quadrature(self, breaks: Array) -> tuple[Array, Array]:
        """Nodes, and each curve's probabilities at them, that integrate any function smooth between `breaks`."""
        reach = _REACH * self.width
        own = lattice([(centre - reach, centre + reach) for centre in self.centres.tolist()], self.width)
        others = np.concatenate([breaks, self.low, self.high])
        edges = np.unique(np.append(own, others[(others > own[0]) & (others < own[-1])]))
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
        curves, weights = curves.chosen(weights), weights[weights > 0]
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
