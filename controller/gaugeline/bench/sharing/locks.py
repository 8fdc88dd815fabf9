"""Refuses to start a station whose instrument another station on this computer may switch at any moment.

An instrument has a number of places. A station that only reads it, or that takes turns on it, locks one place. A
station that switches it and does not take turns locks them all.
"""

import hashlib
import socket
import sys
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gaugeline.bench.sharing.addresses import port_address
from gaugeline.common.errors import UsageError
from gaugeline.common.files import locking
from gaugeline_drivers.keys import InstrumentKeys

_PLACES = 16


def _lock_place(stack: ExitStack, place: str) -> bool:
    name = f"gaugeline-{hashlib.sha256(place.encode()).hexdigest()[:32]}"
    if sys.platform != "linux":
        return stack.enter_context(locking(Path(tempfile.gettempdir(), name)))
    # An abstract socket has no owner or folder, so it is seen by every user, and by a service with a /tmp of its own.
    try:
        stack.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0{name}")
    except OSError:
        return False
    return True


class InstrumentLocks:
    """The places that this station has locked on its instruments, for as long as it is open."""

    def __init__(self, instruments: Mapping[str, InstrumentKeys], switched: Collection[str]) -> None:
        self._addresses: dict[str, str] = {}
        for name, keys in instruments.items():
            port = port_address(keys)
            if port:
                self._addresses[name] = f"{port} {getattr(keys, 'device_id', '')}"
        self._shared = {name for name, keys in instruments.items() if keys.shared}
        self._locked: set[str] = set()
        exclusive = set(switched) - self._shared
        with ExitStack() as stack:
            for name in sorted(self._addresses, key=lambda name: name not in exclusive):
                self._locked |= self._lock(stack, name, _PLACES if name in exclusive else 1)
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    @contextmanager
    def alone(self, name: str) -> Iterator[None]:
        """Keep other stations away while standards are placed by hand. On a shared instrument the turn does that."""
        with ExitStack() as stack:
            if name in self._addresses and name not in self._shared:
                self._lock(stack, name, _PLACES)
            yield

    def _lock(self, stack: ExitStack, name: str, count: int) -> set[str]:
        taken = set()
        for number in range(_PLACES):
            place = f"{self._addresses[name]} {number}"
            if place in self._locked or _lock_place(stack, place):
                taken.add(place)
            if len(taken) == count:
                return taken
        raise UsageError(
            f"instruments.{name}: another station on this computer is using it, and one of the two switches or "
            "calibrates it; stop that one, or write shared = true in both, so that they take turns"
        )
