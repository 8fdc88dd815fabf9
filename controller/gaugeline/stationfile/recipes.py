"""The [recipes] tables."""

import re
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from gaugeline.decision import MAX_READINGS
from gaugeline.metrology.formula import parsed
from gaugeline.records.tags import MAX_NAME, MAX_TAGS
from gaugeline.stationfile.actions import Action, ActionList, Actions, check_positions
from gaugeline.stationfile.common import (
    Expected,
    FormulaText,
    Name,
    Number,
    Positive,
    Probability,
    ProcessKeys,
    Range,
    Recurring,
)
from gaugeline.stationfile.tolerances import deviations_from_text, with_decimal_point
from gaugeline_drivers.keys import Keys, suggest
from gaugeline_drivers.text.numbers import split_unit

RULE_KEYS = {
    "simple": {"readings", "min_readings"},
    "guard-band": {"readings", "min_readings", "guard", "false_accept"},
    "adaptive": {"confidence", "accept_at_limit", "min_readings", "max_readings", "early_reject"},
    "optimal": {"false_accept", "false_reject", "min_readings", "max_readings"},
    "interval": {"min_readings", "max_readings"},
}
ALL_RULE_KEYS = set().union(*RULE_KEYS.values())
ACTION_LISTS = ("before", "after", "on_accept", "on_reject", "on_fault")


STEPS = ("before", "between", "after")
_OF_A_FORMULA = {"formula", "unit", "typical_hours"}
OF_REPEATS = {"readings", "min_readings", "max_readings", "early_reject", "reseat"}
_OF_READINGS = {"channel", "prompt", "expect", *OF_REPEATS, *STEPS}
_OF_A_RECORD = {"record_only", "reseat", "channel", "prompt", "readings", "nominal", "process", *STEPS, *_OF_A_FORMULA}


def _both_ways(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, str):
        return deviations_from_text(given, info.data.get("nominal"))
    if type(given) in (int, float) and not given > 0:
        raise ValueError("must be above 0 for ±, or two deviations such as [-0.01, 0.02]")
    return [-given, given] if type(given) in (int, float) else given


_Tolerance = Annotated[Range, BeforeValidator(_both_ways, json_schema_input_type=Positive | Range | str)]


class CharacteristicKeys(Keys):
    """One thing that is measured or computed on a part, with its limits and its decision rule."""

    channel: str | None = None
    formula: FormulaText | None = None
    unit: str = Field("", max_length=32)
    typical_hours: Positive | None = None
    record_only: bool = False
    lower: Number | None = None
    upper: Number | None = None
    nominal: Number | None = None
    tolerance: _Tolerance | None = None
    expect: Expected | None = None
    prompt: str | None = Field(None, max_length=200)
    classes: dict[Name, Range] = Field(default_factory=dict, max_length=50)
    before: Actions
    between: Actions
    after: Actions
    process: ProcessKeys | None = None
    rule: Literal["adaptive", "simple", "guard-band", "optimal", "interval"] = "adaptive"
    readings: int = Field(1, ge=1, le=MAX_READINGS)
    guard: float = Field(2.0, ge=0, le=100)
    confidence: float = Field(0.95, gt=0.5, le=0.999999999)
    accept_at_limit: float | None = Field(None, ge=1e-9, le=0.5)
    max_readings: int = Field(6, ge=1, le=MAX_READINGS)
    min_readings: int = Field(1, ge=1, le=MAX_READINGS)
    early_reject: bool | None = None
    reseat: bool = False
    false_accept: Probability | None = None
    false_reject: Probability | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        self._check_formula_keys()
        if self.record_only:
            self._refuse_all_but(_OF_A_RECORD, "one with record_only has no limits and no rule")
        elif self.expect is not None:
            self._refuse_all_but({"expect", "channel", "prompt", "before", "after"}, "one with expect is go or no-go")
        else:
            self._settle_limits()
            self._check_classes()
            self._check_rule()
        return self

    def _refuse_all_but(self, allowed: set[str], reason: str) -> None:
        extra = self.model_fields_set - allowed - {"record_only"}
        if extra:
            raise ValueError(f"{reason}, so it has no {min(extra)}; remove one")

    def _check_formula_keys(self) -> None:
        if self.formula is None:
            extra = self.model_fields_set & _OF_A_FORMULA
            if "unit" in extra:
                raise ValueError("unit goes with formula; one that is measured has the unit of its channel")
            if extra:
                raise ValueError(f"{min(extra)} goes with formula; remove it")
            return
        self._refuse_all_but(set(type(self).model_fields) - _OF_READINGS, "one with a formula reads nothing")
        if self.rule in ("optimal", "interval"):
            raise ValueError(f"rule {self.rule} needs repeats, and a formula has none; use adaptive or guard-band")

    def _settle_limits(self) -> None:
        if self.tolerance:
            if self.nominal is None or self.limits:
                raise ValueError("tolerance goes with nominal, in place of lower and upper; give one pair")
            # The sum is made in decimals, so that 25.1 + 0.2 is the 25.3 of the drawing.
            lower, upper = (float(Decimal(repr(self.nominal)) + Decimal(repr(by))) for by in self.tolerance)
            self.__dict__.update(lower=lower, upper=upper)
            self.model_fields_set.update(("lower", "upper"))
        if not self.limits:
            raise ValueError(
                "has no limit; give lower, upper or both, nominal and tolerance, or expect; "
                "or write record_only = true to keep the value without judging it"
            )
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower ({self.lower}) is not below upper ({self.upper}); swap or correct them")

    def _check_classes(self) -> None:
        for name, (low, high) in self.classes.items():
            too_low = self.lower is not None and high < self.lower
            too_high = self.upper is not None and low > self.upper
            if too_low or too_high:
                raise ValueError(
                    f"class {name} ({low:g} to {high:g}) lies outside the limits, so no accepted part can be in it; "
                    "give a class its own lowest and highest value, not deviations"
                )

    def _check_rule(self) -> None:
        given = self.model_fields_set
        own = RULE_KEYS[self.rule]
        foreign = sorted(given & ALL_RULE_KEYS - own)
        if foreign:
            raise ValueError(f"rule {self.rule} has no key {foreign[0]}; its keys are {', '.join(sorted(own))}")
        for pair in (("guard", "false_accept"), ("confidence", "accept_at_limit")):
            if given.issuperset(pair):
                raise ValueError(f"give {pair[0]} or {pair[1]}, not both")
        if "max_readings" in own and self.min_readings > self.max_readings:
            raise ValueError(f"min_readings is above max_readings ({self.max_readings}); lower it, or raise that")
        if self.rule == "optimal" and not (self.false_accept and self.false_reject):
            raise ValueError("the optimal rule needs both targets; give false_accept and false_reject")
        if self.false_accept and not self.process:
            raise ValueError("a risk target needs the process; give process = { mean = ..., sd = ... }")

    @property
    def limits(self) -> list[float]:
        return [limit for limit in (self.lower, self.upper) if limit is not None]

    @property
    def usual(self) -> float | None:
        """The value that most parts have, as far as these keys tell it."""
        if self.process:
            return self.process.mean
        if self.nominal is not None:
            return self.nominal
        return sum(self.limits) / len(self.limits) if self.limits else None

    @property
    def names(self) -> list[str]:
        """The results and constants that its formula names."""
        return parsed(self.formula).names if self.formula else []

    @property
    def steps(self) -> list[Action]:
        return [*self.before, *self.between, *self.after]


class CheckKeys(Keys):
    """A known good or known bad part, which shows that the station still tells them apart."""

    name: Name
    expect: Literal["accept", "reject"]
    every: Recurring | None = None
    select: Actions
    release: Actions

    @model_validator(mode="after")
    def _comes_back(self) -> Self:
        if bool(self.select) != bool(self.release):
            raise ValueError("select and release go together; give both, or neither for a part placed by hand")
        check_positions({"release": self.release, "select": self.select})
        return self


def _number_before_unit(constant: object) -> object:
    if not isinstance(constant, str):
        return constant
    digits, unit = split_unit(constant)
    if not unit:
        raise ValueError('is no number with a unit; write it as "12.5 V", or as a number with no quotes')
    return with_decimal_point(digits)


PART_ID = "part"
"""In `require`, this stands for the part's id. Every other name is that of a tag."""


def _part_in_any_case(name: str) -> str:
    return PART_ID if name.strip().casefold() == PART_ID else name.strip()


_Constant = Annotated[Number, BeforeValidator(_number_before_unit, json_schema_input_type=float | str)]


def _a_pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"is no regular expression ({error}); write it like 'SN-[0-9]{{6}}'") from None
    return text


class RecipeKeys(Keys):
    """Everything that is done to one kind of part."""

    number: int | None = Field(None, ge=1, le=0xFFFF)
    characteristics: dict[Name, CharacteristicKeys] = Field(min_length=1, max_length=50)
    code: Name | None = None
    id_pattern: Annotated[str, Field(max_length=200), AfterValidator(_a_pattern)] | None = None
    part_number: str | None = Field(None, max_length=200)
    drawing: Name | None = None
    customer: str | None = Field(None, max_length=200)
    constants: dict[Name, _Constant] = Field(default_factory=dict)
    ordered: bool = False
    stop_at_reject: bool = False
    max_attempts: int | None = Field(None, ge=1)
    require: list[Annotated[Name, Field(max_length=MAX_NAME), AfterValidator(_part_in_any_case)]] = Field(
        default_factory=list, max_length=MAX_TAGS
    )
    before: Actions
    after: Actions
    on_accept: Actions
    on_reject: Actions
    on_fault: Actions
    on_class: dict[Name, ActionList] = Field(default_factory=dict)
    checks: list[CheckKeys] = Field(default_factory=list, max_length=20)

    @model_validator(mode="wrap")
    @classmethod
    def _keep_units(cls, table: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        recipe = validate(table)
        written = table.get("constants", {}) if isinstance(table, dict) else {}
        for name, constant in written.items():
            if isinstance(constant, str):
                recipe.constant_units[name] = split_unit(constant)[1]
        return recipe

    @model_serializer(mode="wrap")
    def _with_units(self, serialize: SerializerFunctionWrapHandler) -> Any:
        """The journal's copy of a recipe must change when only the unit of a constant does."""
        return serialize(self) | ({"constant_units": self.constant_units} if self.constant_units else {})

    @cached_property
    def constant_units(self) -> dict[str, str]:
        """The unit of each constant that was written with one."""
        return {}

    @model_validator(mode="after")
    def _own_names(self) -> Self:
        if len({check.name for check in self.checks}) < len(self.checks):
            raise ValueError("two checks have the same name; each needs its own")
        unknown = [name for name in self.on_class if name not in self.class_names]
        if unknown:
            raise ValueError(f"on_class: no class is called {unknown[0]!r}; {suggest(unknown[0], self.class_names)}")
        return self

    @cached_property
    def classes(self) -> dict[str, dict[str, list[float]]]:
        """The classes of each characteristic that has some."""
        return {name: keys.classes for name, keys in self.characteristics.items() if keys.classes}

    @property
    def class_names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.classes.values() for name in names))

    @cached_property
    def channels(self) -> dict[str, str]:
        """The channel of each characteristic that is measured. One that has a formula is not here."""
        return {name: keys.channel or name for name, keys in self.characteristics.items() if not keys.formula}

    @cached_property
    def measuring_actions(self) -> list[Action]:
        """The actions that run before the verdict."""
        own = [action for keys in self.characteristics.values() for action in keys.steps]
        return [*self.before, *own, *self.after]

    @cached_property
    def actions(self) -> list[Action]:
        """The actions that may run for a part, before or after its verdict."""
        by_class = [action for actions in self.on_class.values() for action in actions]
        return [*self.measuring_actions, *self.on_accept, *self.on_reject, *self.on_fault, *by_class]

    @cached_property
    def used_channels(self) -> list[str]:
        """The channels that it measures, and then those that it only waits for."""
        awaited = [action.until for action in self.actions if action.until]
        return list(dict.fromkeys([*self.channels.values(), *awaited]))

    @cached_property
    def names(self) -> list[str]:
        """The results and constants that its characteristics and actions compute with."""
        selects = [action for check in self.checks for action in (*check.select, *check.release)]
        texts = [text for action in (*self.actions, *selects) for text in action.numbers.values()]
        texts += [keys.formula for keys in self.characteristics.values() if keys.formula]
        return list(dict.fromkeys(name for text in texts for name in parsed(text).names))
