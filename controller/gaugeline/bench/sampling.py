"""Takes the readings behind a derived channel from the instruments, and keeps them for the record."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from gaugeline.bench.channel import InstrumentChannel
from gaugeline.bench.executor import Executor
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.channels import MAX_SAMPLES
from gaugeline_drivers.abilities import Burst

if TYPE_CHECKING:
    from gaugeline.records.recipe import Sweep

Read = Callable[[Sequence[str]], Mapping[str, float]]
_LEAST_OFF = 8
"""An index must be off for this many samples between two marks. Fewer mean that its contact only bounces."""
_LONGEST = 3
"""A sweep may take this many times its length to see its index come round."""


class Sampler:
    """Supplies the inputs of one reading of a derived channel."""

    def __init__(self, executor: Executor, read: Read, *, part: bool) -> None:
        self._executor = executor
        self._read = read
        self._part = part
        self._burst_sample: dict[str, float] = {}
        self.inputs: dict[str, list[float]] = {}
        self.samples: list[int] = []

    def readings(self, names: Sequence[str]) -> Mapping[str, float]:
        found = self._burst_sample or self._read(names)
        for name in names:
            self.inputs.setdefault(name, []).append(found[name])
        return found

    def turn(self, name: str, sweep: "Sweep") -> Iterator[None]:
        return self._in_one_burst(name, sweep) if sweep.burst else self._one_by_one(name, sweep)

    def _in_one_burst(self, name: str, sweep: "Sweep") -> Iterator[None]:
        channel = self._executor.channels[sweep.channel]
        assert isinstance(channel, InstrumentChannel) and sweep.burst and sweep.samples
        self._executor.simulator.start_burst(name)
        values = channel.read_burst(Burst(sweep.burst, sweep.samples, sweep.type, sweep.order), part=self._part)
        for value in values:
            self._burst_sample = {sweep.channel: value}
            yield
        self._burst_sample = {}
        self.samples.append(len(values))

    def _one_by_one(self, name: str, sweep: "Sweep") -> Iterator[None]:
        """With an index, it goes on until that has been on, off and on again, which is a whole turn."""
        pool = self._executor.pool
        simulator = self._executor.simulator
        started = pool.clock.monotonic()
        count = 0
        has_turned = not sweep.index
        last_mark = 0
        least_off = min(_LEAST_OFF, (sweep.samples or MAX_SAMPLES) // 2)
        try:
            while True:
                elapsed = pool.clock.monotonic() - started
                done = count / sweep.samples if sweep.samples else elapsed / (sweep.seconds or 1)
                if done >= 1 and has_turned and count > 1:
                    break
                if done >= _LONGEST and not has_turned:
                    message = f"{name}: {sweep.index} did not come round, so the part did not turn; check the drive"
                    raise Fault(Code.TURN, message)
                simulator.turn(name, count)
                yield
                count += 1
                if sweep.index and not has_turned and self._executor.channels[sweep.index].read():
                    has_turned = 0 < last_mark < count - least_off
                    last_mark = count
                if sweep.seconds:  # The samples are spaced, so that a fast instrument does not fill the journal.
                    next_sample = started + count * sweep.seconds / (MAX_SAMPLES / 10)
                    pool.wait(next_sample - pool.clock.monotonic())
        finally:
            simulator.turn(name, None)
        self.samples.append(count)
