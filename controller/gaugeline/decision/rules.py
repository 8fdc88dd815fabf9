"""The simple, guard-band and adaptive rules, as tables."""

import math
from collections.abc import Callable

from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from gaugeline.decision.process import Process
from gaugeline.decision.risks import accept_at_limit, risks
from gaugeline.decision.table import EVERYTHING, Interval, Stage, Table
from gaugeline.decision.uncertainty import Tolerance, Uncertainty, normal_cdf

_MAX_GUARD = 12.0
_PLAINLY_BAD = 10.0
"""No later readings that agree with the first two can bring a mean back from so many sd outside the tolerance."""


def guard_band(
    tolerance: Tolerance, uncertainty: Uncertainty, readings: int, guard: float, min_readings: int = 1
) -> Table:
    """Each limit moved inward by `guard` standard uncertainties; 0 is the simple rule."""
    n = max(readings, min_readings) if uncertainty.noise else min_readings
    low, high = (
        limit + side * guard * uncertainty.combined(n, limit) if math.isfinite(limit) else limit
        for limit, side in ((tolerance.lower, 1), (tolerance.upper, -1))
    )
    return Table.fixed(n, (low, high) if high - low > 1e-9 * uncertainty.noise else None)


def guard_for(
    tolerance: Tolerance, uncertainty: Uncertainty, readings: int, process: Process, false_accept: float
) -> float:
    """The narrowest guard band that meets a false-accept target. It never widens the tolerance."""

    def excess(guard: float) -> float:
        table = guard_band(tolerance, uncertainty, readings, guard)
        found = risks(table, tolerance, uncertainty, process).false_accept
        # This is nearly a straight line in the guard, so the search takes few steps.
        return math.sqrt(-math.log(false_accept)) - math.sqrt(-math.log(min(max(found, 1e-300), 1)))

    return _first_to_meet(excess, 0.0, _MAX_GUARD)


def adaptive(
    tolerance: Tolerance,
    uncertainty: Uncertainty,
    confidence: float,
    max_readings: int,
    early_reject: bool | None,
    min_readings: int = 1,
) -> Table:
    """With `early_reject` left open, only a part that is plainly bad is rejected before its last reading."""
    reach = _PLAINLY_BAD * math.hypot(uncertainty.noise, uncertainty.rounding)
    last = max_readings if uncertainty.noise else min_readings
    stages = [Stage(None)] * (min_readings - 1)
    for n in range(min_readings, last + 1):
        accept = _conforming_means(tolerance, uncertainty, n, confidence)
        keep = accept if n == last else EVERYTHING
        if early_reject and n < last:
            keep = _conforming_means(tolerance, uncertainty, n, 1 - confidence)
        elif early_reject is None and 1 < n < last:
            keep = (tolerance.lower - reach, tolerance.upper + reach)
        stages.append(Stage(accept, keep))
    return Table(tuple(stages))


def confidence_for(
    tolerance: Tolerance,
    uncertainty: Uncertainty,
    max_readings: int,
    early_reject: bool,
    at_limit: float,
    false_accept: tuple[Process, float] | None = None,
    min_readings: int = 1,
) -> float:
    """The lowest confidence at which the adaptive rule holds these risks."""

    def excess(z: float) -> float:
        table = adaptive(tolerance, uncertainty, normal_cdf(z), max_readings, early_reject, min_readings)
        ratio = accept_at_limit(table, tolerance, uncertainty) / max(at_limit, 1e-12)
        if false_accept:
            process, target = false_accept
            ratio = max(ratio, risks(table, tolerance, uncertainty, process).false_accept / max(target, 1e-15))
        return math.log(max(ratio, 1e-6))

    return normal_cdf(_first_to_meet(excess, 1e-3, 7.0))


def uncertainty_needed(tolerance: Tolerance, confidence: float) -> float:
    """The largest u at which a reading in the middle of the tolerance reaches `confidence`."""
    return tolerance.width / (2 * float(ndtri((1 + confidence) / 2)))


def _first_to_meet(excess: Callable[[float], float], low: float, most: float) -> float:
    """The smallest argument from `low` on at which a falling function is no longer positive."""
    if excess(low) <= 0:
        return low
    high = low + 1.5
    while excess(high) > 0:
        if high >= most:
            return most
        low = high
        high = min(high + 1.5, most)
    return float(brentq(excess, low, high, xtol=1e-9)) + 2e-9


def _conforming_means(tolerance: Tolerance, uncertainty: Uncertainty, n: int, level: float) -> Interval | None:
    """The running means whose probability of conformity is at least `level`."""
    scale = max(uncertainty.combined(n, limit) for limit in tolerance.limits)
    if scale == 0:
        return (tolerance.lower, tolerance.upper)

    def surplus(mean: float) -> float:
        return uncertainty.conformance(tolerance, n, mean) - level

    inside = _best_mean(tolerance, scale, surplus)
    if surplus(inside) < 0:
        return None

    def end(limit: float, outward: float) -> float:
        if math.isinf(limit):
            return limit
        # The search runs in multiples of u from the limit, so that the answer does not depend on the unit.
        near = (inside - limit) / scale
        far = outward * 10
        if surplus(limit + far * scale) >= 0:
            return limit + far * scale
        if surplus(limit + near * scale) <= 0:
            return inside
        return limit + scale * float(brentq(lambda t: surplus(limit + t * scale), near, far, xtol=1e-12, maxiter=2000))

    return (end(tolerance.lower, -1), end(tolerance.upper, 1))


def _best_mean(tolerance: Tolerance, scale: float, surplus: Callable[[float], float]) -> float:
    """A mean that conforms well, or the one that conforms best."""
    if math.isinf(tolerance.width):
        inward = scale if math.isfinite(tolerance.lower) else -scale
        return max((tolerance.middle + inward * k for k in (2, 4, 8, 16, 64)), key=surplus)
    if surplus(tolerance.middle) >= 0:
        return tolerance.middle
    # Unequal standards move the peak off the middle.
    peak = minimize_scalar(lambda t: -surplus(tolerance.lower + t * tolerance.width), bounds=(0, 1))
    return tolerance.lower + float(peak.x) * tolerance.width
