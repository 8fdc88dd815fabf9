"""Four ways of deciding, scored on the same simulated parts against their hidden true values."""

from dataclasses import dataclass
from functools import lru_cache

from msgspec.structs import replace

from gaugeline.common.errors import UsageError
from gaugeline.decision.rule import Rule
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import Judge, judge_for
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Verdict

WAYS = ("one uncorrected reading", "one corrected reading", "2u guard band", "adaptive rule")


@dataclass
class Score:
    """The wrong decisions and the readings of one way of deciding."""

    bad_shipped: int = 0
    good_scrapped: int = 0
    readings: int = 0


class Scoreboard:
    """Decides each part of the demo again in three simpler ways, and counts the mistakes of all four."""

    def __init__(self, journal: Reader) -> None:
        self._journal = journal
        self._judges = lru_cache(maxsize=32)(self._build)
        self.parts = self.bad = self.faults = 0
        self._scores = {way: Score() for way in WAYS}

    def _build(self, table: int) -> tuple[DecisionInputs, list[Judge | None]]:
        basis = DecisionInputs.recalled(self._journal.get(LimitTable, table).basis, self._journal)
        simple = replace(basis, rule=Rule("simple"))
        try:
            guarded = judge_for(replace(basis, rule=Rule("guard-band")))
        except UsageError:
            guarded = None
        return basis, [judge_for(replace(simple, calibration=None)), judge_for(simple), guarded]

    def add(self, verdict: Verdict, truth: dict[str, float]) -> None:
        if verdict.verdict is Outcome.FAULT:
            self.faults += 1
            return
        results = verdict.characteristics
        good = True
        accepted = [True, True, True]
        for own in results:
            basis, judges = self._judges(own.table)
            good &= basis.tolerance.holds(truth[basis.channel])
            for n, judge in enumerate(judges):
                first = judge.decide(own.raw[:1]) if judge else None
                accepted[n] &= first is not None and first.verdict is Outcome.ACCEPT
        self.parts += 1
        self.bad += not good
        for way, shipped in zip(WAYS, [*accepted, verdict.verdict is Outcome.ACCEPT], strict=True):
            score = self._scores[way]
            score.bad_shipped += shipped and not good
            score.good_scrapped += good and not shipped
            score.readings += sum(len(own.raw) for own in results) if way == WAYS[-1] else len(results)

    def rows(self) -> list[tuple[str, int, int, float]]:
        """For each way: bad parts shipped, good parts scrapped, and readings per part."""
        parts = max(self.parts, 1)
        return [(way, s.bad_shipped, s.good_scrapped, s.readings / parts) for way, s in self._scores.items()]
