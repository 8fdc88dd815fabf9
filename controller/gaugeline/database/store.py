"""The plant's PostgreSQL database, which holds a copy of each station's journal. No record in it is ever changed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.log import log
from gaugeline.database.settings import settings_of
from gaugeline.records.entry import Fields
from gaugeline.records.format import Row
from gaugeline.stationfile.model import StationFile

if TYPE_CHECKING:
    import psycopg

SCHEMA = Path(__file__).with_name("schema.sql")
_AS_JOURNAL_TIME = """to_char({} AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')"""
# Where standard_conforming_strings was off, earlier versions stored a hash as its 66 characters of text.
_HASH = "CASE WHEN length(hash) = 66 THEN decode(convert_from(substr(hash, 3), 'UTF8'), 'hex') ELSE hash END"
_GRANT = "run `gaugeline schema` there, and grant SELECT and INSERT"
_OLD_VIEWS = "its views are from an older Gaugeline, and lack `marks`; run `gaugeline schema` there as an administrator"

# These are PostgreSQL's error codes, or the starts of them.
_NO_RIGHT = "42501"
_NO_SUCH_TABLE_OR_SCHEMA = ("42P01", "3F000")
# A duplicate is a transaction of ours that ended late, or else a fork, which the next connection finds.
_DUPLICATE = "23505"
_PASSING = (_DUPLICATE, "08", "40", "57")
_SIGNS_OF_A_REFUSED_LOGIN = ("password", "permission", "pg_hba", "does not exist", "certificate", "support SSL")


class DatabaseError(JournalError):
    """The database cannot be reached, or has refused something."""

    def __init__(self, message: str, *, lasting: bool) -> None:
        super().__init__(f"the database: {message}")
        self.lasting = lasting
        """Whether a person must do something. Otherwise it may pass by itself."""


class DatabaseCheck(Fields, frozen=True, kw_only=True):
    """What `check` has found out about the database."""

    database: str
    """Its name and server, without a password."""
    ok: bool
    fault: str | None = None
    note: str | None = None


class JournalCopy(NamedTuple):
    """The records that the database holds under one identity of a journal."""

    journal: str
    parent: str | None
    """The identity from which this one was restored."""
    first: int
    registered: str
    last: int
    station: str | None
    time: str | None
    """The station and the time of the last record, if there is one."""


def _explained(error: "psycopg.Error") -> DatabaseError:
    said = " ".join(str(error).split())[:300]
    state = error.sqlstate
    if state == _NO_RIGHT or state in _NO_SUCH_TABLE_OR_SCHEMA:
        return DatabaseError(f"{said}; {_GRANT}", lasting=True)
    if not state and any(sign in said for sign in _SIGNS_OF_A_REFUSED_LOGIN):
        return DatabaseError(f"{said}; check url, password_file and ca_file", lasting=True)
    passing = not state or state.startswith(_PASSING)
    return DatabaseError(f"{said}; check the server", lasting=not passing)


@contextmanager
def connected(file: StationFile) -> Iterator["Database"]:
    """Connect. Any error of the database, also inside the block, becomes a DatabaseError."""
    settings = settings_of(file)
    import psycopg

    try:
        with psycopg.connect(autocommit=True, prepare_threshold=None, **settings) as connection:
            yield Database(connection, file.station.name)
    except psycopg.Error as error:
        raise _explained(error) from None


def check_database(file: StationFile) -> DatabaseCheck:
    """Connect as the station does, and find out whether it could copy its records. This changes nothing."""
    name = "database"
    try:
        settings = settings_of(file)
        name = f"{settings.get('dbname') or 'database'} on {settings.get('host') or 'this computer'}"
        with connected(file) as database:
            note = database.check_rights()
    except (DatabaseError, UsageError) as error:
        return DatabaseCheck(database=name, ok=False, fault=str(error))
    return DatabaseCheck(database=name, ok=True, note=note)


class Database:
    """One station's connection to the database."""

    def __init__(self, connection: "psycopg.Connection[Any]", station: str) -> None:
        self._db = connection
        self.station = station

    def _value(self, sql: str, *arguments: object) -> Any:
        row = self._db.execute(sql, arguments or None).fetchone()
        return row[0] if row else None

    def _has(self, table: str) -> bool:
        return self._value("SELECT to_regclass(%s)", f"gaugeline.{table}") is not None

    def _check_encoding(self) -> None:
        if self._value("SHOW server_encoding") != "UTF8":
            raise DatabaseError("it cannot hold every text; create it with ENCODING 'UTF8'", lasting=True)

    def prepare(self) -> None:
        """Make the tables and views, or bring the views up to date, if this user may."""
        import psycopg

        self._check_encoding()
        if self._has("marks"):
            return
        has_tables = self._has("records")
        try:
            self._db.execute(SCHEMA.read_text("utf-8"))
        except (psycopg.errors.InsufficientPrivilege, psycopg.errors.InvalidTableDefinition):
            if not has_tables:
                raise
            self._db.execute("ROLLBACK")
            log("warning", "the database takes the records", reason=_OLD_VIEWS)

    def check_rights(self) -> str | None:
        """Raises DatabaseError if the station cannot copy its records. Gives a note if something is left to do."""
        self._check_encoding()
        if self._value("SHOW transaction_read_only") == "on":
            raise DatabaseError("it is read-only; give the url of the primary server", lasting=True)
        if not self._has("records"):
            if not self._value("SELECT has_database_privilege(current_database(), 'CREATE')"):
                raise DatabaseError(f"it has no tables, and this user may not make them; {_GRANT}", lasting=True)
            return "it has no tables yet; the station makes them when it runs"
        for table in ("gaugeline.journals", "gaugeline.records"):
            for right in ("SELECT", "INSERT"):
                if not self._value("SELECT has_table_privilege(%s, %s)", table, right):
                    raise DatabaseError(f"this user may not {right} on {table}; grant that right", lasting=True)
        return None if self._has("marks") else _OLD_VIEWS

    def copies(self) -> dict[str, JournalCopy]:
        """Those of every station, by identity, oldest first."""
        found = self._db.execute(
            f"""SELECT j.journal, parent, first_id, {_AS_JOURNAL_TIME.format("registered")},
                coalesce(id, first_id - 1), station, {_AS_JOURNAL_TIME.format("time")}
            FROM gaugeline.journals j LEFT JOIN LATERAL
                (SELECT * FROM gaugeline.records WHERE journal = j.journal ORDER BY id DESC LIMIT 1) r ON true
            ORDER BY registered"""
        )
        return {row[0]: JournalCopy(*row) for row in found}

    def latest_copies(self) -> list[JournalCopy]:
        """This station's copies. One from which another was restored is left out, unless it has grown since."""
        own = [copy for copy in self.copies().values() if copy.station == self.station]

        def was_replaced(copy: JournalCopy) -> bool:
            return any(other.parent == copy.journal and other.registered > (copy.time or "") for other in own)

        return [copy for copy in own if not was_replaced(copy)]

    def register(self, journal: str, parent: str | None, first: int) -> JournalCopy:
        sql = "INSERT INTO gaugeline.journals (journal, parent, first_id) VALUES (%s, %s, %s)"
        self._db.execute(sql, (journal, parent, first))
        return JournalCopy(journal, parent, first, "", first - 1, None, None)

    def append(self, journal: str, after: int, rows: Sequence[Row]) -> None:
        """Add all the rows or none. The copy must still end at `after`, since an older dump may have been loaded."""
        columns = "journal, station, id, kind, seq, time, key, body, hash"
        last = "coalesce((SELECT max(id) FROM gaugeline.records WHERE journal = %s), first_id - 1)"
        with self._db.transaction(), self._db.cursor() as cursor:
            if self._value(f"SELECT {last} FROM gaugeline.journals WHERE journal = %s", journal, journal) != after:
                raise DatabaseError(f"its copy no longer ends at record {after}", lasting=False)
            if rows:
                with cursor.copy(f"COPY gaugeline.records ({columns}) FROM STDIN") as copy:
                    for row in rows:
                        # Given as bytes, the hash would be stored wrongly where standard_conforming_strings is off.
                        copy.write_row((journal, self.station, *row[:-1], f"\\x{row.hash.hex()}"))

    def hash_at(self, journal: str, id: int) -> bytes | None:
        found: bytes | None = self._value(
            f"SELECT {_HASH} FROM gaugeline.records WHERE journal = %s AND id = %s", journal, id
        )
        return found

    def lineage(self, journal: str) -> list[JournalCopy]:
        """The copies that make up a journal, oldest first. Each ends where the next one was restored from it."""
        known = self.copies()
        found = [known.pop(journal)]
        while found[0].parent in known:
            parent = known.pop(found[0].parent or "")
            found.insert(0, parent._replace(last=min(parent.last, found[0].first - 1)))
        return found

    def rows(self, journal: str, after: int = 0) -> Iterator[Row]:
        """The records of a journal after an `id`, those of its parents included."""
        sql = f"""SELECT id, kind, seq, {_AS_JOURNAL_TIME.format("time")}, key, body, {_HASH} FROM gaugeline.records
            WHERE journal = %s AND id > %s AND id <= %s ORDER BY id LIMIT 2000"""
        for copy in self.lineage(journal):
            position = max(copy.first - 1, after)
            while position < copy.last:
                batch = self._db.execute(sql, (copy.journal, position, copy.last)).fetchall()
                if not batch:
                    break
                yield from map(Row._make, batch)
                position = batch[-1][0]
