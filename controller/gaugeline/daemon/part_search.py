"""Finds a part or a lot in the whole journal. It never touches the station, so it can inspect nothing."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import TypeVar

from gaugeline.common.errors import JournalError
from gaugeline.journal_audit.doubts import exact_doubts
from gaugeline.lots.part_state import PartState, PartStates, State
from gaugeline.records.doubt import MarkedVerdict
from gaugeline.records.entry import Fields, recast
from gaugeline.records.part_ids import part_key
from gaugeline.records.reader import Selection
from gaugeline.records.verdict import Verdict
from gaugeline.records.with_archives import WithArchives

_PARTS_AT_ONCE = 50


class FoundPart(Fields, frozen=True, kw_only=True):
    """A part's state, and its verdicts under all recipes."""

    part: str | None
    state: State
    rejected_under: list[str]
    """The recipes whose reject has not been put right, and has no concession."""
    verdicts: list[MarkedVerdict]
    """Newest first, each with its doubt and its marks."""


class Found(Fields, frozen=True, kw_only=True):
    """The answer to a search."""

    parts: list[FoundPart]
    more: bool
    """The lot has further parts."""
    archives: list[str]
    """The archives that may hold more, and are not at hand."""


T = TypeVar("T", Found, PartState | None)


class PartSearch:
    """Answers one search at a time, on a thread and a connection of its own."""

    def __init__(self, journal: Path) -> None:
        self._path = journal
        self._thread = ThreadPoolExecutor(1, "search")
        self._whole: _OpenJournal | None = None

    def close(self) -> None:
        whole = self._whole
        if whole:
            whole.journal.interrupt()
        self._thread.shutdown(cancel_futures=True)
        self._forget()

    def state(self, part: str) -> Future[PartState | None]:
        return self._thread.submit(self._search, lambda whole: whole.state(part))

    def part(self, part: str) -> Future[Found]:
        return self._thread.submit(self._search, lambda whole: whole.part(part))

    def lot(self, lot: str, skip: int) -> Future[Found]:
        """Its parts in the order in which they came, without the first `skip`."""
        return self._thread.submit(self._search, lambda whole: whole.lot(lot, skip))

    def _search(self, find: Callable[["_OpenJournal"], T]) -> T:
        self._whole = self._whole or _OpenJournal(self._path)
        found = find(self._whole)
        if found and found.archives:  # The next search looks for them again.
            self._forget()
        return found

    def _forget(self) -> None:
        if self._whole:
            self._whole.journal.close()
        self._whole = None


class _OpenJournal:
    """The journal with its archives. Its doubts and marks are kept between searches, since they are slow to find."""

    def __init__(self, path: Path) -> None:
        self.journal = WithArchives(path)
        try:
            self._doubts = exact_doubts(self.journal, live=True)
        except JournalError:
            self.journal.close()
            raise

    def state(self, part: str) -> PartState | None:
        return PartStates(self.journal, self._doubts).of(part)

    def part(self, part: str) -> Found:
        state = self.state(part)
        if state is None:
            return Found(parts=[], more=False, archives=[])
        return Found(parts=[self._shown(state)], more=False, archives=state.archives)

    def lot(self, lot: str, skip: int) -> Found:
        selection = Selection(lot=lot)
        states = PartStates(self.journal, self._doubts)
        firsts = list(islice(self._first_of_each_part(selection), skip, skip + _PARTS_AT_ONCE + 1))
        return Found(
            parts=[self._shown(states.of_verdict(verdict)) for verdict in firsts[:_PARTS_AT_ONCE]],
            more=len(firsts) > _PARTS_AT_ONCE,
            archives=self.journal.lacks_for(selection),
        )

    def _first_of_each_part(self, selection: Selection) -> Iterator[Verdict]:
        seen = set()
        for verdict in self.journal.verdicts(selection):
            key = part_key(verdict.part, verdict.seq)
            if key not in seen:
                seen.add(key)
                yield verdict

    def _shown(self, state: PartState) -> FoundPart:
        recipes = (failure.recipe for failure in state.failures if not failure.concession)
        return FoundPart(
            part=state.part,
            state=state.state,
            rejected_under=[recipe for recipe in dict.fromkeys(recipes) if recipe],
            verdicts=[self._doubts.annotated(one) or recast(one, MarkedVerdict) for one in reversed(state.verdicts)],
        )
