"""Actions: the commands, writes and waits that a station file lists around its readings."""

import math
import re
from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from gaugeline.common.clock import parse_duration
from gaugeline.stationfile.command_text import is_text_source
from gaugeline.stationfile.common import Duration, DurationText, FormulaText, Name, Range
from gaugeline_drivers.keys import Address, Command, Keys
from gaugeline_drivers.modbus.registers import Register, RegisterWrite

PLACEHOLDER = re.compile(r"\{(?P<name>\w+)(?::(?P<format>\+?(?:0[1-9][0-9]?)?\.[0-9]{1,2}[feEg]))?\}")
"""Where a computed number or a text goes in a command: {p}, or {p:.3f} with the format of a number."""
_LONGEST_WAIT = 3600.0
_Wait = Annotated[float, Field(ge=0, le=600)]
_KINDS = (
    "an action is a string, { instrument, send }, { instrument, coil, value }, { instrument, address, value }, "
    "{ instrument, variable, value }, { wait }, { until, between, within } or { until, is, within }"
)


def _awaited(given: Any) -> bool | float | str:
    if isinstance(given, bool) or (isinstance(given, str) and given.strip()):
        return given
    if isinstance(given, int | float) and abs(given) < 1e30:
        return float(given)
    raise ValueError('must be true, false, a number, or a text such as "DONE"')


_Awaited = Annotated[bool | float | str, PlainValidator(_awaited, json_schema_input_type=bool | float | str)]


def _seconds(given: Any) -> Any:
    return parse_duration(given) if isinstance(given, str) else given


def _text_or_formula(given: Any, as_formula: ValidatorFunctionWrapHandler) -> Any:
    return given if isinstance(given, str) and is_text_source(given) else as_formula(given)


class Action(Keys):
    """One entry of a list of actions. The keys that it has decide which kind it is."""

    # Python reserves the words `with` and `is`, so these two keys have other names in the code.
    model_config = ConfigDict(serialize_by_alias=True)

    instrument: str | None = None
    send: Command | None = None
    coil: Address | None = None
    address: Address | None = None
    variable: str | None = Field(None, min_length=1, max_length=500)
    value: Annotated[Any, WithJsonSchema({"type": ["boolean", "number", "string"]})] = None
    type: str = "uint16"
    order: str = "ABCD"
    scale: float = 1.0
    formulas: dict[Name, Annotated[FormulaText, WrapValidator(_text_or_formula)]] = Field(
        default_factory=dict, alias="with", max_length=20
    )
    allow: str = Field("", max_length=100)
    wait: Annotated[_Wait, BeforeValidator(_seconds, json_schema_input_type=_Wait | DurationText)] | None = None
    until: str | None = None
    between: Range | None = None
    equals: _Awaited | None = Field(None, alias="is")
    within: Duration | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.until is not None:
            self._check_until()
        elif self.model_fields_set != {"wait"}:
            self._check_placeholders()
            self._check_command()
        return self

    def _check_until(self) -> None:
        given = self.model_fields_set - {"until", "within"}
        if given not in ({"between"}, {"equals"}):
            raise ValueError("until takes within, and one of between = [low, high] and is = ...; correct the keys")
        if self.within is None:
            raise ValueError('until needs a deadline; add within = "5s"')
        if self.within > _LONGEST_WAIT:
            raise ValueError("within is over the limit of one hour; shorten it")

    def _check_placeholders(self) -> None:
        if self.allow and not (self.texts and self.allow.isascii() and self.allow.isprintable()):
            raise ValueError("allow lists printable ASCII characters for part_id() or tag() in with; correct the keys")
        if not self.formulas:
            return
        if self.send is None and not (isinstance(self.value, str) and PLACEHOLDER.fullmatch(self.value)):
            raise ValueError('with goes with send, or with a value such as "{p}"; correct the keys')
        text = self.value if self.send is None else self.send
        for found in PLACEHOLDER.finditer(text):
            if found["name"] in self.texts and (found["format"] or self.send is None):
                raise ValueError(f"{found['name']} is a text; write it as {{{found['name']}}} in a command of send")
        used = [found["name"] for found in PLACEHOLDER.finditer(text)]
        for name in used:
            if name not in self.formulas:
                raise ValueError(f"{{{name}}} has no formula; add {name} to with")
        for name in self.formulas:
            if name not in used:
                raise ValueError(
                    f"with gives {name}, which is not used; write {{{name}}}, or {{{name}:.3f}}, where it goes"
                )

    def _check_command(self) -> None:
        given = self.model_fields_set - {"instrument", "formulas", "allow"}
        if given == {"coil", "value"}:
            if self.value not in (0, 1):
                raise ValueError("a coil's value is true or false")
        elif {"address", "value"} <= given <= set(RegisterWrite.model_fields):
            self.register_write(0.0 if self.formulas else self.value)
        elif given - {"type"} == {"variable", "value"}:
            is_number = isinstance(self.value, int | float) and math.isfinite(self.value)
            if not (is_number or self.formulas):
                raise ValueError("a variable's value is a number, true or false")
        elif given != {"send"}:
            raise ValueError(_KINDS)

    @property
    def texts(self) -> dict[str, str]:
        """The entries of `with` that are the part's id or a tag."""
        return {name: source for name, source in self.formulas.items() if is_text_source(source)}

    @property
    def numbers(self) -> dict[str, str]:
        """The entries of `with` that are computed."""
        return {name: formula for name, formula in self.formulas.items() if not is_text_source(formula)}

    @property
    def is_wait(self) -> bool:
        """It tells no instrument anything."""
        return self.wait is not None or self.until is not None

    @property
    def variable_type(self) -> str | None:
        return self.type if "type" in self.model_fields_set else None

    def register_write(self, value: float) -> RegisterWrite:
        """Raises ValueError if the register cannot hold the value."""
        keys = {key: getattr(self, key) for key in Register.model_fields if key in Action.model_fields}
        return RegisterWrite.model_validate({**keys, "value": value})


def _action_tables(actions: Any) -> Any:
    listed = actions if isinstance(actions, list) else [actions]
    return [{"send": action} if isinstance(action, str) else action for action in listed]


_Given = Command | Action
ActionList = Annotated[list[Action], BeforeValidator(_action_tables, json_schema_input_type=_Given | list[_Given])]
Actions = Annotated[ActionList, Field(default_factory=list)]


def check_positions(positions: dict[str, list[Action]]) -> None:
    """Refuse two positions of a switch that are the same. A release that selects a standard would pass every part."""
    moves = {name: [action for action in actions if not action.is_wait] for name, actions in positions.items()}
    for first, second in combinations(moves, 2):
        if moves[first] and moves[first] == moves[second]:
            raise ValueError(f"{first} and {second} are the same; give each its own position of the switch")
