"""What decided a verdict: the recipe that was chosen, its version, and each characteristic's table."""

import math
from functools import cached_property
from typing import Any

from gaugeline.decision.process import Process
from gaugeline.decision.risks import Risks
from gaugeline.decision.rule import Rule
from gaugeline.decision.table import StageLimits
from gaugeline.decision.uncertainty import ACCURACY, SEATING, Gauge, Tolerance, is_seating
from gaugeline.records.entry import Entry, Fields
from gaugeline.records.verdict import ResultKind

_KIND_BY_RULE = {
    "interval": ResultKind.INTERVAL,
    "expect": ResultKind.GO_NO_GO,
    "record": ResultKind.RECORDED,
    "text": ResultKind.TEXT,
}


class Choice(Entry, frozen=True, kw_only=True):
    """The choice of a recipe, which holds until the next one."""

    KIND, TAGGED = "choice", False
    KEY = "recipe"
    recipe: str


class RecipeVersion(Entry, frozen=True, kw_only=True):
    """A recipe and its channels, copied from the station file."""

    KIND, TAGGED = "recipe", False
    name: str
    recipe: dict[str, Any]
    channels: dict[str, dict[str, Any]]
    company: str | None = None

    @property
    def key(self) -> str:
        return self.name


class GroupCorrection(Fields, frozen=True, kw_only=True):
    """The error of one member of a group standard, as its last round found it."""

    seq: int = 0
    """Of the round that gave it."""
    correction: float
    uncertainty: float
    group: str | None = None
    common: float = 0.0
    """The part of the uncertainty that all members share."""


class Sweep(Fields, frozen=True, kw_only=True):
    """The keys of a sweep."""

    channel: str
    take: str
    samples: int | None = None
    seconds: float | None = None
    least: float | None = None
    index: str | None = None
    burst: str | None = None
    type: str | None = None
    order: str = "ABCD"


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
    """Everything from which a derived channel is worked out."""

    channels: dict[str, Link]
    constants: dict[str, float]


class ResultFormula(Fields, frozen=True, kw_only=True):
    """The formula of a characteristic that is computed from other results."""

    declared: str
    """As the recipe has it."""
    formula: str
    """As it is evaluated, with the factors that convert its units."""
    constants: dict[str, float]
    units: dict[str, str]
    """Of each result that it names."""
    assumption: str | None = None
    """What had to be guessed for the plan, and how to state it. Verdicts never rest on the guess."""


class Characteristic(Fields, frozen=True, kw_only=True, dict=True):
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
    expect: bool | str | list[str] | None = None
    classes: dict[str, list[float]] | None = None
    derivation: Derivation | None = None
    """With this, `gauge` is the one that its inputs amount to at their usual values."""
    results: ResultFormula | None = None
    """With this, `channel` is empty, and `gauge` is the one that the named results amount to at their usual values."""
    usual: float | None = None
    """The usual value of a characteristic that has no limits."""
    checks_copies: bool = False
    """A reading that equals the one before it is taken for a copy, and does not reduce the uncertainty."""
    reseat: bool = False
    """Each repeat is a new loading of the part, so `gauge` has the seating in its noise."""
    not_stated: list[str] | None = None
    """For a formula or a derived channel, what `missing` is. Their gauge alone cannot show it."""

    @property
    def missing(self) -> list[str]:
        """Those of `seating` and `accuracy` that its uncertainty leaves out."""
        if self.expect is not None or self.reads_text or self.not_stated is not None:
            return self.not_stated or []
        terms = self.gauge.systematic_terms()
        is_corrected = getattr(self, "calibration", None) or self.comparison
        has_accuracy = self.gauge.accuracy or any(term.startswith((ACCURACY, "standard ", "group ")) for term in terms)
        stated = {SEATING: self.gauge.reseated or any(map(is_seating, terms)), ACCURACY: is_corrected or has_accuracy}
        return [term for term, is_stated in stated.items() if not is_stated]

    @cached_property
    def kind(self) -> ResultKind:
        """The kind of its results."""
        return _KIND_BY_RULE.get(self.rule.name, ResultKind.MEASURED)

    @cached_property
    def record_only(self) -> bool:
        return self.kind in (ResultKind.RECORDED, ResultKind.TEXT)

    @cached_property
    def reads_text(self) -> bool:
        return isinstance(self.expect, str | list) or self.rule.name == "text"

    @property
    def near(self) -> list[float]:
        """The values at which the calibration matters most: the limits, or else the usual value."""
        if self.usual is not None:
            return [self.usual]
        return self.tolerance.limits

    @property
    def middle(self) -> float:
        near = self.near
        return sum(near) / len(near) if near else 0.0

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance.of(self.lower, self.upper)


class RecordedInputs(Characteristic, frozen=True, kw_only=True):
    """What decides a characteristic, with its calibration named by `seq`."""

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
    """Its corridor allows for the curve between standards. Those of format 1 did not."""
    scatter: list[float] | None = None
    """The largest sum of squares that 2, 3, ... raw readings may have."""
    fresh: list[StageLimits] | None = None
    """The means that 1, 2, ... readings that are not copies can accept. Without it, every reading counts."""
    audit_scatter: float | None = None
    """The largest sum of squares that a lone reading and its audit may have."""

    @property
    def uncertainty(self) -> float:
        return math.hypot(*self.terms.values())


class LimitTable(Statement, frozen=True, kw_only=True):
    """The table that decides one characteristic, and everything from which it was computed."""

    KIND, TAGGED = "table", False
    recipe: str
    recipe_version: int
    basis: RecordedInputs
    measured_on: dict[str, str] | None = None
    """The date of each of its terms that was measured. The others were declared."""

    @property
    def key(self) -> str:
        return f"{self.recipe}/{self.basis.name}"
