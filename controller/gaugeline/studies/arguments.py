"""A characteristic given by flags or arguments, checked as it would be in a station file."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any, TypeVar

from msgspec.structs import replace
from pydantic import BaseModel, ValidationError

from gaugeline.common.errors import UsageError
from gaugeline.decision.plan import optimal_like, plan_for
from gaugeline.decision.rule import Rule
from gaugeline.decision.uncertainty import Gauge
from gaugeline.judging.inputs import DecisionInputs, gauge_of
from gaugeline.stationfile.channels import GaugeKeys
from gaugeline.stationfile.messages import explain
from gaugeline.stationfile.recipes import ALL_RULE_KEYS, RULE_KEYS, STEPS, CharacteristicKeys

Model = TypeVar("Model", bound=BaseModel)
Spelling = Callable[[str], str]
_GAUGE_KEYS = ("noise", "noise_shape", "systematic", "resolution")
_REPLACES = {"guard": "false_accept", "confidence": "accept_at_limit"}


def as_flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def checked(model: type[Model], values: dict[str, Any], spell: Spelling = as_flag) -> Model:
    try:
        return model.model_validate({k: v for k, v in values.items() if v is not None}, strict=False)
    except ValidationError as error:
        place, problem = explain(error.errors())[0]
        if spell is as_flag:
            problem = re.sub(r"give process = .*", "give --mean and --sd", problem)
        raise UsageError(f"{spell(str(place[-1]))}: {problem}" if place else problem) from None


def basis_from(
    values: dict[str, Any], spell: Spelling = as_flag, over: tuple[CharacteristicKeys, DecisionInputs] | None = None
) -> DecisionInputs:
    """`values` holds a characteristic's keys and its gauge's; with `over`, only those that differ."""
    values = {key: value for key, value in values.items() if value is not None}
    gauge_values = {key: values.pop(key) for key in _GAUGE_KEYS if key in values}
    gauge = gauge_of(checked(GaugeKeys, gauge_values, spell))
    if over:
        declared = over[0].model_dump(exclude_unset=True, exclude={"tolerance", *STEPS})
        gauge = dataclasses.replace(
            over[1].gauge,
            **{key: getattr(gauge, key) for key in [*gauge_values, *["budget"] * ("systematic" in gauge_values)]},
        )
        kept = RULE_KEYS.get(values.get("rule", over[0].rule), set())
        kept = kept - {other for pair in _REPLACES.items() if values.keys() & pair for other in pair}
        process = {**declared.get("process", {}), **values.get("process", {})} or None
        values = {**{k: v for k, v in declared.items() if k in kept or k not in ALL_RULE_KEYS}, **values}
        values["process"] = process
    # With no targets, the optimal rule is planned at the adaptive rule's risks.
    like_adaptive = (
        values.get("rule") == "optimal"
        and values.get("process")
        and not values.keys() & {"false_accept", "false_reject"}
    )
    keys = checked(CharacteristicKeys, {**values, "rule": "adaptive"} if like_adaptive else values, spell)
    basis = DecisionInputs.of(over[1].name if over else "value", keys, gauge)
    if over:
        basis = replace(
            basis, calibration=over[1].calibration, comparison=over[1].comparison, stability=over[1].stability
        )
    if (basis.rule.name == "interval") != bool(over and over[1].rule.name == "interval"):
        raise UsageError(f"{spell('rule')}: the interval rule and a corridor go together; choose another rule")
    if like_adaptive:
        basis = replace(basis, rule=optimal_like(plan_for(basis.rule, basis.case()), basis.rule))
    return basis


def rule_from(values: dict[str, Any]) -> Rule:
    """A rule alone, to be applied to limits and a process that come from elsewhere."""
    keys = checked(CharacteristicKeys, {"upper": 0, "process": {"mean": 0, "sd": 1}, **values})
    return DecisionInputs.of("", keys, Gauge()).rule
