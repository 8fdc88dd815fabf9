"""The judge of the interval rule."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from gaugeline.common.figures import measured
from gaugeline.judging import corrections
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judges.base import NOT_SHOWN, OUT, Judge, faulted, result_of
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import LimitTable, Statement
from gaugeline.records.verdict import Outcome, Result


class IntervalJudge(Judge):
    """Narrows down the values that could have given all the readings, until they are all good or all bad."""

    has_risks = False

    def __init__(self, basis: DecisionInputs, recorded: Statement | None = None) -> None:
        super().__init__(basis)
        assert basis.calibration
        self.most_readings = basis.rule.max_readings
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
        low, high = self._intersection(raw)
        if low > high:
            message = "no value fits all the readings, so the corridor no longer holds; calibrate, or add margin"
            return faulted(self.basis, raw, Fault(Code.CALIBRATION, message))
        if len(raw) < self.basis.rule.min_readings:
            return None
        span = self._corridor.span
        covered = span[0] <= low and high <= span[1]
        low -= self._widening
        high += self._widening
        inside = self.tolerance.holds(low) and self.tolerance.holds(high)
        outside = high < self.tolerance.lower or low > self.tolerance.upper
        if not ((inside and covered) or outside or len(raw) >= self.basis.rule.max_readings):
            return None
        if inside and not covered:
            return self._outside_calibration(raw, span)
        result = result_of(self.basis, raw, Outcome.ACCEPT if inside else Outcome.REJECT, (low + high) / 2)
        result = replace(result, enclosure=[low, high], miss_rate=min(1.0, len(raw) * self._corridor.miss_rate))
        if inside:
            return result
        return replace(result, reason=OUT if outside else NOT_SHOWN)

    def describe(self) -> Statement:
        return Statement(
            applied=self.basis.rule,
            stages=None,
            terms=self._terms,
            accept_at_limit=None,
            risks=None,
            miss_rate=self._corridor.miss_rate,
            bowed=True,
        )

    @classmethod
    def value_in_words(cls, result: Result, k: float = 1) -> str:
        if result.value is None:
            return ""
        low, high = cls.spread(result, k)
        half = (high - low) / 2
        return f"{measured(low, half)} to {measured(high, half)} {result.unit}".rstrip()

    @classmethod
    def spread(cls, result: Result, k: float) -> tuple[float, float]:
        assert result.enclosure
        return result.enclosure[0], result.enclosure[1]

    @classmethod
    def rule_in_words(cls, table: LimitTable) -> str:
        return (
            "Guarded acceptance (interval): the range that holds the true value must lie within the tolerance, "
            f"after at most {table.applied.max_readings} readings."
        )

    @classmethod
    def why_no_risks(cls, basis: DecisionInputs) -> str:
        return "The interval rule assumes no distribution, so it has no planned risks. `calibrate` shows its miss rate."
