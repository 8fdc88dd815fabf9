"""Feeds the watches, and turns what they find into alarms."""

import math
from collections.abc import Iterator
from itertools import islice

from msgspec.structs import replace

from gaugeline.decision.cusum import ProcessWatch
from gaugeline.inspection.watches import NoiseWatch, StuckWatch
from gaugeline.judging.inputs import gauge_of
from gaugeline.judging.judge import Judge, TableJudge
from gaugeline.records.alarms import Alarm, AlarmKind, Alarms, doubting, raised
from gaugeline.records.fault import Code, Fault
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Outcome, Result, Verdict
from gaugeline.stationfile.model import StationFile

# Enough verdicts to know the display's step, and the most that are searched for the start of a run.
_RECALLED, _SEARCHED = 60, 5000


class Monitors:
    def __init__(self, file: StationFile, alarms: Alarms, journal: Reader) -> None:
        self._keys, self._alarms, self._station = file.watches, alarms, file.station.name
        self._gauges = {name: gauge_of(keys) for name, keys in file.channels.items() if keys.instrument}
        self._stuck = {name: StuckWatch(gauge) for name, gauge in self._gauges.items()}
        self._noise: dict[str, NoiseWatch] = {}
        self._found_stuck: dict[str, tuple[float, str]] = {}
        self._by_hand = {name for name in file.channels if file.is_by_hand([name])}
        self._process: dict[str, ProcessWatch] = {}
        self._run = (Outcome.ACCEPT, 0)
        self._journal, self._channels = journal, {name: recipe.channels for name, recipe in file.recipes.items()}
        self._used = set(
            file.dependencies({name for channels in self._channels.values() for name in channels.values()})
        )
        self._recall(journal)

    def _readings(self, verdict: Verdict) -> Iterator[tuple[str, float]]:
        channels = self._channels.get(verdict.recipe or "", {})
        seen = set[tuple[object, ...]]()  # Several characteristics may rest on the very same readings.
        for own in verdict.characteristics:
            for name, readings in (own.inputs or {channels.get(own.name, ""): own.raw}).items():
                yield from ((name, reading) for n, reading in enumerate(readings) if (name, n, reading) not in seen)
                seen.update((name, n, reading) for n, reading in enumerate(readings))

    def _recall(self, journal: Reader) -> None:
        """A restart, or one command for each part, must not hide a stuck sensor."""
        used = self._stuck.keys() & self._used - self._by_hand
        newest_first: dict[str, list[float]] = {name: [] for name in used if self._stuck[name].limit < math.inf}
        unbroken = set(newest_first)
        for count, verdict in enumerate(islice(journal.backwards(Verdict), _SEARCHED)):
            if count >= _RECALLED and not unbroken:
                break
            for channel, reading in reversed(list(self._readings(verdict))):
                if channel in unbroken or (count < _RECALLED and channel in newest_first):
                    newest_first[channel].append(reading)
                    if reading != newest_first[channel][0]:
                        unbroken.discard(channel)
        for channel, readings in newest_first.items():
            for reading in reversed(readings):
                self._stuck[channel].add(reading)
        for name, watch in self._stuck.items():
            last = next((alarm for alarm in journal.history(Alarm, name) if alarm.value is not None), None)
            if last and last.value is not None and watch.is_fresh:
                watch.assume_stuck(last.value)

    def reading(self, channel: str, value: float) -> float | Fault:
        """Called on the thread that read it, so it may not touch the journal."""
        watch = self._stuck[channel]
        if not (self._keys.stuck and watch.add(value)):
            return value
        message = (
            f"{channel} is stuck: it read exactly {value:.12g} {watch.limit} times in a row; check the "
            "sensor, then clear the alarm (a steady display needs its resolution, and an empty gauge `empty`)"
        )
        self._found_stuck[channel] = value, message
        return Fault(Code.STUCK, message)

    def _during_the_run(self, channel: str, value: float) -> Iterator[Verdict]:
        found = []
        for verdict in islice(self._journal.backwards(Verdict), _SEARCHED):
            readings = {reading for name, reading in self._readings(verdict) if name == channel}
            if value in readings:
                found.append(verdict)
            if readings - {value}:
                break
        return reversed(found)

    def result(self, recipe: str, judge: Judge, result: Result, *, of_the_process: bool) -> None:
        basis, alarms, raw = judge.basis, self._alarms, result.raw
        while self._found_stuck:
            channel, (value, message) = self._found_stuck.popitem()
            alarm = replace(raised(AlarmKind.STUCK, channel, message), value=value)
            alarms.add(doubting(alarm, self._during_the_run(channel, value)))
        if result.fault not in (None, Code.SCATTER):
            return
        if (
            self._keys.noise
            and len(raw) > 1
            and self._noise.setdefault(basis.channel, NoiseWatch(basis.gauge)).add(raw)
        ):
            message = (
                f"{basis.channel} is much noisier than noise = {basis.gauge.noise:g}, so the planned risks do "
                "not hold; check the fixture, or measure it again with `gaugeline study noise`"
            )
            alarms.raise_alarm(AlarmKind.NOISE, basis.channel, message)
        if (
            of_the_process
            and not result.fault
            and basis.rule.name == "optimal"
            and basis.process
            and not basis.fallback
            and isinstance(judge, TableJudge)
        ):
            subject = f"{recipe}/{basis.name}"
            if subject not in self._process:
                noise = judge.case.uncertainty.noise
                self._process[subject] = ProcessWatch(basis.process.mean, basis.process.sd, noise)
            if change := self._process[subject].add(judge.value(raw[:1])):
                message = (
                    f"the process of {basis.name} is not as planned: {change}. The adaptive rule decides "
                    "until this is cleared; restore the process, or plan for the new one"
                )
                alarms.raise_alarm(AlarmKind.PROCESS, subject, message)

    def verdict(self, verdict: Verdict) -> None:
        count = self._run[1] + 1 if verdict.verdict is self._run[0] else 1
        self._run = (verdict.verdict, count)
        if count > 1 and verdict.verdict is Outcome.ACCEPT and not self._alarms.active:
            return
        for kind, outcome in ((AlarmKind.REJECTS, Outcome.REJECT), (AlarmKind.FAULTS, Outcome.FAULT)):
            if verdict.verdict is not outcome:
                self._alarms.end(kind, self._station)
            elif count == getattr(self._keys, kind):
                self._alarms.raise_alarm(kind, self._station, f"{count} {kind} in a row; look at their reasons")

    def reset(self, alarm: Alarm) -> None:
        """Start a watch afresh, once a person has cleared its alarm.

        Not the stuck watch: a sensor that is still stuck must fault at its next reading.
        """
        if alarm.kind is AlarmKind.NOISE:
            self._noise.pop(alarm.subject, None)
        elif alarm.kind is AlarmKind.PROCESS:
            self._process.pop(alarm.subject, None)
        elif alarm.kind in (AlarmKind.REJECTS, AlarmKind.FAULTS):
            self._run = (Outcome.ACCEPT, 0)
