"""What every judge can do, and how its results are made."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judges.wording import Wording
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import Statement
from gaugeline.records.verdict import ErrorTerm, Outcome, Result

NO_GO = "no-go"
OUT = "out of tolerance"
NOT_SHOWN = "not shown to be inside the tolerance"


def _class_of(basis: DecisionInputs, value: float | None) -> str | None:
    if basis.classes and value is not None:
        for name, (low, high) in basis.classes.items():
            if low <= value <= high:
                return name
    return None


def result_of(
    basis: DecisionInputs,
    raw: Sequence[float],
    verdict: Outcome,
    value: float | None = None,
    uncertainty: float | None = None,
    conformance: float | None = None,
) -> Result:
    return Result(
        name=basis.name,
        verdict=verdict,
        value=value,
        unit=basis.gauge.unit,
        uncertainty=uncertainty,
        conformance=conformance,
        raw=list(raw),
        calibration=basis.calibration.seq if basis.calibration else None,
        lower=basis.lower,
        upper=basis.upper,
        nominal=basis.nominal,
        grade=_class_of(basis, value) if basis.classes and verdict is Outcome.ACCEPT else None,
        record_only=basis.record_only,
        kind=basis.kind,
    )


def faulted(basis: DecisionInputs, raw: Sequence[float], fault: Fault) -> Result:
    return replace(result_of(basis, raw, Outcome.FAULT), reason=str(fault), fault=fault.code)


class Judge(Wording, ABC):
    """Turns one characteristic's readings into its result. It keeps nothing from one part to the next."""

    can_be_audited = False
    most_readings = 1

    def __init__(self, basis: DecisionInputs, recorded: Statement | None = None) -> None:
        self.basis = basis
        self.tolerance = basis.tolerance
        self.derived = basis.derived()

    @property
    def reads_more_than_once(self) -> bool:
        return self.most_readings > 1

    def at(self, values: Mapping[str, float]) -> "Judge":
        """The judge for one part, whose first reading found these values of a derived channel's inputs."""
        return self

    @abstractmethod
    def decide(self, raw: Sequence[float]) -> Result | None:
        """The result, or None to measure again."""

    @abstractmethod
    def value(self, raw: Sequence[float]) -> float:
        """The best estimate of the true value."""

    def describe(self) -> Statement:
        """What a statement of conformity has to name. A result that is no quantity has only its rule."""
        return Statement(applied=self.basis.rule, stages=None, terms={}, accept_at_limit=None, risks=None)

    def reading_of(self, text: str) -> float:
        """1 for a text that is expected, and otherwise 0."""
        expected = self.basis.expect
        return float(text in expected if isinstance(expected, list) else text == expected)

    def needs_fresh_reading(self, raw: Sequence[float]) -> bool:
        """Whether the next reading counts only if it is not a copy of the last."""
        return False

    def audited(self, result: Result, reading: float) -> Result:
        """The result of one reading with its audit: the same result, or a fault if the two readings disagree."""
        return result

    def needs_confirming(self, result: Result) -> bool:
        """Whether a lone reading is so far from any limit that it may be a broken number."""
        return False

    def confirmed(self, result: Result, reading: float) -> Result:
        """The same result if the second reading is within the limits too, and otherwise a fault."""
        if not self.tolerance.holds(self.value([reading])):
            message = (
                f"{self.basis.channel}: it read {result.raw[0]:.9g}, and {reading:.9g} when it was read again, so one "
                "number was broken; check that the value is not read while it changes, and give the channel a range"
            )
            result = faulted(self.basis, result.raw, Fault(Code.SCATTER, message))
        return replace(result, confirmed_by=reading)

    def errors(self, result: Result) -> list[ErrorTerm]:
        """The causes of a result's uncertainty, for a formula that uses it. Raises Fault."""
        raise Fault(Code.FORMULA, f"{result.name} is go or no-go, or an interval, so a formula cannot use it")

    def _outside_calibration(self, raw: Sequence[float], span: tuple[float, float]) -> Result:
        message = f"the reading lies outside the calibrated range of {span[0]:g} to {span[1]:g}; add a standard"
        return faulted(self.basis, raw, Fault(Code.CALIBRATION, message))
