"""Writes an archive, and removes its records from the journal.

The journal is changed in one transaction, and only after the archive is on disk. So a kill leaves either the whole
journal, or the shortened journal and the whole archive.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from hashlib import sha256
from pathlib import Path

import msgspec
from msgspec.structs import replace

from gaugeline.common.errors import JournalError
from gaugeline.records.archive import Archive, Cut
from gaugeline.records.format import ARCHIVE_TABLES, FORBID_DELETE, INSERT, NO_ATTEMPT, SCHEMA, Row, chain
from gaugeline.records.journal import Journal
from gaugeline.records.part_ids import fold_id
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.tags import tag_value

_COUNT_ATTEMPT = "INSERT INTO attempts VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET count = count + 1"


def digest_of_kept(rows: Iterable[Row], attempts: Iterable[tuple[str, str, int]]) -> str:
    """One hash over the records and the counts of attempts that a file keeps from before its cut."""
    digest = sha256()
    for row in rows:
        digest.update(row.hash)
    for attempt in attempts:
        digest.update(msgspec.json.encode(attempt))
    return digest.hexdigest()


def archived_attempts(journal: Reader) -> Iterator[tuple[str, str, int]]:
    """The part, the recipe and the count, for each archived part that had an id."""
    sql = "SELECT part, recipe, count FROM attempts WHERE (part, recipe) >= (?, ?) ORDER BY 1, 2 LIMIT 1000 OFFSET ?"
    batch = journal.query(sql, ("", "", 0))
    while batch:
        yield from batch
        part, recipe, _ = batch[-1]
        batch = journal.query(sql, (part, recipe, 1))


def locate(record: Archive, journal: Reader) -> Path | None:
    """Look for an archive where it was written, and beside the journal."""
    written = journal.path.resolve().parent / record.file
    return next((path for path in (written, journal.path.with_name(written.name)) if path.is_file()), None)


def write_archive(journal: Reader, closing_record: Archive, target: Path) -> None:
    """Copy every record up to `closing_record.last` into a new file, and end its chain with that record."""
    cut = journal.cut()
    last = journal.at(closing_record.last)
    assert last
    if cut.id:
        cut = replace(cut, kept=digest_of_kept(journal.scan(cut.id), ()))
    identity = [identity for identity, first in journal.identities() if first <= last.id][-1]
    seq = journal.counts_up_to(last.id).get(Archive.KIND, 0) + 1
    record = replace(closing_record, seq=seq, journal=identity, cut=cut)
    columns = (last.id + 1, record.KIND, seq, record.time, record.key, msgspec.json.encode(record).decode())
    try:
        with closing(sqlite3.connect(target)) as db:
            db.executescript(f"PRAGMA journal_mode = OFF; {SCHEMA}")
            db.executemany(INSERT, journal.scan(last.id))
            db.execute(INSERT, (*columns, chain(last.hash, *columns)))
            if cut.id:
                for statement in ARCHIVE_TABLES:
                    db.execute(statement)
                db.executemany("INSERT INTO gaps VALUES (?, ?)", journal.query("SELECT id, hash FROM gaps"))
            db.commit()
    except sqlite3.Error as error:
        raise JournalError(f"{target}: {error}; check the folder and its disk. The journal is unchanged") from None


def shorten(journal: Journal, record: Archive, keep: set[int]) -> None:
    """Remove the records up to `record.last`, except those with an `id` in `keep`. Close the journal afterwards."""
    last = journal.at(record.last)
    assert last
    lots: set[str | None] = set()
    latest = ""

    def attempts() -> Iterator[tuple[str, str]]:
        nonlocal latest
        for verdict in journal.verdicts(Selection(), last):
            lots.add(tag_value(verdict.tags, "lot"))
            latest = max(latest, verdict.time)
            if verdict.part:
                yield fold_id(verdict.part), (verdict.recipe or "") if verdict.is_attempt else NO_ATTEMPT

    gaps = {last.id, *(id - 1 for id in keep)} - keep - {0}
    journal.query("PRAGMA secure_delete = OFF")  # Otherwise every freed page is written to the log.
    with journal.transaction():
        hashes = [(id, journal.hash_at(id)) for id in sorted(gaps)]
        for statement in ARCHIVE_TABLES:
            journal.query(statement)
        journal.execute_many(_COUNT_ATTEMPT, attempts())
        kept = (row for row in journal.scan(last.id) if row.id in keep)
        digest = digest_of_kept(kept, archived_attempts(journal))
        cut = Cut(id=last.id, hash=last.hash.hex(), counts=journal.counts_up_to(last.id), kept=digest)
        journal.append(replace(record, cut=cut, lots=sorted(filter(None, lots)), latest=latest))

        journal.query("DELETE FROM gaps")
        journal.execute_many("INSERT INTO gaps VALUES (?, ?)", hashes)
        journal.query("CREATE TEMPORARY TABLE keep (id INTEGER PRIMARY KEY)")
        journal.execute_many("INSERT INTO keep VALUES (?)", [(id,) for id in keep])
        journal.query("DROP TRIGGER IF EXISTS no_delete")
        journal.query("DELETE FROM records WHERE id <= ? AND id NOT IN keep", (last.id,))
        journal.query(FORBID_DELETE)


def free_space(path: Path) -> str | None:
    """Give the journal's unused pages back to the disk. Returns the reason if that fails, which loses nothing."""
    try:
        with closing(sqlite3.connect(path, isolation_level=None, timeout=10)) as db:
            db.execute("PRAGMA synchronous = FULL")
            if db.execute("PRAGMA freelist_count").fetchone()[0]:
                db.execute("VACUUM")
            is_busy = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
    except sqlite3.Error as error:
        return str(error)
    return "another program is reading it" if is_busy else None
