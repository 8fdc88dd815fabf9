"""Requests to stop: Ctrl-C, SIGTERM, a closed terminal, and on Windows also Ctrl-Break, logoff and shutdown."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass


@dataclass
class StopRequest:
    """The first request to stop that a block received."""

    signal_number: int | None = None

    @property
    def exit_status(self) -> int | None:
        """The status that a shell reports for this signal: 130 for Ctrl-C, 143 for SIGTERM. None without a request."""
        return None if self.signal_number is None else 128 + self.signal_number


def _interrupt() -> None:
    raise KeyboardInterrupt


_open_requests: list[StopRequest] = []
"""One for each block that is open, the outermost first."""
_windows_is_ending = threading.Event()
_WINDOWS_GRACE_SECONDS = 2.0


def allowed_grace(seconds: float) -> float:
    """How long work may go on after a request to stop, if it wishes for `seconds`.

    Windows ends a process 5 seconds after a closed console, logoff or shutdown. The clean-up needs most of that time.
    """
    return min(seconds, _WINDOWS_GRACE_SECONDS) if _windows_is_ending.is_set() else seconds


@contextmanager
def handling_stop(
    stop: Callable[[], None] = _interrupt, *, on_sighup: Callable[[], None] | None = None
) -> Iterator[StopRequest]:
    """Call `stop` in the main thread at the first request to stop. By default, that raises KeyboardInterrupt.

    Later requests are ignored, so that they cannot break the clean-up. SIGHUP is a request to stop unless `on_sighup`
    is given. Blocks may be nested, and only the innermost `stop` is called. Outside the main thread it does nothing.
    """
    request = StopRequest()
    if threading.current_thread() is not threading.main_thread():
        yield request
        return

    def stop_once(signal_number: int, _frame: object) -> None:
        if request.signal_number is None:
            for open_request in _open_requests:
                open_request.signal_number = signal_number
            stop()

    with ExitStack() as stack:

        def install(signal_number: int, handler: Callable[[int, object], None]) -> None:
            previous = signal.signal(signal_number, handler)
            stack.callback(signal.signal, signal_number, signal.SIG_DFL if previous is None else previous)

        _open_requests.append(request)
        stack.callback(_open_requests.pop)
        install(signal.SIGINT, stop_once)
        install(signal.SIGTERM, stop_once)
        if sys.platform == "win32":
            from gaugeline.common.windows_session import forwarding_as_sigint

            if len(_open_requests) == 1:  # Windows must wait for the clean-up of the outermost block.
                stack.enter_context(forwarding_as_sigint(_windows_is_ending.set))
        elif on_sighup is not None:
            install(signal.SIGHUP, lambda _number, _frame: on_sighup())
        elif signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # Under nohup, a closed terminal is no stop.
            install(signal.SIGHUP, stop_once)
        yield request
