"""`gaugeline run` in a process of its own, and a PLC written from the protocol."""

import http.client
import json
import os
import socket
import struct
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

from tests.support import GAUGELINE, PATIENCE, ask_to_stop, eventually, quick_start


class Daemon:
    def __init__(self, path, *flags, env=None, until="started", stdout=None, program=GAUGELINE):
        # Windows may keep the files of a killed process open for a moment.
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._out, self._err = Path(self._folder.name, "out"), Path(self._folder.name, "err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            command = [*program, "run", path, "--json", *flags]
            self.process = quick_start.start(command, stdout=stdout or out, stderr=err, env=os.environ | (env or {}))
        try:
            found = eventually(lambda: self.events(until) or self.process.poll() is not None)
            assert found is not True, self._err.read_text("utf-8")
        except BaseException:
            self.close()
            raise
        self.url, self.plc_port = found[0]["page"], int((found[0]["plc"] or ":0").rpartition(":")[2])
        self.port = urlsplit(self.url).port

    def close(self):
        self.kill()
        self._folder.cleanup()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        ask_to_stop(self.process)
        return self.process.wait(PATIENCE)

    def events(self, name=None):
        lines = self._err.read_text("utf-8").split("\n")[:-1]
        logged = [json.loads(line) for line in lines if line.startswith("{")]
        return [entry for entry in logged if name in (None, entry["event"])]

    @property
    def log(self):
        return self._err.read_text("utf-8")

    @property
    def printed(self):
        return [json.loads(line) for line in self._out.read_text("utf-8").split("\n")[:-1]]

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, headers)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        is_json = text and "json" in response.getheader("content-type", "")
        return response.status, json.loads(text) if is_json else text

    def ok(self, method, path, body=None):
        status, answer = self.request(method, path, body)
        assert status in (200, 202), answer
        return answer

    def status(self):
        return self.ok("GET", "/api/status")

    def inspect(self, part=None, **more):
        return self.ok("POST", "/api/inspect", {"part": part, **more})

    def disturb(self, action, **fields):
        self.ok("POST", "/api/simulation", {"action": action, **fields})


class Refused(Exception):
    """A Modbus exception response."""


class Plc:
    def __init__(self, port, source="127.0.0.1"):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE, (source, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self):
        self.socket.close()

    def _take(self, count):
        data = b""
        while len(data) < count:
            if not (more := self.socket.recv(count - len(data))):
                raise ConnectionError("closed")
            data += more
        return data

    @staticmethod
    def frame(pdu, number=1):
        return struct.pack(">3HB", number, 0, len(pdu) + 1, 1) + pdu

    def reply(self):
        head = self._take(7)
        return int.from_bytes(head[:2]), self._take(int.from_bytes(head[4:6]) - 1)

    def exchange(self, pdu):
        self.socket.sendall(self.frame(pdu))
        _, answer = self.reply()
        if answer[0] & 0x80:
            raise Refused(answer[1])
        return answer

    def read(self, address, count=1):
        return struct.unpack(f">{count}H", self.exchange(struct.pack(">BHH", 3, address, count))[2:])

    def write(self, address, *words):
        self.exchange(struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words))

    def ask(self, number, part="", recipe=0):
        self.write(0, number, recipe, *struct.unpack(">16H", part.encode("latin-1").ljust(32, b"\0")))

    def answer(self):
        """Request, verdict, fault code and the first value, from one read."""
        words = self.read(102, 10)
        return *words[:3], struct.unpack(">f", struct.pack(">2H", *words[8:]))[0]

    def inspect(self, number, part="", recipe=0):
        self.ask(number, part, recipe)
        return eventually(lambda: (found := self.answer())[0] == number and found[1] and found)
