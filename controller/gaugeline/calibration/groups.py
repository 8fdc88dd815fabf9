"""A group standard on the line: rounds of comparison, and what they mean for each member."""

import math
from datetime import UTC, datetime, time

from gaugeline.calibration.ages import Age, clock_problem
from gaugeline.calibration.group_estimate import GroupEstimator
from gaugeline.calibration.group_round import Round
from gaugeline.calibration.instruments import exchange, serial_numbers
from gaugeline.calibration.rig import Rig
from gaugeline.common.clock import format_duration, seconds_at, stamp
from gaugeline.common.errors import UsageError
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Code, Fault
from gaugeline.records.group import Certificate, ComparedMember, Comparison
from gaugeline.records.recipe import GroupCorrection
from gaugeline_drivers.keys import suggest

_AFTER_ABSENCE = 60.0


class MemberStatus(Fields, frozen=True, kw_only=True):
    """One member of a group, as the page and the API show it."""

    channel: str
    problem: str | None
    error: float | None
    correction: float | None
    due: str | None


class GroupStatus(Fields, frozen=True, kw_only=True):
    """A group, as the page and the API show it."""

    group: str
    age: int | None
    every: str
    shared_drift: float
    members: list[MemberStatus]
    due: str | None
    unit: str | None


class Group:
    """Says when a group needs a round, and gives each member its correction."""

    def __init__(self, name: str, rig: Rig) -> None:
        keys = rig.file.groups[name]
        self.name = name
        self.keys = keys
        self._rig = rig
        self._estimator = GroupEstimator(name, keys, rig.journal, rig.pool.beat)
        latest = {member: rig.journal.latest(Certificate, member) for member in keys.channels}
        self._certificates = {member: found for member, found in latest.items() if found}
        self._fingerprints = {member: rig.file.fingerprint(member) for member in keys.channels}
        self.last = rig.journal.in_force(Comparison, name)
        self._since_last = Age(rig.clock, (self.last, rig.journal) if self.last else None)

    def calibrated_identity(self, member: str) -> str | None:
        return self._compared()[member].identity if member in self._compared() else None

    def _entry(self, member: str) -> ComparedMember | None:
        """The member's result in the last round, unless it has been calibrated, changed or replaced since."""
        entry = self._compared().get(member)
        certificate = self._certificates.get(member)
        if entry is None or entry.correction is None or certificate is None:
            return None
        if entry.certificate != certificate.seq or entry.fingerprint != self._fingerprints[member]:
            return None
        if entry.identity is not None and self._rig.channels[member].identity not in (None, entry.identity):
            return None
        if exchange(entry.serials, serial_numbers(self._rig.file, self._rig.channels[member].instruments)):
            return None
        return entry

    def _compared(self) -> dict[str, ComparedMember]:
        """The members of the last round, if it left enough of them to give a value."""
        return self.last.members if self.last and self.last.value is not None else {}

    def _age(self) -> float:
        age = self._since_last.seconds() if self.last else None
        return math.inf if age is None else age

    def _clock_problem(self) -> str | None:
        """The members' drift is reckoned from the dates of their certificates."""
        latest = max((certificate.time for certificate in self._certificates.values()), default=stamp(0))
        return self._since_last.why_unknown() or clock_problem(self._rig.clock, latest)

    def _sound_members(self) -> list[str]:
        return [member for member in self.keys.channels if not self._rig.alarms.message(AlarmKind.MEMBER, member)]

    def is_due(self) -> bool:
        sound = self._sound_members()
        excused = self._absent() if self._age() < _AFTER_ABSENCE else {}
        waiting = [member for member in sound if not self._entry(member) and member not in excused]
        return len(sound) > 1 and not self._clock_problem() and (self._age() >= self.keys.every or bool(waiting))

    def _absent(self) -> dict[str, str]:
        """The members that the last round could not give a correction, though they had not failed."""
        unlinked = {name: "its partners failed" for name, own in self._compared().items() if own.correction is None}
        if self.last and self.last.absent:
            return unlinked | self.last.absent
        return unlinked

    def problem(self, member: str) -> str | None:
        """Why the member cannot give a verdict now."""
        failure = self._rig.alarms.message(AlarmKind.MEMBER, member)
        if failure:
            return failure
        problem = self._clock_problem()
        if problem:
            return f"the drift of group {self.name} is unknown: {problem}"
        if member in self._absent():
            return f"{member} missed the last round of group {self.name}: {self._absent()[member]}"
        if not (self.last and self._entry(member)) or self._age() >= self.keys.every:
            return f"{member} needs a round of group {self.name}; run `gaugeline compare`"
        if self.last.overdue or self._rig.clock.wall() >= seconds_at(self.last.due):
            return f"group {self.name} is past its due date; have a member calibrated, and record that"
        return None

    def correction(self, member: str) -> GroupCorrection:
        assert self.last
        entry = self.last.members[member]
        # The error that a member shares with the group's value is also shared with every other member.
        common = self.keys.uncertainty**2 + max(min(self.last.covariances.values(), default=0.0), 0.0)
        correction = entry.correction or 0.0
        u = entry.uncertainty or 0.0
        return GroupCorrection(
            seq=self.last.seq, correction=correction, uncertainty=u, group=self.name, common=min(common**0.5, u)
        )

    def certify(
        self, member: str, error: float, uncertainty: float | None, dated: str | None = None, *, assumed: bool = False
    ) -> Certificate:
        """Record an external calibration: the member reads `error` too high."""
        rig = self._rig
        if member not in self.keys.channels:
            raise UsageError(f"{member!r} is not in group {self.name}; {suggest(member, self.keys.channels)}")
        u = self.keys.uncertainty if uncertainty is None else uncertainty
        dated = dated or stamp(rig.clock.wall())
        record = Certificate(channel=member, group=self.name, error=error, assumed=assumed, uncertainty=u, dated=dated)
        self._certificates[member] = rig.journal.append(record)
        for (kind, name), alarm in list(rig.alarms.active.items()):
            if kind is AlarmKind.MEMBER and member in (name, *(alarm.against or ())):
                rig.alarms.end(kind, name)
        return self._certificates[member]

    def compare(self) -> Comparison:
        """Runs one round, and journals it."""
        rig = self._rig
        names = self._sound_members()
        if len(names) < 2:
            raise Fault(Code.CALIBRATION, f"group {self.name} has under two sound members; have them calibrated")
        comparing = Round(self.name, rig, self._estimator)
        try:
            comparing.read(names)
        except Fault as fault:
            raise fault.during(f"comparing group {self.name}") from None
        for member in self.keys.members:
            if member.channel not in self._certificates:
                day = datetime.combine(member.calibrated, time(), UTC) if member.calibrated else None
                self.certify(member.channel, 0.0, None, stamp(day.timestamp()) if day else None, assumed=True)
        self.last = rig.journal.append(comparing.conclude(self._certificates, self.last))
        self._since_last = Age(rig.clock)
        return self.last

    def status(self) -> GroupStatus:
        last = self.last
        age = self._age()
        members = []
        for name in self.keys.channels:
            entry = last.members.get(name) if last else None
            status = MemberStatus(
                channel=name,
                problem=self.problem(name),
                error=entry.error if entry else None,
                correction=entry.correction if entry else None,
                due=entry.due if entry else None,
            )
            members.append(status)
        return GroupStatus(
            group=self.name,
            age=math.floor(age) if math.isfinite(age) else None,
            every=format_duration(self.keys.every),
            shared_drift=self.keys.shared_drift,
            members=members,
            due=last.due if last else None,
            unit=last.unit if last else None,
        )
