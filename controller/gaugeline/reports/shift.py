"""The counts of the shift. They come from the journal, so a restart loses none."""

from collections import Counter
from datetime import datetime, time, timedelta

from gaugeline.common.clock import stamp
from gaugeline.records.entry import Fields
from gaugeline.records.mark import MarkKind
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict


class RecipeCounts(Fields, frozen=True):
    """The verdicts of one recipe in a shift."""

    recipe: str | None
    accept: int
    reject: int
    fault: int
    first_pass_yield: float | None
    void: int = 0
    """Verdicts that were marked as void. They are in no other count."""


class Shift(Fields, frozen=True):
    """When the shift began, and its counts."""

    since: str
    recipes: list[RecipeCounts]


def shift_start(starts: list[str], now: float) -> str:
    """When the present shift began. `starts` are local times of day."""
    today = datetime.fromtimestamp(now).astimezone().date()
    days = (today, today - timedelta(days=1))
    moments = (datetime.combine(day, time.fromisoformat(start)).timestamp() for day in days for start in starts)
    return stamp(max(moment for moment in moments if moment <= now))


class ShiftCounter:
    """Counts a shift's verdicts. Each call reads only those that are new."""

    def __init__(self, journal: Reader) -> None:
        self._journal = journal
        self._marks = MarkIndex(journal)
        self._marks_seen = 0
        self._since = ""
        self._counted_until = 0
        self._all: dict[str | None, Counter[str]] = {}
        self._first_attempts: dict[str | None, Counter[str]] = {}

    def counts(self, since: str) -> Shift:
        if since != self._since or self._marks.count != self._marks_seen:
            self._marks_seen = self._marks.count
            self._since = since
            self._counted_until = self._journal.last_before(since)
            self._all.clear()
            self._first_attempts.clear()
        last = self._journal.count(Verdict)
        for outcomes in self._journal.outcomes(self._counted_until, last):
            self._add(*outcomes)
        for verdict in self._touched_by_void(self._counted_until, last):
            self._add(verdict.recipe, verdict.verdict, verdict.attempt < 2, -1)
            counted = self._marks.counted(verdict)
            if counted:
                self._add(counted.recipe, counted.verdict, counted.attempt < 2, 1)
            else:
                self._add(verdict.recipe, MarkKind.VOID, False, 1)
        self._counted_until = last
        return Shift(since, [self._counts_of(recipe) for recipe in self._all])

    def _add(self, recipe: str | None, verdict: str, is_first_attempt: bool, count: int) -> None:
        self._all.setdefault(recipe, Counter())[verdict] += count
        if is_first_attempt:
            self._first_attempts.setdefault(recipe, Counter())[verdict] += count

    def _touched_by_void(self, after: int, until: int) -> list[Verdict]:
        """The verdicts between two `seq` that may not count as recorded. SQLite counts the others faster."""
        found: dict[int, Verdict] = {}
        for mark in self._marks.all:
            # The station knew of an older mark when it numbered these attempts.
            if mark.after_verdict <= after or mark.kind not in (MarkKind.VOID, MarkKind.WITHDRAWN):
                continue
            verdicts = (
                self._journal.verdicts_of(mark.part) if mark.part else [self._journal.find(Verdict, mark.verdict)]
            )
            found |= {verdict.seq: verdict for verdict in verdicts if verdict and after < verdict.seq <= until}
        return list(found.values())

    def _counts_of(self, recipe: str | None) -> RecipeCounts:
        counts = self._all[recipe]
        first = self._first_attempts.get(recipe, Counter())
        judged = first["accept"] + first["reject"]
        first_pass_yield = first["accept"] / judged if judged else None
        return RecipeCounts(
            recipe, counts["accept"], counts["reject"], counts["fault"], first_pass_yield, counts["void"]
        )
