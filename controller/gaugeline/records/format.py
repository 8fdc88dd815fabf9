"""The journal's format on disk, and its hash chain."""

from hashlib import sha256
from typing import NamedTuple

from gaugeline.records.part_ids import INDEXED_ID

APPLICATION_ID = 0x47617567  # "Gaug"
VERSION = 4
GENESIS = bytes(32)
"""The hash before the first record."""

MARK_AS_BEHIND = "CREATE TABLE IF NOT EXISTS behind AS SELECT '{}' AS cause"
"""Marks a file that may lack the station's last records. The mark is outside the chain, so the head hash stays."""

INSERT = "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)"
FORBID_DELETE = (
    "CREATE TRIGGER no_delete BEFORE DELETE ON records BEGIN SELECT RAISE(ABORT, 'the journal is append-only'); END"
)

# Each record is in at most one of the two, so that an append writes as few pages as it can.
_KEY_INDEXES = f"""
CREATE INDEX by_key ON records (key, kind) WHERE key IS NOT NULL AND kind <> 'verdict';
CREATE INDEX by_part ON records ({INDEXED_ID}) WHERE key IS NOT NULL AND kind = 'verdict';
"""

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE records (
    id INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    seq INTEGER NOT NULL,
    time TEXT NOT NULL,
    key TEXT,
    body TEXT NOT NULL,
    hash BLOB NOT NULL
);
CREATE UNIQUE INDEX by_seq ON records (kind, seq);
{_KEY_INDEXES}
CREATE TRIGGER no_update BEFORE UPDATE ON records BEGIN SELECT RAISE(ABORT, 'the journal is append-only'); END;
{FORBID_DELETE};
"""

UPGRADE = f"""
BEGIN IMMEDIATE;
DROP INDEX IF EXISTS by_key;
DROP INDEX IF EXISTS by_part;
{_KEY_INDEXES}
CREATE TABLE IF NOT EXISTS upgraded AS SELECT ifnull(max(seq), 0) AS verdicts FROM records WHERE kind = 'verdict';
PRAGMA user_version = 3;
COMMIT;
"""
"""Brings format 1 or 2 to format 3 in one transaction. It changes no record. Format 4 only adds kinds and fields."""

ARCHIVE_TABLES = (
    # The hash of each absent record that a record in this file follows.
    "CREATE TABLE IF NOT EXISTS gaps (id INTEGER PRIMARY KEY, hash BLOB NOT NULL)",
    # How many attempts each archived part had under each recipe, and under `NO_ATTEMPT` how many other verdicts.
    """CREATE TABLE IF NOT EXISTS attempts (
        part TEXT NOT NULL, recipe TEXT NOT NULL, count INTEGER NOT NULL, PRIMARY KEY (part, recipe)
    ) WITHOUT ROWID""",
)
"""Only an archive, and a journal that has been archived, have these tables."""
NO_ATTEMPT = "\t"
"""No recipe can have this name."""


class Row(NamedTuple):
    """One record as it is stored."""

    id: int
    kind: str
    seq: int
    """Counts the records of one kind, from 1."""
    time: str
    key: str | None
    """The text by which it is found: a part id, a channel or a recipe."""
    body: str
    hash: bytes

    def follows(self, previous: bytes) -> bool:
        """Whether its hash is right, given the hash of the record before it."""
        return self.hash == chain(previous, self.id, self.kind, self.seq, self.time, self.key, self.body)

    def __str__(self) -> str:
        return f"record {self.id} ({self.kind} {self.seq})"


def chain(previous: bytes, id: int, kind: str, seq: int, time: str, key: str | None, body: str) -> bytes:
    """Compute the hash of a record."""
    text = f"{id}\n{kind}\n{seq}\n{time}\n{key or ''}\n{body}"
    return sha256(previous + text.encode()).digest()
