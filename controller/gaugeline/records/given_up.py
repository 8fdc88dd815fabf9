"""The record of a person who gives up a clean-up."""

from gaugeline.records.entry import Entry


class GivenUp(Entry, frozen=True, kw_only=True):
    """Says that a person has put the fixture right by hand, so that the station no longer tries a clean-up."""

    KIND = "given_up"
    cleanup: str
    """Its place in the station file."""
    station: str
    """The station that left it undone."""
    instruments: list[str]
    fault: str
    """Why the last try failed."""

    @property
    def key(self) -> str:
        return self.cleanup
