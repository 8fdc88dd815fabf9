"""What a calibration gives: the way from an indication to a value, and how sure that is."""

import math
from dataclasses import dataclass
from typing import Protocol


class Implausible(ValueError):
    """The data do not support a result. The message says what to check."""


@dataclass(frozen=True)
class Point:
    """A standard, and what the gauge indicated for it."""

    value: float
    uncertainty: float
    indication: float
    scatter: float
    """Standard uncertainty of the mean indication: noise and rounding."""
    name: str = ""


class Correction(Protocol):
    """Turns an indication into a value, and gives the uncertainty of that."""

    @property
    def span(self) -> tuple[float, float]:
        """The values that the standards cover."""

    def correct(self, indication: float) -> float: ...

    def slope(self, value: float) -> float: ...

    def uncertainty(self, value: float) -> float: ...

    def weights(self, value: float) -> list[tuple[Point, float]]:
        """The sensitivity of the corrected value to the value of each standard."""


@dataclass(frozen=True)
class Offset:
    """A known constant error. It is 0 for a channel that is used as it reads."""

    error: float = 0.0
    u: float = 0.0
    span: tuple[float, float] = (-math.inf, math.inf)

    def correct(self, indication: float) -> float:
        return indication - self.error

    def slope(self, value: float) -> float:
        return 1.0

    def uncertainty(self, value: float) -> float:
        return self.u

    def weights(self, value: float) -> list[tuple[Point, float]]:
        return []


class OnePoint:
    """A gauge zeroed on one master. Its gain is taken as 1, so the uncertainty grows away from the master."""

    gain = 1.0
    span = (-math.inf, math.inf)

    def __init__(self, master: Point, gain_uncertainty: float) -> None:
        self._master = master
        self._gain_uncertainty = gain_uncertainty
        self.offset = master.indication - master.value

    def correct(self, indication: float) -> float:
        return self._master.value + (indication - self._master.indication)

    def slope(self, value: float) -> float:
        return 1.0

    def uncertainty(self, value: float) -> float:
        master = self._master
        return math.hypot(master.uncertainty, master.scatter, self._gain_uncertainty * (value - master.value))

    def weights(self, value: float) -> list[tuple[Point, float]]:
        return [(self._master, 1.0)]
