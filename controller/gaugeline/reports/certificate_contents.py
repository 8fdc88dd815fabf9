"""Which parts of a lot its certificate covers, and what was measured on them."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from hashlib import sha256

from gaugeline.judging.judge import JUDGES
from gaugeline.lots.lot_parts import InLot
from gaugeline.lots.part_state import PartState, State
from gaugeline.records.doubt import Doubt
from gaugeline.records.mark import Mark, MarkKind
from gaugeline.records.verdict import Outcome, Result, Verdict
from gaugeline.reports.summary import Series, Summary, part_name

COVERAGE_FACTOR = 2
_MOST_ENTRIES = 5000
_MOST_TEXTS = 3
_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})", re.DOTALL)


def is_conditional(result: Result) -> bool:
    """Whether it passed, although its value ± U reaches beyond a limit."""
    judge = JUDGES[result.kind]
    if result.verdict is not Outcome.ACCEPT or not judge.has_limits:
        return False
    low, high = judge.spread(result, COVERAGE_FACTOR)
    return (result.lower is not None and low < result.lower) or (result.upper is not None and high > result.upper)


class Names:
    """The ids of some parts, in the order in which they came. Ids that count up by one form a run."""

    def __init__(self) -> None:
        self.count = 0
        self.not_listed = 0
        self.digest = sha256()
        """Of all ids, also those that are not listed."""
        self._runs: list[list[str]] = []
        """The first ids of each run, and its last. No more than three are kept."""
        self._next: str | None = None

    def add(self, name: str) -> None:
        self.count += 1
        self.digest.update(f"{name}\n".encode())
        if name == self._next:
            self._runs[-1][2:] = [name]
        elif len(self._runs) < _MOST_ENTRIES:
            self._runs.append([name])
        else:
            self.not_listed += 1
            self._next = None
            return
        numbered = _NUMBERED.fullmatch(name)
        self._next = f"{numbered[1]}{int(numbered[2]) + 1:0{len(numbered[2])}}" if numbered else None

    @property
    def entries(self) -> list[str]:
        return [f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run in self._runs]


@dataclass
class Results:
    """The results of one series on the parts that conform."""

    parts: int = 0
    conditional: int = 0
    least: float = math.inf
    greatest: float = -math.inf
    uncertainty: float = 0.0
    """The largest."""
    texts: list[str] = field(default_factory=list)
    """The first few different results, where they are no quantity."""

    def add(self, result: Result) -> None:
        judge = JUDGES[result.kind]
        self.parts += 1
        if judge.has_quantity and result.value is not None:
            low, high = judge.spread(result, 0)
            self.least = min(self.least, low)
            self.greatest = max(self.greatest, high)
            self.uncertainty = max(self.uncertainty, result.uncertainty or 0.0)
            self.conditional += is_conditional(result)
        elif len(self.texts) <= _MOST_TEXTS and (text := judge.value_in_words(result)) not in self.texts:
            self.texts.append(text if len(self.texts) < _MOST_TEXTS else "…")


class Contents:
    """Takes a lot's verdicts in order."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._results: dict[int, Results] = defaultdict(Results)
        self.names: dict[State, Names] = {state: Names() for state in State}
        self.by_concession: list[PartState] = []
        self.doubts: dict[str, Doubt] = {}
        self.marks: list[Mark] = []
        """The reworks, void verdicts and notes of the parts that may be shipped."""

    def add(self, verdict: Verdict, found: InLot) -> None:
        if found.is_last and found.state is State.CONFORMING:
            for result in verdict.characteristics:
                self.results(self._summary.series_of(verdict, result)).add(result)
        if not found.is_first:
            return
        self.names[found.state].add(part_name(verdict))
        part = found.whole
        if part and found.state in (State.CONFORMING, State.CONCESSION):
            self.marks += [mark for mark in part.marks if mark.kind is not MarkKind.CONCESSION]
        if part and found.state is State.CONCESSION:
            self.by_concession.append(part)
        if part and found.state is State.IN_DOUBT:
            for doubt in part.doubts:
                self.doubts.setdefault(doubt.cause, doubt)

    def results(self, series: Series) -> Results:
        return self._results[id(series)]
