"""The judge of a text that is only recorded."""

from collections.abc import Sequence

from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judges.base import Judge, result_of
from gaugeline.judging.judges.wording import OnPage
from gaugeline.records.verdict import Outcome, Result


class TextJudge(Judge):
    """Gives one reply the verdict `recorded`. Its result has a text, and no value."""

    decides = False
    has_quantity = False
    has_limits = False
    has_risks = False

    def reading_of(self, text: str) -> float:
        return 1.0

    def value(self, raw: Sequence[float]) -> float:
        return raw[0]

    def decide(self, raw: Sequence[float]) -> Result:
        return result_of(self.basis, raw, Outcome.RECORDED)

    @classmethod
    def value_in_words(cls, result: Result, k: float = 1) -> str:
        return "" if result.fault else result.text or ""

    @classmethod
    def limits_in_words(cls, result: Result) -> str:
        return "none"

    @classmethod
    def on_page(cls, result: Result) -> OnPage:
        return OnPage(value=cls.value_in_words(result))

    @classmethod
    def why_no_risks(cls, basis: DecisionInputs) -> str:
        return "This text is only recorded. It has no limits and no risks, and only a fault of it can fail a part."

    @classmethod
    def key_in_place_of_limits(cls, basis: DecisionInputs) -> str:
        return "record_only = true"
