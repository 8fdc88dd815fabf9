"""The [plc] and [trigger] tables."""

import ipaddress
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from gaugeline.records.tags import MAX_NAME, MAX_TAGS
from gaugeline.stationfile.common import Duration, Name
from gaugeline.stationfile.listen import Listen, is_loopback
from gaugeline_drivers.keys import Address, Keys
from gaugeline_drivers.plc.keys import PlcInstrumentKeys, VariableName
from gaugeline_drivers.plc.variables import FLOATS, INTEGERS, TypeName, Variable


def _network(text: str) -> str:
    try:
        ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise ValueError(f'{text!r} is no address; write it like "192.0.2.10" or "192.0.2.0/28"') from None
    return text


class VariableKeys(Keys):
    """One variable of the handshake, written as its name alone or as { variable, type }."""

    variable: VariableName
    type: TypeName | None = None


def _variable_table(given: object) -> object:
    return {"variable": given} if isinstance(given, str) else given


_Variable = Annotated[VariableKeys, BeforeValidator(_variable_table, json_schema_input_type=str | VariableKeys)]
Holds = Literal["integer", "real", "text"]
# The types that will do, and those that an S7 address is taken to have if the file gives none.
_ALLOWED: dict[Holds, tuple[str, ...]] = {"integer": INTEGERS, "real": FLOATS, "text": ("string", *INTEGERS)}
_ASSUMED: dict[Holds, tuple[str, ...]] = {
    "integer": ("uint8", "uint16", "uint32"),
    "real": ("float32",),
    "text": ("string", "uint16", "uint32"),
}
_IN_WORDS: dict[Holds, str] = {"integer": "an integer", "real": "a REAL or LREAL", "text": "a string or an integer"}


@dataclass(frozen=True)
class Role:
    """One variable of [plc.variables], with what it is for."""

    key: tuple[str, ...]
    """Its place in that table, such as ("answer",) or ("values", "bore")."""
    keys: VariableKeys
    holds: Holds
    written: bool
    """Whether the station writes it. Otherwise the PLC does."""

    def variable(self, plc: PlcInstrumentKeys) -> Variable:
        """Raises ValueError."""
        variable = plc.variable(self.keys.variable, self.keys.type, _ASSUMED[self.holds])
        if variable.type:
            self.check_type(variable.type)
        return variable

    def check_type(self, type: str) -> None:
        """Raises ValueError."""
        if type not in _ALLOWED[self.holds]:
            raise ValueError(f"{self.keys.variable} is of type {type}; declare it as {_IN_WORDS[self.holds]}")


# Python does not allow `class` as the name of a field in a class body.
_ClassKey = create_model("_ClassKey", __base__=Keys, **{"class": (_Variable | None, None)})  # type: ignore[call-overload]


class HandshakeVariables(_ClassKey):
    """The [plc.variables] table."""

    request: _Variable
    answer: _Variable
    verdict: _Variable
    recipe: _Variable | None = None
    part: _Variable | None = None
    state: _Variable | None = None
    heartbeat: _Variable | None = None
    fault: _Variable | None = None
    values: dict[Name, _Variable] = Field(default_factory=dict, max_length=200)
    tags: dict[Annotated[Name, Field(max_length=MAX_NAME)], _Variable] = Field(
        default_factory=dict, max_length=MAX_TAGS
    )

    def roles(self) -> Iterator[Role]:
        """All that the file gives, with `request` first."""
        for name in ("request", "recipe", "part", "answer", "verdict", "fault", "class", "state", "heartbeat"):
            keys = getattr(self, name)
            if keys:
                holds: Holds = "text" if name == "part" else "integer"
                yield Role((name,), keys, holds, written=name not in ("request", "recipe", "part"))
        for name, keys in self.tags.items():
            yield Role(("tags", name), keys, "text", written=False)
        for name, keys in self.values.items():
            yield Role(("values", name), keys, "real", written=True)


class PlcKeys(Keys):
    """The [plc] table. Either the PLC connects to `listen`, or the station polls the PLC that is `instrument`."""

    listen: Listen = "127.0.0.1:5020"
    allow: list[Annotated[str, AfterValidator(_network)]] = Field(default_factory=list)
    instrument: str | None = None
    variables: HandshakeVariables | None = None
    poll: Duration = 0.02

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = self.model_fields_set
        if self.instrument is None:
            if given & {"variables", "poll"}:
                raise ValueError('variables and poll need the PLC that the station polls; add instrument = "..."')
            if not (self.allow or is_loopback(self.listen)):
                raise ValueError(f"anyone could reach {self.listen}; list the PLC's address in allow")
        elif given & {"listen", "allow"}:
            raise ValueError("with instrument, the station polls the PLC and does not listen; remove listen and allow")
        elif self.variables is None:
            raise ValueError("instrument needs the table [plc.variables]; give request, answer and verdict there")
        return self


class InputKeys(Keys):
    """The input that starts a part: a bit of a Modbus device, or a variable of a PLC."""

    instrument: str
    discrete: Address | None = None
    coil: Address | None = None
    variable: VariableName | None = None
    type: TypeName | None = None
    value: bool = True

    @model_validator(mode="after")
    def _one_input(self) -> Self:
        if [self.discrete, self.coil, self.variable].count(None) != 2:
            raise ValueError("give the input as one of discrete, coil or variable")
        if self.type and self.variable is None:
            raise ValueError("type belongs to a variable; remove it")
        return self

    def plc_variable(self, plc: PlcInstrumentKeys) -> Variable:
        """Raises ValueError."""
        variable = plc.variable(self.variable or "", self.type, _ASSUMED["integer"])
        if variable.type:
            self.check_type(variable.type)
        return variable

    def check_type(self, type: str) -> None:
        """Raises ValueError."""
        if type not in ("bool", *INTEGERS):
            raise ValueError(f"{self.variable} is of type {type}; an input is a BOOL or an integer")


class TriggerKeys(Keys):
    """The [trigger] table."""

    input: InputKeys | None = None
    poll: Duration = 0.02
    every: Duration | None = None
