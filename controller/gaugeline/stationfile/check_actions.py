"""Checks that each action of a station file suits its instrument or channel."""

from collections.abc import Collection

from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.problems import Place, Problems, unknown_name
from gaugeline_drivers.abilities import ReadsText, WritesVariables
from gaugeline_drivers.base import Driver
from gaugeline_drivers.keys import suggest
from gaugeline_drivers.modbus.registers import ModbusKeys
from gaugeline_drivers.registry import driver_class

OF_A_PART = "part_id()"
"""Among the known names, this says that the part's id and tags can be used."""


def action_problems(
    file: StationFile, place: Place, actions: list[Action], default: str | None, known: Collection[str] = ("pi",)
) -> Problems:
    """`default` is the instrument of an action that names none. `known` has the names that `with` may use."""
    names = [name for name in known if name != OF_A_PART]
    for index, action in enumerate(actions):
        here = (*place, index)
        if action.until is not None:
            yield from _until(file, here, action.until, action)
        elif action.wait is None:
            yield from _command(file, here, action, action.instrument or default)
        if action.texts and OF_A_PART not in known:
            yield (*here, "with"), "no id or tag is sure to be there; use part_id() and tag() in a part's other actions"
        for text in action.numbers.values():
            for name in parsed(text).names:
                if name not in known:
                    yield (
                        (*here, "with"),
                        f"{name!r} is no constant, and no result that is sure to be there; {suggest(name, names)}",
                    )


def _command(file: StationFile, place: Place, action: Action, instrument: str | None) -> Problems:
    if instrument is None:
        yield place, 'it is not clear which instrument is meant; write { instrument = "...", send = "..." }'
    elif instrument not in file.instruments:
        yield from unknown_name(place, "instrument", instrument, file.instruments)
    elif action.variable is not None:
        yield from variable_problems(file, place, instrument, action.variable, action.variable_type)
    elif action.send is None:
        yield from modbus_problems(file, place, instrument)
    elif driver_class(file.instruments[instrument].driver).send is Driver.send:
        cure = "{ coil, value } or { address, value }"
        if issubclass(driver_class(file.instruments[instrument].driver), WritesVariables):
            cure = "{ variable, value }"
        yield place, f"{instrument!r} takes no text; use {cure}"


def modbus_problems(file: StationFile, place: Place, instrument: str) -> Problems:
    yield from unknown_name(place, "instrument", instrument, file.instruments)
    if instrument in file.instruments and not isinstance(file.instruments[instrument], ModbusKeys):
        yield place, f"{instrument!r} is not a Modbus device, so it has no coils or registers; name one that is"


def variable_problems(file: StationFile, place: Place, instrument: str, variable: str, type: str | None) -> Problems:
    keys = file.instruments[instrument]
    if not issubclass(driver_class(keys.driver), WritesVariables):
        yield place, f"{instrument!r} is not a PLC, so it has no variables; name one that is"
        return
    check = getattr(keys, "check_variable", None)
    try:
        if check:
            check(variable, type)
    except ValueError as error:
        yield place, str(error)


def gives_text(file: StationFile, channel: str) -> bool:
    instrument = file.channels[channel].instrument
    return bool(instrument) and issubclass(driver_class(file.instruments[instrument].driver), ReadsText)


def _until(file: StationFile, place: Place, channel: str, action: Action) -> Problems:
    if channel not in file.channels:
        yield from unknown_name((*place, "until"), "channel", channel, file.channels)
    elif file.needs_operator([channel]):
        yield (*place, "until"), f"{channel!r} is read by hand, so the station cannot wait for it; name another channel"
    elif file.channels[channel].has_corridor:
        yield (*place, "until"), f"{channel!r} has a corridor, which gives no single value; name another channel"
    elif isinstance(action.equals, str) and not gives_text(file, channel):
        yield (*place, "is"), f"{channel!r} gives no text; wait for a number, true or false"
