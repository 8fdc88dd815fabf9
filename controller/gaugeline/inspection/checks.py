"""Known good and known bad parts, which show that the station as a whole still tells them apart."""

from collections.abc import Callable

from gaugeline.bench.prompts import Procedure, Prompt, run_procedure
from gaugeline.calibration.ages import Age
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.standards import alarm_if_placing_unfinished, record_manual_placing
from gaugeline.records.alarms import AlarmKind, doubting, raised
from gaugeline.records.entry import recast
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.verdict import Check, Outcome, Verdict
from gaugeline.stationfile.recipes import CheckKeys


class Checks:
    def __init__(self, rig: Rig, examine: Callable[[Callable[[], None]], Verdict]) -> None:
        """`examine` judges what is on the gauge once its argument has put it there, and records nothing."""
        self._rig, self._examine = rig, examine
        self._last: dict[str, tuple[Check, Age] | None] = {}
        self._setbacks: dict[str, Fault] = {}

    def _latest(self, key: str) -> tuple[Check, Age] | None:
        if key not in self._last:
            found = self._rig.journal.in_force(Check, key)
            if found and found.recipe_version:  # It says nothing about a recipe that has been edited since.
                then = self._rig.journal.get(RecipeVersion, found.recipe_version)
                now = self._rig.file.recipes[then.name].model_dump(mode="json", exclude_unset=True)
                found = found if then.recipe == now else None
            self._last[key] = (found, Age(self._rig.clock, (found, self._rig.journal))) if found else None
        return self._last[key]

    def due(self, recipe: str) -> list[CheckKeys]:
        checks = self._rig.file.recipes[recipe].checks
        return checks and [keys for keys in checks if self._is_due(f"{recipe}/{keys.name}", keys)]

    def _is_due(self, key: str, keys: CheckKeys) -> bool:
        if not (last := self._latest(key)) or not last[0].passed or last[0].expect != keys.expect:
            return True
        age, parts = last[1].seconds(), self._rig.journal.count(Verdict) - last[0].after_verdict
        return bool(keys.every and ((keys.every.seconds and age is None) or keys.every.used(age or 0.0, parts) >= 1))

    def failure(self) -> str | None:
        """It blocks every recipe, since they share the gauge."""
        for alarm in self._rig.alarms.active.values():
            if alarm.kind is AlarmKind.CHECK:
                return alarm.message
        return None

    def due_unattended(self, recipe: str) -> list[CheckKeys]:
        """After a wrong result a person must look: one more try might pass by chance."""
        return [keys for keys in self.due(recipe) if keys.select and not (self.failure() or self.by_hand(recipe))]

    def by_hand(self, recipe: str) -> bool:
        return self._rig.file.is_by_hand(self._rig.file.recipes[recipe].channels.values())

    def run_due(self, recipe: str) -> None:
        for keys in self.due_unattended(recipe):
            self._setbacks.pop(f"{recipe}/{keys.name}", None)
            try:
                run_procedure(self.run(recipe, keys))
            except Fault as fault:
                self._setbacks[f"{recipe}/{keys.name}"] = fault

    def require(self, recipe: str) -> None:
        if failure := self.failure():
            raise Fault(Code.CHECK, failure)
        for keys in self.due(recipe):
            if setback := self._setbacks.get(f"{recipe}/{keys.name}"):
                raise Fault(setback.code, str(setback))
            raise Fault(Code.CHECK, f"the check {keys.name!r} is due; run it, from the page or with `gaugeline prove`")

    def run(self, recipe: str, keys: CheckKeys) -> Procedure[Check]:
        rig = self._rig
        channels = list(rig.file.recipes[recipe].channels.values())
        if keys.select:
            with rig.switches[recipe, keys.name].away():
                return self._judge(
                    recipe, keys, lambda: rig.pool.run(keys.select, rig.file.default_instrument(channels))
                )
        record_manual_placing(rig, channels[0], placed=True)
        try:
            yield Prompt(channels[0], f"Place the check part {keys.name}", "place", keys.name, 1)
            try:
                outcome: Check | Fault = self._judge(
                    recipe, keys, lambda: rig.simulator.place_check(recipe, keys.expect)
                )
            except Fault as fault:
                outcome = fault
            yield Prompt(channels[0], f"Take the check part {keys.name} off", "remove", keys.name)
            record_manual_placing(rig, channels[0], placed=False)
        finally:
            rig.simulator.place_check(recipe, None)
            alarm_if_placing_unfinished(rig, channels[0])
        if isinstance(outcome, Fault):
            raise outcome
        return outcome

    def _judge(self, recipe: str, keys: CheckKeys, present: Callable[[], None]) -> Check:
        rig, key = self._rig, f"{recipe}/{keys.name}"
        verdict, count = self._examine(present), rig.journal.count(Verdict)
        if verdict.fault:
            raise Fault(verdict.fault, f"check {keys.name!r}: {verdict.reason}")
        passed = verdict.verdict == keys.expect
        if not passed:
            good = next((old for old in rig.journal.history(Check, key) if old.passed), None)
            message = (
                f"the check part {keys.name!r} was {verdict.verdict}ed, which is wrong; "
                "find the cause, then run it again"
            )
            since = rig.journal.entries(Verdict, good.after_verdict if good else count)
            read = {
                name: set(rig.file.measured_channels(other.channels.values()))
                for name, other in rig.file.recipes.items()
            }
            affected = {name for name, channels in read.items() if channels & read[recipe]}
            rig.alarms.add(doubting(raised(AlarmKind.CHECK, key, message), (v for v in since if v.recipe in affected)))
        record = recast(verdict, Check, part=keys.name, expect=Outcome(keys.expect), passed=passed, after_verdict=count)
        self._last[key] = None
        self._last[key] = (record := rig.journal.append(record)), Age(rig.clock)
        if passed:
            rig.alarms.end(AlarmKind.CHECK, key)
        return record
