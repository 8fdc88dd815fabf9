"""A group standard's round, worked out from a file. Each member is taken at the end of its own interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from gaugeline.common.clock import parse_duration
from gaugeline.common.errors import UsageError
from gaugeline.metrology import group as maths
from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.ensemble import Ensemble, Walk, find_moved
from gaugeline.metrology.group import Estimate
from gaugeline.metrology.statistics import Cochran
from gaugeline.metrology.variation.anova import compare_members
from gaugeline.records.entry import Fields
from gaugeline.studies.result import StudyResult

_CONFIDENCE = 0.95
_ALPHA = 0.001
_MAX_MEMBERS = 100


class Member(Fields, frozen=True, kw_only=True):
    """One instrument against the group."""

    error: float
    sd: float | None
    uncertainty: float | None
    differs: bool
    weight: float


@dataclass(frozen=True, kw_only=True)
class GroupStudy(StudyResult):
    """A comparison of like instruments."""

    value: float | None
    members: dict[str, Member]
    failed: list[str]
    interval: float | None
    shared_drift: float
    f: float | None = None
    p: float | None = None
    residual_sd: float | None = None
    stability: Cochran | None = None


def _size(text: str) -> float:
    if not 1e-30 < float(text) < 1e30:
        raise ValueError("it must be above 0")
    return float(text)


def _by_member(flag: str, given: list[str], names: list[str], parse: Callable[[str], float]) -> dict[str, float]:
    """From entries VALUE, for all members, and MEMBER=VALUE, which take precedence."""
    found: dict[str, float] = {}
    for entry in sorted(given, key=lambda entry: "=" in entry):
        name, _, text = entry.rpartition("=")
        if name and name not in names:
            raise UsageError(f"{flag}: the file has no member {name!r}; it has {', '.join(names)}")
        try:
            found |= dict.fromkeys([name] if name else names, parse(text))
        except ValueError as error:
            raise UsageError(f"{flag}: {error}") from None
    missing = [name for name in names if name not in found]
    if found and missing:
        raise UsageError(f"{flag}: there is none for {missing[0]}; give one for all members, or for each")
    return found


class Group:
    """The members of a group, with the errors and intervals that they are allowed."""

    def __init__(self, members: list[str], permissible: list[str], intervals: list[str], shared: float) -> None:
        self._names = sorted(set(members))
        self._shared = shared
        if not 2 <= len(self._names) <= _MAX_MEMBERS:
            raise Implausible(f"a group has 2 to {_MAX_MEMBERS} members, not {len(self._names)}; check --member")
        self._permissible = _by_member("--permissible-error", permissible, self._names, _size)
        self._intervals = _by_member("--interval", intervals, self._names, parse_duration)
        if self._intervals and not self._permissible:
            raise UsageError("--interval needs --permissible-error")
        z = maths.coverage_factor(_CONFIDENCE)
        self._drifts = {name: (error / z) ** 2 for name, error in self._permissible.items()}

    def from_readings(self, members: list[str], values: list[float], items: list[str] | None) -> GroupStudy:
        found = compare_members(members, values, items)
        sds = {name: math.sqrt(variance) for name, variance in found.variances.items()}
        dofs = {estimate.dof for estimate in found.members.values()}
        stability = maths.cochran(found.variances, int(dofs.pop())) if len(dofs) == 1 else None
        study = self._study(found.members, sds)
        return replace(study, f=found.f, p=found.p, residual_sd=found.residual_sd, stability=stability)

    def from_differences(self, pairs: list[tuple[str, str, float]]) -> GroupStudy:
        alike = dict.fromkeys(self._names, 1.0)
        errors, scatter = maths.errors_from_differences(pairs, self._permissible or alike, self._drifts or alike)
        dof = max(len(pairs) - len(errors) + 1, 1)
        # A member in k differences is known about as well as a mean of k + 1 readings.
        counts = {name: 1 + sum(name in pair[:2] for pair in pairs) for name in errors}
        estimates = {name: Estimate(error, (scatter or 0) ** 2 / counts[name], dof) for name, error in errors.items()}
        return replace(self._study(estimates, {}, testable=scatter is not None), value=None, residual_sd=scatter)

    def _study(self, estimates: dict[str, Estimate], sds: dict[str, float], *, testable: bool = True) -> GroupStudy:
        # With no permissible error the members count alike, and none can be called failed.
        spread = max(abs(estimate.value) + estimate.repeatability**0.5 for estimate in estimates.values())
        drifts = self._drifts or dict.fromkeys(estimates, (1e6 * spread or 1.0) ** 2)
        forecast = Ensemble()
        for name in estimates:
            forecast.set(name, 0.0, drifts[name])
        together = {name: (estimate.value, estimate.repeatability) for name, estimate in estimates.items()}
        failed, has_majority = find_moved([forecast], [together], estimates, _ALPHA)

        sound = {name: estimate for name, estimate in estimates.items() if name not in failed} or estimates
        variances = {name: drifts[name] + estimate.repeatability for name, estimate in sound.items()}
        weights = dict(zip(sound, maths.normalised(list(variances.values())), strict=True))
        value = math.fsum(weights[name] * estimate.value for name, estimate in sound.items())
        differing = maths.differing(sound, variances) if testable and has_majority else []

        interval = None
        if self._intervals and has_majority:
            walk = Walk({name: drifts[name] / self._intervals[name] for name in sound}, self._shared)
            interval = min(drifts[name] for name in sound) / walk.together(list(sound))
        warnings = []
        if not has_majority or (len(estimates) == 2 and differing):
            warnings.append("members that disagree cannot be told apart without a majority; add another")
        members = {
            name: Member(
                error=estimate.value - value,
                sd=sds.get(name),
                uncertainty=math.sqrt(estimate.repeatability) if testable else None,
                differs=name in differing,
                weight=weights.get(name, 0.0) if has_majority else 0.0,
            )
            for name, estimate in estimates.items()
        }
        return GroupStudy(
            value=value,
            members=members,
            failed=list(failed),
            interval=interval,
            shared_drift=self._shared,
            warnings=warnings,
        )
