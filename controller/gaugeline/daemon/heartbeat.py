"""The engine thread's sign of life."""

import math

from gaugeline.common.clock import Clock
from gaugeline.daemon import systemd

TICK = 0.1
_WATCHDOG_INTERVAL = 0.5


class Heartbeat:
    """A counter that advances every TICK while the engine thread runs, and stands still if that thread hangs."""

    def __init__(self, clock: Clock) -> None:
        self.count = 0
        self._now = clock.monotonic
        self._last_beat = self._now()
        self._watchdog_told = self._now()
        self._working_since = math.inf

    def beat(self) -> None:
        now = self._now()
        if now - self._last_beat < TICK:
            return
        self.count = (self.count + 1) & 0xFFFF
        self._last_beat = now
        if now - self._watchdog_told >= _WATCHDOG_INTERVAL:
            self._watchdog_told = now
            systemd.still_alive()

    def rest(self) -> None:
        self.beat()
        self._working_since = math.inf

    def work(self) -> None:
        self._working_since = self._now()

    @property
    def occupied(self) -> bool:
        """Whether the current job has taken so long that a new request would have to wait."""
        return self._now() - self._working_since > 2 * TICK

    def silence(self) -> float:
        """The seconds since the last beat."""
        return self._now() - self._last_beat
