"""The journal's writer. A record is on disk when `append` returns."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from gaugeline.common.clock import Clock, stamp
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.files import give_to_the_folders_owner, publish
from gaugeline.records.archive import Archive, Cut
from gaugeline.records.author import current_author
from gaugeline.records.entry import Entry
from gaugeline.records.format import GENESIS, INSERT, MARK_AS_BEHIND, SCHEMA, UPGRADE, VERSION, chain
from gaugeline.records.part_ids import INDEXED_ID, fold_id, has_one_spelling
from gaugeline.records.reader import E, Reader
from gaugeline.records.restore import Restore
from gaugeline.records.verdict import Verdict

_CHECKPOINT_EVERY = 250
_NEVER_SEEN = (0, 0, 0)
_VOID_AFTER_A_RESTORE = ("choice", "calibration", "comparison", "check", "tags")
_KINDS_WITH_AN_AUTHOR = {"choice", "calibration", "trim", "certificate", "given_up"}
_REPLACED = "stop the station, move the file away with its -wal and -shm, and restore a backup"
_SETTINGS = (
    "journal_mode = WAL",
    "synchronous = FULL",
    "fullfsync = ON",
    # This class makes the checkpoints itself, so it knows that any other change to the file is somebody else's.
    "wal_autocheckpoint = 0",
    f"journal_size_limit = {8 << 20}",
)
_encode = msgspec.json.Encoder().encode


class Journal(Reader):
    """A journal that is open for writing. The caller holds the station's lock."""

    def __init__(self, path: Path, clock: Clock) -> None:
        self.path = path
        self.tags: dict[str, str] = {}
        """These go into every record that has no tags of its own."""
        self._clock = clock
        self._file_name = os.fspath(path)
        # This is the only writer, so it can remember the following instead of asking the file for each part.
        self._head: tuple[int, bytes] | None = None
        self._counts: dict[str, int] = {}
        self._identity = ""
        self._highest_part: str | None = None
        self._cut: Cut | None = None
        self._schema_names: set[str] | None = None
        if not path.exists():
            self._create()
        self._refuse_a_foreign_log()
        # The file is read-only until it has proved sound, so that a damaged or newer one stays as it is.
        super().__init__(path)
        try:
            self.check_recent()
            self._refuse_an_archive()
            self._open_for_writing()
            self._file_as_last_seen = self._look_at_the_file()
            self._checkpointed = 0
            self._record_a_restore()
        except JournalError:
            self._db.close()
            raise

    def close(self) -> None:
        with ExitStack() as stack:
            if self._look_at_the_file() != self._file_as_last_seen:
                # The last connection to close writes the log into the file. That file is no longer ours,
                # so a reader is kept open until the writer has closed.
                with suppress(JournalError, UsageError):
                    stack.enter_context(Reader(self.path))
            super().close()

    # Opening

    def _create(self) -> None:
        """Build the file under another name and then rename it, so that a half-made journal never exists."""
        if self._has_a_log():
            raise JournalError(
                f"journal {self.path}: the file is gone, but {self.path.name}-wal still holds records; "
                "put the journal back, or move that file away with it"
            )
        draft = Path(f"{self.path}.new")
        try:
            draft.unlink(missing_ok=True)
            with closing(sqlite3.connect(draft)) as db:
                db.executescript(f"PRAGMA journal_mode = OFF; {SCHEMA}")
                if any(Path(f"{self.path}{end}").exists() for end in (".plc", ".mqtt")):
                    db.execute(MARK_AS_BEHIND.format("lost, and begun anew"))
            give_to_the_folders_owner(draft)
            publish(draft, self.path)
        except sqlite3.Error as error:
            raise self.failure(error) from None
        except OSError as error:
            raise JournalError(f"journal {self.path}: {error.strerror}; check the folder and its disk") from None

    def _has_a_log(self) -> bool:
        log = Path(f"{self.path}-wal")
        return log.exists() and log.stat().st_size > 0

    def _refuse_a_foreign_log(self) -> None:
        if not self._has_a_log():
            return
        with suppress(OSError), self.path.open("rb") as file:
            never_had_a_log = file.read(19)[18:] == b"\1"  # Byte 18 of SQLite's header is 2 in WAL mode.
            if never_had_a_log:
                raise JournalError(f"journal {self.path}: {self.path.name}-wal is the log of another file; {_REPLACED}")

    def _refuse_an_archive(self) -> None:
        archive = self.latest(Archive, Archive.KEY)
        if archive and archive.closes_an_archive:
            raise JournalError(
                f"journal {self.path}: this file is an archive, and a station cannot add to it; "
                "put the journal back, or name another in the station file"
            )

    def _open_for_writing(self) -> None:
        writer = self._connect("mode=rw")
        self._db.close()
        self._db = writer
        self._state_at_opening = None
        for setting in _SETTINGS:
            self.query(f"PRAGMA {setting}")
        version = self._value("PRAGMA user_version")
        if version < VERSION:
            try:
                self._db.executescript(f"{UPGRADE if version < 3 else ''} PRAGMA user_version = {VERSION}")
            except sqlite3.Error as error:
                raise self.failure(error) from None
        self._schema_names = {name for (name,) in self.query("SELECT name FROM sqlite_master")}

    def _record_a_restore(self) -> None:
        """If the file is marked as a backup, record that the station's last records may be missing."""
        if not self._has("behind"):
            return
        sql = "SELECT max(seq) FROM records WHERE kind = ?"
        last = {kind: self._value(sql, (kind,)) or 0 for kind in _VOID_AFTER_A_RESTORE}
        self.append(Restore(cause=self._value("SELECT cause FROM behind"), last=last))
        self.query("DROP TABLE behind")

    # Questions that the writer can answer from memory

    def _has(self, name: str) -> bool:
        if self._schema_names is None:
            return super()._has(name)
        return name in self._schema_names

    def cut(self) -> Cut:
        if self._cut is None:
            self._cut = super().cut()
        return self._cut

    def count(self, kind: type[Entry]) -> int:
        if self._head is None:
            return super().count(kind)
        if kind.KIND not in self._counts:
            self._counts[kind.KIND] = super().count(kind)
        return self._counts[kind.KIND]

    def last_attempt(self, part: str, recipe: str | None) -> int:
        """Serial numbers mostly rise, and an id that is higher than all others needs no search."""
        if self._highest_part is None:
            highest = self._value(f"SELECT max({INDEXED_ID}) FROM records {self._verdicts_by_part()}") or ""
            if self.cut().id:
                highest = max(highest, self._value("SELECT max(part) FROM attempts") or "")
            self._highest_part = highest
        folded = fold_id(part)
        if folded > self._highest_part and has_one_spelling(folded):
            return 0
        return super().last_attempt(part, recipe)

    # Writing

    def append_once(self, entry: E) -> E:
        """Give the last record of this kind and key if it says the same. Otherwise append the entry."""
        last = self.latest(type(entry), entry.key or "")
        if last and replace(last, seq=0, time="", journal="", by=entry.by, why=entry.why) == entry:
            return last
        return self.append(entry)

    def append(self, entry: E) -> E:
        """Record the entry, and return it with its `seq` and `time`."""
        self._check_still_there()
        last_id, previous = self._head or self._read_head()
        id = last_id + 1
        if id - self._checkpointed > _CHECKPOINT_EVERY:
            self._checkpoint(last_id)
        kind = entry.KIND
        if id == 1 or kind == Restore.KIND:
            self._identity = os.urandom(6).hex()
        elif not self._identity:
            self._identity = self.identities()[-1][0]
        key = entry.key
        if not isinstance(entry, Verdict):
            entry = self._with_tags_and_author(entry)
        elif key and self._highest_part is not None and kind == Verdict.KIND:
            self._highest_part = max(self._highest_part, fold_id(key))
        seq = self.count(type(entry)) + 1
        time = stamp(self._clock.wall())
        entry = replace(entry, seq=seq, time=time, journal=self._identity)
        body = _encode(entry).decode()
        digest = chain(previous, id, kind, seq, time, key, body)
        self._head = None  # After a failure, only the file knows whether the record went in.
        try:
            self._db.execute(INSERT, (id, kind, seq, time, key, body, digest))
        except sqlite3.Error as error:
            raise self.failure(error) from None
        self._head = (id, digest)
        self._counts[kind] = seq
        self._check_still_there()
        return entry

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make all the changes of the block, or none. Only `archive` needs more than one."""
        self.query("BEGIN IMMEDIATE")
        try:
            yield
            self.query("COMMIT")
        except BaseException:
            self._head = None
            self._db.rollback()
            raise

    def execute_many(self, sql: str, rows: Iterable[Sequence[object]]) -> None:
        try:
            self._db.executemany(sql, rows)
        except sqlite3.Error as error:
            raise self.failure(error) from None

    def _read_head(self) -> tuple[int, bytes]:
        last = self.head()
        self._counts = {}
        self._head = (last.id, last.hash) if last else (0, GENESIS)
        return self._head

    def _with_tags_and_author(self, entry: E) -> E:
        if self.tags and entry.TAGGED and entry.tags is None:
            entry = replace(entry, tags=self.tags)
        if entry.KIND in _KINDS_WITH_AN_AUTHOR and not entry.by:
            author = current_author()
            entry = replace(entry, by=author.by, why=author.why)
        return entry

    # The guard against a file that is deleted or written over

    def _checkpoint(self, head: int) -> None:
        with suppress(JournalError):  # The records stay safe in the log.
            self.query("PRAGMA wal_checkpoint(PASSIVE)")
        # If the file was replaced just now, it lacks the records of the checkpoint before. So one of those is
        # read from the disk, not from the cache, before the file's new state is taken to be our own.
        self.query("PRAGMA shrink_memory")
        self._file_as_last_seen = _NEVER_SEEN
        older = head - _CHECKPOINT_EVERY
        if older <= self.cut().id or self.at(older):
            self._file_as_last_seen = self._look_at_the_file()
            self._checkpointed = head

    def _look_at_the_file(self) -> tuple[int, int, int] | None:
        try:
            found = os.stat(self._file_name)  # noqa: PTH116
        except OSError:
            return None
        return found.st_ino, found.st_size, found.st_mtime_ns

    def _check_still_there(self) -> None:
        """SQLite would go on writing its log beside a deleted or overwritten file, and lose all of it."""
        now = self._look_at_the_file()
        if now is None:
            raise JournalError(f"journal {self.path}: the file was moved or deleted; put it back, or restart")
        if now != self._file_as_last_seen:
            raise JournalError(f"journal {self.path}: another program has written over the file; {_REPLACED}")
