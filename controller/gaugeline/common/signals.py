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


@contextmanager
def handling_stop(
    stop: Callable[[], None] = _interrupt, *, on_sighup: Callable[[], None] | None = None
) -> Iterator[StopRequest]:
    """Call `stop` in the main thread at the first request to stop. By default, that raises KeyboardInterrupt.

    Later requests are ignored, so that they cannot break the clean-up. SIGHUP is a request to stop unless `on_sighup`
    is given. Blocks may be nested, and the innermost one gets the request. Outside the main thread it does nothing.
    """
    request = StopRequest()

    def stop_once(signal_number: int, _frame: object) -> None:
        if request.signal_number is None:
            request.signal_number = signal_number
            stop()

    with ExitStack() as stack:

        def install(signal_number: int, handler: Callable[[int, object], None]) -> None:
            previous = signal.signal(signal_number, handler)
            stack.callback(signal.signal, signal_number, signal.SIG_DFL if previous is None else previous)

        if threading.current_thread() is threading.main_thread():
            install(signal.SIGINT, stop_once)
            install(signal.SIGTERM, stop_once)
            if sys.platform == "win32":
                from gaugeline.common.windows_session import forwarding_as_sigint

                stack.enter_context(forwarding_as_sigint())
            elif on_sighup is not None:
                install(signal.SIGHUP, lambda _number, _frame: on_sighup())
            elif signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # Under nohup, a closed terminal is no stop.
                install(signal.SIGHUP, stop_once)
        yield request
