"""Calibrates and compares a recipe's channels when that is due."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

from gaugeline.bench.plain_readings import instruments_needed
from gaugeline.bench.prompts import run_procedure
from gaugeline.bench.steps import NO_CONDITIONS, Conditions, compile_actions
from gaugeline.bench.wiring import DerivedChannel
from gaugeline.calibration.calibrations import Calibrations
from gaugeline.calibration.groups import Group
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.standards import alarm_if_placing_unfinished
from gaugeline.calibration.trim import undo_unfinished
from gaugeline.judging.corrections import correction_by
from gaugeline.judging.derivation import Corrected
from gaugeline.metrology.correction import Implausible
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.calibration import Calibration
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import GroupCorrection

_AFTER_REFUSAL = 300.0


class CalibrationScheduler:
    """Knows which calibrations and group rounds are due, runs those that need no operator, and says what corrects."""

    def __init__(self, rig: Rig, recipe: Callable[[], str | None]) -> None:
        self._rig = rig
        self.calibrations = Calibrations(rig, recipe)
        self.groups = {name: Group(name, rig) for name in rig.file.groups}
        self._group_of = {member: group for group in self.groups.values() for member in group.keys.channels}
        self.channels_of = cache(lambda name: rig.file.dependencies(rig.file.recipes[name].used_channels))
        self._last_faults: dict[str, Fault] = {}
        self._not_before: dict[str, float] = {}
        for name, channel in rig.channels.items():
            if isinstance(channel, DerivedChannel):
                channel.in_force = lambda: (recipe(), lambda one, near: Corrected(*self.in_force(one)))
            channel.correct = partial(self._corrected, name)
            undo_unfinished(rig, name)
            alarm_if_placing_unfinished(rig, name)

    def _corrected(self, channel: str, indication: float) -> float:
        """While a channel has no calibration, as when its standards are being selected, it is taken as it reads."""
        try:
            calibration, comparison = self.in_force(channel)
        except Fault:
            return indication
        try:
            return correction_by(calibration, comparison, []).correct(indication)
        except Implausible as error:
            raise Fault(Code.OVERLOAD, f"{channel}: {error}") from None

    def due(self, recipe: str) -> list[str]:
        """The recipe's channels that need calibrating, each after its references."""
        found = self.calibrations
        needed = [name for name in self.channels_of(recipe) if found.problem(name)]
        if not needed:
            return needed
        ordered = [name for channel in needed for name in (*found.references(channel), channel)]
        return [name for name in dict.fromkeys(ordered) if found.problem(name)]

    def due_unattended(self, recipe: str) -> list[str]:
        """Those of them that the station can do by itself now."""
        now = self._rig.clock.monotonic()
        automatic = [name for name in self.due(recipe) if not self.calibrations.needs_operator(name)]
        return [name for name in automatic if now >= self._not_before.get(name, now)]

    def has_work(self, recipe: str) -> bool:
        return bool(self.due_unattended(recipe)) or any(group.is_due() for group in self.groups.values())

    def run_due(self, recipe: str) -> None:
        """Do what is due and needs no operator. A failure becomes the fault of the channel."""
        if not (self.groups or (self.calibrations.keys and self.due(recipe))):
            return
        for batch in self.calibrations.in_batches(self.due_unattended(recipe)):
            with self._keeping_the_fault(batch), self.working_on(batch):
                for record in run_procedure(self.calibrations.calibrate(batch)):
                    if not record.accepted:
                        self._not_before[record.channel] = self._rig.clock.monotonic() + _AFTER_REFUSAL
        for group in self.groups.values():
            if group.is_due():
                with self._keeping_the_fault(group.keys.channels), self.working_on(group.keys.channels):
                    group.compare()

    @contextmanager
    def _keeping_the_fault(self, channels: list[str]) -> Iterator[None]:
        for name in channels:
            self._last_faults.pop(name, None)
        try:
            yield
        except Fault as fault:
            self._last_faults |= dict.fromkeys(channels, fault)

    @contextmanager
    def working_on(self, channels: Iterable[str], conditions: Conditions = NO_CONDITIONS) -> Iterator[None]:
        """Reserve every shared instrument that a calibration, trim or round of these channels may need."""
        rig = self._rig
        names = [name for name in channels if name in rig.channels]
        references = [one for name in names for one in self.calibrations.references(name)]
        involved = [rig.channels[name] for name in (*names, *references)]
        needed = instruments_needed(rig.executor, involved, conditions)
        for channel in involved:
            selects = [standard.select for standard in self.calibrations.standards(channel.name)]
            if channel.name in self._group_of:
                selects += [together.select for together in self._group_of[channel.name].keys.comparisons]
            for select in selects:
                needed += rig.executor.instruments_of(compile_actions(select, channel.default_instrument))
        if conditions is not NO_CONDITIONS:
            rig.conditions.update(dict.fromkeys(names, replace(conditions, between=())))
        try:
            with rig.executor.reserving(needed):
                yield
        finally:
            rig.conditions.clear()

    def awaiting_operator(self, recipe: str) -> list[str]:
        """Those that are due and cannot calibrate themselves, unless they were just refused."""
        alarms = self._rig.alarms
        refused = {name for kind, name in alarms.active if kind in (AlarmKind.CALIBRATION, AlarmKind.JUMP)}
        return [name for name in self.due(recipe) if self.calibrations.needs_operator(name) and name not in refused]

    def clear_backoff(self, channel: str) -> None:
        """A person has looked at a refusal, so the next try need not wait."""
        self._not_before.pop(channel, None)

    def calibrated_identity(self, channel: str) -> str | None:
        """The instrument on which the channel was calibrated or compared."""
        if channel in self._group_of:
            return self._group_of[channel].calibrated_identity(channel)
        return self.calibrations.records[channel].identity if channel in self.calibrations.records else None

    def in_force(self, channel: str) -> tuple[Calibration | None, GroupCorrection | None]:
        """What corrects a channel now. Raises Fault if it may not give a verdict."""
        group = self._group_of.get(channel)
        problem = group.problem(channel) if group else self.calibrations.problem(channel)
        if problem:
            fault = self._last_faults.get(channel)
            if fault:
                raise Fault(fault.code, str(fault))
            cure = "" if group else "; calibrate it, from the page or with `gaugeline calibrate`"
            raise Fault(Code.CALIBRATION, problem + cure)
        self._last_faults.pop(channel, None)
        return self.calibrations.records.get(channel), group.correction(channel) if group else None
