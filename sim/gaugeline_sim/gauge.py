"""The errors of one simulated channel: how a true value becomes an indication."""

import math
import random
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass
class Knob:
    """A setting that can be written. It moves in steps, between two limits."""

    value: float
    step: float = 0.0
    low: float = -math.inf
    high: float = math.inf

    def turn(self, wanted: float) -> None:
        stepped = round(wanted / self.step) * self.step if self.step else wanted
        self.value = min(max(stepped, self.low), self.high)


@dataclass
class Gauge:
    """One simulated channel, with the errors that the station does not know."""

    rng: random.Random
    gain_error: float = 0.0
    offset: float = 0.0
    curvature: float = 0.0
    pivot: float = 0.0
    """The value at which `curvature` adds nothing."""
    drift: float = 0.0
    """Per hour."""
    wander: float = 0.0
    """Standard deviation of a random walk after one hour."""
    noise: float = 0.0
    rectangular: bool = False
    resolution: float = 0.0
    saturation: tuple[float, float] = (-math.inf, math.inf)
    gain_knob: Knob = field(default_factory=lambda: Knob(1.0))
    offset_knob: Knob = field(default_factory=lambda: Knob(0.0))
    offset_before_gain: bool = True
    stuck: bool = False
    spike: float = 0.0
    spike_rate: float = 0.0
    spikes: deque[float] = field(default_factory=deque)
    """Added to the next readings, in order."""
    settling: float = 0.0
    """The time constant, in readings."""
    lag: float = 0.0
    """What is left of the last step of the input."""
    log: Iterator[float] | None = None
    """Errors from a real instrument, in place of the noise."""
    hold: float = 0.0
    """Seconds between two refreshes of the value. Until the next one, every reading repeats the last."""
    last: float | None = None
    _hours: float = 0.0
    _last_refresh: int | None = None

    def age(self, hours: float) -> None:
        """Let the offset drift and wander until `hours` after the start of the plant."""
        elapsed = max(hours - self._hours, 0.0)
        self._hours = hours
        self.offset += self.drift * elapsed
        if self.wander:
            self.offset += self.rng.gauss(0, self.wander * math.sqrt(elapsed))

    def indicate(self, value: float) -> float:
        if self.stuck and self.last is not None:
            return self.last
        if self.hold:
            # The instrument refreshes on its own clock, no matter when it is asked.
            refresh = math.floor(self._hours * 3600 / self.hold)
            if refresh == self._last_refresh and self.last is not None:
                return self.last
            self._last_refresh = refresh
        self.lag *= math.exp(-1 / (self.settling or 1))
        value += self.lag
        if self.spikes:
            value += self.spikes.popleft()
        elif self.spike_rate and self.rng.random() < self.spike_rate:
            value += self.spike
        raw = (value + self.offset) * (1 + self.gain_error) + self.curvature * (value - self.pivot) ** 2
        gain = self.gain_knob.value
        offset = self.offset_knob.value
        shown = gain * (raw + offset) if self.offset_before_gain else gain * raw + offset
        shown += self._next_noise()
        shown = min(max(shown, self.saturation[0]), self.saturation[1])
        self.last = round(shown / self.resolution) * self.resolution if self.resolution else shown
        return self.last

    def _next_noise(self) -> float:
        if self.log:
            return next(self.log)
        if self.rectangular:
            return self.noise * (self.rng.uniform(-1, 1) * math.sqrt(3))
        return self.noise * self.rng.gauss(0, 1)
