"""Which members of a round have failed."""

from dataclasses import dataclass, field

from gaugeline.calibration.group_estimate import GroupEstimate, GroupEstimator, Members
from gaugeline.metrology.ensemble import JointReading, critical, find_moved

_RECALIBRATE = "have it calibrated, and record that with `compare`"
_MOVED = f"has moved against the others more than its drift allows; {_RECALIBRATE}"
_NO_MAJORITY = f"is in a group whose members disagree, with no majority to tell which are right; {_RECALIBRATE}"


@dataclass
class Findings:
    """What the tests of one round found."""

    newly_calibrated: list[str]
    """The members that have had an external calibration since their last round."""
    failures: dict[str, str] = field(default_factory=dict)
    """For each failed member, the cause and the cure."""
    discarded: dict[str, int] = field(default_factory=dict)
    """For each member that has moved, the first round from which its readings no longer count."""
    contradicted: list[str] = field(default_factory=list)
    """The members that failed because they disagree with a newly calibrated one."""
    surprise: float | None = None
    """How far a new external calibration moves the group, if drift does not explain that."""


def find_failures(
    estimator: GroupEstimator, members: Members, readings: list[JointReading], now: float, alpha: float
) -> Findings:
    """A newly calibrated member is never outvoted, since the others may all have drifted together."""
    last = estimator.latest()
    new = [name for name, member in members.items() if last.certificates.get(name) != member.certificate]
    found = Findings([name for name in new if not estimator.certificate(members[name].certificate).assumed])
    older = list(estimator.older_forecasts(members, now))
    from_last_round = estimator.advance(last, members, now).plain
    from_certificates = estimator.advance(GroupEstimate(None), members, now).plain
    forecasts = [from_last_round, *(forecast for _, forecast in older), from_certificates]

    others = [name for name in members if name not in found.newly_calibrated]
    for peers in (found.newly_calibrated, others):
        moved, has_majority = find_moved(forecasts, readings, peers, alpha)
        for name, forecast in moved.items():
            found.failures[name] = _MOVED if has_majority else _NO_MAJORITY
            # A slow creep begins before it shows, so readings are discarded from one forecast further back.
            if forecast < len(older):
                found.discarded[name] = older[forecast][0] + 1
            else:
                found.discarded[name] = estimator.first_round_under(name, members[name].certificate)

    references = [name for name in found.newly_calibrated if name not in found.failures]
    if not references:
        return found
    for name in others:
        if name in found.failures:
            continue
        _, z = from_certificates.departures(readings, [name, *references]).get(name, (0.0, 0.0))
        if z > critical(alpha, len(members)):
            found.contradicted.append(name)
            found.failures[name] = (
                f"disagrees with the external calibration of {', '.join(references)}; "
                f"record that again if it was wrong, or {_RECALIBRATE}"
            )
    sound = [name for name in others if name not in found.failures]
    for name in references:
        gap, z = from_last_round.departures(readings, [name, *sound]).get(name, (0.0, 0.0))
        if z > critical(alpha, len(references)):
            found.surprise = gap
    return found
