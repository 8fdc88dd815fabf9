"""The names by which the stations of one computer know that they mean the same instrument."""

import re
import socket
from contextlib import suppress
from pathlib import Path

from gaugeline_drivers.keys import InstrumentKeys

_ON_TCP = re.compile(r"(?:tcpip\d*::|[a-z0-9]+://)?([^/]+?)::?(\d+)(?:::socket)?")


def port_address(keys: InstrumentKeys) -> str | None:
    """One name for an instrument's port, however a file spells it."""
    endpoint = keys.endpoint()
    if endpoint is None:
        return None
    on_tcp = _ON_TCP.fullmatch(endpoint.lower())
    if on_tcp:
        with suppress(OSError, UnicodeError):
            return f"{socket.gethostbyname(on_tcp[1])}:{on_tcp[2]}"
    return endpoint


def device_address(keys: InstrumentKeys) -> str | None:
    """The same, with the number that tells the devices on one bus apart."""
    port = port_address(keys)
    if port is None:
        return None
    return f"{port} {getattr(keys, 'device_id', '')}{getattr(keys, 'bus_address', None) or ''}"


def lasting_address(keys: InstrumentKeys) -> str | None:
    """The same, with a pty's time of creation, because its number goes to the next program that asks for one."""
    address = device_address(keys)
    if address and address.startswith("/dev/pts/"):
        with suppress(OSError):
            return f"{address} {Path(address.split()[0]).stat().st_ctime_ns}"
    return address
