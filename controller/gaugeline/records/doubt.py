"""A finding that puts earlier verdicts in doubt."""

from bisect import bisect_right
from collections.abc import Iterable

from gaugeline.records.alarm_table import ALARM_TABLE, AlarmKind, Doubts
from gaugeline.records.entry import Fields
from gaugeline.records.mark import MarkKind, ShownMark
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
    """The kind of the alarm, `moved` for a calibration that found the gauge moved, or `void` for a mark."""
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
        if self.kind == MarkKind.VOID:
            return Doubts.CHANNEL
        return ALARM_TABLE[AlarmKind(self.kind)].doubts


class MarkedVerdict(Verdict, frozen=True, kw_only=True):
    """A verdict as it is exported. The journal never stores this, because doubts and marks come later."""

    doubt: str | None = None
    """Why the verdict was later put in doubt."""
    marks: list[ShownMark] | None = None
    """Those in force on the verdict or its part."""
    void_rejects: list[int] | None = None
    """On an accept: the `seq` of each reject of the same part that is void."""

    @property
    def marks_text(self) -> str | None:
        """Both of those in words, for a cell of a table."""
        texts = [f"{mark.kind} by {mark.by} at {mark.time}: {mark.why}" for mark in self.marks or ()]
        texts += [f"verdict {seq} of this part was a reject, and does not count" for seq in self.void_rejects or ()]
        return "; ".join(texts) or None

    @property
    def is_void(self) -> bool:
        return any(mark.kind is MarkKind.VOID for mark in self.marks or ())
