"""A station's instruments, and the actions that work them."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from gaugeline.bench.locks import InstrumentLocks
from gaugeline.bench.operator import Operator
from gaugeline.common.clock import Clock
from gaugeline.common.log import log
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.actions import Action
from gaugeline_drivers.base import Ports, Trace
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.keys import InstrumentKeys
from gaugeline_drivers.modbus.driver import ModbusDriver
from gaugeline_drivers.registry import driver_class
from gaugeline_drivers.text.driver import TextDriver

T = TypeVar("T")


class InstrumentPool:
    def __init__(
        self,
        instruments: Mapping[str, InstrumentKeys],
        clock: Clock,
        locks: InstrumentLocks,
        trace: Trace | None,
        beat: Callable[[], None],
    ) -> None:
        ports = Ports(trace, lambda message: log("warning", message))
        self.drivers = {name: driver_class(keys.driver)(name, keys, ports) for name, keys in instruments.items()}
        self.last_faults: dict[str, str | None] = dict.fromkeys(instruments)
        """Each instrument's last fault, until it answers again."""
        self.beat = beat
        """Called between exchanges, as a sign of life."""
        self.clock, self.locks = clock, locks
        self.operator = Operator()
        self.by_hand = {name for name, keys in instruments.items() if keys.by_hand}
        self.buttons = [name for name in self.by_hand if isinstance(self.drivers[name], TextDriver)]
        self._identities: dict[str, tuple[int, str | None]] = {}

    def close(self) -> None:
        for driver in self.drivers.values():
            driver.close()

    def use(self, instrument: str, exchange: Callable[[Any], T]) -> T:
        """Every exchange with a driver passes here."""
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
            trouble = self.last_faults[name]
            self.use(name, lambda driver: driver.connect())
            self.last_faults[name] = trouble  # An open link does not yet show that anything answers.
            counts.append(self.drivers[name].connections)
        return counts

    def identity(self, name: str) -> str | None:
        """What a connected instrument calls itself. It is asked once for each connection."""
        driver = self.drivers[name]
        if name not in self._identities or self._identities[name][0] != driver.connections:
            trouble, connections = self.last_faults[name], driver.connections
            # Modbus has no name to give.
            found = None if isinstance(driver, ModbusDriver) else self.use(name, lambda driver: driver.identify())
            self.last_faults[name], self._identities[name] = trouble, (connections, found)
        return self._identities[name][1]

    def wait(self, seconds: float, idle: Iterable[str] = ()) -> None:
        """The `idle` instruments are kept from hanging up."""
        while seconds > 0:
            self.beat()
            self.clock.sleep(min(seconds, 0.1))
            seconds -= 0.1
            for name in idle:
                with suppress(InstrumentFault):  # Its next exchange shows that.
                    self.drivers[name].keep_alive()

    def run(self, actions: list[Action], own: str | None) -> None:
        """Carry out actions in order."""
        for index, action in enumerate(actions):
            name = action.instrument or own or ""
            if action.wait is not None:
                self.wait(action.wait, self.drivers)
                continue
            self.use(name, lambda driver: _perform(driver, action))  # noqa: B023
            rest = actions[index + 1 :]
            followed = any(later.wait is None and (later.instrument or own) == name for later in rest[:1])
            if not followed:
                self.use(name, lambda driver: driver.confirm())


def as_fault(error: Exception, instrument: str) -> Fault:
    """Whatever a driver raises is a fault, even a plug-in's own mistake."""
    if isinstance(error, InstrumentFault):
        return Fault(Code(error.cause), str(error))
    return Fault(Code.INTERNAL, f"{instrument}: its driver failed with {error!r}")


def _perform(driver: Any, action: Action) -> None:
    if action.send is not None:
        driver.send(action.send)
    elif action.coil is not None:
        driver.write_coil(action.coil, bool(action.value))
    else:
        driver.write_register(action.register_write(action.value), action.value)


def instruments_in(actions: Iterable[Action], own: str | None) -> list[str]:
    return list(dict.fromkeys(action.instrument or own or "" for action in actions if action.wait is None))
