"""Readings that decide no part: for a calibration, for `read` and `check`, and for the studies."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from gaugeline.bench.channel import Channel
from gaugeline.bench.executor import Executor
from gaugeline.bench.steps import NO_CONDITIONS, Conditions, Steps, commanded_by
from gaugeline.bench.wiring import read_at_once
from gaugeline.records.fault import Code, Fault


def take_readings(
    executor: Executor,
    channels: Sequence[Channel],
    count: int,
    conditions: Conditions | None = NO_CONDITIONS,
    *,
    select: Steps = (),
    part: bool = False,
    attempts: int = 1,
    progress: Callable[[int], None] = lambda done: None,
) -> list[list[float]]:
    """`count` readings of each channel, each round of one moment.

    With None for `conditions`, the caller has reserved and prepared the channels. `select` switches the input in, and
    is run again after a fault, until `attempts` in a row have failed. With `part`, an empty gauge is a fault.
    """
    pool = executor.pool
    involved = list(dict.fromkeys([*(name for one in channels for name in one.instruments), *commanded_by(select)]))
    rows: list[list[float]] = []

    def read_the_rest() -> None:
        connections = pool.connect(involved)
        executor.run(select)
        while len(rows) < count:
            if rows and conditions:
                executor.run(conditions.between)
            row = list(read_at_once(pool, channels, part=part).values())
            if select and pool.connect(involved) != connections:
                raise Fault(Code.LINK, "an instrument reconnected after it was switched; check power and cables")
            rows.append(row)
            progress(len(rows))

    failures = 0
    while len(rows) < count:
        taken = len(rows)
        try:
            with under_conditions(executor, channels, conditions) if conditions else nullcontext():
                read_the_rest()
        except Fault as fault:
            failures = 1 if len(rows) > taken else failures + 1
            if failures == attempts or fault.code is Code.INTERRUPTED or len(rows) == count:
                raise
    return [list(column) for column in zip(*rows, strict=True)]


def instruments_needed(executor: Executor, channels: Sequence[Channel], conditions: Conditions) -> list[str]:
    steps = [*conditions.recipe_before, *conditions.before, *conditions.between]
    for cleanup in (conditions.after, conditions.recipe_after):
        steps += cleanup.steps if cleanup else ()
    own = [name for channel in channels for name in channel.needed_instruments]
    return list(dict.fromkeys([*own, *executor.instruments_of(steps)]))


@contextmanager
def under_conditions(executor: Executor, channels: Sequence[Channel], conditions: Conditions) -> Iterator[None]:
    """Reserve and prepare the channels, and run the steps before the block and the clean-up after it."""
    executor.finish_cleanups()
    with executor.reserving(instruments_needed(executor, channels, conditions)):
        for channel in channels:
            channel.prepare()
        with executor.cleaning_up(conditions.recipe_after):
            executor.run(conditions.recipe_before)
            with executor.cleaning_up(conditions.after):
                executor.run(conditions.before)
                yield
