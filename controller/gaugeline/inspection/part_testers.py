"""What the testers give for one part. A tester tests a part once, and is never read a second time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

from gaugeline.bench.channel import Exchange
from gaugeline.bench.cleanups import waiting_for_a_result
from gaugeline.bench.run import Run
from gaugeline.calibration.rig import Rig
from gaugeline.inspection.program import Program
from gaugeline.records.fault import Code, Fault
from gaugeline_drivers.faults import InstrumentFault

Moment = Mapping[str, float | str | Fault]
"""By channel, the readings that were taken together, or the fault of each."""


class TesterResults:
    """Keeps each tester's one result for all the channels that read it."""

    failure: Fault | None = None
    """A tester has failed the part, so it may not be accepted."""

    def __init__(self) -> None:
        self._found: dict[str, float | str | Fault] = {}

    def of(self, exchange: Exchange, read: Callable[[Exchange], Moment]) -> Moment:
        if exchange.channels[0].name not in self._found:
            exchange.failed_as = None
            self._found |= read(exchange)
            if exchange.failed_as:
                self.failure = Fault(
                    Code.INSTRUMENT,
                    f"{exchange.instrument}: the tester failed this part ({exchange.failed_as}), but its readings are "
                    "within the recipe's limits; check the tester's program, and make the limits agree",
                )
        return self._found


@contextmanager
def awaiting_the_testers(rig: Rig, program: Program, run: Run) -> Iterator[None]:
    """Only a result that begins during this block is the part's own."""
    names = {exchange.instrument for exchange in program.tester_exchanges.values()}
    testers = [rig.pool.drivers[name] for name in names]
    keys = rig.file.instruments
    pushing = [name for name in names if keys[name].pushes_results and not rig.simulator.simulated]
    waits = {name: waiting_for_a_result(name, keys[name].timeout) for name in pushing}
    try:
        for wait in waits.values():
            rig.pool.undone.begin(wait)
        for tester in testers:
            with suppress(InstrumentFault):  # It is connected again before it is read, or gives the fault then.
                tester.start_part()
        yield
    finally:
        for tester in testers:
            tester.end_part(may_have_started=not (run.is_over and _has_own_start(program, tester.name)))
            # While it owes a result the wait stays under way, so that only the next station to open runs it.
            if tester.name in waits and not tester.owes_result:
                rig.pool.undone.end(waits[tester.name], None)


def _has_own_start(program: Program, tester: str) -> bool:
    """Whether the tester is started by the steps of its characteristic, which a part that ends early skips."""
    first = next(name for name, channel in program.channels.items() if tester in channel.instruments)
    return not all(action.is_wait for action in program.keys.characteristics[first].before)
