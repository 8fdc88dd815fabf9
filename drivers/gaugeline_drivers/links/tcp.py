"""TCP as a link."""

import select
import selectors
import socket
import sys
from collections.abc import Callable

from gaugeline_drivers.base import Trace
from gaugeline_drivers.keys import LineKeys
from gaugeline_drivers.links.link import Link, Wire


def readable(source: socket.socket | int) -> selectors.BaseSelector:
    """A selector that waits for input on `source`. select() alone fails on descriptors past 1023."""
    selector: selectors.BaseSelector = getattr(selectors, "PollSelector", selectors.SelectSelector)()
    selector.register(source, selectors.EVENT_READ)
    return selector


class SocketWire(Wire):
    """An open TCP connection."""

    def __init__(self, connection: socket.socket) -> None:
        # Without NODELAY a write followed by a query waits 40 ms for a delayed acknowledgement.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._socket = connection
        self._ready: Callable[[float], object] = readable(connection).select
        if sys.platform != "win32":
            # A bare poll takes a third of the time of a selector, and each reading needs four of them.
            poll = select.poll()
            poll.register(connection, select.POLLIN)
            self._ready = lambda seconds: poll.poll(1e3 * seconds)

    def write(self, data: bytes, timeout: float) -> None:
        if self._socket.gettimeout() != timeout:
            self._socket.settimeout(timeout)
        self._socket.sendall(data)

    def receive(self, timeout: float) -> bytes:
        if not self._ready(timeout):
            return b""
        data = self._socket.recv(4096)
        if not data:
            raise ConnectionError("the instrument closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class TcpLink(Link):
    """A TCP port of a host."""

    networked = True

    def __init__(self, host: str, port: int, keys: LineKeys, trace: Trace | None) -> None:
        super().__init__(f"{host}:{port}", keys, trace)
        self._peer = (host, port)

    def _open(self, timeout: float) -> Wire:
        return SocketWire(socket.create_connection(self._peer, timeout))
