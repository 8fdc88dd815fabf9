"""Raises the alarm `process` when the parts no longer fit the process that the rule `optimal` was planned for.

A steady process that is not as declared would raise it again soon after each clearing. So it gets one alarm. After
that the rule falls back with a line of advice, and only a change in the parts themselves raises another alarm.
"""

import math
from collections import deque

import numpy as np

from gaugeline.decision.change_point import clearest_change
from gaugeline.decision.cusum import ProcessWatch
from gaugeline.decision.process import Process
from gaugeline.judging.inputs import declared_inputs
from gaugeline.judging.judge import TableJudge, recorded_judges
from gaugeline.records.alarms import Alarm, AlarmKind, Alarms
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Result, Verdict
from gaugeline.stationfile.model import StationFile

_KEPT = 500
# These two are in standard deviations of the test for a change.
_CERTAIN_CHANGE = 5.0
_LIKELY_CHANGE = 3.0


class _Parts:
    """The first readings of one characteristic, since its process was declared."""

    def __init__(self, name: str, declared: Process) -> None:
        self.name = name
        self.declared = declared
        self.readings = deque[float](maxlen=_KEPT)
        self.noise = 0.0
        self.chart: ProcessWatch | None = None
        self.finding = "the parts do not fit it"
        self.has_had_alarm = False

    def add(self, reading: float, noise: float) -> bool:
        """Says whether the parts clearly do not fit the declared process."""
        self.readings.append(reading)
        self.noise = noise
        self.chart = self.chart or ProcessWatch(self.declared.mean, self.declared.sd, noise)
        finding = self.chart.add(reading)
        self.finding = finding or self.finding
        return finding is not None

    def what_to_declare(self, latest: int = _KEPT) -> str:
        readings = np.array(self.readings)[-latest:]
        sd = math.sqrt(max(readings.var() - self.noise**2, (self.declared.sd / 10) ** 2))
        mean = round(float(readings.mean()), 1 - math.floor(math.log10(sd)))
        return (
            f"The last {len(readings)} parts suggest process = {{ mean = {mean:.12g}, sd = {sd:.2g} }}. Restore the "
            'process, or declare that. If its shape is not normal, declare rule = "adaptive"'
        )


class ProcessMonitor:
    """Charts the first reading of each part, and says where the rule `optimal` must not be used."""

    def __init__(self, file: StationFile, journal: Reader) -> None:
        self._judges = recorded_judges(journal)
        self._parts: dict[str, _Parts] = {}
        for recipe, keys in file.recipes.items():
            for name, characteristic in keys.characteristics.items():
                if characteristic.rule == "optimal" and (process := declared_inputs(file, recipe, name).process):
                    self._parts[f"{recipe}/{name}"] = _Parts(name, process)
        self._planned_otherwise: set[str] = set()
        """Their latest part was judged before the station file got its present process."""
        self.falling_back: set[str] = set()
        """Each as `recipe/characteristic`. The adaptive rule decides these."""

    def forget(self) -> None:
        """Be as new, before the recent verdicts and alarms are shown again."""
        self._parts = {subject: _Parts(parts.name, parts.declared) for subject, parts in self._parts.items()}
        self._planned_otherwise.clear()
        self.falling_back.clear()

    def see_verdict(self, verdict: Verdict, alarms: Alarms | None) -> None:
        if not self._parts:
            return
        for result in verdict.characteristics:
            subject = f"{verdict.recipe}/{result.name}"
            if subject in self._parts and result.table and not result.fault:
                self._add(subject, result)
                if alarms and subject in self.falling_back and not alarms.message(AlarmKind.PROCESS, subject):
                    self._raise_if_new(subject, alarms)

    def see_alarm(self, alarm: Alarm) -> None:
        parts = self._parts.get(alarm.subject)
        if alarm.kind is not AlarmKind.PROCESS or parts is None:
            return
        if alarm.clears(AlarmKind.PROCESS):
            self.falling_back.discard(alarm.subject)
            parts.chart = None
        else:
            self.falling_back.add(alarm.subject)
            parts.has_had_alarm = alarm.subject not in self._planned_otherwise

    def advice(self, alarms: Alarms) -> list[str]:
        """For each rule that has fallen back with no alarm."""
        silent = [self._parts[one] for one in sorted(self.falling_back) if not alarms.message(AlarmKind.PROCESS, one)]
        return [
            f"the process of {parts.name} is still not as planned, so the adaptive rule decides. "
            + parts.what_to_declare()
            for parts in silent
        ]

    def _add(self, subject: str, result: Result) -> None:
        parts = self._parts[subject]
        table, judge = self._judges(result.table)
        if table.basis.process != parts.declared or not isinstance(judge, TableJudge):
            self._planned_otherwise.add(subject)
            parts.has_had_alarm = False
            return
        self._planned_otherwise.discard(subject)
        # The table shows a fall-back that began before the verdicts that a restart reads again.
        if parts.add(judge.value(result.raw[:1]), judge.case.uncertainty.noise) or table.basis.fallback:
            self.falling_back.add(subject)

    def _raise_if_new(self, subject: str, alarms: Alarms) -> None:
        parts = self._parts[subject]
        change = clearest_change(np.array(parts.readings))
        if parts.has_had_alarm and change.size <= _CERTAIN_CHANGE:
            return
        cure = parts.what_to_declare(change.parts if change.size > _LIKELY_CHANGE else _KEPT)
        finding = "the parts have changed" if parts.has_had_alarm else parts.finding
        message = (
            f"the process of {parts.name} is not as planned: {finding}. The adaptive rule decides until this is "
            f"cleared. {cure}"
        )
        alarms.raise_alarm(AlarmKind.PROCESS, subject, message)
