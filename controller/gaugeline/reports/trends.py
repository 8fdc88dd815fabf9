"""Control charts of a recipe's latest parts."""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

from scipy.special import gammaincinv, ndtr

from gaugeline.decision.process import Process
from gaugeline.judging.judge import JUDGES
from gaugeline.metrology.variation.control import ControlLimits, Signal, limits_from, signals
from gaugeline.records.entry import Fields
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Verdict

_SHOWN = 50
_KEPT = 200
"""More values are kept than shown, because the control limits may have to come from them."""
_FEWEST_FOR_LIMITS = 20
_SEARCHED = 1000
"""How many of the journal's last verdicts are searched for the recipe's parts."""
_WARNS_FOR = 3


class Chart(Fields, frozen=True, kw_only=True):
    """The latest values of one characteristic, with their control limits and signals."""

    name: str
    lower: float | None
    upper: float | None
    values: list[float]
    since: str
    until: str
    limits: ControlLimits | None
    signals: dict[int, Signal]
    """By place in `values`."""
    warning: Signal | None
    """The latest signal, if one of the last three parts gave it."""


class _Point(NamedTuple):
    """One value on a chart."""

    time: str
    value: float
    table: int


def _declared_limits(process: Process, noise: float) -> ControlLimits:
    sd = math.hypot(process.sd, noise)
    if process.shape != "gamma":
        return ControlLimits(process.mean - 3 * sd, process.mean, process.mean + 3 * sd)
    # A skewed process passes these points as seldom as a normal one passes its 3 sd.
    # The lower limit leaves room for noise, which can make a reading negative.
    low, centre, high = gammaincinv((process.mean / sd) ** 2, ndtr([-3.0, 0.0, 3.0])) * sd**2 / process.mean
    return ControlLimits(float(low) - noise, float(centre), float(high))


class Trends:
    """Keeps the charts of the current recipe. Each call reads only the verdicts that are new."""

    def __init__(self, journal: Reader) -> None:
        self._journal = journal
        self._marks = MarkIndex(journal)
        self._marks_seen = 0
        self._recipe = ""
        self._read_until = 0
        self._points: dict[tuple[str, float | None, float | None], deque[_Point]] = {}
        self._table = lru_cache(maxsize=128)(lambda seq: journal.get(LimitTable, seq))

    def charts(self, recipe: str) -> list[Chart]:
        if recipe != self._recipe or self._marks.count != self._marks_seen:
            self._marks_seen = self._marks.count
            self._recipe = recipe
            self._read_until = 0
            self._points.clear()
        after = max(self._read_until, self._journal.count(Verdict) - _SEARCHED)
        for verdict in self._journal.entries(Verdict, after):
            self._read_until = verdict.seq
            if verdict.recipe == recipe and not verdict.fault and self._marks.counted(verdict):
                self._add(verdict)
        # A characteristic whose limits were edited has several series. Only the latest is shown.
        oldest_first = sorted(self._points, key=lambda series: self._points[series][-1].time)
        latest = {name: (lower, upper) for name, lower, upper in oldest_first}
        return [self._chart(name, lower, upper) for name, (lower, upper) in latest.items()]

    def _add(self, verdict: Verdict) -> None:
        for result in verdict.characteristics:
            if result.value is not None and JUDGES[result.kind].has_quantity:
                points = self._points.setdefault((result.name, result.lower, result.upper), deque(maxlen=_KEPT))
                points.append(_Point(verdict.time, result.value, result.table))

    def _control_limits(self, values: list[float], table: LimitTable) -> ControlLimits | None:
        """From the declared process, or else from the older half of the values."""
        if table.basis.process:
            return _declared_limits(table.basis.process, table.terms.get("noise", 0.0))
        if len(values) < _FEWEST_FOR_LIMITS:
            return None
        return limits_from(values[: max(len(values) // 2, _FEWEST_FOR_LIMITS)])

    def _chart(self, name: str, lower: float | None, upper: float | None) -> Chart:
        points = self._points[name, lower, upper]
        values = [point.value for point in points]
        limits = self._control_limits(values, self._table(points[-1].table))
        found = signals(values, limits) if limits else {}
        start = max(len(values) - _SHOWN, 0)
        recent = [place for place in found if place >= len(values) - _WARNS_FOR]
        return Chart(
            name=name,
            lower=lower,
            upper=upper,
            values=values[start:],
            since=points[start].time,
            until=points[-1].time,
            limits=limits,
            signals={place - start: kind for place, kind in found.items() if place >= start},
            warning=found[max(recent)] if recent else None,
        )
