"""The table with the fewest readings that meets two risks, for a normal process and normal noise.

A reading costs 1, a false accept and a false reject each have a price, and backward induction gives the
cheapest table. The two prices are then tuned until that table's own risks meet the targets.
"""

import math
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from gaugeline.common.errors import UsageError
from gaugeline.decision.operating import lattice, smoothed
from gaugeline.decision.process import Process
from gaugeline.decision.risks import risks
from gaugeline.decision.rules import guard_band, guard_for
from gaugeline.decision.table import Interval, Stage, Table
from gaugeline.decision.uncertainty import Array, Tolerance, Uncertainty

# Aim this far under each target, in log terms, so that a converged table never exceeds it.
_AIM = 5e-5
_LOG_PRICES = (-6.0, 40.0)


class _Induction:
    """Backward induction on the posterior mean of value plus shared error, in process sd from the process mean."""

    def __init__(
        self, tolerance: Tolerance, uncertainty: Uncertainty, process: Process, readings: int, min_readings: int
    ) -> None:
        self._tolerance = tolerance
        self._process = process
        self._min_readings = min_readings
        noise = (uncertainty.noise / process.sd) ** 2
        prior = 1 + (max(uncertainty.shared(limit) for limit in tolerance.limits) / process.sd) ** 2
        self._weights = [prior / (prior + noise / n) for n in range(1, readings + 1)]
        variances = [weight * noise / n for n, weight in enumerate(self._weights, 1)]
        steps = np.sqrt(-np.diff(variances))
        lower, upper = ((end - process.mean) / process.sd for end in (tolerance.lower, tolerance.upper))
        spreads = [math.sqrt(1 - 1 / prior + variance / prior**2) for variance in variances]
        reach = 7 * spreads[0] * prior
        ends = [(end * self._weights[0], end * prior) for end in (lower, upper) if math.isfinite(end)]
        windows = [(min(pair) - reach, max(pair) + reach) for pair in ends]
        step = max(steps[-1] / 4, sum(high - low for low, high in windows) / 8000)
        self._means = lattice(windows, step)
        values = self._means / prior
        self._outside = [ndtr((lower - values) / sd) + ndtr((values - upper) / sd) for sd in spreads]
        self._moves = steps / step
        self._allowed = [(lower * w <= self._means) & (self._means <= upper * w) for w in self._weights]

    def table(self, accept_price: float, reject_price: float) -> Table:
        stages: list[Stage] = []
        again: Array = np.full(len(self._means), np.inf)
        for n in reversed(range(self._min_readings - 1, len(self._weights))):
            accept = accept_price * self._outside[n]
            reject = reject_price * (1 - self._outside[n])
            accepted = self._clip(self._region(np.minimum(reject, again) - accept, n))
            allowed = np.where(self._allowed[n], accept, np.inf)
            kept = accepted
            worth = self._region(reject - again, n) if stages else None  # There, a reading costs less than a reject.
            if worth:
                kept = (min(worth[0], accepted[0]), max(worth[1], accepted[1])) if accepted else worth
            stages.insert(0, Stage(accepted, kept))
            if n >= self._min_readings:
                cost = np.minimum(np.minimum(allowed, reject), again)
                again = 1 + smoothed(cost[None], self._moves[n - 1])[0]
        last = next(n for n, stage in enumerate(stages, 1) if stage.keep == stage.accept)
        return Table((*[Stage(None)] * (self._min_readings - 1), *stages[:last]))

    def _region(self, gain: Array, n: int) -> Interval | None:
        """The running means where `gain` is positive."""
        (where,) = np.nonzero(gain > 0)
        if not len(where):
            return None

        def crossing(inner: int, outer: int, beyond: float) -> float:
            if not 0 <= outer < len(gain):
                return beyond
            share = gain[inner] / (gain[inner] - gain[outer])
            mean = self._means[inner] + share * (self._means[outer] - self._means[inner])
            return self._process.mean + self._process.sd * float(mean) / self._weights[n]

        return crossing(where[0], where[0] - 1, -math.inf), crossing(where[-1], where[-1] + 1, math.inf)

    def _clip(self, interval: Interval | None) -> Interval | None:
        if interval is None:
            return None
        low = max(interval[0], self._tolerance.lower)
        high = min(interval[1], self._tolerance.upper)
        return (low, high) if low < high else None


def applies(uncertainty: Uncertainty, process: Process) -> bool:
    return process.shape == "normal" and not uncertainty.rectangular


def table_at_prices(
    tolerance: Tolerance,
    uncertainty: Uncertainty,
    process: Process,
    prices: tuple[float, float],
    max_readings: int,
    min_readings: int,
) -> Table:
    """The cheapest table, where a false accept and a false reject each cost so many readings."""
    return _Induction(tolerance, uncertainty, process, max_readings, min_readings).table(*prices)


def optimal(
    tolerance: Tolerance,
    uncertainty: Uncertainty,
    process: Process,
    false_accept: float,
    false_reject: float,
    max_readings: int,
    min_readings: int = 1,
) -> Table:
    if not applies(uncertainty, process):
        raise UsageError('the optimal rule needs a normal process and normal noise; use rule = "adaptive"')

    def fixed(n: int) -> tuple[Table, float]:
        table = guard_band(
            tolerance, uncertainty, n, guard_for(tolerance, uncertainty, n, process, false_accept), min_readings
        )
        return table, risks(table, tolerance, uncertainty, process).false_reject

    single, rejects = fixed(min_readings)
    if rejects <= false_reject:
        return single
    # No table decides better than one that always takes every reading.
    full, rejects = fixed(max_readings)
    if rejects > false_reject:
        raise UsageError(
            f"no rule meets both targets within {max_readings} readings: at false_accept = {false_accept:g} "
            f"the lowest false_reject is {rejects * 1.005:.3g}; raise a target or max_readings, "
            "or lower the uncertainty"
        )
    search = _Search(tolerance, uncertainty, process, (false_accept, false_reject), max_readings, min_readings)
    if not search.by_newton():
        search.by_bracketing()
    return search.best or full


class _Search:
    """Looks for the two log prices, and keeps the cheapest table it saw that meets both targets."""

    def __init__(
        self,
        tolerance: Tolerance,
        uncertainty: Uncertainty,
        process: Process,
        targets: tuple[float, float],
        max_readings: int,
        min_readings: int,
    ) -> None:
        self._case = (tolerance, uncertainty, process)
        self._induction = _Induction(tolerance, uncertainty, process, max_readings, min_readings)
        self._targets = np.array(targets)
        self._fewest = math.inf
        self.best: Table | None = None

    def _excess(self, log_prices: Array) -> Array:
        table = self._induction.table(*np.exp(np.clip(log_prices, *_LOG_PRICES)))
        found = risks(table, *self._case)
        excess = np.log(np.maximum([found.false_accept, found.false_reject], 1e-30) / self._targets)
        if excess.max() <= 0 and found.mean_readings < self._fewest:
            self.best = table
            self._fewest = found.mean_readings
        return np.asarray(excess + _AIM)

    def by_newton(self) -> bool:
        prices = np.log(np.array([0.5, 2.0]) / self._targets)
        excess = self._excess(prices)
        slopes = None
        for _ in range(16):
            if np.abs(excess).max() < _AIM:
                return True
            if slopes is None:
                slopes = np.array([self._excess(prices + 0.02 * unit) - excess for unit in np.eye(2)]).T / 0.02
            step = -np.linalg.lstsq(slopes, excess)[0]
            step /= max(1.0, np.abs(step).max())
            prices = prices + step
            before = excess
            excess = self._excess(prices)
            # Broyden's update saves two tables a step, for as long as the steps gain well.
            if np.abs(excess).max() < 0.5 * np.abs(before).max():
                slopes = slopes + np.outer(excess - before - slopes @ step, step) / (step @ step)
            else:
                slopes = None
        return False

    def by_bracketing(self) -> None:
        """Slower than Newton's method, but it also works where a risk hardly changes with its price."""

        @cache
        def excess(accept: float, reject: float) -> Array:
            return self._excess(np.array([accept, reject]))

        def rejects(reject: float) -> float:
            """The excess of false rejects at this price, with the other price set to meet its target."""
            low = reject - 3
            high = reject + 20
            if excess(low, reject)[0] <= 0:
                return float(excess(low, reject)[1])
            if excess(high, reject)[0] >= 0:
                return float(excess(high, reject)[1])
            accept = brentq(lambda price: float(excess(price, reject)[0]), low, high, xtol=2e-5)
            return float(excess(float(accept), reject)[1])

        low = 0.0
        for high in (3.0, 6.0, 9.0, 13.0, 18.0):
            if rejects(high) <= 0:
                if rejects(low) > 0:
                    brentq(rejects, low, high, xtol=5e-3)
                return
            low = high
