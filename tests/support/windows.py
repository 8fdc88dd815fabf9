"""Delivers to a test's own child process the events that Windows sends to a console program."""

import ctypes
from ctypes import wintypes

CTRL_C, CTRL_BREAK, CLOSE, LOGOFF, SHUTDOWN = 0, 1, 2, 5, 6


def send_console_event(process, event):
    """Windows delivers an event by starting a thread at `CtrlRoutine`, and this does the same.

    The documented call, GenerateConsoleCtrlEvent, cannot send a close or a shutdown. Returns a handle of the thread.
    """
    start_thread = ctypes.WinDLL("kernel32", use_last_error=True).CreateRemoteThread
    start_thread.argtypes, start_thread.restype = [ctypes.c_void_p] * 7, wintypes.HANDLE
    routine = ctypes.cast(ctypes.WinDLL("kernelbase").CtrlRoutine, ctypes.c_void_p)
    thread = start_thread(int(process._handle), None, 0, routine, event, 0, None)
    if not thread:
        raise ctypes.WinError(ctypes.get_last_error())
    return thread


def end_session(process):
    """Send the process's hidden window what Windows sends at logoff and shutdown. Returns when it has answered."""
    import win32con
    import win32gui

    window = win32gui.FindWindow(None, f"Gaugeline {process.pid}")
    assert window, "it has no window that could hear of a shutdown"
    assert win32gui.SendMessage(window, win32con.WM_QUERYENDSESSION, 0, 0), "it refused the shutdown"
    win32gui.SendMessage(window, win32con.WM_ENDSESSION, 1, 0)
