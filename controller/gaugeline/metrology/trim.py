"""Trim cycles on a straight characteristic, and the limits that a gauge really applies."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import cycle, islice

from gaugeline.metrology.correction import Implausible

CYCLES = {"multiplicative": ("scale", "shift"), "additive": ("shift", "scale")}
MAX_STAGES = 200


@dataclass(frozen=True)
class Response:
    """How a gauge indicates: indication = gain·value + offset."""

    gain: float
    offset: float

    def at(self, value: float) -> float:
        return self.gain * value + self.offset

    def applied(self, limit: float) -> float:
        """The true value at which the indication reaches `limit`."""
        return (limit - self.offset) / self.gain


def roles(low: float, high: float) -> tuple[float, float]:
    """The standards to shift on and to scale on. Cycles converge only if the second is the larger in size."""
    if abs(low) == abs(high):
        raise Implausible("cycles never converge on standards of equal size; use --method direct")
    return (low, high) if abs(low) < abs(high) else (high, low)


def predict(response: Response, method: str, low: float, high: float) -> Iterator[tuple[str, Response]]:
    """Each stage's name and the response it leaves, without end."""
    shift_on, scale_on = roles(low, high)
    for stage in cycle(CYCLES[method]):
        if stage == "shift":
            response = Response(response.gain, shift_on * (1 - response.gain))
        elif response.at(scale_on) * scale_on <= 0:
            raise Implausible("the larger standard reads with the wrong sign; use --method direct")
        else:
            factor = scale_on / response.at(scale_on)
            response = Response(response.gain * factor, response.offset * factor)
        yield stage, response


def wrong_decisions(
    response: Response, limits: tuple[float, float], mass: Callable[[float, float], float]
) -> tuple[float, float]:
    """False accepts and false rejects: the process's mass between the applied limits and the true ones."""
    lower, upper = limits
    low, high = response.applied(lower), response.applied(upper)
    both = mass(max(low, lower), min(high, upper))
    return max(mass(low, high) - both, 0.0), max(mass(lower, upper) - both, 0.0)


def choose(
    response: Response, low: float, high: float, wrong: Callable[[Response], float], target: float
) -> tuple[str, int]:
    """The type of cycle that first reaches the target, and its number of stages."""
    paths = [islice(predict(response, method, low, high), MAX_STAGES) for method in CYCLES]
    for count, stages in enumerate(zip(*paths, strict=True), 1):
        chance, method = min((wrong(after), name) for name, (_, after) in zip(CYCLES, stages, strict=True))
        if chance <= target:
            return method, count
    raise Implausible(f"no cycle reaches {target:g} within {MAX_STAGES} stages; use --method direct")
