"""Reads a channel's standards, switched in by actions or placed by an operator."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from itertools import pairwise
from statistics import fmean

from msgspec.structs import replace

from gaugeline.bench.channel import Channel
from gaugeline.bench.cleanups import taking_standards_off
from gaugeline.bench.plain_readings import take_readings
from gaugeline.bench.prompts import Procedure, Prompt
from gaugeline.bench.steps import compile_actions
from gaugeline.calibration.rig import Rig
from gaugeline.common.errors import JournalError
from gaugeline.judging.corrections import unjudged
from gaugeline.judging.inputs import gauge_of_channel, uncertainty_of
from gaugeline.metrology.correction import Correction
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.calibration import Calibration, Note, Standard
from gaugeline.records.fault import Fault
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.channels import StandardKeys

_ATTEMPTS = 3


def read_together(
    rig: Rig, channels: Sequence[Channel], select: list[Action], own: str | None, count: int
) -> list[list[float]]:
    """`count` readings of each channel in turn. After a fault the input is selected again."""
    conditions = rig.conditions.get(channels[0].name)
    steps = compile_actions(select, own)
    return take_readings(rig.executor, channels, count, conditions, select=steps, attempts=_ATTEMPTS)


def record_manual_placing(rig: Rig, channel: str, *, placed: bool) -> None:
    rig.journal.append(Note(channel=channel, placing_standards=placed))


def alarm_if_placing_unfinished(rig: Rig, channel: str) -> None:
    """If an operator was placing standards and never finished, one may still lie where the part should."""
    note = rig.journal.latest(Note, channel)
    if note and note.placing_standards:
        message = (
            f"a calibration or check of {channel} was not finished; take any standard off it, then clear the alarm"
        )
        rig.alarms.raise_alarm(AlarmKind.STANDARD, channel, message)
        record_manual_placing(rig, channel, placed=False)


Placing = list[tuple[Channel, StandardKeys]]
"""One standard, and every channel that reads it."""


def placings(wanted: Mapping[Channel, Sequence[StandardKeys]]) -> list[Placing]:
    """Standards of one name that are put there in the same way are one."""
    found: dict[str, Placing] = {}
    for channel, standards in wanted.items():
        for standard in standards:
            way = [(action, action.instrument or channel.default_instrument) for action in standard.select]
            found.setdefault(repr((standard.name, way)), []).append((channel, standard))
    return list(found.values())


def prompts_for(ahead: Sequence[Placing]) -> int:
    """Each standard that is placed by hand has one prompt, and one more to take it off unless the next replaces it."""
    placed = [{channel for channel, standard in placing if not standard.select} for placing in ahead]
    return sum(1 if now <= then else 2 for now, then in pairwise([*placed, set()]) if now)


def read_standards(
    rig: Rig, wanted: Mapping[Channel, Sequence[StandardKeys]], reference: Callable[[str], Correction]
) -> Procedure[list[Calibration]]:
    """The measured part of each calibration record. `reference` gives a reference channel's correction."""
    with ExitStack() as stack:
        for name in {name for channel in wanted for name in channel.instruments}:
            stack.enter_context(rig.pool.locks.alone(name))
        found = yield from _read_all(rig, placings(wanted), reference)
    return [unjudged(rig.file, one.name, [found[one.name, s.name] for s in own]) for one, own in wanted.items()]


def _listing(placing: Placing) -> str:
    names = [channel.name for channel, _ in placing]
    return ", ".join(names) if len(names) <= 4 else f"{names[0]} and {len(names) - 1} more"


def _place(placing: Placing, left: int) -> Prompt:
    channel, standard = placing[0]
    values = {(own.value, reader.keys.unit) for reader, own in placing}
    known = len(values) == 1 and standard.value is not None
    value = f" ({standard.value:.12g} {channel.keys.unit}".rstrip() + ")" if known else ""
    what = standard.name + value.removesuffix(f" ({standard.name})")
    return Prompt(channel.name, f"Place standard {what} on {_listing(placing)}", "place", what, left, _listing(placing))


def _take_away(placing: Placing, left: int) -> Prompt:
    channel, standard = placing[0]
    return Prompt(
        channel.name, f"Take the standard off {_listing(placing)}", "remove", standard.name, left, _listing(placing)
    )


def _read_all(
    rig: Rig, todo: list[Placing], reference: Callable[[str], Correction]
) -> Procedure[dict[tuple[str, str], Standard]]:
    names = list(dict.fromkeys(channel.name for placing in todo for channel, _ in placing))
    found: dict[tuple[str, str], Standard] = {}
    placed: Placing = []
    clear = False
    has_prompts = prompts_for(todo) > 0
    if has_prompts:
        record_manual_placing(rig, names[0], placed=True)
    shared = rig.pool.shared.names.intersection(rig.file.instruments_of(names))
    taking_off = taking_standards_off(shared)
    try:
        if has_prompts and shared:
            rig.pool.undone.begin(taking_off)
        for n, placing in enumerate(todo):
            channels = [channel for channel, _ in placing]
            switched = bool(placing[0][1].select)
            if placed and (switched or not {channel for channel, _ in placed} <= set(channels)):
                yield _take_away(placed, prompts_for(todo[n:]))
            if not switched:
                yield _place(placing, prompts_for(todo[n:]) - 1)
            placed = [] if switched else placing
            rig.simulator.place({channel.name: standard.name for channel, standard in placed})
            with ExitStack() as stack:
                if placed:
                    for channel in channels:
                        channel.prepare()
                for channel in channels:
                    stack.enter_context(channel.switch.away())
                found |= _read_one(rig, placing, reference)
        if placed:
            yield _take_away(placed, 0)
        clear = True
    except Fault:
        if placed:  # Left there, it would be inspected as the next part.
            yield _take_away(placed, 0)
        clear = True
        raise
    finally:
        rig.simulator.place({})
        rig.pool.undone.end(taking_off, None if clear else ())
        if has_prompts and clear:
            record_manual_placing(rig, names[0], placed=False)
            for name, _ in found:
                rig.alarms.end(AlarmKind.STANDARD, name)
        elif has_prompts:
            with suppress(JournalError):
                alarm_if_placing_unfinished(rig, names[0])
    return found


def _read_one(rig: Rig, placing: Placing, reference: Callable[[str], Correction]) -> dict[tuple[str, str], Standard]:
    others = {standard.value_from: reference(standard.value_from) for _, standard in placing if standard.value_from}
    for name in others:
        rig.channels[name].prepare()
    channels = list(dict.fromkeys([*(channel for channel, _ in placing), *(rig.channels[name] for name in others)]))
    count = max(channel.keys.calibration.readings for channel, _ in placing if channel.keys.calibration)
    read = read_together(rig, channels, placing[0][1].select, channels[0].default_instrument, count)
    raw = {channel.name: own for channel, own in zip(channels, read, strict=True)}
    found = {}
    for channel, keys in placing:
        standard = Standard(
            name=keys.name, value=keys.value or 0.0, uncertainty=keys.uncertainty, raw=raw[channel.name]
        )
        if keys.valid_until:
            standard = replace(standard, valid_until=keys.valid_until.isoformat())
        other = keys.value_from
        if other:
            value = others[other].correct(fmean(raw[other]))
            gauge = gauge_of_channel(rig.file, other)
            u = math.hypot(keys.uncertainty, uncertainty_of(gauge, others[other], [value]).combined(count, value))
            standard = replace(standard, value=value, uncertainty=u, value_from=other, reference_raw=raw[other])
        found[channel.name, keys.name] = replace(standard, inputs=channel.last_inputs or None)
    return found
