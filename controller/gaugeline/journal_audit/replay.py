"""Recorded readings, decided under another recipe or rule."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import lru_cache

from msgspec.structs import replace

from gaugeline.common.errors import UsageError
from gaugeline.decision.rule import Rule
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import FormulaJudge, Judge, judge_for
from gaugeline.judging.preflight import declared_inputs, planned_inputs
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Fault
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Result, ResultSource, Verdict, overall
from gaugeline.stationfile.model import StationFile

_Decided = tuple[Judge, Result | None, int]
"""The judge, its result if the recorded readings are enough for one, and how many of them it used."""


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
        kept = ("gauge", "calibration", "comparison", "stability", "calibrations", "checks_copies")
        basis = replace(now, **{key: getattr(then, key) for key in kept})
        if then.derivation:
            constants = then.derivation.constants | self._file.constants(now.channel, recipe)
            basis = replace(basis, derivation=replace(then.derivation, constants=constants))
        if now.expect is not None or now.record_only:
            return judge_for(basis)
        basis = replace(basis, rule=self._rule or now.rule)
        if (basis.rule.name == "interval") != (then.rule.name == "interval"):
            raise UsageError(f"{name}: the interval rule and a corridor go together; replay under another rule")
        if basis.rule.false_accept and not basis.process:
            raise UsageError(f"{name}: a risk target needs the process; add it to recipe {recipe}")
        return judge_for(basis)

    def _build_formula(self, recipe: str, name: str) -> FormulaJudge:
        basis = planned_inputs(self._file, recipe, name)
        # A rule that needs repeats cannot apply to a formula, which then keeps its own.
        if self._rule and not basis.record_only and self._rule.name in ("adaptive", "simple", "guard-band"):
            if self._rule.false_accept and not basis.process:
                raise UsageError(f"{name}: a risk target needs the process; add it to recipe {recipe}")
            basis = replace(basis, rule=dataclasses.replace(self._rule, readings=1, min_readings=1, max_readings=1))
        return FormulaJudge(basis)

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
        words: list[str] = []
        readings = 0
        # An earlier test is not replayed with this one. Its values are taken as they were used then.
        sources = {one.name: one for own in verdict.characteristics for one in own.sources or () if one.seq}
        for name, keys in self._file.recipes[recipe].characteristics.items():
            try:
                found = self._compute(recipe, name, sources) if keys.formula else self._measure(verdict, recipe, name)
            except Fault:
                return "fault", readings
            if found is None and "undecided" not in words:
                return ("reject", readings) if "reject" in words else ("unmeasured", 0)
            judge, result, needed = found or (None, None, 0)
            words.append(result.verdict if result else "undecided")
            readings += needed
            if judge and result and result.uncertainty is not None and name in self._file.recipes[recipe].names:
                assert result.value is not None
                errors = judge.errors(result)
                sources[name] = ResultSource(
                    name=name, value=result.value, uncertainty=result.uncertainty, errors=errors
                )
        # One reject settles a part, whatever the rest would have needed.
        if set(words) - {"accept", "recorded"} == {"undecided"}:
            return "undecided", readings
        return overall(words), readings

    def _compute(self, recipe: str, name: str, sources: Mapping[str, ResultSource]) -> _Decided | None:
        judge = self._formula(recipe, name)
        assert judge.basis.results
        constants = judge.basis.results.constants
        names = [one for one in self._file.recipes[recipe].characteristics[name].names if one not in constants]
        if not sources.keys() >= set(names):
            return None
        return judge, judge.given([sources[one] for one in names]).decide([]), 0

    def _measure(self, verdict: Verdict, recipe: str, name: str) -> _Decided | None:
        """None if the part has no readings for this characteristic."""
        keys = self._file.recipes[recipe].characteristics[name]
        channel = self._file.recipes[recipe].channels[name]
        found = [own for own in verdict.characteristics if self._recorded(own.table).channel == channel]
        own = next((own for own in found if own.name == name), None)
        # With steps or by hand, one channel reads several things, so only the same name will do.
        if own is None and found and not (keys.steps or self._file.needs_operator([channel])):
            own = found[0]
        if own is None or (self._recorded(own.table).expect is None) != (keys.expect is None):
            return None
        judge, raw = self._judge(own.table, recipe, name).recalling(own)
        if isinstance(keys.expect, str):
            raw = [float(own.text == keys.expect)]
        for count in range(1, len(raw) + 1):
            result = judge.decide(raw[:count])
            if result:
                return judge, replace(result, inputs=own.inputs, samples=own.samples), count
        return judge, None, len(raw)
