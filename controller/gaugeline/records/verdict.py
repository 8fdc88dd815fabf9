"""The verdict on a part."""

from collections.abc import Iterable
from enum import StrEnum, auto
from typing import Literal

import msgspec
from msgspec.structs import force_setattr

from gaugeline.records.entry import Entry, Fields
from gaugeline.records.fault import Code


class Outcome(StrEnum):
    """The verdict on a part or on one of its characteristics."""

    ACCEPT = auto()
    REJECT = auto()
    FAULT = auto()
    RECORDED = auto()
    """Only for a characteristic: it has no limits, and was measured."""


class ResultKind(StrEnum):
    """What a result is. Each kind has a judge, which words it: see `judging.judge.JUDGES`."""

    MEASURED = "measured"
    """A value with its uncertainty, which is held to limits. A formula may have computed it."""
    INTERVAL = "interval"
    GO_NO_GO = "go-no-go"
    RECORDED = "recorded"
    TEXT = "text"
    """A text that is only recorded. It has no value."""


# The usual kind is the default, so it takes no room in the journal.
_UNSTATED = ResultKind.MEASURED


class ErrorTerm(Fields, frozen=True, kw_only=True):
    """One cause of error in a result. Terms of different causes are independent."""

    cause: str
    size: float
    """How far one standard uncertainty of the cause moves the result. The sign counts, since errors may cancel."""
    result: str | None = None
    """The result to which this error belongs. None if it is the same error in every result that has this cause."""
    may_be_common: bool = False
    """It is not known whether the other results with this cause have the same error or their own."""


class ResultSource(Fields, frozen=True, kw_only=True):
    """A value that went into a formula: another result, an earlier result, or the hours since that one."""

    name: str
    """As the formula spells it."""
    value: float
    uncertainty: float
    seq: int | None = None
    """Of the earlier verdict."""
    errors: list[ErrorTerm] | None = None

    @property
    def characteristic(self) -> str:
        """The `ocv` of `ocv`, `earlier(ocv)` or `hours_since(ocv)`."""
        return self.name.partition("(")[2].removesuffix(")") if self.seq else self.name


class Result(Fields, frozen=True, kw_only=True):
    """One characteristic of one part."""

    name: str
    verdict: Outcome
    value: float | None
    unit: str
    uncertainty: float | None
    conformance: float | None
    raw: list[float]
    calibration: int | None
    lower: float | None
    upper: float | None
    reason: str = ""
    fault: Code | None = None
    extrapolated: bool = False
    enclosure: list[float] | None = None
    miss_rate: float | None = None
    table: int = 0
    nominal: float | None = None
    grade: str | None = msgspec.field(default=None, name="class")
    text: str | None = None
    inputs: dict[str, list[float]] | None = None
    samples: list[int] | None = None
    withdrawn: list[float] | None = None
    sources: list[ResultSource] | None = None
    audit: float | None = None
    """One more reading, which only checks the declared noise."""
    confirmed_by: float | None = None
    """One more reading, because the first lay far beyond the open side of its limit."""
    copies: int = 0
    """How many readings were left out because they repeated the one before."""
    record_only: bool = False
    kind: ResultKind = _UNSTATED

    def __post_init__(self) -> None:
        """Records before journal format 4 state no kind, so they get theirs here."""
        if self.kind is not _UNSTATED:
            return
        if self.lower is None and self.upper is None:
            force_setattr(self, "kind", ResultKind.RECORDED if self.record_only else ResultKind.GO_NO_GO)
        elif self.enclosure:
            force_setattr(self, "kind", ResultKind.INTERVAL)

    @property
    def side(self) -> Literal["low", "high"] | None:
        """Which limit a rejected value is out at, or too near."""
        if self.verdict is not Outcome.REJECT or self.value is None:
            return None
        if self.lower is None:
            return None if self.upper is None else "high"
        if self.upper is None:
            return "low"
        return "low" if 2 * self.value < self.lower + self.upper else "high"


class Verdict(Entry, frozen=True, kw_only=True):
    """The verdict on one part. It lacks `seq` only where the journal could not be written."""

    KIND = "verdict"
    station: str
    part: str | None
    recipe: str | None
    verdict: Outcome
    reason: str = ""
    fault: Code | None = None
    characteristics: list[Result]
    recipe_version: int | None
    attempt: int = 0
    trigger: str | None = None
    request: int = 0
    ticket: str | None = None
    simulated: bool = False
    grade: str | None = msgspec.field(default=None, name="class")
    release: str | None = None
    """The version of Gaugeline that decided it. Records before journal format 4 do not say."""

    @property
    def key(self) -> str | None:
        return self.part

    @property
    def readings(self) -> int:
        return sum(len(own.raw) for own in self.characteristics)

    def result(self, name: str) -> Result | None:
        return next((result for result in self.characteristics if result.name == name), None)

    @property
    def has_reject(self) -> bool:
        """Whether a result was rejected. A later characteristic may still have made the verdict a fault."""
        return any(result.verdict is Outcome.REJECT for result in self.characteristics)

    @property
    def is_attempt(self) -> bool:
        """Whether the part had a chance to pass.

        It had none with a fault, or with a reject that rests on no reading of this test, as when it came too early.
        """
        if self.verdict is not Outcome.REJECT:
            return self.verdict is Outcome.ACCEPT
        known_before: set[str] = set()
        for result in self.characteristics:
            if result.sources and all(source.seq or source.name in known_before for source in result.sources):
                if result.verdict is Outcome.REJECT:
                    return False
                known_before.add(result.name)
        return True


def releases_in_words(releases: Iterable[str | None]) -> str:
    """Name what decided some verdicts, given the `release` of each: "Gaugeline 0.4.0"."""
    unknown = "a release of Gaugeline that is not known (before 0.4.0)"
    return " and ".join(f"Gaugeline {release}" if release else unknown for release in dict.fromkeys(releases))


class Check(Verdict, frozen=True, kw_only=True):
    """The verdict on a known part, whose name is `part`. It is a kind of its own, so it counts in no yield."""

    KIND = "check"
    expect: Outcome
    passed: bool
    after_verdict: int
    setup: str | None = None
    """A digest of the settings of the recipe's channels and instruments."""
    serials: dict[str, str] | None = None
    """The `serial_number` of each instrument behind it."""

    @property
    def key(self) -> str:
        return f"{self.recipe}/{self.part}"
