"""An instrument that follows a script, on a real socket or pty. It shares nothing with the simulator."""

import contextlib
import math
import os
import select
import socket
import threading
import time

from tests.support import needs_linux

HANG_UP = object()


class Scripted:
    """`respond` takes a request and gives bytes, or steps: bytes to send, seconds to wait, or HANG_UP."""

    def __init__(self, respond, ending=b"\n"):
        self.heard, self.greeting, self.idle = [], b"", math.inf
        self._respond, self._ending = respond, ending
        self._stop, self._threads = threading.Event(), []

    def _spawn(self, target, *arguments):
        self._threads.append(threading.Thread(target=target, args=arguments, daemon=True))
        self._threads[-1].start()

    def close(self):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def _converse(self, source, receive, send):
        buffer, last = b"", time.monotonic()
        with contextlib.suppress(OSError):
            send(self.greeting)
            while not self._stop.is_set() and time.monotonic() - last < self.idle:
                if not select.select([source], [], [], 0.02)[0]:
                    continue
                if not (data := receive(4096)):
                    return
                last = time.monotonic()
                *requests, buffer = (buffer + data).split(self._ending) if self._ending else (data, b"")
                for request in requests:
                    self.heard.append(request)
                    steps = self._respond(request) or ()
                    for step in [steps] if isinstance(steps, bytes) else steps:
                        if step is HANG_UP or self._stop.is_set():
                            return
                        send(step) if isinstance(step, bytes) else time.sleep(step)


class OnSocket(Scripted):
    def __init__(self, respond, ending=b"\n", port=0):
        super().__init__(respond, ending)
        self._listener = socket.create_server(("127.0.0.1", port))
        self.port = self._listener.getsockname()[1]
        self.resource = f"TCPIP::127.0.0.1::{self.port}::SOCKET"
        self._spawn(self._accept)

    def _accept(self):
        with self._listener:
            while not self._stop.is_set():
                if select.select([self._listener], [], [], 0.02)[0]:
                    self._spawn(self._talk, self._listener.accept()[0])

    def _talk(self, connection):
        with connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._converse(connection, connection.recv, connection.sendall)


class OnPty(Scripted):
    def __init__(self, respond, ending=b"\n"):
        needs_linux("a pty")
        import tty

        super().__init__(respond, ending)
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port = os.ttyname(self._slave)
        self.resource = f"ASRL{self.port}::INSTR"
        self._spawn(self._talk)

    def say(self, data):
        os.write(self._master, data)

    def _reply(self, data):
        """A reply that is longer than the pty's buffer waits while it is being read."""
        while data and select.select([], [self._master], [], 2)[1]:
            data = data[os.write(self._master, data) :]

    def _talk(self):
        self._converse(self._master, lambda size: os.read(self._master, size), self._reply)
        os.close(self._master)
        os.close(self._slave)


def in_turn(*replies, query=b"READ?", probe=b"Maker,Model,1,1\n"):
    """Answers the query with each reply in turn, the last for ever, and any probe."""
    waiting = list(replies)

    def respond(request):
        if request.strip() == query:
            return waiting.pop(0) if len(waiting) > 1 else waiting[0]
        return probe if request.strip() in (b"*IDN?", b"I4") else None

    return respond
