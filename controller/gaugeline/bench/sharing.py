"""Lets the stations of one computer take turns on an instrument that has `shared = true`.

Each station that wants the instrument locks a numbered ticket file, and waits until no lower ticket is locked. The
system frees the locks of a process that dies. A station that has finished keeps its ticket and its connection until
another one queues, so that it costs nothing to be alone.
"""

import hashlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec

from gaugeline.bench.locks import device_address, port_address
from gaugeline.common.files import locking
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.actions import Action
from gaugeline_drivers.base import Driver
from gaugeline_drivers.keys import InstrumentKeys

LONGEST_WAIT = 900.0
_POLL = 0.004
OwedActions = dict[str, list[dict[str, object]]]
"""By the name of a clean-up, its actions on one port. They name their instrument by its address."""


def shared_folder() -> Path:
    """One folder for all users, and also for a service that has a temporary folder of its own."""
    if sys.platform == "win32":
        folder = Path(os.environ.get("PROGRAMDATA", tempfile.gettempdir()), "gaugeline", "shared")
    else:
        folder = Path("/dev/shm" if Path("/dev/shm").is_dir() else "/tmp", "gaugeline")
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            folder.chmod(0o777)
    return folder


class _Queue:
    """This station's place among those that want one port."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._name = name
        self._held = ExitStack()
        self._number: int | None = None

    @property
    def has_ticket(self) -> bool:
        return self._number is not None

    def _ticket(self, number: int) -> Path:
        return self._folder / f"{self._name}.{number}.ticket"

    def _numbers(self) -> list[int]:
        parts = (name.split(".") for name in os.listdir(self._folder))  # noqa: PTH208
        return sorted(int(part[1]) for part in parts if part[0] == self._name and part[-1] == "ticket")

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """Tickets are made, tried and deleted only under this lock. Nobody waits for an instrument while holding it."""
        give_up = time.monotonic() + 30
        while time.monotonic() < give_up:
            with locking(self._folder / "queue.lock") as is_held:
                if is_held:
                    yield
                    return
            time.sleep(0.0005)
        raise TimeoutError(0, "another station does not release queue.lock")

    def join(self) -> None:
        with self._alone():
            self._number = max(self._numbers(), default=0) + 1
            self._held.enter_context(locking(self._ticket(self._number)))

    def is_first(self) -> bool:
        assert self._number is not None
        with self._alone():
            for number in self._numbers():
                if number >= self._number:
                    break
                with locking(self._ticket(number)) as is_free:
                    if not is_free:
                        return False
                with suppress(OSError):
                    self._ticket(number).unlink()
        return True

    def others_wait(self) -> bool:
        return self._number is not None and max(self._numbers(), default=0) > self._number

    def leave(self) -> None:
        if self._number is None:
            return
        ticket = self._ticket(self._number)
        self._number = None
        try:
            with suppress(OSError), self._alone():
                self._held.close()
                ticket.unlink()
        finally:
            self._held.close()


class _SharedPort:
    """One port or address that several stations use, with this station's drivers on it."""

    def __init__(self, address: str, station: str) -> None:
        folder = shared_folder()
        name = hashlib.sha256(address.encode()).hexdigest()[:24]
        self.address = address
        self.drivers: list[Driver] = []
        self.holds = 0
        self.owed: OwedActions = {}
        """This station's clean-ups that are not finished."""
        self.inherited: OwedActions = {}
        """Those that other stations have left unfinished."""
        self._station = station
        self._queue = _Queue(folder, name)
        self._in_use_file = folder / f"{name}.in-use"
        self._owed_file = folder / f"{name}.cleanup"
        self._is_ours = False
        self._guard = threading.Lock()

    def take(self, while_waiting: Callable[[], None]) -> None:
        self.hand_over_if_wanted()
        with self._guard:
            self.holds += 1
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
            self.holds -= 1
            raise

    def _take_over(self) -> None:
        if self._in_use_file.exists():  # The last station was killed, or it gave up on a reply that may still come.
            for driver in self.drivers:
                driver.expect_late_reply()
        else:
            self._in_use_file.touch()
        self.inherited = {}
        with suppress(FileNotFoundError, msgspec.DecodeError):
            found = msgspec.json.decode(self._owed_file.read_bytes(), type=OwedActions)
            self.inherited = {name: own for name, own in found.items() if not name.startswith(self._station)}
        self._is_ours = True
        self.publish_owed()

    def publish_owed(self) -> None:
        """Keep on file what the next station must do first, in case this one is killed."""
        with self._guard:
            if not self._is_ours:
                return
            owed = self.inherited | {f"{self._station}{name}": own for name, own in self.owed.items()}
            if owed:
                draft = self._owed_file.with_suffix(f".{os.getpid()}")
                draft.write_bytes(msgspec.json.encode(owed))
                draft.replace(self._owed_file)
            else:
                self._owed_file.unlink(missing_ok=True)

    def give_back(self) -> None:
        with self._guard:
            self.holds -= 1
        self.hand_over_if_wanted()

    def hand_over_if_wanted(self) -> None:
        with self._guard, suppress(OSError):
            if self._is_ours and not self.holds and self._queue.others_wait():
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
        self,
        instruments: Mapping[str, InstrumentKeys],
        drivers: Mapping[str, Driver],
        station: str,
        beat: Callable[[], None],
    ) -> None:
        """`instruments` has only those that other stations can reach. `station` tells this station from them."""
        self._beat = beat
        self._addresses: dict[str, str] = {}
        self._ports: dict[str, _SharedPort] = {}
        self._closed = threading.Event()
        self._watcher: threading.Thread | None = None
        if any(keys.shared for keys in instruments.values()):
            self._open(instruments, drivers, f"{station}: ")
        self.names = frozenset(self._ports)

    def _open(self, instruments: Mapping[str, InstrumentKeys], drivers: Mapping[str, Driver], station: str) -> None:
        places = {name: port_address(keys) or f"{keys.driver} {name}" for name, keys in instruments.items()}
        shared = {places[name] for name, keys in instruments.items() if keys.shared}
        ports = {address: _SharedPort(address, station) for address in shared}
        for name, keys in instruments.items():
            if places[name] in ports:  # All devices on one port are handed over together.
                self._ports[name] = ports[places[name]]
                self._ports[name].drivers.append(drivers[name])
                self._addresses[name] = device_address(keys) or places[name]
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

    def is_available(self, name: str) -> bool:
        """Whether its driver may be touched now."""
        return name not in self._ports or self._ports[name].holds > 0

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

        with _as_a_fault(name):
            self._ports[name].take(while_waiting)

    def give_back(self, names: Iterable[str]) -> None:
        for name in names:
            self._ports[name].give_back()

    @contextmanager
    def holding(self, names: Iterable[str]) -> Iterator[None]:
        taken = self.take(names)
        try:
            yield
        finally:
            self.give_back(taken)

    def set_owed(self, cleanup: str, actions: Iterable[Action]) -> None:
        """Tell the next station what is left of a clean-up. No actions mean that it is finished."""
        by_port: dict[_SharedPort, list[dict[str, object]]] = {}
        port = None
        for action in actions:
            table = action.model_dump(mode="json", exclude_unset=True)
            if action.instrument in self._ports and not action.formulas:
                port = self._ports[action.instrument]
                by_port.setdefault(port, []).append(table | {"instrument": self._addresses[action.instrument]})
            elif action.wait is not None and port:
                by_port[port].append(table)
        for name, port in self._ports.items():
            if by_port.get(port) != port.owed.get(cleanup):
                port.owed = {other: own for other, own in port.owed.items() if other != cleanup}
                if port in by_port:
                    port.owed[cleanup] = by_port[port]
                with _as_a_fault(name):
                    port.publish_owed()

    def inherited(self, name: str) -> dict[str, list[Action]]:
        """Other stations' unfinished clean-ups on the port of this instrument, which this station now holds."""
        ours = {address: one for one, address in self._addresses.items()}
        found: dict[str, list[Action]] = {}
        for cleanup, tables in self._ports[name].inherited.items():
            found[cleanup] = []
            for table in tables:
                if "wait" in table:
                    found[cleanup].append(Action.model_validate(table))
                elif table["instrument"] in ours:  # A device that this station does not have is left to its own.
                    found[cleanup].append(Action.model_validate(table | {"instrument": ours[str(table["instrument"])]}))
        return found

    def drop_inherited(self, name: str, cleanup: str) -> None:
        self._ports[name].inherited.pop(cleanup, None)
        with _as_a_fault(name):
            self._ports[name].publish_owed()


@contextmanager
def _as_a_fault(instrument: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = f"let every station's user write in {shared_folder()}"
        raise Fault(Code.LINK, f"{instrument}: cannot take turns on it ({error.strerror}); {cure}") from None
