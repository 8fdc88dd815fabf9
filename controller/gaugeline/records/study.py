"""What a station has found out about its own instruments."""

from gaugeline.records.entry import Entry, OnChannel


class NoiseStudy(OnChannel, frozen=True, kw_only=True):
    """The noise that a study measured on a channel, and the seating if the part was loaded again."""

    KIND, TAGGED = "study", False
    noise: float
    readings: int
    seating: float | None = None
    setup: str
    """A digest of the channel's settings. The study says nothing about a channel that is set up differently."""


class InstrumentIdentity(Entry, frozen=True, kw_only=True):
    """Which instrument stands behind a name of the station file, from the next verdict on."""

    KIND, TAGGED = "instrument", False
    name: str
    identity: str | None
    """Its reply to the probe."""
    serial: str | None
    """Its `serial_number` in the station file."""
    after_verdict: int
    valid_until: str | None = None
    """The last day of its own calibration."""

    @property
    def key(self) -> str:
        return self.name
