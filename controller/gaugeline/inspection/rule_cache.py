"""Whether the station may give a verdict now, and by which rules."""

from collections.abc import Set
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from msgspec.structs import asdict, replace

from gaugeline.calibration.rig import Rig
from gaugeline.calibration.scheduler import CalibrationScheduler
from gaugeline.calibration.stability import CalibrationStep, Stabilities
from gaugeline.common.errors import UsageError
from gaugeline.inspection.recipes import Recipes
from gaugeline.judging.budget import measured_on
from gaugeline.judging.derivation import Corrected, corrected
from gaugeline.judging.inputs import DecisionInputs, declared_inputs
from gaugeline.judging.judge import Judge, planned
from gaugeline.judging.preflight import planned_inputs
from gaugeline.judging.result_formula import formula_inputs
from gaugeline.metrology.correction import Implausible
from gaugeline.records.alarm_table import Blocks
from gaugeline.records.alarms import Alarm
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import LimitTable, Statement


@dataclass
class DecisionRule:
    """How one characteristic is decided under the calibrations in force."""

    judge: Judge
    statement: Statement
    table: int = 0
    """The `seq` of the journal's record of its table, once it has one."""
    advice: str | None = None
    is_audited: bool = False
    """Its noise can be checked by one more reading, as far as its rule and its channel's `audit` go."""


@dataclass(frozen=True)
class _Problem:
    """Why a recipe has no rules under the calibrations in force."""

    message: str
    step: CalibrationStep | None
    """The recipe would have rules, were it not for this one step."""
    alarms: int
    """How many records of alarms there were. A later one may confirm the step."""


class _NoRules(Fault):
    """The fault that a part gets for a `_Problem`."""

    def __init__(self, problem: _Problem) -> None:
        cure = ". Or clear the alarm `jump`, to confirm that it will not move again" if problem.step else ""
        super().__init__(Code.CALIBRATION, problem.message + cure)
        self.step = problem.step


class DecisionRuleCache:
    """Makes a recipe's rules, and makes them again only when a calibration or an alarm changes them."""

    def __init__(self, rig: Rig, scheduler: CalibrationScheduler, recipes: Recipes, falling_back: Set[str]) -> None:
        """`falling_back` is kept up to date by the monitor of the process."""
        self._falling_back = falling_back
        self._rig = rig
        self._file = rig.file
        self._alarms = rig.alarms
        self._scheduler = scheduler
        self._recipes = recipes
        self._of_recipes: dict[str, tuple[object, list[DecisionRule] | _Problem]] = {}
        self._of_characteristics: dict[tuple[str, str], tuple[object, DecisionRule]] = {}
        self._dependencies = cache(lambda channel: rig.file.dependencies([channel]))
        self.blocked_by: str | None = None
        """Why there can be no verdict while an operator has standards on the gauge."""

    def open_recipe(self) -> str:
        """The recipe in force. Raises Fault if the station as a whole is blocked."""
        recipe = self._recipes.require()
        if self.blocked_by:
            raise Fault(Code.CALIBRATION, self.blocked_by)
        if self._alarms.active and (fault := self._alarms.fault(Blocks.STATION)):
            raise fault
        return recipe

    def current(self) -> list[DecisionRule]:
        """The rule of each characteristic: the very same list until one changes. Raises Fault if one has none."""
        recipe = self.open_recipe()
        self._scheduler.calibrations.require_instruments_in_date(recipe)
        alarms = self._alarms.active
        state: list[object] = [*self._falling_back]
        for channel in self._scheduler.channels_of(recipe):
            if alarms and (fault := self._alarms.fault(Blocks.CHANNEL, channel)):
                raise fault
            state.append(self._scheduler.in_force(channel))
        known = self._of_recipes.get(recipe)
        if known and isinstance(known[1], _Problem) and known[1].alarms != self._rig.journal.count(Alarm):
            known = None
            self._of_characteristics.clear()
        if known is None or known[0] != state:
            known = self._of_recipes[recipe] = (state, self._rules_or_problem(recipe))
        if isinstance(known[1], _Problem):
            raise _NoRules(known[1])
        return known[1]

    def ask_to_confirm_a_step(self) -> None:
        """Raise the alarm `jump` if one step between two calibrations is all that blocks the recipe."""
        try:
            self.current()
        except Fault as fault:
            if isinstance(fault, _NoRules) and fault.step:
                self._alarms.add(fault.step.alarm())

    def recorded(self) -> list[DecisionRule]:
        """The same, each with its table in the journal, as a verdict needs it."""
        try:
            rules = self.current()
        except _NoRules:
            self.ask_to_confirm_a_step()
            raise
        for rule in rules:
            if not rule.table:
                recipe = self._recipes.require()
                basis = rule.judge.basis.recorded()
                version = self._recipes.version(recipe)
                dates = measured_on(self._file, self._rig.journal, rule.judge.basis) or None
                table = LimitTable(
                    recipe=recipe, recipe_version=version, basis=basis, measured_on=dates, **asdict(rule.statement)
                )
                rule.table = self._rig.journal.append_once(table).seq
        return rules

    def _rules_or_problem(self, recipe: str) -> list[DecisionRule] | _Problem:
        keys = self._file.recipes[recipe]
        rules: dict[str, DecisionRule] = {}

        def inputs_of(owner: str, name: str) -> DecisionInputs:
            return rules[name].judge.basis if owner == recipe else planned_inputs(self._file, owner, name)

        for name in keys.characteristics:
            self._rig.pool.beat()
            try:
                if name in keys.channels:
                    rules[name] = self._measured(recipe, name, keys.channels[name])
                else:
                    rules[name] = DecisionRule(*planned(formula_inputs(self._file, recipe, name, inputs_of)))
            except (UsageError, Implausible) as error:
                step = self._step_in_the_way(recipe, name) if name in keys.channels else None
                return _Problem(f"{name}, as it is now calibrated: {error}", step, self._rig.journal.count(Alarm))
        return list(rules.values())

    def _basis(self, recipe: str, name: str, stabilities: Stabilities) -> DecisionInputs:
        def correction_of(one: str, near: list[float]) -> Corrected:
            return Corrected(*self._scheduler.in_force(one), stabilities(one, near))

        basis = declared_inputs(self._file, recipe, name)
        basis = replace(basis, fallback=f"{recipe}/{name}" in self._falling_back and basis.rule.name == "optimal")
        return corrected(basis, self._file, recipe, correction_of)

    def _step_in_the_way(self, recipe: str, name: str) -> CalibrationStep | None:
        stabilities = Stabilities(self._rig.journal, self._file)
        with suppress(UsageError, Implausible):
            self._basis(recipe, name, stabilities)
        for step in stabilities.largest_steps():
            with suppress(UsageError, Implausible):
                planned(self._basis(recipe, name, Stabilities(self._rig.journal, self._file, without=step)))
                return step
        return None

    def _measured(self, recipe: str, name: str, channel: str) -> DecisionRule:
        has_moved = f"{recipe}/{name}" in self._falling_back
        state = ([self._scheduler.in_force(one) for one in self._dependencies(channel)], has_moved)
        known = self._of_characteristics.get((recipe, name))
        if known and known[0] == state:
            return known[1]
        stabilities = Stabilities(self._rig.journal, self._file)
        basis = self._basis(recipe, name, stabilities)
        advice = stabilities.advice(basis)
        try:
            rule = DecisionRule(*planned(basis), advice=advice)
        except UsageError as error:
            raise UsageError(f"{error}. {advice}" if advice else str(error)) from None
        # A part that is never read twice may have moved on, so only the user can ask for its audit.
        may_read_again = rule.judge.reads_more_than_once or "audit" in self._file.channels[channel].model_fields_set
        rule.is_audited = rule.judge.can_be_audited and may_read_again
        self._of_characteristics[recipe, name] = (state, rule)
        return rule
