"""A station's instruments. Every exchange with a driver passes through here."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from gaugeline.bench.operator import Operator
from gaugeline.bench.sharing.locks import InstrumentLocks
from gaugeline.bench.sharing.turns import SharedInstruments
from gaugeline.bench.simulator_hooks import SimulatorHooks
from gaugeline.bench.undone.record import UndoneRecord
from gaugeline.common.clock import Clock
from gaugeline.common.log import log
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.abilities import HasDataButton
from gaugeline_drivers.base import Driver, Ports, Trace
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.keys import InstrumentKeys
from gaugeline_drivers.modbus.driver import ModbusDriver
from gaugeline_drivers.registry import driver_class

T = TypeVar("T")
_SLICE = 0.1


class InstrumentPool:
    """The drivers of one station, with each one's last fault and the station's claims on their instruments."""

    def __init__(
        self,
        file: StationFile,
        clock: Clock,
        simulated: Mapping[str, InstrumentKeys] | None = None,
        trace: Trace | None = None,
        beat: Callable[[], None] = lambda: None,
    ) -> None:
        """`simulated` has the instruments at the addresses of a simulator, which no other station can reach."""
        instruments = file.instruments if simulated is None else simulated
        real = file.instruments if simulated is None else {}
        ports = Ports(trace, lambda message: log("warning", message))
        self.drivers: dict[str, Driver] = {
            name: driver_class(keys.driver)(name, keys, ports) for name, keys in instruments.items()
        }
        self.keys = file.instruments
        self.last_faults: dict[str, str | None] = dict.fromkeys(instruments)
        """Each instrument's last fault, until it answers again."""
        self.beat = beat
        """Called between exchanges and during waits, as a sign of life. It may raise to stop the work."""
        self.interruptible = True
        """False during a clean-up, which `beat` should not stop."""
        self.clock = clock
        self.journal_path: Path = file.journal_path(simulated=simulated is not None).resolve()
        self.operator = Operator()
        self.simulator = SimulatorHooks()
        self.at_close: list[Callable[[], None]] = []
        self.buttons = {
            name: driver
            for name, driver in self.drivers.items()
            if instruments[name].by_hand and isinstance(driver, HasDataButton)
        }
        self._identities: dict[str, tuple[int, str | None]] = {}
        self.locks = InstrumentLocks(real, file.switched())
        self.shared = SharedInstruments(real, self.drivers, beat)
        self.undone = UndoneRecord(file, self.journal_path, real, self.shared)

    def close(self) -> None:
        for close in self.at_close:
            close()
        self.undone.close()
        self.shared.close()
        for driver in self.drivers.values():
            driver.close()
        self.locks.close()

    def is_up(self, name: str) -> bool:
        """A shared instrument is disconnected while another station has it, and that is no fault."""
        return self.drivers[name].connected or (name in self.shared.names and not self.last_faults[name])

    def use(self, instrument: str, exchange: Callable[[Driver], T]) -> T:
        """Run one exchange. Whatever the driver raises becomes a Fault."""
        if instrument in self.shared.names:
            with self.shared.reserving([instrument]):
                return self._use(instrument, exchange)
        return self._use(instrument, exchange)

    def _use(self, instrument: str, exchange: Callable[[Driver], T]) -> T:
        self.beat()
        try:
            result = exchange(self.drivers[instrument])
        except Exception as error:
            fault = as_fault(error, instrument)
            self.last_faults[instrument] = str(fault)
            raise fault from None
        self.last_faults[instrument] = None
        return result

    def connect(self, instruments: Iterable[str]) -> list[int]:
        """Bring these up. The result changes whenever one of them may have lost its state."""
        counts = []
        for name in instruments:
            last_fault = self.last_faults[name]
            self.use(name, _connect)
            self.last_faults[name] = last_fault  # An open link does not yet show that anything answers.
            counts.append(self.drivers[name].connections)
        return counts

    def identity(self, name: str) -> str | None:
        """What a connected instrument calls itself. It is asked once for each connection."""
        driver = self.drivers[name]
        known = self._identities.get(name)
        if known and known[0] == driver.connections:
            return known[1]
        last_fault = self.last_faults[name]
        connections = driver.connections
        # Modbus has no name to give.
        found = None if isinstance(driver, ModbusDriver) else self.use(name, lambda driver: driver.identify())
        self.last_faults[name] = last_fault
        self._identities[name] = (connections, found)
        return found

    def wait(self, seconds: float, idle: Iterable[str] = ()) -> None:
        """Let time pass, and keep the `idle` instruments from hanging up."""
        while seconds > 0:
            self.beat()
            self.clock.sleep(min(seconds, _SLICE))
            seconds -= _SLICE
            for name in idle:
                if self.shared.is_available(name):
                    with suppress(InstrumentFault):  # Its next exchange shows that.
                        self.drivers[name].keep_alive()


def _connect(driver: Driver) -> None:
    driver.connect()


def as_fault(error: Exception, instrument: str) -> Fault:
    """Whatever a driver raises is a fault, even a plug-in's own mistake."""
    if isinstance(error, InstrumentFault):
        return Fault(Code(error.cause), str(error))
    return Fault(Code.INTERNAL, f"{instrument}: its driver failed with {error!r}")
