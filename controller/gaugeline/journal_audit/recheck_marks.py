"""Checks that each mark fits the verdict and the mark that it names."""

from gaugeline.records.mark import Mark, MarkKind
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Outcome, Verdict


def problem_of_mark(journal: Reader, mark: Mark, last_verdict: int) -> str | None:
    """`last_verdict` is the `seq` of the last verdict before the mark in the chain."""
    if mark.after_verdict != last_verdict:
        return f"it says that it came after verdict {mark.after_verdict}, but it came after verdict {last_verdict}"
    if not 0 < mark.verdict <= last_verdict:
        return f"it names verdict {mark.verdict}, which did not exist yet"
    if not (mark.by and mark.why):
        return "it does not say who made it and why"
    # A verdict that was archived before it was marked is not in this file.
    verdict = journal.find(Verdict, mark.verdict)
    stated = (mark.part, mark.recipe, mark.outcome, mark.was_attempt)
    if verdict and stated != (verdict.part, verdict.recipe, verdict.verdict, verdict.is_attempt):
        return f"it does not describe verdict {mark.verdict} as that was recorded"
    if mark.kind is MarkKind.CONCESSION and mark.outcome is not Outcome.REJECT:
        return "it is a concession on a verdict that is no reject"
    if mark.kind is MarkKind.WITHDRAWN or mark.withdraws is not None:
        named = journal.find(Mark, mark.withdraws or 0)
        fits = named and named.seq < mark.seq and not named.withdraws and named.verdict == mark.verdict
        if not fits or mark.kind is not MarkKind.WITHDRAWN:
            return f"it withdraws no earlier mark on verdict {mark.verdict}"
    return None
