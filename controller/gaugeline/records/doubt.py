"""A finding that puts earlier verdicts in doubt."""

from bisect import bisect_right
from collections.abc import Iterable

from gaugeline.records.alarm_table import ALARM_TABLE, AlarmKind, Doubts
from gaugeline.records.entry import Fields
from gaugeline.records.verdict import Verdict

Runs = list[tuple[int, int]]
"""A set of `seq`, as the first and the last of each unbroken run, in rising order."""


def runs_of(numbers: Iterable[int]) -> Runs:
    """Pack rising numbers into runs."""
    runs: Runs = []
    for number in numbers:
        if runs and number <= runs[-1][1] + 1:
            runs[-1] = (runs[-1][0], number)
        else:
            runs.append((number, number))
    return runs


def in_runs(number: int, runs: Runs) -> bool:
    position = bisect_right(runs, number, key=lambda run: run[0])
    return position > 0 and number <= runs[position - 1][1]


class Doubt(Fields, frozen=True, kw_only=True):
    """One finding, such as a stuck sensor, and the verdicts that it reaches."""

    kind: str
    """The kind of the alarm, or `moved` for a calibration that found the gauge moved."""
    cause: str
    time: str
    first: int
    last: int
    """The `seq` of the first and last verdict of the period in which the values cannot be trusted."""
    channel: str | None = None
    """The channel whose values cannot be trusted. None means every channel."""
    verdicts: Runs | None = None
    """The verdicts of that period that may be wrong. None, in formats 1 and 2, means all that used the channel."""

    @property
    def reach(self) -> Doubts:
        return ALARM_TABLE[AlarmKind(self.kind)].doubts


class MarkedVerdict(Verdict, frozen=True, kw_only=True):
    """A verdict as it is exported. The journal never stores this, because the doubt comes later."""

    doubt: str | None = None
    """Why the verdict was later put in doubt."""
