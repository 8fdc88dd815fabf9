"""Raises the alarm `stuck` when a sensor gives the same reading for longer than its noise allows."""

import math
from collections.abc import Iterator
from itertools import islice

from msgspec.structs import replace

from gaugeline.judging.inputs import gauge_of
from gaugeline.monitors.watches import StuckWatch
from gaugeline.records.alarms import Alarm, AlarmKind, Alarms, doubting, raised
from gaugeline.records.fault import Code, Fault
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from gaugeline.stationfile.model import StationFile

_RECALLED = 60
"""This many verdicts are enough to know a display's step."""
_SEARCHED = 5000
"""At most this many are searched for the start of a run."""


class StuckMonitor:
    """Has a watch on each instrument's channel, and names the parts that were measured while one was stuck."""

    def __init__(self, file: StationFile, alarms: Alarms, journal: Reader) -> None:
        self._file = file
        self._alarms = alarms
        self._journal = journal
        self._is_on = file.watches.stuck
        self._watches = {name: StuckWatch(gauge_of(keys)) for name, keys in file.channels.items() if keys.instrument}
        self.found: dict[str, tuple[float, str]] = {}
        """The value and the message of each channel that is stuck and has no alarm yet."""
        self._recall()

    def reading(self, channel: str, value: float) -> float | Fault:
        """It is called on the thread that took the reading, so it may not touch the journal."""
        watch = self._watches[channel]
        if not (self._is_on and watch.add(value)):
            return value
        message = (
            f"{channel} is stuck: it read exactly {value:.12g} {watch.limit} times in a row; check the "
            "sensor, then clear the alarm (a steady display needs its resolution, and an empty gauge `empty`)"
        )
        self.found[channel] = (value, message)
        return Fault(Code.STUCK, message)

    def raise_alarms(self) -> None:
        while self.found:
            channel, (value, message) = self.found.popitem()
            alarm = replace(raised(AlarmKind.STUCK, channel, message), value=value)
            self._alarms.add(doubting(alarm, self._verdicts_of_the_run(channel, value)))

    def _readings(self, verdict: Verdict) -> Iterator[tuple[str, float]]:
        recipe = self._file.recipes.get(verdict.recipe or "")
        channels = recipe.channels if recipe else {}
        seen: set[tuple[str, int, float]] = set()  # Several characteristics may rest on the very same readings.
        for result in verdict.characteristics:
            by_channel = result.inputs or {channels.get(result.name, ""): result.raw}
            for name, readings in by_channel.items():
                for n, reading in enumerate(readings):
                    if (name, n, reading) not in seen:
                        seen.add((name, n, reading))
                        yield name, reading

    def _recall(self) -> None:
        """A restart, or one command for each part, must not hide a stuck sensor."""
        file = self._file
        used = file.measured_channels({name for recipe in file.recipes.values() for name in recipe.channels.values()})
        watched = [name for name in used if file.may_hold(name) and self._watches[name].limit < math.inf]
        newest_first: dict[str, list[float]] = {name: [] for name in watched}
        unbroken = set(watched)
        for count, verdict in enumerate(islice(self._journal.backwards(Verdict), _SEARCHED)):
            if count >= _RECALLED and not unbroken:
                break
            for channel, reading in reversed(list(self._readings(verdict))):
                if channel in unbroken or (count < _RECALLED and channel in newest_first):
                    newest_first[channel].append(reading)
                    if reading != newest_first[channel][0]:
                        unbroken.discard(channel)
        for channel, readings in newest_first.items():
            for reading in reversed(readings):
                self._watches[channel].add(reading)
        for name, watch in self._watches.items():
            last = next((alarm for alarm in self._journal.history(Alarm, name) if alarm.value is not None), None)
            if last and last.value is not None and watch.is_fresh:
                watch.assume_stuck(last.value)

    def _verdicts_of_the_run(self, channel: str, value: float) -> list[Verdict]:
        found = []
        for verdict in islice(self._journal.backwards(Verdict), _SEARCHED):
            readings = {reading for name, reading in self._readings(verdict) if name == channel}
            if value in readings:
                found.append(verdict)
            if readings - {value}:
                break
        return found[::-1]
