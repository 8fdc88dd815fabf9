"""Raises the alarm `stuck` when a sensor gives the same reading for longer than its noise allows."""

import math
from collections.abc import Iterator
from itertools import islice

from msgspec.structs import replace

from gaugeline.decision.uncertainty import Gauge
from gaugeline.judging.inputs import gauge_of
from gaugeline.records.alarms import Alarm, AlarmKind, Alarms, doubting, raised
from gaugeline.records.fault import Code, Fault
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from gaugeline.stationfile.model import StationFile

_SEARCHED = 5000
"""At most this many are searched for the start of a run."""


class StuckWatch:
    """Counts identical readings, against the run that noise would give once in a billion."""

    _CHANCE = 1e-9
    _SHORTEST = 12

    def __init__(self, gauge: Gauge) -> None:
        self._noise = gauge.noise
        self._declared = gauge.resolution
        self._smallest_change = math.inf
        self._last = math.nan
        self._run = 0

    @property
    def limit(self) -> float:
        if self._noise == 0 or self._noise < self._declared / 2:
            return math.inf  # A steady display repeats itself.
        # A step that is not declared is taken as the smallest change seen, but no coarser than one that flickers.
        seen = min(self._smallest_change, 2 * self._noise) if self._smallest_change < math.inf else self._noise
        # This is the largest chance of a repeat, if the real noise is only half the declared one.
        repeat = max(math.erf((self._declared or seen) / (self._noise * math.sqrt(2))), 1e-9)
        return max(self._SHORTEST, 1 + math.ceil(math.log(self._CHANCE) / math.log(repeat)))

    def assume_stuck(self, value: float) -> None:
        self._last = value
        self._run = 1000

    def add(self, reading: float) -> bool:
        if reading == self._last:
            self._run += 1
            return self._run >= self.limit
        if abs(reading - self._last) < self._smallest_change:
            self._smallest_change = abs(reading - self._last)
        self._last = reading
        self._run = 1
        return False


class StuckMonitor:
    """Has a watch on each instrument's channel, and names the parts that were measured while one was stuck."""

    def __init__(self, file: StationFile, journal: Reader) -> None:
        self._journal = journal
        self._channels = {name: recipe.channels for name, recipe in file.recipes.items()}
        self._watches = {
            name: StuckWatch(gauge_of(keys))
            for name, keys in file.channels.items()
            if file.watches.stuck and keys.instrument and file.may_hold(name)
        }
        self._found: list[Alarm] = []

    def reading(self, channel: str, value: float) -> float | Fault:
        """The part that shows a sensor to be stuck must itself get `fault`, so this cannot wait for the verdict.

        It is called on the thread that took the reading, so it may not touch the journal.
        """
        watch = self._watches.get(channel)
        if not (watch and watch.add(value)):
            return value
        message = (
            f"{channel} is stuck: it read exactly {value:.12g} {watch.limit} times in a row; check the "
            "sensor, then clear the alarm (a steady display needs its resolution, and an empty gauge `empty`)"
        )
        self._found.append(replace(raised(AlarmKind.STUCK, channel, message), value=value))
        return Fault(Code.STUCK, message)

    def see_verdict(self, verdict: Verdict, alarms: Alarms | None) -> None:
        if alarms is None:  # The readings of a new verdict have already come one by one.
            for channel, reading in self._readings(verdict):
                if channel in self._watches:
                    self._watches[channel].add(reading)
            return
        while self._found:
            alarm = self._found.pop()
            if not alarms.message(alarm.kind, alarm.subject):
                alarms.add(doubting(alarm, self._verdicts_of_the_run(alarm, verdict)))

    def see_alarm(self, alarm: Alarm) -> None:
        """Clearing changes nothing here: a sensor that is still stuck must fault at its next reading."""
        if alarm.value is not None and alarm.subject in self._watches:
            self._watches[alarm.subject].assume_stuck(alarm.value)

    def _readings(self, verdict: Verdict) -> Iterator[tuple[str, float]]:
        channels = self._channels.get(verdict.recipe or "", {})
        seen: set[tuple[str, int, float]] = set()  # Several characteristics may rest on the very same readings.
        for result in verdict.characteristics:
            by_channel = result.inputs or {channels.get(result.name, ""): result.raw}
            for name, readings in by_channel.items():
                for n, reading in enumerate(readings):
                    if (name, n, reading) not in seen:
                        seen.add((name, n, reading))
                        yield name, reading

    def _verdicts_of_the_run(self, alarm: Alarm, faulted: Verdict) -> list[Verdict]:
        found = []
        for verdict in islice(self._journal.backwards(Verdict), _SEARCHED):
            if verdict.seq == faulted.seq:
                continue
            readings = {reading for name, reading in self._readings(verdict) if name == alarm.subject}
            if alarm.value in readings:
                found.append(verdict)
            if readings - {alarm.value}:
                break
        return found[::-1]
