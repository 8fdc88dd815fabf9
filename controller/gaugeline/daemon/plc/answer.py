"""A verdict in the numbers that a PLC reads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gaugeline.daemon.status import State
from gaugeline.records.verdict import Result, Verdict

STATE_NUMBERS = {state: number for number, state in enumerate(State)}
ACCEPT, REJECT, FAULT = 1, 2, 3
_VERDICTS = {"accept": ACCEPT, "reject": REJECT, "fault": FAULT}
_FINDINGS = {"accept": 1, "low": 2, "high": 3, "fault": 4, "reject": 5, "recorded": 6}
_LARGEST_REAL = 3e38


@dataclass(frozen=True)
class Finding:
    """The result of one characteristic."""

    name: str
    value: float
    """NaN if there is none."""
    code: int
    grade: int


@dataclass(frozen=True)
class Answer:
    """The answer to one request. The default, all zero, is what a PLC sees while there is none."""

    request: int = 0
    verdict: int = 0
    fault: int = 0
    grade: int = 0
    findings: tuple[Finding, ...] = ()


def answer_for(verdict: Verdict, class_names: Sequence[str]) -> Answer:
    def grade_number(graded: Verdict | Result) -> int:
        return class_names.index(graded.grade) + 1 if graded.grade in class_names else 0

    findings = tuple(
        Finding(result.name, _real(result.value), _FINDINGS[result.side or result.verdict], grade_number(result))
        for result in verdict.characteristics
    )
    fault = verdict.fault.number if verdict.fault else 0
    return Answer(verdict.request, _VERDICTS[verdict.verdict], fault, grade_number(verdict), findings)


def _real(value: float | None) -> float:
    return math.nan if value is None or abs(value) > _LARGEST_REAL else value
