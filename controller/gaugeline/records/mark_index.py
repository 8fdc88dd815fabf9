"""Finds the marks that are in force on a verdict and on a part."""

from collections import defaultdict
from collections.abc import Iterable

from msgspec.structs import replace

from gaugeline.records.archive import Archive
from gaugeline.records.mark import Mark, MarkKind
from gaugeline.records.part_ids import fold_id
from gaugeline.records.reader import END, Reader
from gaugeline.records.verdict import Verdict


class MarkIndex:
    """All the marks of a journal, oldest first. Use it on one thread.

    Marks never leave a journal, so it also knows those on archived verdicts. With `before`, an answer is the one that
    held when the verdict of that `seq` was made.
    """

    def __init__(self, journal: Reader, *, live: bool = True) -> None:
        """A `live` index looks for new marks at each question. One pass over many verdicts is faster without that."""
        self._journal = journal
        self._live = live
        self._by_seq: dict[int, Mark] = {}
        self._by_verdict: dict[int, list[Mark]] = defaultdict(list)
        self._by_part: dict[str, list[Mark]] = defaultdict(list)
        self._withdrawals: dict[int, Mark] = {}
        self._read = 0
        self._add(journal.entries(Mark))
        archive = journal.latest(Archive, Archive.KEY)
        if archive and archive.closes_an_archive:
            self._live = False
            self._add(archive.marks)

    @property
    def count(self) -> int:
        """When this changes, whatever was worked out from the marks is out of date."""
        self._catch_up()
        return self._read

    @property
    def all(self) -> list[Mark]:
        """Every mark, also the withdrawn ones and those that withdraw them."""
        self._catch_up()
        return list(self._by_seq.values())

    def on_verdict(self, seq: int, before: int = END) -> list[Mark]:
        """The marks in force that name this verdict."""
        self._catch_up()
        return self._in_force(self._by_verdict.get(seq, ()), before)

    def on_part(self, part: str, before: int = END) -> list[Mark]:
        """The marks in force on all verdicts of a part."""
        self._catch_up()
        return self._in_force(self._by_part.get(fold_id(part), ()), before) if self._by_part else []

    def is_void(self, seq: int, before: int = END) -> bool:
        return any(mark.kind is MarkKind.VOID for mark in self.on_verdict(seq, before))

    def last_on_part(self, part: str, kind: MarkKind, before: int = END) -> Mark | None:
        for mark in reversed(self.on_part(part, before)):
            if mark.kind is kind:
                return mark
        return None

    def was_ever_marked(self, part: str) -> bool:
        self._catch_up()
        return bool(self._by_part) and fold_id(part) in self._by_part

    def reaching(self, verdict: Verdict) -> list[Mark]:
        """The marks that name the verdict, the scrapping of its part, and each rework that came after it."""
        if verdict.part is None:
            return self.on_verdict(verdict.seq)
        found = []
        for mark in self.on_part(verdict.part):
            is_later_rework = mark.kind is MarkKind.REWORK and verdict.seq <= mark.after_verdict
            if mark.verdict == verdict.seq or mark.kind is MarkKind.SCRAP or is_later_rework:
                found.append(mark)
        return found

    def void_attempts(self, part: str, recipe: str | None, before: int = END) -> list[int]:
        """The `seq` of the part's verdicts that would be attempts under this recipe, if they were not void."""
        void = (mark for mark in self.on_part(part, before) if mark.kind is MarkKind.VOID)
        return [mark.verdict for mark in void if mark.was_attempt and mark.recipe == recipe]

    def counted(self, verdict: Verdict) -> Verdict | None:
        """The verdict as every statistic must take it, or None if it is void.

        Its `attempt` leaves out the void attempts before it, even those that were marked only later.
        """
        if not self.count:
            return verdict
        if self.is_void(verdict.seq):
            return None
        if not (verdict.part and verdict.attempt and self.was_ever_marked(verdict.part)):
            return verdict
        void_then = len(self.void_attempts(verdict.part, verdict.recipe, before=verdict.seq))
        void_now = sum(seq < verdict.seq for seq in self.void_attempts(verdict.part, verdict.recipe))
        return replace(verdict, attempt=max(verdict.attempt + void_then - void_now, 1))

    def _in_force(self, marks: Iterable[Mark], before: int) -> list[Mark]:
        found = []
        for mark in marks:
            withdrawal = self._withdrawals.get(mark.seq)
            if mark.after_verdict < before and not (withdrawal and withdrawal.after_verdict < before):
                found.append(mark)
        return found

    def _catch_up(self) -> None:
        if self._live and self._journal.count(Mark) > self._read:
            self._add(self._journal.entries(Mark, self._read))

    def _add(self, marks: Iterable[Mark]) -> None:
        for mark in marks:
            if mark.seq <= self._read:
                continue
            self._read = mark.seq
            self._by_seq[mark.seq] = mark
            if mark.withdraws:
                self._withdrawals[mark.withdraws] = mark
                continue
            self._by_verdict[mark.verdict].append(mark)
            if mark.key is not None:
                self._by_part[mark.key].append(mark)
