"""The judge of a characteristic that has `expect`."""

from collections.abc import Sequence

from msgspec.structs import replace

from gaugeline.judging.judges.base import NO_GO, Judge, faulted, result_of
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import Statement
from gaugeline.records.verdict import Outcome, Result


class GoNoGoJudge(Judge):
    """Decides on one reading that is 1 or 0: on or off, yes or no, the expected text or another."""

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
