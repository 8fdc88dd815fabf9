"""The record that ties a journal and its archive together."""

from gaugeline.records.doubt import Doubt
from gaugeline.records.entry import Entry, Fields
from gaugeline.records.format import GENESIS
from gaugeline.records.mark import Mark


class Cut(Fields, frozen=True, kw_only=True):
    """The place from which a file holds every record. Up to that place it holds only those that are still needed."""

    id: int = 0
    """The last record before the unbroken chain."""
    hash: str = GENESIS.hex()
    counts: dict[str, int] = {}  # noqa: RUF012 (msgspec copies an empty default.)
    """How many records of each kind there were up to there."""
    kept: str = ""
    """One hash over all that the file has kept from before the cut."""

    @property
    def verdicts(self) -> int:
        return self.counts.get("verdict", 0)


NO_CUT = Cut()


class Archive(Entry, frozen=True, kw_only=True):
    """Says that records were moved to an archive. The journal gets one, and another is the archive's last record."""

    KIND = "archive"
    TAGGED = False
    KEY = "journal"

    file: str
    """Where the archive was written. A relative path starts at the journal's folder."""
    before: str
    first: int
    last: int
    """The `id` of the first and last record that were moved."""
    verdicts: int
    cut: Cut
    """Of the file that holds this record."""
    head: str | None = None
    """In the journal: the head hash of the archive. The archive's own record has none."""
    doubts: list[Doubt] = []  # noqa: RUF012
    """In the archive: all that had put its verdicts in doubt when it was made, also after its last record."""
    marks: list[Mark] = []  # noqa: RUF012
    """In the archive: the marks on its verdicts when it was made, also those after its last record."""
    lots: list[str] | None = None
    latest: str | None = None
    """In the journal: each value of the tag `lot` on a moved verdict, and the latest time. Format 3 has neither."""

    def may_hold(self, since: str | None) -> bool:
        """Whether a moved verdict may be of this time or later."""
        return since is None or since <= (self.latest or min(self.before, self.time))

    @property
    def closes_an_archive(self) -> bool:
        return self.head is None
