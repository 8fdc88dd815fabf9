"""Counts a part's attempts, with what its marks take away."""

from collections import Counter

from msgspec import Struct

from gaugeline.records.format import NO_ATTEMPT
from gaugeline.records.mark import MarkKind
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.reader import Reader, Selection


class Attempts(Struct, frozen=True):
    """How many attempts a part has had under one recipe. A void verdict is none."""

    all: int
    since_rework: int
    """These count for `max_attempts`."""


def count_attempts(journal: Reader, part: str) -> Counter[str]:
    """By recipe, those in archives included, whatever the marks say."""
    counts = Counter(verdict.recipe or "" for verdict in journal.verdicts(Selection(part=part)) if verdict.is_attempt)
    counts += journal.archived_attempts_of(part)
    del counts[NO_ATTEMPT]
    return counts


def attempts_so_far(journal: Reader, marks: MarkIndex, part: str, recipe: str | None) -> Attempts:
    if not marks.was_ever_marked(part):
        count = journal.last_attempt(part, recipe)
        return Attempts(count, count)
    count = count_attempts(journal, part)[recipe or ""]
    void = marks.void_attempts(part, recipe)
    rework = marks.last_on_part(part, MarkKind.REWORK)
    if rework is None:
        return Attempts(count - len(void), count - len(void))
    before_rework = (rework.attempts or {}).get(recipe or "", 0)
    return Attempts(count - len(void), count - before_rework - sum(seq > rework.after_verdict for seq in void))
