"""The engine thread's sign of life."""

import math

from gaugeline.common.clock import Clock
from gaugeline.line import systemd

TICK = 0.1
_PING = 0.5


class Heartbeat:
    def __init__(self, clock: Clock) -> None:
        self._now = clock.monotonic
        self._last = self._pinged = self._now()
        self._working_since = math.inf
        self.count = 0

    def beat(self) -> None:
        if (now := self._now()) - self._last >= TICK:
            self.count, self._last = (self.count + 1) & 0xFFFF, now
            if now - self._pinged >= _PING:
                self._pinged = now
                systemd.still_alive()

    def rest(self) -> None:
        self.beat()
        self._working_since = math.inf

    def work(self) -> None:
        self._working_since = self._now()

    @property
    def occupied(self) -> bool:
        """It has been at one thing for so long that a request would have to wait."""
        return self._now() - self._working_since > 2 * TICK

    def silence(self) -> float:
        return self._now() - self._last
