"""Takes the readings behind a derived channel from the instruments, and keeps them for the record."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.simulator_hooks import SimulatorHooks
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.channels import MAX_SAMPLES

if TYPE_CHECKING:
    from gaugeline.records.recipe import Sweep

Read = Callable[[Sequence[str]], Mapping[str, float]]
_LEAST_OFF = 8
"""Samples for which an index must be off between two marks, or it only chatters."""
_PATIENCE = 3
"""How many times its length a sweep may take to see its index come round."""


class Sampler:
    """One reading's worth."""

    def __init__(
        self, pool: InstrumentPool, simulator: SimulatorHooks, read: Read, index: Callable[[str], float]
    ) -> None:
        self._pool, self._simulator, self._read, self._index = pool, simulator, read, index
        self.inputs: dict[str, list[float]] = {}
        self.samples: list[int] = []

    def readings(self, names: Sequence[str]) -> Mapping[str, float]:
        found = self._read(names)
        for name in names:
            self.inputs.setdefault(name, []).append(found[name])
        return found

    def turn(self, name: str, sweep: "Sweep") -> Iterator[None]:
        """With an index, it goes on until that has been on, off and on again, which is a whole turn."""
        now = self._pool.clock.monotonic
        started, count, turned = now(), 0, not sweep.index
        was_on, least_off = 0, min(_LEAST_OFF, (sweep.samples or MAX_SAMPLES) // 2)
        try:
            while True:
                done = count / sweep.samples if sweep.samples else (now() - started) / (sweep.seconds or 1)
                if done >= 1 and turned and count > 1:
                    break
                if done >= _PATIENCE and not turned:
                    raise Fault(
                        Code.TURN,
                        f"{name}: {sweep.index} did not come round, so the part did not turn; check the drive",
                    )
                self._simulator.turn(name, count)
                yield
                count += 1
                if sweep.index and not turned and self._index(sweep.index):
                    turned, was_on = 0 < was_on < count - least_off, count
                if sweep.seconds:  # So that a fast instrument does not fill the journal.
                    self._pool.wait(max(started + count * sweep.seconds / (MAX_SAMPLES / 10) - now(), 0))
        finally:
            self._simulator.turn(name, None)
        self.samples.append(count)
