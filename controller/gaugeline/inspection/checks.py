"""Known good and known bad parts, which show that the station as a whole still tells them apart."""

import hashlib
from collections.abc import Callable

from gaugeline.bench.prompts import Procedure, Prompt, run_procedure
from gaugeline.bench.steps import compile_actions
from gaugeline.calibration.ages import Age
from gaugeline.calibration.instruments import exchange, instruments_of_recipe, serial_numbers, serials_then
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.standards import alarm_if_placing_unfinished, record_manual_placing
from gaugeline.records.alarm_table import Blocks
from gaugeline.records.alarms import AlarmKind, doubting, raised
from gaugeline.records.author import current_author
from gaugeline.records.entry import recast
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.verdict import Check, Outcome, Verdict
from gaugeline.stationfile.recipes import CheckKeys
from gaugeline.stationfile.results import constants_of


class Checks:
    """Knows which of a recipe's check parts are due, runs them, and records the outcome."""

    def __init__(self, rig: Rig, inspect: Callable[[str, Callable[[], None]], Verdict]) -> None:
        """`inspect` judges what its argument puts on the gauge, and records nothing."""
        self._rig = rig
        self._inspect = inspect
        self._last: dict[str, tuple[Check, Age] | None] = {}
        self._last_faults: dict[str, Fault] = {}

    def _latest(self, key: str) -> tuple[Check, Age] | None:
        if key not in self._last:
            found = self._rig.journal.in_force(Check, key)
            self._last[key] = None
            if found and not self._was_edited_since(found):
                self._last[key] = (found, Age(self._rig.clock, (found, self._rig.journal)))
        return self._last[key]

    def _was_edited_since(self, check: Check) -> bool:
        """A check says nothing about a recipe, a channel or an instrument whose settings have changed since."""
        if not check.recipe_version:
            return False
        file = self._rig.file
        then = self._rig.journal.get(RecipeVersion, check.recipe_version)
        if then.recipe != file.recipes[then.name].model_dump(mode="json", exclude_unset=True):
            return True
        if check.setup is not None and check.setup != self._setup(then.name):
            return True
        serials = self._serials(then.name)
        if exchange(serials_then(self._rig.journal, check, serials), serials):
            return True
        now = {name: keys.model_dump(mode="json", exclude_unset=True) for name, keys in file.channels.items()}
        return any(now.get(name) != keys for name, keys in then.channels.items())

    def _serials(self, recipe: str) -> dict[str, str]:
        return serial_numbers(self._rig.file, instruments_of_recipe(self._rig.file, recipe))

    def _setup(self, recipe: str) -> str:
        file = self._rig.file
        setups = [file.setup(name) for name in file.recipes[recipe].used_channels]
        return hashlib.sha256(" ".join(setups).encode()).hexdigest()[:16]

    def due(self, recipe: str) -> list[CheckKeys]:
        checks = self._rig.file.recipes[recipe].checks
        if not checks:
            return checks
        return [keys for keys in checks if self._is_due(f"{recipe}/{keys.name}", keys)]

    def _is_due(self, key: str, keys: CheckKeys) -> bool:
        latest = self._latest(key)
        if latest is None:
            return True
        check, age = latest
        if not check.passed or check.expect != keys.expect:
            return True
        if keys.every is None:
            return False
        seconds = age.seconds()
        if seconds is None and keys.every.seconds:
            return True
        return keys.every.used(seconds or 0.0, self._rig.journal.count(Verdict) - check.after_verdict) >= 1

    def failure(self) -> Fault | None:
        """A check that gave the wrong verdict blocks every recipe, since they share the gauge."""
        return self._rig.alarms.fault(Blocks.PARTS)

    def due_unattended(self, recipe: str) -> list[CheckKeys]:
        """After a wrong verdict a person must look, because one more try might pass by chance."""
        due = self.due(recipe)
        if not due or self.failure() or self._rig.file.needs_operator(self._rig.file.recipes[recipe].channels.values()):
            return []
        return [keys for keys in due if keys.select]

    def run_due(self, recipe: str) -> None:
        for keys in self.due_unattended(recipe):
            key = f"{recipe}/{keys.name}"
            self._last_faults.pop(key, None)
            try:
                run_procedure(self.run(recipe, keys))
            except Fault as fault:
                self._last_faults[key] = fault

    def require(self, recipe: str) -> None:
        failure = self.failure()
        if failure:
            raise failure
        for keys in self.due(recipe):
            fault = self._last_faults.get(f"{recipe}/{keys.name}")
            if fault:
                raise Fault(fault.code, str(fault))
            raise Fault(Code.CHECK, f"the check {keys.name!r} is due; run it, from the page or with `gaugeline prove`")

    def run(self, recipe: str, keys: CheckKeys) -> Procedure[Check]:
        file = self._rig.file
        executor = self._rig.executor
        declared = file.recipes[recipe]
        select = compile_actions(
            keys.select, file.default_instrument(declared.channels.values()), constants_of(declared)
        )
        needed = [name for one in declared.used_channels for name in self._rig.channels[one].needed_instruments]
        needed += [action.instrument for action in declared.measuring_actions if action.instrument]
        needed += executor.instruments_of((*select, *self._rig.switches[recipe, keys.name].steps))
        if not select:
            return (yield from self._run_by_hand(recipe, keys, needed))

        def switch_in() -> None:
            executor.run(select)
            self._rig.simulator.place_check(recipe, keys.expect)

        with executor.reserving(needed), self._rig.switches[recipe, keys.name].away():
            return self._judge(recipe, keys, switch_in)

    def _run_by_hand(self, recipe: str, keys: CheckKeys, needed: list[str]) -> Procedure[Check]:
        rig = self._rig
        channel = next(iter(rig.file.recipes[recipe].channels.values()))
        outcome: Check | Fault
        record_manual_placing(rig, channel, placed=True)
        try:
            with rig.executor.reserving(needed):
                yield Prompt(channel, f"Place the check part {keys.name}", "place", keys.name, 1)
                try:
                    outcome = self._judge(recipe, keys, lambda: rig.simulator.place_check(recipe, keys.expect))
                except Fault as fault:
                    outcome = fault
                yield Prompt(channel, f"Take the check part {keys.name} off", "remove", keys.name)
            record_manual_placing(rig, channel, placed=False)
        finally:
            rig.simulator.place_check(recipe, None)
            alarm_if_placing_unfinished(rig, channel)
        if isinstance(outcome, Fault):
            raise outcome
        return outcome

    def _judge(self, recipe: str, keys: CheckKeys, present: Callable[[], None]) -> Check:
        rig = self._rig
        key = f"{recipe}/{keys.name}"
        verdict = self._inspect(keys.name, present)
        if verdict.fault:
            raise Fault(verdict.fault, f"check {keys.name!r}: {verdict.reason}")
        passed = verdict.verdict == keys.expect
        if not passed:
            self._raise_alarm(recipe, keys.name, verdict.verdict)
        record = recast(
            verdict,
            Check,
            part=keys.name,
            expect=Outcome(keys.expect),
            passed=passed,
            after_verdict=rig.journal.count(Verdict),
            setup=self._setup(recipe),
            serials=self._serials(recipe) or None,
            by=current_author().by,
            why=current_author().why,
        )
        self._last[key] = None  # If the journal fails here, the last check must not stay in force.
        record = rig.journal.append(record)
        self._last[key] = (record, Age(rig.clock))
        if passed:
            rig.alarms.end(AlarmKind.CHECK, key)
        return record

    def _raise_alarm(self, recipe: str, name: str, verdict: Outcome) -> None:
        """It puts in doubt the parts since the last good check, of every recipe that reads one of these channels."""
        journal = self._rig.journal
        file = self._rig.file
        key = f"{recipe}/{name}"
        last_good = next((old for old in journal.history(Check, key) if old.passed), None)
        since = journal.entries(Verdict, last_good.after_verdict if last_good else journal.count(Verdict))
        read = {other: set(file.measured_channels(keys.channels.values())) for other, keys in file.recipes.items()}
        affected = {other for other, channels in read.items() if channels & read[recipe]}
        message = f"the check part {name!r} was {verdict}ed, which is wrong; find the cause, then run it again"
        alarm = raised(AlarmKind.CHECK, key, message)
        self._rig.alarms.add(doubting(alarm, (one for one in since if one.recipe in affected)))
