"""Follows the journal on a thread of its own, so that a slow or absent server never holds up the line."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.log import log
from gaugeline.records.format import Row
from gaugeline.records.reader import Reader

_BATCH = 500
_RETRY = 1.0
ABSENT_FOR = 300.0
"""After this many seconds out of reach, a destination is worth an alarm."""

Deliver = Callable[[list[Row]], None]
"""Returns when the rows have arrived. It is also called with no rows, which tests the connection."""


class Refusal(Exception):
    """A problem with a destination that will not pass by itself."""


class Destination(ABC):
    """A place to which records are sent."""

    name: str
    pause: float
    """Seconds between two looks at a journal that has nothing new."""
    fork: str | None = None
    """A sign of a second station with this one's name or journal. It stays until the engine's thread takes it."""

    @abstractmethod
    def session(self, journal: Reader) -> AbstractContextManager[tuple[int, Deliver]]:
        """Connect. Gives the `id` of the last record that the destination has, and a function that sends more."""


class Follower:
    """A thread that sends each new record of a journal to one destination."""

    def __init__(self, journal: Path, destination: Destination) -> None:
        self._journal = Reader(journal)
        self._destination = destination
        self._stop = threading.Event()
        self._last_contact = time.monotonic()
        self._refusal: str | None = None
        self._last_logged: str | None = None
        self.tried = False
        """Whether the destination has answered yet, be it with a refusal."""
        self._thread = threading.Thread(target=self._run, name=destination.name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(3)

    @property
    def trouble(self) -> str | None:
        """The message for an alarm, if one is due. The words stay the same while the problem lasts."""
        if self._refusal:
            return self._refusal
        if time.monotonic() - self._last_contact > ABSENT_FOR:
            return f"{self._destination.name} has been out of reach for minutes; see the log"
        return None

    def take_fork(self) -> str | None:
        found = self._destination.fork
        if found:
            self._destination.fork = None
        return found

    def _run(self) -> None:
        with self._journal:
            while True:
                try:
                    self._follow()
                except Exception as error:
                    self._note_failure(error)
                if self._stop.wait(_RETRY):
                    return

    def _note_failure(self, error: Exception) -> None:
        message = str(error)
        if isinstance(error, Refusal | UsageError):
            self._refusal = message
            self.tried = True
        if message != self._last_logged:
            is_a_bug = not isinstance(error, Refusal | OSError | ValueError | JournalError)
            log("warning", f"records wait for {self._destination.name}", reason=message, exc_info=is_a_bug)
        self._last_logged = message

    def _follow(self) -> None:
        with self._destination.session(self._journal) as (position, deliver):
            position = max(position, self._journal.cut().id)  # Older records have gone to an archive.
            while True:
                stopping = self._stop.is_set()  # This is read first, so that the last records are still sent.
                rows = self._journal.after(position, _BATCH)
                deliver(rows)
                self._last_contact = time.monotonic()
                self._refusal = None
                self._last_logged = None
                self.tried = True
                if rows:
                    position = rows[-1].id
                if len(rows) < _BATCH:
                    if stopping:
                        return
                    self._stop.wait(self._destination.pause)
