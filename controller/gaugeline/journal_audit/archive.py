"""Moves old records into an archive: chooses what leaves and what stays, and checks the copy first."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from msgspec.structs import replace

from gaugeline.common.clock import Clock, stamp
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.files import give_to_the_folders_owner, owning, publish
from gaugeline.journal_audit.doubts import exact_doubts
from gaugeline.journal_audit.verify import verify_chain
from gaugeline.journal_audit.waiting import LaterTest, Waiting, waiting
from gaugeline.records.archive import NO_CUT, Archive
from gaugeline.records.archiving import free_space, shorten, write_archive
from gaugeline.records.author import current_author
from gaugeline.records.calibration import Note
from gaugeline.records.entry import Fields
from gaugeline.records.journal import Journal
from gaugeline.records.mark import Mark
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Check, Verdict

# These kinds come with every part or every few parts. Of the others, all records stay in the journal.
_KINDS_THAT_LEAVE = (Verdict.KIND, LimitTable.KIND, Note.KIND)
# At its start, a station reads this many verdicts to find a stuck sensor and the PLC's last answer.
_LAST_VERDICTS = 60

CheckTaken = Callable[[Reader, int], None]
"""Raises UsageError if a database or a broker has not yet taken the records up to that `id`."""


@dataclass(frozen=True)
class ArchiveRequest:
    """What to move, and where to."""

    journal: Path
    before: str
    """A time in the journal's form."""
    output: Path
    later_tests: Mapping[str, LaterTest] = field(default_factory=dict)
    """The recipes whose formulas use `earlier` or `hours_since`."""
    check_taken: CheckTaken = lambda journal, last: None


class Archived(Fields, frozen=True, kw_only=True):
    """What `archive` has done."""

    archive: str | None
    """None if no verdict was old enough."""
    records: int
    verdicts: int
    head: str | None
    """The head hash of the archive."""
    bytes_before: int
    bytes_after: int
    kept_for_earlier: int
    """The moved verdicts that also stay in the journal, because a later test of their part may look them up."""
    waiting_parts: int
    """How many parts those verdicts are on."""
    not_freed: str | None = None
    """Why the journal's file could not be made smaller."""


def archive(request: ArchiveRequest, clock: Clock) -> Archived:
    path = request.journal
    Reader(path).close()  # Where there is no journal, this says so. The writer would make one.
    with owning(path):
        bytes_before = _size(path)
        with Journal(path, clock) as journal:
            record, kept = _move(journal, request, clock)
        not_freed = free_space(path)
    return Archived(
        archive=str(request.output) if record else None,
        records=record.last - record.first + 1 if record else 0,
        verdicts=record.verdicts if record else 0,
        head=record.head if record else None,
        bytes_before=bytes_before,
        bytes_after=_size(path),
        kept_for_earlier=len(kept.verdicts),
        waiting_parts=kept.parts,
        not_freed=not_freed,
    )


def _size(journal: Path) -> int:
    return sum(path.stat().st_size for path in (journal, Path(f"{journal}-wal")) if path.exists())


def _move(journal: Journal, request: ArchiveRequest, clock: Clock) -> tuple[Archive | None, Waiting]:
    cut = journal.cut()
    last = _last_record_before(journal, request.before)
    last_verdict = journal.counts_up_to(last).get(Verdict.KIND, 0)
    if last_verdict <= cut.verdicts:
        return None, Waiting(set(), 0)
    _check_output(journal, request.output)
    request.check_taken(journal, last)
    author = current_author()
    record = Archive(
        time=stamp(clock.wall()),
        by=author.by,
        why=author.why,
        file=_as_seen_from(journal.path, request.output),
        before=request.before,
        first=cut.id + 1,
        last=last,
        verdicts=last_verdict - cut.verdicts,
        cut=NO_CUT,
    )
    doubts = [doubt for doubt in exact_doubts(journal).all if doubt.first <= last_verdict]
    marks = [mark for mark in journal.entries(Mark) if mark.verdict <= last_verdict]
    head = _write_and_check(journal, replace(record, doubts=doubts, marks=marks), request.output)
    record = replace(record, head=head)
    recent = range(max(last_verdict - _LAST_VERDICTS, 0) + 1, last_verdict + 1)
    kept = waiting(journal, request.later_tests, last_verdict, recent.start)
    shorten(journal, record, _still_needed(journal, last, {*recent, *kept.verdicts}))
    return record, kept


def _as_seen_from(journal: Path, output: Path) -> str:
    """An archive in the journal's folder gets a relative path, which stays right when the folder is moved."""
    folder = journal.resolve().parent
    path = output.resolve()
    return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else str(path)


def _last_record_before(journal: Reader, time: str) -> int:
    """The archive ends before the first record that is too new, even if the clock went back afterwards."""
    sql = "SELECT id FROM records WHERE id > ? AND time >= ? ORDER BY id LIMIT 1"
    too_new = journal.query(sql, (journal.cut().id, time))
    if too_new:
        return int(too_new[0][0]) - 1
    head = journal.head()
    return head.id if head else 0


def _check_output(journal: Reader, output: Path) -> None:
    if output.is_dir():
        raise UsageError(f"--output: {output} is a folder; name the file, such as {output / 'archive.db'}")
    if not output.parent.is_dir():
        raise UsageError(f"--output: there is no folder {output.parent}; make it, or choose another")
    own_file = journal.path.resolve()
    if output.resolve() == own_file or str(output.resolve()).startswith((f"{own_file}-", f"{own_file}.")):
        raise UsageError(f"--output: {output} is the journal, or is named like one of its files; choose another name")
    if output.exists() and not _is_left_from_a_stopped_run(journal, output):
        raise UsageError(f"--output: {output} already exists, and an archive overwrites nothing; choose another name")


def _is_left_from_a_stopped_run(journal: Reader, output: Path) -> bool:
    """Whether the file is an archive whose records are all still in the journal."""
    with suppress(JournalError), Reader(output) as other:
        record = other.latest(Archive, Archive.KEY)
        if record and record.closes_an_archive and record.first == journal.cut().id + 1:
            return other.hash_at(record.last) == journal.hash_at(record.last)
    return False


def _write_and_check(journal: Reader, record: Archive, output: Path) -> str:
    """Write the archive, read it back, and only then give it its name. Returns its head hash."""
    draft = output.with_name(f".{output.name}.new")
    try:
        draft.unlink(missing_ok=True)
        write_archive(journal, record, draft)
        with Reader(draft) as copy:
            found = verify_chain(copy)
        if not found.ok:
            raise JournalError(f"journal {journal.path}: {found.problem}. Nothing was moved; run `gaugeline verify`")
        give_to_the_folders_owner(draft)
        publish(draft, output)
    except OSError as error:
        raise UsageError(f"{output}: cannot write it ({error.strerror}); check the folder and its disk") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return found.head


def _still_needed(journal: Reader, last: int, verdicts: set[int]) -> set[int]:
    """The `id` of each record up to `last` that must also stay in the journal, with these verdicts among them."""
    leaving = ", ".join(f"'{kind}'" for kind in _KINDS_THAT_LEAVE)
    queries = (
        "SELECT min(id) FROM records WHERE id <= ?",  # The first record gives the journal its identity.
        f"SELECT id FROM records WHERE id <= ? AND kind NOT IN ({leaving})",
        f"SELECT max(id) FROM records WHERE id <= ? AND kind IN ({leaving}) AND kind <> 'verdict' GROUP BY kind, key",
    )
    keep = {id for sql in queries for (id,) in journal.query(sql, (last,))}

    last_verdict = journal.counts_up_to(last)[Verdict.KIND]
    tables: set[int] = set()
    staying: Iterable[Verdict] = chain(journal.entries(Verdict, last_verdict), journal.entries(Check))
    for verdict in staying:
        for result in verdict.characteristics:
            tables.add(result.table)
            verdicts.update(source.seq for source in result.sources or () if source.seq)

    sql = "SELECT id FROM records WHERE kind = ? AND seq = ? AND id <= ?"
    for seq in verdicts:
        for (id,) in journal.query(sql, (Verdict.KIND, seq, last)):
            keep.add(id)
            tables.update(result.table for result in journal.get(Verdict, seq).characteristics)
    for seq in tables:
        keep.update(id for (id,) in journal.query(sql, (LimitTable.KIND, seq, last)))
    return keep
