"""Verifies a journal or an archive: the hash chain, and every verdict decided again from its raw readings."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from msgspec.structs import replace

from gaugeline.common.errors import JournalError
from gaugeline.database.recovery import Agreement
from gaugeline.journal_audit.recheck import Disagreement, Rechecker
from gaugeline.records.archive import NO_CUT, Archive, Cut
from gaugeline.records.archiving import archived_attempts, digest_of_kept, locate
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Fault
from gaugeline.records.format import GENESIS, Row
from gaugeline.records.reader import Reader

Progress = Callable[[int], None]
"""Takes the number of records that have been checked so far."""

_CHANGED = "its hash does not match, so it or the one before was changed"
_NOT_THROUGH_THE_HEAD = "the chain does not pass through the given head; it was cut or rewritten"


class Culprit(Fields, frozen=True):
    """The first record that is wrong."""

    id: int
    kind: str
    seq: int


class Verification(Fields, frozen=True, kw_only=True):
    """What `verify` has found."""

    ok: bool
    records: int
    verdicts: int
    """How many of each were checked and agree."""
    head: str
    problem: str | None
    record: Culprit | None
    database: Agreement | None = None
    archived: int = 0
    """How many older verdicts were moved to archives."""
    archives: list[str] | None = None
    """The archives that were checked too. Their records are included in the counts."""


def verify(
    journal: Reader,
    known_head: str | None = None,
    progress: Progress = lambda count: None,
    archives: Sequence[Path] = (),
) -> Verification:
    """`known_head` is a head hash from an earlier run, which the chain must still pass through.

    If that hash is not in this file, it is looked for in the archives that the file names.
    """
    walk = _ChainWalk(journal, known_head, progress)
    found = walk.run(Rechecker(journal).check)
    passed_the_head = walk.passed_the_head
    if not found.ok:
        return found
    records = [record for record in journal.entries(Archive) if record.head]
    if not passed_the_head and not archives:
        archives = [path for path in (locate(record, journal) for record in records) if path]
    checked = set()
    for path in dict.fromkeys(archives):
        with Reader(path) as archive:
            walk = _ChainWalk(archive, known_head, progress)
            of_archive = walk.run(Rechecker(archive).check)
            problem = of_archive.problem or _check_belongs(archive, of_archive.head, journal, records)
        if problem:
            return replace(found, ok=False, problem=f"{path}: {problem}", record=of_archive.record)
        passed_the_head = passed_the_head or walk.passed_the_head
        checked.add(of_archive.head)
        found = replace(
            found,
            records=found.records + of_archive.records,
            verdicts=found.verdicts + of_archive.verdicts,
            archives=[*(found.archives or ()), str(path)],
        )
    if passed_the_head:
        return found
    problem = _NOT_THROUGH_THE_HEAD
    absent = [record.file for record in records if record.head not in checked]
    if absent and found.archived:
        problem += f", or the hash is in an archive; give --archive for {', '.join(absent)}"
    return replace(found, ok=False, problem=problem)


def verify_chain(journal: Reader) -> Verification:
    """Check the hashes and the file, and decide nothing again."""
    return _ChainWalk(journal, None, lambda count: None).run(lambda row: None)


def _check_belongs(archive: Reader, head: str, journal: Reader, records: list[Archive]) -> str | None:
    """Say why the archive is not a piece of the journal's chain, or give None."""
    closing = archive.latest(Archive, Archive.KEY)
    if not closing or not closing.closes_an_archive:
        return "it is not an archive, or its end was cut"
    last_hash = (archive.hash_at(closing.last) or b"").hex()
    # A later archive may not hold the journal's record of an earlier one. Then their chains must meet.
    links = [record.cut.hash for record in records if record.head == head]
    own = journal.latest(Archive, Archive.KEY)
    if own and own.closes_an_archive:
        links.append(own.cut.hash)
    if last_hash not in links:
        return f"it is not an archive that {journal.path} names, or it was rewritten"
    return None


class _ChainWalk:
    """One pass over the hash chain of one file."""

    def __init__(self, journal: Reader, known_head: str | None, progress: Progress) -> None:
        self._journal = journal
        self._known_head = bytes.fromhex(known_head) if known_head else None
        self._progress = progress
        self._cut = NO_CUT
        self._counts: dict[str, int] = {}
        self._last_id = 0
        self._last_hash = GENESIS
        self._current: Row | None = None
        self.passed_the_head = known_head is None

    def run(self, check_content: Callable[[Row], None]) -> Verification:
        problem = None
        # SQLite checks the pages without Python's lock, so a second core can do that meanwhile.
        with Reader(self._journal.path) as second, ThreadPoolExecutor(1) as pool:
            damage = pool.submit(second.check_pages)
            try:
                self._walk(check_content)
                if damage.result():
                    problem = f"the file is damaged: {damage.result()}"
            except (Disagreement, JournalError, Fault) as error:
                problem = str(error)
            except (LookupError, TypeError, ValueError, ArithmeticError, AssertionError) as error:
                problem = f"it does not hold what such a record should ({error!r:.80})"
            finally:
                second.interrupt()
        culprit = self._current
        return Verification(
            ok=problem is None,
            records=self._last_id - self._cut.id,
            verdicts=self._counts.get("verdict", 0) - self._cut.verdicts,
            head=self._last_hash.hex(),
            problem=f"{culprit}: {problem}" if culprit else problem,
            record=Culprit(culprit.id, culprit.kind, culprit.seq) if culprit else None,
            archived=self._cut.verdicts,
        )

    def _walk(self, check_content: Callable[[Row], None]) -> None:
        head = self._journal.head()
        cut = self._journal.cut()
        if cut.id:
            self._start_at(cut)
        counts = self._counts
        for row in self._journal.scan(head.id if head else 0, after=cut.id):
            self._current = row
            if row.id != self._last_id + 1:
                raise Disagreement(f"record {self._last_id + 1} before it is missing")
            if not row.follows(self._last_hash):
                raise Disagreement(_CHANGED)
            expected_seq = counts.get(row.kind, 0) + 1
            if row.seq != expected_seq:
                raise Disagreement(f"{row.kind} {expected_seq} is missing")
            check_content(row)
            self._last_id = row.id
            self._last_hash = row.hash
            counts[row.kind] = row.seq
            self._current = None
            if row.hash == self._known_head:
                self.passed_the_head = True
            if row.id % 1000 == 0:
                self._progress(row.id - cut.id)
        if self._known_head and any(record.head == self._known_head.hex() for record in self._journal.entries(Archive)):
            self.passed_the_head = True

    def _start_at(self, cut: Cut) -> None:
        """Check what the file has kept from before its cut. The record of the cut is in the chain after it."""
        journal = self._journal
        for row in journal.scan(cut.id):
            self._current = row
            if not row.follows(journal.hash_at(row.id - 1) or b""):
                raise Disagreement(_CHANGED)
            self._current = None
        if digest_of_kept(journal.scan(cut.id), archived_attempts(journal)) != cut.kept:
            raise Disagreement("the records or the counts of attempts that were kept when it was archived have changed")
        self._cut = cut
        self._counts = dict(cut.counts)
        self._last_id = cut.id
        self._last_hash = bytes.fromhex(cut.hash)
        if self._last_hash == self._known_head:
            self.passed_the_head = True
