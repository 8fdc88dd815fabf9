"""Channels that a Python program serves with functions, in place of instruments."""

from collections.abc import Callable, Mapping
from typing import Any

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.channels import ChannelKeys
from gaugeline_drivers.callables import DRIVER_NAME
from gaugeline_drivers.keys import suggest
from gaugeline_drivers.registry import driver_class

Functions = Mapping[str, Callable[[], object]]
"""For each channel that it serves, a function that gives one reading."""
# With its driver's own keys, these describe the instrument that a function replaces.
_OF_THE_INSTRUMENT = {"scale", "offset", "trim"}


def table_in(holder: object, key: str) -> dict[str, Any]:
    """An empty table if it is missing or no table. The models report that later, with its place."""
    found = holder.get(key) if isinstance(holder, dict) else None
    return found if isinstance(found, dict) else {}


def tables_in(holder: object, key: str) -> dict[str, dict[str, Any]]:
    """Leaves out each entry that is no table, which the models report too."""
    return {name: table for name, table in table_in(holder, key).items() if isinstance(table, dict)}


def attach_functions(tables: dict[str, Any], functions: Functions) -> None:
    """Give each served channel an instrument that calls its function.

    A channel that names no instrument gets one even without a function, so that `plan`, `export` and the like can
    read a file that was written for a Python program.
    """
    channels = table_in(tables, "channels")
    for name in functions:
        if name not in channels:
            raise UsageError(f"read: the station file has no channel called {name!r}; {suggest(str(name), channels)}")
    for name, channel in tables_in(tables, "channels").items():
        if "formula" in channel or "sweep" in channel:
            if name in functions and "instrument" not in channel:
                raise UsageError(f"read: {name} is worked out from other channels; give functions for those")
            if name not in functions:
                continue
        has_no_source = "instrument" not in channel and channel.keys() <= ChannelKeys.model_fields.keys()
        if name in functions or has_no_source:
            _attach(tables, name, functions.get(name))


def keys_of_its_driver(tables: dict[str, Any], channel: dict[str, Any]) -> set[str]:
    """The keys that a channel's driver takes. There are none if the file is wrong, and the models then say how."""
    try:
        return set(driver_class(tables["instruments"][channel["instrument"]]["driver"]).source_model.model_fields)
    except (KeyError, TypeError, ValueError):
        return set()


def _attach(tables: dict[str, Any], name: str, function: Callable[[], object] | None) -> None:
    channel = tables["channels"][name]
    tables.setdefault("instruments", {})
    instruments = table_in(tables, "instruments")
    replaced = channel.get("instrument")
    keys = {"driver": DRIVER_NAME, "function": function, "go_no_go": _is_only_true_or_false(tables, name)}
    if replaced is not None:
        of_the_driver = keys_of_its_driver(tables, channel)
        if not of_the_driver:
            return
        for key in (of_the_driver - {"unit", "invalid"}) | _OF_THE_INSTRUMENT:
            channel.pop(key, None)
        if instruments[replaced]["driver"] != "keyboard":
            keys["replaces"] = replaced
        keys["valid_until"] = instruments[replaced].get("valid_until")
    instrument = f"{name:.50} (Python)"
    while instrument in instruments:
        instrument += "'"
    instruments[instrument] = keys
    channel["instrument"] = instrument


def _is_only_true_or_false(tables: dict[str, Any], channel: str) -> bool:
    expected = []
    for recipe in table_in(tables, "recipes").values():
        for name, keys in tables_in(recipe, "characteristics").items():
            if keys.get("channel", name) == channel:
                expected.append(keys.get("expect"))
    return bool(expected) and all(isinstance(value, bool) for value in expected)
