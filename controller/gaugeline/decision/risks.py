"""False accepts, false rejects and mean readings of a table, over a process."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import cython_special

from gaugeline.decision.operating import Operating
from gaugeline.decision.process import Process
from gaugeline.decision.table import Table
from gaugeline.decision.uncertainty import Tolerance, Uncertainty, normal_cdf


@dataclass(frozen=True)
class Risks:
    """How a table performs. The risks are shares of all parts, not of the bad or the good ones."""

    false_accept: float
    false_reject: float
    mean_readings: float


def risks(table: Table, tolerance: Tolerance, uncertainty: Uncertainty, process: Process) -> Risks:
    if table.is_fixed and process.shape == "normal" and not uncertainty.rectangular:
        exact = _fixed_normal(table, tolerance, uncertainty, process)
        # The closed form subtracts numbers near 1, so it cannot see a risk this small.
        if exact and min(exact.false_accept, exact.false_reject) > 1e-9:
            return exact
    curve = Operating(table, uncertainty, tolerance)
    values, weights = process.quadrature(np.append(curve.breaks(), tolerance.limits))
    accepted, readings = curve.at(values)
    inside = (tolerance.lower <= values) & (values <= tolerance.upper)
    return Risks(
        float(weights @ (accepted * ~inside)),
        float(weights @ ((1 - accepted) * inside)),
        float(len(table.stages) if table.is_fixed else weights @ readings),
    )


def accept_at_limit(table: Table, tolerance: Tolerance, uncertainty: Uncertainty) -> float:
    """How often a part that lies exactly on a limit is accepted; the worse limit counts."""
    spreads = {limit: uncertainty.combined(len(table.stages), limit) for limit in tolerance.limits}
    if not any(spreads.values()):
        return float(any(table.decide(len(table.stages), limit) == "accept" for limit in tolerance.limits))
    if table.is_fixed and not uncertainty.rectangular and all(spreads.values()):
        low, high = table.stages[-1].accept or (math.inf, math.inf)
        return max(normal_cdf((high - limit) / u) - normal_cdf((low - limit) / u) for limit, u in spreads.items())
    return float(Operating(table, uncertainty, tolerance).at(np.array(tolerance.limits))[0].max())


def _fixed_normal(table: Table, tolerance: Tolerance, uncertainty: Uncertainty, process: Process) -> Risks | None:
    """The closed form, for a true value and a mean reading that are jointly normal."""
    n = len(table.stages)
    accept = table.stages[-1].accept
    spreads = [uncertainty.combined(n, limit) / process.sd for limit in tolerance.limit_on_each_side]
    if accept is None or min(spreads) == 0:
        return None
    lower, upper, low, high = ((end - process.mean) / process.sd for end in (tolerance.lower, tolerance.upper, *accept))
    false_accept = 0.0
    false_reject = 0.0
    # With all signs reversed, the upper limit is a lower one.
    sides = ((lower, upper, low, high, spreads[0]), (-upper, -lower, -high, -low, spreads[1]))
    for near, far, inner, outer, u in sides:
        both_below = _joint(near, inner, u)
        false_accept += _joint(near, outer, u) - both_below
        false_reject += _joint(far, inner, u) - both_below
    return Risks(false_accept, false_reject, float(n))


def _joint(x: float, y: float, u: float) -> float:
    """P(X < x and X + u·E < y) for independent standard normals, by Owen's formula."""
    scaled = y / math.hypot(1, u)
    if math.isinf(x) or math.isinf(y) or abs(y - x) > 9 * u:  # One of the two events then implies the other.
        return normal_cdf(x if x < y else scaled)
    # The formula divides by each of these.
    x, y, scaled = x or 1e-100, y or 1e-100, scaled or 1e-100
    tails = cython_special.owens_t(x, (y - x) / (x * u)) + cython_special.owens_t(scaled, (x - y + x * u * u) / (y * u))
    return (normal_cdf(x) + normal_cdf(scaled)) / 2 - float(tails) - (0.5 if (x < 0) != (y < 0) else 0)
