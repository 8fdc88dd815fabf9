"""What the judges that average their readings have in common."""

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from gaugeline.decision.agreement import agree, scatter_bounds
from gaugeline.decision.copies import count_fresh
from gaugeline.judging import corrections
from gaugeline.judging.derived import Playback
from gaugeline.judging.error_terms import errors_of_a_measurement
from gaugeline.judging.inputs import DecisionInputs, uncertainty_of
from gaugeline.judging.judges.base import Judge, faulted
from gaugeline.metrology.correction import Implausible
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import Statement
from gaugeline.records.verdict import ErrorTerm, Outcome, Result


class MeanJudge(Judge):
    """Checks that the readings are of one steady part, corrects their mean, and leaves the verdict to its subclass."""

    scatter: list[float]
    """The largest sum of squares that 2, 3, ... readings may have."""

    def __init__(self, basis: DecisionInputs, recorded: Statement | None) -> None:
        super().__init__(basis)
        self.correction = basis.correction()
        self.case = basis.case()
        self._uncertainty = self.case.uncertainty
        """That of this part. With a derived channel it may differ from the planned one."""
        self._may_extrapolate = not basis.calibration or basis.calibration.method in corrections.THROUGH_STANDARDS
        bounds = scatter_bounds(basis.gauge.noise, basis.gauge.resolution, 2)
        self._audit_scatter = bounds[0] if bounds else None
        if recorded and recorded.audit_scatter:
            self._audit_scatter = recorded.audit_scatter
        self.can_be_audited = self._audit_scatter is not None

    def at(self, values: Mapping[str, float]) -> "MeanJudge":
        assert self.derived
        near = self.basis.near or [0.0]
        try:
            gauge = self.basis.as_repeated(self.derived.gauge(values, self.correction.slope(self.basis.middle)))
        except Implausible as error:
            raise Fault(Code.FORMULA, f"{self.basis.channel}: its uncertainty: {error}; check the part") from None
        judge = copy.copy(self)
        judge._uncertainty = uncertainty_of(gauge, self.correction, near, self.basis.stability)
        return judge

    def value(self, raw: Sequence[float]) -> float:
        first = raw[0]
        if len(raw) == 1:
            return self.correction.correct(first)
        # The differences from the first reading are summed, so that no digits are lost.
        return self.correction.correct(first + math.fsum([reading - first for reading in raw]) / len(raw))

    def decide(self, raw: Sequence[float]) -> Result | None:
        if len(raw) > 1 and not agree(raw, self.scatter):
            message = (
                f"{self.basis.channel}: readings from {min(raw):.9g} to {max(raw):.9g} cannot be of one steady part; "
                "check the contacts, and that the part has settled and is not moved"
            )
            return faulted(self.basis, raw, Fault(Code.SCATTER, message))
        span = self.correction.span
        try:
            value = self.value(raw)
        except Implausible:
            return self._outside_calibration(raw, span)
        result = self._judge_the_mean(raw, value)
        if result is None or result.fault:
            return result
        if not span[0] <= value <= span[1]:
            if result.verdict is not Outcome.REJECT and not self._may_extrapolate:
                return self._outside_calibration(raw, span)
            result = replace(result, extrapolated=True)
        return result

    @abstractmethod
    def _judge_the_mean(self, raw: Sequence[float], value: float) -> Result | None: ...

    def _counted(self, raw: Sequence[float]) -> int:
        """How many of the readings reduce the uncertainty."""
        return count_fresh(raw) if self.basis.checks_copies else len(raw)

    def audited(self, result: Result, reading: float) -> Result:
        first = result.raw[0]
        if self._audit_scatter is not None and not agree([first, reading], [self._audit_scatter]):
            message = (
                f"{self.basis.channel}: it read {first:.9g}, and {reading:.9g} when it was read again as an audit, "
                f"which noise = {self.basis.gauge.noise:.3g} cannot explain; check the contacts, and measure the "
                "noise with `gaugeline study noise`"
            )
            result = faulted(self.basis, result.raw, Fault(Code.SCATTER, message))
        return replace(result, audit=reading)

    def errors(self, result: Result) -> list[ErrorTerm]:
        assert result.value is not None
        inputs = self.derived.read(Playback(result))[1] if self.derived else {}
        return errors_of_a_measurement(self.basis, result.value, self._counted(result.raw), inputs)
