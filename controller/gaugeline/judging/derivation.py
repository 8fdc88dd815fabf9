"""Gathers what a derived channel rests on."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from gaugeline.decision.copies import ties_are_rare
from gaugeline.judging.derived import Derived
from gaugeline.judging.inputs import DecisionInputs, gauge_of_channel, not_stated
from gaugeline.records.calibration import Calibration
from gaugeline.records.recipe import Derivation, GroupCorrection, Link, Sweep
from gaugeline.stationfile.channels import DerivedKeys
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.usual import guess, spread, usual_values


@dataclass(frozen=True)
class Corrected:
    """What corrects a channel."""

    calibration: Calibration | None = None
    comparison: GroupCorrection | None = None
    stability: float = 0.0


State = Callable[[str, list[float]], Corrected]
"""From a channel, and the values at which it is used."""


def derivation_of(
    file: StationFile, recipe: str | None, name: str, state: State, at: float | None = None, *, read_only: bool = False
) -> tuple[Derivation, dict[str, Calibration]]:
    """With the calibrations of its inputs. Raises Implausible if their usual values cannot be told.

    With `read_only`, no verdict rests on the uncertainty, so the formula may be flat at its usual value.
    """
    if at is None:
        how_well, middle = guess(file, recipe, name)
        at = middle if how_well else 1.0
    usual = spread(file, recipe, name, at) if read_only else usual_values(file, recipe, name, at)
    links: dict[str, Link] = {}
    calibrations: dict[str, Calibration] = {}
    for one in file.dependencies([name]):
        if one not in usual:
            continue
        found = Corrected() if one == name else state(one, [usual[one]])
        links[one] = _link(file, one, usual[one], found)
        if found.calibration:
            calibrations[one] = found.calibration
    return Derivation(channels=links, constants=file.constants(name, recipe)), calibrations


def _link(file: StationFile, name: str, usual: float, found: Corrected) -> Link:
    keys = file.channels[name]
    link = Link(
        gauge=gauge_of_channel(file, name),
        declares_noise=keys.noise is not None,
        usual=usual,
        comparison=found.comparison,
        stability=found.stability,
    )
    if isinstance(keys, DerivedKeys):
        link = replace(link, formula=keys.formula, sweep=Sweep(**keys.sweep.model_dump()) if keys.sweep else None)
    if found.calibration:
        return replace(link, calibration=found.calibration.seq)
    # A channel that has standards gets 0 where its calibration is not applied here, or does not exist yet.
    return replace(link, calibration=0) if keys.calibration else link


def corrected(basis: DecisionInputs, file: StationFile, recipe: str, state: State) -> DecisionInputs:
    """Declared inputs, with what corrects their channel and every channel behind it."""
    own = state(basis.channel, basis.near)
    basis = replace(basis, calibration=own.calibration, comparison=own.comparison, stability=own.stability)
    if not file.channels[basis.channel].instrument:
        at = basis.middle if basis.near else None
        derivation, calibrations = derivation_of(file, recipe, basis.channel, state, at)
        gauge = Derived(basis.channel, derivation, calibrations).gauge({}, basis.correction().slope(basis.middle))
        basis = replace(basis, gauge=gauge, derivation=derivation, calibrations=calibrations)
    if basis.expect is None and (basis.derivation or file.channels[basis.channel].calibration):
        basis = replace(basis, not_stated=not_stated(file, basis.channel))
    basis = basis.with_reseat(basis.reseat)
    may_hold = basis.expect is None and file.may_hold(basis.channel)
    return replace(basis, checks_copies=may_hold and ties_are_rare(basis.gauge.noise, basis.gauge.resolution))


def lacks_noise(file: StationFile, name: str) -> str | None:
    """This channel or one behind it, whose noise would have to be known and is not."""
    if file.channels[name].noise is not None:
        return None
    if not file.inputs(name):
        return name
    for one in file.inputs(name):
        lacking = lacks_noise(file, one)
        if lacking:
            return lacking
    return None
