"""A journal beside the database's copy: checked against it, or rebuilt from it."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.files import drafting, give_to_the_folders_owner
from gaugeline.quality.database import Database, Stretch
from gaugeline.records.entry import Fields
from gaugeline.records.format import GENESIS, MARK_AS_BEHIND, SCHEMA, Row
from gaugeline.records.reader import Reader
from gaugeline.records.restore import Restore


class Agreement(Fields, frozen=True):
    records: int
    """How many the database holds alike."""
    problem: str | None
    notes: list[str]


def _in_words(stretch: Stretch) -> str:
    return f"{stretch.journal} ({stretch.last} records, the last at {stretch.time})"


def compare(journal: Reader, database: Database) -> Agreement:
    known, ours = database.stretches(), [identity for identity, _ in journal.identities()]
    others = [one for one in database.ends() if one.journal not in ours]
    notes = [f"the database has another journal of this station: {_in_words(one)}" for one in others]
    if others and not journal.count(Restore):
        return Agreement(0, "this journal has taken the place of another, and no restore explains that", notes)
    if not (latest := next((identity for identity in ours[::-1] if identity in known), None)):
        return Agreement(0, "the database has no record of this journal; it is new, or was rebuilt", notes)
    for stretch in database.lineage(latest):
        if more := known[stretch.journal].last - stretch.last:
            notes.append(f"the database has {more} records of {stretch.journal} that a restore left behind")
    count, own = 0, journal.scan(2**62)
    for theirs in database.rows(latest):
        if (row := next(own, None)) != theirs:
            if latest != ours[-1] and row and row.kind == "restore":
                return Agreement(count, None, [*notes, "the database goes further than this restored journal"])
            if theirs.id != count + 1:
                return Agreement(count, f"the database lacks record {count + 1}, so it was changed", notes)
            cut = f"it ends at record {count}, and the database's copy at {known[latest].last}, so its end was cut"
            return Agreement(
                count, f"{row} differs from the database's, so one of them was rewritten" if row else cut, notes
            )
        count += 1
    return Agreement(count, None, notes)


def choose(database: Database, identity: str | None) -> Stretch:
    if identity:
        if not (stretch := database.stretches().get(identity)):
            raise UsageError(f"--journal: the database has no journal {identity!r:.40}; leave the flag out")
        return stretch
    if not (ends := database.ends()):
        raise UsageError(f"the database has no journal of a station called {database.station!r}; check its name")
    if len(ends) > 1:
        raise UsageError(f"the station has several journals; give --journal, one of {', '.join(map(_in_words, ends))}")
    return ends[0]


def restore(database: Database, stretch: Stretch, target: Path, progress: Callable[[int], None]) -> None:
    """The caller holds the station's lock."""
    for path in (target, Path(f"{target}-wal")):
        if path.exists() and path.stat().st_size:
            raise UsageError(f"{path} exists, and a restore overwrites nothing; move it away with its -wal and -shm")

    def checked() -> Iterator[Row]:
        previous = GENESIS
        for row in database.rows(stretch.journal):
            if not row.follows(previous):
                raise JournalError(f"the database's {row} breaks the hash chain; restore a backup instead")
            yield row
            previous = row.hash
            progress(row.id)

    with drafting(target) as draft, closing(sqlite3.connect(draft)) as db:
        try:
            db.executescript(
                f"PRAGMA journal_mode = OFF; {SCHEMA}; {MARK_AS_BEHIND.format('restored from the database')}"
            )
            db.executemany("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)", checked())
            db.commit()
        except sqlite3.Error as error:
            raise JournalError(f"{target}: {error}; check the folder and its disk") from None
        give_to_the_folders_owner(draft)
