"""One round of a group standard: its readings, and its record."""

import math
from collections.abc import Mapping
from itertools import islice
from statistics import fmean, variance

from msgspec.structs import replace

from gaugeline.calibration.group_estimate import Estimator, Present, sittings_of
from gaugeline.calibration.group_failures import Findings, examine
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.standards import read_together
from gaugeline.common.clock import seconds_at, stamp
from gaugeline.decision.uncertainty import rounding_term
from gaugeline.metrology import group as maths
from gaugeline.metrology.ensemble import ARTEFACT, INPUT
from gaugeline.metrology.statistics import connected
from gaugeline.records.alarms import AlarmKind, raised
from gaugeline.records.fault import Code, Fault
from gaugeline.records.group import Certificate, ComparedMember, Comparison
from gaugeline.stationfile.channels import SittingKeys

_ROUNDS_FOR_STABILITY = 10


class Round:
    def __init__(self, name: str, rig: Rig, estimator: Estimator) -> None:
        self._name, self._rig, self._keys, self._estimator = name, rig, rig.file.groups[name], estimator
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
            raw = [self._read_sitting(sitting, names) for sitting in self._keys.sittings]
        linked = connected(raw)
        self._raw = [sitting for sitting in raw if sitting and linked >= sitting.keys()]
        apart = Fault(Code.CALIBRATION, "no pair that can be read links it to the others")
        self._absent = {name: self._absent.get(name, apart) for name in names if name not in linked}
        if not linked:
            raise next((fault for fault in self._absent.values() if fault is not apart), apart)

    def _read_sitting(self, sitting: SittingKeys, names: list[str]) -> dict[str, list[float]]:
        rig, own = self._rig, self._rig.file.default_instrument(self._keys.channels)
        while len(present := [name for name in sitting.members if name in names and name not in self._absent]) > 1:
            try:
                read = read_together(rig, [rig.channels[n] for n in present], sitting.select, own, self._keys.readings)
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
        return {}

    def _members(self, certificates: Mapping[str, Certificate]) -> dict[str, ComparedMember]:
        """Each one's readings, before anything is known of its error."""
        rig, keys, found = self._rig, self._keys, {}
        own = {name: runs for name in keys.channels if (runs := [s[name] for s in self._raw if name in s])}
        scatters = {name: fmean(map(variance, runs)) for name, runs in own.items()}
        earlier = list(islice(rig.journal.history(Comparison, self._name), _ROUNDS_FOR_STABILITY - 1))
        for name, scatter in scatters.items():
            channel, (permissible, interval) = (
                rig.channels[name],
                keys.allowance(keys.members[keys.channels.index(name)]),
            )
            # A few readings may agree by chance, which must not make a member look sure, or failed.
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
                fingerprint=rig.file.fingerprint(name),
                due_alone=stamp(seconds_at(certificates[name].dated) + interval),
                due=None,
            )
        return found

    def conclude(self, certificates: Mapping[str, Certificate], last: Comparison | None) -> Comparison:
        """The record. The alarms come first: a crash before it is written must not leave a failed member in use."""
        rig, keys, members, now = self._rig, self._keys, self._members(certificates), self._rig.clock.wall()
        found = examine(self._estimator, members, sittings_of(self._raw, members), now, keys.alpha)
        self._sound_alarms(found)
        record = Comparison(
            group=self._name,
            unit=rig.file.channels[keys.channels[0]].unit,
            value=None,
            uncertainty=None,
            covariances={},
            fused=False,
            members={name: replace(member, failed=name in found.causes) for name, member in members.items()},
            failed=list(found.causes),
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
        undisturbed = last and last.estimate and not (found.causes or found.surprise)
        if last and undisturbed and record.interval and math.isclose(record.interval, last.interval or 0):
            due = max(record.due, last.due)  # A good certificate never brings it forward.
            record = replace(record, due=due, overdue=seconds_at(due) <= now)
        moved = rig.alarms.message(AlarmKind.MOVED, self._name)
        return replace(record, warnings=[*record.warnings, moved]) if moved else record

    def _with_the_estimate(self, record: Comparison, found: Findings, now: float) -> Comparison:
        keys, estimator, members = self._keys, self._estimator, dict(record.members)
        estimate, sittings = estimator.latest(found.discarded), sittings_of(self._raw, members, found.causes)
        others = [name for name, member in members.items() if estimate.certificates.get(name) == member.certificate]
        estimator.take_in(estimator.advance(estimate, members, now), sittings, others, found.surprise)
        if estimate.artefact_changed:
            message = f"the artefact of group {self._name} has changed, or all members have moved; check both"
            self._rig.alarms.raise_alarm(AlarmKind.MOVED, self._name, message)
        if not (sound := sorted({name for sitting in sittings for name in sitting})):
            return replace(record, estimate=estimate.recorded())
        best, shared, rate = estimate.best, keys.uncertainty**2, estimator.walk.together(sound)
        used = shared + min(map(estimate.plain.variance, sound))
        left = {name: min((estimator.allowed[name] - used) / rate, 3e10) for name in sound}
        errors, weighing = {}, {}
        for name, member in members.items():
            certificate = estimator.certificate(member.certificate)
            seen = [
                own[name][0] - value for own, (value, _) in zip(sittings, estimate.inputs, strict=True) if name in own
            ]
            if seen or not keys.pairs:
                error = fmean(seen or [fmean(member.raw) - estimate.inputs[0][0]]) - certificate.error
                members[name] = replace(member, error=error)
            if seen:
                errors[name] = maths.Estimate(error, member.repeatability, keys.readings - 1)
                age = max(now - seconds_at(certificate.dated), 0.0)
                weighing[name] = estimator.walk.rates[name] * age + member.repeatability
        differing = maths.differing(errors, weighing)
        for name, weight in zip(weighing, maths.normalised(list(weighing.values())), strict=True):
            # The drift up to the next round is counted from the start, so the table can stand until then.
            u = math.sqrt(shared + best.variance(name) + estimator.walk.rates[name] * keys.every)
            members[name] = replace(members[name], correction=best.mean(name), uncertainty=u, weight=weight)
            members[name] = replace(members[name], differs=name in differing, due=stamp(now + left[name]))
        value = ARTEFACT if keys.same_artefact else INPUT
        return replace(
            record,
            value=estimate.inputs[-1][0],
            uncertainty=math.sqrt(shared + estimate.inputs[-1][1]),
            covariances={name: -best.covariance(name, value) for name in sound},
            fused=estimate.fused,
            members=members,
            interval=min(estimator.allowed[name] for name in sound) / rate,
            due=stamp(now + min(left.values())),
            overdue=min(left.values()) <= 0,
            estimate=estimate.recorded(),
        )

    def _sound_alarms(self, found: Findings) -> None:
        for name, cause in found.causes.items():
            alarm = raised(AlarmKind.MEMBER, name, f"{name} {cause} calibrated, and record that with `compare`")
            self._rig.alarms.add(replace(alarm, against=found.fresh if name in found.contradicted else []))
        if found.surprise:
            message = (
                f"the external calibration of {', '.join(found.fresh)} moves group {self._name} more than its drift "
                "explains; check the error that was recorded, and if it is right, the parts accepted before"
            )
            self._rig.alarms.raise_alarm(AlarmKind.MOVED, self._name, message)

    def _warnings(self, members: Present) -> list[str]:
        found = [f"{name} was absent: {fault}" for name, fault in self._absent.items()]
        for name, member in members.items():
            ends = self._rig.file.channels[name].range
            if ends and fmean(member.raw) < ends[1] - (ends[1] - ends[0]) / 3:
                found.append(f"the input is below the top third of the range of {name}, where gain errors hide")
        if assumed := [name for name, member in members.items() if self._estimator.is_unproven(member.certificate)]:
            found.append(f"no external calibration is on record for {', '.join(assumed)}")
        return found
