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
from gaugeline.decision.uncertainty import SEATING, Gauge, is_seating
from gaugeline.judging.inputs import DecisionInputs, gauge_of, with_one_result
from gaugeline.judging.judge import JUDGES
from gaugeline.stationfile.channels import GaugeKeys
from gaugeline.stationfile.messages import explain
from gaugeline.stationfile.recipes import ALL_RULE_KEYS, OF_REPEATS, RULE_KEYS, STEPS, CharacteristicKeys

Model = TypeVar("Model", bound=BaseModel)
Spelling = Callable[[str], str]
_GAUGE_KEYS = ("noise", "noise_shape", "systematic", "resolution", "seating", "accuracy")
# Of each pair, a characteristic may have only one.
_ALTERNATIVES = ({"guard", "false_accept"}, {"confidence", "accept_at_limit"})


def as_flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def checked(model: type[Model], values: dict[str, Any], spell: Spelling = as_flag) -> Model:
    """Raises UsageError, which names the wrong key as `spell` writes it."""
    try:
        return model.model_validate({k: v for k, v in values.items() if v is not None}, strict=False)
    except ValidationError as error:
        place, problem = explain(error.errors())[0]
        if spell is as_flag:
            problem = re.sub(r"give process = .*", "give --mean and --sd", problem)
        raise UsageError(f"{spell(str(place[-1]))}: {problem}" if place else problem) from None


def inputs_from(values: dict[str, Any], spell: Spelling = as_flag) -> DecisionInputs:
    """From the keys of a characteristic and of its gauge. A value of None is taken as not given."""
    own, of_gauge = _split(values)
    gauge = gauge_of(checked(GaugeKeys, of_gauge, spell))

    def build(keys: CharacteristicKeys) -> DecisionInputs:
        return _reseated(DecisionInputs.of("value", keys, gauge), keys.reseat, spell)

    return _checked_inputs(own, build, spell, has_corridor=False)


def overridden(inputs: DecisionInputs, keys: CharacteristicKeys, flags: dict[str, Any]) -> DecisionInputs:
    """A station file's characteristic, with the flags that were given in place of its keys."""
    own, of_gauge = _split(flags)
    if not (own or of_gauge) or not JUDGES[inputs.kind].has_limits:
        return inputs
    if not inputs.can_repeat:
        own = {key: value for key, value in own.items() if key not in OF_REPEATS}
    gauge = _changed(inputs.with_reseat(False).gauge, of_gauge)
    if inputs.not_stated is not None:
        inputs = replace(inputs, not_stated=[term for term in inputs.not_stated if term not in of_gauge])

    def build(new_keys: CharacteristicKeys) -> DecisionInputs:
        new = DecisionInputs.of(inputs.name, new_keys, gauge)
        changed = replace(inputs, lower=new.lower, upper=new.upper, rule=new.rule, process=new.process, gauge=gauge)
        if inputs.one_result:
            changed = with_one_result(changed)
        return _reseated(changed, new_keys.reseat, as_flag)

    return _checked_inputs(_merged(keys, own), build, as_flag, has_corridor=keys.rule == "interval")


def _changed(gauge: Gauge, flags: dict[str, Any]) -> Gauge:
    given = gauge_of(checked(GaugeKeys, flags))
    changes = {key: getattr(given, key) for key in flags.keys() - {"systematic", SEATING}}
    gauge = dataclasses.replace(gauge, **changes)
    if not flags.keys() & {"systematic", SEATING}:
        return gauge
    old, new = gauge.systematic_terms(), given.systematic_terms()
    others = new if "systematic" in flags else old
    seating = new if SEATING in flags else old
    terms = {term: u for term, u in others.items() if not is_seating(term)}
    return gauge.with_terms(terms | {term: u for term, u in seating.items() if is_seating(term)})


def _reseated(inputs: DecisionInputs, reseat: bool, spell: Spelling) -> DecisionInputs:
    if reseat and SEATING in inputs.missing and not inputs.gauge.seating:
        raise UsageError(f"{spell('reseat')} needs the seating; give {spell(SEATING)}")
    return inputs.with_reseat(reseat)


def _split(values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of the characteristic, and those of its gauge."""
    given = {key: value for key, value in values.items() if value is not None}
    of_gauge = {key: given.pop(key) for key in _GAUGE_KEYS if key in given}
    return given, of_gauge


def _merged(keys: CharacteristicKeys, flags: dict[str, Any]) -> dict[str, Any]:
    """The file's keys and the flags, without those keys of the file that the flags contradict."""
    dropped = ALL_RULE_KEYS - RULE_KEYS.get(flags.get("rule", keys.rule), set())
    for pair in _ALTERNATIVES:
        if flags.keys() & pair:
            dropped |= pair
    declared = keys.model_dump(exclude_unset=True, exclude={"tolerance", "classes", *STEPS, *dropped})
    process = declared.get("process", {}) | flags.get("process", {})
    return declared | flags | {"process": process or None}


def _checked_inputs(
    values: dict[str, Any],
    build: Callable[[CharacteristicKeys], DecisionInputs],
    spell: Spelling,
    *,
    has_corridor: bool,
) -> DecisionInputs:
    has_targets = "false_accept" in values or "false_reject" in values
    if values.get("rule") == "optimal" and values.get("process") and not has_targets and not has_corridor:
        # With no targets, the optimal rule is planned at the adaptive rule's risks.
        adaptive = build(checked(CharacteristicKeys, values | {"rule": "adaptive"}, spell))
        return replace(adaptive, rule=optimal_like(plan_for(adaptive.rule, adaptive.case()), adaptive.rule))
    inputs = build(checked(CharacteristicKeys, values, spell))
    if (inputs.rule.name == "interval") != has_corridor:
        raise UsageError(f"{spell('rule')}: the interval rule and a corridor go together; choose another rule")
    return inputs


def rule_from(values: dict[str, Any]) -> Rule:
    """A rule alone, to be applied to limits and a process that come from elsewhere."""
    keys = checked(CharacteristicKeys, {"upper": 0, "process": {"mean": 0, "sd": 1}, **values})
    return DecisionInputs.of("", keys, Gauge()).rule
