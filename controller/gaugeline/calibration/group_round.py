"""One round of a group standard: its readings, and its record."""

import math
from collections.abc import Mapping
from itertools import islice
from statistics import fmean, variance

from msgspec.structs import replace

from gaugeline.calibration.group_estimate import GroupEstimate, GroupEstimator, Members, joint_readings_of
from gaugeline.calibration.group_failures import Findings, find_failures
from gaugeline.calibration.instruments import serial_numbers
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.standards import read_together
from gaugeline.common.clock import seconds_at, stamp
from gaugeline.decision.uncertainty import rounding_term
from gaugeline.metrology import group as maths
from gaugeline.metrology.ensemble import ARTEFACT, INPUT, JointReading
from gaugeline.metrology.statistics import connected
from gaugeline.records.alarms import AlarmKind, raised
from gaugeline.records.fault import Code, Fault
from gaugeline.records.group import Certificate, ComparedMember, Comparison
from gaugeline.stationfile.channels import PairKeys

_ROUNDS_FOR_STABILITY = 10
_LONGEST = 3e10
"""In seconds. It keeps a due date within the years that a time stamp can hold."""


class Round:
    """Reads the members of a group together, and makes the record of that round."""

    def __init__(self, name: str, rig: Rig, estimator: GroupEstimator) -> None:
        self._name = name
        self._rig = rig
        self._keys = rig.file.groups[name]
        self._estimator = estimator
        self._raw: list[dict[str, list[float]]] = []
        self._absent: dict[str, Fault] = {}

    def read(self, names: list[str]) -> None:
        """Raises Fault unless at least two of them can be compared."""
        for name in names:
            try:
                self._rig.channels[name].prepare()
            except Fault as fault:
                self._absent[name] = fault
        with self._rig.switches[self._name,].away():
            raw = [self._read_one_input(joint, names) for joint in self._keys.comparisons]
        linked = connected(raw)
        self._raw = [joint for joint in raw if joint and linked >= joint.keys()]
        apart = Fault(Code.CALIBRATION, "no pair that can be read links it to the others")
        self._absent = {name: self._absent.get(name, apart) for name in names if name not in linked}
        if not linked:
            raise next((fault for fault in self._absent.values() if fault is not apart), apart)

    def _read_one_input(self, joint: PairKeys, names: list[str]) -> dict[str, list[float]]:
        """After a fault, it finds the members that cannot be read, and tries again without them."""
        rig = self._rig
        own = rig.file.default_instrument(self._keys.channels)
        while True:
            present = [name for name in joint.members if name in names and name not in self._absent]
            if len(present) < 2:
                return {}
            try:
                read = read_together(rig, [rig.channels[n] for n in present], joint.select, own, self._keys.readings)
                return dict(zip(present, read, strict=True))
            except Fault:
                for name in present:
                    try:
                        rig.pool.connect(rig.channels[name].instruments)
                        rig.channels[name].read()
                    except Fault as fault:
                        self._absent[name] = fault
                if self._absent.keys().isdisjoint(present):
                    raise

    def _members(self, certificates: Mapping[str, Certificate]) -> dict[str, ComparedMember]:
        """Each member's readings, before anything is known of its error."""
        rig = self._rig
        keys = self._keys
        found = {}
        own = {name: [joint[name] for joint in self._raw if name in joint] for name in keys.channels}
        scatters = {name: fmean(map(variance, runs)) for name, runs in own.items() if runs}
        earlier = list(islice(rig.journal.history(Comparison, self._name), _ROUNDS_FOR_STABILITY - 1))
        for name, scatter in scatters.items():
            channel = rig.channels[name]
            permissible, interval = keys.allowance(keys.members[keys.channels.index(name)])
            # A few readings may agree by chance, so the scatter is never taken as less than the usual one.
            usual = fmean(scatters.values()) if channel.keys.noise is None else channel.keys.noise**2
            repeatability = max(scatter, usual) / keys.readings + rounding_term(scatter**0.5, channel.keys.step) ** 2
            rounds = {str(old.seq): old.members[name].sd ** 2 for old in earlier if name in old.members}
            found[name] = ComparedMember(
                raw=[reading for run in own[name] for reading in run],
                sd=math.sqrt(scatter),
                repeatability=max(repeatability, (1e-4 * permissible) ** 2),
                error=None,
                differs=False,
                failed=False,
                weight=0.0,
                stability=maths.cochran({**rounds, "now": scatter}, keys.readings - 1) if rounds else None,
                certificate=certificates[name].seq,
                identity=channel.identity,
                serials=serial_numbers(rig.file, channel.instruments) or None,
                fingerprint=rig.file.fingerprint(name),
                due_alone=stamp(seconds_at(certificates[name].dated) + interval),
                due=None,
            )
        return found

    def conclude(self, certificates: Mapping[str, Certificate], last: Comparison | None) -> Comparison:
        """Gives the record. It raises the alarms first, so that a crash cannot leave a failed member in use."""
        rig = self._rig
        keys = self._keys
        members = self._members(certificates)
        now = rig.clock.wall()
        found = find_failures(self._estimator, members, joint_readings_of(self._raw, members), now, keys.alpha)
        self._raise_alarms(found)
        record = Comparison(
            group=self._name,
            unit=rig.file.channels[keys.channels[0]].unit,
            value=None,
            uncertainty=None,
            covariances={},
            fused=False,
            members={name: replace(member, failed=name in found.failures) for name, member in members.items()},
            failed=list(found.failures),
            stability=maths.cochran({name: member.sd**2 for name, member in members.items()}, keys.readings - 1),
            shared_drift=keys.shared_drift,
            interval=None,
            due=stamp(now),
            overdue=True,
            warnings=self._warnings(members),
            pairs=self._raw if keys.pairs else None,
            absent={name: str(fault) for name, fault in self._absent.items()} or None,
            discarded=found.discarded or None,
            surprise=found.surprise,
        )
        record = self._with_the_estimate(record, found, now)
        undisturbed = last and last.estimate and not (found.failures or found.surprise)
        if last and undisturbed and record.interval and math.isclose(record.interval, last.interval or 0):
            due = max(record.due, last.due)  # A good certificate never brings it forward.
            record = replace(record, due=due, overdue=seconds_at(due) <= now)
        moved = rig.alarms.message(AlarmKind.MOVED, self._name)
        return replace(record, warnings=[*record.warnings, moved]) if moved else record

    def _with_the_estimate(self, record: Comparison, found: Findings, now: float) -> Comparison:
        """Adds the group's value, each member's correction, and the due dates."""
        keys = self._keys
        estimator = self._estimator
        members = dict(record.members)
        estimate = estimator.latest(found.discarded)
        joint_readings = joint_readings_of(self._raw, members, found.failures)
        others = [name for name, member in members.items() if estimate.certificates.get(name) == member.certificate]
        estimator.add_round(estimator.advance(estimate, members, now), joint_readings, others, found.surprise)
        if estimate.artefact_changed:
            message = f"the artefact of group {self._name} has changed, or all members have moved; check both"
            self._rig.alarms.raise_alarm(AlarmKind.MOVED, self._name, message)
        sound = sorted({name for joint in joint_readings for name in joint})
        if not sound:
            return replace(record, estimate=estimate.recorded())

        errors = self._errors(members, joint_readings, estimate)
        for name, error in errors.items():
            members[name] = replace(members[name], error=error)
        tested = {}
        variances = {}
        for name, member in members.items():
            if name in sound:
                tested[name] = maths.Estimate(errors[name], member.repeatability, keys.readings - 1)
                age = max(now - seconds_at(estimator.certificate(member.certificate).dated), 0.0)
                variances[name] = estimator.walk.rates[name] * age + member.repeatability
        differing = maths.differing(tested, variances)

        shared = keys.uncertainty**2
        rate = estimator.walk.together(sound)
        used = shared + min(map(estimate.plain.variance, sound))
        seconds_left = {name: min((estimator.allowed[name] - used) / rate, _LONGEST) for name in sound}
        for name, weight in zip(variances, maths.normalised(list(variances.values())), strict=True):
            # The drift up to the next round is counted from the start, so the table can stand until then.
            u = math.sqrt(shared + estimate.best.variance(name) + estimator.walk.rates[name] * keys.every)
            members[name] = replace(
                members[name],
                correction=estimate.best.mean(name),
                uncertainty=u,
                weight=weight,
                differs=name in differing,
                due=stamp(now + seconds_left[name]),
            )
        value, value_variance = estimate.inputs[-1]
        measured = ARTEFACT if keys.same_artefact else INPUT
        return replace(
            record,
            value=value,
            uncertainty=math.sqrt(shared + value_variance),
            covariances={name: -estimate.best.covariance(name, measured) for name in sound},
            fused=estimate.fused,
            members=members,
            interval=min(estimator.allowed[name] for name in sound) / rate,
            due=stamp(now + min(seconds_left.values())),
            overdue=min(seconds_left.values()) <= 0,
            estimate=estimate.recorded(),
        )

    def _errors(
        self, members: Members, joint_readings: list[JointReading], estimate: GroupEstimate
    ) -> dict[str, float]:
        """How far each member reads from the group's value, beyond the error on its certificate."""
        values = [value for value, _ in estimate.inputs]
        errors = {}
        for name, member in members.items():
            gaps = [
                joint[name][0] - value for joint, value in zip(joint_readings, values, strict=True) if name in joint
            ]
            if not gaps and not self._keys.pairs:  # A failed member has read the one input too.
                gaps = [fmean(member.raw) - values[0]]
            if gaps:
                errors[name] = fmean(gaps) - self._estimator.certificate(member.certificate).error
        return errors

    def _raise_alarms(self, found: Findings) -> None:
        for name, cause in found.failures.items():
            alarm = raised(AlarmKind.MEMBER, name, f"{name} {cause}")
            self._rig.alarms.add(replace(alarm, against=found.newly_calibrated if name in found.contradicted else []))
        if found.surprise:
            message = (
                f"the external calibration of {', '.join(found.newly_calibrated)} moves group {self._name} "
                "more than its drift explains; check the error that was recorded, and if it is right, "
                "the parts accepted before"
            )
            self._rig.alarms.raise_alarm(AlarmKind.MOVED, self._name, message)

    def _warnings(self, members: Members) -> list[str]:
        found = [f"{name} was absent: {fault}" for name, fault in self._absent.items()]
        for name, member in members.items():
            ends = self._rig.file.channels[name].range
            if ends and fmean(member.raw) < ends[1] - (ends[1] - ends[0]) / 3:
                found.append(f"the input is below the top third of the range of {name}, where gain errors hide")
        assumed = [name for name, member in members.items() if self._estimator.is_undated(member.certificate)]
        if assumed:
            found.append(f"no external calibration is on record for {', '.join(assumed)}")
        return found
