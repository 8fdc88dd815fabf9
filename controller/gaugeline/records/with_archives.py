"""Reads a journal together with those of its archives that are at hand, as if nothing had been moved."""

from collections.abc import Iterator
from contextlib import suppress
from heapq import merge
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from gaugeline.common.errors import JournalError
from gaugeline.records.archive import Archive
from gaugeline.records.archiving import locate
from gaugeline.records.format import NO_ATTEMPT, Row
from gaugeline.records.part_ids import INDEXED_ID, SEPARATOR_GLOB, fold_id
from gaugeline.records.reader import END, E, Reader, Selection
from gaugeline.records.verdict import Verdict

_SEQ = attrgetter("seq")


class WithArchives(Reader):
    """An archive is looked for where it was written, and beside the journal."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._archives: list[Reader] = []
        self._at_hand: list[Archive] = []
        self.absent: list[Archive] = []
        """The journal's records of the archives that are not at hand."""
        latest = self.latest(Archive, Archive.KEY)
        self.is_archive = bool(latest and latest.closes_an_archive)
        """The file is itself an archive. It is then read alone, and lacks all that came after it."""
        records = () if self.is_archive else self.entries(Archive)
        self.moved = [record for record in records if record.last <= self.cut().id]
        """The journal's records of all its archives, oldest first."""
        for record in self.moved:
            archive = self._open(record)
            if archive:
                self._archives.append(archive)
                self._at_hand.append(record)
            else:
                self.absent.append(record)

    def _open(self, record: Archive) -> Reader | None:
        path = locate(record, self)
        if path is None:
            return None
        with suppress(JournalError):
            archive = Reader(path)
            with suppress(JournalError):
                head = archive.head()
                if head and head.hash.hex() == record.head:
                    return archive
            archive.close()
        return None

    def close(self) -> None:
        for archive in self._archives:
            archive.close()
        super().close()

    def find(self, kind: type[E], seq: int) -> E | None:
        return super().find(kind, seq) or next(filter(None, (one.find(kind, seq) for one in self._archives)), None)

    def id_of(self, kind: str, seq: int) -> int:
        archived = (archive.id_of(kind, seq) for archive in self._archives)
        return super().id_of(kind, seq) or next((id for id in archived if 0 < id < END), 0)

    def entries(self, kind: type[E], after: int = 0) -> Iterator[E]:
        if kind.KIND != Verdict.KIND:
            return super().entries(kind, after)
        archived = (archive.entries(kind, after) for archive in self._archives)
        everywhere = merge(super().entries(kind, after), *archived, key=_SEQ)
        return (next(copies) for _, copies in groupby(everywhere, _SEQ))

    def last_up_to(self, kind: type[E], key: str, id: int) -> E | None:
        """The last record of a kind and key that is not after this `id`."""
        clause = "WHERE key = ? AND kind = ? AND kind <> 'verdict' AND id <= ? ORDER BY id DESC LIMIT 1"
        row = self._record(clause, (key, kind.KIND, id))
        return self.decode(kind, row) if row else None

    def verdicts_of(self, part: str, before_id: int = END) -> Iterator[Verdict]:
        found = {verdict.seq: verdict for verdict in super().verdicts_of(part, before_id)}
        for archive in self._archives:
            found |= {verdict.seq: verdict for verdict in archive.verdicts_of(part, before_id)}
        return (found[seq] for seq in sorted(found, reverse=True))

    def verdicts(self, selection: Selection, until: Row | None = None) -> Iterator[Verdict]:
        selection = self.settled(selection)
        for record, archive in zip(self._at_hand, self._archives, strict=True):
            if record.may_hold(selection.since):
                yield from archive.verdicts(selection)
        yield from super().verdicts(selection, until)

    def repeated_ids(self) -> set[str] | None:
        """The indexed form of each id that has several verdicts. None if archives would have to be searched too."""
        if self.moved:
            return None
        sql = f"SELECT {INDEXED_ID} FROM records {self._verdicts_by_part()} GROUP BY 1 HAVING count(*) > 1"
        return {part for (part,) in self.query(sql)}

    def lacks_for_part(self, part: str, found: list[Verdict]) -> list[str]:
        """The absent archives, if they hold a verdict on the part besides those that were found."""
        if not self.absent:
            return []
        counts = self.archived_attempts_of(part)
        others = counts.pop(NO_ATTEMPT, 0)
        archived = [verdict for verdict in found if verdict.seq <= self.cut().verdicts]
        attempts = sum(verdict.is_attempt for verdict in archived)
        is_whole = attempts >= counts.total() and len(archived) - attempts >= others
        return [] if is_whole else [record.file for record in self.absent]

    def lacks_for(self, selection: Selection) -> list[str]:
        """The absent archives that may hold one of the chosen verdicts."""
        if selection.part is not None:
            return self.lacks_for_part(selection.part, list(self.verdicts_of(selection.part)))
        absent = [record for record in self.absent if record.may_hold(selection.since)]
        if absent and selection.lot is not None and not self._lacks_ids(selection):
            absent = [record for record in absent if record.lots is None or selection.lot in record.lots]
        return [record.file for record in absent]

    def may_lack_for(self, selection: Selection) -> list[str]:
        """Those that `lacks_for` names only because journal format 3 did not record what an archive holds."""
        if not self.absent or selection.part is not None or self._lacks_ids(selection):
            return []
        return [record.file for record in self.absent if record.lots is None and record.may_hold(selection.since)]

    def _lacks_ids(self, selection: Selection) -> bool:
        """Whether more verdicts were moved whose id starts with the lot, than the archives at hand hold."""
        if selection.lot is None:
            return False
        start, ids = selection.lot, self.settled(selection).ids
        arguments = (fold_id(start), f"{SEPARATOR_GLOB}*" if ids == "separated" else "*")
        matches = "{0} BETWEEN ?1 AND ?1 || char(0x10FFFF) AND substr({0} || ' ', length(?1) + 1) GLOB ?2"
        moved = self._value(f"SELECT total(count) FROM attempts WHERE {matches.format('part')}", arguments)
        sql = f"SELECT count(*) FROM records {{}} AND {matches.format(INDEXED_ID)} AND id > ?3"
        for archive in self._archives:
            moved -= archive._value(sql.format(archive._verdicts_by_part()), (*arguments, archive.cut().id))
        return bool(moved > 0)
