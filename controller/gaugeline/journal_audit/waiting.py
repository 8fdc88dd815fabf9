"""Which old verdicts `earlier()` and `hours_since()` can still ask for, so that `archive` must keep them."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from gaugeline.records.attempts import attempts_so_far
from gaugeline.records.mark import MarkKind
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.part_ids import fold_id
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.verdict import Outcome, Verdict
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.results import earlier_results_of


class LaterTest(NamedTuple):
    """A recipe whose formulas look up earlier results."""

    names: frozenset[str]
    max_attempts: int | None


class _Test(NamedTuple):
    seq: int
    recipe: str
    outcome: Outcome


class Waiting(NamedTuple):
    """The old verdicts that stay, and the number of their parts."""

    verdicts: set[int]
    parts: int


def later_tests(file: StationFile) -> dict[str, LaterTest]:
    found = {
        name: LaterTest(frozenset(earlier_results_of(keys)), keys.max_attempts) for name, keys in file.recipes.items()
    }
    return {name: test for name, test in found.items() if test.names}


def waiting(journal: Reader, later: Mapping[str, LaterTest], up_to: int, staying_from: int) -> Waiting:
    """Of the verdicts `up_to` a `seq`, those of parts that wait for a later test, or have one from `staying_from` on.

    A part's tests all stay or all leave, because with only some of them a formula could take the wrong one.
    """
    if not later:
        return Waiting(set(), 0)
    tests = _tests_by_part(journal, later)
    route = _Routes(journal, later, tests)
    verdicts: set[int] = set()
    parts = 0
    for part, own in tests.items():
        if own[0].seq <= up_to and (own[-1].seq >= staying_from or route.is_unfinished(part, own)):
            verdicts.update(test.seq for test in own if test.seq <= up_to)
            parts += 1
    return Waiting(verdicts, parts)


def _tests_by_part(journal: Reader, later: Mapping[str, LaterTest]) -> dict[str, list[_Test]]:
    """Each part's verdicts under the recipes that give an earlier result or take one."""
    names = {name for test in later.values() for name in test.names}

    @cache
    def recipe_if_involved(seq: int) -> str | None:
        version = journal.get(RecipeVersion, seq)
        return version.name if version.name in later or names & set(version.recipe["characteristics"]) else None

    tests = defaultdict(list)
    for verdict in journal.entries(Verdict):
        if verdict.part and verdict.recipe_version and (recipe := recipe_if_involved(verdict.recipe_version)):
            tests[fold_id(verdict.part)].append(_Test(verdict.seq, recipe, verdict.verdict))
    return tests


class _Routes:
    """Knows which later tests a part must still pass. The journal shows which recipes test the same parts."""

    def __init__(self, journal: Reader, later: Mapping[str, LaterTest], tests: Mapping[str, list[_Test]]) -> None:
        self._journal = journal
        self._later = later
        self._marks = MarkIndex(journal, live=False)
        self._together: dict[str, set[str]] = defaultdict(set)
        routes = {frozenset(one.recipe for one in own if one.outcome is not Outcome.FAULT) for own in tests.values()}
        if journal.cut().id:
            pairs = journal.query("SELECT DISTINCT a.recipe, b.recipe FROM attempts a JOIN attempts b USING (part)")
            routes.update(map(frozenset, pairs))
        for route in routes:
            for recipe in route:
                self._together[recipe] |= route

    def is_unfinished(self, part: str, tests: list[_Test]) -> bool:
        if self._marks.last_on_part(part, MarkKind.SCRAP):
            return False
        judged = [test for test in tests if test.outcome is not Outcome.FAULT and not self._marks.is_void(test.seq)]
        if not judged or judged[-1].recipe not in self._later:
            return True
        last = {test.recipe: test for test in judged}
        for recipe, later in self._later.items():
            if recipe not in last:
                # A recipe that was never used may be meant for any part.
                if not self._together[recipe] or self._together[recipe] & set(last):
                    return True
            elif last[recipe].outcome is Outcome.REJECT:
                attempts = attempts_so_far(self._journal, self._marks, part, recipe).since_rework
                if later.max_attempts is None or attempts < later.max_attempts:
                    return True
        return False
