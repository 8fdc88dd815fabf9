"""Carries a group's estimate from round to round, and works it out again where readings must be taken out."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, partial
from statistics import fmean

from gaugeline.common.clock import seconds_at
from gaugeline.metrology import group as maths
from gaugeline.metrology.ensemble import ARTEFACT, INPUT, Ensemble, JointReading, Walk
from gaugeline.records.group import Certificate, ComparedMember, Comparison, Knowledge
from gaugeline.records.reader import Reader
from gaugeline.stationfile.channels import GroupKeys

Members = Mapping[str, ComparedMember]


def joint_readings_of(
    raw: list[dict[str, list[float]]], members: Members, without: Collection[str] = ()
) -> list[JointReading]:
    """Of each input that at least two members have read."""
    found = [
        {name: (fmean(own), members[name].repeatability) for name, own in by_member.items() if name not in without}
        for by_member in raw
    ]
    return [joint for joint in found if len(joint) > 1]


class GroupEstimate:
    """What is known of the members' errors at one time."""

    def __init__(self, known: Knowledge | None) -> None:
        self.at = known.at if known else 0.0
        self.plain = Ensemble(known.errors if known else None)
        """From certificates and differences alone. It sets the due date, which an artefact must not put off."""
        self.best = Ensemble((known.anchored or known.errors) if known else None)
        """With the artefact too. It gives the corrections."""
        self.certificates = dict(known.certificates) if known else {}
        self.setups = dict(known.setups) if known else {}
        self.inputs: list[tuple[float, float]] = []
        """The value and variance of each input of the last round."""
        self.fused = False
        self.artefact_changed = False

    @property
    def both(self) -> tuple[Ensemble, Ensemble]:
        return self.plain, self.best

    def recorded(self) -> Knowledge:
        anchored = self.best.state() if ARTEFACT in self.best.names else None
        return Knowledge(
            at=self.at, errors=self.plain.state(), anchored=anchored, certificates=self.certificates, setups=self.setups
        )


class GroupEstimator:
    """Works out a group's estimate from the rounds and certificates in the journal."""

    def __init__(self, name: str, keys: GroupKeys, journal: Reader, beat: Callable[[], None]) -> None:
        self._name = name
        self._keys = keys
        self._journal = journal
        self._beat = beat
        self.certificate = cache(partial(journal.get, Certificate))
        allowances = {member.channel: keys.allowance(member) for member in keys.members}
        self.walk = Walk(
            {name: maths.drift_rate(*pair, keys.confidence) for name, pair in allowances.items()}, keys.shared_drift
        )
        self.allowed = {name: self.walk.rates[name] * interval for name, (_, interval) in allowances.items()}
        """The variance at which each member reaches its permissible error."""

    def is_undated(self, seq: int) -> bool:
        """Whether the certificate stands for an assumed calibration of which not even the date is known."""
        found = self.certificate(seq)
        return found.assumed and abs(seconds_at(found.dated) - seconds_at(found.time)) < 60

    def _age(self, estimate: GroupEstimate, until: float) -> None:
        for ensemble in estimate.both:
            ensemble.age(self.walk, max(until - estimate.at, 0.0))
        estimate.at = max(until, estimate.at)

    def advance(self, estimate: GroupEstimate, members: Members, until: float) -> GroupEstimate:
        """Carries the estimate forward to just before a round of these members."""
        members = {name: member for name, member in members.items() if name in self.allowed}
        before = list(estimate.certificates.values())
        new = [m.certificate for name, m in members.items() if estimate.certificates.get(name) != m.certificate]
        if before and all(map(self.is_undated, before)) and not all(map(self.is_undated, new)):
            for ensemble in estimate.both:  # Until now, the mean of the members was only assumed to be right.
                ensemble.loosen(estimate.certificates, 1 / sum(1 / allowed for allowed in self.allowed.values()))
        for found in sorted(map(self.certificate, new), key=lambda found: found.dated):
            name = found.channel
            dated = min(seconds_at(found.dated), until)
            self._age(estimate, dated)
            # The group's own uncertainty is part of every certificate's, and is added once, at the end.
            variance = max(found.uncertainty**2 - self._keys.uncertainty**2, 0.0)
            variance += self.walk.rates[name] * (estimate.at - dated)
            if self.is_undated(found.seq):
                variance += self.allowed[name]
            for ensemble in estimate.both:
                ensemble.set(name, found.error, variance)
            estimate.certificates[name] = found.seq
            estimate.setups.pop(name, None)
        if not before and all(map(self.is_undated, new)):
            for ensemble in estimate.both:  # With no calibration on record, the first round stands in for one.
                ensemble.observe({name: 1 / self.allowed[name] for name in members}, 0.0, 0.0)
        for name, member in members.items():
            setup = f"{member.fingerprint} {member.identity or ''}"
            if not setup.startswith(estimate.setups.get(name, "")):
                for ensemble in estimate.both:
                    ensemble.loosen([name], self.allowed[name])
            estimate.setups[name] = setup
        self._age(estimate, until)
        return estimate

    def add_round(
        self, estimate: GroupEstimate, joint_readings: list[JointReading], moved: Collection[str], by: float | None
    ) -> None:
        """If `by` is given, a new certificate has shown the members in `moved` to be off by that much."""
        estimate.inputs = []
        if by:
            for ensemble in estimate.both:  # This lets the certificate correct them, so that they do not outvote it.
                ensemble.loosen(moved, 100 * by**2)
        for joint in joint_readings:
            for ensemble in estimate.both:
                ensemble.compare(joint)
            estimate.plain.drop(INPUT)
            if self._keys.same_artefact:
                known = ARTEFACT in estimate.best.names
                estimate.fused = estimate.best.anchor()
                estimate.artefact_changed = known and not estimate.fused
            value = ARTEFACT if self._keys.same_artefact else INPUT
            estimate.inputs.append((estimate.best.mean(value), estimate.best.variance(value)))
        if not self._keys.same_artefact:
            estimate.best.drop(ARTEFACT)

    def latest(self, discarded: Mapping[str, int] | None = None) -> GroupEstimate:
        """The estimate after the last round, without the readings of these members from these rounds on."""
        left_out = [(name, first, math.inf) for name, first in (discarded or {}).items()]
        rounds: list[Comparison] = []
        known = None
        for old in self._journal.history(Comparison, self._name):
            self._beat()
            if old.estimate and all(old.seq < first for _, first, _ in left_out):  # Format 1 kept none.
                known = old.estimate
                break
            rounds.append(old)
            left_out += [(name, first, old.seq) for name, first in (old.discarded or {}).items()]
        estimate = GroupEstimate(known)
        for old in reversed(rounds):
            self._beat()
            without = {name for name, first, last in left_out if first <= old.seq <= last}
            without |= {*old.failed, *(old.members.keys() - self.allowed.keys())}
            others = [n for n, m in old.members.items() if estimate.certificates.get(n) == m.certificate]
            self.advance(estimate, old.members, seconds_at(old.time))
            self.add_round(estimate, joint_readings_of(old.comparisons, old.members, without), others, old.surprise)
        return estimate

    def older_forecasts(self, members: Members, now: float) -> Iterator[tuple[int, Ensemble]]:
        """Forecasts for now from 2, 4, 8, ... rounds ago, each with that round's number."""
        back = 2
        while True:
            old = self._journal.earlier(Comparison, self._name, back - 1)
            if old is None or old.estimate is None:
                return
            estimate = self.advance(GroupEstimate(old.estimate), members, now)
            for name, member in members.items():
                if old.estimate.certificates.get(name) != member.certificate:
                    estimate.plain.drop(name)
            yield old.seq, estimate.plain
            back *= 2

    def first_round_under(self, member: str, certificate: int) -> int:
        first = self._journal.count(Comparison) + 1
        for old in self._journal.history(Comparison, self._name):
            self._beat()
            if member in old.members and old.members[member].certificate != certificate:
                break
            first = old.seq
        return first
