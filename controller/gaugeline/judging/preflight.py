"""What can be said about a station file's decisions before any instrument is touched."""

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
from gaugeline.judging.inputs import DecisionInputs, declared_inputs, gauge_of_channel
from gaugeline.judging.judge import JUDGES
from gaugeline.judging.result_formula import formula_inputs
from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.group import drift_rate
from gaugeline.records.calibration import Calibration, Standard
from gaugeline.records.entry import from_json
from gaugeline.records.recipe import GroupCorrection
from gaugeline.stationfile.functions import Functions
from gaugeline.stationfile.loader import load, refusal, require_sources
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.problems import Place
from gaugeline.stationfile.results import measured_behind, reference

__all__ = ["declared_inputs", "load_checked", "planned_inputs"]


def planned_inputs(
    file: StationFile, recipe: str, name: str, stability: Callable[[str, list[float]], float] | None = None
) -> DecisionInputs:
    """With a gain of 1, and the uncertainty that the standards or a fresh group would give."""
    basis = declared_inputs(file, recipe, name)
    if JUDGES[basis.kind].has_risks and basis.rule.name != "simple":
        _require_noise(file, recipe, name)
    if basis.results:
        return formula_inputs(file, recipe, name, lambda owner, one: planned_inputs(file, owner, one, stability))

    def expected(channel: str, near: list[float]) -> Corrected:
        keys = file.channels[channel].calibration
        wander = keys.stability if keys else 0.0
        if stability:
            wander = stability(channel, near)
        return Corrected(_calibration(file, channel, near), _comparison(file, channel), wander)

    try:
        basis = corrected(basis, file, recipe, expected)
    except Implausible as error:
        raise refusal(file.path, [(("channels", basis.channel, "formula"), str(error))]) from None
    if basis.calibration is None:
        return basis
    still = basis.with_reseat(False).gauge  # A standard is not loaded again for each reading.
    calibration = replace(basis.calibration, noise=still.noise, resolution=still.resolution)
    return replace(basis, calibration=calibration)


def _require_noise(file: StationFile, recipe: str, name: str) -> None:
    for one in measured_behind(file.recipes[recipe], name):
        kind, characteristic = reference(one)
        if kind == "hours_since":
            continue
        owner = recipe if kind == "result" else file.other_recipes_with(characteristic, recipe)[0]
        channel = file.recipes[owner].channels.get(characteristic)
        lacking = lacks_noise(file, channel) if channel else None
        if lacking:
            problem = "is missing; measure it with `gaugeline study noise`, or write noise = 0 for a steady display"
            raise refusal(file.path, [(("channels", lacking, "noise"), problem)])


def _calibration(file: StationFile, channel: str, limits: list[float]) -> Calibration | None:
    keys = file.channels[channel].calibration
    if keys is None:
        return None
    standards = []
    for standard, value in zip(keys.standards, keys.nominal_values(limits or [0.0, 1.0]), strict=True):
        reference = gauge_of_channel(file, standard.value_from) if standard.value_from else Gauge()
        accuracy = reference.accuracy.uncertainty(value) if reference.accuracy else 0.0
        u = math.hypot(standard.uncertainty, reference.systematic, accuracy, reference.noise / math.sqrt(keys.readings))
        standards.append(Standard(name=standard.name, value=value, uncertainty=u, raw=[value] * keys.readings))
    return replace(unjudged(file, channel, standards), noise=file.channels[channel].noise or 0.0)


def _comparison(file: StationFile, channel: str) -> GroupCorrection | None:
    name = file.group_of(channel)
    if name is None:
        return None
    group = file.groups[name]
    rate = drift_rate(*group.allowance(group.members[group.channels.index(channel)]), group.confidence)
    repeatability = (file.channels[channel].noise or 0.0) ** 2 / group.readings * (1 + 1 / len(group.members))
    u = math.sqrt(group.uncertainty**2 + repeatability + rate * group.every)
    return GroupCorrection(correction=0.0, uncertainty=u, group=name, common=group.uncertainty)


def load_checked(
    path: Path,
    beat: Callable[[], None] = lambda: None,
    functions: Functions | None = None,
    *,
    need_sources: bool = True,
) -> StationFile:
    """The station file, refused whole if any recipe in it could never accept a part."""
    file = load(path, functions)
    if need_sources:
        require_sources(file)
    found: list[tuple[Place, str]] = []
    for recipe, keys in file.recipes.items():
        for name in keys.characteristics:
            beat()
            basis = planned_inputs(file, recipe, name)
            problem = None if _plainly_works(basis) else _problem(msgspec.json.encode(basis))
            if problem:
                found.append((("recipes", recipe, "characteristics", name), problem))
    if found:
        raise refusal(path, found, file.rows)
    return file


def _plainly_works(basis: DecisionInputs) -> bool:
    """Whether it can be seen to accept something without its table, which is slow for thousands of recipes."""
    rule = basis.rule
    tolerance = basis.tolerance
    if basis.results and basis.results.assumption:
        return not rule.false_accept  # Each part is decided by its own uncertainty, which is not known yet.
    if rule.name not in ("adaptive", "simple", "guard-band") or rule.false_accept or rule.accept_at_limit:
        return not JUDGES[basis.kind].has_limits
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
    if basis.results and basis.results.assumption:
        raise UsageError(f"false_accept needs the uncertainty of the formula, but {basis.results.assumption}")
    if JUDGES[basis.kind].has_risks:
        usable_table(basis.rule, basis.case())
        return
    assert basis.calibration
    u = math.hypot(basis.gauge.systematic, max(s.uncertainty for s in basis.calibration.standards))
    if 4 * u >= basis.tolerance.width:
        raise UsageError(
            f"this gauge can accept nothing: standards and systematic give an uncertainty of {u:.3g}, "
            f"and the rule needs under {basis.tolerance.width / 4:.3g}; use better standards"
        )
