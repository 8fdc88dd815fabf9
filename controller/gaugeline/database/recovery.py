"""Compares a journal with the database's copy, or rebuilds it from that copy."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.files import drafting, give_to_the_folders_owner
from gaugeline.database.store import Database, JournalCopy
from gaugeline.records.entry import Fields
from gaugeline.records.format import GENESIS, INSERT, MARK_AS_BEHIND, SCHEMA, Row
from gaugeline.records.reader import END, Reader
from gaugeline.records.restore import Restore


class Agreement(Fields, frozen=True):
    """How far a journal and the database's copy agree."""

    records: int
    """The `id` of the last record that both hold alike."""
    problem: str | None
    notes: list[str]


def _in_words(copy: JournalCopy) -> str:
    return f"{copy.journal} ({copy.last} records, the last at {copy.time})"


def compare(journal: Reader, database: Database) -> Agreement:
    copies = database.copies()
    identities = [identity for identity, _ in journal.identities()]
    others = [copy for copy in database.latest_copies() if copy.journal not in identities]
    notes = [f"the database has another journal of this station: {_in_words(copy)}" for copy in others]
    if others and not journal.count(Restore):
        return Agreement(0, "this journal has taken the place of another, and no restore explains that", notes)
    copied = [identity for identity in identities if identity in copies]
    if not copied:
        return Agreement(0, "the database has no record of this journal; it is new, or was rebuilt", notes)
    latest = copied[-1]
    for piece in database.lineage(latest):
        left_behind = copies[piece.journal].last - piece.last
        if left_behind:
            notes.append(f"the database has {left_behind} records of {piece.journal} that a restore left behind")

    # The hash of the first record after an archive vouches for all before it.
    start = journal.cut().id
    alike = min(start, copies[latest].last)
    own_rows = journal.scan(END, after=start)
    for theirs in database.rows(latest, after=start):
        ours = next(own_rows, None)
        if ours == theirs:
            alike = theirs.id
            continue
        if ours and ours.kind == Restore.KIND and latest != identities[-1]:
            return Agreement(alike, None, [*notes, "the database goes further than this restored journal"])
        if theirs.id != alike + 1:
            problem = f"the database lacks record {alike + 1}, so it was changed"
        elif ours:
            problem = f"{ours} differs from the database's, so one of them was rewritten"
        else:
            problem = f"it ends at record {alike}, and the database's copy at {copies[latest].last}, so its end was cut"
        return Agreement(alike, problem, notes)
    return Agreement(alike, None, notes)


def choose(database: Database, identity: str | None) -> JournalCopy:
    """The copy to restore: the one that is named, or else the station's only one."""
    if identity:
        copy = database.copies().get(identity)
        if not copy:
            raise UsageError(f"--journal: the database has no journal {identity!r:.40}; leave the flag out")
        return copy
    copies = database.latest_copies()
    if not copies:
        raise UsageError(f"the database has no journal of a station called {database.station!r}; check its name")
    if len(copies) > 1:
        choices = ", ".join(map(_in_words, copies))
        raise UsageError(f"the station has several journals; give --journal, one of {choices}")
    return copies[0]


def restore(database: Database, copy: JournalCopy, target: Path, progress: Callable[[int], None]) -> None:
    """Write a new journal from the copy. The caller holds the station's lock."""
    for path in (target, Path(f"{target}-wal")):
        if path.exists() and path.stat().st_size:
            raise UsageError(f"{path} exists, and a restore overwrites nothing; move it away with its -wal and -shm")

    def checked_rows() -> Iterator[Row]:
        previous = GENESIS
        for row in database.rows(copy.journal):
            if not row.follows(previous):
                raise JournalError(f"the database's {row} breaks the hash chain; restore a backup instead")
            yield row
            previous = row.hash
            progress(row.id)

    with drafting(target) as draft, closing(sqlite3.connect(draft)) as db:
        try:
            db.executescript(f"PRAGMA journal_mode = OFF; {SCHEMA}")
            db.execute(MARK_AS_BEHIND.format("restored from the database"))
            db.executemany(INSERT, checked_rows())
            db.commit()
        except sqlite3.Error as error:
            raise JournalError(f"{target}: {error}; check the folder and its disk") from None
        give_to_the_folders_owner(draft)
