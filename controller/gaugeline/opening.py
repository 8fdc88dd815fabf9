"""Opens a station: its journal, and its instruments or the simulator in their place."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.locks import InstrumentLocks
from gaugeline.bench.simulator_hooks import SimulatorHooks
from gaugeline.common.clock import Clock
from gaugeline.common.files import owning
from gaugeline.inspection.station import Station
from gaugeline.records.journal import Journal
from gaugeline.records.reader import Reader
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.base import Trace


@contextmanager
def open_pool(
    file: StationFile,
    clock: Clock,
    *,
    simulate: bool,
    journal: Reader | None = None,
    trace: Trace | None = None,
    beat: Callable[[], None] = lambda: None,
) -> Iterator[tuple[InstrumentPool, SimulatorHooks]]:
    """The caller holds the station's lock."""
    with ExitStack() as stack:
        simulator, instruments = SimulatorHooks(), file.instruments
        if simulate:
            from gaugeline.simulation.simulator import Simulator

            simulator = simulated = stack.enter_context(closing(Simulator(file, clock, journal)))
            instruments = simulated.serve()
        locks = stack.enter_context(closing(InstrumentLocks({} if simulate else instruments, file.switched())))
        pool = stack.enter_context(closing(InstrumentPool(instruments, clock, locks, trace, beat)))
        if simulate:
            pool.operator = simulated.hands()
        yield pool, simulator


@contextmanager
def open_instruments(file: StationFile, *, simulate: bool, trace: Trace | None = None) -> Iterator[InstrumentPool]:
    """For commands that record nothing."""
    with (
        owning(file.journal_path(simulated=simulate)),
        open_pool(file, Clock(), simulate=simulate, trace=trace) as (pool, _),
    ):
        yield pool


@contextmanager
def open_journal(file: StationFile, clock: Clock, *, simulate: bool) -> Iterator[Journal]:
    path = file.journal_path(simulated=simulate)
    with owning(path), Journal(path, clock) as journal:
        yield journal


@contextmanager
def open_on(
    journal: Journal, file: StationFile, clock: Clock, *, simulate: bool, beat: Callable[[], None] = lambda: None
) -> Iterator[Station]:
    with (
        open_pool(file, clock, simulate=simulate, journal=journal, beat=beat) as (pool, simulator),
        closing(Station(file, pool, journal, clock, simulator)) as station,
    ):
        yield station


@contextmanager
def open_station(file: StationFile, *, simulate: bool, clock: Clock | None = None) -> Iterator[Station]:
    clock = clock or Clock()
    with (
        open_journal(file, clock, simulate=simulate) as journal,
        open_on(journal, file, clock, simulate=simulate) as station,
    ):
        yield station
