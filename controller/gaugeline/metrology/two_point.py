"""The straight line through two standards."""

import math
from collections.abc import Sequence
from itertools import combinations

from gaugeline.metrology.correction import Implausible, Point


class TwoPoint:
    """The line indication = gain·value + offset, through two standards."""

    def __init__(self, low: Point, high: Point) -> None:
        if low.value == high.value or low.indication == high.indication:
            raise Implausible("both standards read the same; one is missing, or the gauge is stuck")
        self._low = low
        self._high = high
        self.span = (low.value, high.value)
        self.gain = (high.indication - low.indication) / (high.value - low.value)
        self.offset = low.indication - self.gain * low.value
        self._u = [math.hypot(point.uncertainty, point.scatter / self.gain) for point in (low, high)]

    def correct(self, indication: float) -> float:
        # Starting from the low standard keeps digits that starting from zero would lose.
        return self._low.value + (indication - self._low.indication) / self.gain

    def slope(self, value: float) -> float:
        return self.gain

    def uncertainty(self, value: float) -> float:
        t = (value - self._low.value) / (self._high.value - self._low.value)
        return math.hypot((1 - t) * self._u[0], t * self._u[1])

    def weights(self, value: float) -> list[tuple[Point, float]]:
        t = (value - self._low.value) / (self._high.value - self._low.value)
        return [(self._low, 1 - t), (self._high, t)]


def nearest_pair(values: Sequence[float], limits: Sequence[float]) -> tuple[int, int]:
    """The two standards nearest the limits, low one first; the outermost if there are no limits."""
    order = sorted(range(len(values)), key=values.__getitem__)
    if not limits:
        return order[0], order[-1]
    return min(
        combinations(order, 2), key=lambda pair: abs(values[pair[0]] - limits[0]) + abs(values[pair[1]] - limits[-1])
    )
