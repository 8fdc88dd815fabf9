"""Opens a station: its journal, and its instruments or the simulator in their place."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from gaugeline.bench.instruments import InstrumentPool
from gaugeline.common.clock import Clock
from gaugeline.common.files import owning
from gaugeline.inspection.station_warnings import log_warnings
from gaugeline.records.journal import Journal
from gaugeline.records.reader import Reader
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.base import Trace

if TYPE_CHECKING:
    from gaugeline.inspection.station import Station


@contextmanager
def open_pool(
    file: StationFile,
    clock: Clock,
    *,
    simulate: bool,
    journal: Reader | None = None,
    trace: Trace | None = None,
    beat: Callable[[], None] = lambda: None,
) -> Iterator[InstrumentPool]:
    """The caller holds the station's lock."""
    if not simulate:
        with closing(InstrumentPool(file, clock, None, trace, beat)) as pool:
            yield pool
        return
    from gaugeline.simulation.simulator import Simulator

    with (
        closing(Simulator(file, clock, journal)) as simulator,
        closing(InstrumentPool(file, clock, simulator.serve(), trace, beat)) as pool,
    ):
        pool.simulator = simulator
        pool.operator = simulator.operator()
        yield pool


@contextmanager
def open_instruments(file: StationFile, *, simulate: bool, trace: Trace | None = None) -> Iterator[InstrumentPool]:
    """For commands that record nothing."""
    with (
        owning(file.journal_path(simulated=simulate)),
        open_pool(file, Clock(), simulate=simulate, trace=trace) as pool,
    ):
        yield pool


@contextmanager
def open_journal(file: StationFile, clock: Clock, *, simulate: bool) -> Iterator[Journal]:
    path = file.journal_path(simulated=simulate)
    with owning(path), Journal(path, clock) as journal:
        yield journal


@contextmanager
def open_on(
    journal: Journal,
    file: StationFile,
    clock: Clock,
    *,
    simulate: bool,
    beat: Callable[[], None] = lambda: None,
    all_warnings: bool = True,
) -> "Iterator[Station]":
    """On a journal that is open already, which a reload keeps."""
    from gaugeline.inspection.station import Station  # It brings scipy, which `read` and `check` do without.

    log_warnings(file, journal, clock, only_new=not all_warnings)
    with open_pool(file, clock, simulate=simulate, journal=journal, beat=beat) as pool:
        yield Station(file, pool, journal)


@contextmanager
def open_station(
    file: StationFile, *, simulate: bool, clock: Clock | None = None, all_warnings: bool = False
) -> "Iterator[Station]":
    """Without `all_warnings`, it logs only those warnings about the file that it has not logged before."""
    clock = clock or Clock()
    with (
        open_journal(file, clock, simulate=simulate) as journal,
        open_on(journal, file, clock, simulate=simulate, all_warnings=all_warnings) as station,
    ):
        station.put_to_rest()
        yield station
