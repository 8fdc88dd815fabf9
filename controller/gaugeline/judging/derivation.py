"""Gathers what a derived channel rests on."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from gaugeline.judging.derived import Derived
from gaugeline.judging.inputs import DecisionInputs, gauge_of
from gaugeline.records.calibration import Calibration
from gaugeline.records.recipe import Derivation, GroupCorrection, Link, Sweep
from gaugeline.stationfile.channels import DerivedKeys
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.usual import guess, usual_values


@dataclass(frozen=True)
class Corrected:
    """What corrects a channel."""

    calibration: Calibration | None = None
    comparison: GroupCorrection | None = None
    stability: float = 0.0


State = Callable[[str, list[float]], Corrected]
"""From a channel, and the values at which it is used."""


def derivation_of(
    file: StationFile, recipe: str | None, name: str, state: State, at: float | None = None
) -> tuple[Derivation, dict[str, Calibration]]:
    """With the calibrations of its inputs. Raises Implausible if their usual values cannot be told."""
    sure, middle = guess(file, recipe, name)
    usual = usual_values(file, recipe, name, (middle if sure else 1.0) if at is None else at)
    links, calibrations = dict[str, Link](), dict[str, Calibration]()
    for one in (one for one in file.dependencies([name]) if one in usual):
        keys = file.channels[one]
        found, derived = Corrected() if one == name else state(one, [usual[one]]), isinstance(keys, DerivedKeys)
        formula, sweep = (getattr(keys, key) if derived else None for key in ("formula", "sweep"))
        links[one] = Link(
            gauge=gauge_of(keys),
            declares_noise=keys.noise is not None,
            usual=usual[one],
            formula=formula,
            sweep=sweep and Sweep(**sweep.model_dump()),
            calibration=found.calibration.seq if found.calibration else 0 if keys.calibration else None,
            comparison=found.comparison,
            stability=found.stability,
        )
        calibrations |= {one: found.calibration} if found.calibration else {}
    return Derivation(channels=links, constants=file.constants(name, recipe)), calibrations


def corrected(basis: DecisionInputs, file: StationFile, recipe: str, state: State) -> DecisionInputs:
    """A declared basis, with what corrects its channel and every channel behind it."""
    own = state(basis.channel, basis.tolerance.limits)
    basis = replace(basis, calibration=own.calibration, comparison=own.comparison, stability=own.stability)
    if file.channels[basis.channel].instrument:
        return basis
    middle = basis.tolerance.middle
    derivation, calibrations = derivation_of(file, recipe, basis.channel, state, middle)
    gauge = Derived(basis.channel, derivation, calibrations).gauge({}, basis.correction().slope(middle))
    return replace(basis, gauge=gauge, derivation=derivation, calibrations=calibrations)


def lacks_noise(file: StationFile, name: str) -> str | None:
    """A channel behind this one whose noise would have to be known, and is not."""
    if file.channels[name].noise is not None:
        return None
    return (
        next(filter(None, (lacks_noise(file, one) for one in file.inputs(name))), None) if file.inputs(name) else name
    )
