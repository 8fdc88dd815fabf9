"""What lies under each gauge: a part, or a standard that a switch or a hand has put there."""

import itertools
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from gaugeline_sim.gauge import Gauge

Signal = tuple[str, str, int, object]
"""Something an instrument was told: its name, "send", "coil" or "register", the address, and the value."""


@dataclass(frozen=True)
class Position:
    """A switch position: the signals that reach it, and the value there (None for the part)."""

    signals: tuple[Signal, ...]
    value: float | None


class Plant:
    """The simulated world that all devices of a station share: its gauges, parts, standards and switches."""

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self.gauges: dict[str, Gauge] = {}
        self.parts: dict[str, float] = {}
        self.placed: dict[str, float] = {}
        self.positions: dict[str, list[Position]] = {}
        self.references: dict[str, list[str]] = {}
        """For a reference channel, the channels whose standards it reads."""
        self.texts: dict[str, str] = {}
        """By channel, a text that it answers in place of its go or no-go text."""
        self.before_reading: Callable[[], None] | None = None
        self.before_sample: Callable[[str, int | None], None] = lambda sweep, sample: None
        """Called with a sweep's name before each sample of its burst, and with None for the sample after the last."""
        self.next_burst: str | None = None
        """The sweep whose burst is about to be asked for."""
        self._clock = clock
        self._started = clock()
        self._seen: dict[Signal, int] = {}
        self._owners: dict[str, str] = {}
        self._in_use: dict[str, str] = {}
        self._order = itertools.count()
        self.lock = threading.RLock()

    def signal(self, signal: Signal) -> None:
        with self.lock:
            if any(signal in position.signals for positions in self.positions.values() for position in positions):
                self._seen[signal] = next(self._order)
            if signal[1] != "send":  # A coil or register holds one value at a time.
                for earlier in list(self._seen):
                    if earlier[:3] == signal[:3] and earlier != signal:
                        del self._seen[earlier]

    def share(self, owner: str, channel: str) -> None:
        """Note that `channel` sends the same request as `owner`. The one that last got a part answers for both."""
        if owner != channel:
            self._owners[channel] = owner

    def put(self, channel: str, value: float) -> None:
        with self.lock:
            self.parts[channel] = value
            self._in_use[self._owners.get(channel, channel)] = channel

    def indication(self, channel: str) -> float:
        if self.before_reading:
            self.before_reading()
        with self.lock:
            sharing = [channel, *(name for name, owner in self._owners.items() if owner == channel)]
            for reader in sharing:
                for name in (reader, *self.references.get(reader, ())):
                    standard = self._standard(name)
                    if standard is not None:
                        return self._indicate(reader, standard)
            reader = self._in_use.get(channel, channel)
            return self._indicate(reader, self.parts.get(reader, 0.0))

    def _indicate(self, channel: str, value: float) -> float:
        self.gauges[channel].age((self._clock() - self._started) / 3600)
        return self.gauges[channel].indicate(value)

    def _standard(self, channel: str) -> float | None:
        """The value of the standard that is under this gauge, or None if the part is."""
        if channel in self.placed:
            return self.placed[channel]
        reached = [
            position
            for position in self.positions.get(channel, ())
            if position.signals and all(signal in self._seen for signal in position.signals)
        ]
        if not reached:
            return None
        return max(reached, key=self._newest_signals_first).value

    def _newest_signals_first(self, position: Position) -> list[int]:
        return sorted((self._seen[signal] for signal in position.signals), reverse=True)
