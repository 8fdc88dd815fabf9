"""A person's statement about a verdict or its part. The verdict itself never changes."""

from enum import StrEnum, auto

import msgspec

from gaugeline.records.entry import Entry, Fields
from gaugeline.records.part_ids import fold_id
from gaugeline.records.verdict import Outcome


class MarkKind(StrEnum):
    """What a mark says."""

    VOID = auto()
    """The verdict says nothing about the part, as when another part lay in the nest."""
    CONCESSION = auto()
    """The part may be shipped in spite of this reject. It is still not an accepted part."""
    REWORK = auto()
    """The part was changed, so no verdict up to `after_verdict` describes it any more."""
    SCRAP = auto()
    """The part is neither shipped nor tested again."""
    NOTE = auto()
    WITHDRAWN = auto()
    """The mark that `withdraws` names is no longer in force."""


class Mark(Entry, frozen=True, kw_only=True):
    """A mark on one verdict. It repeats what it needs of that verdict, which may be in an archive."""

    KIND = "mark"
    TAGGED = False

    kind: MarkKind = msgspec.field(name="as")
    verdict: int
    """The `seq` of the verdict."""
    part: str | None
    recipe: str | None
    outcome: Outcome
    was_attempt: bool = False
    """Whether the verdict counted as an attempt."""
    after_verdict: int
    """The `seq` of the journal's last verdict when the mark was made."""
    used_by: list[int] | None = None
    """For `void`: the later verdicts that rest on this one, through `earlier()`. They are in doubt.

    Where a `void` is withdrawn: those that rest on an older result in its place.
    """
    attempts: dict[str, int] | None = None
    """For `rework`: how many attempts the part had had under each recipe, void ones included."""
    withdraws: int | None = None
    """The `seq` of an earlier mark."""

    @property
    def key(self) -> str | None:
        return None if self.part is None else fold_id(self.part)

    @property
    def text(self) -> str:
        """The mark in words, without its time and author."""
        part = self.part or "a part without an id"
        what = f"mark {self.withdraws} is withdrawn from" if self.withdraws else f"{self.kind} on"
        return f"mark {self.seq}: {what} verdict {self.verdict} ({part}, {self.outcome})"


class ShownMark(Fields, frozen=True, kw_only=True):
    """A mark as an exported verdict lists it."""

    kind: MarkKind = msgspec.field(name="as")
    by: str
    time: str
    why: str
    seq: int
    verdict: int

    @classmethod
    def of(cls, mark: Mark) -> "ShownMark":
        return cls(kind=mark.kind, by=mark.by, time=mark.time, why=mark.why, seq=mark.seq, verdict=mark.verdict)
