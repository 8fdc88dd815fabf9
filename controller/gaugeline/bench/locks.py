"""Keeps two stations on one computer from each reading what the other has switched in.

An instrument has a few places. A station that only reads it takes one, and one that switches it takes all.
"""

import hashlib
import re
import socket
import sys
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path

from gaugeline.common.errors import UsageError
from gaugeline.common.files import locking
from gaugeline_drivers.keys import InstrumentKeys

_PLACES = 8
_ON_TCP = re.compile(r"(?:tcpip\d*::|[a-z0-9]+://)?([^/]+?)::?(\d+)(?:::socket)?")


def _address(keys: InstrumentKeys) -> str | None:
    """One name for an instrument, however a file spells it."""
    if (endpoint := keys.endpoint()) is None:
        return None
    if found := _ON_TCP.fullmatch(endpoint.lower()):
        with suppress(OSError, UnicodeError):
            endpoint = f"{socket.gethostbyname(found[1])}:{found[2]}"
    return f"{endpoint} {getattr(keys, 'device_id', '')}"


def _take(stack: ExitStack, place: str) -> bool:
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
    def __init__(self, instruments: Mapping[str, InstrumentKeys], switched: Collection[str]) -> None:
        self._addresses = {
            name: found for name, keys in instruments.items() if not keys.shared and (found := _address(keys))
        }
        self._held: set[str] = set()
        with ExitStack() as stack:
            for name in sorted(self._addresses, key=lambda name: name not in switched):
                self._held |= self._claim(stack, name, _PLACES if name in switched else 1)
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    @contextmanager
    def alone(self, name: str) -> Iterator[None]:
        """While standards are placed by hand."""
        with ExitStack() as stack:
            if name in self._addresses:
                self._claim(stack, name, _PLACES)
            yield

    def _claim(self, stack: ExitStack, name: str, count: int) -> set[str]:
        places = (f"{self._addresses[name]} {n}" for n in range(_PLACES))
        taken = set(islice((place for place in places if place in self._held or _take(stack, place)), count))
        if len(taken) < count:
            raise UsageError(
                f"instruments.{name}: another station on this computer is using it, and one of the two switches or "
                "calibrates it; stop that one, or write shared = true in both if they cannot disturb each other"
            )
        return taken
