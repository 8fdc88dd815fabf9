"""Shows each verdict and alarm to the monitors, and the recent ones again after a restart."""

from functools import lru_cache, partial

from msgspec.structs import replace

from gaugeline.monitors.copies import CopiesMonitor
from gaugeline.monitors.in_a_row import InARowMonitor
from gaugeline.monitors.noise import NoiseMonitor
from gaugeline.monitors.process import ProcessMonitor
from gaugeline.monitors.protocol import Monitor
from gaugeline.monitors.risk import RiskMonitor
from gaugeline.monitors.stuck import StuckMonitor
from gaugeline.records.alarms import Alarm, AlarmKind, Alarms
from gaugeline.records.calibration import Calibration
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Check, Outcome, Verdict
from gaugeline.stationfile.model import StationFile

_RECALLED = 2000
"""A restart goes back this many verdicts, however long the journal is."""


class Monitors:
    """Watches whether the gauges and the process still are as the station file says."""

    def __init__(self, file: StationFile, alarms: Alarms, journal: Reader) -> None:
        self._alarms = alarms
        self._journal = journal
        tables = lru_cache(maxsize=1024)(partial(journal.get, LimitTable))
        stuck = StuckMonitor(file, journal)
        self.reading = stuck.reading
        self.process = ProcessMonitor(file, journal)
        self._of_the_gauge: list[Monitor] = []
        if file.watches.stuck:
            self._of_the_gauge.append(stuck)
        if file.watches.noise:
            self._of_the_gauge += [NoiseMonitor(file, journal, tables), CopiesMonitor(file, tables)]
        calibrations = lru_cache(maxsize=1024)(partial(journal.get, Calibration))
        self._new_risk_monitor = partial(RiskMonitor, tables, calibrations)
        self._of_the_parts: list[Monitor] = [self.process, self._new_risk_monitor()]
        """A void verdict says nothing about the parts, so these are not shown it again. Its readings were real."""
        self._of_the_line: list[Monitor] = [
            InARowMonitor(AlarmKind.REJECTS, Outcome.REJECT, file.watches.rejects),
            InARowMonitor(AlarmKind.FAULTS, Outcome.FAULT, file.watches.faults),
        ]
        self._all = [*self._of_the_gauge, *self._of_the_parts, *self._of_the_line]
        self._recall(self._all)
        alarms.on_record = self._see_alarm

    def see_the_parts_again(self) -> None:
        """After a verdict has become void, or valid again."""
        self.process.forget()
        self._of_the_parts = [self.process, self._new_risk_monitor()]
        self._all = [*self._of_the_gauge, *self._of_the_parts, *self._of_the_line]
        self._recall(self._of_the_parts)

    def see_verdict(self, verdict: Verdict) -> None:
        for monitor in self._all:
            monitor.see_verdict(verdict, self._alarms)

    def see_check_part(self, draft: Verdict) -> None:
        """A check part says something about the gauge, but nothing about the process. It has no `seq`."""
        for monitor in self._of_the_gauge:
            monitor.see_verdict(draft, self._alarms)

    def _see_alarm(self, alarm: Alarm) -> None:
        for monitor in self._all:
            monitor.see_alarm(alarm)

    def _recall(self, monitors: list[Monitor]) -> None:
        journal = self._journal
        marks = MarkIndex(journal, live=False)
        of_the_gauge = [monitor for monitor in monitors if monitor in self._of_the_gauge]
        not_of_the_parts = [monitor for monitor in monitors if monitor not in self._of_the_parts]
        for row in journal.alarms_and_recent_verdicts(_RECALLED):
            if row.kind == Alarm.KIND:
                alarm = journal.decode(Alarm, row)
                for monitor in monitors:
                    monitor.see_alarm(alarm)
                continue
            verdict, shown_to = journal.decode(Verdict, row), monitors
            if row.kind == Check.KIND:
                verdict, shown_to = replace(verdict, seq=0), of_the_gauge
            elif counted := marks.counted(verdict):
                verdict = counted
            else:
                shown_to = not_of_the_parts
            for monitor in shown_to:
                monitor.see_verdict(verdict, None)
