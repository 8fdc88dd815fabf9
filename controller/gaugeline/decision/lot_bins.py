"""Takes a lot's parts together in bins, so that neither memory nor the cost of a fit grows with the lot."""

import math
from dataclasses import dataclass, field

from gaugeline.decision.uncertainty import Tolerance

_BINS_PER_SD = 5
EXAMPLES = 10


def finest_detail(noise: float, shared: float) -> float:
    """The noise, unless the shared error is so much larger that it blurs everything of that size."""
    return max(noise, shared / 4)


def reach_of_limits(noise: float, shared: float) -> float:
    """A part that is further than this from both limits leaves no question, and says nothing about the others."""
    return 8 * finest_detail(noise, shared) + 4 * shared


@dataclass(slots=True)
class Bin:
    """Parts with nearly the same value and noise, and the same verdict."""

    noise: float
    """The sd of a part's value from the errors that are its own: noise and seating."""
    accepted: bool
    """The part as a whole was accepted."""
    rejected: bool
    """This characteristic rejected the part."""
    near: bool
    """The parts lie within reach of a limit. The others are taken together however much they differ."""
    first: float
    count: int = 0
    offsets: float = 0.0
    """The sum of the values, counted from the first."""
    renewed: float = 0.0
    """The sum of the parts' variances from errors that are new at each calibration."""
    examples: list[int] = field(default_factory=list)
    """The numbers that the caller gave to the first few accepted parts."""

    @property
    def value(self) -> float:
        return self.first + self.offsets / self.count


class Bins:
    """The bins of one characteristic."""

    def __init__(self, tolerance: Tolerance) -> None:
        self._lower, self._upper = tolerance.lower, tolerance.upper
        self._bins: dict[tuple[int | None, int, bool, bool], Bin] = {}

    def add(
        self,
        value: float,
        noise: float,
        reach: float,
        accepted: bool,
        rejected: bool,
        number: int,
        count: int = 1,
        renewed: float = 0.0,
    ) -> None:
        """Add a part, or with a `count` of -1 take it out again. `noise` must be above zero."""
        near = abs(value - self._lower) < reach or abs(value - self._upper) < reach
        key: tuple[int | None, int, bool, bool]
        if near:
            noise_class = round(20 * math.log(noise))
            key = (noise_class, math.floor(value * _BINS_PER_SD / math.exp(noise_class / 20)), accepted, rejected)
        else:
            key = (None, (value > self._upper) - (value < self._lower), accepted, rejected)
        found = self._bins.get(key)
        if found is None:
            found = self._bins[key] = Bin(noise, accepted, rejected, near, value)
        found.count += count
        found.offsets += count * (value - found.first)
        found.renewed += count * renewed
        if count < 0:
            if number in found.examples:
                found.examples.remove(number)
        elif accepted and len(found.examples) < EXAMPLES:
            found.examples.append(number)

    def filled(self) -> list[Bin]:
        return [one for one in self._bins.values() if one.count > 0]
