"""Recorded readings, decided under another recipe or rule."""

from collections.abc import Iterator
from functools import lru_cache

from msgspec.structs import replace

from gaugeline.common.errors import UsageError
from gaugeline.decision.rule import Rule
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import Judge, judge_for
from gaugeline.judging.preflight import declared_inputs
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Fault
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Verdict, overall
from gaugeline.stationfile.model import StationFile


class Replayed(Fields, frozen=True, kw_only=True):
    seq: int
    time: str
    part: str | None
    verdict: Outcome
    replayed: str
    readings: int
    needed: int


class Replay:
    """Limits and rules come from the station file as it is now; gauges and calibrations from the journal."""

    def __init__(self, journal: Reader, file: StationFile, recipe: str | None, rule: Rule | None) -> None:
        self._journal, self._file, self._recipe, self._rule = journal, file, recipe, rule
        self._recorded = lru_cache(maxsize=256)(self._load)
        self._judge = lru_cache(maxsize=256)(self._build)

    def _load(self, table: int) -> DecisionInputs:
        return DecisionInputs.recalled(self._journal.get(LimitTable, table).basis, self._journal)

    def _build(self, table: int, recipe: str, name: str) -> Judge:
        then, now = self._recorded(table), declared_inputs(self._file, recipe, name)
        kept = ("gauge", "calibration", "comparison", "stability", "calibrations")
        basis = replace(now, **{key: getattr(then, key) for key in kept})
        if then.derivation:
            constants = then.derivation.constants | self._file.constants(now.channel, recipe)
            basis = replace(basis, derivation=replace(then.derivation, constants=constants))
        if now.expect is not None:
            return judge_for(basis)
        basis = replace(basis, rule=self._rule or now.rule)
        if (basis.rule.name == "interval") != (then.rule.name == "interval"):
            raise UsageError(f"{name}: the interval rule and a corridor go together; replay under another rule")
        if basis.rule.false_accept and not basis.process:
            raise UsageError(f"{name}: a risk target needs the process; add it to recipe {recipe}")
        return judge_for(basis)

    def run(self, selection: Selection) -> Iterator[Replayed]:
        """Each part's verdict then and now. Now may also be `undecided`, or `unmeasured`."""
        for verdict in self._journal.verdicts(selection):
            recipe, now, readings = self._recipe or verdict.recipe or "", "fault", 0
            if verdict.verdict is not Outcome.FAULT:
                now, readings = self._decide(verdict, recipe) if recipe in self._file.recipes else ("unmeasured", 0)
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
        words, readings = [], 0
        for name, channel in self._file.recipes[recipe].channels.items():
            found = [own for own in verdict.characteristics if self._recorded(own.table).channel == channel]
            # With steps or by hand, one channel reads several things.
            keys = self._file.recipes[recipe].characteristics[name]
            any_will_do = not (keys.steps or self._file.is_by_hand([channel]))
            own = next((own for own in found if own.name == name), found[0] if found and any_will_do else None)
            if own is None or (self._recorded(own.table).expect is None) != (keys.expect is None):
                return ("reject", readings) if "reject" in words else ("unmeasured", 0)
            try:
                judge, raw = self._judge(own.table, recipe, name).recalling(own)
            except Fault:
                return "fault", readings
            raw = [float(own.text == keys.expect)] if isinstance(keys.expect, str) else raw
            result = next(filter(None, (judge.decide(raw[:n]) for n in range(1, len(raw) + 1))), None)
            words.append(result.verdict if result else "undecided")
            readings += len(result.raw if result else raw)
        # One reject settles a part, whatever the rest would have needed.
        return "undecided" if set(words) - {"accept"} == {"undecided"} else overall(words), readings
