"""Makes a parity error visible. pyserial passes a damaged byte on as if it were good, on every system.

After `mark_damaged_bytes`, such a byte arrives as a zero byte, or with one beside it. No reading holds a zero byte.
These workarounds use private members of pyserial's ports.
"""

import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from serial import Serial

# The question mark keeps this from being taken for padding, if the device server reports after the terminator.
_DAMAGE_MARK = b"\0?"


def mark_damaged_bytes(port: "Serial") -> None:
    """Call this after the port is open and has all its settings, because each change of a setting undoes it."""
    name = str(port.port)
    if name.startswith("rfc2217:"):
        _ask_the_device_server(port)
    elif "://" not in name:
        _ask_the_system(port)


def _ask_the_device_server(port: "Serial") -> None:
    from serial import rfc2217

    errors = rfc2217.LINESTATE_MASK_PARTIY_ERROR | rfc2217.LINESTATE_MASK_FRAMING_ERROR
    errors |= rfc2217.LINESTATE_MASK_OVERRUN_ERROR
    report = rfc2217.COM_PORT_OPTION + rfc2217.SERVER_NOTIFY_LINESTATE
    handle_option = getattr(port, "_telnet_process_subnegotiation")  # noqa: B009

    def handle_option_and_mark(option: bytes) -> None:
        if option[:2] == report and len(option) >= 3 and option[2] & errors:
            for byte in _DAMAGE_MARK:
                vars(port)["_read_buffer"].put(bytes([byte]))
        handle_option(option)

    vars(port)["_telnet_process_subnegotiation"] = handle_option_and_mark
    assert isinstance(port, rfc2217.Serial)
    port.rfc2217_send_subnegotiation(rfc2217.SET_LINESTATE_MASK, bytes([errors]))


if sys.platform == "win32":

    def _ask_the_system(port: "Serial") -> None:
        import ctypes

        from serial import win32

        handle = vars(port)["_port_handle"]
        settings = win32.DCB()
        # A port whose driver does not have this setting goes on working without it.
        if win32.GetCommState(handle, ctypes.byref(settings)):
            settings.fParity = 1
            settings.fErrorChar = 1
            settings.ErrorChar = b"\0"
            win32.SetCommState(handle, ctypes.byref(settings))

else:

    def _ask_the_system(port: "Serial") -> None:
        import termios

        if not os.isatty(port.fileno()):
            return
        settings = termios.tcgetattr(port.fileno())
        settings[0] = (settings[0] | termios.INPCK) & ~(termios.IGNPAR | termios.PARMRK)
        termios.tcsetattr(port.fileno(), termios.TCSANOW, settings)
