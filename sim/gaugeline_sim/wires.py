"""Serves a simulated device on a loopback socket or a pty."""

import contextlib
import os
import select
import socket
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from gaugeline_sim.faults import Reply

_POLL = 0.05


class Device(Protocol):
    """A simulated device, as a server sees it."""

    stream_period: float | None = None

    @property
    def unplugged(self) -> bool: ...

    def split(self, data: bytes) -> tuple[bytes | None, bytes]:
        """The first whole request, if any, and the rest."""

    def answer(self, request: bytes) -> Reply: ...

    def stream(self, send: Callable[[bytes], object]) -> Reply:
        return Reply()


def _converse(
    device: Device,
    source: socket.socket | int,
    receive: Callable[[], bytes],
    send: Callable[[bytes], object],
    stop: threading.Event,
) -> None:
    """Answer requests in order, until either side hangs up."""
    buffer = b""
    due = time.perf_counter()
    while not stop.is_set() and not device.unplugged:
        request, buffer = device.split(buffer)
        wait = min(due - time.perf_counter(), _POLL) if device.stream_period else _POLL
        if request is not None:
            reply = device.answer(request)
        elif device.stream_period and wait <= 0:
            reply = device.stream(send)
            due = time.perf_counter() + device.stream_period
        else:
            if select.select([source], [], [], wait)[0]:
                data = receive()
                if not data:
                    return
                buffer = (buffer + data)[-65536:]
            continue
        if reply.hang_up or device.unplugged or (reply.delay and stop.wait(reply.delay)):
            return
        if reply.data:
            send(reply.data)


class Server:
    """A thread that serves one device."""

    _stop: threading.Event
    _thread: threading.Thread

    def stop(self) -> None:
        """Start to close without waiting, so that several servers can close at the same time."""
        self._stop.set()

    def close(self) -> None:
        self.stop()
        self._thread.join()


class TcpServer(Server):
    """Serves a device on a TCP port, to any number of connections."""

    def __init__(self, device: Device, port: int = 0, host: str = "127.0.0.1") -> None:
        self._device = device
        self._stop = threading.Event()
        self._listener = socket.create_server((host, port))
        self.host = host
        self.port = int(self._listener.getsockname()[1])
        self._thread = threading.Thread(target=self._accept, name="sim-tcp", daemon=True)
        self._thread.start()

    def _accept(self) -> None:
        talks: list[threading.Thread] = []
        with self._listener:
            while not self._stop.is_set():
                if select.select([self._listener], [], [], _POLL)[0]:
                    talk = threading.Thread(target=self._talk, args=(self._listener.accept()[0],), daemon=True)
                    talk.start()
                    talks = [*(t for t in talks if t.is_alive()), talk]
        for talk in talks:
            talk.join()

    def _talk(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.settimeout(1)
            _converse(self._device, connection, lambda: connection.recv(4096), connection.sendall, self._stop)


class PtyServer(Server):
    """Serves a device on a pty. Its path is a symbolic link that stays the same after a hang-up, like a udev name."""

    def __init__(self, device: Device, path: Path) -> None:
        self._device = device
        self.path = path
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, args=self._plug_in(), name="sim-pty", daemon=True)
        self._thread.start()

    def _plug_in(self) -> tuple[int, int]:
        if sys.platform == "win32":
            raise OSError("Windows has no ptys")
        import tty

        master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        self.path.unlink(missing_ok=True)
        self.path.symlink_to(os.ttyname(slave))
        return master, slave

    def _serve(self, master: int, slave: int) -> None:
        def send(data: bytes) -> None:
            # A stream loses what does not fit the buffer, as on a UART. A long reply waits while it is being read.
            patience = 0.0 if self._device.stream_period else 1.0
            with contextlib.suppress(BlockingIOError):
                while data and select.select([], [master], [], patience)[1]:
                    data = data[os.write(master, data) :]

        def receive() -> bytes:
            return os.read(master, 4096)

        while True:
            with contextlib.suppress(OSError):
                _converse(self._device, master, receive, send, self._stop)
            self.path.unlink(missing_ok=True)
            os.close(master)
            os.close(slave)
            while self._device.unplugged and not self._stop.wait(_POLL):
                pass
            if self._stop.is_set():
                return
            master, slave = self._plug_in()
