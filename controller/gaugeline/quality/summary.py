"""Gathers what a report says, in one pass over the verdicts."""

from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import chain

from gaugeline.common.clock import seconds_at
from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.variation.capability import Capability, capability
from gaugeline.quality.doubts import Doubt, doubts_in
from gaugeline.records.alarms import Alarm, AlarmState
from gaugeline.records.calibration import Calibration
from gaugeline.records.group import Comparison
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable, Link, RecordedInputs
from gaugeline.records.verdict import Outcome, Verdict

LISTED = 50


@dataclass
class Series:
    """One characteristic under one recipe and one pair of limits."""

    recipe: str
    name: str
    unit: str
    lower: float | None
    upper: float | None
    values: "array[float]" = field(default_factory=lambda: array("d"))
    times: "array[float]" = field(default_factory=lambda: array("d"))
    """Both without the parts in doubt."""
    parts: int = 0
    readings: int = 0
    rejects: Counter[str | None] = field(default_factory=Counter)
    """By side."""
    tables: Counter[int] = field(default_factory=Counter)

    @property
    def rejected(self) -> int:
        return self.rejects.total()

    @property
    def limits(self) -> list[float]:
        return [end for end in (self.lower, self.upper) if end is not None]

    def capability(self) -> Capability | None:
        try:
            return capability(self.values, self.lower, self.upper) if len(self.values) >= 10 and self.limits else None
        except Implausible:
            return None


class Summary:
    def __init__(self, journal: Reader, verdicts: Iterator[Verdict], first: Verdict) -> None:
        self.counts, self.first_attempts, self.classes = Counter[str](), Counter[str](), Counter[str]()
        self.faults: dict[str, tuple[int, str]] = {}
        """By code: how many, and the last one's reason."""
        self.series: dict[tuple[object, ...], Series] = {}
        self.listed: list[Verdict] = []
        self.not_accepted: list[Verdict] = []
        self.first = self.last = first
        self.readings, self.simulated = 0, False
        self.tags, self.tagged = dict[str, dict[str, None]](), Counter[str]()
        self.table = cache(lambda seq: journal.get(LimitTable, seq))
        self._behind = cache(self._channels_behind)
        self._doubts, self._found = list(doubts_in(journal, first.time)), dict[int, Doubt]()
        for verdict in chain([first], verdicts):
            self._add(verdict)
        self.doubts = list(self._found.values())
        bases = [self.table(seq).basis for series in self.series.values() for seq in series.tables]
        used: list[RecordedInputs | Link] = [*bases]
        used += (link for basis in bases if basis.derivation for link in basis.derivation.channels.values())
        self.calibrations = [journal.get(Calibration, n) for n in sorted({one.calibration or 0 for one in used} - {0})]
        rounds = {one.comparison.seq for one in used if one.comparison}
        self.comparisons = [journal.get(Comparison, seq) for seq in sorted(rounds)]
        self.alarms = [
            a for a in journal.entries(Alarm) if first.time <= a.time <= self.last.time and a.state is AlarmState.RAISED
        ]

    def _channels_behind(self, table: int) -> set[str | None]:
        basis = self.table(table).basis
        return {None, basis.channel, *(basis.derivation.channels if basis.derivation else ())}

    def _add(self, verdict: Verdict) -> None:
        word, self.last = verdict.verdict, verdict
        self.counts[word] += 1
        self.first_attempts[word] += verdict.attempt <= 1 and not verdict.fault
        self.simulated |= verdict.simulated
        self.classes.update([verdict.grade] if verdict.grade else ())
        for name, value in (verdict.tags or {}).items():
            self.tagged[name] += 1
            if len(values := self.tags.setdefault(name, {})) < 10:
                values[value] = None
        for wanted, kept in ((True, self.listed), (word is not Outcome.ACCEPT, self.not_accepted)):
            if wanted and len(kept) < LISTED:
                kept.append(verdict)
        if verdict.fault:
            self.faults[verdict.fault] = self.faults.get(verdict.fault, (0, ""))[0] + 1, verdict.reason
            return
        doubts, time = [doubt for doubt in self._doubts if verdict.seq in doubt.span], seconds_at(verdict.time)
        for own in verdict.characteristics:
            key = (verdict.recipe or "", own.name, own.unit, own.lower, own.upper)
            series = self.series.get(key) or self.series.setdefault(key, Series(*key))
            series.parts += 1
            series.readings += len(own.raw)
            series.tables[own.table] += 1
            self.readings += len(own.raw)
            if own.verdict is Outcome.REJECT:
                series.rejects[own.side] += 1
            if not any(doubt.channel in self._behind(own.table) for doubt in doubts):
                series.values.append(own.value or 0.0)
                series.times.append(time)
        for doubt in doubts:
            if any(doubt.channel in self._behind(own.table) for own in verdict.characteristics):
                self._found[id(doubt)] = doubt
                if word is Outcome.ACCEPT and (doubt.suspects is None or verdict.seq in doubt.suspects):
                    doubt.parts.append(verdict.part or f"#{verdict.seq}")
