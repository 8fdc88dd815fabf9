"""Triggers that the engine thread looks for itself: a timer, and an input of a Modbus device or a PLC."""

import math

from gaugeline.bench.instruments import InstrumentPool
from gaugeline.records.fault import Fault
from gaugeline.stationfile.plc import InputKeys, TriggerKeys
from gaugeline_drivers.abilities import ReadsBits
from gaugeline_drivers.base import Driver
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.plc.driver import PlcDriver

_SECONDS_AFTER_A_FAULT = 1.0


class OwnTriggers:
    """Tells the worker when the timer or the input asks for a part."""

    def __init__(self, keys: TriggerKeys, pool: InstrumentPool) -> None:
        self._keys = keys
        self._pool = pool
        self._now = pool.clock.monotonic
        self._next_tick = self._now() + (keys.every or math.inf)
        self._next_poll = self._now() if keys.input else math.inf
        self._was_active = True

    def wait(self) -> float:
        """The seconds until `fired` should be called again."""
        return max(min(self._next_tick, self._next_poll) - self._now(), 0.0)

    def fired(self) -> str | None:
        """The name of the trigger that asks for a part now, if one does."""
        now = self._now()
        if self._keys.input and now >= self._next_poll and self._sees_an_edge(self._keys.input):
            return "input"
        every = self._keys.every
        if every and now >= self._next_tick:
            missed = (now - self._next_tick) // every  # These are dropped, and not made up for in a burst.
            self._next_tick += every * (1 + missed)
            return "timer"
        return None

    def _sees_an_edge(self, keys: InputKeys) -> bool:
        """Only an edge that was seen counts. A part that is found in place may have been judged already."""
        self._next_poll = self._now() + self._keys.poll
        try:
            active = self._pool.use(keys.instrument, lambda driver: _level(driver, keys)) == keys.value
        except Fault:
            self._was_active = True
            self._next_poll = self._now() + _SECONDS_AFTER_A_FAULT
            return False
        is_edge = active and not self._was_active
        self._was_active = active
        return is_edge


def _level(driver: Driver, keys: InputKeys) -> bool:
    if isinstance(driver, PlcDriver):
        value = driver.read_variable(keys.plc_variable(driver.keys))
        if not isinstance(value, int):
            message = f"{driver.name}: {keys.variable} holds {value!r:.40}; an input is a BOOL or an integer"
            raise InstrumentFault(Cause.INSTRUMENT, message)
        return bool(value)
    assert isinstance(driver, ReadsBits)
    if keys.discrete is not None:
        return driver.read_bit("discrete", keys.discrete)
    assert keys.coil is not None
    return driver.read_bit("coil", keys.coil)
