"""A line or quadratic by least squares, and its inverse as a correction."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from gaugeline.metrology.correction import Implausible, Point
from gaugeline.metrology.statistics import LackOfFit

Array = NDArray[np.float64]


class Fit:
    """A fit of y against x. It is solved in centred and scaled x, so that 1499.8 to 1500.2 loses no digits."""

    def __init__(self, x: Sequence[float], y: Sequence[float], degree: int) -> None:
        self._x = np.array(x, dtype=float)
        self._y = np.array(y, dtype=float)
        if len(set(x)) <= degree:
            raise Implausible(f"this fit needs at least {degree + 1} different values of x, not {len(set(x))}")
        self._degree = degree
        self._centre = float(self._x.mean())
        self._scale = float(np.ptp(self._x)) / 2
        design = np.vander((self._x - self._centre) / self._scale, degree + 1, increasing=True)
        self._solver = np.linalg.pinv(design)
        level = self._y.mean()
        self._scaled = self._solver @ (self._y - level)
        self.residuals: Array = self._y - level - design @ self._scaled
        self._scaled[0] += level
        self.dof = len(x) - degree - 1
        self.residual_sd = math.sqrt(self.residuals @ self.residuals / self.dof) if self.dof else 0.0

    def _to_plain(self) -> Array:
        """The matrix from scaled coefficients to powers of x."""
        size = range(self._degree + 1)
        return np.array(
            [[math.comb(j, i) * (-self._centre) ** max(j - i, 0) / self._scale**j for j in size] for i in size]
        )

    @property
    def coefficients(self) -> list[float]:
        """The constant comes first."""
        return [float(c) for c in self._to_plain() @ self._scaled]

    @property
    def coefficient_sds(self) -> list[float]:
        return [self.residual_sd * float(np.linalg.norm(row)) for row in self._to_plain() @ self._solver]

    def influence(self, x: float) -> Array:
        """How much each y weighs in the fitted value at x."""
        return np.asarray(((x - self._centre) / self._scale) ** np.arange(self._degree + 1) @ self._solver)

    def at(self, x: float) -> float:
        return float(np.polynomial.polynomial.polyval((x - self._centre) / self._scale, self._scaled))

    def uncertainty_at(self, x: float) -> float:
        return self.residual_sd * float(np.linalg.norm(self.influence(x)))

    def slope(self, x: float) -> float:
        bend = 2 * self._scaled[2] * (x - self._centre) / self._scale if self._degree == 2 else 0
        return float(self._scaled[1] + bend) / self._scale

    def invert(self, y: float) -> float:
        """The x that gives y, on the branch that holds the data."""
        constant = float(self._scaled[0])
        linear = float(self._scaled[1])
        square = float(self._scaled[2]) if self._degree == 2 else 0.0
        root = linear**2 + 4 * square * (y - constant)
        if root < 0 or linear == 0:
            raise Implausible(f"no value gives the reading {y:g} on the calibration curve")
        return self._centre + self._scale * 2 * (y - constant) / (linear + math.copysign(root**0.5, linear))

    def lack_of_fit(self) -> LackOfFit | None:
        """The F test against the scatter of repeats, where some x was repeated."""
        _, level, counts = np.unique(self._x, return_inverse=True, return_counts=True)
        means = np.bincount(level, self.residuals) / counts
        pure = float(((self.residuals - means[level]) ** 2).sum())
        pure_dof = len(level) - len(counts)
        dof = self.dof - pure_dof
        if not (dof and pure_dof and pure):
            return None
        ratio = float(counts @ means**2) / dof / (pure / pure_dof)
        return LackOfFit(ratio, float(fdtrc(dof, pure_dof, ratio)))


class Curve:
    """A correction from a line or a quadratic that is fitted to the standards' mean indications."""

    def __init__(self, points: Sequence[Point], degree: int) -> None:
        values = [point.value for point in points]
        fit = Fit(values, [point.indication for point in points], degree)
        self._points = points
        self._fit = fit
        self.span = (min(values), max(values))
        if fit.slope(self.span[0]) * fit.slope(self.span[1]) <= 0:
            raise Implausible("the fitted curve is flat or turns back between the standards; check them")
        self._variances = np.array([(p.uncertainty * fit.slope(p.value)) ** 2 + p.scatter**2 for p in points])
        # Scatter that noise and the standards cannot explain is the curve's own shape, and does not average.
        self._misfit = max(fit.residual_sd**2 - float(self._variances.mean()), 0.0)

    def correct(self, indication: float) -> float:
        return self._fit.invert(indication)

    def slope(self, value: float) -> float:
        return self._fit.slope(min(max(value, self.span[0]), self.span[1]))

    def uncertainty(self, value: float) -> float:
        variance = float(self._fit.influence(value) ** 2 @ self._variances) + self._misfit
        return math.sqrt(variance) / abs(self.slope(value))

    def weights(self, value: float) -> list[tuple[Point, float]]:
        influences = zip(self._points, self._fit.influence(value), strict=True)
        return [
            (point, float(influence) * self.slope(point.value) / self.slope(value)) for point, influence in influences
        ]
