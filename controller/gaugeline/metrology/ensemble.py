"""One estimate of a group's errors with its covariance, kept as a Kalman filter keeps a clock ensemble."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gaugeline.metrology.least_squares import Array
from gaugeline.metrology.statistics import Gaussian

JointReading = Mapping[str, tuple[float, float]]
"""The mean readings of members that read one input together, each with its variance."""
# No member can have these names, which are not printable.
INPUT = "\tinput"
ARTEFACT = "\tartefact"
_UNKNOWN = 1e6


class _Row(NamedTuple):
    """One member's mean reading of one input."""

    input: int
    member: str
    mean: float
    variance: float


@dataclass(frozen=True)
class Walk:
    """How the members drift: each one's variance per second, and the share of it that all have in common."""

    rates: Mapping[str, float]
    shared: float

    def growth(self, names: Sequence[str]) -> Array:
        roots = np.sqrt([self.rates.get(name, 0.0) for name in names])
        return np.asarray(self.shared * np.outer(roots, roots) + (1 - self.shared) * np.diag(roots**2))

    def together(self, names: Sequence[str]) -> float:
        """The rate of drift that is left while these members are compared with each other."""
        best = 1 / float(np.linalg.pinv(self.growth(names), hermitian=True).sum())
        return max(best, self.shared * min(self.rates[name] for name in names))


class Ensemble:
    """The members' errors as jointly normal quantities, which observations refine."""

    def __init__(self, state: Gaussian | None = None) -> None:
        self.names = list(state.names) if state else []
        self._means: Array = np.array(state.means if state else [], dtype=float)
        self._covariance: Array = np.array(state.covariance, dtype=float) if state else np.zeros((0, 0))

    def state(self) -> Gaussian:
        return Gaussian(list(self.names), self._means.tolist(), self._covariance.tolist())

    def mean(self, name: str) -> float:
        return float(self._means[self.names.index(name)])

    def covariance(self, first: str, second: str) -> float:
        return float(self._covariance[self.names.index(first), self.names.index(second)])

    def variance(self, name: str) -> float:
        return max(self.covariance(name, name), 0.0)

    def _row(self, weights: Mapping[str, float]) -> Array:
        return np.array([weights.get(name, 0.0) for name in self.names])

    def age(self, walk: Walk, seconds: float) -> None:
        self._covariance = self._covariance + walk.growth(self.names) * seconds

    def drop(self, name: str) -> None:
        kept = [n for n, other in enumerate(self.names) if other != name]
        self.names = [self.names[n] for n in kept]
        self._means = self._means[kept]
        self._covariance = self._covariance[np.ix_(kept, kept)]

    def set(self, name: str, mean: float, variance: float) -> None:
        """Gives a quantity a new value that is independent of all others."""
        self.drop(name)
        self.names.append(name)
        self._means = np.append(self._means, mean)
        self._covariance = np.pad(self._covariance, (0, 1))
        self._covariance[-1, -1] = variance

    def loosen(self, names: Collection[str], variance: float) -> None:
        """Allows that these members may all have moved by the same unknown amount."""
        weights = dict.fromkeys(names, 1.0)
        if len(names) > 1:
            weights[ARTEFACT] = -1.0  # The artefact's value is known only through them, so it moves the other way.
        row = self._row(weights)
        self._covariance = self._covariance + variance * np.outer(row, row)

    def observe(self, weights: Mapping[str, float], value: float, variance: float) -> None:
        """Takes in that a weighted sum of the quantities was found to have this value."""
        row = self._row(weights)
        spread = float(row @ self._covariance @ row) + variance
        if spread > 0:
            gain = self._covariance @ row / spread
            self._means = self._means + gain * (value - row @ self._means)
            rest = np.eye(len(row)) - np.outer(gain, row)  # Joseph's form, which keeps the covariance positive.
            self._covariance = rest @ self._covariance @ rest.T + variance * np.outer(gain, gain)

    def compare(self, joint: JointReading) -> None:
        """Takes in a joint reading. Its input becomes one more quantity, which stays until the next comparison."""
        guess = float(np.mean([reading - self.mean(name) for name, (reading, _) in joint.items()]))
        self.set(INPUT, guess, _UNKNOWN * max(self.variance(name) + own for name, (_, own) in joint.items()))
        for name, (reading, variance) in sorted(joint.items()):
            self.observe({name: 1, INPUT: 1}, reading, variance)

    def anchor(self) -> bool:
        """Takes the last input to be the same artefact as before. False if it is over 4 sd off, and so is a new one."""
        difference = {INPUT: 1.0, ARTEFACT: -1.0}
        same = ARTEFACT in self.names
        if same:
            row = self._row(difference)
            same = float(row @ self._means) ** 2 <= 16 * float(row @ self._covariance @ row)
        if same:
            self.observe(difference, 0.0, 0.0)
        self.drop(ARTEFACT)
        self.names[self.names.index(INPUT)] = ARTEFACT
        return same

    def departures(
        self, joint_readings: Sequence[JointReading], members: Collection[str]
    ) -> dict[str, tuple[float, float]]:
        """How far each of `members` has left this forecast, against the rest of them, and that distance in sd."""
        rows = [_Row(n, name, *own) for n, joint in enumerate(joint_readings) for name, own in sorted(joint.items())]
        names = sorted({row.member for row in rows})
        judged = [name for name in names if name in members and name in self.names]
        if len(judged) < 2:
            return {}
        # Each input is unknown, and so is the error of every other member, which can still link two pairs.
        # The contrasts are the combinations of readings in which all those unknowns cancel.
        unknown = [[row.input == n for row in rows] for n in range(len(joint_readings))]
        unknown += [[row.member == name for row in rows] for name in names if name not in judged]
        _, sizes, directions = np.linalg.svd(np.array(unknown, dtype=float))
        contrasts = directions[int((sizes > 1e-9).sum()) :]
        design = contrasts @ np.array([[row.member == name for name in judged] for row in rows], dtype=float)
        indexes = [self.names.index(name) for name in judged]
        covariance = design @ self._covariance[np.ix_(indexes, indexes)] @ design.T
        covariance += contrasts @ np.diag([row.variance for row in rows]) @ contrasts.T
        residuals = contrasts @ np.array([row.mean - rows[0].mean for row in rows]) - design @ self._means[indexes]
        weighted = np.linalg.solve(covariance, design)
        scores = residuals @ weighted
        information = (design * weighted).sum(axis=0)
        return {
            name: (float(scores[n] / information[n]), float(abs(scores[n]) / math.sqrt(information[n])))
            for n, name in enumerate(judged)
            if design[:, n] @ design[:, n] > 1e-9
        }


def critical(alpha: float, tests: int) -> float:
    """The z that any of so many two-sided tests exceeds with probability alpha (Bonferroni)."""
    return -float(ndtri(alpha / (2 * max(tests, 1))))


def find_moved(
    forecasts: Sequence[Ensemble], joint_readings: Sequence[JointReading], members: Collection[str], alpha: float
) -> tuple[dict[str, int], bool]:
    """The members that have moved, each with the forecast that shows it best, and whether a majority is left."""
    rest = set(members)
    moved: dict[str, int] = {}
    while True:
        scores = [
            (z, name, index)
            for index, forecast in enumerate(forecasts)
            for name, (_, z) in forecast.departures(joint_readings, rest).items()
        ]
        if not scores or max(scores)[0] <= critical(alpha, len(rest) * len(forecasts)):
            return moved, True
        _, worst, index = max(scores)
        moved[worst] = index
        rest.remove(worst)
        if 2 * len(rest) <= len(members):
            return moved | dict.fromkeys(sorted(rest), index), False
