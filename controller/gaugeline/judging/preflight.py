"""What a station file promises before any instrument is touched."""

import math
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import msgspec
from msgspec.structs import replace

from gaugeline.common.errors import UsageError
from gaugeline.decision.rule import usable_table
from gaugeline.decision.uncertainty import Gauge
from gaugeline.judging.corrections import unjudged
from gaugeline.judging.derivation import Corrected, corrected, lacks_noise
from gaugeline.judging.inputs import DecisionInputs, gauge_of
from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.group import drift_rate
from gaugeline.records.calibration import Calibration, Standard
from gaugeline.records.entry import from_json
from gaugeline.records.recipe import GroupCorrection
from gaugeline.stationfile.crosscheck import Place
from gaugeline.stationfile.loader import load, refusal
from gaugeline.stationfile.model import StationFile


def declared_inputs(file: StationFile, recipe: str, name: str) -> DecisionInputs:
    keys = file.recipes[recipe].characteristics[name]
    return DecisionInputs.of(name, keys, gauge_of(file.channels[keys.channel or name]))


def planned_inputs(
    file: StationFile, recipe: str, name: str, stability: Callable[[str, list[float]], float] | None = None
) -> DecisionInputs:
    """With a gain of 1, and the uncertainty that the standards or a fresh group would give."""
    basis = declared_inputs(file, recipe, name)
    if basis.rule.name not in ("simple", "interval", "expect") and (lacking := lacks_noise(file, basis.channel)):
        problem = "is missing; measure it with `gaugeline study noise`, or write noise = 0 for a steady display"
        raise refusal(file.path, [(("channels", lacking, "noise"), problem)])

    def promised(channel: str, near: list[float]) -> Corrected:
        keys = file.channels[channel].calibration
        wander = stability(channel, near) if stability else keys.stability if keys else 0.0
        return Corrected(_calibration(file, channel, near), _comparison(file, channel), wander)

    try:
        basis = corrected(basis, file, recipe, promised)
    except Implausible as error:
        raise refusal(file.path, [(("channels", basis.channel, "formula"), str(error))]) from None
    master = basis.calibration and replace(
        basis.calibration, noise=basis.gauge.noise, resolution=basis.gauge.resolution
    )
    return replace(basis, calibration=master)


def _calibration(file: StationFile, channel: str, limits: list[float]) -> Calibration | None:
    keys = file.channels[channel].calibration
    if keys is None:
        return None
    standards = []
    for standard, value in zip(keys.standards, keys.nominal_values(limits), strict=True):
        reference = gauge_of(file.channels[standard.value_from]) if standard.value_from else Gauge()
        u = math.hypot(standard.uncertainty, reference.systematic, reference.noise / math.sqrt(keys.readings))
        standards.append(Standard(name=standard.name, value=value, uncertainty=u, raw=[value] * keys.readings))
    return replace(unjudged(file, channel, standards), noise=file.channels[channel].noise or 0.0)


def _comparison(file: StationFile, channel: str) -> GroupCorrection | None:
    group = file.groups.get(name := file.group_of(channel) or "")
    if group is None:
        return None
    rate = drift_rate(*group.allowance(group.members[group.channels.index(channel)]), group.confidence)
    repeatability = (file.channels[channel].noise or 0.0) ** 2 / group.readings * (1 + 1 / len(group.members))
    u = math.sqrt(group.uncertainty**2 + repeatability + rate * group.every)
    return GroupCorrection(correction=0.0, uncertainty=u, group=name, common=group.uncertainty)


def load_checked(path: Path, beat: Callable[[], None] = lambda: None) -> StationFile:
    """The station file, refused whole if any recipe in it could never accept a part."""
    file = load(path)
    found: list[tuple[Place, str]] = []
    for recipe, keys in file.recipes.items():
        for name in keys.characteristics:
            beat()
            basis = planned_inputs(file, recipe, name)
            if not _plainly_works(basis) and (problem := _problem(msgspec.json.encode(basis))):
                found.append((("recipes", recipe, "characteristics", name), problem))
    if found:
        raise refusal(path, found, file.rows)
    return file


def _plainly_works(basis: DecisionInputs) -> bool:
    """Without working its table out, which would be slow for thousands of recipes."""
    rule, tolerance = basis.rule, basis.tolerance
    if rule.name not in ("adaptive", "simple", "guard-band") or rule.false_accept or rule.accept_at_limit:
        return rule.name == "expect"
    uncertainty = basis.case().uncertainty
    if rule.name == "adaptive":
        return len(tolerance.limits) == 2 and (
            uncertainty.conformance(tolerance, rule.max_readings, tolerance.middle) > rule.confidence
        )
    return all(2.1 * rule.guard * uncertainty.combined(rule.sample, end) < tolerance.width for end in tolerance.limits)


@lru_cache(maxsize=4096)
def _problem(basis: bytes) -> str | None:
    """Remembered, so that a reload checks only what has changed."""
    try:
        _check_rule(from_json(DecisionInputs, basis))
    except UsageError as error:
        return str(error)
    return None


def _check_rule(basis: DecisionInputs) -> None:
    if basis.rule.name != "interval":
        usable_table(basis.rule, basis.case())
        return
    assert basis.calibration
    u = math.hypot(basis.gauge.systematic, max(s.uncertainty for s in basis.calibration.standards))
    if 4 * u >= basis.tolerance.width:
        raise UsageError(
            f"this gauge can accept nothing: standards and systematic give an uncertainty of {u:.3g}, "
            f"and the rule needs under {basis.tolerance.width / 4:.3g}; use better standards"
        )
