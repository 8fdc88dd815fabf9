"""Turns Ctrl-Break, a closed console, logoff and shutdown into SIGINT, and makes Windows wait for the clean-up."""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from ctypes import wintypes
from typing import Any

assert sys.platform == "win32"

import win32con  # noqa: E402
import win32gui  # noqa: E402

_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
# Windows may still be inside a handler that was removed, so none is ever freed.
_console_handlers: list[object] = []


@contextmanager
def forwarding_as_sigint(on_ending: Callable[[], None]) -> Iterator[None]:
    """`on_ending` is called first, in another thread, if Windows is about to end the process."""
    finished = threading.Event()

    def stop_and_wait() -> None:
        """Windows ends the process as soon as this function returns."""
        if not finished.is_set():
            on_ending()
            signal.raise_signal(signal.SIGINT)
        finished.wait()

    with _handling_console_events(stop_and_wait), _handling_end_of_session(stop_and_wait):
        try:
            yield
        finally:
            finished.set()


@contextmanager
def _handling_console_events(stop_and_wait: Callable[[], None]) -> Iterator[None]:
    def on_event(event: int) -> bool:
        if event in (win32con.CTRL_C_EVENT, win32con.CTRL_BREAK_EVENT):
            signal.raise_signal(signal.SIGINT)
        else:
            stop_and_wait()
        return True

    handler = _ConsoleHandler(on_event)
    _console_handlers.append(handler)
    # pywin32 keeps Python's global lock during this call, which deadlocks with a handler that is running.
    set_handler = ctypes.windll.kernel32.SetConsoleCtrlHandler
    set_handler(handler, True)
    try:
        yield
    finally:
        set_handler(handler, False)


@contextmanager
def _handling_end_of_session(stop_and_wait: Callable[[], None]) -> Iterator[None]:
    """Windows tells a program that has loaded user32.dll, as Python has, of logoff and shutdown only by a window."""
    windows: list[int] = []
    created = threading.Event()

    def on_end_session(_window: int, _message: int, is_ending: int, _reason: int) -> int:
        if is_ending:
            stop_and_wait()
        return 0

    def on_destroy(*_message: int) -> int:
        win32gui.PostQuitMessage(0)
        return 0

    def serve() -> None:
        handlers: Any = {win32con.WM_ENDSESSION: on_end_session, win32con.WM_DESTROY: on_destroy}
        try:
            # Without a desktop there is no session that could end. CreateWindow then raises an error or returns 0.
            with suppress(win32gui.error):
                window = win32gui.CreateWindow("STATIC", f"Gaugeline {os.getpid()}", 0, 0, 0, 0, 0, 0, 0, 0, None)
                if window:
                    win32gui.SetWindowLong(window, win32con.GWL_WNDPROC, handlers)
                    windows.append(window)
        finally:
            created.set()
        if windows:
            win32gui.PumpMessages()

    thread = threading.Thread(target=serve, name="end-of-session", daemon=True)
    thread.start()
    created.wait()
    try:
        yield
    finally:
        for window in windows:
            win32gui.PostMessage(window, win32con.WM_CLOSE, 0, 0)
        thread.join()
