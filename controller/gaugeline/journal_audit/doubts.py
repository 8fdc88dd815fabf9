"""The doubts of a journal, with those verdicts found again that its records could not list."""

from collections.abc import Iterator

from msgspec.structs import replace

from gaugeline.records.alarm_table import ALARM_TABLE, AlarmKind
from gaugeline.records.archive import Cut
from gaugeline.records.calibration import Calibration
from gaugeline.records.doubt import Doubt, runs_of
from gaugeline.records.doubt_index import DoubtIndex
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Check
from gaugeline.records.with_archives import WithArchives


def exact_doubts(journal: Reader, *, live: bool = False) -> DoubtIndex:
    """Formats 1 and 2 did not list the suspects of a moved gauge, and a station cannot list archived verdicts."""

    def find_suspects(earlier: Calibration, later: Calibration) -> Iterator[int]:
        from gaugeline.calibration.drift import suspects  # This takes a second to import, and is seldom needed.

        return (suspect.seq for suspect in suspects(journal, earlier, later))

    index = DoubtIndex(journal, live=live, find_suspects=find_suspects)
    if not isinstance(journal, WithArchives):
        return index
    for record in journal.moved:
        for later in _moved_across(journal, record.cut):
            found = list(find_suspects(journal.get(Calibration, later.since), later))
            index.add_calibration(replace(later, suspects=len(found), suspect_verdicts=runs_of(found)))
        for doubt in _failed_checks_across(journal, record.cut):
            index.add(doubt)
    return index


def _moved_across(journal: Reader, cut: Cut) -> Iterator[Calibration]:
    """The calibrations after the cut which found that the gauge had moved since one before it."""
    archived = cut.counts.get(Calibration.KIND, 0)
    for later in journal.having(Calibration, "since", archived, journal.count(Calibration)):
        if later.moved and later.since <= archived:
            yield later


def _failed_checks_across(journal: WithArchives, cut: Cut) -> Iterator[Doubt]:
    """For each check part that failed after the cut, and had last passed before it: a doubt on each of its channels."""
    from gaugeline.records.recipe import RecipeVersion  # This imports scipy, which most exports do not need.

    archived = cut.counts.get(Check.KIND, 0)
    for key in journal.keys(Check):
        last = journal.last_up_to(Check, key, cut.id)
        passed = last if last and last.passed else None
        if last and not passed:
            passed = next((old for old in journal.history(Check, key) if old.seq <= archived and old.passed), None)
        check = journal.next_after(last) if last else None
        if not (passed and check and check.recipe_version) or check.passed:
            continue
        for channel in journal.get(RecipeVersion, check.recipe_version).channels:
            yield Doubt(
                kind=AlarmKind.CHECK,
                cause=ALARM_TABLE[AlarmKind.CHECK].doubt_reason.format(key),
                time=check.time,
                first=passed.after_verdict + 1,
                last=cut.verdicts,
                channel=channel,
            )
