"""How far a gauge moves between calibrations, estimated from the steps between them or from a log of readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy.special import chdtri

_MEMORY = 0.8
"""What is left of a step's weight after one more interval."""
_KEPT_IF_CALM = 0.6
_KEPT_IF_RESTLESS = 0.87
"""What each calibration leaves of the variance that an unexpected step has raised."""
_LEAST_WEIGHT = 0.1
"""The weight of a step that is much shorter than the interval."""
_MOST_SCALING = 10.0
_TREND_STEPS = range(3, 7)
# These count standard deviations of the step that was expected.
_CALM = 2.0
_UNEXPECTED = 3.0
_UNEXPECTED_AT_FIRST = 2.5
_CERTAIN = 4.0
_KNOCK = 6.0


@dataclass(frozen=True)
class ErrorChange:
    """How a gauge's error changed from one calibration to the next."""

    changes: tuple[float, ...]
    """One for each standard that decides at the limits."""
    noise_variance: float
    """The variance of a change that the noise of the readings explains."""
    length: float
    """The time between the two calibrations, as a share of the interval in force."""

    @property
    def mean_square(self) -> float:
        return fmean(change * change for change in self.changes)

    @property
    def shift(self) -> float:
        """The change that the standards have in common, as when the zero moves."""
        return fmean(self.changes)

    @property
    def shift_variance(self) -> float:
        return self.noise_variance / len(self.changes)


@dataclass(frozen=True)
class Wander:
    """How far a gauge is expected to move in one interval."""

    uncertainty: float
    unexpected_step: float | None = None
    """The size of the latest step, if it was not expected and it alone sets the uncertainty."""


@dataclass(frozen=True)
class _Average:
    """The weighted mean of the squared steps, less what noise explains."""

    excess: float = 0.0
    certain: float = 0.0
    """The part of the excess that chance cannot explain."""
    length: float = 1.0

    @classmethod
    def of(cls, steps: Sequence[ErrorChange]) -> "_Average":
        if not steps:
            return cls()
        shares = np.clip([step.length for step in steps], _LEAST_WEIGHT, 1.0)
        weights = shares * _MEMORY ** (shares.sum() - shares.cumsum())
        weights /= weights.sum()
        square, noise, length = map(float, weights @ [(s.mean_square, s.noise_variance, s.length) for s in steps])
        dof = 1 / float(weights @ weights)
        by_chance = noise * float(chdtri(dof, 1e-4)) / dof
        return cls(max(square - noise, 0.0), max(square - by_chance, 0.0), length)

    def for_one_interval(self) -> float:
        """The variance of a random walk grows with time, so steps shorter than the interval are scaled up."""
        return self.excess + self.certain * (_scaling(self.length) - 1)


def _scaling(length: float) -> float:
    return 1 / min(max(length, 1 / _MOST_SCALING), 1.0)


def wander(steps: Sequence[ErrorChange], start: float = 0.0) -> Wander:
    """The largest of three estimates: the average step, the last unexpected step, and a steady drift.

    The steps come oldest first. `start` counts as a step before them.
    """
    counted = [ErrorChange((start,), 0.0, 1.0)] if start > 0 else []
    possible_knock: ErrorChange | None = None
    raised = 0.0
    unexpected_step = None
    for number, step in enumerate(steps, 1):
        usual = _Average.of(counted).excess
        expected = step.noise_variance + usual
        if possible_knock is None and step.mean_square > _KNOCK**2 * expected:
            possible_knock = step  # The next step shows whether the gauge was knocked once or has become restless.
        elif possible_knock and step.mean_square > _UNEXPECTED**2 * expected:
            counted += [possible_knock, step]
            possible_knock = None
        else:
            if possible_knock:
                raised = min(raised, _CERTAIN**2 * expected)
            counted.append(step)
            possible_knock = None

        is_calm = step.shift**2 <= _CALM**2 * step.shift_variance
        raised *= _KEPT_IF_CALM if is_calm else _KEPT_IF_RESTLESS
        unexpected_step = None
        # A gauge with no calm record yet gets less benefit of the doubt.
        after_this_step = _variance_after(step, usual, _UNEXPECTED_AT_FIRST if number <= 2 else _UNEXPECTED)
        if after_this_step > raised:
            raised = after_this_step
            unexpected_step = math.sqrt(step.mean_square)

    otherwise = max(_Average.of(counted).for_one_interval(), _steady_drift(steps) ** 2)
    if raised > otherwise:
        return Wander(math.sqrt(raised), unexpected_step)
    return Wander(math.sqrt(otherwise))


def _variance_after(step: ErrorChange, usual: float, threshold: float) -> float:
    """The variance to allow after a step that was not expected, or 0 after any other."""
    # The common shift has less noise than a single change, so it shows a moving zero sooner.
    shifted = step.shift**2 > threshold**2 * step.shift_variance + 3 * usual
    changed = step.mean_square > threshold**2 * step.noise_variance + 3 * usual
    if not (shifted or changed):
        return 0.0
    excess = step.mean_square - step.shift_variance
    # One step says little about the size of the next, so a step near the noise counts twice.
    return excess + min(excess, _CERTAIN**2 * step.noise_variance)


def _steady_drift(steps: Sequence[ErrorChange]) -> float:
    """How far the gauge moves in one interval, if its last steps lie on a line.

    A slow drift is lost in the noise of one step, but not in the sum of several. It also grows with the time itself,
    where a random walk grows with the root of the time.
    """
    drift = 0.0
    for count in _TREND_STEPS:
        recent = steps[-count:]
        time = sum(step.length for step in recent)
        if len(recent) < count or time <= 0:
            continue
        total = sum(step.shift for step in recent)
        noise = fmean(step.shift_variance for step in recent)  # The noise of the calibrations between cancels.
        certain = abs(total) - _CERTAIN * math.sqrt(noise)
        off_the_line = fmean((step.shift - total * step.length / time) ** 2 for step in recent)
        if certain > 0 and off_the_line <= max(3 * noise, (total / count) ** 2 / 4):
            seen = abs(total) / max(count, time)
            drift = max(drift, seen + certain / count * (_scaling(time / count) - 1))
    return drift


def allan(readings: Sequence[float]) -> list[tuple[int, float]]:
    """The overlapping Allan deviation of means of 1, 2, 4, ... readings."""
    sums = np.concatenate([[0.0], np.cumsum(np.subtract(readings, readings[0]))])
    deviations = []
    n = 1
    while 4 * n <= len(readings):
        steps = (sums[2 * n :] - 2 * sums[n:-n] + sums[: -2 * n]) / n
        deviations.append((n, math.sqrt(float(steps @ steps) / len(steps) / 2)))
        n *= 2
    return deviations


def wander_in(readings: Sequence[float], apart: int, noise: float, each: int = 10) -> float:
    """The stability that calibrations of `each` readings, `apart` readings apart, would have shown in this log."""
    means = np.convolve(np.subtract(readings, readings[0]), np.full(each, 1 / each), "valid")
    steps = means[apart:] - means[:-apart]
    return math.sqrt(max(float(steps @ steps) / len(steps) - 2 * noise**2 / each, 0.0))
