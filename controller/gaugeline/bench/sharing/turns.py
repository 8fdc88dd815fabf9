"""Lets the stations of one computer take turns on an instrument that has `shared = true`.

A station that has finished keeps its ticket and its connection until another one queues, so that it costs nothing
to be alone.
"""

import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from gaugeline.bench.sharing.addresses import device_address, port_address
from gaugeline.bench.sharing.folders import lasting_folders, shared_folder
from gaugeline.bench.sharing.queue import TicketQueue
from gaugeline.common.files import publish
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.actions import Action
from gaugeline_drivers.base import Driver
from gaugeline_drivers.keys import InstrumentKeys

LONGEST_WAIT = 900.0
_POLL = 0.004


class OwedAction(msgspec.Struct):
    """One action of an unfinished clean-up, as another station reads it."""

    instrument: str | None
    """Its name in its own station's file. None for a wait."""
    address: str | None
    """None unless the instrument is shared."""
    keys: dict[str, object]


OwedActions = dict[str, list[OwedAction]]
"""By the station and the name of each clean-up."""


class Inherited(NamedTuple):
    """A clean-up that another station left unfinished."""

    name: str
    actions: list[Action]
    """Those that this station can run."""
    out_of_reach: list[str]
    """The instruments of the others, if they may still connect that station's part to the shared one."""


def _is_of_a_characteristic(cleanup: str) -> bool:
    return ".characteristics." in cleanup


def _save(path: Path, owed: OwedActions) -> None:
    if owed:
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(msgspec.json.encode(owed))
        publish(draft, path)
    else:
        path.unlink(missing_ok=True)


class _SharedPort:
    """One port or address that several stations use, with this station's drivers on it."""

    def __init__(self, address: str, station: str) -> None:
        folder = shared_folder()
        name = hashlib.sha256(address.encode()).hexdigest()[:24]
        self.address = address
        self.drivers: list[Driver] = []
        self.reservations = 0
        self.owed: OwedActions = {}
        """This station's unfinished clean-ups that were under way while it had the port."""
        self.inherited: OwedActions = {}
        """Those that other stations have left unfinished."""
        self._station = station
        self._queue = TicketQueue(folder, name)
        self._in_use_file = folder / f"{name}.in-use"
        self._owed_file = folder / f"{name}.cleanup"
        self._lasting_copies = [other / f"{name}.cleanup" for other in lasting_folders()]
        self._is_ours = False
        self._guard = threading.Lock()

    def take(self, while_waiting: Callable[[], None], owed: OwedActions) -> None:
        self.hand_over_if_wanted()
        with self._guard:
            self.owed = dict(owed)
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
        self.inherited = {}
        for path in (*self._lasting_copies, self._owed_file):
            with suppress(OSError, msgspec.DecodeError):
                found = msgspec.json.decode(path.read_bytes(), type=OwedActions)
                self.inherited |= {name: own for name, own in found.items() if not name.startswith(self._station)}
        self._is_ours = True
        self.publish_owed()

    def publish_owed(self) -> None:
        """Keep on file what the next station must do first, in case this one is killed."""
        with self._guard:
            if not self._is_ours:
                return
            owed = self.inherited | {f"{self._station}{name}": own for name, own in self.owed.items()}
            _save(self._owed_file, owed)
            for path in self._lasting_copies:
                with suppress(OSError):
                    _save(path, owed)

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
        self._owed: OwedActions = {}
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

        with _as_a_fault(name):
            port = self._ports[name]
            is_published = port.owed == self._owed
            port.take(while_waiting, self._owed)
            if not is_published:
                port.publish_owed()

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

    def set_owed(self, cleanup: str, actions: Iterable[Action]) -> None:
        """Tell the next station what is left of a clean-up. No actions mean that it is finished."""
        if not self._ports:
            return
        owed = []
        for action in actions:
            address = self._addresses.get(action.instrument or "")
            # A recipe's commands to its own clamp or lamp do not concern the others.
            is_of_concern = address or action.wait is not None or _is_of_a_characteristic(cleanup)
            if is_of_concern and action.until is None:
                keys = action.model_dump(mode="json", exclude_unset=True, exclude={"instrument"})
                owed.append(OwedAction(action.instrument, address, keys))
        self._owed.pop(cleanup, None)
        if any(action.instrument for action in owed):
            self._owed[cleanup] = owed
        for name, port in self._ports.items():
            if (port.reservations or cleanup in port.owed) and port.owed.get(cleanup) != self._owed.get(cleanup):
                port.owed = {other: own for other, own in self._owed.items() if other in (cleanup, *port.owed)}
                with _as_a_fault(name):
                    port.publish_owed()

    def inherited(self, names: Iterable[str]) -> list[Inherited]:
        """Other stations' unfinished clean-ups on these instruments, the innermost first. They must be reserved."""
        ours = {address: one for one, address in self._addresses.items()}
        found = []
        owed = {cleanup: own for name in names for cleanup, own in self._ports[name].inherited.items()}
        for cleanup in sorted(owed, key=_is_of_a_characteristic, reverse=True):
            inherited = Inherited(cleanup, [], [])
            for action in owed[cleanup]:
                if action.instrument is None:
                    inherited.actions.append(Action.model_validate(action.keys))
                elif action.address in ours and "with" not in action.keys:
                    inherited.actions.append(Action.model_validate(action.keys | {"instrument": ours[action.address]}))
                elif _is_of_a_characteristic(cleanup):
                    inherited.out_of_reach.append(action.instrument)
            found.append(inherited)
        return found

    def drop_inherited(self, names: Iterable[str], cleanup: str) -> None:
        for name in names:
            if self._ports[name].inherited.pop(cleanup, None) is not None:
                with _as_a_fault(name):
                    self._ports[name].publish_owed()


@contextmanager
def _as_a_fault(instrument: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = f"let every station's user write in {shared_folder()}"
        raise Fault(Code.LINK, f"{instrument}: cannot take turns on it ({error.strerror}); {cure}") from None
