"""The noise study: repeated readings of one part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaugeline.metrology.correction import Implausible

_INDEPENDENT = 0.1
"""Readings whose correlation is below this count as independent."""


@dataclass(frozen=True)
class Noise:
    """What repeated readings of one part show about a gauge."""

    n: int
    mean: float
    sd: float
    lag1: float
    """The correlation of each reading with the next."""
    drift: float
    """The change from one reading to the next, along a straight line through all."""
    drifts: bool
    resolution: float | None
    correlated: bool
    spacing: int
    """Readings this far apart are as good as independent."""
    worth_of_six: float
    """How many independent readings six in a row are worth."""

    @property
    def coarse(self) -> bool:
        """The display's step hides the noise."""
        return self.sd == 0 or self.sd < (self.resolution or 0) / 2


def study_noise(readings: Sequence[float]) -> Noise:
    n = len(readings)
    if n < 3:
        raise Implausible(f"a noise study needs at least 3 readings, not {n}; 50 or more is usual")
    shifted = np.array(readings) - readings[0]
    deviations = shifted - shifted.mean()
    squares = float(deviations @ deviations)
    lag1 = float(deviations[1:] @ deviations[:-1]) / squares if squares else 0.0
    correlated = lag1 > max(2.33 / math.sqrt(n), _INDEPENDENT)
    rho = lag1 if correlated else 0.0
    place_squares = n * (n * n - 1) / 12  # The sum of the squares of the places, counted from the middle one.
    slope = float(deviations @ (np.arange(n) - (n - 1) / 2)) / place_squares
    slope_sd = math.sqrt(max(squares / place_squares - slope**2, 0.0) / (n - 2))
    return Noise(
        n=n,
        mean=readings[0] + float(shifted.mean()),
        sd=math.sqrt(squares / (n - 1)),
        lag1=lag1,
        drift=slope,
        drifts=abs(slope) > 3 * slope_sd,
        resolution=_resolution(readings),
        correlated=correlated,
        spacing=math.ceil(math.log(_INDEPENDENT) / math.log(rho)) if correlated else 1,
        worth_of_six=6 / (1 + 2 * sum((1 - lag / 6) * rho**lag for lag in range(1, 6))),
    )


def _resolution(readings: Sequence[float]) -> float | None:
    """The step of the display, if all readings differ by whole multiples of one step."""
    gaps = np.diff(np.unique(readings))
    if not len(gaps):
        return None
    steps = gaps / gaps.min()
    return float(f"{gaps.min():.6g}") if np.abs(steps - steps.round()).max() < 0.02 else None
