"""Sorts the parts of a lot by their state."""

from collections import Counter
from typing import NamedTuple

from msgspec.structs import replace

from gaugeline.lots.part_state import PartState, PartStates, State
from gaugeline.records.reader import Selection
from gaugeline.records.verdict import Outcome, Verdict


class InLot(NamedTuple):
    """What one verdict of a lot means for its part."""

    state: State
    is_first: bool
    """The part is counted at this verdict."""
    is_last: bool
    """This is the lot's last valid accept or reject of the part under its recipe."""
    whole: PartState | None
    """None if there is nothing to know about the part besides this verdict."""


_PLAIN = {
    Outcome.ACCEPT: InLot(State.CONFORMING, is_first=True, is_last=True, whole=None),
    Outcome.REJECT: InLot(State.REJECTED, is_first=True, is_last=True, whole=None),
}


class LotParts:
    """The whole journal counts, not only the selection: a part may have been rejected under the next lot's tag."""

    def __init__(self, states: PartStates, selection: Selection) -> None:
        """The selection must be settled."""
        self._states = states
        self._selection = selection
        self.counts = Counter[State]()
        self.failed = 0
        """The parts that do not conform, or that conform only after a rejected result."""
        self.archives: dict[str, None] = {}
        """The absent files that hold verdicts on these parts."""

    def add(self, verdict: Verdict) -> InLot:
        """Take the lot's next verdict that is not void."""
        found = _PLAIN[verdict.verdict] if self._states.is_plain(verdict) else self._place(verdict)
        if found.is_first:
            self.counts[found.state] += 1
            self.failed += found.state is not State.CONFORMING or bool(found.whole and found.whole.was_rejected)
        return found

    def _place(self, verdict: Verdict) -> InLot:
        part = self._states.of_verdict(verdict)
        self.archives |= dict.fromkeys(part.archives)
        own = list(filter(self._selection.chooses, part.not_void))
        last = {one.recipe: one for one in own if not one.fault and one.seq > part.reworked_after}
        state = part.state
        if part.may_be_shipped:
            # If it passed only outside the lot, the lot has no result to show for it.
            standing = {one.seq for one in part.standing}
            if any(one.verdict is Outcome.REJECT and one.seq not in standing for one in last.values()):
                state = State.REJECTED
            elif not last or any(one.recipe_version and one.recipe not in last for one in own):
                state = State.NO_VERDICT
            elif doubts := [doubt for one in last.values() for doubt in self._states.doubts.on_verdict(one)]:
                state, part = State.IN_DOUBT, replace(part, doubts=doubts)
        # A fault without an id cannot be told from the same part's next attempt, but its reject must be counted.
        is_a_part = verdict.part is not None or not verdict.fault or verdict.has_reject
        is_last = any(one.seq == verdict.seq for one in last.values())
        return InLot(state, is_a_part and own[0].seq == verdict.seq, is_last, part)
