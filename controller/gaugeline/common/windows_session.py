"""Turns Ctrl-Break, a closed console, logoff and shutdown into SIGINT, and makes Windows wait for the clean-up."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

assert sys.platform == "win32"

import win32api  # noqa: E402
import win32con  # noqa: E402

_installed = threading.Lock()


@contextmanager
def forwarding_as_sigint() -> Iterator[None]:
    """Of nested blocks only the outermost acts, so that Windows waits for all of the clean-up."""
    if not _installed.acquire(blocking=False):
        yield
        return
    finished = threading.Event()

    def on_console_event(event: int) -> bool:
        if event == win32con.CTRL_C_EVENT:
            return False  # Python's own handler turns this one into SIGINT.
        signal.raise_signal(signal.SIGINT)
        if event != win32con.CTRL_BREAK_EVENT:
            finished.wait()  # Windows ends the process as soon as this function returns.
        return True

    win32api.SetConsoleCtrlHandler(on_console_event, True)
    try:
        yield
    finally:
        finished.set()
        win32api.SetConsoleCtrlHandler(on_console_event, False)
        _installed.release()
