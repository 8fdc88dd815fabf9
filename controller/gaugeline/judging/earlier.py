"""Which earlier test of a part gives `earlier()` and `hours_since()` their values. The engine and `verify` ask here."""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from gaugeline.judging.error_terms import of_an_earlier_test
from gaugeline.judging.judge import recorded_judges
from gaugeline.records.fault import Code
from gaugeline.records.mark import MarkKind
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.part_ids import fold_id
from gaugeline.records.reader import END, Reader
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.verdict import Result, ResultSource, Verdict

# A test that was refused for one of these reasons did not measure the part.
_REFUSALS = (Code.EARLIER, Code.ATTEMPTS, Code.SCRAPPED, Code.REQUIRED)


class EarlierResult(NamedTuple):
    """A part's last result of one name."""

    verdict: Verdict
    result: Result
    stopped: Verdict | None
    """A later try of that test, which ended before it reached this characteristic."""


def earlier_seq(verdict: Verdict, name: str) -> int | None:
    """The verdict from which this one took an earlier result of that name."""
    for result in verdict.characteristics:
        for source in result.sources or ():
            if source.seq and source.characteristic == name:
                return source.seq
    return None


@dataclass
class _Tests:
    """What the verdicts on one part say so far about one characteristic."""

    last_seq: int = 0
    first_recipe: str | None = None
    """Once a recipe has given the earlier result, no other may. So a later test cannot replace the first."""
    by_recipe: dict[str | None, EarlierResult] = field(default_factory=dict)
    stopped: dict[str | None, Verdict] = field(default_factory=dict)


class EarlierResults:
    """Looks a part's earlier results up. It reads each verdict once, however often the part is tested."""

    def __init__(self, journal: Reader) -> None:
        self._journal = journal
        self._judges = recorded_judges(journal)
        self.marks = MarkIndex(journal)
        # The marks in force are in the key, so that a part is read anew when they change.
        self._tests = lru_cache(maxsize=256)(lambda part, recipe, name, void, reworked_after: _Tests())
        self._names_in = lru_cache(maxsize=256)(self._read_names)

    def _read_names(self, version: int) -> set[str]:
        return set(self._journal.get(RecipeVersion, version).recipe["characteristics"])

    def find(
        self, part: str, recipe: str, name: str, before_id: int = END, before_seq: int = END
    ) -> EarlierResult | None:
        """The result that a test under `recipe` must use. It is not void, and not from before a rework.

        For a recorded test, give its `id` and `seq`. From call to call, they must not go down.
        """
        void = tuple(mark.verdict for mark in self.marks.on_part(part, before_seq) if mark.kind is MarkKind.VOID)
        rework = self.marks.last_on_part(part, MarkKind.REWORK, before_seq)
        reworked_after = rework.after_verdict if rework else 0
        tests = self._tests(fold_id(part), recipe, name, void, reworked_after)
        verdicts = self._journal.verdicts_of(part, before_id)
        for verdict in reversed(list(takewhile(lambda one: one.seq > tests.last_seq, verdicts))):
            if verdict.seq > reworked_after and verdict.seq not in void:
                self._take_up(tests, verdict, recipe, name)
            tests.last_seq = verdict.seq
        recipes = [tests.first_recipe] if tests.first_recipe else [*tests.by_recipe, *tests.stopped]
        results = [tests.by_recipe[one] for one in recipes if one in tests.by_recipe]
        if not results:
            return None
        last = max(results, key=lambda one: one.verdict.seq)
        stopped = (tests.stopped[one] for one in recipes if one in tests.stopped)
        return last._replace(stopped=next((one for one in stopped if one.seq > last.verdict.seq), None))

    def _take_up(self, tests: _Tests, verdict: Verdict, recipe: str, name: str) -> None:
        if verdict.recipe == recipe:
            used = earlier_seq(verdict, name)
            for other, earlier in tests.by_recipe.items():
                if earlier.verdict.seq == used:
                    tests.first_recipe = other
        elif verdict.fault not in _REFUSALS:
            result = verdict.result(name)
            if result:
                tests.by_recipe[verdict.recipe] = EarlierResult(verdict, result, None)
            elif verdict.recipe_version and name in self._names_in(verdict.recipe_version):
                tests.stopped[verdict.recipe] = verdict

    def source(self, earlier: EarlierResult) -> ResultSource:
        """The result as a formula takes it. Raises Fault."""
        verdict, result, _ = earlier
        assert result.value is not None
        errors = of_an_earlier_test(self._judges(result.table)[1].errors(result), verdict.seq)
        return ResultSource(
            name=f"earlier({result.name})",
            value=result.value,
            uncertainty=result.uncertainty or 0.0,
            seq=verdict.seq,
            errors=errors or None,
        )
