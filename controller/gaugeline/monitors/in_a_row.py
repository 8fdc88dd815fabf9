"""Raises the alarms `rejects` and `faults`."""

from gaugeline.records.alarms import Alarm, AlarmKind, Alarms
from gaugeline.records.verdict import Outcome, Verdict


class InARowMonitor:
    """Counts the parts in a row that have one outcome. Its alarm ends when the run ends."""

    def __init__(self, kind: AlarmKind, outcome: Outcome, limit: int) -> None:
        """A limit of 0 switches it off."""
        self._kind = kind
        self._outcome = outcome
        self._limit = limit
        self._count = 0

    def see_verdict(self, verdict: Verdict, alarms: Alarms | None) -> None:
        if verdict.verdict is not self._outcome:
            self._count = 0
            if alarms and alarms.active:
                alarms.end(self._kind, verdict.station)
            return
        self._count += 1
        if alarms and 0 < self._limit <= self._count:
            message = f"{self._limit} {self._kind} in a row; look at their reasons"
            alarms.raise_alarm(self._kind, verdict.station, message)

    def see_alarm(self, alarm: Alarm) -> None:
        if alarm.clears(self._kind):
            self._count = 0
