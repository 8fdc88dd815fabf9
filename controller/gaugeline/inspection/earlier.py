"""Finds the results of an earlier test of the same part, for `earlier()` and `hours_since()`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from gaugeline.common.clock import seconds_at
from gaugeline.judging.error_terms import of_an_earlier_test
from gaugeline.judging.judge import recorded_judges
from gaugeline.records.doubt_index import DoubtIndex
from gaugeline.records.fault import Code, Fault
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Outcome, Result, ResultSource, Verdict
from gaugeline.stationfile.results import reference


@dataclass(frozen=True)
class EarlierTest:
    """The earlier results that one part needs, each with the time of its verdict."""

    results: Mapping[str, tuple[ResultSource, str]]

    def source(self, name: str, now: float) -> ResultSource:
        """`name` is spelt as in a formula. Raises Fault."""
        kind, characteristic = reference(name)
        source, time = self.results[characteristic]
        if kind == "earlier":
            return source
        hours = (now - seconds_at(time)) / 3600
        if hours <= 0:
            problem = f"the earlier {characteristic} is dated {time[:19]} UTC, which is not in the past"
            raise Fault(Code.EARLIER, f"{problem}; set this computer's clock")
        return ResultSource(name=name, value=hours, uncertainty=0.0, seq=source.seq)

    def values(self, now: float) -> dict[str, float]:
        found = {}
        for characteristic, (source, time) in self.results.items():
            found[source.name] = source.value
            if now > seconds_at(time):
                found[f"hours_since({characteristic})"] = (now - seconds_at(time)) / 3600
        return found


NO_EARLIER_TEST = EarlierTest({})


def _earlier_seq(verdict: Verdict, name: str) -> int | None:
    """The verdict from which this one took an earlier result of that name."""
    for result in verdict.characteristics:
        for source in result.sources or ():
            if source.seq and reference(source.name).characteristic == name:
                return source.seq
    return None


class EarlierResults:
    """Looks a part's earlier results up in the journal, and refuses any that cannot be trusted."""

    def __init__(self, journal: Reader) -> None:
        self._journal = journal
        self._judges = recorded_judges(journal)

    @cached_property
    def _doubts(self) -> DoubtIndex:
        return DoubtIndex(self._journal)

    def of(self, part: str | None, recipe: str, units: Mapping[str, str]) -> EarlierTest:
        """`units` has the characteristics that are needed. Raises Fault."""
        if part is None:
            problem = f"recipe {recipe} needs the part's earlier {next(iter(units))}, but the part has no id"
            raise Fault(Code.EARLIER, f"{problem}; scan or give its id")
        return EarlierTest({name: self._find(part, recipe, name, unit) for name, unit in units.items()})

    def _last(self, part: str, recipe: str, name: str) -> tuple[Verdict, Result]:
        """If the part has had this test before, only the recipe that gave its earlier result then can give it now."""
        found = [
            (verdict, result)
            for verdict in self._journal.verdicts_of(part)
            for result in verdict.characteristics
            if result.name == name or verdict.recipe == recipe
        ]
        used = {_earlier_seq(verdict, name) for verdict, _ in found if verdict.recipe == recipe}
        candidates = [(verdict, result) for verdict, result in found if verdict.recipe != recipe]
        first_tests = {verdict.recipe for verdict, _ in candidates if verdict.seq in used}
        for verdict, result in candidates:
            # A test that was refused for want of an earlier result did not measure the part.
            if verdict.fault is not Code.EARLIER and (verdict.recipe in first_tests or not first_tests):
                return verdict, result
        problem = f"{part} has no earlier result of {name} under another recipe in this station's journal"
        raise Fault(Code.EARLIER, f"{problem}; check the id, or give the part its first test")

    def _find(self, part: str, recipe: str, name: str, unit: str) -> tuple[ResultSource, str]:
        verdict, result = self._last(part, recipe, name)
        which = f"the earlier result of {name} for {part} (verdict {verdict.seq}, recipe {verdict.recipe})"
        cure = "repeat that test"
        if verdict.verdict is Outcome.FAULT or result.value is None:
            raise Fault(Code.EARLIER, f"{which} is a fault: {verdict.reason}. To go on, {cure}")
        if verdict.verdict is Outcome.REJECT and _earlier_seq(verdict, name):
            problem = f"{which} is itself from a later test, which rejected the part"
            raise Fault(Code.EARLIER, f"{problem}; check the recipe, or give the part its first test again")
        doubts = self._doubts.on_value(verdict, result) or self._doubts.on_verdict(verdict)
        if doubts:
            raise Fault(Code.EARLIER, f"{which} is in doubt: {doubts[0].cause}. To go on, {cure}")
        if result.unit != unit:
            raise Fault(Code.EARLIER, f"{which} is in {result.unit!r}, and the formula expects {unit!r}; {cure}")
        errors = of_an_earlier_test(self._judges(result.table)[1].errors(result), verdict.seq)
        source = ResultSource(
            name=f"earlier({name})",
            value=result.value,
            uncertainty=result.uncertainty or 0.0,
            seq=verdict.seq,
            errors=errors or None,
        )
        return source, verdict.time
