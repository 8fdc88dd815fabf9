"""Raises the alarm `copies` when a coarse gauge repeats its reading more often than its noise and step predict."""

import math
from collections import defaultdict
from functools import lru_cache
from itertools import pairwise

from gaugeline.decision.copies import ties_are_rare
from gaugeline.decision.cusum import Cusum
from gaugeline.monitors.noise import repeated_readings
from gaugeline.monitors.protocol import Tables
from gaugeline.records.alarms import Alarm, AlarmKind, Alarms
from gaugeline.records.verdict import Verdict
from gaugeline.stationfile.model import StationFile

# The chart is quickest to see an instrument whose reading changes a tenth as often as it should.
_EVIDENCE_OF_A_CHANGE = math.log(1 / 10)


@lru_cache(maxsize=256)
def _evidence_of_a_tie(noise: float, resolution: float) -> float | None:
    """None where each copy is seen by itself, or the display is steady and nothing rests on its repeats."""
    if not noise >= resolution / 2 > 0 or ties_are_rare(noise, resolution):
        return None
    # This is the largest chance of a tie, if the real noise is only half the declared one.
    chance = math.erf(resolution / (noise * math.sqrt(2)))
    return math.log((1 - (1 - chance) / 10) / chance)


class CopiesMonitor:
    """Charts, for each channel, whether a repeat equals the reading before it."""

    def __init__(self, file: StationFile, tables: Tables) -> None:
        self._tables = tables
        self._watched = {name for name in file.channels if file.may_hold(name)}
        self._charts: dict[str, Cusum] = defaultdict(lambda: Cusum(14.0))

    def see_verdict(self, verdict: Verdict, alarms: Alarms | None) -> None:
        for result, readings in repeated_readings(verdict):
            basis = self._tables(result.table).basis
            channel = basis.channel
            tie = _evidence_of_a_tie(basis.gauge.noise, basis.gauge.resolution)
            if tie is None or channel not in self._watched:
                continue
            chart = self._charts[channel]
            signs = [chart.add(tie if one == other else _EVIDENCE_OF_A_CHANGE) for one, other in pairwise(readings)]
            if any(signs) and alarms:
                message = (
                    f"{channel} repeats its reading more often than noise = {basis.gauge.noise:g} allows, so its "
                    "repeats may be copies; set `interval` to the time between the instrument's updates, or measure "
                    "the noise again with `gaugeline study noise`"
                )
                alarms.raise_alarm(AlarmKind.COPIES, channel, message)

    def see_alarm(self, alarm: Alarm) -> None:
        if alarm.clears(AlarmKind.COPIES):
            self._charts.pop(alarm.subject, None)
