"""The judge of a characteristic that has `expect`."""

import json
from collections.abc import Sequence

from msgspec.structs import replace

from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judges.base import NO_GO, Judge, faulted, result_of
from gaugeline.judging.judges.wording import OnPage
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Result


class GoNoGoJudge(Judge):
    """Decides on one reading that is 1 or 0: on or off, yes or no, the expected text or another."""

    has_quantity = False
    has_limits = False
    has_risks = False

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

    @classmethod
    def value_in_words(cls, result: Result, k: float = 1) -> str:
        if result.value is None:
            return ""
        return result.text or ("go" if result.verdict is Outcome.ACCEPT else NO_GO)

    @classmethod
    def limits_in_words(cls, result: Result) -> str:
        return "go or no-go"

    @classmethod
    def on_page(cls, result: Result) -> OnPage:
        finding = NO_GO if result.verdict is Outcome.REJECT else ""
        if result.text or result.value is None:
            return OnPage(value=result.text or "", finding=finding)
        return OnPage(answer="yes" if result.value else "no", finding=finding)

    @classmethod
    def rule_in_words(cls, table: LimitTable) -> str:
        return "Go or no-go: the reply must be the expected one. No risk is computed."

    @classmethod
    def why_no_risks(cls, basis: DecisionInputs) -> str:
        return "This is go or no-go, so it has no planned risks. Prove it with a check part that is known to be bad."

    @classmethod
    def key_in_place_of_limits(cls, basis: DecisionInputs) -> str:
        return f"expect = {json.dumps(basis.expect)}"
