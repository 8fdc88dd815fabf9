"""Finds the marks that are in force on a verdict and on a part."""

from collections import defaultdict
from collections.abc import Iterable

from gaugeline.records.archive import Archive
from gaugeline.records.mark import Mark, MarkKind
from gaugeline.records.part_ids import fold_id
from gaugeline.records.reader import END, Reader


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
        return self._in_force(self._by_part.get(fold_id(part), ()), before)

    def is_void(self, seq: int, before: int = END) -> bool:
        return any(mark.kind is MarkKind.VOID for mark in self.on_verdict(seq, before))

    def last_on_part(self, part: str, kind: MarkKind, before: int = END) -> Mark | None:
        return next((mark for mark in reversed(self.on_part(part, before)) if mark.kind is kind), None)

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
