"""Checks between the tables of a station file: what is refused, and what only gets a warning."""

from collections.abc import Iterator
from graphlib import CycleError

from gaugeline.stationfile.channel_units import unit_problems
from gaugeline.stationfile.channels import DerivedKeys
from gaugeline.stationfile.check_actions import modbus_problems
from gaugeline.stationfile.check_channels import channel_problems, group_problems
from gaugeline.stationfile.check_recipes import recipe_problems, recipe_unit_problems
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.plc_crosscheck import plc_problems
from gaugeline.stationfile.problems import Place, Problems, unknown_name
from gaugeline.stationfile.recipes import RecipeKeys
from gaugeline.stationfile.results import reference
from gaugeline_drivers.keys import InstrumentKeys, LineKeys, suggest
from gaugeline_drivers.modbus.registers import ModbusKeys, RegisterSource
from gaugeline_drivers.text.keys import TextKeys

__all__ = ["Place", "file_warnings", "problems"]
_OF_THE_BUS = ("framing", *LineKeys.model_fields)


def problems(file: StationFile) -> Problems:
    yield from unknown_name(("station", "recipe"), "recipe", file.station.recipe, file.recipes)
    yield from _ports(file)
    try:
        file.dependencies(file.channels)
    except CycleError as error:
        circle = error.args[1][::-1]
        yield ("channels", circle[0]), f"depends on itself: {' needs '.join(circle)}; break the circle"
        return
    constants = {name for recipe in file.recipes.values() for name in recipe.constants}
    for name in file.channels:
        yield from channel_problems(file, name, constants)
    yield from unit_problems(file)
    yield from _recipes(file, constants)
    for name, group in file.groups.items():
        yield from group_problems(file, name, group)
    yield from plc_problems(file)
    if file.trigger.input and file.trigger.input.variable is None:
        yield from modbus_problems(file, ("trigger", "input", "instrument"), file.trigger.input.instrument)
    for name in file.simulation.channels:
        yield from unknown_name(("simulation", "channels", name), "channel", name, file.channels)
    for name in file.simulation.instruments:
        yield from unknown_name(("simulation", "instruments", name), "instrument", name, file.instruments)


def _recipes(file: StationFile, constants: set[str]) -> Problems:
    used_by_channels = {name for keys in file.channels.values() if isinstance(keys, DerivedKeys) for name in keys.names}
    owners: dict[object, str] = {}
    for name, recipe in file.recipes.items():
        yield from list(recipe_problems(file, name, recipe)) or recipe_unit_problems(file, name, recipe)
        used = used_by_channels.union(recipe.names)
        for constant in recipe.constants.keys() - used:
            cure = suggest(constant, used & constants or used)
            yield ("recipes", name, "constants", constant), f"no formula uses it; {cure}"
        for key, own in (("number", recipe.number), ("code", recipe.code)):
            if own is None:
                continue
            first = owners.setdefault(own, name)
            if first != name:
                yield ("recipes", name, key), f"{own} is also the {key} of {first!r}; give each its own"


def _ports(file: StationFile) -> Problems:
    owners: dict[str, str] = {}
    for name, keys in file.instruments.items():
        place = ("instruments", name)
        if isinstance(keys, TextKeys) and keys.stream and keys.identity:
            yield (*place, "identity"), "an instrument that streams cannot be asked for it; remove identity"
        owner = owners.setdefault(keys.endpoint() or name, name)
        if owner == name:
            continue
        other = file.instruments[owner]
        on_the_port = [one for one in file.instruments.values() if one.endpoint() == keys.endpoint()]
        addresses = {one.bus_address for one in on_the_port if isinstance(one, TextKeys)} - {None}
        both_modbus = isinstance(keys, ModbusKeys) and isinstance(other, ModbusKeys)
        if len(addresses) != len(on_the_port) and not both_modbus:
            cure = "make it one instrument with several channels, or behind a GPIB adapter give each its gpib"
            yield place, f"uses the same port as {owner!r}; {cure}"
            continue
        differing = [key for key in _OF_THE_BUS if _of_the_bus(keys, key) != _of_the_bus(other, key)]
        if differing:
            yield (*place, differing[0]), f"differs from that of {owner!r} on the same bus; make them equal"


def _of_the_bus(keys: InstrumentKeys, key: str) -> object:
    if key == "framing":
        return (keys.rtu, keys.framing == "ascii") if isinstance(keys, ModbusKeys) else None
    return getattr(keys, key)


def file_warnings(file: StationFile) -> Iterator[str]:
    """What is allowed, but may pass a bad part."""
    yield from file.notes
    found: list[str] = []
    for recipe in file.recipes.values():
        found += _missing_ranges(file, recipe)
        found += _inputs_with_steps(file, recipe)
    yield from dict.fromkeys(found)
    yield from _open_ended_codes(file)
    for name, keys in file.channels.items():
        if keys.accuracy is not None and file.is_corrected(name):
            yield f"the station calibrates {name}, so its standards count in place of its accuracy; you can remove that"
    for name, channel in file.channels.items():
        if isinstance(channel, RegisterSource) and channel.status_may_be_swapped:
            yield (
                f"channels.{name}: its bytes are swapped, and if those of its status are too, a flagged reading may "
                f'pass; in status, write order = "{channel.order}", or order = "ABCD" if they are not'
            )


def _open_ended_codes(file: StationFile) -> Iterator[str]:
    """If the numbers in the codes differ in length, a part number that has no recipe may fit a shorter code."""
    codes = sorted((keys.code for keys in file.recipes.values() if keys.code and keys.code[-1].isdigit()), key=len)
    if codes and len(codes[0]) != len(codes[-1]):
        short = codes[0]
        yield (
            f"the code {short} also fits a part number such as {short}9, which would then get its limits; "
            f"end each code with the character that follows it in a part id, as in {short}-"
        )


def _missing_ranges(file: StationFile, recipe: RecipeKeys) -> Iterator[str]:
    """Two overload codes cancel in a difference, and with one limit a single one may lie on the good side."""
    in_formulas = {reference(name).characteristic for name in recipe.names}
    for characteristic, name in recipe.channels.items():
        channel = file.channels[name]
        unbounded = [one for one in file.measured_channels([name]) if _needs_range(file, one)]
        if len(recipe.characteristics[characteristic].limits) == 1 and unbounded and not channel.range:
            problem = "it has one limit and no range, so an overload or an empty gauge may pass"
            yield f"channels.{name}: {problem}; give range"
        if len(file.measured_channels([name])) > 1 or (characteristic in in_formulas and not channel.range):
            for one in unbounded:
                yield f"channels.{one}: it goes into a formula and has no range, so an overload may pass; give range"


def _needs_range(file: StationFile, name: str) -> bool:
    """An index mark, which is only on or off, is not a value."""
    sweeps = [keys.sweep for keys in file.channels.values() if isinstance(keys, DerivedKeys) and keys.sweep]
    return not file.channels[name].range and all(sweep.index != name for sweep in sweeps)


def _inputs_with_steps(file: StationFile, recipe: RecipeKeys) -> Iterator[str]:
    for characteristic, name in recipe.channels.items():
        if not file.inputs(name):
            continue
        inputs = file.dependencies([name])[:-1]
        own_steps = recipe.characteristics[characteristic].before
        for other, channel in recipe.channels.items():
            keys = recipe.characteristics[other]
            if channel in inputs and keys.steps and (keys.before != own_steps or not own_steps):
                yield (
                    f"channels.{name}: it reads {channel!r} again, without the steps of the characteristic {other!r}; "
                    f"to compute with the result of {other!r}, give the formula to a characteristic"
                )
