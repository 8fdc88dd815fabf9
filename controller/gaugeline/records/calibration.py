"""The records of calibrations and trims, and notes on what an operator is doing."""

from enum import StrEnum, auto

from msgspec import UNSET, UnsetType

from gaugeline.metrology.statistics import LackOfFit
from gaugeline.records.doubt import Runs
from gaugeline.records.entry import Entry, Fields, OnChannel

BY_HAND = "\tby hand"
"""The key of a note on a part that is measured by hand. No channel can have this name."""
WARNINGS = "\twarnings"
"""The key of a note on the warnings about the station file."""


class Standard(Fields, frozen=True, kw_only=True):
    """A standard, and the gauge's readings of it."""

    name: str
    value: float
    uncertainty: float
    raw: list[float]
    value_from: str | None = None
    reference_raw: list[float] | None = None
    inputs: dict[str, float] | None = None
    """For a channel with a formula: what each input read on this standard."""
    valid_until: str | None = None


class Calibration(OnChannel, frozen=True, kw_only=True):
    """One calibration of a channel, accepted or refused. For a curve, gain and offset are those of the best line."""

    KIND = "calibration"
    station: str
    method: str
    accepted: bool
    reason: str = ""
    gain: float | None
    offset: float | None
    unit: str
    noise: float | None
    resolution: float
    standards: list[Standard]
    fingerprint: str
    """A digest of the channel's settings. If they change, this calibration no longer holds."""
    knobs: dict[str, float] | None
    after_verdict: int
    """The `seq` of the last verdict before it."""
    coefficients: list[float] | None = None
    coefficient_sds: list[float] | None = None
    residual_sd: float | None = None
    lack_of_fit: LackOfFit | UnsetType | None = UNSET
    margin: float | None = None
    piecewise: bool | None = None
    lower: tuple[float, float] | None = None
    upper: tuple[float, float] | None = None
    miss_rate: float | None = None
    moved: float | None = None
    """How far the gauge has moved, if that is more than chance explains."""
    since: int = 0
    """The `seq` of the calibration from which it has moved."""
    suspects: int | None = None
    """How many parts that the calibration `since` accepted would not be accepted under this one."""
    suspect_verdicts: Runs | None = None
    """Which verdicts those are. Formats 1 and 2 lack this."""
    setup: str | None = None
    identity: str | None = None
    serials: dict[str, str] | None = None
    """The `serial_number` of each instrument behind it."""
    gain_uncertainty: float | None = None
    rests_on: dict[str, float] | None = None
    """For a derived channel: the `seq` of each input's calibration, and the value of each constant."""
    jump: bool = False
    """It is so far from the last good calibration that a person must confirm it."""


class TrimState(StrEnum):
    """How far a trim has come. One that was started and not done is undone when the station next opens."""

    STARTED = auto()
    DONE = auto()
    UNDONE = auto()


class TrimStage(Fields, frozen=True, kw_only=True):
    """The risks after one stage of a trim."""

    channel: str
    method: str
    stage: int
    action: str
    limits: list[float | None]
    false_accept: float
    false_reject: float
    wrong_decision: float
    knobs: dict[str, float] | None
    predicted: bool


class Trim(OnChannel, frozen=True, kw_only=True):
    """Says what the gain and offset inside an instrument were before or after a trim."""

    KIND = "trim"
    state: TrimState
    knobs: dict[str, float]
    stages: list[TrimStage] | None = None


class Note(Entry, frozen=True, kw_only=True):
    """Says that an operator has begun or ended something, that the journal works again, or what was warned of."""

    KIND = "note"
    channel: str | None = None
    placing_standards: bool | None = None
    recovered_from: str | None = None
    part: str | None = None
    verdict: int | None = None
    """For a part that is measured by hand: the `seq` that its verdict will have."""
    warnings: list[str] | None = None
    """The warnings about the station file that hold from now on."""

    @property
    def key(self) -> str | None:
        if self.warnings is not None:
            return WARNINGS
        return BY_HAND if self.verdict else self.channel
