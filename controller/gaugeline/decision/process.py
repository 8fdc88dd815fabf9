"""The distribution of the parts' true values."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, xlogy

from gaugeline.decision.uncertainty import SQRT3, Array

_SPAN = np.arange(-9.0, 9.1, 0.75)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class Process:
    """The distribution of the true values of all parts, good and bad."""

    mean: float
    sd: float
    shape: Literal["normal", "rectangular", "gamma"] = "normal"

    def below(self, x: Array) -> Array:
        if self.shape == "gamma":
            return np.asarray(gammainc(self._gamma_shape, np.maximum(x, 0) / self._gamma_scale))
        z = (x - self.mean) / self.sd
        return np.asarray(ndtr(z) if self.shape == "normal" else np.clip(0.5 + z / (2 * SQRT3), 0, 1))

    def above(self, x: Array) -> Array:
        if self.shape == "gamma":
            return np.asarray(gammaincc(self._gamma_shape, np.maximum(x, 0) / self._gamma_scale))
        return self.below(2 * self.mean - x)

    def mass(self, low: float, high: float) -> float:
        return max(float(np.diff(self.below(np.array([low, high])))[0]), 0.0)

    def quadrature(self, breaks: Array) -> tuple[Array, Array]:
        """Nodes and probabilities that integrate any function smooth between `breaks`."""
        own = self._breaks()
        edges = np.unique(np.concatenate([own, breaks[(breaks > own[0]) & (breaks < own[-1])]]))
        nodes = (edges[1:] + edges[:-1])[:, None] / 2 + np.diff(edges)[:, None] / 2 * _NODES
        density = self._log_density(nodes)
        weights = np.exp(density - density.max(axis=1, keepdims=True)) * _WEIGHTS
        # Each panel gets its exact mass, taken from the nearer tail. That also handles a gamma's pole at zero.
        masses = np.where(edges[1:] <= self.mean, np.diff(self.below(edges)), -np.diff(self.above(edges)))
        return nodes.ravel(), (weights * (masses / weights.sum(axis=1))[:, None]).ravel()

    @property
    def _gamma_shape(self) -> float:
        return (self.mean / self.sd) ** 2

    @property
    def _gamma_scale(self) -> float:
        return self.sd**2 / self.mean

    def _breaks(self) -> Array:
        if self.shape == "gamma":
            tails = ndtr(-np.abs(_SPAN))
            points = np.where(_SPAN < 0, gammaincinv(self._gamma_shape, tails), gammainccinv(self._gamma_shape, tails))
            return np.asarray(np.maximum(points, 1e-200) * self._gamma_scale)
        return self.mean + self.sd * (_SPAN if self.shape == "normal" else np.array([-SQRT3, SQRT3]))

    def _log_density(self, x: Array) -> Array:
        """The logarithm of the density, less a constant."""
        if self.shape == "gamma":
            return np.asarray(xlogy(self._gamma_shape - 1, x / self.mean) - (x - self.mean) / self._gamma_scale)
        return -(((x - self.mean) / self.sd) ** 2) / 2 if self.shape == "normal" else np.zeros_like(x)

    def shifted(self, by: float) -> "Process":
        """The process with its mean moved. A gamma's mean stays positive."""
        floor = self.sd * 1e-2 if self.shape == "gamma" else -math.inf
        return Process(max(self.mean + by, floor), self.sd, self.shape)
