"""The state of a part, from all its attempts, recipes, marks, doubts and archives.

The certificates, `lot` and the daemon all ask here. A wrong "conforming" is the worst answer, so every other state
outranks it.
"""

from enum import StrEnum, auto
from functools import lru_cache

from gaugeline.journal_audit.doubts import exact_doubts
from gaugeline.records.doubt import Doubt
from gaugeline.records.doubt_index import DoubtIndex
from gaugeline.records.entry import Fields
from gaugeline.records.mark import Mark, MarkKind
from gaugeline.records.part_ids import fold_id, has_one_spelling
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Outcome, Result, Verdict
from gaugeline.records.with_archives import WithArchives

_IDS_PER_SEARCH = 200
"""One pass over so many ids takes about as long as the search for one part."""


class State(StrEnum):
    """What is known of a part. Where several apply, the first one holds."""

    SCRAPPED = auto()
    NEEDS_ARCHIVE = auto()
    """Some of its verdicts are in an archive that is not at hand."""
    REJECTED = auto()
    NO_VERDICT = auto()
    """One of its recipes has given only faults, or nothing since a rework. Or all its verdicts are void."""
    IN_DOUBT = auto()
    CONCESSION = auto()
    """It may be shipped, but it is not an accepted part."""
    CONFORMING = auto()


class Failure(Fields, frozen=True, kw_only=True):
    """A rejected result that no later accept or reject of its recipe has put right. It may lie inside a fault."""

    seq: int
    time: str
    recipe: str | None
    result: Result
    concession: Mark | None = None


class PartState(Fields, frozen=True, kw_only=True):
    """A part's state, and all that it follows from."""

    part: str | None
    state: State
    verdicts: list[Verdict]
    """All that are at hand, oldest first, void ones included."""
    standing: list[Verdict]
    """For each recipe, its last accept or reject that is neither void nor from before a rework. Oldest first."""
    failures: list[Failure]
    untested: list[str]
    """The recipes that the part has met, and that have no standing verdict on it."""
    doubts: list[Doubt]
    marks: list[Mark]
    """Those in force."""
    reworked_after: int
    """The verdicts up to this `seq` are from before its last rework."""
    archives: list[str]
    """The files that are needed, and not at hand."""

    @property
    def name(self) -> str:
        return self.part or f"#{self.verdicts[-1].seq}"

    @property
    def may_be_shipped(self) -> bool:
        return self.state in (State.CONFORMING, State.CONCESSION)

    @property
    def concessions(self) -> list[Mark]:
        return list({one.concession.seq: one.concession for one in self.failures if one.concession}.values())

    @property
    def not_void(self) -> list[Verdict]:
        void = {mark.verdict for mark in self.marked(MarkKind.VOID)}
        return [verdict for verdict in self.verdicts if verdict.seq not in void]

    @property
    def was_rejected(self) -> bool:
        """At any time, even if a retest or a rework has put it right. A test that came too early does not count."""
        return any(one.has_reject and (one.fault or one.is_attempt) for one in self.not_void)

    def marked(self, kind: MarkKind) -> list[Mark]:
        return [mark for mark in self.marks if mark.kind is kind]


def part_state(journal: Reader, part: str) -> PartState | None:
    """None if the journal has never seen the part. For many parts, `PartStates` is quicker."""
    with WithArchives(journal.path) as whole:
        return PartStates(whole).of(part)


class PartStates:
    """Gives the states of many parts, by the marks and doubts that were known when it was made."""

    def __init__(self, journal: WithArchives, doubts: DoubtIndex | None = None) -> None:
        self._journal = journal
        self.doubts = doubts or exact_doubts(journal)
        self._searches_left = journal.count(Verdict) // _IDS_PER_SEARCH + 1
        self._not_plain: set[str | None] | None = None
        """The ids that have several verdicts or a mark, once it has paid to list them."""
        self.of = lru_cache(maxsize=256)(self._of)

    def _of(self, part: str) -> PartState | None:
        verdicts = list(self._journal.verdicts_of(part))[::-1]
        archives = self._journal.lacks_for_part(part, verdicts)
        if not (verdicts or archives):
            return None
        name = verdicts[-1].part if verdicts else part
        return self._state(name, verdicts, self.doubts.marks.on_part(part), archives)

    def of_verdict(self, verdict: Verdict) -> PartState:
        """The state of the verdict's part. A part without an id has only this one verdict."""
        found = self.of(verdict.part) if verdict.part else None
        return found or self._state(verdict.part, [verdict], self.doubts.marks.on_verdict(verdict.seq), [])

    def is_plain(self, verdict: Verdict) -> bool:
        """Whether it is its part's only verdict, and has no fault, mark or doubt. False can also mean unknown.

        Most parts are so, and this spares a large lot the search for each of them.
        """
        if verdict.verdict is Outcome.FAULT or (self.doubts.all and self.doubts.on_verdict(verdict)):
            return False
        if verdict.part is None:
            return not self.doubts.marks.on_verdict(verdict.seq)
        self._searches_left -= 1
        if self._searches_left == 0:
            repeated = self._journal.repeated_ids()
            marked = {mark.key for mark in self.doubts.marks.all}
            self._not_plain = None if repeated is None else marked | repeated
        folded = fold_id(verdict.part)
        return self._not_plain is not None and folded not in self._not_plain and has_one_spelling(folded)

    def _state(self, part: str | None, verdicts: list[Verdict], marks: list[Mark], archives: list[str]) -> PartState:
        void = {mark.verdict for mark in marks if mark.kind is MarkKind.VOID}
        reworked_after = max((mark.after_verdict for mark in marks if mark.kind is MarkKind.REWORK), default=0)
        counted = [verdict for verdict in verdicts if verdict.seq not in void]
        valid = [verdict for verdict in counted if verdict.seq > reworked_after]
        by_recipe = {verdict.recipe: verdict for verdict in valid if verdict.verdict is not Outcome.FAULT}
        standing = sorted(by_recipe.values(), key=lambda verdict: verdict.seq)
        met = dict.fromkeys(verdict.recipe for verdict in counted if verdict.recipe_version)
        untested = [recipe for recipe in met if recipe and recipe not in by_recipe]
        failures = _failures(valid, marks)
        doubts = [doubt for verdict in standing for doubt in self.doubts.on_verdict(verdict)]

        if any(mark.kind is MarkKind.SCRAP for mark in marks):
            state = State.SCRAPPED
        elif archives:
            state = State.NEEDS_ARCHIVE
        elif not all(failure.concession for failure in failures):
            state = State.REJECTED
        elif untested or not standing:
            state = State.NO_VERDICT
        elif doubts:
            state = State.IN_DOUBT
        else:
            state = State.CONCESSION if failures else State.CONFORMING
        return PartState(
            part=part,
            state=state,
            verdicts=verdicts,
            standing=standing,
            failures=failures,
            untested=untested,
            doubts=list({id(doubt): doubt for doubt in doubts}.values()),
            marks=marks,
            reworked_after=reworked_after,
            archives=archives,
        )


def _failures(valid: list[Verdict], marks: list[Mark]) -> list[Failure]:
    """A pass inside a fault puts nothing right, and nor does a recipe that has lost the characteristic."""
    concessions = {mark.verdict: mark for mark in marks if mark.kind is MarkKind.CONCESSION}
    found: dict[tuple[str | None, str], Failure] = {}
    for verdict in valid:
        for result in verdict.characteristics:
            key = (verdict.recipe, result.name)
            if result.verdict is Outcome.REJECT:
                found[key] = Failure(
                    seq=verdict.seq,
                    time=verdict.time,
                    recipe=verdict.recipe,
                    result=result,
                    concession=concessions.get(verdict.seq),
                )
            elif result.verdict is Outcome.ACCEPT and verdict.verdict is not Outcome.FAULT:
                found.pop(key, None)
    return list(found.values())
