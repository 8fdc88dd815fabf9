"""From a characteristic's raw readings to its result. The engine, `verify` and `replay` all decide here."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Literal

import msgspec
from msgspec.structs import replace

from gaugeline.decision.agreement import agree, scatter_bounds
from gaugeline.decision.risks import accept_at_limit, risks
from gaugeline.decision.rule import fallback_for, resolve, usable_table
from gaugeline.decision.table import Table
from gaugeline.judging import corrections
from gaugeline.judging.derived import TRAVEL, Derived, Playback
from gaugeline.judging.inputs import DecisionInputs, uncertainty_of
from gaugeline.metrology.correction import Implausible
from gaugeline.records.entry import from_json
from gaugeline.records.fault import Code, Fault
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable, Statement
from gaugeline.records.verdict import Outcome, Result

NO_GO = "no-go"
OUT = "out of tolerance"
NOT_SHOWN = "not shown to be inside the tolerance"


# A part's own uncertainty, as a multiple of its table's: from where its margins grow, and from where it cannot pass.
_LARGER, _FAR_LARGER = 1.1, 2.0


def _class_of(basis: DecisionInputs, value: float | None) -> str | None:
    classes = (basis.classes or {}).items()
    return next((name for name, (low, high) in classes if value is not None and low <= value <= high), None)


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
    )


def faulted(basis: DecisionInputs, raw: Sequence[float], fault: Fault) -> Result:
    return replace(result_of(basis, raw, Outcome.FAULT), reason=str(fault), fault=fault.code)


class Judge(ABC):
    def __init__(self, basis: DecisionInputs) -> None:
        self.basis = basis
        self.tolerance = basis.tolerance
        records = (basis.calibrations or {}) | ({basis.channel: basis.calibration} if basis.calibration else {})
        self.derived = Derived(basis.channel, basis.derivation, records) if basis.derivation else None

    def at(self, values: Mapping[str, float]) -> "Judge":
        """For one part, whose first reading found these values of a derived channel's inputs."""
        return self

    def recalling(self, result: Result) -> tuple["Judge", list[float]]:
        """For a recorded part, with its readings as they follow from those of the inputs. Raises Fault."""
        if not self.derived:
            return self, result.raw
        return self.at(self.derived.read(Playback(result))[1]), list(self.derived.again(result))

    @abstractmethod
    def decide(self, raw: Sequence[float]) -> Result | None:
        """The result, or None to measure again."""

    @abstractmethod
    def value(self, raw: Sequence[float]) -> float:
        """The best estimate of the true value."""

    @abstractmethod
    def describe(self) -> Statement:
        """What a statement of conformity has to name."""

    def _outside_calibration(self, raw: Sequence[float], span: tuple[float, float]) -> Result:
        message = f"the reading lies outside the calibrated range of {span[0]:g} to {span[1]:g}; add a standard"
        return faulted(self.basis, raw, Fault(Code.CALIBRATION, message))


class TableJudge(Judge):
    def __init__(self, basis: DecisionInputs, recorded: Statement | None = None) -> None:
        super().__init__(basis)
        self.correction, self.case = basis.correction(), basis.case()
        self._rule = basis.rule
        if recorded and recorded.stages:
            self.table, self.scatter = Table.from_rows(recorded.stages), recorded.scatter or []
        else:
            self._rule = fallback_for(basis.rule, self.case) if basis.fallback else resolve(basis.rule, self.case)
            self.table = usable_table(self._rule, self.case)
            self.scatter = scatter_bounds(basis.gauge.noise, basis.gauge.resolution, len(self.table.stages))
        self._may_extrapolate = not basis.calibration or basis.calibration.method in corrections.THROUGH_STANDARDS
        self._own = self.case.uncertainty

    def at(self, values: Mapping[str, float]) -> Judge:
        assert self.derived
        judge, limits = copy.copy(self), self.tolerance.limits
        try:
            gauge = self.derived.gauge(values, self.correction.slope(self.tolerance.middle))
        except Implausible as error:
            raise Fault(Code.FORMULA, f"{self.basis.channel}: its uncertainty: {error}; check the part") from None
        judge._own = uncertainty_of(gauge, self.correction, limits, self.basis.stability)
        return judge

    def _on_its_own_uncertainty(self, n: int, value: float) -> Literal["accept", "reject"] | None:
        """A part that the table accepts must keep the table's margins, counted in its own uncertainty."""
        own, usual = self._own.combined(n, value), self.case.uncertainty.combined(n, value)
        if own <= _LARGER * usual:
            return "accept"
        ends = zip((self.tolerance.lower, self.tolerance.upper), self.table.stages[n - 1].accept or (), strict=True)
        clear = all(abs(value - limit) * usual >= abs(end - limit) * own for limit, end in ends if math.isfinite(limit))
        return "accept" if clear else None if n < len(self.table.stages) else "reject"

    def value(self, raw: Sequence[float]) -> float:
        return self.correction.correct(raw[0] + math.fsum([reading - raw[0] for reading in raw]) / len(raw))

    def decide(self, raw: Sequence[float]) -> Result | None:
        n, span, uncertainty = len(raw), self.correction.span, self._own
        if not agree(raw, self.scatter):
            message = (
                f"{self.basis.channel}: readings from {min(raw):.9g} to {max(raw):.9g} cannot be of one steady part; "
                "check the contacts, and that the part has settled and is not moved"
            )
            return faulted(self.basis, raw, Fault(Code.SCATTER, message))
        try:
            value = self.value(raw)
        except Implausible:
            return self._outside_calibration(raw, span)
        verdict = self.table.decide(n, value)
        if verdict == "accept" and self.derived:
            travel = (u for term, u in (uncertainty.budget or {}).items() if term.startswith(TRAVEL))
            if uncertainty.combined(n, value) > math.hypot(
                _FAR_LARGER * self.case.uncertainty.combined(n, value), *travel
            ):
                message = (
                    f"{self.basis.channel}: its inputs are far from their usual values, where its uncertainty is over "
                    "twice the planned one; check the part, or correct typical for the inputs"
                )
                return faulted(self.basis, raw, Fault(Code.FORMULA, message))
            verdict = self._on_its_own_uncertainty(n, value)
        if verdict is None:
            return None
        u, conformance = uncertainty.combined(n, value), uncertainty.conformance(self.tolerance, n, value)
        result = result_of(self.basis, raw, Outcome(verdict), value, u, conformance)
        if not span[0] <= value <= span[1]:
            if verdict == "accept" and not self._may_extrapolate:
                return self._outside_calibration(raw, span)
            result = replace(result, extrapolated=True)
        if verdict == "reject":
            result = replace(result, reason=NOT_SHOWN if self.tolerance.holds(value) else OUT)
        return result

    def describe(self) -> Statement:
        tolerance, uncertainty, process = self.tolerance, self.case.uncertainty, self.case.process
        worse = max(tolerance.limits, key=uncertainty.shared)
        return Statement(
            applied=self._rule,
            stages=self.table.rows(),
            terms=uncertainty.terms(1, worse),
            accept_at_limit=accept_at_limit(self.table, tolerance, uncertainty),
            risks=risks(self.table, tolerance, uncertainty, process) if process else None,
            scatter=self.scatter or None,
        )


class IntervalJudge(Judge):
    def __init__(self, basis: DecisionInputs, recorded: Statement | None = None) -> None:
        super().__init__(basis)
        assert basis.calibration
        self._corridor = corrections.corridor(basis.calibration, bowed=recorded is None or recorded.bowed)
        standards = max(standard.uncertainty for standard in basis.calibration.standards)
        self._terms = {"calibration": standards, **basis.gauge.systematic_terms(), "stability": basis.stability}
        self._widening = 2 * math.hypot(*self._terms.values())

    def _intersection(self, raw: Sequence[float]) -> tuple[float, float]:
        enclosures = [self._corridor.enclosure(reading) or (math.inf, -math.inf) for reading in raw]
        return max(low for low, _ in enclosures), min(high for _, high in enclosures)

    def value(self, raw: Sequence[float]) -> float:
        return sum(self._intersection(raw)) / 2

    def decide(self, raw: Sequence[float]) -> Result | None:
        (low, high), span = self._intersection(raw), self._corridor.span
        if low > high:
            message = "no value fits all the readings, so the corridor no longer holds; calibrate, or add margin"
            return faulted(self.basis, raw, Fault(Code.CALIBRATION, message))
        if len(raw) < self.basis.rule.min_readings:
            return None
        covered = span[0] <= low and high <= span[1]
        low, high, tolerance = low - self._widening, high + self._widening, self.tolerance
        inside, outside = (
            tolerance.holds(low) and tolerance.holds(high),
            high < tolerance.lower or low > tolerance.upper,
        )
        if not ((inside and covered) or outside or len(raw) >= self.basis.rule.max_readings):
            return None
        if inside and not covered:
            return self._outside_calibration(raw, span)
        miss_rate = min(1.0, len(raw) * self._corridor.miss_rate)
        result = result_of(self.basis, raw, Outcome.ACCEPT if inside else Outcome.REJECT, (low + high) / 2)
        reason = "" if inside else OUT if outside else NOT_SHOWN
        return replace(result, enclosure=[low, high], miss_rate=miss_rate, reason=reason)

    def describe(self) -> Statement:
        rule, missed = self.basis.rule, self._corridor.miss_rate
        return Statement(
            applied=rule, stages=None, terms=self._terms, accept_at_limit=None, risks=None, miss_rate=missed, bowed=True
        )


class GoNoGoJudge(Judge):
    """A reading is 1 or 0: on or off, yes or no, the expected text or another."""

    def value(self, raw: Sequence[float]) -> float:
        return raw[0]

    def decide(self, raw: Sequence[float]) -> Result:
        basis = self.basis
        if raw[0] not in (0, 1):
            message = f"{basis.channel}: read {raw[0]:g}, where go or no-go is 1 or 0; check the channel"
            return faulted(basis, raw, Fault(Code.GARBLED, message))
        if raw[0] == bool(basis.expect):
            return result_of(basis, raw, Outcome.ACCEPT, raw[0])
        return replace(result_of(basis, raw, Outcome.REJECT, raw[0]), reason=NO_GO)

    def describe(self) -> Statement:
        return Statement(applied=self.basis.rule, stages=None, terms={}, accept_at_limit=None, risks=None)


def recorded_judges(journal: Reader) -> Callable[[int], tuple[LimitTable, Judge]]:
    """From a table's `seq` to its record, and the judge that applies it as it stands."""

    @lru_cache(maxsize=256)
    def recall(seq: int) -> tuple[LimitTable, Judge]:
        table = journal.get(LimitTable, seq)
        return table, judge_for(DecisionInputs.recalled(table.basis, journal), table)

    return recall


def judge_for(basis: DecisionInputs, recorded: Statement | None = None) -> Judge:
    """A recorded table is applied as it stands. Raises UsageError if nothing can be accepted."""
    if basis.expect is not None:
        return GoNoGoJudge(basis)
    if basis.rule.name == "interval":
        return IntervalJudge(basis, recorded)
    return TableJudge(basis, recorded)


def planned(basis: DecisionInputs) -> tuple[Judge, Statement]:
    """A new table and its risks. They take time, so a reload finds those that have not changed."""
    return _planned(msgspec.json.encode(basis))


@lru_cache(maxsize=256)
def _planned(basis: bytes) -> tuple[Judge, Statement]:
    judge = judge_for(from_json(DecisionInputs, basis))
    return judge, judge.describe()
