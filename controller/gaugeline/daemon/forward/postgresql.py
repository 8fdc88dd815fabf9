"""Copies the journal to the plant's database. The copy shows where to go on, so each record arrives exactly once."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

from gaugeline.common.errors import UsageError
from gaugeline.common.log import log
from gaugeline.daemon.forward.follower import Deliver, Destination, Refusal
from gaugeline.database.settings import settings_of
from gaugeline.database.store import Database, DatabaseError, JournalCopy, connected
from gaugeline.records.format import Row
from gaugeline.records.reader import Reader
from gaugeline.records.restore import Restore
from gaugeline.stationfile.model import StationFile


def check_copied(file: StationFile, journal: Reader, last: int) -> None:
    """Raises UsageError unless the database holds the journal's records up to that `id`."""
    try:
        with connected(file) as database:
            database.prepare()
            hashes = [database.hash_at(identity, last) for identity in database.copies()]
    except DatabaseError as error:
        raise UsageError(f"nothing was moved, because it is not known what the database has taken: {error}") from None
    if journal.hash_at(last) not in hashes:
        raise UsageError(
            f"the database has not taken the records up to {last} yet, so nothing was moved; "
            "let `gaugeline run` copy them, or give an earlier --before"
        )


def _last_in_common(journal: Reader, database: Database, copy: JournalCopy) -> int:
    """The `id` up to which the journal and one copy agree."""
    archived = journal.cut().id

    def differs(id: int) -> bool:
        ours = journal.hash_at(id)
        theirs = database.hash_at(copy.journal, id)
        if ours is None or theirs is None:
            return id > archived
        return ours != theirs

    if copy.last < copy.first or not differs(copy.last):  # A hash vouches for all records before it.
        return copy.last
    return copy.first - 1 + bisect_left(range(copy.first, copy.last + 1), True, key=differs)


def _branch_point(journal: Reader, database: Database, copy: JournalCopy) -> tuple[str, int]:
    """The identity and `id` at which the database's copy of this journal ends.

    If the same backup was restored before, some of its records are already there under another identity.
    """
    position = _last_in_common(journal, database, copy)
    for child in database.copies().values():
        if child.parent == copy.journal and child.first == position + 1:
            identity, further = _branch_point(journal, database, child)
            if further > position:
                return identity, further
    return copy.journal, position


def _complete(journal: Reader, database: Database, copy: JournalCopy, end: int) -> int:
    """Add the records up to `end` to a copy, and give the `id` at which the copy then ends."""
    last = copy.last
    position = max(last, journal.cut().id)
    while position < end:
        rows = journal.after(position, min(end - position, 500))
        database.append(copy.journal, last, rows)
        position = rows[-1].id
        last = position
    return last


def _resume(journal: Reader, database: Database) -> JournalCopy | None:
    """Find the copy to add to. On the way, complete those of the identities before the journal's restores."""
    copies = database.copies()
    identities = journal.identities()
    if not identities:
        return None
    newest_copied = max((n for n, (identity, _) in enumerate(identities) if identity in copies), default=0)
    parent = None
    position = 0
    for (identity, _), (_, next_start) in pairwise(identities[newest_copied:]):
        copy = copies.get(identity) or database.register(identity, parent, position + 1)
        parent, position = _branch_point(journal, database, copy)
        if parent == identity and position == copy.last:
            position = _complete(journal, database, copy, next_start - 1)
    identity = identities[-1][0]
    copy = copies.get(identity) or database.register(identity, parent, position + 1)
    position = _last_in_common(journal, database, copy)
    if position < copy.last:
        raise Refusal(
            f"after record {position} the database holds what this journal does not, so a copy was put back or "
            "runs elsewhere. Nothing is copied until this one is backed up, and that backup restored"
        )
    return copy


def _sign_of_a_fork(journal: Reader, database: Database, copy: JournalCopy) -> str | None:
    """Look for a second station with this one's name or journal. That does not stop the copying."""
    if copy.station not in (None, database.station):
        return f"this journal was last copied by the station {copy.station!r}; if that still runs, start this one anew"
    if any(other.parent == copy.journal for other in database.copies().values()):
        return "this journal has been restored elsewhere; stop one of the two stations"
    if copy.station is None and not journal.count(Restore) and database.latest_copies():
        return "the database has another journal of a station of this name; restore that, or rename this station"
    return None


class Copier(Destination):
    """The database, as a destination for records."""

    name = "the database"
    pause = 0.5

    def __init__(self, file: StationFile) -> None:
        settings_of(file)  # Bad settings should stop the station's start.
        self._file = file

    def _find_the_copy(self, journal: Reader, database: Database) -> JournalCopy | None:
        copy = _resume(journal, database)
        if copy and not self.fork:
            self.fork = _sign_of_a_fork(journal, database, copy)
        if copy and copy.last < journal.cut().id:
            log("warning", "the database lacks records that are now in an archive", first=copy.last + 1)
        return copy

    @contextmanager
    def session(self, journal: Reader) -> Iterator[tuple[int, Deliver]]:
        try:
            with connected(self._file) as database:
                database.prepare()
                copy = self._find_the_copy(journal, database)

                def deliver(rows: list[Row]) -> None:
                    nonlocal copy
                    if copy is None and rows:  # A journal has no identity before its first record.
                        copy = self._find_the_copy(journal, database)
                    if copy is None:
                        return
                    database.append(copy.journal, copy.last, rows)
                    if rows:
                        copy = copy._replace(last=rows[-1].id)

                yield copy.last if copy else 0, deliver
        except DatabaseError as error:
            if error.lasting:
                raise Refusal(str(error)) from None
            raise
