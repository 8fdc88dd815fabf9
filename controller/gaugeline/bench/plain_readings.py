"""Readings that decide no part: for a calibration, for `read` and `check`, and for the studies."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from gaugeline.bench.channel import Channel
from gaugeline.bench.run import Run
from gaugeline.bench.steps import NO_CONDITIONS, Conditions, Measure, Steps, commanded_by
from gaugeline.bench.wiring import read_at_once
from gaugeline.records.fault import Code, Fault


class PlainReadings(Run):
    """A fixed number of readings of some channels, each round of one moment."""

    def __init__(
        self,
        channels: Sequence[Channel],
        count: int,
        *,
        part: bool = False,
        progress: Callable[[int], None] = lambda done: None,
    ) -> None:
        """With `part`, a reading of an empty gauge is a fault."""
        self.rows: list[list[float]] = []
        self._channels = channels
        self._count = count
        self._part = part
        self._progress = progress
        self._executor = channels[0].executor
        self._involved: list[str] = []
        self._connections: list[int] = []

    def take(self, before: Steps = (), between: Steps = ()) -> list[list[float]]:
        """The readings of each channel. After a Fault it can be called again, and goes on where it was."""
        own = [name for channel in self._channels for name in channel.instruments]
        self._involved = list(dict.fromkeys([*own, *commanded_by(before)]))
        self._connections = self._executor.pool.connect(self._involved)
        names = tuple(channel.name for channel in self._channels)
        self._executor.run((Measure(names, before, between),), self)
        return [list(column) for column in zip(*self.rows, strict=True)]

    def read_round(self, step: Measure, names: Sequence[str]) -> Sequence[str]:
        pool = self._executor.pool
        row = list(read_at_once(pool, self._channels, part=self._part).values())
        if step.before and pool.connect(self._involved) != self._connections:
            raise Fault(Code.LINK, "an instrument reconnected after it was switched; check power and cables")
        self.rows.append(row)
        self._progress(len(self.rows))
        return names if len(self.rows) < self._count else ()


def instruments_needed(channels: Sequence[Channel], conditions: Conditions = NO_CONDITIONS) -> list[str]:
    steps = [*conditions.recipe_before, *conditions.before, *conditions.between]
    for cleanup in (conditions.after, conditions.recipe_after):
        steps += cleanup.steps if cleanup else ()
    own = [name for channel in channels for name in channel.needed_instruments]
    return list(dict.fromkeys([*own, *channels[0].executor.instruments_of(steps)]))


@contextmanager
def under_conditions(channels: Sequence[Channel], conditions: Conditions = NO_CONDITIONS) -> Iterator[None]:
    """Reserve and prepare the channels, and run the steps before the block and the clean-up after it."""
    executor = channels[0].executor
    executor.finish_cleanups()
    with executor.reserving(instruments_needed(channels, conditions)):
        for channel in channels:
            channel.prepare()
        with executor.cleaning_up(conditions.recipe_after):
            executor.run(conditions.recipe_before)
            with executor.cleaning_up(conditions.after):
                executor.run(conditions.before)
                yield
