"""What decided a verdict: the recipe that was chosen, its version, and each characteristic's table."""

import math
from typing import Any

from gaugeline.decision.process import Process
from gaugeline.decision.risks import Risks
from gaugeline.decision.rule import Rule
from gaugeline.decision.table import StageLimits
from gaugeline.decision.uncertainty import Gauge, Tolerance
from gaugeline.records.entry import Entry, Fields


class Choice(Entry, frozen=True, kw_only=True):
    KIND, TAGGED = "choice", False
    recipe: str

    @property
    def key(self) -> str:
        return "recipe"


class RecipeVersion(Entry, frozen=True, kw_only=True):
    """A recipe and its channels, copied from the station file."""

    KIND, TAGGED = "recipe", False
    name: str
    recipe: dict[str, Any]
    channels: dict[str, dict[str, Any]]

    @property
    def key(self) -> str:
        return self.name


class GroupCorrection(Fields, frozen=True, kw_only=True):
    seq: int = 0
    """Of the round that gave it."""
    correction: float
    uncertainty: float
    group: str | None = None
    common: float = 0.0
    """The part of the uncertainty that all members share."""


class Sweep(Fields, frozen=True, kw_only=True):
    channel: str
    take: str
    samples: int | None = None
    seconds: float | None = None
    least: float | None = None
    index: str | None = None


class Link(Fields, frozen=True, kw_only=True):
    """One channel on the way from the instruments to a derived value."""

    gauge: Gauge
    declares_noise: bool
    usual: float
    formula: str | None = None
    sweep: Sweep | None = None
    calibration: int | None = None
    comparison: GroupCorrection | None = None
    stability: float = 0.0


class Derivation(Fields, frozen=True, kw_only=True):
    channels: dict[str, Link]
    constants: dict[str, float]


class Characteristic(Fields, frozen=True, kw_only=True):
    """What decides a characteristic, but for its calibration."""

    name: str
    channel: str
    lower: float | None
    upper: float | None
    rule: Rule
    process: Process | None
    gauge: Gauge
    comparison: GroupCorrection | None
    fallback: bool
    stability: float = 0.0
    nominal: float | None = None
    expect: bool | str | None = None
    classes: dict[str, list[float]] | None = None
    derivation: Derivation | None = None
    """With this, `gauge` is the one that its inputs amount to at their usual values."""

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance.of(self.lower, self.upper)


class RecordedInputs(Characteristic, frozen=True, kw_only=True):
    calibration: int | None


class Statement(Entry, frozen=True, kw_only=True):
    """What a statement of conformity has to name."""

    applied: Rule
    stages: list[StageLimits] | None
    terms: dict[str, float]
    accept_at_limit: float | None
    risks: Risks | None
    miss_rate: float | None = None
    bowed: bool = False
    """Its corridor allows for the curve between standards, as those of format 1 did not."""
    scatter: list[float] | None = None
    """The largest sum of squares that 2, 3, ... raw readings may have."""

    @property
    def uncertainty(self) -> float:
        return math.hypot(*self.terms.values())


class LimitTable(Statement, frozen=True, kw_only=True):
    KIND, TAGGED = "table", False
    recipe: str
    recipe_version: int
    basis: RecordedInputs

    @property
    def key(self) -> str:
        return f"{self.recipe}/{self.basis.name}"
