"""Raises the alarm `noise`, from the repeats and audits of each part."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice

from gaugeline.decision.agreement import agree, scatter_bounds
from gaugeline.decision.cusum import Cusum, spread_evidence
from gaugeline.decision.uncertainty import Gauge
from gaugeline.monitors.protocol import Tables
from gaugeline.records.alarms import Alarm, AlarmKind, Alarms, doubting, raised
from gaugeline.records.fault import Code
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import Characteristic
from gaugeline.records.verdict import Result, Verdict
from gaugeline.stationfile.model import StationFile

_SEARCHED = 5000


def repeated_readings(verdict: Verdict) -> list[tuple[Result, list[float]]]:
    """The results that were read more than once, each with its readings and its audit."""
    return [
        (result, result.raw if result.audit is None else [*result.raw, result.audit])
        for result in verdict.characteristics
        if (len(result.raw) > 1 or result.audit is not None) and result.table and result.fault in (None, Code.SCATTER)
    ]


class NoiseWatch:
    """Compares the repeats on each part with the declared noise. It lets up to about 1.5 times as much pass."""

    def __init__(self) -> None:
        self.chart = Cusum(12.0)

    def add(self, gauge: Gauge, raw: Sequence[float]) -> bool:
        expected = math.hypot(gauge.noise, gauge.resolution / 2)
        if not expected:
            return False
        is_too_noisy = False
        total = raw[0]
        for n, reading in enumerate(raw[1:], 1):
            # Each reading is compared with the mean of those before it. These differences are independent.
            z = (reading - total / n) / (expected * math.sqrt(1 + 1 / n))
            is_too_noisy |= self.chart.add(spread_evidence(z, 3.0))
            total += reading
        return is_too_noisy


class NoiseMonitor:
    """Has a watch on each channel, and names the parts that were measured while one was too noisy."""

    def __init__(self, file: StationFile, journal: Reader, tables: Tables) -> None:
        self._file = file
        self._journal = journal
        self._tables = tables
        self._watches: dict[str, NoiseWatch] = defaultdict(NoiseWatch)
        self._calm_until: dict[str, int] = {}
        """By channel, the last verdict after which nothing spoke against its noise."""

    def see_verdict(self, verdict: Verdict, alarms: Alarms | None) -> None:
        for result, readings in repeated_readings(verdict):
            basis = self._tables(result.table).basis
            watch = self._watches[basis.channel]
            has_failed_audit = result.audit is not None and result.fault is not None
            # A first reading that called for repeats was more likely than not a noisy one, so it is no fair sample.
            was_repeated_by_choice = result.audit is None and basis.rule.sample == 1
            if watch.add(basis.gauge, readings[1:] if was_repeated_by_choice else readings) or has_failed_audit:
                if alarms and not alarms.message(AlarmKind.NOISE, basis.channel):
                    alarms.add(self._alarm(basis))
            elif watch.chart.sum == 0 and verdict.seq:
                self._calm_until[basis.channel] = verdict.seq

    def see_alarm(self, alarm: Alarm) -> None:
        if alarm.clears(AlarmKind.NOISE):
            self._watches.pop(alarm.subject, None)

    def _alarm(self, basis: Characteristic) -> Alarm:
        message = (
            f"{basis.channel} is much noisier than noise = {basis.gauge.noise:g}, so the planned risks do "
            "not hold; check the fixture, or measure it again with `gaugeline study noise`"
        )
        return doubting(raised(AlarmKind.NOISE, basis.channel, message), self._since_a_sound_audit(basis))

    def _since_a_sound_audit(self, basis: Characteristic) -> list[Verdict]:
        """Oldest first. An audit that passed while the evidence was already growing does not count as sound."""
        calm_until = self._calm_until.get(basis.channel, self._journal.count(Verdict) - 1)
        # A sixth of the bound on the scatter is about three times the declared noise.
        bounds = [bound / 6 for bound in scatter_bounds(basis.gauge.noise, basis.gauge.resolution, 2)]
        found = []
        for verdict in islice(self._journal.backwards(Verdict), _SEARCHED):
            recipe = self._file.recipes.get(verdict.recipe or "")
            channels = recipe.channels if recipe else {}
            results = [own for own in verdict.characteristics if channels.get(own.name) == basis.channel]
            audits = [[own.raw[0], own.audit] for own in results if own.audit is not None]
            if verdict.seq <= calm_until and audits and all(agree(pair, bounds) for pair in audits):
                break
            if results:
                found.append(verdict)
        return found[::-1]
