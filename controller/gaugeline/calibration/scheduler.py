"""Keeps a recipe's channels fit to judge: calibrates and compares when due, and knows what is in the way."""

from collections.abc import Callable
from functools import cache

from gaugeline.bench.prompts import run_procedure
from gaugeline.bench.wiring import DerivedChannel
from gaugeline.calibration.calibrations import Calibrations
from gaugeline.calibration.groups import Group
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.standards import alarm_if_placing_unfinished
from gaugeline.calibration.trim import undo_unfinished
from gaugeline.judging.derivation import Corrected
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.calibration import Calibration
from gaugeline.records.fault import Code, Fault
from gaugeline.records.recipe import GroupCorrection

_AFTER_REFUSAL = 300.0


class CalibrationScheduler:
    def __init__(self, rig: Rig, recipe: Callable[[], str | None]) -> None:
        self._rig = rig
        self.calibrations = Calibrations(rig, recipe)
        self.groups = {name: Group(name, rig) for name in rig.file.groups}
        self._group_of = {member: group for group in self.groups.values() for member in group.keys.channels}
        self.channels_of = cache(lambda name: rig.file.dependencies(rig.file.recipes[name].channels.values()))
        self._setbacks: dict[str, Fault] = {}
        self._not_before: dict[str, float] = {}
        for name, channel in rig.channels.items():
            if isinstance(channel, DerivedChannel):
                channel.in_force = lambda: (recipe(), lambda one, near: Corrected(*self.in_force(one)))
            undo_unfinished(rig, name)
            alarm_if_placing_unfinished(rig, name)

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
        now, by_hand = self._rig.clock.monotonic(), self.calibrations.needs_operator
        return [name for name in self.due(recipe) if not by_hand(name) and now >= self._not_before.get(name, now)]

    def has_work(self, recipe: str) -> bool:
        return bool(self.due_unattended(recipe)) or any(group.is_due() for group in self.groups.values())

    def run_due(self, recipe: str) -> None:
        """Do what is due and needs no operator. A failure shows as the channel's obstacle."""
        if not (self.groups or self.due(recipe)):
            return
        for batch in self.calibrations.in_batches(self.due_unattended(recipe)):
            for name in batch:
                self._setbacks.pop(name, None)
            try:
                for record in run_procedure(self.calibrations.calibrate(batch)):
                    if not record.accepted:
                        self._not_before[record.channel] = self._rig.clock.monotonic() + _AFTER_REFUSAL
            except Fault as fault:
                self._setbacks |= dict.fromkeys(batch, fault)
        for group in (group for group in self.groups.values() if group.is_due()):
            for member in group.keys.channels:
                self._setbacks.pop(member, None)
            try:
                group.compare()
            except Fault as fault:
                self._setbacks.update(dict.fromkeys(group.keys.channels, fault))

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
        if group := self._group_of.get(channel):
            return group.calibrated_identity(channel)
        return self.calibrations.records[channel].identity if channel in self.calibrations.records else None

    def in_force(self, channel: str) -> tuple[Calibration | None, GroupCorrection | None]:
        """What corrects a channel now. Raises Fault if it may not give a verdict."""
        group = self._group_of.get(channel)
        if problem := group.problem(channel) if group else self.calibrations.problem(channel):
            setback = self._setbacks.get(channel)
            cure = "" if group else "; calibrate it, from the page or with `gaugeline calibrate`"
            raise Fault(setback.code, str(setback)) if setback else Fault(Code.CALIBRATION, problem + cure)
        self._setbacks.pop(channel, None)
        return self.calibrations.records.get(channel), group.correction(channel) if group else None
