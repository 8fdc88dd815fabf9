"""Plans for the process that a plant's own readings show: those of a file, of the journal, or of a program."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from gaugeline.common.errors import UsageError
from gaugeline.common.figures import measured
from gaugeline.decision.mixture import Mixture
from gaugeline.decision.rule import Rule, resolve
from gaugeline.decision.shown_process import ShownProcess, step_of
from gaugeline.decision.uncertainty import Array, rounding_term
from gaugeline.judging.inputs import DecisionInputs

_NEEDS_A_NORMAL_PROCESS = "the optimal rule needs a normal process, and these readings show another shape"


@dataclass(frozen=True)
class PlantReadings:
    """One value for each part."""

    values: Array
    name: str = "value"
    left_out: int = 0
    """The gaps: cells that hold no reading."""
    noise: Array | None = None
    """The sd of each value about its part's true value. None where each is a single reading of the gauge."""


def shown_by(readings: PlantReadings, inputs: DecisionInputs) -> ShownProcess:
    """The process behind the readings, for this gauge and these limits. Raises CannotTell."""
    noise = _noise_of_one_reading(readings.values, inputs) if readings.noise is None else readings.noise
    return ShownProcess(readings.values, noise, inputs.tolerance)


def _noise_of_one_reading(values: Array, inputs: DecisionInputs) -> float:
    uncertainty = inputs.case().uncertainty
    rounding = max(uncertainty.rounding, rounding_term(uncertainty.noise, step_of(values)))
    return math.hypot(uncertainty.noise, rounding)


def planned_for(shown: ShownProcess, inputs: DecisionInputs, *, rule_was_asked_for: bool) -> DecisionInputs:
    """The inputs with that process. A station file cannot declare a mixture, so the rule must not depend on one."""
    inputs = replace(inputs, process=shown.process)
    if not isinstance(shown.process, Mixture):
        return inputs
    rule = inputs.rule
    if rule.name == "optimal":
        if rule_was_asked_for:
            raise UsageError(f"{_NEEDS_A_NORMAL_PROCESS}; use the adaptive rule")
        return replace(inputs, rule=Rule(min_readings=rule.min_readings, max_readings=rule.max_readings))
    return replace(inputs, rule=resolve(rule, inputs.case())) if rule.name == "guard-band" else inputs


def process_in_words(shown: ShownProcess, unit: str = "") -> str:
    process = shown.process
    unit = f" {unit}".rstrip()
    size = f"the mean {measured(process.mean, process.sd / 10)}{unit} and the sd {process.sd:.3g}{unit}"
    start = f"With the gauge's own scatter taken out, {len(shown.values):,} parts show"
    if isinstance(process, Mixture):
        return f"{start} a process that is not normal, with {size}. The optimal rule does not apply to it."
    return f"{start} a normal process with {size}."


def doubts_about(shown: ShownProcess, inputs: DecisionInputs) -> list[str]:
    """What may make the figures wrong, each as whole sentences."""
    doubts = []
    if shown.lacks_rejects:
        doubts.append(
            "No reading is outside the limits, although many are close to them. If the rejected parts are missing, "
            "these figures are wrong: add their readings."
        )
    if 2 * shown.outside > len(shown.values):
        doubts.append("Most readings are outside the limits. Check the column, the limits and their unit.")
    gauge = inputs.gauge
    levels = len(np.unique(shown.values))
    if shown.step > 2 * max(gauge.noise, gauge.resolution) and 2 * levels < len(shown.values):
        doubts.append(
            f"The readings go in steps of {shown.step:.3g}, which is more than twice the noise. "
            "If the gauge gives no finer readings, these risks are too low: give that step as its resolution."
        )
    return doubts
