"""The judge of a characteristic that has no limits."""

from collections.abc import Sequence

from gaugeline.decision.agreement import scatter_bounds
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judges.base import result_of
from gaugeline.judging.judges.mean import MeanJudge
from gaugeline.records.recipe import Statement
from gaugeline.records.verdict import Outcome, Result


class RecordJudge(MeanJudge):
    """Takes a fixed number of readings, and gives their corrected mean with the verdict `recorded`."""

    decides = False
    has_limits = False
    has_risks = False

    def __init__(self, basis: DecisionInputs, recorded: Statement | None = None) -> None:
        super().__init__(basis, recorded)
        self._readings = basis.rule.readings
        self.most_readings = self._readings
        if recorded:
            self.scatter = recorded.scatter or []
        else:
            self.scatter = scatter_bounds(basis.gauge.noise, basis.gauge.resolution, self._readings)

    def _judge_the_mean(self, raw: Sequence[float], value: float) -> Result | None:
        if len(raw) < self._readings:
            return None
        u = self._uncertainty.combined(self._counted(raw), value)
        return result_of(self.basis, raw, Outcome.RECORDED, value, u)

    def describe(self) -> Statement:
        return Statement(
            applied=self.basis.rule,
            stages=None,
            terms=self.case.uncertainty.terms(1, self.basis.middle),
            accept_at_limit=None,
            risks=None,
            scatter=self.scatter or None,
            audit_scatter=self._audit_scatter,
        )

    @classmethod
    def limits_in_words(cls, result: Result) -> str:
        return "none"

    @classmethod
    def why_no_risks(cls, basis: DecisionInputs) -> str:
        recorded = "This value is only recorded"
        uncertainty = basis.case().uncertainty.combined(basis.rule.sample, basis.usual or 0.0)
        # A calibration's uncertainty depends on the value, so it needs the usual one.
        if uncertainty and (basis.usual is not None or not basis.calibration):
            recorded += f", with an uncertainty of {uncertainty:.2g} {basis.gauge.unit}".rstrip()
        return f"{recorded}. It has no limits and no risks, and only a fault of it can fail a part."

    @classmethod
    def key_in_place_of_limits(cls, basis: DecisionInputs) -> str:
        return "record_only = true"
