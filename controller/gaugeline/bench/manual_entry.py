"""A person as a source of readings. Each press counts once, and only for what was asked."""

import time
from contextlib import suppress
from functools import cached_property

from msgspec.structs import replace

from gaugeline.bench.channel import Ask, Exchange, InstrumentChannel
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.operator import Question
from gaugeline.records.fault import Fault
from gaugeline.stationfile.channels import ChannelKeys
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.keyboard import typed_numbers
from gaugeline_drivers.status import scaled
from gaugeline_drivers.text.units import convert

_POLL = 0.01
_FAR = 100
"""A number this many times too large or too small for both limits is not what the operator meant."""
_ANSWERS = {**dict.fromkeys(("y", "yes", "1", "true"), 1.0), **dict.fromkeys(("n", "no", "0", "false"), 0.0)}


class ManualChannel(InstrumentChannel):
    """A channel whose readings a person gives, with a data button or a keyboard."""

    @cached_property
    def alone(self) -> Exchange:
        return _Answer(self._pool, [self])

    def read_text(self, ask: Ask = None) -> str:
        return str(_answer(self._pool, self, ask))


class _Answer(Exchange):
    """One question to the operator, in place of a request to an instrument."""

    def read(self, *, part: bool, ask: Ask = None) -> list[float | Fault]:
        (channel,) = self.channels
        return [channel.checked(float(_answer(self._pool, channel, ask)), part=part)]


def _is_pressed(pool: InstrumentPool, name: str) -> bool:
    return pool.use(name, lambda _: pool.buttons[name].is_pressed())


def _take_press(pool: InstrumentPool, name: str) -> str:
    return pool.use(name, lambda _: pool.buttons[name].take_press())


def _pressed_gauges(pool: InstrumentPool, but: str | None = None) -> list[str]:
    found = []
    for name in pool.buttons:
        if name != but and pool.drivers[name].connected:
            with suppress(Fault):  # The fault shows when that gauge is asked for a reading.
                if _is_pressed(pool, name):
                    found.append(name)
    return found


def discard_presses(pool: InstrumentPool, names: list[str] | None = None) -> str | None:
    """Discard button presses that came before the question, or on another gauge. Gives the last of them."""
    last = None
    for name in _pressed_gauges(pool) if names is None else names:
        with suppress(Fault):
            while _is_pressed(pool, name):
                last = f"{name}: {_take_press(pool, name).strip()}"
    return last


def _typed_values(text: str, pool: InstrumentPool, keys: ChannelKeys, question: Question) -> list[float]:
    """What the text may mean. Of the two values of 12,500, the limits or the channel's range may rule one out."""
    numbers, unit = typed_numbers(text, getattr(pool.keys[keys.instrument], "decimal", None))
    try:
        numbers = {convert(number, unit, keys.unit) if unit else number for number in numbers}
    except InstrumentFault:
        return []
    values = sorted(scaled(number, keys.scale, keys.offset) for number in numbers if abs(number) <= 1e100)
    limits = question.limits or keys.range or (keys.typical and [keys.typical])
    if len(values) < 2 or not limits:
        return values
    least = min(map(abs, limits)) if min(limits) * max(limits) > 0 else 0.0
    return [value for value in values if least / _FAR <= abs(value) <= max(map(abs, limits)) * _FAR] or values


def _from_the_keyboard(text: str, pool: InstrumentPool, keys: ChannelKeys, question: Question) -> float | str | None:
    if question.answer == "text":
        return text.strip() or None
    if question.answer == "yes or no":
        return _ANSWERS.get(text.strip().lower())
    values = _typed_values(text, pool, keys, question)
    return values[0] if len(values) == 1 else None


def _look_for_an_answer(
    pool: InstrumentPool, keys: ChannelKeys, question: Question
) -> tuple[str | None, float | str | None]:
    """What was pressed or typed, if anything, and the reading in it, if it answers the question."""
    gauge = keys.instrument
    # The other gauges are looked at first. A press that closely follows the awaited one is for the next question.
    others = _pressed_gauges(pool, gauge)
    if question.button and _is_pressed(pool, gauge):
        frame = _take_press(pool, gauge)
        as_text = question.answer == "text"
        return frame, pool.use(gauge, lambda _: pool.buttons[gauge].pressed(frame, keys.source, as_text=as_text))
    if others:
        return discard_presses(pool, others), None
    typed = pool.operator.typed(question)
    if typed is None:
        return None, None
    if pool.operator.waits:
        discard_presses(pool)
    return typed, _from_the_keyboard(typed, pool, keys, question)


def _answer(pool: InstrumentPool, channel: InstrumentChannel, ask: Ask) -> float | str:
    """Raises Fault, or TakeBack."""
    keys = channel.keys
    if ask:
        question = ask(channel)
    else:
        question = Question(name=channel.name, channel=channel.name, answer="number", refused=discard_presses(pool))
    question = replace(question, button=keys.instrument in pool.buttons, unit=keys.unit)
    pool.operator.show(question)
    try:
        while True:
            given, reading = _look_for_an_answer(pool, keys, question)
            if reading is not None:
                return reading
            if given is not None:
                meanings = _typed_values(given, pool, keys, question)
                question = replace(question, refused=given[:80], meanings=meanings if len(meanings) > 1 else None)
                pool.operator.show(question)
            pool.beat()
            time.sleep(_POLL)
    finally:
        pool.operator.show(None)


def wait_until_loaded_again(pool: InstrumentPool, name: str, channel: str, part: str | None) -> None:
    """Raises Fault. Anything but Enter or yes is not counted, since a scanned id would mean another part."""
    question = Question(name=name, channel=channel, answer="done", part=part, again=True, reseat=True)
    pool.operator.show(question)
    try:
        while True:
            typed = pool.operator.typed(question)
            if typed is not None:
                if not typed.strip() or _ANSWERS.get(typed.strip().lower()):
                    return
                pool.operator.show(replace(question, refused=typed[:80]))
            pool.beat()
            time.sleep(_POLL)
    finally:
        pool.operator.show(None)
