"""A person as a source of readings. Each press counts once, and only for what was asked."""

import math
import re
import time
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from msgspec.structs import replace

from gaugeline.bench.channel import Ask, Exchange, InstrumentChannel
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.operator import Question
from gaugeline.records.fault import Code, Fault
from gaugeline.records.labels import read_label
from gaugeline.records.part_ids import fold_id
from gaugeline.stationfile.channels import ChannelKeys
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.keyboard import typed_numbers
from gaugeline_drivers.status import scaled
from gaugeline_drivers.text.units import convert

_POLL = 0.01
_FAR = 100
"""A number this many times too large or too small for both limits is not what the operator meant."""
_ANSWERS = {**dict.fromkeys(("y", "yes", "1", "true"), 1.0), **dict.fromkeys(("n", "no", "0", "false"), 0.0)}
_SHORTEST_ID = 6
"""Of those that start with a digit. A shorter line is taken for a mistyped reading."""
_STARTS_AS_AN_ID = re.compile(r"\W*[^\W\d]\D*\d")
_ENDS_AS_A_READING = re.compile(r"\d[.,]\d+\D{0,4}$")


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


def likely_range(lower: float | None, upper: float | None) -> tuple[float | None, float | None]:
    """It reaches one width of the tolerance beyond each limit. With one limit, it reaches half that limit beyond it."""
    if lower is not None and upper is not None:
        return 2 * lower - upper, 2 * upper - lower
    return lower - abs(lower) / 2 if lower else None, upper + abs(upper) / 2 if upper else None


def _needs_confirming(pool: InstrumentPool, channel: InstrumentChannel, question: Question, value: float | str) -> bool:
    if pool.operator.review is None or question.answer != "number" or isinstance(value, str):
        return False
    try:
        channel.checked(value, part=question.of > 0)
    except Fault:
        return True
    low, high = question.likely or (None, None)
    return (low is not None and value < low) or (high is not None and value > high)


class _Given(NamedTuple):
    """What was pressed or typed, if anything, and the reading in it, if it answers the question."""

    text: str | None
    reading: float | str | None = None
    is_typed: bool = False


def _look_for_an_answer(pool: InstrumentPool, keys: ChannelKeys, question: Question) -> _Given:
    gauge = keys.instrument
    # The other gauges are looked at first. A press that closely follows the awaited one is for the next question.
    others = _pressed_gauges(pool, gauge)
    if question.button and _is_pressed(pool, gauge):
        frame = _take_press(pool, gauge)
        as_text = question.answer == "text"
        return _Given(
            frame, pool.use(gauge, lambda _: pool.buttons[gauge].pressed(frame, keys.source, as_text=as_text))
        )
    if others:
        return _Given(discard_presses(pool, others))
    typed = pool.operator.typed(question)
    if typed is None:
        return _Given(None)
    if pool.operator.waits:
        discard_presses(pool)
    return _Given(typed, _from_the_keyboard(typed, pool, keys, question), is_typed=True)


def _is_id_of(text: str, part: str | None) -> bool:
    try:
        return fold_id(read_label(text.strip()).part) == fold_id(part or "")
    except ValueError:
        return False


def _looks_like_another_id(text: str, part: str | None) -> bool:
    """Whether a line that is no reading is more likely a scan than a typing error."""
    if not part or _is_id_of(text, part) or _ENDS_AS_A_READING.search(text):
        return False
    return bool(_STARTS_AS_AN_ID.match(text)) or len(text) >= max(len(part), _SHORTEST_ID)


def _another_part(text: str, question: Question) -> Fault:
    """What is measured from now on may be that part, and the readings of two parts must not make one verdict."""
    part = question.part or "this part"
    return Fault(Code.INTERRUPTED, f"{text!r:.80} was scanned before {part} was finished; measure {part} again")


def _answer(pool: InstrumentPool, channel: InstrumentChannel, ask: Ask) -> float | str:
    """Raises Fault, or TakeBack."""
    keys = channel.keys
    if ask:
        question = ask(channel)
    else:
        question = Question(name=channel.name, channel=channel.name, answer="number", refused=discard_presses(pool))
    question = replace(question, button=keys.instrument in pool.buttons, unit=keys.unit)
    unconfirmed = None
    pool.operator.show(question)
    try:
        while True:
            given, reading, is_typed = _look_for_an_answer(pool, keys, question)
            if reading is not None:
                if reading == unconfirmed or not (is_typed and _needs_confirming(pool, channel, question, reading)):
                    return reading
                unconfirmed = reading
                question = replace(question, far_off=given, refused=None, meanings=None)
                pool.operator.show(question)
            elif given is not None:
                if is_typed and pool.operator.review is not None and _looks_like_another_id(given, question.part):
                    raise _another_part(given, question)
                meanings = _typed_values(given, pool, keys, question)
                question = replace(question, refused=given[:80], meanings=meanings if len(meanings) > 1 else None)
                pool.operator.show(question)
            pool.beat()
            time.sleep(_POLL)
    finally:
        pool.operator.show(None)


def wait_until_loaded_again(pool: InstrumentPool, name: str, channel: str, part: str | None) -> None:
    """Raises Fault."""
    _wait_until_done(pool, Question(name=name, channel=channel, answer="done", part=part, again=True, reseat=True))


def offer_to_take_back(pool: InstrumentPool, name: str, channel: str, part: str | None, last: str) -> None:
    """Gives a person a moment to see a mistake in the last reading of a part. Raises TakeBack, or Fault."""
    seconds = pool.operator.review
    if seconds:
        question = Question(name=name, channel=channel, answer="review", seconds=seconds, part=part, last=last)
        _wait_until_done(pool, question, seconds)


def _wait_until_done(pool: InstrumentPool, question: Question, seconds: float = math.inf) -> None:
    """Enter, yes or the part's own id ends the wait. Raises Fault if another part may have been loaded."""
    end = time.monotonic() + seconds
    pool.operator.show(question)
    try:
        while True:
            is_late = time.monotonic() >= end
            typed = pool.operator.typed(question)
            if typed is not None:
                if typed.strip().lower() in ("", "y", "yes") or _is_id_of(typed, question.part):
                    return
                if question.reseat and typed.strip().lower() not in ("n", "no"):
                    raise _another_part(typed, question)
                pool.operator.show(replace(question, refused=typed[:80]))
            elif is_late:
                return
            pool.beat()
            time.sleep(_POLL)
    finally:
        pool.operator.show(None)
