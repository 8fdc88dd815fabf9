"""Checks between the tables of a station file."""

from collections.abc import Iterable, Iterator
from graphlib import CycleError
from itertools import product
from typing import Any

from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.channels import ChannelKeys, DerivedKeys
from gaugeline.stationfile.common import Action
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.recipes import ACTION_LISTS, STEPS, RecipeKeys
from gaugeline_drivers.base import Driver
from gaugeline_drivers.keys import InstrumentKeys, LineKeys, suggest
from gaugeline_drivers.modbus.registers import ModbusKeys
from gaugeline_drivers.registry import driver_class
from gaugeline_drivers.text.keys import TextKeys, TextSource

Place = tuple[str | int, ...]
Problems = Iterator[tuple[Place, str]]


_MOST_BEHIND = 100
_OF_THE_BUS = ("framing", *LineKeys.model_fields)


def file_warnings(file: StationFile) -> Iterator[str]:
    """What is allowed, but may pass a bad part."""
    yield from file.notes
    recipes = file.recipes.values()
    one_sided = {r.channels[own] for r in recipes for own, keys in r.characteristics.items() if len(keys.limits) == 1}
    for name, channel in file.channels.items():
        if name in one_sided and not (
            channel.range or all(file.channels[one].range for one in file.measured_channels([name]))
        ):
            yield (
                f"channels.{name}: it has one limit and no range, so an overload or an empty gauge may pass; give range"
            )


def problems(file: StationFile) -> Problems:
    yield from _named(("station", "recipe"), "recipe", file.station.recipe, file.recipes)
    yield from _ports(file)
    try:
        file.dependencies(file.channels)
    except CycleError as error:
        circle = error.args[1][::-1]
        yield ("channels", circle[0]), f"depends on itself: {' needs '.join(circle)}; break the circle"
        return
    constants = {name for recipe in file.recipes.values() for name in recipe.constants}
    for name, channel in file.channels.items():
        derived = isinstance(channel, DerivedKeys)
        yield from _derived(file, name, channel, constants) if derived else _source(file, name, channel)
        yield from _calibration(file, name, channel)
    owners: dict[object, str] = {}
    used = {name for keys in file.channels.values() if isinstance(keys, DerivedKeys) for name in keys.names}
    for name, recipe in file.recipes.items():
        yield from _recipe(file, name, recipe)
        for constant in recipe.constants.keys() - used:
            yield (
                ("recipes", name, "constants", constant),
                f"no formula uses it; {suggest(constant, used & constants or used)}",
            )
        for key, own in (("number", recipe.number), ("code", recipe.code)):
            if own and (first := owners.setdefault(own, name)) != name:
                yield ("recipes", name, key), f"{own} is also the {key} of {first!r}; give each its own"
    yield from _groups(file)
    if trigger := file.trigger.input:
        yield from _modbus(file, ("trigger", "input", "instrument"), trigger.instrument)
    for kind in ("channel", "instrument"):
        for name in getattr(file.simulation, f"{kind}s"):
            yield from _named(("simulation", f"{kind}s", name), kind, name, getattr(file, f"{kind}s"))


def _named(place: Place, kind: str, name: str | None, known: Iterable[str]) -> Problems:
    if name is not None and name not in known:
        yield place, f"no {kind} is called {name!r}; {suggest(name, known)}"


def _modbus(file: StationFile, place: Place, name: str) -> Problems:
    yield from _named(place, "instrument", name, file.instruments)
    if name in file.instruments and not isinstance(file.instruments[name], ModbusKeys):
        yield place, f"{name!r} is not a Modbus device, so it has no coils or registers; name one that is"


def _ports(file: StationFile) -> Problems:
    owners: dict[str, str] = {}
    for name, keys in file.instruments.items():
        place = ("instruments", name)
        if isinstance(keys, TextKeys) and keys.stream and keys.identity:
            yield (*place, "identity"), "an instrument that streams cannot be asked for it; remove identity"
        owner = owners.setdefault(keys.endpoint() or name, name)
        other = file.instruments[owner]
        if owner == name:
            continue
        on_the_port = [one for one in file.instruments.values() if one.endpoint() == keys.endpoint()]
        addresses = {one.bus_address if isinstance(one, TextKeys) else None for one in on_the_port} - {None}
        if not (len(addresses) == len(on_the_port) or (isinstance(keys, ModbusKeys) and isinstance(other, ModbusKeys))):
            cure = "make it one instrument with several channels, or behind a GPIB adapter give each its gpib"
            yield place, f"uses the same port as {owner!r}; {cure}"
        elif differing := [key for key in _OF_THE_BUS if _of_the_bus(keys, key) != _of_the_bus(other, key)]:
            yield (*place, differing[0]), f"differs from that of {owner!r} on the same bus; make them equal"


def _of_the_bus(keys: InstrumentKeys, key: str) -> object:
    if key == "framing":
        return (keys.rtu, keys.framing == "ascii") if isinstance(keys, ModbusKeys) else None
    return getattr(keys, key)


def _actions(file: StationFile, place: Place, actions: list[Action], own: str | None) -> Problems:
    for index, action in enumerate(actions):
        name, here = action.instrument or own, (*place, index)
        if action.wait is not None:
            continue
        if name is None:
            yield here, 'there are several instruments here; write { instrument = "...", send = "..." }'
        elif action.send is None:
            yield from _modbus(file, here, name)
        elif name not in file.instruments:
            yield from _named(here, "instrument", name, file.instruments)
        elif driver_class(file.instruments[name].driver).send is Driver.send:
            yield here, f"{name!r} takes no text; use {{ coil, value }} or {{ address, value }}"


def _source(file: StationFile, name: str, channel: ChannelKeys) -> Problems:
    keys, place = file.instruments[channel.instrument], ("channels", name)
    if not (isinstance(keys, TextKeys) and isinstance(channel, TextSource)):
        return
    if not (keys.stream or channel.query or keys.query):
        yield place, f"has no query; give one, or give {channel.instrument!r} a profile or stream = true"
    if found := channel.problem_with(keys):
        yield (*place, found[0]), found[1]


def _derived(file: StationFile, name: str, channel: Any, constants: set[str]) -> Problems:
    place, sweep = ("channels", name, "sweep" if channel.sweep else "formula"), channel.sweep
    if sweep:
        for key in ("channel", "index"):
            yield from _named((*place, key), "channel", getattr(sweep, key), file.channels)
        if any(getattr(file.channels[one], "sweep", None) for one in file.dependencies([name])[:-1]):
            yield place, "cannot sweep another sweep; name that one's channel"
        elif file.is_by_hand([name]) or (
            not file.channels.get(sweep.index or "", channel).instrument and sweep.index in file.channels
        ):
            yield place, "needs instruments that can be asked; name their channels"
    elif unknown := [one for one in channel.names if one not in {*file.channels, *constants, "pi"}]:
        yield from _named(place, "channel or constant", unknown[0], [*file.channels, *constants])
    elif not file.inputs(name):
        yield place, "names no channel, so it measures nothing; add one"
    if len(file.dependencies([name])) > _MOST_BEHIND:
        yield place, f"rests on over {_MOST_BEHIND} channels; simplify it"
    for one in (one for one in file.inputs(name) if file.channels[one].has_corridor):
        yield place, f"{one!r} has a corridor, which gives no single value; calibrate it by another method"
    for one in file.dependencies([name]) if channel.calibration else ():
        keys, raw = file.channels[one], [other for other in file.inputs(one) if not file.channels[other].calibration]
        if isinstance(keys, DerivedKeys) and (
            keys.sweep.take == "range" if keys.sweep else raw and parsed(keys.formula or "").kinks
        ):
            yield (
                (*place[:2], "calibration"),
                f"a master's reading cannot be taken off {one!r}; calibrate its inputs instead",
            )
    if channel.has_corridor or file.group_of(name):
        yield place, "a derived channel can have no corridor, and be no member of a group; use its inputs"


def _calibration(file: StationFile, name: str, channel: ChannelKeys) -> Problems:
    place, calibration = ("channels", name, "calibration"), channel.calibration
    own = file.default_instrument([name])
    if channel.trim and (not calibration or calibration.method == "one-point"):
        yield ("channels", name, "trim"), "needs standards; give the channel a calibration table with two or more"
    for knob_name, knob in channel.trim.knobs.items() if channel.trim else ():
        keys = file.instruments[channel.instrument]
        if not isinstance(keys, TextKeys if knob.address is None else ModbusKeys):
            problem = f"does not suit {channel.instrument!r}; use query and send for text, address for Modbus"
            yield ("channels", name, "trim", knob_name), problem
    if not calibration:
        return
    yield from _actions(file, (*place, "release"), calibration.release, own)
    for index, standard in enumerate(calibration.standards):
        here = (*place, "standards", index)
        yield from _actions(file, (*here, "select"), standard.select, own)
        yield from _named((*here, "value_from"), "channel", standard.value_from, file.channels)
        if (reference := file.channels.get(standard.value_from or "")) is None:
            continue
        theirs = reference.calibration.standards if reference.calibration else []
        if (
            any(s.value_from for s in theirs)
            or reference.has_corridor
            or not reference.instrument
            or file.group_of(standard.value_from or "")
        ):
            yield ((*here, "value_from"), "a reference must read as it is, or have fixed standards; name another")
        elif reference.unit != channel.unit:
            yield ((*here, "value_from"), f"reads in {reference.unit!r}, not {channel.unit!r}; give both one unit")


def _recipe(file: StationFile, name: str, recipe: RecipeKeys) -> Problems:
    place = ("recipes", name)
    own = file.default_instrument(recipe.channels.values())
    for key in ACTION_LISTS:
        yield from _actions(file, (*place, key), getattr(recipe, key), own)
    for key, actions in recipe.on_class.items():
        yield from _actions(file, (*place, "on_class", key), actions, own)
    for constant in recipe.constants.keys() & file.channels.keys():
        yield (*place, "constants", constant), "is also the name of a channel; rename one"
    for (index, check), key in product(enumerate(recipe.checks), ("select", "release")):
        yield from _actions(file, (*place, "checks", index, key), getattr(check, key), own)
    for characteristic, channel in recipe.channels.items():
        here = (*place, "characteristics", characteristic)
        yield from _named(here, "channel", channel, file.channels)
        keys, gauge = recipe.characteristics[characteristic], file.channels.get(channel)
        interval = keys.rule == "interval"
        for key in STEPS if keys.steps else ():
            yield from _actions(file, (*here, key), getattr(keys, key), file.default_instrument([channel]))
        lacking = sorted(file.constants(channel, name).keys() - {*recipe.constants, "pi"})
        if lacking and any(lacking[0] in other.constants for other in file.recipes.values()):
            yield here, f"its formula needs {lacking[0]!r}; add that to the recipe's constants"
        if gauge and keys.expect is not None:
            if not gauge.instrument or gauge.calibration or file.group_of(channel):
                yield (*here, "expect"), f"{channel!r} is derived or corrected; give limits in place of expect"
            elif isinstance(keys.expect, str) and not (isinstance(gauge, TextSource) or file.is_by_hand([channel])):
                yield (*here, "expect"), f"{channel!r} gives no text; expect true or false"
        comparable = any(file.channels[one].noise or file.channels[one].step for one in file.dependencies([channel]))
        if gauge and keys.min_readings > 1 and not (comparable or interval):
            yield (*here, "min_readings"), f"repeats cannot be compared; give {channel!r} its noise or resolution"
        if channel in file.channels and file.channels[channel].has_corridor != interval:
            problem = 'rule = "interval" and a calibration with method = "corridor" go together; give both'
            yield (*here, "rule"), problem


def _groups(file: StationFile) -> Problems:
    for name, group in file.groups.items():
        place = ("groups", name, "members")
        for key in ("select", "release"):
            yield from _actions(
                file, ("groups", name, key), getattr(group, key), file.default_instrument(group.channels)
            )
        for index, pair in enumerate(group.pairs):
            yield from _actions(
                file, ("groups", name, "pairs", index, "select"), pair.select, file.default_instrument(group.channels)
            )
        for channel in group.channels:
            yield from _named(place, "channel", channel, file.channels)
            if channel in file.channels and file.channels[channel].calibration:
                yield place, f"the group corrects {channel!r}; remove that channel's own calibration"
            if file.group_of(channel) != name:
                yield place, f"{channel!r} is already in group {file.group_of(channel)!r}; remove it from one"
        if len({file.channels[channel].unit for channel in group.channels if channel in file.channels}) > 1:
            yield place, "the members read in different units; give them all one unit"
