"""A decision rule as the table that the engine executes."""

import math
from dataclasses import dataclass
from typing import Literal

Interval = tuple[float, float]
EVERYTHING: Interval = (-math.inf, math.inf)
_ON_A_STEP = 1e-3
"""In steps. A limit that is so near a rounded value is that value, but for the errors of floating point."""


@dataclass(frozen=True)
class Stage:
    """After a reading: accept a running mean in `accept`, reject one outside `keep`, else measure again."""

    accept: Interval | None
    keep: Interval | None = EVERYTHING


_AGAIN = Stage(None)


@dataclass(frozen=True)
class StageLimits:
    """A stage as it is recorded. JSON has no infinity, so an open end is null."""

    reading: int
    accept: list[float | None] | None
    keep: list[float | None] | None


@dataclass(frozen=True)
class Table:
    """A decision rule, as one stage for each reading."""

    stages: tuple[Stage, ...]

    @classmethod
    def fixed(cls, readings: int, accept: Interval | None) -> "Table":
        return cls((*[_AGAIN] * (readings - 1), Stage(accept, accept)))

    @property
    def can_accept(self) -> bool:
        return any(stage.accept for stage in self.stages)

    @property
    def is_fixed(self) -> bool:
        """Whether every part gets the same number of readings."""
        return all(stage == _AGAIN for stage in self.stages[:-1])

    def decide(self, n: int, mean: float) -> Literal["accept", "reject"] | None:
        """The decision on the mean of n readings, or None to measure again."""
        stage = self.stages[n - 1]
        if stage.accept and stage.accept[0] <= mean <= stage.accept[1]:
            return "accept"
        return None if stage.keep and stage.keep[0] <= mean <= stage.keep[1] else "reject"

    def widened(self, by: float) -> "Table":
        def wider(ends: Interval | None) -> Interval | None:
            return (ends[0] - by, ends[1] + by) if ends and ends[0] - by < ends[1] + by else None

        return Table(tuple(Stage(wider(stage.accept), wider(stage.keep)) for stage in self.stages))

    def for_rounded_readings(self, step: float, level: float) -> "Table":
        """What it does to the readings before they are rounded to `level` plus a whole number of steps.

        A rounded mean that lies on a limit passes, so each limit moves to half way between two such means.
        """

        def moved(ends: Interval | None, n: int) -> Interval | None:
            if ends is None:
                return None
            low, high = ((end - level) * n / step for end in ends)
            low = math.ceil(low - _ON_A_STEP) - 0.5 if math.isfinite(low) else low
            high = math.floor(high + _ON_A_STEP) + 0.5 if math.isfinite(high) else high
            return (level + low * step / n, level + high * step / n) if low < high else None

        return Table(tuple(Stage(moved(one.accept, n), moved(one.keep, n)) for n, one in enumerate(self.stages, 1)))

    def rows(self) -> list[StageLimits]:
        def ends(interval: Interval | None) -> list[float | None] | None:
            return [end if math.isfinite(end) else None for end in interval] if interval else None

        return [StageLimits(n, ends(stage.accept), ends(stage.keep)) for n, stage in enumerate(self.stages, 1)]

    @classmethod
    def from_rows(cls, rows: list[StageLimits]) -> "Table":
        def interval(ends: list[float | None] | None) -> Interval | None:
            if ends is None:
                return None
            return (-math.inf if ends[0] is None else ends[0], math.inf if ends[1] is None else ends[1])

        return cls(tuple(Stage(interval(row.accept), interval(row.keep)) for row in rows))
