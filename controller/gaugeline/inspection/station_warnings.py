"""The warnings about a station file, and when they are shown.

`check` always shows them. So does a program that keeps the station open: the daemon, or a Python `Station`.
Any other command shows a warning only the first time, so that it also reaches those who never run `check`.
"""

from contextlib import suppress

from gaugeline.bench.cleanups import outputs_left_by_a_fault
from gaugeline.calibration.validity import lapsing
from gaugeline.common.clock import Clock
from gaugeline.common.errors import JournalError
from gaugeline.common.log import log
from gaugeline.common.network_share import is_on_a_network_share
from gaugeline.records.calibration import WARNINGS, Note
from gaugeline.records.journal import Journal
from gaugeline.stationfile.crosscheck import file_warnings
from gaugeline.stationfile.model import StationFile


def station_warnings(file: StationFile, clock: Clock) -> list[str]:
    """Those about its keys, its dates and the place of its journal."""
    found = [*file_warnings(file), *outputs_left_by_a_fault(file), *lapsing(file, clock)]
    if is_on_a_network_share(file.journal_path(simulated=False)):
        # SQLite's write-ahead log needs memory that all readers share, and locks that a share may not keep.
        cure = "set station.journal to a file on this computer, and copy it with gaugeline backup"
        found.append(f"the journal is on a network share, where records can be lost or damaged; {cure}")
    # The same file may be named by several paths, and that must not make a warning new.
    folder = str(file.beside("_")).removesuffix("_")
    return [warning.removeprefix(folder) for warning in found]


def log_warnings(file: StationFile, journal: Journal, clock: Clock, *, only_new: bool) -> None:
    """The journal keeps which warnings were shown."""
    warnings = station_warnings(file, clock)
    last = journal.latest(Note, WARNINGS)
    shown = (last.warnings if last else None) or []
    for warning in warnings:
        if not (only_new and warning in shown):
            log("warning", warning)
    if warnings != shown:
        with suppress(JournalError):  # A journal that cannot be written must not stop the station from opening.
            journal.append(Note(warnings=warnings))
