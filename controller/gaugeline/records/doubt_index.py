"""Finds out why a verdict was later put in doubt."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache

from gaugeline.records.alarms import Alarm, AlarmKind, AlarmState
from gaugeline.records.archive import Archive
from gaugeline.records.calibration import Calibration
from gaugeline.records.doubt import Doubt, MarkedVerdict, in_runs, runs_of
from gaugeline.records.entry import recast
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Result, Verdict

_BLOCK = 256
_CAUSES = {
    AlarmKind.STUCK: "{} was stuck",
    AlarmKind.CHECK: "the check {} failed",
    AlarmKind.NOISE: "{} was noisier than declared",
    AlarmKind.RISK: "the risk of a wrong accept for {} was above the plan",
}
_OTHER_CAUSE = "the alarm {1} was raised for {0}"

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
        closing = journal.latest(Archive, Archive.KEY)
        if closing:
            for doubt in closing.later_doubts:
                self._add(doubt)
        self._read_new_records()

    def reason(self, verdict: Verdict) -> str | None:
        """Say why the verdict may be wrong, or give None if nothing has put it in doubt."""
        doubts = self.on_verdict(verdict)
        if not doubts:
            return None
        return "; ".join(dict.fromkeys(doubt.cause for doubt in doubts))

    def mark(self, verdict: Verdict) -> Verdict:
        """Give the verdict with the field `doubt`, if it is in doubt."""
        reason = self.reason(verdict)
        if reason is None:
            return verdict
        return recast(verdict, MarkedVerdict, doubt=reason)

    def on_verdict(self, verdict: Verdict) -> list[Doubt]:
        """The findings by which the verdict may be wrong. A fault says nothing about a part, so it has none."""
        near = self._near(verdict.seq)
        if not near or verdict.verdict is Outcome.FAULT:
            return []
        return [doubt for doubt in near if self._reaches_verdict(doubt, verdict)]

    def on_value(self, verdict: Verdict, result: Result) -> list[Doubt]:
        """The findings by which one value cannot be trusted, even if the part is far from its limits."""
        return [doubt for doubt in self._near(verdict.seq) if self._reaches_value(doubt, verdict, result)]

    def _near(self, seq: int) -> list[Doubt]:
        if self._live:
            self._read_new_records()
        block = self._blocks.get(seq // _BLOCK)
        if not block:
            return []
        return [doubt for doubt in block if doubt.first <= seq <= doubt.last]

    def _reaches_verdict(self, doubt: Doubt, verdict: Verdict) -> bool:
        if doubt.verdicts is not None:
            return in_runs(verdict.seq, doubt.verdicts)
        if doubt.kind == AlarmKind.MOVED and verdict.verdict is not Outcome.ACCEPT:
            return False
        return any(self._reaches_value(doubt, verdict, result) for result in verdict.characteristics)

    def _reaches_value(self, doubt: Doubt, verdict: Verdict, result: Result) -> bool:
        # A moved gauge spoils all its values of the period, although only some verdicts may be wrong.
        listed_only = doubt.kind != AlarmKind.MOVED
        if listed_only and doubt.verdicts is not None and not in_runs(verdict.seq, doubt.verdicts):
            return False
        return doubt.channel is None or self._was_read_from(doubt.channel, result)

    def _was_read_from(self, channel: str, result: Result) -> bool:
        if not result.table:
            return False
        # A formula has no readings of its own. It is taken to rest on every channel, which is the safe side.
        return not result.raw or channel in self._channels_of(result.table)

    def _read_channels(self, table: int) -> set[str]:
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
                self._add_calibration(calibration)
            self._calibrations_read = calibrations

    def _add_alarm(self, alarm: Alarm) -> None:
        if not alarm.doubted or alarm.state is not AlarmState.RAISED:
            return
        about_a_channel = alarm.kind in (AlarmKind.STUCK, AlarmKind.NOISE)
        doubt = Doubt(
            kind=alarm.kind,
            cause=_CAUSES.get(alarm.kind, _OTHER_CAUSE).format(alarm.subject, alarm.kind),
            time=alarm.time,
            first=alarm.doubted[0],
            last=alarm.doubted[1],
            channel=alarm.subject if about_a_channel else None,
            verdicts=alarm.verdicts,
        )
        self._add(doubt)

    def _add_calibration(self, later: Calibration) -> None:
        if not later.suspects:
            return
        earlier = self._journal.get(Calibration, later.since)
        verdicts = later.suspect_verdicts
        if verdicts is None and self._find_suspects:
            verdicts = runs_of(self._find_suspects(earlier, later))
        doubt = Doubt(
            kind=AlarmKind.MOVED,
            cause=f"{later.channel} moved by {later.moved:.2g} {later.unit}".rstrip(),
            time=later.time,
            first=earlier.after_verdict + 1,
            last=later.after_verdict,
            channel=later.channel,
            verdicts=verdicts,
        )
        self._add(doubt)

    def _add(self, doubt: Doubt) -> None:
        self.all.append(doubt)
        for block in range(doubt.first // _BLOCK, doubt.last // _BLOCK + 1):
            self._blocks[block].append(doubt)
