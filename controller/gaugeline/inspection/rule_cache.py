"""Whether the station may give a verdict now, and by which tables."""

from dataclasses import dataclass
from functools import cache

from msgspec.structs import asdict, replace

from gaugeline.calibration.rig import Rig
from gaugeline.calibration.scheduler import CalibrationScheduler
from gaugeline.calibration.stability import Stabilities
from gaugeline.common.errors import UsageError
from gaugeline.inspection.recipes import Recipes
from gaugeline.judging.derivation import Corrected, corrected
from gaugeline.judging.judge import Judge, planned
from gaugeline.judging.preflight import declared_inputs
from gaugeline.metrology.correction import Implausible
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import LimitTable

# The alarms that block the whole station, and the fault that each gives.
BLOCKING = {AlarmKind.ACTION: Code.ACTION, AlarmKind.STANDARD: Code.CALIBRATION}


@dataclass(frozen=True)
class DecisionRule:
    """A judge, and the `seq` of the journal's record of its table."""

    judge: Judge
    table: int
    advice: str | None


class DecisionRuleCache:
    def __init__(self, rig: Rig, scheduler: CalibrationScheduler, recipes: Recipes) -> None:
        self._file, self._journal, self._alarms = rig.file, rig.journal, rig.alarms
        self._scheduler, self._recipes, self._beat = scheduler, recipes, rig.pool.beat
        self._known: dict[tuple[str, str], tuple[object, DecisionRule | str]] = {}
        self._behind = cache(lambda channel: rig.file.dependencies([channel]))
        self.hold: str | None = None
        """Set while an operator has standards on the gauge."""

    def open_recipe(self) -> str:
        """The recipe in force. Raises Fault if the station as a whole is blocked."""
        recipe = self._recipes.require()
        if self.hold:
            raise Fault(Code.CALIBRATION, self.hold)
        for alarm in self._alarms.active.values():
            if alarm.kind in BLOCKING:
                raise Fault(BLOCKING[alarm.kind], alarm.message)
        return recipe

    def current(self) -> list[DecisionRule]:
        """How each characteristic is decided now. Raises Fault if one cannot be."""
        recipe = self.open_recipe()
        return [self._ruling(recipe, *pair) for pair in self._file.recipes[recipe].channels.items()]

    def _ruling(self, recipe: str, name: str, channel: str) -> DecisionRule:
        behind, alarms = [], self._alarms.active
        for one in self._behind(channel):
            if alarms and (stuck := self._alarms.message(AlarmKind.STUCK, one)):
                raise Fault(Code.STUCK, stuck)
            behind.append(self._scheduler.in_force(one))
        alarmed = bool(alarms) and (AlarmKind.PROCESS, f"{recipe}/{name}") in alarms
        known = self._known.get((recipe, name))
        if known is None or known[0] != (behind, alarmed):
            known = self._known[recipe, name] = ((behind, alarmed), self._rule(recipe, name, alarmed=alarmed))
        if isinstance(known[1], str):
            raise Fault(Code.CALIBRATION, known[1])
        return known[1]

    def _rule(self, recipe: str, name: str, *, alarmed: bool) -> DecisionRule | str:
        self._beat()
        basis, advice = declared_inputs(self._file, recipe, name), None
        basis = replace(basis, fallback=alarmed and basis.rule.name == "optimal")
        stabilities = Stabilities(self._journal, self._file)
        try:
            basis = corrected(
                basis,
                self._file,
                recipe,
                lambda one, near: Corrected(*self._scheduler.in_force(one), stabilities(one, near)),
            )
            advice = stabilities.advice(basis)
            judge, statement = planned(basis)
        except (UsageError, Implausible) as error:
            return f"{basis.name}, as it is now calibrated: {error}" + (f". {advice}" if advice else "")
        version = self._recipes.version(recipe)
        table = LimitTable(recipe=recipe, recipe_version=version, basis=basis.recorded(), **asdict(statement))
        return DecisionRule(judge, self._journal.append_once(table).seq, advice)
