"""Lets the stations of one computer take turns on an instrument that has `shared = true`.

A station that has finished keeps its ticket and its connection until another one queues, so that it costs nothing
to be alone.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

from gaugeline.bench.sharing.addresses import device_address, port_address
from gaugeline.bench.sharing.folders import port_name, shared_folder
from gaugeline.bench.sharing.queue import TicketQueue
from gaugeline.records.fault import Code, Fault
from gaugeline_drivers.base import Driver
from gaugeline_drivers.keys import InstrumentKeys

LONGEST_WAIT = 900.0
_POLL = 0.004


class _SharedPort:
    """One port or address that several stations use, with this station's drivers on it."""

    def __init__(self, address: str) -> None:
        folder = shared_folder()
        name = port_name(address)
        self.address = address
        self.drivers: list[Driver] = []
        self.reservations = 0
        self._queue = TicketQueue(folder, name)
        self._in_use_file = folder / f"{name}.in-use"
        self._is_ours = False
        self._guard = threading.Lock()

    def take(self, while_waiting: Callable[[], None]) -> None:
        self.hand_over_if_wanted()
        with self._guard:
            self.reservations += 1
            if self._is_ours:
                return
        try:
            self._queue.join()
            while not self._queue.is_first():
                while_waiting()
                time.sleep(_POLL)
            self._take_over()
        except BaseException:
            self._queue.leave()
            self.reservations -= 1
            raise

    def _take_over(self) -> None:
        if self._in_use_file.exists():  # The last station was killed, or it gave up on a reply that may still come.
            for driver in self.drivers:
                driver.expect_late_reply()
        else:
            self._in_use_file.touch()
        self._is_ours = True

    def give_back(self) -> None:
        with self._guard:
            self.reservations -= 1
        self.hand_over_if_wanted()

    def hand_over_if_wanted(self) -> None:
        with self._guard, suppress(OSError):
            if self._is_ours and not self.reservations and self._queue.others_wait():
                self._hand_over()

    def close(self) -> None:
        with self._guard:
            if self._is_ours:
                self._hand_over()

    def _hand_over(self) -> None:
        for driver in self.drivers:
            driver.close()
        if all(driver.in_step for driver in self.drivers):
            with suppress(OSError):
                self._in_use_file.unlink()
        self._is_ours = False
        self._queue.leave()


class SharedInstruments:
    """This station's turns on the instruments that it shares with others."""

    def __init__(
        self, instruments: Mapping[str, InstrumentKeys], drivers: Mapping[str, Driver], beat: Callable[[], None]
    ) -> None:
        """`instruments` has only those that other stations can reach."""
        self._beat = beat
        self.addresses: dict[str, str] = {}
        self._ports: dict[str, _SharedPort] = {}
        self._closed = threading.Event()
        self._watcher: threading.Thread | None = None
        if any(keys.shared for keys in instruments.values()):
            self._open(instruments, drivers)
        self.names = frozenset(self._ports)

    def _open(self, instruments: Mapping[str, InstrumentKeys], drivers: Mapping[str, Driver]) -> None:
        places = {name: port_address(keys) or f"{keys.driver} {name}" for name, keys in instruments.items()}
        shared = {places[name] for name, keys in instruments.items() if keys.shared}
        ports = {address: _SharedPort(address) for address in shared}
        for name, keys in instruments.items():
            if places[name] in ports:  # All devices on one port are handed over together.
                self._ports[name] = ports[places[name]]
                self._ports[name].drivers.append(drivers[name])
                self.addresses[name] = device_address(keys) or places[name]
        self._watcher = threading.Thread(target=self._watch, name="shared instruments", daemon=True)
        self._watcher.start()

    def _watch(self) -> None:
        ports = set(self._ports.values())
        while not self._closed.wait(2 * _POLL):
            for port in ports:
                port.hand_over_if_wanted()

    def close(self) -> None:
        self._closed.set()
        if self._watcher:
            self._watcher.join()
        for port in set(self._ports.values()):
            port.close()

    def port_of(self, name: str) -> str:
        return self._ports[name].address

    def is_available(self, name: str) -> bool:
        """Whether its driver may be touched now."""
        return name not in self._ports or self._ports[name].reservations > 0

    def take(self, names: Iterable[str]) -> list[str]:
        """Wait for a turn on each of these that is shared, and give their names. Raises Fault.

        All stations take them in the order of their addresses, so no two can wait for each other.
        """
        taken: list[str] = []
        try:
            for name in sorted(self.names.intersection(names), key=lambda name: self._ports[name].address):
                self._take(name)
                taken.append(name)
        except BaseException:
            self.give_back(taken)
            raise
        return taken

    def _take(self, name: str) -> None:
        give_up = time.monotonic() + LONGEST_WAIT

        def while_waiting() -> None:
            self._beat()
            if time.monotonic() > give_up:
                message = f"{name}: another station has kept it for {LONGEST_WAIT / 60:g} minutes; look at that station"
                raise Fault(Code.TIMEOUT, message)

        try:
            self._ports[name].take(while_waiting)
        except OSError as error:
            cure = f"let every station's user write in {shared_folder()}"
            raise Fault(Code.LINK, f"{name}: cannot take turns on it ({error.strerror}); {cure}") from None

    def give_back(self, names: Iterable[str]) -> None:
        for name in names:
            self._ports[name].give_back()

    @contextmanager
    def reserving(self, names: Iterable[str]) -> Iterator[None]:
        taken = self.take(names)
        try:
            yield
        finally:
            self.give_back(taken)
