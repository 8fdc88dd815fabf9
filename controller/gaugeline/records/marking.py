"""Turns a person's request into a mark, refuses one that makes no sense, and says what a mark changes."""

from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from gaugeline.common.errors import UsageError
from gaugeline.records.attempts import count_attempts
from gaugeline.records.author import check_author
from gaugeline.records.entry import Fields, recast
from gaugeline.records.journal import Journal
from gaugeline.records.mark import Mark, MarkKind
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.part_ids import fold_id
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.verdict import Outcome, Verdict
from gaugeline.records.with_archives import WithArchives

_KINDS = [kind.value for kind in MarkKind if kind is not MarkKind.WITHDRAWN]
_LISTED = 8
# For each kind of mark, the kinds that must not be in force on the verdict.
_EXCLUDED_BY = {
    MarkKind.VOID: (MarkKind.VOID, MarkKind.CONCESSION),
    MarkKind.CONCESSION: (MarkKind.CONCESSION, MarkKind.VOID, MarkKind.SCRAP, MarkKind.REWORK),
    MarkKind.REWORK: (MarkKind.SCRAP,),
    MarkKind.SCRAP: (MarkKind.SCRAP,),
}


class MarkRequest(Fields, frozen=True, kw_only=True):
    """A `kind` with a verdict's `seq` or a `part`, or else the number of a mark to `withdraw`."""

    kind: str | None = None
    seq: int | None = None
    part: str | None = None
    withdraw: int | None = None
    by: str | None = None
    why: str | None = None


class Marked(Mark, frozen=True, kw_only=True):
    """A mark that is on disk, as the person who made it is told."""

    effects: list[str]
    """What follows from it for the part and its other verdicts, in sentences."""


def record_mark(journal: Journal, request: MarkRequest) -> Marked:
    """Raises UsageError. A request that is repeated word for word gives the same mark again."""
    mark = draft_mark(journal, request)
    return with_effects(journal, mark if mark.seq else journal.append(mark))


def draft_mark(journal: Reader, request: MarkRequest) -> Mark:
    """The mark to record. It has a `seq` if the journal holds it already. Raises UsageError."""
    by, why = check_author(request.by, request.why)
    if not why:
        raise UsageError("why: give the reason for the mark, such as the number of the concession")
    marks = MarkIndex(journal, live=False)
    if request.withdraw is not None:
        if (request.kind, request.seq, request.part) != (None, None, None):
            raise UsageError("to withdraw a mark, give only its number and the reason")
        return _withdrawal(journal, marks, request.withdraw, by, why)
    if request.kind not in _KINDS:
        raise UsageError(f"as: give one of {', '.join(_KINDS)}")
    kind = MarkKind(request.kind)
    if request.seq is not None:
        verdict = _verdict_by_seq(journal, request.seq, request.part)
        part = _Part(_verdicts_of(journal, verdict.part) if verdict.part else [verdict], marks)
    elif request.part:
        part = _Part(_verdicts_of(journal, request.part), marks)
        if not part.verdicts:
            raise _not_found(journal, f"the journal has no verdict on the part {request.part!r:.80}; check the id")
        verdict = part.verdict_to_mark(kind)
    else:
        raise UsageError("say what to mark: give the seq of a verdict, or the id of a part")
    for mark in marks.on_verdict(verdict.seq):
        if (mark.kind, mark.by, mark.why) == (kind, by, why):
            return mark
    part.check(kind, verdict)
    is_rework = kind is MarkKind.REWORK and verdict.part
    return Mark(
        kind=kind,
        verdict=verdict.seq,
        part=verdict.part,
        recipe=verdict.recipe,
        outcome=verdict.verdict,
        was_attempt=verdict.is_attempt,
        after_verdict=journal.count(Verdict),
        used_by=part.users_of(verdict) if kind is MarkKind.VOID else None,
        attempts=dict(count_attempts(journal, verdict.part or "")) if is_rework else None,
        by=by,
        why=why,
    )


def _withdrawal(journal: Reader, marks: MarkIndex, seq: int, by: str, why: str) -> Mark:
    mark = next((mark for mark in marks.all if mark.seq == seq), None)
    if mark is None:
        raise UsageError(f"there is no mark {seq}; `gaugeline history` lists the marks with their numbers")
    if mark.withdraws:
        raise UsageError(f"mark {seq} withdraws mark {mark.withdraws}; to bring that one back, make it again")
    earlier = next((other for other in marks.all if other.withdraws == seq), None)
    if earlier and (earlier.by, earlier.why) == (by, why):
        return earlier
    if earlier:
        raise UsageError(f"mark {seq} was withdrawn already, by {earlier.by}: {earlier.why}")
    passed_over_by = None
    if mark.kind is MarkKind.VOID and mark.part:
        passed_over_by = _Part(_verdicts_of(journal, mark.part), marks).passed_over(mark)
    named = replace(mark, seq=0, used_by=passed_over_by, attempts=None, after_verdict=journal.count(Verdict))
    return replace(named, kind=MarkKind.WITHDRAWN, withdraws=seq, by=by, why=why)


def with_effects(journal: Reader, mark: Mark) -> Marked:
    verdicts = _verdicts_of(journal, mark.part) if mark.part else [_find(journal, mark.verdict)]
    part = _Part(list(filter(None, verdicts)), MarkIndex(journal, live=False))
    return recast(mark, Marked, effects=list(_effects(journal, mark, part)))


def _effects(journal: Reader, mark: Mark, part: "_Part") -> Iterator[str]:
    if mark.used_by:
        used = "an older result in its place" if mark.withdraws else "its result"
        yield f"These verdicts used {used}, and are now in doubt: {', '.join(map(str, mark.used_by))}."
    if mark.kind is MarkKind.SCRAP and mark.part:
        yield f"The station will refuse {mark.part} from now on."
    elif mark.kind is MarkKind.SCRAP:
        yield "The part has no id, so the station cannot refuse it if it comes again."
    elif mark.kind is MarkKind.REWORK:
        yield "No result so far describes the part any more. Test it again, under each of its recipes."
    elif mark.kind is MarkKind.CONCESSION:
        yield "The verdict stays a reject, and the part is not counted as accepted."
        yield from _unmeasured(journal, next(one for one in part.verdicts if one.seq == mark.verdict))
        for other in part.last_results():
            if other.has_reject and not part.has(MarkKind.CONCESSION, other):
                yield f"The part also has {_named(other)}, which this concession does not cover."
    elif mark.kind in (MarkKind.VOID, MarkKind.WITHDRAWN) and mark.part:
        last = next((one for one in part.last_results() if one.recipe == mark.recipe), None)
        if last is None:
            absent = ", ".join(_absent_archives(journal))
            unless = f", unless one is in {absent}" if absent else ""
            yield f"{mark.part} now has no valid result under {mark.recipe}{unless}. Test it again."
            return
        yield f"The last valid result of {mark.part} is now {_named(last)}."
        if mark.kind is MarkKind.VOID and mark.outcome is not Outcome.ACCEPT and last.verdict is Outcome.ACCEPT:
            yield "So that accept now counts. If the void result was of this very part, withdraw the mark."


def _unmeasured(journal: Reader, verdict: Verdict) -> Iterator[str]:
    version = journal.find(RecipeVersion, verdict.recipe_version or 0)
    names = [name for name in version.recipe["characteristics"] if not verdict.result(name)] if version else []
    if names:
        yield f"The test stopped at the reject, so these were never measured: {', '.join(names)}."


@dataclass
class _Part:
    """The verdicts on one part, oldest first, and the marks on them."""

    verdicts: list[Verdict]
    marks: MarkIndex

    def has(self, kind: MarkKind, verdict: Verdict) -> Mark | None:
        return next((mark for mark in self.marks.reaching(verdict) if mark.kind is kind), None)

    def _results(self) -> list[Verdict]:
        return [one for one in self.verdicts if _is_result(one) and not self.marks.is_void(one.seq)]

    def last_results(self) -> list[Verdict]:
        """Under each recipe, the last result that still describes the part."""
        valid = (one for one in self._results() if not self.has(MarkKind.REWORK, one))
        return list({one.recipe: one for one in valid}.values())

    def users_of(self, earlier: Verdict) -> list[int] | None:
        """The verdicts that took a result of this one through `earlier()` or `hours_since()`."""
        return [one.seq for one in self.verdicts if earlier.seq in _sources_of(one)] or None

    def passed_over(self, void: Mark) -> list[int] | None:
        """The verdicts that took an older result of the same test, because this one was void."""
        older = {one.seq for one in self.verdicts if one.recipe == void.recipe and one.seq < void.verdict}
        later = (one for one in self.verdicts if one.seq > void.after_verdict)
        return [one.seq for one in later if not older.isdisjoint(_sources_of(one))] or None

    def verdict_to_mark(self, kind: MarkKind) -> Verdict:
        """The verdict that an id means. Where a wrong guess could release a bad part, the person must choose."""
        results = self._results()
        candidates: list[Verdict] = []
        if kind is MarkKind.VOID:
            # A void verdict still counts here, or else a repeated command would void one verdict after another.
            candidates = list(filter(_is_result, self.verdicts))
        elif kind is MarkKind.CONCESSION:
            candidates = [one for one in self.last_results() if one.verdict is Outcome.REJECT]
        if len(candidates) > 1:
            listed = "; ".join(map(_named, candidates[-_LISTED:]))
            raise UsageError(
                f"{candidates[0].part} has {len(candidates)} such verdicts; choose one by its seq: {listed}"
            )
        return (candidates or results or self.verdicts)[-1]

    def check(self, kind: MarkKind, verdict: Verdict) -> None:
        if kind is MarkKind.CONCESSION and verdict.verdict is not Outcome.REJECT:
            raise UsageError(f"{_named(verdict)} is no reject, and only a reject can get a concession")
        for excluded in _EXCLUDED_BY.get(kind, ()):
            other = self.has(excluded, verdict)
            if other:
                raise UsageError(
                    f"{_named(verdict)} is already marked as {other.kind}, by {other.by}: {other.why}. "
                    f"If that is wrong, withdraw mark {other.seq} first"
                )
        if kind is MarkKind.CONCESSION:
            last = next(one for one in self.last_results() if one.recipe == verdict.recipe)
            if last.seq != verdict.seq:
                raise UsageError(f"{verdict.part} was tested again, so {_named(last)} counts, and not {verdict.seq}")


def _sources_of(verdict: Verdict) -> set[int | None]:
    return {source.seq for result in verdict.characteristics for source in result.sources or ()}


def _is_result(verdict: Verdict) -> bool:
    return not verdict.fault or verdict.has_reject


def _named(verdict: Verdict) -> str:
    outcome = "fault with a rejected result" if verdict.fault and verdict.has_reject else verdict.verdict
    return f"verdict {verdict.seq} ({outcome}, recipe {verdict.recipe})"


def _find(journal: Reader, seq: int) -> Verdict | None:
    with WithArchives(journal.path) as whole:
        return whole.find(Verdict, seq)


def _verdicts_of(journal: Reader, part: str) -> list[Verdict]:
    with WithArchives(journal.path) as whole:
        return list(whole.verdicts_of(part))[::-1]


def _verdict_by_seq(journal: Reader, seq: int, part: str | None) -> Verdict:
    count = journal.count(Verdict)
    if not 0 < seq <= count:
        raise UsageError(f"there is no verdict {seq}; the journal has {count}")
    verdict = _find(journal, seq)
    if verdict is None:
        raise _not_found(journal, f"verdict {seq} was moved to an archive")
    if part and fold_id(part) != fold_id(verdict.part or ""):
        raise UsageError(f"verdict {seq} is on {verdict.part or 'a part without an id'}, not on {part:.80}; check both")
    return verdict


def _absent_archives(journal: Reader) -> list[str]:
    with WithArchives(journal.path) as whole:
        return [record.file for record in whole.absent]


def _not_found(journal: Reader, problem: str) -> UsageError:
    absent = _absent_archives(journal)
    if absent:
        problem += f". To mark an archived verdict, put its archive beside the journal: {', '.join(absent)}"
    return UsageError(problem)
