"""Recorded readings, decided under another recipe or rule."""

import dataclasses
from collections.abc import Iterator
from functools import lru_cache

from msgspec.structs import replace

from gaugeline.common.errors import UsageError
from gaugeline.decision.rule import Rule
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import Judge, judge_for
from gaugeline.judging.part import judge_part, recorded_sources
from gaugeline.judging.preflight import declared_inputs, planned_inputs
from gaugeline.judging.series import ReadingSeries
from gaugeline.records.entry import Fields
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Result, Verdict
from gaugeline.stationfile.model import StationFile


class Replayed(Fields, frozen=True, kw_only=True):
    """One part's verdict as it was, and as it would be now."""

    seq: int
    time: str
    part: str | None
    verdict: Outcome
    replayed: str
    readings: int
    needed: int


class Replay:
    """Decides recorded parts again: by the limits and rules of the file, and the calibrations of the journal."""

    def __init__(self, journal: Reader, file: StationFile, recipe: str | None, rule: Rule | None) -> None:
        self._journal = journal
        self._file = file
        self._recipe = recipe
        self._rule = rule
        self._recorded = lru_cache(maxsize=256)(self._load)
        self._judge = lru_cache(maxsize=256)(self._build)
        self._formula = lru_cache(maxsize=256)(self._build_formula)

    def _load(self, table: int) -> DecisionInputs:
        return DecisionInputs.recalled(self._journal.get(LimitTable, table).basis, self._journal)

    def _build(self, table: int, recipe: str, name: str) -> Judge:
        then = self._recorded(table)
        now = declared_inputs(self._file, recipe, name)
        kept = ("gauge", "calibration", "comparison", "stability", "calibrations", "checks_copies", "reseat")
        basis = replace(now, **{key: getattr(then, key) for key in kept})
        if then.derivation:
            constants = then.derivation.constants | self._file.constants(now.channel, recipe)
            basis = replace(basis, derivation=replace(then.derivation, constants=constants))
        if now.expect is not None or now.record_only:
            return judge_for(basis)
        rule = self._rule or now.rule
        basis = replace(basis, rule=rule, fallback=then.fallback and rule == then.rule)
        if (basis.rule.name == "interval") != (then.rule.name == "interval"):
            raise UsageError(f"{name}: the interval rule and a corridor go together; replay under another rule")
        if basis.rule.false_accept and not basis.process:
            raise UsageError(f"{name}: a risk target needs the process; add it to recipe {recipe}")
        return judge_for(basis)

    def _build_formula(self, recipe: str, name: str) -> Judge:
        basis = planned_inputs(self._file, recipe, name)
        # A rule that needs repeats cannot apply to a formula, which then keeps its own.
        if self._rule and not basis.record_only and self._rule.name in ("adaptive", "simple", "guard-band"):
            if self._rule.false_accept and not basis.process:
                raise UsageError(f"{name}: a risk target needs the process; add it to recipe {recipe}")
            basis = replace(basis, rule=dataclasses.replace(self._rule, readings=1, min_readings=1, max_readings=1))
        return judge_for(basis)

    def run(self, selection: Selection) -> Iterator[Replayed]:
        """Each part's verdict then and now. Now may also be `undecided`, or `unmeasured`."""
        for verdict in self._journal.verdicts(selection):
            now, readings = self._decide(verdict, self._recipe or verdict.recipe or "")
            yield Replayed(
                seq=verdict.seq,
                time=verdict.time,
                part=verdict.part,
                verdict=verdict.verdict,
                replayed=now,
                readings=verdict.readings,
                needed=readings,
            )

    def _decide(self, verdict: Verdict, recipe: str) -> tuple[str, int]:
        """The verdict now, and how many of the readings it needs."""
        if verdict.verdict is Outcome.FAULT:
            return "fault", 0
        if recipe not in self._file.recipes:
            return "unmeasured", 0
        keys = self._file.recipes[recipe]
        readings = {name: self._readings(verdict, recipe, name) for name in keys.characteristics}
        # An earlier test is not replayed with this one. Its values are taken as they were used then.
        used = recorded_sources(verdict)
        of_any = {name: source for sources in used.values() for name, source in sources.items()}
        formulas = [name for name in keys.characteristics if name not in keys.channels]
        outcome = judge_part(readings, {name: of_any | used.get(name, {}) for name in formulas}).outcome
        needed = sum(len(series.raw) for series in readings.values() if series)
        if outcome:
            return outcome, needed
        if any(series and series.raw and not series.decided for series in readings.values()):
            return "undecided", needed
        return "unmeasured", 0

    def _readings(self, verdict: Verdict, recipe: str, name: str) -> ReadingSeries | None:
        """None if the part has no readings for this characteristic."""
        if self._file.recipes[recipe].characteristics[name].formula:
            return ReadingSeries(self._formula(recipe, name), 0)
        own = self._result_for(verdict, recipe, name)
        return ReadingSeries.recalled(self._judge(own.table, recipe, name), own) if own else None

    def _result_for(self, verdict: Verdict, recipe: str, name: str) -> Result | None:
        keys = self._file.recipes[recipe].characteristics[name]
        channel = self._file.recipes[recipe].channels[name]
        found = [own for own in verdict.characteristics if self._recorded(own.table).channel == channel]
        own = next((own for own in found if own.name == name), None)
        # With steps or by hand, one channel reads several things, so only the same name will do.
        may_borrow = not (keys.steps or self._file.needs_operator([channel]))
        was_cut_short = verdict.verdict is Outcome.REJECT and self._file.recipes[recipe].stop_at_reject
        if own is None and found and may_borrow and not was_cut_short:
            own = found[0]
        if own is None or (own.text is not None) != self._file.reads_text(name, keys):
            return None
        is_of_another_kind = own.text is None and (self._recorded(own.table).expect is None) != (keys.expect is None)
        return None if is_of_another_kind else own
