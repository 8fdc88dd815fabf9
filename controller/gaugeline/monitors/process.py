"""Raises the alarm `process` when the parts no longer fit the process that the rule `optimal` was planned for."""

from gaugeline.decision.cusum import ProcessWatch
from gaugeline.judging.judge import TableJudge, recorded_judges
from gaugeline.records.alarms import Alarm, AlarmKind, Alarms
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from gaugeline.stationfile.model import StationFile


class ProcessMonitor:
    """Charts the first reading of each part."""

    def __init__(self, file: StationFile, journal: Reader) -> None:
        self._judges = recorded_judges(journal)
        self._optimal = {
            recipe: {name for name, keys in declared.characteristics.items() if keys.rule == "optimal"}
            for recipe, declared in file.recipes.items()
        }
        self._watches: dict[str, tuple[object, ProcessWatch]] = {}

    def see_verdict(self, verdict: Verdict, alarms: Alarms | None) -> None:
        names = self._optimal.get(verdict.recipe or "")
        if not names:
            return
        for result in verdict.characteristics:
            if result.name not in names or result.fault or not result.table:
                continue
            table, judge = self._judges(result.table)
            process = table.basis.process
            if not process or table.basis.fallback or not isinstance(judge, TableJudge):
                continue
            if table.key not in self._watches or self._watches[table.key][0] != process:
                self._watches[table.key] = process, ProcessWatch(process.mean, process.sd, judge.case.uncertainty.noise)
            change = self._watches[table.key][1].add(judge.value(result.raw[:1]))
            if change and alarms:
                message = (
                    f"the process of {result.name} is not as planned: {change}. The adaptive rule decides "
                    "until this is cleared; restore the process, or plan for the new one"
                )
                alarms.raise_alarm(AlarmKind.PROCESS, table.key, message)

    def see_alarm(self, alarm: Alarm) -> None:
        if alarm.clears(AlarmKind.PROCESS):
            self._watches.pop(alarm.subject, None)
