"""The bad parts among those that a lot's inspection accepted, and the good parts that it rejected."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import lru_cache, partial

from msgspec.structs import replace
from scipy.special import pdtr

from gaugeline.common.errors import UsageError
from gaugeline.common.figures import tolerance_text
from gaugeline.decision.lot import CONFIDENCE, FEWEST_PARTS, LotRisk
from gaugeline.decision.lot_bins import EXAMPLES
from gaugeline.decision.lot_retests import FEWEST_RETESTS
from gaugeline.decision.lot_sample import LARGEST_LOT, at_most_bad_not_inspected
from gaugeline.decision.uncertainty import ACCURACY, SEATING
from gaugeline.journal_audit.doubts import exact_doubts
from gaugeline.judging.budget import left_out
from gaugeline.lots.lot_parts import InLot, LotParts
from gaugeline.lots.part_state import PartStates, State
from gaugeline.lots.retests import Disagreement, disagreement
from gaugeline.monitors.risk import RECENT_PARTS
from gaugeline.monitors.risk_errors import NoNumber
from gaugeline.monitors.risk_tally import LotTally, SeriesTally
from gaugeline.records.alarm_table import Doubts
from gaugeline.records.alarms import Alarm, AlarmKind, AlarmState
from gaugeline.records.calibration import Calibration
from gaugeline.records.doubt import Doubt
from gaugeline.records.doubt_index import DoubtIndex
from gaugeline.records.entry import Fields
from gaugeline.records.mark import MarkKind
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Verdict
from gaugeline.records.with_archives import WithArchives

_WORTH_MEASURING = 0.001
"""A part that is less likely than this to be bad is not worth measuring again."""
_ACCEPT_STANDS = (State.CONFORMING, State.IN_DOUBT, State.NEEDS_ARCHIVE)
"""An absent archive overrules no accept, or else the estimate would leave out parts that may have been shipped."""
_NOTES = {
    NoNumber.FEW_PARTS: f"there are too few parts; an estimate needs at least {FEWEST_PARTS}",
    NoNumber.GO_NO_GO: "the method does not apply to a go or no-go result, which has no measured value",
    NoNumber.INTERVAL_RULE: "the method does not apply to the interval rule, which assumes no distribution",
    NoNumber.RECTANGULAR_NOISE: "the method does not apply to rectangular noise",
    NoNumber.NO_UNCERTAINTY: "the method does not apply, because the channel declares no noise or other uncertainty",
    NoNumber.UNPLANNED_FORMULA: "the method needs the usual values of the formula; see `gaugeline plan`",
    NoNumber.NOISE_ALARM: "the method does not apply, because the gauge was found noisier than its declared noise",
}


class Suspect(Fields, frozen=True, kw_only=True):
    """An accepted part that is worth measuring again."""

    part: str | None
    seq: int
    characteristic: str
    value: float | None
    uncertainty: float | None
    unit: str
    chance_bad: float


class LotCharacteristic(Fields, frozen=True, kw_only=True):
    """The wrong decisions on one characteristic. With `no_number`, the three estimates are None."""

    name: str
    recipe: str
    unit: str
    lower: float | None
    upper: float | None
    parts: int
    accepted: int
    expected_bad: float | None
    at_most_bad: int | None
    expected_good_rejected: float | None
    planned_bad: float | None
    planned_good_rejected: float | None
    no_number: NoNumber | None
    note: str | None
    missing: list[str]
    """Those of `seating` and `accuracy` that the uncertainty of any of its parts leaves out."""
    disagreement: Disagreement | None


class Lot(Fields, frozen=True, kw_only=True):
    """The figures of a lot. The totals are over the characteristics that have a number."""

    parts: int
    accepted: int
    retested: int
    faults: int
    left_out: int
    """Accepted parts whose readings are in doubt. No figure covers them."""
    void: int
    """Verdicts that were marked as void. They are in no other count."""
    expected_bad: float | None
    at_most_bad: int | None
    planned_bad: float | None
    characteristics: list[LotCharacteristic]
    measure_again: list[Suspect]
    simulated: bool
    failed: int | None
    """The parts that do not conform, or ever had a rejected result. None where `states` is not known."""
    size: int | None
    """Of the lot, if these parts are a sample of it."""
    at_most_bad_not_inspected: int | None
    chosen_by: str | None
    """In words, which parts the lot's name stands for."""
    states: dict[State, int]
    """How many parts have each state. Unlike `parts`, this also counts those that gave only faults."""
    archives: list[str]
    """The files that may hold verdicts on these parts, and are not at hand."""
    not_searched: list[str]
    """Absent archives of journal format 3 that hold none of these parts, and do not say which lots they hold."""

    @property
    def inspected(self) -> int:
        return sum(self.states.values())

    def as_sample_of(self, size: int) -> "Lot":
        """These parts were drawn at random from a lot of so many."""
        if size < self.inspected:
            raise UsageError(
                f"--size: {self.inspected:,} parts were inspected, so the lot cannot have only {size:,}; "
                "give the number of all its parts, or choose the parts with --lot"
            )
        if size > LARGEST_LOT:
            raise UsageError(f"--size: a lot can have at most {LARGEST_LOT:,} parts; check the number")
        bound = at_most_bad_not_inspected(size, self.inspected, self.failed or 0)
        return replace(self, size=size, at_most_bad_not_inspected=bound)

    @property
    def sample_sentence(self) -> str:
        """What the sample says about the other parts. It is empty if every part was inspected."""
        if self.size is None or self.size == self.inspected:
            return ""
        return (
            f"This is a sample of {self.inspected:,} parts from a lot of {self.size:,}, and {self.failed or 'none'} "
            f"of them failed. If it was drawn at random, at most {self.at_most_bad_not_inspected:,} of the "
            f"{self.size - self.inspected:,} parts that were not inspected would fail ({CONFIDENCE:.0%} confidence)."
        )

    @property
    def missing(self) -> list[str]:
        """Those of `seating` and `accuracy` that the totals leave out."""
        return _in_order(one.missing for one in self.characteristics if not one.no_number)

    def cautions(self, *, cure: bool = True) -> list[str]:
        """The sentences that must stand beside the figures."""
        found = [left_out(self.missing, cure=cure)] if self.missing else []
        for one in self.characteristics:
            if one.disagreement:
                found.append(one.disagreement.sentence(one.name, cure=cure))
        if self.not_searched:
            found.append(
                f"The archive {', '.join(self.not_searched)} was not at hand. "
                "If it holds other parts of this lot, they are not covered, and are in no figure."
            )
        return found

    @property
    def sentence(self) -> str:
        """The conclusion, for people."""
        if self.expected_bad is None:
            return f"The bad parts among those accepted are not estimated: {self._why_no_number()}."
        if not self.accepted:
            return "No part was accepted, so no bad part passed."
        parts = "accepted parts whose readings are not in doubt" if self.left_out else "accepted parts"
        expected = count_text(self.expected_bad)
        if not self.at_most_bad:
            finding = "none is out of tolerance"
        elif expected == "0":
            finding = f"at most {self.at_most_bad:,} can be out of tolerance"
        else:
            finding = f"about {expected} are out of tolerance, and at most {self.at_most_bad:,}"
        text = f"Of the {self.accepted - self.left_out:,} {parts}, {finding} ({CONFIDENCE:.0%} confidence)"
        missing = list(dict.fromkeys(self._uncounted(one) for one in self.characteristics if one.no_number))
        if missing:
            text += f", not counting {_listed(missing)}"
        if self.planned_bad is not None:
            text += f"; the plan expects {count_text(self.planned_bad)}"
        return text + "."

    def _uncounted(self, one: LotCharacteristic) -> str:
        """Its name, or only some of its results if others of that name have an estimate."""
        if not any(other.name == one.name and not other.no_number for other in self.characteristics):
            return one.name
        limits = (
            tolerance_text(one.lower, one.upper, one.unit) if (one.lower, one.upper) != (None, None) else one.recipe
        )
        return f"the {one.accepted:,} whose {one.name} was held to {limits}"

    def _why_no_number(self) -> str:
        if self.left_out and all(one.no_number is NoNumber.FEW_PARTS for one in self.characteristics):
            return "too few parts have readings that are not in doubt"
        notes = list(dict.fromkeys(one.note for one in self.characteristics if one.note))
        return "; and ".join(notes) or "no result was judged against limits"


def _in_order(lists: Iterable[list[str]]) -> list[str]:
    named = {term for one in lists for term in one}
    return [term for term in (SEATING, ACCURACY) if term in named]


def count_text(expected: float | None) -> str:
    """An expected number of parts, with no more digits than it deserves."""
    if expected is None:
        return "-"
    if expected < 0.005:
        return "0"
    if expected < 0.095:
        return f"{expected:.2f}"
    return f"{expected:.1f}" if expected < 10 else f"{expected:,.0f}"


def _listed(names: list[str]) -> str:
    if len(names) > 3:
        return f"{len(names)} characteristics that have no estimate"
    return ", ".join(names)


def spoils_values(doubt: Doubt) -> bool:
    """The alarm `risk` doubts verdicts, but the readings behind them are sound."""
    return doubt.reach is not Doubts.VERDICTS


class LotReader:
    """Takes a lot's verdicts in order, and then gives its figures."""

    def __init__(
        self, journal: Reader, doubts: DoubtIndex, table: Callable[[int], LimitTable], parts: LotParts | None = None
    ) -> None:
        """Without `parts`, a verdict is taken as it stands, whatever became of its part."""
        self._parts = parts
        self._overruled: set[int] = set()
        """The accepts of parts that are not accepted in the end."""
        self._journal = journal
        self._tally = LotTally(table, partial(journal.get, Calibration))
        self._doubts = doubts
        self._has_marks = doubts.marks.count > 0
        self._since = self._until = ""
        self._simulated = False
        self._void = 0

    @classmethod
    def of(cls, journal: WithArchives, selection: Selection, doubts: DoubtIndex) -> "LotReader":
        parts = LotParts(PartStates(journal, doubts), journal.settled(selection))
        return cls(journal, doubts, _tables_of(journal), parts)

    def add(self, verdict: Verdict) -> InLot | None:
        """Gives what the verdict means for its part, if it is not void and the reader has `parts`."""
        counted = self._doubts.marks.counted(verdict) if self._has_marks else verdict
        if counted is None:
            self._void += 1
            return None
        found = self._parts.add(verdict) if self._parts else None
        if found and found.state not in _ACCEPT_STANDS and verdict.verdict is Outcome.ACCEPT:
            self._overruled.add(verdict.seq)
        verdict = self._as_it_ended(counted) if self._overruled else counted
        self._since = self._since or verdict.time
        self._until = verdict.time
        self._simulated |= verdict.simulated
        self._tally.add(verdict, in_doubt=bool(self._doubts.all) and self._has_spoilt_value(verdict))
        return found

    def _as_it_ended(self, verdict: Verdict) -> Verdict:
        return replace(verdict, verdict=Outcome.REJECT) if verdict.seq in self._overruled else verdict

    def _has_spoilt_value(self, verdict: Verdict) -> bool:
        for result in verdict.characteristics:
            for doubt in self._doubts.on_value(verdict, result):
                if spoils_values(doubt):
                    return True
        return False

    def figures(self) -> Lot:
        tally = self._tally
        tally.merge_retests(lambda seq: self._as_it_ended(self._journal.get(Verdict, seq)), self._is_reworked)
        noisy = self._noisy_channels()
        disagreements = self._disagreements()
        characteristics: list[LotCharacteristic] = []
        chances: list[tuple[float, int, str]] = []
        for series in tally.series.values():
            if not series.parts:
                continue
            no_number = _why_no_number(series, noisy)
            risk = None if no_number else series.risk()
            characteristics.append(_characteristic(series, risk, no_number, disagreements.get(series)))
            if risk:
                for one, chance in zip(series.bins.filled(), risk.chances_bad(), strict=True):
                    chances += [(float(chance), seq, series.name) for seq in one.examples]

        estimated = [one for one in characteristics if not one.no_number]
        expected = at_most = planned = None
        if estimated:
            covered = tally.accepted - tally.left_out
            expected = min(sum(one.expected_bad or 0.0 for one in estimated), float(covered))
            at_most = min(_total_bound(estimated, expected), covered)
            if all(one.planned_bad is not None for one in estimated):
                planned = sum(one.planned_bad or 0.0 for one in estimated)
        return Lot(
            parts=tally.parts,
            accepted=tally.accepted,
            retested=tally.retested,
            faults=tally.faults,
            left_out=tally.left_out,
            void=self._void,
            expected_bad=expected,
            at_most_bad=at_most,
            planned_bad=planned,
            characteristics=characteristics,
            measure_again=self._suspects(chances),
            simulated=self._simulated,
            failed=self._parts.failed if self._parts else None,
            size=None,
            at_most_bad_not_inspected=None,
            chosen_by=None,
            states=dict(self._parts.counts) if self._parts else {},
            archives=list(self._parts.archives) if self._parts else [],
            not_searched=[],
        )

    def _is_reworked(self, verdict: Verdict) -> bool:
        return any(mark.kind is MarkKind.REWORK for mark in self._doubts.marks.reaching(verdict))

    def _disagreements(self) -> dict[SeriesTally, Disagreement | None]:
        retested = [series for series in self._tally.series.values() if len(series.retests) >= FEWEST_RETESTS]
        if not retested:
            return {}
        first_attempts = [self._journal.get(Verdict, seq) for seq in sorted(self._tally.first_attempts)]
        return {series: disagreement(series, first_attempts) for series in retested}

    def _noisy_channels(self) -> set[str]:
        """Those whose noise alarm stood at some time during the lot."""
        noisy = set[str]()
        for alarm in self._journal.entries(Alarm):
            if alarm.kind is not AlarmKind.NOISE or alarm.time > self._until:
                continue
            if alarm.state is AlarmState.RAISED:
                noisy.add(alarm.subject)
            elif alarm.time <= self._since:
                noisy.discard(alarm.subject)
        return noisy

    def _suspects(self, chances: list[tuple[float, int, str]]) -> list[Suspect]:
        suspects: dict[int, Suspect] = {}
        for chance, seq, name in sorted(chances, key=lambda one: (-one[0], one[1])):
            if chance < _WORTH_MEASURING or len(suspects) == EXAMPLES:
                break
            if seq in suspects:
                continue
            verdict = self._journal.get(Verdict, seq)
            for result in verdict.characteristics:
                if result.name == name:
                    suspects[seq] = Suspect(
                        part=verdict.part,
                        seq=seq,
                        characteristic=name,
                        value=result.value,
                        uncertainty=result.uncertainty,
                        unit=result.unit,
                        chance_bad=chance,
                    )
        return list(suspects.values())


def _why_no_number(series: SeriesTally, noisy_channels: set[str]) -> NoNumber | None:
    if series.no_number:
        return series.no_number
    if any(model.table.basis.channel in noisy_channels for model in series.models):
        return NoNumber.NOISE_ALARM
    return NoNumber.FEW_PARTS if series.parts < FEWEST_PARTS else None


def _characteristic(
    series: SeriesTally, risk: LotRisk | None, no_number: NoNumber | None, disagreement: Disagreement | None
) -> LotCharacteristic:
    planned_bad, planned_good_rejected = series.planned() or (None, None)
    return LotCharacteristic(
        name=series.name,
        recipe=series.recipe,
        unit=series.unit,
        lower=series.lower,
        upper=series.upper,
        parts=series.parts,
        accepted=series.accepted,
        expected_bad=risk.expected_bad() if risk else None,
        at_most_bad=risk.at_most_bad() if risk else None,
        expected_good_rejected=risk.expected_good_rejected() if risk else None,
        planned_bad=planned_bad,
        planned_good_rejected=planned_good_rejected,
        no_number=no_number,
        note=_NOTES[no_number] if no_number else None,
        missing=_in_order(model.table.basis.missing for model in series.models),
        disagreement=disagreement,
    )


def _total_bound(characteristics: list[LotCharacteristic], expected: float) -> int:
    """The sum of the bounds, because the characteristics' errors may go together.

    Many bounds of 0 can still hide a part between them, so it is at least the 95% point of a Poisson count.
    """
    bound = sum(one.at_most_bad or 0 for one in characteristics)
    if len(characteristics) > 1:
        while pdtr(bound, expected) < CONFIDENCE:
            bound += 1
    return bound


def _tables_of(journal: Reader) -> Callable[[int], LimitTable]:
    return lru_cache(maxsize=256)(lambda seq: journal.get(LimitTable, seq))


def no_verdict_matches(journal: WithArchives, selection: Selection) -> UsageError:
    archives = journal.lacks_for(selection)
    if archives:
        return UsageError(f"{journal.path}: no verdict at hand matches. {needs_archives(archives)}")
    return UsageError(f"{journal.path}: no verdict matches; widen --since, --until, --recipe, --lot, --tag or --part")


def needs_archives(files: list[str]) -> str:
    return (
        f"This needs the archive {', '.join(files)}, which may hold verdicts that count here. "
        "Put it beside the journal, and try again."
    )


def assess_lot(journal: Reader, selection: Selection, size: int | None = None) -> Lot:
    """With `size`, the chosen parts are a sample from a lot of so many."""
    with WithArchives(journal.path) as whole:
        reader = LotReader.of(whole, selection, exact_doubts(whole))
        for verdict in whole.verdicts(selection):
            reader.add(verdict)
        return as_chosen(reader.figures(), whole, selection, size)


def as_chosen(lot: Lot, journal: WithArchives, selection: Selection, size: int | None) -> Lot:
    """The figures, with how their parts were chosen."""
    if not (lot.parts or lot.faults or lot.void):
        raise no_verdict_matches(journal, selection)
    # A certificate covers only the parts that it names, but a sample's bound needs every part that was drawn.
    not_searched = [] if size is not None or lot.archives else journal.may_lack_for(selection)
    needed = (file for file in journal.lacks_for(selection) if file not in not_searched)
    archives = list(dict.fromkeys([*lot.archives, *needed]))
    chosen_by = journal.settled(selection).lot_in_words()
    lot = replace(lot, chosen_by=chosen_by, archives=archives, not_searched=not_searched)
    return lot if size is None else lot.as_sample_of(size)


class RecentLot:
    """The figures of a recipe's latest parts, for the page."""

    _SEARCHED = 1000
    _REST = 20
    """After an estimate, the next waits so many times as long as it took. That leaves the processor to the line."""

    def __init__(self, journal: Reader) -> None:
        self._journal = journal
        self._table = _tables_of(journal)
        self._doubts = DoubtIndex(journal)
        self._recipe: str | None = None
        self._verdicts = deque[Verdict](maxlen=RECENT_PARTS)
        self._read_until = 0
        self._rest_until = 0.0
        self._lot: Lot | None = None
        self._marks_seen = 0

    def _has_new_doubts(self) -> bool:
        known = len(self._doubts.all)
        if self._verdicts:
            self._doubts.on_verdict(self._verdicts[-1])  # The index reads new doubts only when it is asked.
        return len(self._doubts.all) > known

    def figures(self, recipe: str) -> Lot:
        count, started = self._journal.count(Verdict), time.perf_counter()
        if self._has_new_doubts() or self._doubts.marks.count != self._marks_seen:
            self._marks_seen = self._doubts.marks.count
            self._lot = None
        if recipe != self._recipe:
            self._recipe = recipe
            self._read_until = 0
            self._verdicts.clear()
        elif self._lot:
            new_parts = count - self._read_until
            if not new_parts or (started < self._rest_until and new_parts < RECENT_PARTS / 4):
                return self._lot
        for verdict in self._journal.entries(Verdict, max(self._read_until, count - self._SEARCHED)):
            self._read_until = verdict.seq
            if verdict.recipe == recipe and verdict.verdict is not Outcome.FAULT:
                self._verdicts.append(verdict)
        reader = LotReader(self._journal, self._doubts, self._table)
        for verdict in self._verdicts:
            reader.add(verdict)
        self._lot = reader.figures()
        self._rest_until = started + self._REST * (time.perf_counter() - started)
        return self._lot
