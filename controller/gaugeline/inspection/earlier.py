"""Gives a part the results of its earlier test, and refuses any that cannot be trusted."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from gaugeline.calibration.drift import move_since
from gaugeline.common.clock import seconds_at
from gaugeline.judging.earlier import EarlierResult, EarlierResults, earlier_seq
from gaugeline.records.clock_jumps import ClockWatch
from gaugeline.records.doubt_index import DoubtIndex
from gaugeline.records.fault import Code, Fault
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Outcome, ResultSource, Verdict

_LARGEST_MOVE = 4
"""In standard uncertainties of the earlier result."""


class EarlierTest(NamedTuple):
    """One earlier result that a part needs."""

    verdict: Verdict
    name: str
    source: ResultSource


class EarlierTests:
    """The earlier tests of the parts at an open station."""

    def __init__(self, journal: Reader, clock: ClockWatch) -> None:
        self._journal = journal
        self._clock = clock
        self._results = EarlierResults(journal)

    @cached_property
    def _doubts(self) -> DoubtIndex:
        return DoubtIndex(self._journal)

    def of(self, part: str | None, recipe: str, units: Mapping[str, str]) -> list[EarlierTest]:
        """`units` has the characteristics that are needed. Raises Fault."""
        if part is None:
            problem = f"recipe {recipe} needs the part's earlier {next(iter(units))}, but the part has no id"
            raise Fault(Code.EARLIER, f"{problem}; scan or give its id")
        tests = []
        for name, unit in units.items():
            earlier = self._results.find(part, recipe, name)
            if earlier is None:
                problem = f"{part} has no earlier result of {name} under another recipe in this station's journal"
                if self._results.marks.on_part(part):
                    problem += " (a void result does not count, nor one from before a rework)"
                raise Fault(Code.EARLIER, f"{problem}; check the id, or give the part its first test")
            refusal = self._why_refused(earlier, unit)
            if refusal:
                which = f"verdict {earlier.verdict.seq}, recipe {earlier.verdict.recipe}"
                raise Fault(Code.EARLIER, f"the earlier result of {name} for {part} ({which}) {refusal}")
            tests.append(EarlierTest(earlier.verdict, name, self._results.source(earlier)))
        return tests

    def _why_refused(self, earlier: EarlierResult, unit: str) -> str | None:
        verdict, result, stopped = earlier
        cure = "To go on, repeat that test"
        if stopped:
            ending = f"verdict {stopped.seq} is a {stopped.verdict} ({stopped.reason})"
            return f"is out of date: the part was tested again, and {ending}. {cure}"
        if verdict.verdict is Outcome.FAULT or result.value is None:
            return f"is a fault: {verdict.reason}. {cure}"
        if verdict.verdict is Outcome.REJECT and earlier_seq(verdict, result.name):
            problem = "is itself from a later test, which rejected the part"
            return f"{problem}; check the recipe, or give the part its first test again"
        doubts = self._doubts.on_value(verdict, result) or self._doubts.on_verdict(verdict)
        if doubts:
            return f"is in doubt: {doubts[0].cause}. {cure}"
        move = move_since(self._journal, result)
        if abs(move) > _LARGEST_MOVE * (result.uncertainty or 0.0):
            return f"is in doubt: the next calibration found that its gauge had moved by {move:.2g}. {cure}"
        if result.unit != unit:
            return f"is in {result.unit!r}, and the formula expects {unit!r}. {cure}"
        return None

    def sources(self, tests: list[EarlierTest], names: set[str]) -> dict[str, ResultSource]:
        """The earlier results, and those hours up to now that are among the names. Raises Fault."""
        found = {test.source.name: test.source for test in tests}
        for verdict, characteristic, _ in tests:
            name = f"hours_since({characteristic})"
            if name not in names:
                continue
            now = self._clock.now()
            problem = self._clock.problem_since(verdict, now)
            if problem:
                raise Fault(Code.EARLIER, f"{name} is not known, because {problem}")
            hours = (now - seconds_at(verdict.time)) / 3600
            found[name] = ResultSource(name=name, value=hours, uncertainty=0.0, seq=verdict.seq)
        return found
