"""The queue of stations that want one port.

Each station locks a numbered ticket file, and waits until no lower ticket is locked. The system frees the locks of a
process that dies.
"""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gaugeline.common.files import locking


class TicketQueue:
    """This station's place among those that want one port."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._name = name
        self._locked = ExitStack()
        self._number: int | None = None

    def _ticket(self, number: int) -> Path:
        return self._folder / f"{self._name}.{number}.ticket"

    def _numbers(self) -> list[int]:
        parts = (name.split(".") for name in os.listdir(self._folder))  # noqa: PTH208
        return sorted(int(part[1]) for part in parts if part[0] == self._name and part[-1] == "ticket")

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """Tickets are made, tried and deleted only under this lock. Nobody waits for an instrument under it."""
        give_up = time.monotonic() + 30
        while time.monotonic() < give_up:
            with locking(self._folder / "queue.lock") as is_locked:
                if is_locked:
                    yield
                    return
            time.sleep(0.0005)
        raise TimeoutError(0, "another station does not release queue.lock")

    def join(self) -> None:
        with self._alone():
            self._number = max(self._numbers(), default=0) + 1
            self._locked.enter_context(locking(self._ticket(self._number)))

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
                self._locked.close()
                ticket.unlink()
        finally:
            self._locked.close()
