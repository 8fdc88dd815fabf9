"""Raises the alarm `risk` when clearly more bad parts are being accepted than the plan allows.

An estimate of the bad parts takes some milliseconds. So each part is only counted as near a limit or not, and the
estimate is made when those counts could no longer come from the planned process.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.special import bdtrc, ndtr

from gaugeline.decision.lot import FEWEST_PARTS
from gaugeline.judging.judge import JUDGES
from gaugeline.monitors.protocol import Tables
from gaugeline.monitors.risk_errors import Calibrations, ErrorModel
from gaugeline.monitors.risk_tally import LotTally
from gaugeline.records.alarms import Alarm, AlarmKind, Alarms, doubting, raised
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Result, Verdict

RECENT_PARTS = 200
_LONG_RUN = 1000
"""A small excess shows only over this many parts."""
_LOOK_EVERY = 25
_ABOVE_PLAN = 2.0
_SHARE_WITHOUT_PLAN = 0.05
"""Of the accepted parts, where the recipe declares no process."""
_BY_CHANCE = 1e-7
"""How seldom the planned process may bring so many parts near a limit."""
_FAR, _NEAR, _NEAR_AND_REJECTED, _FAR_AND_REJECTED = range(4)


class _Limits:
    """Says of the results of one table whether they lie near a limit."""

    def __init__(self, table: LimitTable) -> None:
        self.model = ErrorModel(table)
        self._width = table.uncertainty
        self._lower, self._upper = table.basis.tolerance.lower, table.basis.tolerance.upper

    def mark(self, result: Result) -> int:
        value = result.value or 0.0
        if abs(value - self._lower) > self._width and abs(value - self._upper) > self._width:
            return _FAR_AND_REJECTED if result.verdict is Outcome.REJECT else _FAR
        return _NEAR_AND_REJECTED if result.verdict is Outcome.REJECT else _NEAR

    def planned_near(self) -> float | None:
        """The share of the planned process that lies near a limit, after one reading or many: the larger."""
        basis = self.model.table.basis
        if not basis.process:
            return None
        limits = np.array(basis.tolerance.limits)
        values, weights = basis.process.quadrature((limits[:, None] + self._width * np.arange(-5, 6)).ravel())
        distances = values[:, None] - limits
        shares = []
        for sd in (self._width, self._width / 4):
            near = ndtr((distances + self._width) / sd) - ndtr((distances - self._width) / sd)
            shares.append(float(weights @ near.sum(axis=1)))
        return min(max(shares), 1.0)


@dataclass
class _Watch:
    """The latest parts of one characteristic."""

    recipe: str
    name: str
    limits: _Limits
    after: int = 0
    """The verdicts up to this `seq` have had their alarm, or came before a person cleared it."""
    has_alarm: bool = False
    marks: bytearray = field(default_factory=bytearray)
    """One for each part since then, the newest last."""

    @property
    def subject(self) -> str:
        return f"{self.recipe}/{self.name}"

    def start_after(self, seq: int) -> None:
        self.after = seq
        self.marks.clear()

    def is_due(self, parts: int, seq: int) -> bool:
        """Estimates are made more often when things look bad. They go by `seq`, so a restart does not move them."""
        if seq % (parts // 2) == 0:
            return True
        if seq % (parts // 8):
            return False
        marks = self.marks[-parts:]
        rejected = marks.count(_NEAR_AND_REJECTED) + marks.count(_FAR_AND_REJECTED)
        return rejected > len(marks) / 2 or _is_getting_worse(marks, parts)

    def is_suspect(self, parts: int) -> bool:
        """Whether enough of the latest parts lie near a limit for an alarm to be possible."""
        marks = self.marks[-parts:]
        rejected = marks.count(_NEAR_AND_REJECTED)
        if not rejected:
            return False
        near = rejected + marks.count(_NEAR)
        table = self.limits.model.table
        if table.risks:
            allowed = _ABOVE_PLAN * table.risks.false_accept * len(marks)
        else:
            allowed = _SHARE_WITHOUT_PLAN * (len(marks) - rejected)
        # Bad parts are mostly rejected. For each that passes there must be several rejects near the limit.
        passing = min(table.accept_at_limit or 0.5, 0.5)
        if rejected * passing / (1 - passing) < 0.7 * max(allowed, 1.0):
            return False
        planned = _planned_near(self.limits)
        return planned is None or bool(bdtrc(near - 1, len(marks), planned) < _BY_CHANCE)


_planned_near = lru_cache(maxsize=256)(_Limits.planned_near)


class RiskMonitor:
    """Watches the bad parts among those accepted, for each characteristic of each recipe."""

    def __init__(self, tables: Tables, calibrations: Calibrations) -> None:
        self._table = tables
        self._calibrations = calibrations
        self._watches: dict[str, _Watch] = {}
        self._by_table: dict[int, _Watch | None] = {}
        self._waiting: list[tuple[_Watch, int]] = []
        """The suspect characteristics, each with the number of parts to estimate."""
        self._verdicts = deque[Verdict](maxlen=_LONG_RUN)

    def see_verdict(self, verdict: Verdict, alarms: Alarms | None) -> None:
        """It makes at most one estimate, so that no part waits long."""
        self._note(verdict)
        if verdict.seq % _LOOK_EVERY == 0 and not self._waiting:
            self._find_suspects(verdict.seq)
        if self._waiting:
            watch, parts = self._waiting.pop(0)
            if alarms:
                self._estimate(watch, parts, alarms)

    def see_alarm(self, alarm: Alarm) -> None:
        watch = self._watches.get(alarm.subject)
        if watch and alarm.kind is AlarmKind.RISK:
            watch.start_after(self._verdicts[-1].seq)
            watch.has_alarm = not alarm.clears(AlarmKind.RISK)

    def _note(self, verdict: Verdict) -> None:
        if verdict.verdict is Outcome.FAULT:
            return
        self._verdicts.append(verdict)
        for result in verdict.characteristics:
            if result.table not in self._by_table:
                self._watch_new_table(verdict, result)
            watch = self._by_table[result.table]
            if watch:
                watch.marks.append(watch.limits.mark(result))

    def _watch_new_table(self, verdict: Verdict, result: Result) -> None:
        """A new table, as after a calibration, goes on with the watch of the last. New limits start another."""
        self._by_table[result.table] = None
        if not (result.table and JUDGES[result.kind].has_limits):
            return
        limits = _Limits(self._table(result.table))
        if limits.model.no_number:
            return
        subject = f"{verdict.recipe}/{result.name}"
        watch = self._watches.get(subject)
        if watch is None:
            watch = _Watch(verdict.recipe or "", result.name, limits)
            self._watches[subject] = watch
        else:
            earlier = watch.limits.model.table
            self._by_table.pop(earlier.seq, None)
            if earlier.basis.tolerance != limits.model.table.basis.tolerance:
                watch.start_after(verdict.seq - 1)
            watch.limits = limits
        self._by_table[result.table] = watch

    def _find_suspects(self, seq: int) -> None:
        for watch in self._watches.values():
            del watch.marks[:-_LONG_RUN]
            # While the alarm stands, it is renewed for each further stretch of parts, to put those in doubt too.
            if len(watch.marks) < (RECENT_PARTS if watch.has_alarm else FEWEST_PARTS):
                continue
            for parts in (RECENT_PARTS, _LONG_RUN):
                has_enough = parts == RECENT_PARTS or len(watch.marks) >= 2 * RECENT_PARTS
                if has_enough and watch.is_due(parts, seq) and watch.is_suspect(parts):
                    self._waiting.append((watch, parts))
                    break

    def _estimate(self, watch: _Watch, parts: int, alarms: Alarms) -> None:
        verdicts = [one for one in self._verdicts if one.recipe == watch.recipe and one.seq > watch.after][-parts:]
        tally = LotTally(self._table, self._calibrations, only=watch.name)
        for verdict in verdicts:
            tally.add(verdict)
        tally.merge_retests({verdict.seq: verdict for verdict in verdicts}.__getitem__)
        basis = watch.limits.model.table.basis
        series = tally.series.get((watch.recipe, watch.name, basis.lower, basis.upper))
        if series is None or series.no_number or series.parts < FEWEST_PARTS:
            return

        planned = series.planned()
        allowed = _ABOVE_PLAN * planned[0] if planned else _SHARE_WITHOUT_PLAN * series.accepted
        allowed = max(allowed, 1.0)
        risk = series.risk()
        expected = risk.expected_bad()
        if expected > allowed and risk.at_least_expected_bad() > allowed:
            message = _message(watch.name, series.parts, series.accepted, expected, planned[0] if planned else None)
            accepted = [verdict for verdict in verdicts if verdict.verdict is Outcome.ACCEPT]
            alarms.add(doubting(raised(AlarmKind.RISK, watch.subject, message), accepted))


def _is_getting_worse(marks: bytearray, parts: int) -> bool:
    """The newer half of these parts has clearly more rejects near a limit than the older half."""
    newer = marks[-parts // 2 :].count(_NEAR_AND_REJECTED)
    older = marks[-parts : -parts // 2].count(_NEAR_AND_REJECTED)
    return newer - older > 2 * math.sqrt(newer + older)


def _message(name: str, parts: int, accepted: int, expected: float, planned: float | None) -> str:
    plan = "" if planned is None else f", where the plan expects {planned:.2g}"
    return (
        f"too many bad parts pass on {name}: of the last {parts} parts, {accepted} were accepted, and about "
        f"{expected:.0f} of those are out of tolerance{plan}. Move the process away from the limit, inspect the "
        "accepted parts again, then clear the alarm"
    )
