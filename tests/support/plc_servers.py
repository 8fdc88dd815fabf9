"""PLCs on servers that others wrote, which .ci/plc-servers installs, and a cable to them that can be made to fail.

A test plays the PLC's program through `set` and `values`, which never pass through the drivers under test.
"""

import json
import math
import os
import select
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

import pytest

from tests.support import absent, eventually, free_port, needs_linux

FOLDER = Path(os.environ.get("GAUGELINE_PLC_SERVERS") or Path.home() / ".cache/gaugeline/plc-servers")
DRIVERS = ("opcua", "s7", "ethernet-ip")
# Each variable's type, and its address in DB10 of the Siemens PLC.
VARIABLES = {
    "Request": ("int32", "DBD0"),
    "Recipe": ("int16", "DBW4"),
    "Part": ("string", "DBB6"),
    "Lot": ("string", "DBB40"),
    "Answer": ("int32", "DBD74"),
    "Verdict": ("int16", "DBW78"),
    "Fault": ("int16", "DBW80"),
    "Class": ("int16", "DBW82"),
    "Value": ("float32", "DBD84"),
    "State": ("int16", "DBW88"),
    "Heartbeat": ("int16", "DBW90"),
    "Force": ("float32", "DBD200"),
    "Count": ("int16", "DBW204"),
    "Length": ("float64", "DBD300"),
    "Present": ("bool", "DBX400.0"),
    "Gate": ("bool", "DBX400.3"),
    "Locked": ("int16", "DBW402"),
}
BLANK = {name: {"string": "", "bool": False}.get(type, 0) for name, (type, _) in VARIABLES.items()}


class PlcServer:
    """A server process that takes lines on its standard input."""

    poll = 0.01

    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self._lock = threading.Lock()
        self.start()

    def start(self):
        environment = os.environ | {"NODE_PATH": str(FOLDER / "node_modules"), "PYTHONPATH": str(FOLDER / "python")}
        self._process = subprocess.Popen(
            self.command(), stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, encoding="utf-8"
        )
        try:
            self._wait_until_ready()
        except BaseException:
            self.close()
            raise

    def close(self):
        self._process.kill()
        self._process.communicate()

    def _wait_until_ready(self):
        self.greeting = self._reply()

    def _reply(self):
        for line in self._process.stdout:
            if line.startswith("= "):
                return json.loads(line[2:])
        raise AssertionError("the server has ended")

    def set(self, status="Good", **values):
        """All at one moment, or else in this order."""
        with self._lock:
            print(json.dumps({"values": values, "status": status}), file=self._process.stdin, flush=True)
            return self._reply()

    def stop_cpu(self):
        """Until the next `set` or `values`."""
        self.set(status="STOP")

    def values(self, *names):
        """These variables, or all. JSON has null for NaN."""
        found = self.set()
        return {name: math.nan if found[name] is None else found[name] for name in names or found}

    def table(self, port):
        """The keys of its [instruments] table."""
        return {"driver": self.driver, "host": "127.0.0.1", "port": port}

    def name(self, variable):
        return variable

    def source(self, variable):
        """The keys of a channel that reads it."""
        return {"variable": self.name(variable)}


class OpcUaServer(PlcServer):
    driver = "opcua"
    missing = "ns=2;s=Missing"

    def command(self):
        types = json.dumps({name: type for name, (type, _) in VARIABLES.items()})
        return ["node", Path(__file__).with_name("plc_opcua_server.js"), str(self.port), self.folder, types]

    def table(self, port):
        return {"driver": self.driver, "url": f"opc.tcp://127.0.0.1:{port}"}

    def name(self, variable):
        return f"ns=2;s={variable}"

    def trust_the_rejected(self):
        for path in (self.folder / "pki/rejected").glob("*.pem"):
            path.rename(self.folder / "pki/trusted/certs" / path.name)


class S7Server(PlcServer):
    driver = "s7"
    missing = "DB11.DBW0"

    def command(self):
        forms = {"int16": ">h", "int32": ">i", "float32": ">f", "float64": ">d", "string": "string"}
        layout = {}
        for name, (type, address) in VARIABLES.items():
            byte, _, bit = address[3:].partition(".")
            layout[name] = int(byte), int(bit) if bit else forms[type]
        return [sys.executable, "-P", Path(__file__).with_name("plc_s7_server.py"), str(self.port), json.dumps(layout)]

    def name(self, variable):
        return f"DB10.{VARIABLES[variable][1]}"

    def source(self, variable):
        return {"variable": self.name(variable), "type": VARIABLES[variable][0]}


class LogixServer(PlcServer):
    """cpppo takes no commands, so its variables are set over the network, by pylogix as it comes."""

    driver = "ethernet-ip"
    missing = "Missing"
    poll = 0.05  # It needs several milliseconds for each request.

    def command(self):
        types = {"bool": "BOOL", "int16": "INT", "int32": "DINT", "float32": "REAL", "float64": "LREAL"}
        tags = [f"{name}={types.get(type, 'SSTRING')}" for name, (type, _) in VARIABLES.items()]
        address = f"127.0.0.1:{self.port}"
        return [sys.executable, "-m", "cpppo.server.enip", "--no-udp", "-a", address, *tags, "Row=REAL[300]"]

    def _wait_until_ready(self):
        from pylogix import PLC

        self.client = PLC("127.0.0.1", port=self.port, timeout=30)
        self.client.conn.msg_socket.close()
        eventually(lambda: self.client.Read("Count").Status == "Success")

    def close(self):
        self.client.conn.Socket.close()
        super().close()

    def stop_cpu(self):
        self._set_status_word(0x3070)

    def _set_status_word(self, status):
        assert self.client.Message(0x10, 1, 1, 5, status.to_bytes(2, "little")).Status == "Success"

    def set(self, **values):
        self._set_status_word(0x3060)
        for name, value in values.items():
            assert self.client.Write(name, value).Status == "Success"

    def values(self, *names):
        numbers = list(names) or [name for name, (type, _) in VARIABLES.items() if type != "string"]
        return {reply.TagName: reply.Value for reply in self.client.Read(numbers)}


def start_server(driver, folder):
    needs_linux("the PLC servers")
    if not ((FOLDER / "node_modules/node-opcua").is_dir() and (FOLDER / "python/cpppo").is_dir()):
        absent("the PLC servers; run .ci/plc-servers")
    if not shutil.which("node"):
        absent("the program node")
    return {"opcua": OpcUaServer, "s7": S7Server, "ethernet-ip": LogixServer}[driver](folder)


class Cable:
    """Passes bytes between its own port and a server's."""

    def __init__(self, server_port):
        self.unplugged = False
        self.spoil = None
        """If set, it is called in place of sending a reply on, with the reply and the function that would."""
        self.sent = []
        """Everything that clients have sent."""
        self._server_port = server_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._ends = []
        self._threads = [threading.Thread(target=self._accept, daemon=True)]
        self._threads[0].start()

    def cut(self):
        """End the connections that are open now."""
        for end in list(self._ends):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def unplug(self):
        self.unplugged = True
        self.cut()
        eventually(lambda: not self._ends)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self.unplug()
        for thread in self._threads:
            thread.join()
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                thread = threading.Thread(target=self._pass_on, args=[self._listener.accept()[0]], daemon=True)
                thread.start()
                self._threads.append(thread)

    def _pass_on(self, client):
        self._ends.append(client)
        try:
            with client, suppress(OSError), socket.create_connection(("127.0.0.1", self._server_port)) as server:
                for end in (client, server):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while not self.unplugged:
                    source = select.select([client, server], [], [])[0][0]
                    data = source.recv(65536)
                    if not data or self.unplugged:
                        return
                    if source is client:
                        self.sent.append(data)
                        server.sendall(data)
                    elif self.spoil:
                        self.spoil(data, client.sendall)
                    else:
                        client.sendall(data)
        finally:
            self._ends.remove(client)


def toml(table):
    return "{ " + ", ".join(f"{key} = {json.dumps(value)}" for key, value in table.items()) + " }"


def press(plc, port, more="", *, handshake=None, timeout=10, poll=None):
    """A station that reads the PLC's Force. `handshake` names the optional variables, in lower case."""
    text = f"""
        station.name = "press"
        station.tags = ["lot"]
        watches.stuck = false
        http.listen = "127.0.0.1:0"
        instruments.line = {toml(plc.table(port) | {"timeout": timeout})}
        channels.force = {toml({"instrument": "line", "noise": 0.01, **plc.source("Force")})}
        recipes.light.number = 1
        recipes.light.characteristics.force = {{ lower = 1000, upper = 3000 }}
        recipes.heavy.number = 2
        recipes.heavy.characteristics.force = {{ lower = 4000, upper = 8000, classes = {{ a = [4000, 6000], b = [6000, 8000] }} }}
        {more}
    """  # noqa: E501
    if handshake is not None:
        text += f'plc.instrument = "line"\nplc.poll = {poll or plc.poll}\n'
        for name in ("request", "answer", "verdict", *handshake):
            key = {"value": "values.force", "lot": "tags.lot"}.get(name, name)
            text += f"plc.variables.{key} = {json.dumps(plc.name(name.title()))}\n"
    return text


@pytest.fixture(scope="session")
def plc_servers(tmp_path_factory):
    """Gives the server for a driver, with blank variables. Each is started once, when it is first needed."""
    running = {}

    def server(driver):
        if driver not in running:
            running[driver] = start_server(driver, tmp_path_factory.mktemp(driver))
        running[driver].set(**BLANK)
        return running[driver]

    yield server
    for one in running.values():
        one.close()


@pytest.fixture(params=DRIVERS)
def plc(request, plc_servers):
    return plc_servers(request.param)


@pytest.fixture
def cable(plc):
    with closing(Cable(plc.port)) as opened:
        yield opened


def only(*drivers):
    return pytest.mark.parametrize("plc", drivers, indirect=True)
