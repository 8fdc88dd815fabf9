"""Cumulative-sum charts for standardised readings."""

import math


class Cusum:
    """Page's test: sums a log-likelihood ratio, and never falls below zero."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self.sum = 0.0

    def add(self, evidence: float) -> bool:
        self.sum = max(0.0, self.sum + evidence)
        return self.sum > self._threshold


def spread_evidence(z: float, ratio: float) -> float:
    """The evidence for an sd of `ratio` times the declared one. It is clipped, so one wild reading proves nothing."""
    return min(z * z, 16.0) * (1 - ratio**-2) / 2 - math.log(ratio)


class ProcessWatch:
    """Compares first readings with the process that an optimal table was planned for."""

    # Parts between false alarms for each of the two mean charts; the spread chart is quieter still.
    _RUN_LENGTH = 80_000

    def __init__(self, mean: float, sd: float, noise: float) -> None:
        self._mean = mean
        self._spread = math.hypot(sd, noise)
        self._shift = sd / self._spread
        # Siegmund's approximation of the run length, solved for the threshold.
        threshold = max(math.log(self._RUN_LENGTH * self._shift**2 / 2) - 1.166 * self._shift, 4.0)
        self._up = Cusum(threshold)
        self._down = Cusum(threshold)
        self._wide = Cusum(9.0)

    def add(self, first_reading: float) -> str | None:
        """What has changed, once that is clear."""
        z = min(max((first_reading - self._mean) / self._spread, -4.0), 4.0)
        shift = self._shift
        signs = {
            "its mean has risen": self._up.add(shift * (z - shift / 2)),
            "its mean has fallen": self._down.add(shift * (-z - shift / 2)),
            "its spread has grown": self._wide.add(spread_evidence(z, 1.5)),
        }
        return next((sign for sign, raised in signs.items() if raised), None)
