"""Reads a journal or an archive, also while a station writes to it."""

import sqlite3
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeVar

import msgspec

from gaugeline.common.errors import JournalError
from gaugeline.records.archive import NO_CUT, Archive, Cut
from gaugeline.records.connection import Connection
from gaugeline.records.entry import Entry, decoder_for, from_json
from gaugeline.records.format import GENESIS, MARK_AS_BEHIND, Row
from gaugeline.records.part_ids import INDEXED_ID, SEPARATOR_GLOB, fold_id, is_separator, spellings_of
from gaugeline.records.restore import Restore
from gaugeline.records.tags import tag_value
from gaugeline.records.verdict import Verdict

E = TypeVar("E", bound=Entry)
END = 2**62
"""Higher than any `id` or `seq`."""
_BATCH = 500
_RECENT = 1000
_SMALL_FILE = 32 << 20
_ID_OF = "SELECT id FROM records WHERE kind = ? AND seq = ?"
_STARTS_SO = "BETWEEN ?1 AND ?1 || char(0x10FFFF) LIMIT 1"
_BY_KEY = "INDEXED BY by_key WHERE key = ? AND kind = ? AND kind <> 'verdict'"


@dataclass(frozen=True)
class Selection:
    """The filters that choose verdicts. Times are in the journal's form, and `until` is not included."""

    since: str | None = None
    until: str | None = None
    recipe: str | None = None
    part: str | None = None
    lot: str | None = None
    """The value of the tag `lot`. For a part without that tag, it is the start of the part id."""
    tags: Mapping[str, str] | None = None
    ids: Literal["separated", "joined", "none"] | None = None
    """How the journal's ids start with `lot`. Where some have a separator after it, only those are of the lot.

    So L7 stands for L7-1, and not for L71-1. `Reader.settled` fills this in.
    """

    def chooses(self, verdict: Verdict) -> bool:
        """Check every filter but `part`."""
        is_in_time = (self.since or "") <= verdict.time and (self.until is None or verdict.time < self.until)
        return is_in_time and self.admits(verdict)

    def admits(self, verdict: Verdict) -> bool:
        """Check the recipe, the lot and the tags. The reader's query has checked the rest."""
        if self.recipe is not None and verdict.recipe != self.recipe:
            return False
        if self.lot is not None and not self._is_in_lot(verdict, self.lot):
            return False
        if self.tags:
            return all((tag_value(verdict.tags, name) or "") == value for name, value in self.tags.items())
        return True

    def _is_in_lot(self, verdict: Verdict, lot: str) -> bool:
        tag = tag_value(verdict.tags, "lot")
        if tag is not None:
            return tag == lot
        part, start = fold_id(verdict.part or ""), fold_id(lot)
        if not part.startswith(start):
            return False
        return self.ids != "separated" or part == start or is_separator(part[len(start)])

    def lot_in_words(self) -> str | None:
        """Which parts `lot` stands for."""
        if self.lot is None:
            return None
        if self.ids == "none":
            return f"the tag lot={self.lot}"
        separator = " and then a separator" if self.ids == "separated" else ""
        return f"the tag lot={self.lot} or, for a part without that tag, an id that starts with {self.lot}{separator}"


class Reader(Connection):
    """Finds records in a journal, and gives them as typed entries."""

    # Rows, by their place in the chain

    def head(self) -> Row | None:
        """The last record."""
        return self._record("ORDER BY id DESC LIMIT 1")

    def at(self, id: int) -> Row | None:
        return self._record("WHERE id = ?", (id,))

    def id_of(self, kind: str, seq: int) -> int:
        """The place of a record in the chain. One that is not in this file lies before its cut or after its end."""
        found = self._value(_ID_OF, (kind, seq))
        if found is None:
            return 0 if seq <= self.cut().counts.get(kind, 0) else END
        return int(found)

    def after(self, id: int, limit: int = _BATCH) -> list[Row]:
        return self._records("WHERE id > ? ORDER BY id LIMIT ?", (id, limit))

    def hash_at(self, id: int) -> bytes | None:
        """The hash of a record. It is also known for an archived record that a record in this file follows."""
        if id == 0:
            return GENESIS
        found: bytes | None = self._value("SELECT CAST(hash AS BLOB) FROM records WHERE id = ?", (id,))
        if found is None and self._has("gaps"):
            found = self._value("SELECT CAST(hash AS BLOB) FROM gaps WHERE id = ?", (id,))
        return found

    def scan(self, until: int, after: int = 0) -> Iterator[Row]:
        """The records up to an id."""
        return self._in_batches("WHERE id <= ? AND id > ? ORDER BY id", (until,), "id", after)

    def _in_batches(
        self, clause: str, arguments: Sequence[object], column: str, start: int, size: int = _BATCH
    ) -> Iterator[Row]:
        """No query stays open, so that the writer can still recycle its log.

        The clause's last argument is where to go on from: `start`, and then that column of the last row given.
        """
        while batch := self._records(f"{clause} LIMIT {size}", (*arguments, start)):
            yield from batch
            start = getattr(batch[-1], column)

    def cut(self) -> Cut:
        """The place from which this file holds every record. The older ones are in an archive."""
        # A journal that was restored from the database is whole again, although it has records of archives.
        archive = self.latest(Archive, Archive.KEY) if self._has("gaps") else None
        return archive.cut if archive else NO_CUT

    def identities(self) -> list[tuple[str, int]]:
        """Each identity that the journal has had, and the `id` where it began: the first record, or a restore."""
        rows = self.after(0, 1) + self._records("WHERE kind = ? AND id > 1 ORDER BY seq", (Restore.KIND,))
        # Format 1 did not name its identity, so the hash stands in for it.
        return [(self.decode(Entry, row).journal or row.hash.hex()[:12], row.id) for row in rows]

    # Entries of any kind

    def decode(self, kind: type[E], row: Row) -> E:
        try:
            return from_json(kind, row.body)
        except (ValueError, TypeError, msgspec.DecodeError) as error:
            raise self.failure(f"{row} cannot be read ({error!s:.80})") from None

    def _decode_checked(self, kind: type[E], row: Row) -> E:
        """Decisions will rest on this record, so it is checked against its hash, however old it is."""
        self._check_hash(row, self.hash_at(row.id - 1))
        return self.decode(kind, row)

    def _check_hash(self, row: Row, previous: bytes | None) -> None:
        if previous is None or not row.follows(previous):
            raise self.failure(f"{row} breaks the hash chain")

    def count(self, kind: type[Entry]) -> int:
        """How many records of a kind there have been, those in archives included."""
        return int(self._value("SELECT max(seq) FROM records WHERE kind = ?", (kind.KIND,)) or 0)

    def counts_up_to(self, id: int) -> dict[str, int]:
        """How many records of each kind there have been up to an `id`, which must not lie before the cut."""
        return dict(self.query("SELECT kind, max(seq) FROM records WHERE id <= ? GROUP BY kind", (id,)))

    def find(self, kind: type[E], seq: int) -> E | None:
        """The record, or None if it is not in this file."""
        row = self._record("WHERE kind = ? AND seq = ?", (kind.KIND, seq))
        return self._decode_checked(kind, row) if row else None

    def get(self, kind: type[E], seq: int) -> E:
        entry = self.find(kind, seq)
        if entry is not None:
            return entry
        if 0 < seq <= self.cut().counts.get(kind.KIND, 0):
            raise JournalError(f"journal {self.path}: {kind.KIND} {seq} was moved to an archive; look for it there")
        raise self.failure(f"{kind.KIND} {seq} is missing")

    def keys(self, kind: type[Entry]) -> list[str]:
        """Every key that records of this kind have."""
        return [key for (key,) in self.query("SELECT DISTINCT key FROM records WHERE kind = ?", (kind.KIND,))]

    def latest(self, kind: type[E], key: str) -> E | None:
        return self.earlier(kind, key, 0)

    def earlier(self, kind: type[E], key: str, by: int) -> E | None:
        """The record that lies `by` places before the latest of its kind and key."""
        row = self._record(f"{_BY_KEY} ORDER BY id DESC LIMIT 1 OFFSET ?", (key, kind.KIND, by))
        return self._decode_checked(kind, row) if row else None

    def history(self, kind: type[E], key: str) -> Iterator[E]:
        """The records of one kind and key, newest first. For verdicts, use `verdicts_of`."""
        for row in self._in_batches(f"{_BY_KEY} AND id < ? ORDER BY id DESC", (key, kind.KIND), "id", END, 1):
            yield self._decode_checked(kind, row)

    def next_after(self, entry: E) -> E | None:
        """The next record of the same kind and key."""
        clause = f"{_BY_KEY} AND id > ({_ID_OF}) ORDER BY id LIMIT 1"
        row = self._record(clause, (entry.key, entry.KIND, entry.KIND, entry.seq))
        return self._decode_checked(type(entry), row) if row else None

    def in_force(self, kind: type[E], key: str) -> E | None:
        """The latest record, unless a restore means that it may be out of date."""
        entry = self.latest(kind, key)
        restore = self.latest(Restore, Restore.KEY)
        if entry and restore and restore.voids(entry):
            return None
        return entry

    def following(self, kind: type[E], seq: int, limit: int) -> list[E]:
        rows = self._records("WHERE kind = ? AND seq > ? ORDER BY seq LIMIT ?", (kind.KIND, seq, limit))
        return [self.decode(kind, row) for row in rows]

    def entries(self, kind: type[E], after: int = 0) -> Iterator[E]:
        """The records of one kind after a `seq`, oldest first."""
        for row in self._in_batches("WHERE kind = ? AND seq > ? ORDER BY seq", (kind.KIND,), "seq", after):
            yield self.decode(kind, row)

    def backwards(self, kind: type[E]) -> Iterator[E]:
        """The records of one kind, newest first."""
        for row in self._in_batches("WHERE kind = ? AND seq < ? ORDER BY seq DESC", (kind.KIND,), "seq", END, 100):
            yield self.decode(kind, row)

    def alarms_and_recent_verdicts(self, count: int) -> Iterator[Row]:
        """Every alarm, the last `count` verdicts and the checks among those, in the order in which they came."""
        sql = "SELECT id FROM records WHERE kind = 'verdict' AND seq = ?"
        start = self._value(sql, (self.count(Verdict) - count,)) or self.cut().id
        # The plus sign makes SQLite use the index of kinds, and not read the whole journal.
        yield from self._records("WHERE kind = 'alarm' AND +id <= ? ORDER BY seq", (start,))
        yield from (row for row in self.scan(END, start) if row.kind in ("verdict", "check", "alarm"))

    def having(self, kind: type[E], field: str, after: int, until: int) -> list[E]:
        """The records of one kind between two `seq` that have an optional field."""
        clause = "WHERE kind = ? AND seq > ? AND seq <= ? AND instr(body, ?) ORDER BY seq"
        return [self.decode(kind, row) for row in self._records(clause, (kind.KIND, after, until, f'"{field}":'))]

    def latest_time(self, since: Entry) -> str:
        """The latest time on this record, or on a recent record after it."""
        recent_id = f"SELECT max(id) - {_RECENT} FROM records"
        sql = f"SELECT max(time) FROM records WHERE id >= max(({_ID_OF}), ({recent_id}))"
        return str(self._value(sql, (since.KIND, since.seq)))

    def latest_time_before(self, entry: Entry) -> str:
        """The latest time on this record, or on one of the hundred before it."""
        sql = f"SELECT max(time) FROM (SELECT time FROM records WHERE id <= ({_ID_OF}) ORDER BY id DESC LIMIT 101)"
        return str(self._value(sql, (entry.KIND, entry.seq)))

    # Verdicts of one part

    def verdicts_of(self, part: str, before_id: int = END) -> Iterator[Verdict]:
        """The verdicts on a part, newest first. Case and spaces at the ends of an id make no difference."""
        for row in self._rows_of_part(part, before=before_id):
            yield self._decode_checked(Verdict, row)

    def last_attempt(self, part: str, recipe: str | None) -> int:
        """How many attempts the part has had under this recipe."""
        cut = self.cut()
        count = 0
        for row in self._rows_of_part(part, after=cut.id):
            verdict = self.decode(Verdict, row)
            if verdict.recipe != recipe:
                continue
            if verdict.is_attempt:
                count += 1
            # Format 1 did not count attempts, and format 2 counted each spelling of an id separately.
            if verdict.attempt and verdict.seq > self._verdicts_of_older_formats():
                return count + verdict.attempt - 1
        return count + self.archived_attempts_of(part)[recipe or ""]

    def _verdicts_of_older_formats(self) -> int:
        if self._has("upgraded"):
            return int(self._value("SELECT verdicts FROM upgraded"))
        return 0 if self._has("by_part") else END

    def _verdicts_by_part(self) -> str:
        """The start of a query for a part. A file of an older format lacks the index, and is searched whole."""
        index = "INDEXED BY by_part" if self._has("by_part") else "NOT INDEXED"
        return f"{index} WHERE key IS NOT NULL AND kind = 'verdict'"

    def _part_clause(self, part: str) -> tuple[str, list[str]]:
        """A clause that chooses the verdicts of a part, and its arguments."""
        spellings = self._spellings(fold_id(part))
        return f"{self._verdicts_by_part()} AND {INDEXED_ID} IN ({', '.join('?' * len(spellings))})", spellings

    def _spellings(self, folded: str) -> list[str]:
        starts_so = f"SELECT 1 FROM records {self._verdicts_by_part()} AND {INDEXED_ID} {_STARTS_SO}"
        return spellings_of(folded, lambda text: self.query(starts_so, (text,)))

    def archived_attempts_of(self, part: str) -> Counter[str]:
        """By recipe, the attempts of a part that were moved to archives."""
        counts: Counter[str] = Counter()
        if self.cut().id:
            folded = fold_id(part)
            starts_so = f"SELECT 1 FROM attempts WHERE part {_STARTS_SO}"
            for spelling in {folded, *spellings_of(folded, lambda text: self.query(starts_so, (text,)))}:
                counts.update(dict(self.query("SELECT recipe, count FROM attempts WHERE part = ?", (spelling,))))
        return counts

    def _rows_of_part(self, part: str, after: int = 0, before: int = END) -> Iterator[Row]:
        clause, spellings = self._part_clause(part)
        return self._in_batches(
            f"{clause} AND id > ? AND id < ? ORDER BY id DESC", (*spellings, after), "id", before, 1
        )

    # Many verdicts

    def verdicts(self, selection: Selection, until: Row | None = None) -> Iterator[Verdict]:
        """The chosen verdicts, oldest first. They end at `until`, or at the record that is last at the start."""
        last = until or self.head()
        if last is None:
            return
        selection = self.settled(selection)
        clause, arguments = self._selection_clause(selection)
        sql = f"SELECT id, seq, CAST(body AS BLOB) FROM records {clause} AND id > ? AND id <= ? ORDER BY id LIMIT ?"
        filtered = selection.recipe is not None or selection.lot is not None or bool(selection.tags)
        cut = self.cut()
        position = cut.id
        while True:
            batch = self.query(sql, (*arguments, position, last.id, _BATCH))
            if not batch:
                break
            verdicts = self._decode_verdicts(batch)
            yield from filter(selection.admits, verdicts) if filtered else verdicts
            position = batch[-1][0]
        if self.cut() != cut:
            raise JournalError(f"journal {self.path}: it was archived while it was being read; try again")

    def settled(self, selection: Selection) -> Selection:
        """With `ids` filled in. All ids count, archived ones too, so that no other filter changes what a lot is."""
        if selection.lot is None or selection.ids:
            return selection
        start = fold_id(selection.lot)
        if start and not is_separator(start[-1]) and self._has_id(start, SEPARATOR_GLOB + "*"):
            return replace(selection, ids="separated")
        return replace(selection, ids="joined" if self._has_id(start, "*") else "none")

    def _has_id(self, start: str, rest: str) -> bool:
        """Whether a part's id has this folded start, and a rest that matches a pattern of GLOB."""
        verdicts = self._verdicts_by_part()
        spellings = [start] if start.isascii() else self._spellings(start)
        places = [(f"records {verdicts} AND", INDEXED_ID, spelling) for spelling in spellings]
        if self.cut().id:
            places.append(("attempts WHERE", "part", start))
        for source, id, spelling in places:
            matches = f"{id} BETWEEN ?1 AND ?1 || char(0x10FFFF) AND substr({id}, length(?1) + 1) GLOB ?2"
            if self.query(f"SELECT 1 FROM {source} {matches} LIMIT 1", (spelling, rest)):
                return True
        return False

    def _selection_clause(self, selection: Selection) -> tuple[str, list[str]]:
        if selection.part is None:
            # Without an index SQLite follows the ids. With one, it would sort all verdicts again for each batch.
            clause = "NOT INDEXED WHERE kind = 'verdict'"
            arguments: list[str] = []
        else:
            clause, arguments = self._part_clause(selection.part)
        if selection.since is not None:
            clause += " AND time >= ?"
            arguments.append(selection.since)
        if selection.until is not None:
            clause += " AND time < ?"
            arguments.append(selection.until)
        if selection.lot is not None and selection.lot.isascii():
            # This only saves decoding: it lets through every verdict that `admits` could take.
            clause += f" AND (instr(body, ?) OR instr(ifnull({INDEXED_ID}, ''), ?) = 1)"
            arguments += [msgspec.json.encode(selection.lot).decode(), fold_id(selection.lot)]
        return clause, arguments

    def _decode_verdicts(self, batch: Sequence[tuple[int, int, bytes]]) -> list[Verdict]:
        decode = decoder_for(Verdict).decode
        verdicts = []
        for id, seq, body in batch:
            try:
                verdicts.append(decode(body))
            except (ValueError, TypeError, msgspec.DecodeError) as error:
                raise self.failure(f"record {id} (verdict {seq}) cannot be read ({error!s:.80})") from None
        return verdicts

    def last_before(self, time: str) -> int:
        """The `seq` of the last verdict before a time, if the clock has never gone back."""
        archived = self.cut().verdicts
        present = range(archived + 1, self.count(Verdict) + 1)
        sql = "SELECT time FROM records WHERE kind = 'verdict' AND seq = ?"
        return archived + bisect_left(present, time, key=lambda seq: self._value(sql, (seq,)))

    def outcomes(self, after: int, until: int) -> list[tuple[str | None, str, bool, int]]:
        """Count the verdicts between two `seq`. A row is: recipe, verdict, whether it is a first attempt, count."""
        sql = """
            SELECT json_extract(body, '$.recipe'), json_extract(body, '$.verdict'),
                ifnull(json_extract(body, '$.attempt'), 0) < 2, count(*)
            FROM records WHERE kind = 'verdict' AND seq > ? AND seq <= ? GROUP BY 1, 2, 3"""
        return self.query(sql, (after, until))

    def tag_names(self) -> list[str]:
        """The name of every tag on a verdict. Of names that differ only in case, one is given."""
        tagged = """SELECT body FROM records NOT INDEXED WHERE kind = 'verdict' AND instr(body, '"tags":')"""
        rows = self.query(f"SELECT DISTINCT key FROM ({tagged}), json_each(body, '$.tags') ORDER BY 1")
        return sorted({name.casefold(): name for (name,) in rows}.values())

    # The file as a whole

    def check_recent(self) -> None:
        """Look for damage when a station starts. Only `verify` reads a large journal whole."""
        if self.path.stat().st_size < _SMALL_FILE:
            found = self._value("PRAGMA quick_check(1)")
            if found != "ok":
                raise self.failure(" ".join(found.split()))
        previous = None
        for row in reversed(self._records(f"ORDER BY id DESC LIMIT {_RECENT}")):
            if previous and previous.id == row.id - 1:
                self._check_hash(row, previous.hash)
            else:
                self._check_hash(row, self.hash_at(row.id - 1))
            previous = row

    def check_pages(self) -> str | None:
        """What SQLite finds wrong with the file or its indexes."""
        found = self._value("PRAGMA integrity_check(1)")
        return None if found == "ok" else " ".join(found.split())

    def copy_to(self, target: Path) -> None:
        """Write one consistent snapshot, as a single file that also opens on read-only media."""
        try:
            self._db.execute("VACUUM INTO ?", (str(target),))
            with closing(sqlite3.connect(target)) as copy:
                copy.execute(MARK_AS_BEHIND.format("restored from a backup"))
        except sqlite3.Error as error:
            raise self.failure(error) from None
