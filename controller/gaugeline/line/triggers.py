"""Triggers that the engine thread looks for itself: a timer, and an input on a Modbus I/O module."""

import math

from gaugeline.bench.instruments import InstrumentPool
from gaugeline.records.fault import Fault
from gaugeline.stationfile.plc import TriggerKeys

_AFTER_FAULT = 1.0


class OwnTriggers:
    def __init__(self, keys: TriggerKeys, pool: InstrumentPool) -> None:
        self._keys, self._pool, self._now = keys, pool, pool.clock.monotonic
        self._next_tick = self._now() + (self._keys.every or math.inf)
        self._next_poll = self._now() if self._keys.input else math.inf
        self._was_active = True

    def wait(self) -> float:
        return max(min(self._next_tick, self._next_poll) - self._now(), 0.0)

    def fired(self) -> str | None:
        now, every, line = self._now(), self._keys.every, self._keys.input
        if line and now >= self._next_poll:
            table, address = ("coil", line.coil) if line.discrete is None else ("discrete", line.discrete)
            try:
                active = self._pool.use(line.instrument, lambda d: d.read_bit(table, address)) == line.value
                edge, self._was_active = active and not self._was_active, active
                self._next_poll = now + self._keys.poll
            except Fault:
                # Only an edge that was seen counts: a part found in place may have been judged already.
                edge, self._was_active, self._next_poll = False, True, self._now() + _AFTER_FAULT
            if edge:
                return "input"
        if every and now >= self._next_tick:
            # Ticks that were missed are dropped, not made up in a burst.
            self._next_tick += every * (1 + (now - self._next_tick) // every)
            return "timer"
        return None
