"""Statistical tests on the readings of one channel, as they come."""

import math
from collections.abc import Sequence
from itertools import pairwise

from gaugeline.decision.copies import ties_are_rare
from gaugeline.decision.cusum import Cusum, spread_evidence
from gaugeline.decision.uncertainty import Gauge


class StuckWatch:
    """Counts identical readings, against the run that noise would give once in a billion."""

    _CHANCE = 1e-9
    _SHORTEST = 12

    def __init__(self, gauge: Gauge) -> None:
        self._noise = gauge.noise
        self._declared = gauge.resolution
        self._smallest_change = math.inf
        self._last = math.nan
        self._run = 0

    @property
    def limit(self) -> float:
        if self._noise == 0 or self._noise < self._declared / 2:
            return math.inf  # A steady display repeats itself.
        # A step that is not declared is taken as the smallest change seen, but no coarser than one that flickers.
        seen = min(self._smallest_change, 2 * self._noise) if self._smallest_change < math.inf else self._noise
        # This is the largest chance of a repeat, if the real noise is only half the declared one.
        repeat = max(math.erf((self._declared or seen) / (self._noise * math.sqrt(2))), 1e-9)
        return max(self._SHORTEST, 1 + math.ceil(math.log(self._CHANCE) / math.log(repeat)))

    @property
    def is_fresh(self) -> bool:
        return self._run == 0

    def assume_stuck(self, value: float) -> None:
        self._last = value
        self._run = 1000

    def add(self, reading: float) -> bool:
        if reading == self._last:
            self._run += 1
            return self._run >= self.limit
        if abs(reading - self._last) < self._smallest_change:
            self._smallest_change = abs(reading - self._last)
        self._last = reading
        self._run = 1
        return False


class NoiseWatch:
    """Compares the repeats on each part with the declared noise. It lets up to about 1.5 times as much pass."""

    _THRESHOLD = 12.0

    def __init__(self, gauge: Gauge) -> None:
        self._expected = math.hypot(gauge.noise, gauge.resolution / 2)
        self._evidence = 0.0

    @property
    def is_calm(self) -> bool:
        return self._evidence == 0

    def add(self, raw: Sequence[float]) -> bool:
        if not self._expected:
            return False
        is_too_noisy = False
        total = raw[0]
        for n, reading in enumerate(raw[1:], 1):
            # Each reading is compared with the mean of those before it. These differences are independent.
            z = (reading - total / n) / (self._expected * math.sqrt(1 + 1 / n))
            self._evidence = max(0.0, self._evidence + spread_evidence(z, 3.0))
            is_too_noisy |= self._evidence > self._THRESHOLD
            total += reading
        return is_too_noisy


class TieWatch:
    """On a coarse gauge, compares how often a repeat equals the reading before it with what noise and step predict."""

    def __init__(self, gauge: Gauge) -> None:
        # Elsewhere each copy is seen by itself, or the display is steady and nothing rests on its repeats.
        self._is_on = gauge.noise >= gauge.resolution / 2 > 0 and not ties_are_rare(gauge.noise, gauge.resolution)
        self._cusum = Cusum(14.0)
        # This is the largest chance of a tie, if the real noise is only half the declared one.
        self._chance = math.erf(gauge.resolution / (gauge.noise * math.sqrt(2))) if self._is_on else 0.0

    def add(self, raw: Sequence[float]) -> bool:
        if not self._is_on:
            return False
        # The chart is quickest to see an instrument whose reading changes a tenth as often as it should.
        for_a_tie = math.log((1 - (1 - self._chance) / 10) / self._chance)
        for_a_change = math.log(1 / 10)
        signs = [self._cusum.add(for_a_tie if before == after else for_a_change) for before, after in pairwise(raw)]
        return any(signs)
