"""Gives a characteristic its judge. The engine, `verify` and `replay` all get theirs here."""

from collections.abc import Callable
from functools import lru_cache

import msgspec

from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judges.base import NO_GO, NOT_SHOWN, OUT, Judge, faulted
from gaugeline.judging.judges.formula import FormulaJudge
from gaugeline.judging.judges.go_no_go import GoNoGoJudge
from gaugeline.judging.judges.interval import IntervalJudge
from gaugeline.judging.judges.record import RecordJudge
from gaugeline.judging.judges.table import TableJudge
from gaugeline.judging.judges.text import TextJudge
from gaugeline.records.entry import from_json
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable, Statement
from gaugeline.records.verdict import ResultKind

__all__ = [
    "JUDGES",
    "NOT_SHOWN",
    "NO_GO",
    "OUT",
    "FormulaJudge",
    "Judge",
    "TableJudge",
    "faulted",
    "judge_for",
    "planned",
    "recorded_judges",
]

JUDGES: dict[ResultKind, type[Judge]] = {
    ResultKind.MEASURED: TableJudge,
    ResultKind.INTERVAL: IntervalJudge,
    ResultKind.GO_NO_GO: GoNoGoJudge,
    ResultKind.RECORDED: RecordJudge,
    ResultKind.TEXT: TextJudge,
}
"""The class that words each kind of result. It also decides it, unless a formula computes the value."""


def judge_for(basis: DecisionInputs, recorded: Statement | None = None) -> Judge:
    """A recorded table is applied as it stands. Raises UsageError if a new table could accept nothing."""
    if basis.results:
        return FormulaJudge(basis, recorded)
    return JUDGES[basis.kind](basis, recorded)


def recorded_judges(journal: Reader) -> Callable[[int], tuple[LimitTable, Judge]]:
    """A function from a table's `seq` to its record, and to the judge that applies it as it stands."""

    @lru_cache(maxsize=256)
    def recall(seq: int) -> tuple[LimitTable, Judge]:
        table = journal.get(LimitTable, seq)
        return table, judge_for(DecisionInputs.recalled(table.basis, journal), table)

    return recall


def planned(basis: DecisionInputs) -> tuple[Judge, Statement]:
    """A new table and its risks. They take time to compute, so those that a reload does not change are kept."""
    return _planned(msgspec.json.encode(basis))


@lru_cache(maxsize=256)
def _planned(basis: bytes) -> tuple[Judge, Statement]:
    judge = judge_for(from_json(DecisionInputs, basis))
    return judge, judge.describe()
