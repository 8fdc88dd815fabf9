"""Tells the service manager that the station is ready and alive. Does nothing outside a service."""

import contextlib
import faulthandler
import os
import socket
import sys
import threading

WATCHDOG_VARIABLE = "GAUGELINE_WATCHDOG_SECONDS"
"""Set by the Windows service, because Windows has no watchdog of its own."""
_start_is_over = threading.Event()


def notify(message: str) -> None:
    """Send systemd a message such as READY=1."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if sys.platform != "win32" and address.startswith(("/", "@")):
        if address.startswith("@"):  # This stands for an abstract socket, whose name starts with a zero byte.
            address = "\0" + address[1:]
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), address)


def end_start() -> None:
    """The station is ready, or has been told to stop. From now on systemd's time limits hold as they are set."""
    _start_is_over.set()


def still_alive() -> None:
    """Reset the watchdog, which restarts a station whose engine hangs."""
    # A long first calibration gets more time. systemd would extend its limit for stopping by the same message.
    notify("WATCHDOG=1" if _start_is_over.is_set() else "WATCHDOG=1\nEXTEND_TIMEOUT_USEC=90000000")
    seconds = os.environ.get(WATCHDOG_VARIABLE)
    if seconds:
        # Unless it is called again in time, this logs where each thread is, and ends the process.
        faulthandler.dump_traceback_later(float(seconds), exit=True)
