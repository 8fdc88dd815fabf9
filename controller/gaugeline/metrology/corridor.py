"""Interval calibration: the corridor that holds all readings, and its two inverses."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from gaugeline.metrology.correction import Implausible

Line = tuple[float, float]
"""a and b of a + b·x."""
Interval = tuple[float, float]
Knot = tuple[float, float]


def _slope(first: Knot, second: Knot) -> float:
    return (second[1] - first[1]) / (second[0] - first[0])


def _through(first: Knot, second: Knot) -> Line:
    slope = _slope(first, second)
    return first[1] - slope * first[0], slope


def _lowest_readings(x: Sequence[float], y: Sequence[float]) -> list[Knot]:
    """The lowest reading at each value."""
    lowest: dict[float, float] = {}
    for value, reading in zip(x, y, strict=True):
        lowest[value] = min(reading, lowest.get(value, reading))
    if len(lowest) < 2:
        raise Implausible("a corridor needs readings at two values or more")
    return sorted(lowest.items())


def _lower_edge(x: Sequence[float], y: Sequence[float]) -> list[Knot]:
    """The edge of the lower hull with the most data between its ends. Among equal edges, the highest wins."""
    hull: list[Knot] = []
    for knot in _lowest_readings(x, y):
        while len(hull) > 1:
            before = _slope(hull[-2], hull[-1])
            after = _slope(hull[-1], knot)
            if after - before > 1e-12 * abs(before):
                break
            hull.pop()
        hull.append(knot)
    ordered = sorted(x)
    centre = sum(x) / len(x)

    def rank(edge: tuple[Knot, Knot]) -> tuple[int, float]:
        a, b = _through(*edge)
        return bisect_right(ordered, edge[1][0]) - bisect_left(ordered, edge[0][0]), a + b * centre

    return list(max(pairwise(hull), key=rank))


def _bows(x: Sequence[float], y: Sequence[float]) -> dict[float, float]:
    """At each value, how far a curve can stray from the straight pieces that meet there: |f″|·h²/8."""
    lowest = _lowest_readings(x, y)
    negated_highest = _lowest_readings(x, [-reading for reading in y])
    middles = [(value, (low - high) / 2) for (value, low), (_, high) in zip(lowest, negated_highest, strict=True)]
    values = [value for value, _ in middles]
    slopes = [_slope(*piece) for piece in pairwise(middles)]
    curvatures = [2 * abs(b - a) / (values[n + 2] - values[n]) for n, (a, b) in enumerate(pairwise(slopes))]
    curvatures = [0.0, *curvatures, 0.0]  # The outermost standards show none.
    bows = [max(curvatures[n : n + 2]) * (b - a) ** 2 / 8 for n, (a, b) in enumerate(pairwise(values))]
    bows = [0.0, *bows, 0.0]
    return {value: max(bows[n : n + 2]) for n, value in enumerate(values)}


@dataclass(frozen=True)
class Corridor:
    """Two edges that hold all readings between them. Each is a chain of knots, continued straight past its ends."""

    lower_knots: list[Knot]
    upper_knots: list[Knot]
    span: Interval
    readings: int

    @classmethod
    def around(
        cls, x: Sequence[float], y: Sequence[float], *, piecewise: bool = False, margin: float = 0.0, bowed: bool = True
    ) -> "Corridor":
        side = _lowest_readings if piecewise else _lower_edge
        bows = _bows(x, y) if piecewise and bowed else dict.fromkeys(x, 0.0)
        lower = [(value, reading - margin - bows[value]) for value, reading in side(x, y)]
        upper = [(value, margin + bows[value] - reading) for value, reading in side(x, [-reading for reading in y])]
        return cls(lower, upper, (min(x), max(x)), len(x))

    @property
    def lower(self) -> Line:
        return _through(self.lower_knots[0], self.lower_knots[-1])

    @property
    def upper(self) -> Line:
        return _through(self.upper_knots[0], self.upper_knots[-1])

    @property
    def miss_rate(self) -> float:
        """Roughly how often a new reading falls outside, before any margin."""
        return min(1.0, (len(self.lower_knots) + len(self.upper_knots)) / (self.readings + 1))

    def rises(self) -> bool:
        """Whether the reading rises with the value. Raises Implausible if it neither rises nor falls throughout."""
        slopes = [_slope(*pair) for side in (self.lower_knots, self.upper_knots) for pair in pairwise(side)]
        if not (min(slopes) > 0 or max(slopes) < 0):
            raise Implausible(
                "the corridor's slopes are zero or of opposite sign, so it cannot be inverted; "
                "use standards further apart, or more readings"
            )
        return slopes[0] > 0

    def enclosure(self, reading: float) -> Interval | None:
        """Every value that could have produced the reading."""
        return self._ordered(_solve(self.upper_knots, reading), _solve(self.lower_knots, reading))

    def readings_at(self, value: float) -> Interval:
        low, high = (_solve([(y, x) for x, y in side], value) for side in (self.lower_knots, self.upper_knots))
        return low, high

    def algebraic(self, low: float, high: float) -> Interval | None:
        """The interval that the corridor maps onto the readings from `low` to `high`, if there is one."""
        return self._ordered(_solve(self.lower_knots, low), _solve(self.upper_knots, high))

    def _ordered(self, first: float, second: float) -> Interval | None:
        low, high = (first, second) if self.rises() else (second, first)
        # Where the two sides meet, a rounding error must not make the interval empty.
        if low - high > 1e-9 * (self.span[1] - self.span[0]):
            return None
        return min(low, high), max(low, high)


def _solve(knots: list[Knot], reading: float) -> float:
    """The value at which a chain of knots reaches the reading."""
    chain = sorted(knots, key=lambda knot: knot[1])
    index = min(max(bisect_left([y for _, y in chain], reading), 1), len(chain) - 1)
    (x0, y0), (x1, y1) = chain[index - 1], chain[index]
    return x0 + (reading - y0) * (x1 - x0) / (y1 - y0) if y1 != y0 else x0
