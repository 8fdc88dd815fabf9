"""Waits for a reading by hand. Each press counts once, and only for what was asked."""

import time
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.operator import Question
from gaugeline.records.fault import Fault
from gaugeline.stationfile.channels import ChannelKeys
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.keyboard import typed_number
from gaugeline_drivers.status import scaled

_POLL = 0.01
_ANSWERS = {**dict.fromkeys(("y", "yes", "1", "true"), 1.0), **dict.fromkeys(("n", "no", "0", "false"), 0.0)}


def _pressed(pool: InstrumentPool, name: str) -> bool:
    return bool(pool.use(name, lambda driver: driver.is_pressed()))


def _strays(pool: InstrumentPool, but: str | None = None) -> list[str]:
    found = []
    for name in pool.buttons:
        with suppress(Fault):  # That gauge's own turn shows it.
            found += [name] * (name != but and pool.drivers[name].connected and _pressed(pool, name))
    return found


def discard_presses(pool: InstrumentPool, names: list[str] | None = None) -> str | None:
    """Those that nobody asked for. Gives the last of them."""
    last = None
    for name in _strays(pool) if names is None else names:
        with suppress(Fault):
            while _pressed(pool, name):
                last = f"{name}: {pool.use(name, lambda driver: driver.take_press()).strip()}"
    return last


def _from_the_keyboard(text: str, keys: ChannelKeys, question: Question) -> float | str | None:
    if question.answer != "number":
        return text.strip() or None if question.answer == "text" else _ANSWERS.get(text.strip().lower())
    try:
        return scaled(typed_number(text, keys.unit), keys.scale, keys.offset)
    except InstrumentFault:
        return None


def take_by_hand(pool: InstrumentPool, keys: ChannelKeys, question: Question) -> float | str:
    """Raises Fault, or TakeBack."""
    gauge, operator, as_text = keys.instrument, pool.operator, question.answer == "text"
    question = replace(question, button=gauge in pool.buttons, unit=keys.unit)

    def press(driver: Any) -> tuple[str, float | str | None]:
        return (frame := driver.take_press()), driver.pressed(frame, keys.source, as_text=as_text)

    operator.show(question)
    try:
        while True:
            # Looked for first: a press that follows the awaited one closely is the next characteristic's.
            strays, said, found = _strays(pool, gauge), None, None
            if question.button and _pressed(pool, gauge):
                said, found = pool.use(gauge, press)
            elif strays:
                said = discard_presses(pool, strays)
            elif (said := operator.typed(question)) is not None:
                found = _from_the_keyboard(said, keys, question)
                if operator.waits:
                    discard_presses(pool)
            if found is not None:
                return found
            if said is not None:
                operator.show(question := replace(question, refused=said[:80]))
            pool.beat()
            time.sleep(_POLL)
    finally:
        operator.show(None)
