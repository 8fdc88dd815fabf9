"""The judge of a characteristic that is computed from other results."""

import copy
from collections.abc import Sequence

from msgspec.structs import replace

from gaugeline.decision.risks import accept_at_limit, risks
from gaugeline.decision.rule import resolve, table_for
from gaugeline.decision.uncertainty import Uncertainty
from gaugeline.judging.error_terms import combined, propagated
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judges.base import NOT_SHOWN, OUT, Judge, faulted, result_of
from gaugeline.metrology.correction import Implausible
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import Statement
from gaugeline.records.verdict import ErrorTerm, Outcome, Result, ResultSource


class FormulaJudge(Judge):
    """Computes a value from results that are already there, and decides in one look, by that part's own uncertainty."""

    def __init__(self, basis: DecisionInputs, recorded: Statement | None = None) -> None:
        super().__init__(basis)
        assert basis.results
        self._formula = basis.results
        self.case = basis.case()
        self._rule = recorded.applied if recorded else resolve(basis.rule, self.case)
        self._sources: list[ResultSource] = []

    def given(self, sources: list[ResultSource]) -> "FormulaJudge":
        """The judge for one part, whose results these are."""
        judge = copy.copy(self)
        judge._sources = sources
        return judge

    def value(self, raw: Sequence[float]) -> float:
        return propagated(self._formula, self._sources)[0]

    def errors(self, result: Result) -> list[ErrorTerm]:
        return propagated(self._formula, result.sources or [])[1]

    def decide(self, raw: Sequence[float]) -> Result:
        return replace(self._result(), sources=self._sources)

    def _result(self) -> Result:
        try:
            value, errors = propagated(self._formula, self._sources)
        except Implausible as error:
            return faulted(self.basis, [], Fault(Code.FORMULA, f"{self.basis.name}: {error}; check the part"))
        u = combined(errors)
        if self.basis.record_only:
            return result_of(self.basis, [], Outcome.RECORDED, value, u)
        conformance = Uncertainty(u).conformance(self.tolerance, 1, value)
        if self._accepts(value, u, conformance):
            return result_of(self.basis, [], Outcome.ACCEPT, value, u, conformance)
        result = result_of(self.basis, [], Outcome.REJECT, value, u, conformance)
        return replace(result, reason=NOT_SHOWN if self.tolerance.holds(value) else OUT)

    def _accepts(self, value: float, u: float, conformance: float) -> bool:
        if self._rule.name == "adaptive":
            return conformance >= self._rule.confidence
        margin = self._rule.guard * u if self._rule.name == "guard-band" else 0.0
        return self.tolerance.lower + margin <= value <= self.tolerance.upper - margin

    def describe(self) -> Statement:
        """The limits and risks are those of a part whose results have their usual values and fewest readings."""
        bare = Statement(applied=self._rule, stages=None, terms={}, accept_at_limit=None, risks=None)
        if self._formula.assumption:
            return bare
        uncertainty = self.case.uncertainty
        statement = replace(bare, terms=uncertainty.terms(1, self.basis.middle))
        if self.basis.record_only:
            return statement
        table = table_for(self._rule, self.case)
        process = self.case.process
        return replace(
            statement,
            stages=table.rows(),
            accept_at_limit=accept_at_limit(table, self.tolerance, uncertainty),
            risks=risks(table, self.tolerance, uncertainty, process) if process else None,
        )
