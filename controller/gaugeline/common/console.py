"""Makes the command's input and output behave alike on Linux and Windows."""

import io
import sys


def prepare_streams() -> None:
    """Use UTF-8 in pipes and files, and let a Windows console show colours. Only the command calls this."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # The default on Windows is the local code page, which may lack Ω. JSON must be UTF-8 everywhere.
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    if sys.platform == "win32":
        if isinstance(sys.stdin, io.TextIOWrapper) and not sys.stdin.isatty():
            # PowerShell may send a byte order mark first.
            sys.stdin.reconfigure(encoding="utf-8-sig", errors="surrogateescape")
        _allow_colours()


def line_is_waiting() -> bool:
    """True if somebody has typed at the terminal. It does not wait."""
    if not sys.stdin.isatty():
        return False
    if sys.platform == "win32":
        import msvcrt

        return bool(msvcrt.kbhit())
    import select

    return bool(select.select([sys.stdin], [], [], 0)[0])


if sys.platform == "win32":

    def _allow_colours() -> None:
        import ctypes
        from ctypes import wintypes

        standard_output, virtual_terminal_processing = -11, 4
        kernel = ctypes.WinDLL("kernel32")
        kernel.GetStdHandle.restype = wintypes.HANDLE
        console = wintypes.HANDLE(kernel.GetStdHandle(standard_output))
        mode = wintypes.DWORD()
        if kernel.GetConsoleMode(console, ctypes.byref(mode)):
            kernel.SetConsoleMode(console, mode.value | virtual_terminal_processing)
