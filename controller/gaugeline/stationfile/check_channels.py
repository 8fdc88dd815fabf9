"""Checks each channel and group against the rest of its station file."""

from collections.abc import Collection

from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.channels import ChannelKeys, DerivedKeys, GroupKeys, SweepKeys
from gaugeline.stationfile.check_actions import action_problems
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.problems import Place, Problems, unknown_name
from gaugeline_drivers.abilities import ReadsBursts
from gaugeline_drivers.modbus.registers import ModbusKeys
from gaugeline_drivers.registry import driver_class
from gaugeline_drivers.text.keys import TextKeys, TextSource

_MOST_DEPENDENCIES = 100
# These keys say how a reply is understood. The others say which reading is asked for.
_NOT_OF_THE_REQUEST = {"unit", "invalid", "scale", "offset", "status", "reply_unit"}


def channel_problems(file: StationFile, name: str, constants: Collection[str]) -> Problems:
    channel = file.channels[name]
    if isinstance(channel, DerivedKeys):
        yield from _derived(file, name, channel, constants)
    else:
        yield from _source(file, name, channel)
    yield from _trim(file, name, channel)
    yield from _calibration(file, name, channel)


def _source(file: StationFile, name: str, channel: ChannelKeys) -> Problems:
    keys = file.instruments[channel.instrument]
    place = ("channels", name)
    if not (isinstance(keys, TextKeys) and isinstance(channel, TextSource)):
        return
    if not (keys.stream or channel.query or keys.query):
        yield place, f"has no query; give one, or give {channel.instrument!r} a profile or stream = true"
    found = channel.problem_with(keys)
    if found:
        yield (*place, found[0]), found[1]


def _derived(file: StationFile, name: str, channel: DerivedKeys, constants: Collection[str]) -> Problems:
    place = ("channels", name, "sweep" if channel.sweep else "formula")
    if channel.sweep:
        yield from _sweep(file, place, name, channel.sweep)
    else:
        yield from _formula(file, place, name, channel, constants)
    if len(file.dependencies([name])) > _MOST_DEPENDENCIES:
        yield place, f"rests on over {_MOST_DEPENDENCIES} channels; simplify it"
    for one in file.inputs(name):
        if file.channels[one].text:
            yield place, f"{one!r} gives a text, and no number; name another channel"
        if file.channels[one].has_corridor:
            yield place, f"{one!r} has a corridor, which gives no single value; calibrate it by another method"
    if channel.calibration:
        for one in file.dependencies([name]):
            if _cannot_be_mastered(file, one):
                problem = f"a master's reading cannot be taken off {one!r}; calibrate its inputs instead"
                yield ("channels", name, "calibration"), problem
    if channel.has_corridor or file.group_of(name):
        yield place, "a derived channel can have no corridor, and be no member of a group; use its inputs"


def _cannot_be_mastered(file: StationFile, name: str) -> bool:
    """An offset of an input does not simply add to a range, or to a formula with min, max, abs or hypot."""
    keys = file.channels[name]
    if not isinstance(keys, DerivedKeys):
        return False
    if keys.sweep:
        return keys.sweep.take == "range"
    has_uncalibrated_input = any(not file.channels[one].calibration for one in file.inputs(name))
    return has_uncalibrated_input and parsed(keys.formula or "").kinks


def _sweep(file: StationFile, place: Place, name: str, sweep: SweepKeys) -> Problems:
    yield from unknown_name((*place, "channel"), "channel", sweep.channel, file.channels)
    yield from unknown_name((*place, "index"), "channel", sweep.index, file.channels)
    index = file.channels.get(sweep.index or "")
    if any(file.has_sweep(one) for one in file.dependencies([name])[:-1]):
        yield place, "cannot sweep another sweep; name that one's channel"
    elif file.needs_operator([name]) or (index and not index.instrument):
        yield place, "needs instruments that can be asked; name their channels"
    elif sweep.burst and sweep.channel in file.channels:
        instrument = file.instruments.get(file.channels[sweep.channel].instrument)
        if instrument is None or not issubclass(driver_class(instrument.driver), ReadsBursts):
            yield (*place, "burst"), f"{sweep.channel!r} is not read by a query to a text instrument; remove burst"
        elif isinstance(instrument, TextKeys):
            problem = instrument.problem_with_burst(is_block=sweep.type is not None)
            if problem:
                yield (*place, "burst"), problem


def _formula(file: StationFile, place: Place, name: str, channel: DerivedKeys, constants: Collection[str]) -> Problems:
    unknown = [one for one in channel.names if one not in {*file.channels, *constants, "pi"}]
    if unknown and any(unknown[0] in recipe.characteristics for recipe in file.recipes.values()):
        yield place, f"{unknown[0]!r} is a characteristic, not a channel; give this formula to a characteristic instead"
    elif unknown:
        yield from unknown_name(place, "channel or constant", unknown[0], [*file.channels, *constants])
    elif not file.inputs(name):
        yield place, "names no channel, so it measures nothing; add one"
    readers: dict[str, str] = {}
    for one in _read_together(file, name):
        request = _request_of(file, one)
        first = readers.setdefault(request, one) if request else one
        if first != one:
            problem = (
                f"{first!r} and {one!r} ask the same instrument the same thing, and a channel's formula reads its "
                "inputs at one moment, so both would get the same value. Measure each as a characteristic, with its "
                "own steps and record_only = true, and give this formula to a characteristic after them"
            )
            yield place, problem
            return


def _read_together(file: StationFile, name: str) -> list[str]:
    """The instruments' channels that one reading of a formula takes. A sweep takes its own samples."""
    keys = file.channels[name]
    if not isinstance(keys, DerivedKeys):
        return [name]
    if keys.sweep:
        return []
    return list(dict.fromkeys(found for one in file.inputs(name) for found in _read_together(file, one)))


def _request_of(file: StationFile, name: str) -> str | None:
    """What a channel asks of its instrument. None where equal requests may well be for different things."""
    channel = file.channels[name]
    instrument = file.instruments[channel.instrument]
    fields = driver_class(instrument.driver).source_model.model_fields.keys() - _NOT_OF_THE_REQUEST
    if instrument.by_hand or not fields:
        return None
    request = channel.source.model_dump(mode="json", include=fields)
    if isinstance(instrument, TextKeys):
        request["query"] = (request["query"] or instrument.query or "").strip().lstrip(":").upper()
        request["field"] = request["field"] or 0
    return repr((channel.instrument, sorted(request.items())))


def _trim(file: StationFile, name: str, channel: ChannelKeys) -> Problems:
    if not channel.trim:
        return
    place = ("channels", name, "trim")
    if not channel.calibration or channel.calibration.method == "one-point":
        yield place, "needs standards; give the channel a calibration table with two or more"
    for knob_name, knob in channel.trim.knobs.items():
        if not isinstance(file.instruments[channel.instrument], TextKeys if knob.address is None else ModbusKeys):
            problem = f"does not suit {channel.instrument!r}; use query and send for text, address for Modbus"
            yield (*place, knob_name), problem


def _calibration(file: StationFile, name: str, channel: ChannelKeys) -> Problems:
    if not channel.calibration:
        return
    place = ("channels", name, "calibration")
    default = file.default_instrument([name])
    yield from action_problems(file, (*place, "release"), channel.calibration.release, default)
    for index, standard in enumerate(channel.calibration.standards):
        here = (*place, "standards", index)
        yield from action_problems(file, (*here, "select"), standard.select, default)
        if standard.value_from is not None:
            yield from _reference(file, (*here, "value_from"), standard.value_from, channel.unit)


def _reference(file: StationFile, place: Place, name: str, unit: str) -> Problems:
    if name not in file.channels:
        yield from unknown_name(place, "channel", name, file.channels)
        return
    reference = file.channels[name]
    standards = reference.calibration.standards if reference.calibration else []
    has_a_reference = any(standard.value_from for standard in standards)
    if has_a_reference or reference.has_corridor or not reference.instrument or file.group_of(name):
        yield place, "a reference must read as it is, or have fixed standards; name another"
    elif reference.unit != unit:
        yield place, f"reads in {reference.unit!r}, not {unit!r}; give both one unit"


def group_problems(file: StationFile, name: str, group: GroupKeys) -> Problems:
    default = file.default_instrument(group.channels)
    yield from action_problems(file, ("groups", name, "select"), group.select, default)
    yield from action_problems(file, ("groups", name, "release"), group.release, default)
    for index, pair in enumerate(group.pairs):
        yield from action_problems(file, ("groups", name, "pairs", index, "select"), pair.select, default)
    place = ("groups", name, "members")
    for channel in group.channels:
        yield from unknown_name(place, "channel", channel, file.channels)
        if channel in file.channels and file.channels[channel].calibration:
            yield place, f"the group corrects {channel!r}; remove that channel's own calibration"
        if file.group_of(channel) != name:
            yield place, f"{channel!r} is already in group {file.group_of(channel)!r}; remove it from one"
    if len({file.channels[channel].unit for channel in group.channels if channel in file.channels}) > 1:
        yield place, "the members read in different units; give them all one unit"
