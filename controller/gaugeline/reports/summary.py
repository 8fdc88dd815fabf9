"""Gathers what a report or a certificate says, in one pass over the verdicts."""

from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

from gaugeline.common.clock import seconds_at
from gaugeline.decision.uncertainty import ACCURACY, SEATING
from gaugeline.journal_audit.doubts import exact_doubts
from gaugeline.judging.budget import BudgetTerm, budget_of
from gaugeline.judging.judge import JUDGES, Judge
from gaugeline.lots.bad_parts import LotReader, spoils_values
from gaugeline.lots.lot_parts import InLot
from gaugeline.records.alarms import Alarm, AlarmState
from gaugeline.records.calibration import Calibration
from gaugeline.records.doubt import Doubt
from gaugeline.records.group import Comparison
from gaugeline.records.part_ids import part_key
from gaugeline.records.reader import E, Selection
from gaugeline.records.recipe import LimitTable, Link, RecordedInputs
from gaugeline.records.verdict import Outcome, Result, Verdict
from gaugeline.records.with_archives import WithArchives

LISTED = 50
"""The most rows in a list of parts or alarms."""
TAG_VALUES = 10


def part_name(verdict: Verdict) -> str:
    return verdict.part or f"#{verdict.seq}"


@dataclass
class Series:
    """One characteristic under one recipe and one pair of limits."""

    recipe: str
    first: Result
    judge: type[Judge]
    values: "array[float]" = field(default_factory=lambda: array("d"))
    times: "array[float]" = field(default_factory=lambda: array("d"))
    first_readings: "array[float]" = field(default_factory=lambda: array("d"))
    """All three leave out the values that are in doubt."""
    parts: int = 0
    rejects: Counter[str | None] = field(default_factory=Counter)
    """By the side on which they failed."""
    tables: Counter[int] = field(default_factory=Counter)

    @property
    def name(self) -> str:
        return self.first.name

    @property
    def rejected(self) -> int:
        return self.rejects.total()

    @property
    def limits(self) -> list[float]:
        return [limit for limit in (self.first.lower, self.first.upper) if limit is not None]


@dataclass
class Finding:
    """One cause of doubt, and the accepted parts of the report that it reaches."""

    doubt: Doubt
    names: dict[str | int, str] = field(default_factory=dict)
    """By `part_key`, so that a part that was tested again counts once."""

    @property
    def parts(self) -> list[str]:
        return list(self.names.values())

    @property
    def spoils_values(self) -> bool:
        return spoils_values(self.doubt)


class Summary:
    """The counts, values and records behind some verdicts. Give it the verdicts in order, beginning with `first`."""

    def __init__(self, journal: WithArchives, selection: Selection, first: Verdict) -> None:
        self._journal = journal
        self._selection = selection
        self.first = self.last = first
        self.table = cache(lambda seq: journal.get(LimitTable, seq))
        self.doubt_index = exact_doubts(journal)
        self.lot_reader = LotReader.of(journal, selection, self.doubt_index)
        self.counts = Counter[str]()
        self.first_attempts = Counter[str]()
        self.classes = Counter[str]()
        self.readings = 0
        self.simulated = False
        self.releases: dict[str | None, None] = {}
        """The releases that decided its verdicts, in order."""
        self.faults: dict[str, tuple[int, str]] = {}
        """By code: how many there were, and the reason of the last."""
        self.tags: dict[str, list[str]] = {}
        """The first few values of each tag."""
        self.tagged = Counter[str]()
        self.listed: list[Verdict] = []
        self.not_accepted: list[Verdict] = []
        self._first_of: dict[str | None, Verdict] = {}
        self._last_of: dict[str | None, Verdict] = {}
        self._series: dict[tuple[object, ...], Series] = {}
        self._findings: dict[object, Finding] = {}

    @classmethod
    def of(cls, journal: WithArchives, selection: Selection, first: Verdict, rest: Iterable[Verdict] = ()) -> "Summary":
        summary = cls(journal, selection, first)
        summary.add(first)
        for verdict in rest:
            summary.add(verdict)
        return summary

    def add(self, verdict: Verdict) -> InLot | None:
        """Gives what the verdict means for its part, or None if it is void."""
        self.last = verdict
        self.simulated |= verdict.simulated
        self.releases[verdict.release] = None
        found = self.lot_reader.add(verdict)
        counted = self.doubt_index.marks.counted(verdict)
        if counted:
            self._count(counted)
        return found

    def _count(self, verdict: Verdict) -> None:
        self.counts[verdict.verdict] += 1
        self._add_tags(verdict)
        if len(self.listed) < LISTED:
            self.listed.append(verdict)
        if verdict.verdict is not Outcome.ACCEPT and len(self.not_accepted) < LISTED:
            self.not_accepted.append(verdict)
        if verdict.fault:
            earlier, _ = self.faults.get(verdict.fault, (0, ""))
            self.faults[verdict.fault] = (earlier + 1, verdict.reason)
            return
        self._first_of.setdefault(verdict.recipe, verdict)
        self._last_of[verdict.recipe] = verdict
        if verdict.attempt <= 1:
            self.first_attempts[verdict.verdict] += 1
        if verdict.grade:
            self.classes[verdict.grade] += 1
        self._add_results(verdict)

    def _add_tags(self, verdict: Verdict) -> None:
        for name, value in (verdict.tags or {}).items():
            self.tagged[name] += 1
            values = self.tags.setdefault(name, [])
            if len(values) < TAG_VALUES and value not in values:
                values.append(value)

    def _add_results(self, verdict: Verdict) -> None:
        accepted = verdict.verdict is Outcome.ACCEPT
        doubts = self.doubt_index.on_verdict(verdict) if accepted else []
        for doubt in doubts:
            self._finding(doubt).names[part_key(verdict.part, verdict.seq)] = part_name(verdict)
        time = seconds_at(verdict.time)
        for result in verdict.characteristics:
            series = self.series_of(verdict, result)
            series.parts += 1
            series.tables[result.table] += 1
            self.readings += len(result.raw)
            if result.verdict is Outcome.REJECT:
                series.rejects[result.side] += 1
            spoiling = [doubt for doubt in self.doubt_index.on_value(verdict, result) if spoils_values(doubt)]
            for doubt in spoiling:
                self._finding(doubt)
            if not spoiling and result.value is not None:
                series.values.append(result.value)
                series.times.append(time)
                series.first_readings.append(result.raw[0] if result.raw else result.value)

    def series_of(self, verdict: Verdict, result: Result) -> Series:
        judge = JUDGES[result.kind]
        key = (verdict.recipe, result.name, result.unit, result.lower, result.upper, judge.decides, judge.has_quantity)
        if key not in self._series:
            self._series[key] = Series(verdict.recipe or "", result, judge)
        return self._series[key]

    def _finding(self, doubt: Doubt) -> Finding:
        # The alarm `risk` is renewed while its cause lasts. A reader needs to hear of it only once.
        key = id(doubt) if spoils_values(doubt) else doubt.cause
        if key not in self._findings:
            self._findings[key] = Finding(doubt)
        return self._findings[key]

    @property
    def series(self) -> list[Series]:
        return list(self._series.values())

    @property
    def findings(self) -> list[Finding]:
        return list(self._findings.values())

    @property
    def ends(self) -> list[Verdict]:
        """Each recipe's first and last accept or reject."""
        return [*self._first_of.values(), *self._last_of.values()]

    @property
    def missing(self) -> list[str]:
        """Those of `seating` and `accuracy` that the uncertainty of any judged result leaves out."""
        judged = [table.basis for table in self.tables() if JUDGES[table.basis.kind].decides]
        return [term for term in (SEATING, ACCURACY) if any(term in basis.missing for basis in judged)]

    def budgets(self) -> list[tuple[LimitTable, list[BudgetTerm]]]:
        """For each characteristic that has a budget: its most uncertain table, with each term that any table lacks."""
        by_name: dict[tuple[str, str], list[LimitTable]] = {}
        for series in self.series:
            for table in self.tables(series):
                # Without limits or a usual value, the terms of a table hold at zero, and not where the parts are.
                if series.judge.has_quantity and table.basis.near:
                    by_name.setdefault((series.recipe, series.name), []).append(table)
        found = []
        for tables in by_name.values():
            worst = max(tables, key=lambda table: table.uncertainty)
            missing = list(dict.fromkeys(term for table in tables for term in table.basis.missing))
            found.append((worst, budget_of(worst.terms, missing, worst.measured_on)))
        return [(table, terms) for table, terms in found if terms]

    def tables(self, series: Series | None = None) -> list[LimitTable]:
        """The tables that decided one series, or all."""
        chosen = [series] if series else self.series
        return [self.table(seq) for one in chosen for seq in one.tables]

    def _corrected_channels(self) -> list[RecordedInputs | Link]:
        channels: list[RecordedInputs | Link] = []
        for table in self.tables():
            channels.append(table.basis)
            if table.basis.derivation:
                channels += table.basis.derivation.channels.values()
        return channels

    def calibrations(self) -> list[Calibration]:
        used = {channel.calibration for channel in self._corrected_channels() if channel.calibration}
        return [self._journal.get(Calibration, seq) for seq in sorted(used)]

    def comparisons(self) -> list[Comparison]:
        used = {channel.comparison.seq for channel in self._corrected_channels() if channel.comparison}
        return [self._journal.get(Comparison, seq) for seq in sorted(used)]

    def calibrations_of_the_period(self) -> list[Calibration]:
        """Those that were used, and all others of the period, refused ones included."""
        found = {record.seq: record for record in self.calibrations()}
        found |= {record.seq: record for record in self._of_the_period(Calibration)}
        return [found[seq] for seq in sorted(found)]

    def alarms(self) -> list[Alarm]:
        """Those that were raised in the period."""
        return [alarm for alarm in self._of_the_period(Alarm) if alarm.state is AlarmState.RAISED]

    def _of_the_period(self, kind: type[E]) -> Iterator[E]:
        """The records from the first verdict to the last, and those of the time that was asked for around them."""
        since, until = self._selection.since, self._selection.until
        first, last = (self._journal.id_of(Verdict.KIND, one.seq) for one in (self.first, self.last))
        for record in self._journal.entries(kind):
            is_in_time = (since or until) and (since or "") <= record.time and (until is None or record.time < until)
            if is_in_time or first < self._journal.id_of(kind.KIND, record.seq) < last:
                yield record
