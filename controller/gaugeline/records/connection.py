"""The SQLite connection to a journal, and what its errors mean for a person."""

import os
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from gaugeline.common.errors import JournalError, UsageError
from gaugeline.records.format import APPLICATION_ID, VERSION, Row

_RESTORE = "keep the file, and restore a backup or name a new journal in the station file"


class Connection:
    """An open journal file of a format that this version can read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists():
            raise UsageError(f"{path}: there is no journal yet; inspect a part first, or add --simulate")
        self._state_at_opening: tuple[int, bool] | None = None
        """Set only while the file is read without SQLite's locks."""
        self._db = self._connect_to_read()
        try:
            self._check_format()
        except JournalError:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def interrupt(self) -> None:
        """Stop a long query that runs on another thread."""
        self._db.interrupt()

    def _connect(self, options: str) -> sqlite3.Connection:
        try:
            uri = f"{self.path.resolve().as_uri()}?{options}"
            if not uri.startswith("file:///"):  # SQLite wants a network share as a path, not as a host.
                uri = uri.replace("file://", "file:////", 1)
            return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=2)
        except sqlite3.Error as error:
            raise self.failure(error) from None

    def _connect_to_read(self) -> sqlite3.Connection:
        """Connect without making -wal and -shm files, unless this user owns the journal.

        SQLite makes those files even to read. If another user made them, the station could no longer write.
        """
        real = self.path.resolve()
        is_owner = not hasattr(os, "geteuid") or os.geteuid() in (0, real.stat().st_uid)
        if Path(f"{real}-shm").exists() or (is_owner and os.access(real.parent, os.W_OK)):
            self._state_at_opening = None
            return self._connect("mode=ro")
        self._state_at_opening = self._file_state()
        has_log = self._state_at_opening[1]
        if not has_log:
            return self._connect("immutable=1")
        without_locks = "win32-none" if os.name == "nt" else "unix-none"
        db = self._connect(f"mode=ro&vfs={without_locks}")
        db.execute("PRAGMA locking_mode = EXCLUSIVE")  # This keeps the index of the log in memory.
        return db

    def _file_state(self) -> tuple[int, bool]:
        return self.path.stat().st_mtime_ns, Path(f"{self.path.resolve()}-wal").exists()

    def failure(self, error: Exception | str) -> JournalError:
        """Build the message for an error of SQLite, or for damage that a check has found."""
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            cure = "the disk is full or failing; free some space"
        elif code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM")):
            paths = [self.path, Path(f"{self.path}-wal"), Path(f"{self.path}-shm"), self.path.parent]
            barred = [str(path) for path in paths if path.exists() and not os.access(path, os.W_OK)]
            cure = f"check the owner and rights of {', '.join(barred) or 'the file and its folder'}"
        elif code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            cure = "another program is writing to it; close that program"
        else:
            cure = f"it is damaged; {_RESTORE}"
        return JournalError(f"journal {self.path}: {error}: {cure}")

    def query(self, sql: str, arguments: Sequence[object] = ()) -> list[Any]:
        try:
            if self._state_at_opening and self._file_state() != self._state_at_opening:
                # The station has started in the meantime, so its locks must be used from now on.
                self._db.close()
                self._db = self._connect_to_read()
            return self._db.execute(sql, arguments).fetchall()
        except (sqlite3.Error, UnicodeError) as error:
            raise self.failure(error) from None

    def _value(self, sql: str, arguments: Sequence[object] = ()) -> Any:
        """The first column of the first row, or None."""
        rows = self.query(sql, arguments)
        return rows[0][0] if rows else None

    def _records(self, clause: str, arguments: Sequence[object] = ()) -> list[Row]:
        sql = f"SELECT id, kind, seq, time, key, body, CAST(hash AS BLOB) FROM records {clause}"
        return list(map(Row._make, self.query(sql, arguments)))

    def _record(self, clause: str, arguments: Sequence[object] = ()) -> Row | None:
        rows = self._records(clause, arguments)
        return rows[0] if rows else None

    def _has(self, name: str) -> bool:
        """Whether the file has a table or an index of that name."""
        return bool(self.query("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)))

    def _check_format(self) -> None:
        if self._value("PRAGMA application_id") != APPLICATION_ID:
            what = "not a Gaugeline journal" if self.path.stat().st_size else "empty"
            raise JournalError(f"journal {self.path}: the file is {what}; {_RESTORE}")
        version = self._value("PRAGMA user_version")
        if version > VERSION:
            raise JournalError(
                f"journal {self.path}: format {version} is from a newer Gaugeline, and this one reads "
                f"up to format {VERSION}; upgrade Gaugeline"
            )
