"""Calibrations and trims."""

from enum import StrEnum, auto

from msgspec import UNSET, UnsetType

from gaugeline.metrology.statistics import LackOfFit
from gaugeline.records.doubt import Runs
from gaugeline.records.entry import Entry, Fields, OnChannel

BY_HAND = "\tby hand"


class Standard(Fields, frozen=True, kw_only=True):
    """A standard, and the gauge's readings of it."""

    name: str
    value: float
    uncertainty: float
    raw: list[float]
    value_from: str | None = None
    reference_raw: list[float] | None = None
    inputs: dict[str, float] | None = None
    """What a formula's inputs read on it."""
    valid_until: str | None = None


class Calibration(OnChannel, frozen=True, kw_only=True):
    """The readings of a channel's standards, accepted or refused. A curve's gain and offset are its best line's."""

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
    knobs: dict[str, float] | None
    after_verdict: int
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
    since: int = 0
    suspects: int | None = None
    """How many parts that the calibration `since` accepted would not be accepted under this one."""
    suspect_verdicts: Runs | None = None
    """Which verdicts those are. Formats 1 and 2 lack this."""
    setup: str | None = None
    identity: str | None = None
    gain_uncertainty: float | None = None
    rests_on: dict[str, float] | None = None
    """For a derived channel: the `seq` of each input's calibration, and the value of each constant."""
    jump: bool = False
    """It is so far from the last good one that it needs a person's word."""


class TrimState(StrEnum):
    STARTED = auto()
    DONE = auto()
    UNDONE = auto()


class TrimStage(Fields, frozen=True, kw_only=True):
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
    KIND = "trim"
    state: TrimState
    knobs: dict[str, float]
    stages: list[TrimStage] | None = None


class Note(Entry, frozen=True, kw_only=True):
    """That an operator began or ended placing standards or began a part, or that the journal works again."""

    KIND = "note"
    channel: str | None = None
    placing_standards: bool | None = None
    recovered_from: str | None = None
    part: str | None = None
    verdict: int | None = None
    """The `seq` that the verdict of a part measured by hand is going to have."""

    @property
    def key(self) -> str | None:
        return BY_HAND if self.verdict else self.channel
