"""The record that a station writes when it starts on a backup."""

from gaugeline.records.entry import Entry


class Restore(Entry, frozen=True, kw_only=True):
    """Says that the journal may lack the station's last records, so earlier ones may be out of date."""

    KIND = "restore"
    KEY = "journal"
    cause: str
    last: dict[str, int]
    """For each kind that may be out of date, its last `seq` before the restore."""

    def voids(self, entry: Entry) -> bool:
        """Whether the station may no longer rely on that record."""
        return entry.seq <= self.last.get(entry.KIND, 0)
