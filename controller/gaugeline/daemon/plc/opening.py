"""Opens the link to the PLC that the station file asks for."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from gaugeline.common.errors import JournalError, UsageError
from gaugeline.daemon.plc.polling_link import PollingLink
from gaugeline.daemon.plc.register_link import RegisterLink
from gaugeline.daemon.plc.request_file import RequestFile
from gaugeline.daemon.plc.runner import HandshakeRunner
from gaugeline.daemon.plc.server import PlcServer
from gaugeline.daemon.worker import Worker
from gaugeline.records.reader import Reader
from gaugeline.simulation.plc import serve_handshake_variables
from gaugeline.stationfile.listen import is_loopback, split_address
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.plc import PlcKeys
from gaugeline_drivers.base import Ports
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.plc.driver import PlcDriver
from gaugeline_drivers.registry import driver_class


@contextmanager
def open_plc(
    file: StationFile, worker: Worker, journal_path: Path, reader: Reader, *, simulate: bool, expose: bool
) -> Iterator[str | None]:
    """Gives the address at which the station listens or polls, or None if the file has no [plc]."""
    if file.plc is None:
        yield None
        return
    # A simulated accept must not reach a real PLC, unless someone has asked for that.
    keep_inside = simulate and not expose
    with ExitStack() as stack:
        path = Path(f"{journal_path}.plc")
        try:
            runner = HandshakeRunner(worker, stack.enter_context(closing(RequestFile(path))), reader)
        except OSError as error:
            raise JournalError(f"{path}: {error.strerror}; check its folder and disk") from None
        if file.plc.instrument is not None and file.plc.variables:
            driver = _driver(file, file.plc.instrument, stack, simulated=keep_inside)
            link = stack.enter_context(closing(PollingLink(worker, runner, driver, file.plc.variables, file.plc.poll)))
            worker.plc_trouble = lambda: link.trouble
            yield driver.keys.address
        else:
            keys = file.plc
            if keep_inside and not is_loopback(keys.listen):
                keys = PlcKeys(listen=f"127.0.0.1:{split_address(keys.listen)[1]}")
            yield stack.enter_context(closing(PlcServer(keys, RegisterLink(worker, runner)))).address


def _driver(file: StationFile, name: str, stack: ExitStack, *, simulated: bool) -> PlcDriver:
    keys = stack.enter_context(serve_handshake_variables(file, name)) if simulated else file.instruments[name]
    driver = driver_class(keys.driver)(name, keys, Ports())
    assert isinstance(driver, PlcDriver)
    try:
        driver.check_setup()
    except InstrumentFault as fault:
        raise UsageError(f"instruments.{fault}") from None
    return driver
