"""The JSON Schema of the station file, with which an editor completes and checks its keys.

The models give the keys, their types, defaults and choices. The manual gives the descriptions. The schema holds each
key by itself; rules that concern several keys are left to the loader.
"""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from gaugeline.common.version import VERSION
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.channels import NOT_FOR_DERIVED, ChannelKeys, DerivedKeys, KnobKeys
from gaugeline.stationfile.descriptions import description_of
from gaugeline.stationfile.model import FIRST_KEYS, StationFile, channel_model
from gaugeline_drivers.keys import InstrumentKeys, Keys
from gaugeline_drivers.modbus.registers import Register
from gaugeline_drivers.registry import built_in_drivers, plug_in_names
from gaugeline_drivers.text.keys import TextKeys
from gaugeline_drivers.text.profile import shipped_names

Schema = dict[str, Any]
Tables = dict[type, Schema]
TITLE = "Gaugeline station file"
# Tombi takes a table to be closed unless its schema says otherwise.
_ANYTHING: Schema = {"additionalProperties": True}
# pydantic leaves a bound under its own name if it stands after a validator.
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class _ForToml(GenerateJsonSchema):
    """Describes each table as TOML has it: there is no null, and an unknown key is refused."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        table = super().model_schema(schema)
        model = schema["cls"]
        assert issubclass(model, Keys)
        table.pop("title", None)
        table.pop("description", None)  # A docstring is written for programmers.
        table["additionalProperties"] = False
        for key, rules in table["properties"].items():
            if rules.get("default", "") is None:
                del rules["default"]
            rules["description"] = description_of(model, key)
        _add_choices(model, table["properties"])
        return table


def _add_choices(model: type[Keys], keys: dict[str, Schema]) -> None:
    """For keys that the model takes as any text, and checks later."""
    if issubclass(model, TextKeys):
        del keys["profile"]["type"]
        own_file = {"type": "string", "pattern": r"\.[Tt][Oo][Mm][Ll]$"}
        keys["profile"]["anyOf"] = [{"type": "string", "enum": shipped_names()}, own_file]
    if model in (Action, KnobKeys):
        register = Register.model_json_schema()["properties"]
        keys["order"]["enum"] = register["order"]["enum"]
        # An action may also write a PLC's variable, whose types have many spellings.
        keys["type"]["examples" if model is Action else "enum"] = register["type"]["enum"]


def _tidied(node: Any) -> Any:
    if isinstance(node, list):
        return [_tidied(item) for item in node]
    if not isinstance(node, dict):
        return node
    return {_BOUNDS.get(key, key): _tidied(value) for key, value in node.items()}


def _any_of(tables: Iterable[Schema]) -> Schema:
    return {"anyOf": list(tables)}


def _each(table: Schema) -> Schema:
    """For a table such as [channels], whose keys the user names."""
    return {"type": "object", "additionalProperties": table}


def _with_driver(table: Schema, driver: Schema) -> Schema:
    return table | {"properties": table["properties"] | {"driver": table["properties"]["driver"] | driver}}


def _open(table: Schema, sure_keys: Iterable[str]) -> Schema:
    """For a plug-in, which has keys of its own. It may also give another type to any of ours but `sure_keys`."""
    keys = {
        key: rules if key in sure_keys else _ANYTHING | {"description": rules["description"]}
        for key, rules in table["properties"].items()
    }
    return table | {"properties": keys, "additionalProperties": True}


def _having(**keys: Schema) -> Schema:
    return {"properties": keys, "additionalProperties": True}


def _only_keys_of(tables: list[Schema]) -> Schema:
    """Of a table that fits no choice, Taplo says only that. With this it also names the unknown key."""
    keys = {key: _ANYTHING for table in tables for key in table["properties"]}
    return {"properties": keys, "additionalProperties": False}


def _instrument_tables(tables: Tables) -> tuple[list[Schema], Schema]:
    """The table for each built-in driver, and the one for any plug-in."""
    own = [_with_driver(tables[driver.keys_model], {"enum": [name]}) for name, driver in built_in_drivers().items()]
    names: list[Schema] = [{"pattern": ":"}, *({"enum": [name]} for name in plug_in_names())]
    return own, _with_driver(_open(tables[InstrumentKeys], ["driver", "timeout"]), _any_of(names))


def _channel_tables(tables: Tables) -> tuple[list[Schema], Schema]:
    """The table for each built-in kind of channel, and the one for a channel of any plug-in."""
    own = [table for model, table in tables.items() if issubclass(model, ChannelKeys) and ChannelKeys is not model]
    for key in NOT_FOR_DERIVED:
        del tables[DerivedKeys]["properties"][key]
    # A channel that a Python function reads names no instrument.
    own.append(tables[ChannelKeys] | {"required": []})
    return own, _open(tables[ChannelKeys], FIRST_KEYS)


def station_schema() -> Schema:
    """In draft 7, which Taplo and Tombi read. It knows the plug-in drivers that are installed now."""
    drivers = built_in_drivers()
    models: list[type[BaseModel]] = [StationFile, InstrumentKeys, ChannelKeys, DerivedKeys]
    for driver in drivers.values():
        models += [driver.keys_model, channel_model(driver.source_model)]
    references, found = models_json_schema(
        [(model, "validation") for model in dict.fromkeys(models)],
        ref_template="#/definitions/{model}",
        schema_generator=_ForToml,
    )
    definitions: dict[str, Schema] = _tidied(found["$defs"])
    tables: Tables = {model: definitions.pop(to["$ref"].rpartition("/")[2]) for (model, _), to in references.items()}
    instruments, plugged_in_instrument = _instrument_tables(tables)
    channels, plugged_in_channel = _channel_tables(tables)
    definitions["Channel"] = _any_of(channels)
    channel = {"$ref": "#/definitions/Channel"}

    file = tables[StationFile]
    file["required"] = ["station"]  # The loader adds the instruments of Python functions and of the operator.
    file["properties"]["instruments"] |= _each(_any_of([*instruments, plugged_in_instrument]))
    file["properties"]["channels"] |= _each(_any_of([channel, plugged_in_channel]))
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": TITLE,
        "$comment": VERSION,
        **file,
        # A schema cannot look up a channel's instrument. So channels are closed only in a file with no plug-in.
        "if": _having(instruments=_each(_having(driver={"enum": list(drivers)}))),
        "then": _having(
            instruments=_each(_only_keys_of(instruments)),
            channels=_each({"allOf": [_only_keys_of(channels), channel]}),
        ),
        "definitions": definitions,
    }
