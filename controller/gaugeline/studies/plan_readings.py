"""Plans for the process that a plant's own readings show: those of a file, of the journal, or of a program."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from gaugeline.common.errors import UsageError
from gaugeline.common.figures import measured
from gaugeline.decision.mixture import Mixture
from gaugeline.decision.rule import Rule, resolve
from gaugeline.decision.shown_process import ShownProcess, step_of
from gaugeline.decision.uncertainty import Array, rounding_term
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.stationfile.recipes import ALL_RULE_KEYS
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.text.units import convert

_OF_THE_RULE = {"rule", "process", *ALL_RULE_KEYS}


@dataclass(frozen=True)
class PlantReadings:
    """One value for each part."""

    values: Array
    name: str = "value"
    left_out: int = 0
    """The gaps: cells that hold no reading."""
    noise: Array | None = None
    """The sd of each value about its part's true value. None where each is a single reading of the gauge."""
    unit: str = ""
    """The one that the file's cells give, if they do."""
    repeated_ids: tuple[str, int] | None = None
    """A column of ids, and how many of its rows repeat an earlier one."""


def _in_unit_of_the_gauge(readings: PlantReadings, unit: str) -> Array:
    if not (readings.unit and unit) or readings.unit == unit:
        return readings.values
    try:
        zero, one = (convert(value, readings.unit, unit) for value in (0.0, 1.0))
    except InstrumentFault:
        problem = f"the file's readings are in {readings.unit}, which does not clearly convert to the channel's {unit}"
        raise UsageError(f"{problem}; check the file and the column") from None
    return zero + (one - zero) * readings.values


def _noise_of_one_reading(values: Array, inputs: DecisionInputs) -> float:
    """Each part was loaded once, so its reading holds the seating too."""
    uncertainty = inputs.case().uncertainty
    scatter = math.hypot(uncertainty.noise, uncertainty.seating)
    rounding = max(uncertainty.rounding, rounding_term(scatter, step_of(values)))
    return math.hypot(scatter, rounding)


def planned_for(
    readings: PlantReadings, build: Callable[[dict[str, Any]], DecisionInputs], flags: dict[str, Any]
) -> tuple[DecisionInputs, ShownProcess | None]:
    """The inputs that `build` makes of the flags, with the process that the readings show. Raises CannotTell.

    Where the flags change that process, it is a declared one, and there is no ShownProcess.
    """
    # The limits and the gauge are needed first, and some rules cannot be built without a process.
    bare = build(
        {key: value for key, value in flags.items() if key not in _OF_THE_RULE} | {"rule": "simple", "reseat": False}
    )
    values = _in_unit_of_the_gauge(readings, bare.gauge.unit)
    noise = _noise_of_one_reading(values, bare) if readings.noise is None else readings.noise
    shown = ShownProcess(values, noise, bare.tolerance)
    is_mixture = isinstance(shown.process, Mixture)
    declared = {"mean": shown.process.mean, "sd": shown.process.sd, "shape": "normal"}
    if flags.get("process"):
        return build(flags | {"process": declared | flags["process"]}), None
    if is_mixture and flags.get("rule") == "optimal":
        raise UsageError("the optimal rule needs a normal process, and these readings show another shape; use adaptive")
    # A station file cannot declare a mixture, so a rule for one must not depend on the process.
    inputs = replace(build(flags | {"process": declared}), process=shown.process)
    rule = inputs.rule
    if is_mixture and rule.name == "optimal":
        rule = Rule(min_readings=rule.min_readings, max_readings=rule.max_readings)
    elif is_mixture and rule.name == "guard-band":
        rule = resolve(rule, inputs.case())
    return replace(inputs, rule=rule), shown


def process_in_words(shown: ShownProcess, unit: str = "") -> str:
    mean, sd = shown.moments
    unit = f" {unit}".rstrip()
    shape = "a normal process" if shown.is_normal else "a process that is not normal,"
    size = f"the mean {measured(mean, sd / 10)}{unit} and the sd {sd:.3g}{unit}"
    text = f"With the gauge's own scatter taken out, {len(shown.usual):,} parts show {shape} with {size}."
    if far := len(shown.values) - len(shown.usual):
        text += f" Readings far from these and from the limits: {far:,}. Every rule judges those alike."
    return text + (" The optimal rule does not apply to this process." if isinstance(shown.process, Mixture) else "")


def doubts_about(shown: ShownProcess, inputs: DecisionInputs, readings: PlantReadings | None = None) -> list[str]:
    """What may make the figures wrong, each as whole sentences."""
    doubts = []
    if shown.lacks_rejects:
        doubts.append(
            "No reading is outside the limits, although many are close to them. If the rejected parts are missing, "
            "these figures are wrong: add their readings."
        )
    if readings and readings.repeated_ids:
        column, repeats = readings.repeated_ids
        doubts.append(
            f"Rows that repeat an id of the column “{column}”: {repeats:,}. If they are retests, these figures are "
            "wrong: keep only the first reading of each part."
        )
    if 2 * shown.outside > len(shown.values):
        doubts.append("Most readings are outside the limits. Check the column, the limits and their unit.")
    gauge = inputs.gauge
    if shown.is_rounded and shown.step > 2 * max(gauge.noise, gauge.resolution):
        doubts.append(
            f"The readings go in steps of {shown.step:.3g}, which is more than twice the noise. "
            "If the gauge gives no finer readings, these risks are too low: give that step as its resolution."
        )
    elif shown.is_rounded and shown.step > 0.99 * inputs.case().uncertainty.combined(1, inputs.tolerance.middle):
        doubts.append(
            f"The readings go in steps of {shown.step:.3g}, which is no less than their uncertainty. "
            "The risks of our rules then depend on where their limits fall between two steps, so trust the ranges."
        )
    return doubts
