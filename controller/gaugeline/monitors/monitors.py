"""Shows each reading, result and verdict to the monitors, which raise the alarms."""

from gaugeline.decision.cusum import ProcessWatch
from gaugeline.judging.judge import Judge, TableJudge
from gaugeline.monitors.repeats import RepeatMonitor
from gaugeline.monitors.risk import RiskMonitor
from gaugeline.monitors.stuck import StuckMonitor
from gaugeline.records.alarms import Alarm, AlarmKind, Alarms
from gaugeline.records.fault import Code
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Outcome, Result, Verdict
from gaugeline.stationfile.model import StationFile


class Monitors:
    """Watches whether the gauges and the process still are as the station file says."""

    def __init__(self, file: StationFile, alarms: Alarms, journal: Reader) -> None:
        self._keys = file.watches
        self._alarms = alarms
        self._station = file.station.name
        self._stuck = StuckMonitor(file, alarms, journal)
        self._repeats = RepeatMonitor(file, alarms, journal)
        self.risk = RiskMonitor(alarms, journal)
        self._processes: dict[str, ProcessWatch] = {}
        self._last_outcome = Outcome.ACCEPT
        self._in_a_row = 0
        self.reading = self._stuck.reading

    def doubts_noise(self, judge: Judge) -> bool:
        return bool(self._alarms.active) and (AlarmKind.NOISE, judge.basis.channel) in self._alarms.active

    def result(self, recipe: str, judge: Judge, result: Result, of_the_process: bool) -> None:
        """`of_the_process` is False for a check part."""
        if self._stuck.found:
            self._stuck.raise_alarms()
        if result.fault is not None and result.fault is not Code.SCATTER:
            return
        if len(result.raw) > 1 or result.audit is not None:
            self._repeats.result(judge.basis, result)
        if judge.basis.rule.name == "optimal" and of_the_process and not result.fault and not judge.basis.fallback:
            self._watch_the_process(f"{recipe}/{result.name}", judge, result)

    def _watch_the_process(self, subject: str, judge: Judge, result: Result) -> None:
        process = judge.basis.process
        assert process and isinstance(judge, TableJudge)
        if subject not in self._processes:
            self._processes[subject] = ProcessWatch(process.mean, process.sd, judge.case.uncertainty.noise)
        change = self._processes[subject].add(judge.value(result.raw[:1]))
        if change:
            message = (
                f"the process of {result.name} is not as planned: {change}. The adaptive rule decides "
                "until this is cleared; restore the process, or plan for the new one"
            )
            self._alarms.raise_alarm(AlarmKind.PROCESS, subject, message)

    def verdict(self, verdict: Verdict) -> None:
        self.risk.verdict(verdict)
        self._in_a_row = self._in_a_row + 1 if verdict.verdict is self._last_outcome else 1
        self._last_outcome = verdict.verdict
        if verdict.verdict is Outcome.ACCEPT and not self._alarms.active:
            return
        for kind, outcome, most in (
            (AlarmKind.REJECTS, Outcome.REJECT, self._keys.rejects),
            (AlarmKind.FAULTS, Outcome.FAULT, self._keys.faults),
        ):
            if verdict.verdict is not outcome:
                self._alarms.end(kind, self._station)
            elif self._in_a_row == most:
                self._alarms.raise_alarm(kind, self._station, f"{most} {kind} in a row; look at their reasons")

    def reset(self, alarm: Alarm) -> None:
        """Start a watch afresh, once a person has cleared its alarm.

        The watch for a stuck sensor is not reset: a sensor that is still stuck must fault at its next reading.
        """
        if alarm.kind in (AlarmKind.NOISE, AlarmKind.COPIES):
            self._repeats.reset(alarm.subject)
        elif alarm.kind is AlarmKind.PROCESS:
            self._processes.pop(alarm.subject, None)
        elif alarm.kind is AlarmKind.RISK:
            self.risk.reset(alarm)
        elif alarm.kind in (AlarmKind.REJECTS, AlarmKind.FAULTS):
            self._last_outcome = Outcome.ACCEPT
            self._in_a_row = 0
