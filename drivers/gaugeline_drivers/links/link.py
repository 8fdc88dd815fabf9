"""A stream of bytes to an instrument, with a deadline on every call."""

import errno
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

from gaugeline_drivers.base import Trace
from gaugeline_drivers.faults import Cause, InstrumentFault, show
from gaugeline_drivers.keys import LineKeys

_SETTLE_SECONDS = 0.1
_RETRY_SECONDS = 0.01


class Wire(ABC):
    """An open connection. Its methods may raise whatever its library raises."""

    @abstractmethod
    def write(self, data: bytes, timeout: float) -> None: ...

    @abstractmethod
    def receive(self, timeout: float) -> bytes:
        """The first bytes that arrive, or no bytes once `timeout` has passed."""

    @abstractmethod
    def close(self) -> None: ...


class Link(ABC):
    """Opens a wire when asked, closes it on any failure, and turns that failure into a fault.

    Its methods catch every Exception, because pyvisa-py raises a bare one, and termios.error is not an OSError.
    """

    networked = False
    can_listen = True
    """False on a bus such as GPIB, where the instrument cannot send unasked and reading without a query is an error."""

    def __init__(self, address: str, keys: LineKeys, trace: Trace | None) -> None:
        self.address = address
        self._startup = keys.startup
        self._pace = keys.pace
        self._trace = trace
        self._wire: Wire | None = None
        self._next_write_at = 0.0
        self._last_heard = 0.0
        self._opened_at = 0.0

    @abstractmethod
    def _open(self, timeout: float) -> Wire: ...

    @property
    def is_open(self) -> bool:
        return self._wire is not None

    def open(self, timeout: float) -> None:
        if self._wire is not None:
            return
        try:
            self._wire = self._open(timeout)
        except Exception as error:
            message = f"cannot open {self.address} ({_in_words(error)}); check power, cable and address"
            raise InstrumentFault(Cause.LINK, message) from None
        self._opened_at = time.perf_counter()
        self._wait_for_startup()

    def _wait_for_startup(self) -> None:
        """Many boards restart when their port opens, and then send a greeting."""
        ready_at = self._opened_at + self._startup
        while time.perf_counter() < ready_at:
            remaining = max(ready_at - time.perf_counter(), 0)
            if self.can_listen:
                self.receive(remaining)
            else:
                time.sleep(remaining)

    def close(self) -> None:
        wire = self._wire
        self._wire = None
        if wire:
            with suppress(Exception):  # A dead link may fail to close, and is gone either way.
                wire.close()

    def write(self, data: bytes, timeout: float) -> None:
        if self._pace:
            time.sleep(max(self._next_write_at - time.perf_counter(), 0))
        if self._trace:
            self._trace(self.address, ">", data)
        try:
            self._open_wire().write(data, timeout)
        except Exception as error:
            raise self._lost(error) from None
        if self._pace:
            self._next_write_at = time.perf_counter() + self._pace

    def receive(self, timeout: float) -> bytes:
        try:
            data = self._open_wire().receive(max(timeout, 0.0))
        except Exception as error:
            raise self._lost(error) from None
        if data and self._trace:
            self._trace(self.address, "<", data)
        return data

    def mark_out_of_step(self) -> None:
        """Note that a reply may still be on its way. The next `await_quiet` counts from now, also after a close."""
        self._last_heard = time.perf_counter()

    def await_quiet(self, timeout: float) -> bool:
        """Discard everything until the line has been silent for a whole `timeout`. Returns whether anything came."""
        give_up_at = time.perf_counter() + 3 * timeout
        # A port may open in the middle of a frame, and the end of that frame would pass for a reply.
        settled_at = self._opened_at + min(_SETTLE_SECONDS, timeout)
        heard = False
        while True:
            data = self.receive(max(self._last_heard + timeout, settled_at) - time.perf_counter())
            if not data:
                return heard
            heard = True
            self._last_heard = time.perf_counter()
            if self._last_heard > give_up_at:
                raise InstrumentFault(
                    Cause.GARBLED,
                    f"the line never falls quiet (got {show(data)}); "
                    "an instrument that sends unasked needs stream = true",
                )

    def _open_wire(self) -> Wire:
        if self._wire is None:
            raise ConnectionError("not open")
        return self._wire

    def _lost(self, error: Exception) -> InstrumentFault:
        self.close()
        return InstrumentFault(Cause.LINK, f"lost {self.address} ({_in_words(error)}); check power and cable")


def retry_while_busy(connect: Callable[[], None], timeout: float) -> None:
    """Connect to a shared instrument. It may take a moment to notice that the last station has let go."""
    deadline = time.perf_counter() + timeout
    pause = _RETRY_SECONDS
    while True:
        try:
            connect()
            return
        except InstrumentFault as fault:
            if fault.cause is not Cause.LINK or time.perf_counter() + pause > deadline:
                raise
        time.sleep(pause)
        pause *= 1.5


def _in_words(error: Exception) -> str:
    """The system's own few words for an error. pyserial would repeat the port's name twice around them."""
    number = getattr(error, "errno", None)
    # On Windows, pyserial gives only the text of the PermissionError for a port that is in use.
    if number == errno.EAGAIN or "PermissionError(13" in str(error):
        return "another program has it open"
    if isinstance(number, int) and number in errno.errorcode:
        return os.strerror(number)
    return " ".join(str(error).split()) or type(error).__name__
