"""Finds out what was learnt about a verdict later: why it is in doubt, and how it was marked."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache

from gaugeline.records.alarm_table import Doubts
from gaugeline.records.alarms import Alarm, AlarmKind, AlarmState
from gaugeline.records.archive import Archive
from gaugeline.records.calibration import Calibration
from gaugeline.records.doubt import Doubt, MarkedVerdict, in_runs, runs_of
from gaugeline.records.entry import recast
from gaugeline.records.mark import Mark, MarkKind, ShownMark
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Outcome, Result, ResultSource, Verdict

_BLOCK = 256
_USED_VOID = "it used the result of verdict {}, which is void"
_PASSED_OVER = "it passed over the result of verdict {}, which is no longer void"

FindSuspects = Callable[[Calibration, Calibration], Iterable[int]]
"""From two calibrations to the `seq` of the verdicts that the first accepted and the second would not."""


class DoubtIndex:
    """All the doubts of a journal, arranged so that asking about one verdict is cheap. Use it on one thread."""

    def __init__(self, journal: Reader, *, live: bool = True, find_suspects: FindSuspects | None = None) -> None:
        """A `live` index looks for new doubts at each question. One pass over many verdicts is faster without that.

        Formats 1 and 2 did not list the suspects of a moved gauge. Without `find_suspects`, every part that such a
        gauge accepted is in doubt.
        """
        self._journal = journal
        self._live = live
        self._find_suspects = find_suspects
        self._alarms_read = 0
        self._calibrations_read = 0
        self._blocks: dict[int, list[Doubt]] = defaultdict(list)
        self._channels_of = lru_cache(maxsize=1024)(self._read_channels)
        self.all: list[Doubt] = []
        self.marks = MarkIndex(journal, live=live)
        self._marks_read = 0
        self._of_void_marks: dict[int, Doubt] = {}
        archive = journal.latest(Archive, Archive.KEY)
        if archive and archive.closes_an_archive:
            self._live = False
            self._marks_read = self.marks.count
            for doubt in archive.doubts:
                self.add(doubt)
        else:
            self._read_new_records()

    def reason(self, verdict: Verdict) -> str | None:
        """Say why the verdict may be wrong, or give None if nothing has put it in doubt."""
        doubts = self.on_verdict(verdict)
        if not doubts:
            return None
        return "; ".join(dict.fromkeys(doubt.cause for doubt in doubts))

    def annotated(self, verdict: Verdict) -> MarkedVerdict | None:
        """The verdict with its doubt and its marks, as every export gives it. None if there is nothing to add."""
        if not (self._live or self.all or self._marks_read):
            return None
        reason = self.reason(verdict)
        marks = void_rejects = None
        if self.marks.count:
            marks = [ShownMark.of(mark) for mark in self.marks.reaching(verdict)] or None
            if verdict.part and verdict.verdict is Outcome.ACCEPT:
                void = (mark for mark in self.marks.on_part(verdict.part) if mark.kind is MarkKind.VOID)
                void_rejects = [mark.verdict for mark in void if mark.outcome is Outcome.REJECT] or None
        if not (reason or marks or void_rejects):
            return None
        return recast(verdict, MarkedVerdict, doubt=reason, marks=marks, void_rejects=void_rejects)

    def on_verdict(self, verdict: Verdict) -> list[Doubt]:
        """The findings by which the verdict may be wrong. A fault says nothing about a part, so it has none."""
        if self._live:
            self._read_new_records()
        if not self.all or verdict.verdict is Outcome.FAULT:
            return []
        doubts = [doubt for doubt in self._near(verdict.seq) if self._reaches_verdict(doubt, verdict)]
        for result in verdict.characteristics:
            for source in result.sources or ():
                if source.seq:
                    doubts += self._on_source(verdict, source)
        return doubts

    def on_value(self, verdict: Verdict, result: Result) -> list[Doubt]:
        """The findings by which one value cannot be trusted, even if the part is far from its limits."""
        if self._live:
            self._read_new_records()
        if not self.all:
            return []
        doubts = [doubt for doubt in self._near(verdict.seq) if self._reaches_value(doubt, verdict, result)]
        for source in result.sources or ():
            doubts += [doubt for doubt in self._on_source(verdict, source) if doubt not in doubts]
        return doubts

    def _on_source(self, verdict: Verdict, source: ResultSource) -> list[Doubt]:
        """A formula shares the doubts of the results behind it."""
        holder = self._journal.find(Verdict, source.seq) if source.seq else verdict
        result = holder.result(source.characteristic) if holder else None
        if holder is None or result is None:
            return []
        return self.on_value(holder, result)

    def _near(self, seq: int) -> list[Doubt]:
        block = self._blocks.get(seq // _BLOCK, ())
        return [doubt for doubt in block if doubt.first <= seq <= doubt.last]

    def _reaches_verdict(self, doubt: Doubt, verdict: Verdict) -> bool:
        if doubt.verdicts is not None:
            return in_runs(verdict.seq, doubt.verdicts)
        if doubt.reach is Doubts.PERIOD and verdict.verdict is not Outcome.ACCEPT:
            return False
        return any(self._reaches_value(doubt, verdict, result) for result in verdict.characteristics)

    def _reaches_value(self, doubt: Doubt, verdict: Verdict, result: Result) -> bool:
        # A moved gauge spoils all its values of the period, although only some verdicts may be wrong.
        listed_only = doubt.reach is not Doubts.PERIOD
        if listed_only and doubt.verdicts is not None and not in_runs(verdict.seq, doubt.verdicts):
            return False
        if doubt.channel is None:
            return True
        return result.table > 0 and doubt.channel in self._channels_of(result.table)

    def _read_channels(self, table: int) -> set[str]:
        from gaugeline.records.recipe import LimitTable  # This imports scipy, which most exports do not need.

        inputs = self._journal.get(LimitTable, table).basis
        if inputs.derivation:
            return {inputs.channel, *inputs.derivation.channels}
        return {inputs.channel}

    def _read_new_records(self) -> None:
        journal = self._journal
        alarms = journal.count(Alarm)
        if alarms > self._alarms_read:
            for alarm in journal.having(Alarm, "doubted", self._alarms_read, alarms):
                self._add_alarm(alarm)
            self._alarms_read = alarms
        calibrations = journal.count(Calibration)
        if calibrations > self._calibrations_read:
            for calibration in journal.having(Calibration, "suspects", self._calibrations_read, calibrations):
                self.add_calibration(calibration)
            self._calibrations_read = calibrations
        if self.marks.count > self._marks_read:
            for mark in self.marks.all:
                if mark.seq > self._marks_read:
                    self._add_mark(mark)
                    self._marks_read = mark.seq

    def _add_mark(self, mark: Mark) -> None:
        if mark.used_by:
            doubt = self._of_void_marks[mark.seq] = Doubt(
                kind=MarkKind.VOID,
                cause=(_PASSED_OVER if mark.withdraws else _USED_VOID).format(mark.verdict),
                time=mark.time,
                first=mark.used_by[0],
                last=mark.used_by[-1],
                verdicts=runs_of(mark.used_by),
            )
            self.add(doubt)
        if mark.withdraws in self._of_void_marks:
            doubt = self._of_void_marks.pop(mark.withdraws)
            for doubts in (self.all, *self._blocks.values()):
                if doubt in doubts:
                    doubts.remove(doubt)

    def _add_alarm(self, alarm: Alarm) -> None:
        if not alarm.doubted or alarm.state is not AlarmState.RAISED:
            return
        doubt = Doubt(
            kind=alarm.kind,
            cause=alarm.policy.doubt_reason.format(alarm.subject),
            time=alarm.time,
            first=alarm.doubted[0],
            last=alarm.doubted[1],
            channel=alarm.subject if alarm.policy.doubts is Doubts.CHANNEL else None,
            verdicts=alarm.verdicts,
        )
        self.add(doubt)

    def add_calibration(self, later: Calibration) -> None:
        if not later.suspects:
            return
        earlier = self._journal.get(Calibration, later.since)
        verdicts = later.suspect_verdicts
        if verdicts is None and self._find_suspects:
            verdicts = runs_of(self._find_suspects(earlier, later))
        two_digits = float(f"{later.moved:.2g}")
        doubt = Doubt(
            kind=AlarmKind.MOVED,
            cause=f"{later.channel} moved by {two_digits:g} {later.unit}".rstrip(),
            time=later.time,
            first=earlier.after_verdict + 1,
            last=later.after_verdict,
            channel=later.channel,
            verdicts=verdicts,
        )
        self.add(doubt)

    def add(self, doubt: Doubt) -> None:
        self.all.append(doubt)
        for block in range(doubt.first // _BLOCK, doubt.last // _BLOCK + 1):
            self._blocks[block].append(doubt)
