"""How fast a gauge moves between calibrations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from gaugeline.metrology.least_squares import Fit


@dataclass(frozen=True)
class Drift:
    """A gauge's movement over time, as a trend and a random walk around it."""

    rate: float
    rate_uncertainty: float
    wander: float
    """Variance per unit of time of the random walk around the trend."""
    is_significant: bool
    """Whether the trend or the wander is more than the scatter of the calibrations explains."""

    def interval(self, budget: float) -> float:
        """The time at which trend, at the top of its 95% range, and two sd of wander use up the budget."""
        steady = abs(self.rate) + 2 * self.rate_uncertainty
        random = math.sqrt(self.wander)
        if not (steady or random):
            return math.inf
        return (budget / (random + math.sqrt(random**2 + steady * budget))) ** 2


def estimate_drift(times: Sequence[float], errors: Sequence[float], scatter: float) -> Drift:
    """From the error found at each calibration, each measured to `scatter`."""
    fit = Fit(times, errors, 1)
    steps = np.diff(fit.residuals)
    duration = max(times) - min(times)
    wander = max(float(steps @ steps) - 2 * scatter**2 * len(steps), 0.0) / duration
    from_scatter = scatter / (float(np.std(times)) * math.sqrt(len(times)))
    rate = fit.coefficients[1]
    u = math.hypot(from_scatter, math.sqrt(wander / duration))
    wanders = float(fit.residuals @ fit.residuals) > scatter**2 * float(chdtri(max(fit.dof, 1), 0.001))
    return Drift(rate, u, wander, abs(rate) > 3 * u or wanders)
