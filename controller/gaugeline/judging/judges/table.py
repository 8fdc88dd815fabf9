"""The judge of every statistical rule."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from gaugeline.decision import copies
from gaugeline.decision.agreement import scatter_bounds
from gaugeline.decision.risks import accept_at_limit, risks
from gaugeline.decision.rule import fallback_for, resolve, usable_table
from gaugeline.decision.table import Table
from gaugeline.judging.derived import GAINS_BEHIND
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judges.base import NOT_SHOWN, OUT, faulted, result_of
from gaugeline.judging.judges.mean import MeanJudge
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import Statement
from gaugeline.records.verdict import Outcome, Result

# A derived channel's uncertainty differs from part to part. These are multiples of the planned one.
_NEEDS_WIDER_MARGINS = 1.1
_CANNOT_PASS = 2.0
# A value is far beyond the open side if it lies this many times the limit, and its uncertainty, from that limit.
_FAR_IN_LIMITS = 10
_FAR_IN_U = 100
_USUAL_IN_SD = 6


class TableJudge(MeanJudge):
    """Looks the corrected mean up in a table that has limits for each number of readings."""

    def __init__(self, basis: DecisionInputs, recorded: Statement | None = None) -> None:
        super().__init__(basis, recorded)
        self._rule = basis.rule
        self.fresh: Table | None = None
        if recorded and recorded.stages:
            self.table = Table.from_rows(recorded.stages)
            self.scatter = recorded.scatter or []
            if recorded.fresh:
                self.fresh = Table.from_rows(recorded.fresh)
        else:
            self._rule = fallback_for(basis.rule, self.case) if basis.fallback else resolve(basis.rule, self.case)
            self.table = usable_table(self._rule, self.case)
            self.scatter = scatter_bounds(basis.gauge.noise, basis.gauge.resolution, len(self.table.stages))
            if basis.checks_copies and len(self.table.stages) > 1:
                self.fresh = copies.fresh_table(self._rule, self.case, self.table)
        self.most_readings = len(self.table.stages)

    def needs_fresh_reading(self, raw: Sequence[float]) -> bool:
        return self.fresh is not None and copies.needs_fresh_reading(self.fresh, raw, self.value(raw))

    def needs_confirming(self, result: Result) -> bool:
        if (result.lower is None) == (result.upper is None) or result.verdict is not Outcome.ACCEPT:
            return False
        assert result.value is not None
        process = self.case.process
        if process and abs(result.value - process.mean) <= _USUAL_IN_SD * process.sd:
            return False
        limit = self.tolerance.middle
        return abs(result.value - limit) > max(_FAR_IN_LIMITS * abs(limit), _FAR_IN_U * (result.uncertainty or 0.0))

    def _judge_the_mean(self, raw: Sequence[float], value: float) -> Result | None:
        n = len(raw)
        verdict = self.table.decide(n, value)
        if verdict is None:
            return None
        counted = self._counted(raw) if n > 1 else 1
        if verdict == "accept":
            if self.derived and self._is_far_from_the_plan(n, value):
                message = (
                    f"{self.basis.channel}: its inputs are far from their usual values, where its uncertainty is over "
                    "twice the planned one; check the part, or correct typical for the inputs"
                )
                return faulted(self.basis, raw, Fault(Code.FORMULA, message))
            rests_on_copies = counted < n and self.fresh and not copies.accept_holds(self.fresh, raw, value)
            if rests_on_copies or (self.derived and not self._keeps_its_margins(n, value)):
                if n < len(self.table.stages):
                    return None
                verdict = "reject"
        u = self._uncertainty.combined(counted, value)
        conformance = self._uncertainty.conformance(self.tolerance, counted, value, u)
        if verdict == "accept":
            return result_of(self.basis, raw, Outcome.ACCEPT, value, u, conformance)
        result = result_of(self.basis, raw, Outcome.REJECT, value, u, conformance)
        return replace(result, reason=NOT_SHOWN if self.tolerance.holds(value) else OUT)

    def _is_far_from_the_plan(self, n: int, value: float) -> bool:
        """The probes' own gains are left out, since they only show that the part sits elsewhere than the master."""
        budget = self._uncertainty.budget or {}
        gains = [u for term, u in budget.items() if term.startswith(GAINS_BEHIND)]
        most = math.hypot(_CANNOT_PASS * self.case.uncertainty.combined(n, value), *gains)
        return self._uncertainty.combined(n, value) > most

    def _keeps_its_margins(self, n: int, value: float) -> bool:
        """Whether a part that the table accepts is as far from the limits, counted in its own uncertainty."""
        own = self._uncertainty.combined(n, value)
        planned = self.case.uncertainty.combined(n, value)
        if own <= _NEEDS_WIDER_MARGINS * planned:
            return True
        ends = zip((self.tolerance.lower, self.tolerance.upper), self.table.stages[n - 1].accept or (), strict=True)
        return all(
            abs(value - limit) * planned >= abs(end - limit) * own for limit, end in ends if math.isfinite(limit)
        )

    def describe(self) -> Statement:
        uncertainty = self.case.uncertainty
        process = self.case.process
        worse_limit = max(self.tolerance.limits, key=uncertainty.shared)
        return Statement(
            applied=self._rule,
            stages=self.table.rows(),
            terms=uncertainty.terms(1, worse_limit),
            accept_at_limit=accept_at_limit(self.table, self.tolerance, uncertainty),
            risks=risks(self.table, self.tolerance, uncertainty, process) if process else None,
            scatter=self.scatter or None,
            fresh=self.fresh.rows() if self.fresh else None,
            audit_scatter=self._audit_scatter,
        )
