"""A serial port as a link, through pyserial."""

import os
import re
import selectors
import socket
import time
from typing import TYPE_CHECKING

from gaugeline_drivers.base import Trace
from gaugeline_drivers.keys import LineKeys
from gaugeline_drivers.links.link import Link, Wire
from gaugeline_drivers.links.parity import mark_damaged_bytes
from gaugeline_drivers.links.tcp import SocketWire, readable

if TYPE_CHECKING:
    from serial import Serial

_CHUNK = 4096
_SOCKET_URL = re.compile(r"socket://([^:/?\[\]]+):(\d{1,5})")


def configure(port: "Serial", keys: LineKeys, timeout: float) -> None:
    """Give the line's settings to a pyserial port, which may be open or not."""
    name = str(port.port)
    # pyserial's own timeout starts again with every byte. So the port never waits, and SerialWire does the waiting.
    port.timeout = 0
    port.baudrate = keys.baudrate
    port.xonxoff = keys.xonxoff
    if not name.startswith("rfc2217:"):  # That backend refuses a write timeout.
        port.write_timeout = timeout
    if os.name == "posix" and "://" not in name:
        port.exclusive = True
        if os.path.realpath(name).startswith(("/dev/pts/", "/dev/ttys")):
            return  # A pty has no framing and no modem lines, and raises when they are set.
    port.bytesize = keys.bytesize
    port.parity = keys.parity
    port.stopbits = keys.stopbits
    port.rtscts = keys.rtscts
    if keys.dtr is not None:
        port.dtr = keys.dtr
    if keys.rts is not None:
        port.rts = keys.rts


class SerialWire(Wire):
    """An open pyserial port."""

    def __init__(self, port: "Serial", keys: LineKeys) -> None:
        self._port = port
        self._selector: selectors.BaseSelector | None
        try:
            self._selector = readable(port.fileno())
        except (AttributeError, OSError):  # Windows ports and some URLs have no descriptor.
            self._selector = None
        if keys.parity != "N":
            mark_damaged_bytes(port)

    def write(self, data: bytes, timeout: float) -> None:
        self._port.write(data)

    def receive(self, timeout: float) -> bytes:
        deadline = time.perf_counter() + timeout
        while True:
            if self._selector and not self._selector.select(max(deadline - time.perf_counter(), 0)):
                return b""
            data = self._read_waiting_bytes()
            if data or time.perf_counter() >= deadline:
                return data
            time.sleep(0.001)

    def _read_waiting_bytes(self) -> bytes:
        data = bytes(self._port.read(_CHUNK))
        # An rfc2217 port gives only one byte for each call.
        while data and not self._selector and len(data) < _CHUNK and self._port.in_waiting:
            data += self._port.read(_CHUNK - len(data))
        return data

    def close(self) -> None:
        self._port.close()


class SerialLink(Link):
    """A serial port, or a device server that a pyserial URL names."""

    def __init__(self, port: str, keys: LineKeys, trace: Trace | None) -> None:
        super().__init__(port, keys, trace)
        self.networked = port.startswith(("socket://", "rfc2217://"))
        self._keys = keys

    def _open(self, timeout: float) -> Wire:
        plain_socket = _SOCKET_URL.fullmatch(self.address)
        if plain_socket:
            # pyserial would ignore the timeout when it connects, and sleep for 0.3 s when it closes.
            return SocketWire(socket.create_connection((plain_socket[1], int(plain_socket[2])), timeout))
        import serial

        port = serial.serial_for_url(self.address, do_not_open=True)
        configure(port, self._keys, timeout)
        port.open()
        try:
            return SerialWire(port, self._keys)
        except BaseException:
            port.close()
            raise
