"""Two nests on one meter and one gate, over real sockets, and commands that are killed half way."""

import multiprocessing
import os
import sys
import threading
from contextlib import closing
from pathlib import Path

from tests.support import PATIENCE, WINDOWS
from tests.support.meter import ScanningMeter
from tests.support.scripted import OnSocket

# Each process is forked from one that has imported all of this, so that a test can kill dozens.
PROCESSES = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
_OURS = ("gaugeline.cli.main", "gaugeline.inspection.station", "gaugeline_drivers.links.visa", "tests.support.nests")
PROCESSES.set_forkserver_preload([*_OURS, "filelock", "pyvisa", "pyvisa_py", "structlog"])
BAD = 1020.0
PULSE = '[{ instrument = "gate", send = "GATE ON" }, { wait = 0.01 }, { instrument = "gate", send = "GATE OFF" }]'
CHECK = 'checks = [{ name = "golden", expect = "accept", select = "ROUT:CLOS (@105)", release = "ROUT:OPEN (@105)" }]'
STANDARDS = """
    [channels.r.calibration]
    readings = 2
    release = ["ROUT:OPEN (@103)", "ROUT:OPEN (@104)"]
    standards = [
      { name = "low", value = 995, select = ["ROUT:OPEN (@104)", "ROUT:CLOS (@103)"] },
      { name = "high", value = 1005, select = ["ROUT:OPEN (@103)", "ROUT:CLOS (@104)"] },
    ]
"""


def _command(words, environment):
    from gaugeline.cli.main import main

    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["gaugeline", *words]
    sys.stdout = Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115
    main()


class _Meter(ScanningMeter):
    """The worst case: whenever a second relay is closed, it reads a perfect part."""

    def _obey(self, command):
        if command == "READ?" and len(self.closed) > 1:
            return f"{1000 + self._random.gauss(0, self.noise):.6f}\n".encode()
        return super()._obey(command)


class _InOrder(OnSocket):
    """Obeys all that one connection has sent before it listens to the next."""

    def __init__(self, respond):
        self._busy = threading.Lock()
        super().__init__(respond)

    def _talk(self, connection):
        with self._busy:
            super()._talk(connection)

    def stop_waiting(self):
        """Listen to the next connection, even if the last one never ends."""
        if self._busy.acquire(timeout=2):
            self._busy.release()
            return
        self._busy = threading.Lock()


class Nests:
    """Both nests have a bad part. The gate lets every part pass while it is on."""

    def __init__(self, stack):
        self.meter = _Meter({101: BAD, 102: BAD, 103: 995.0, 104: 1005.0, 105: 1000.0}, noise=0.05)
        self.gate = ScanningMeter({})
        self.heard = []
        self._victim = self._is_time = None
        self.dmm = stack.enter_context(closing(_InOrder(self._watching(self.meter))))
        self._gate = stack.enter_context(closing(OnSocket(self._watching(self.gate))))

    def _watching(self, device):
        def respond(request):
            reply = device(request)
            self.heard.append(request.decode().strip())
            if self._is_time and self._is_time(self.heard):
                self._is_time = None
                self._victim.kill()
            return reply

        return respond

    @property
    def gate_is_open(self):
        return self.gate.commands[-1:] == ["GATE ON"]

    def file(self, n, recipe="", more="", *, on_accept=PULSE, shared=True, shared_gate=False):
        def instrument(device, is_shared, timeout):
            keys = f"shared = {str(is_shared).lower()}, timeout = {timeout}"
            return f'{{ driver = "visa", resource = "{device.resource}", {keys} }}'

        # After a kill, the next station waits one timeout for a late reply.
        return f"""
            station.name = "nest{n}"
            instruments.dmm = {instrument(self.dmm, shared, 0.5)}
            instruments.gate = {instrument(self._gate, shared_gate, 0.5 if shared_gate else 5)}
            [channels.r]
            instrument = "dmm"
            noise = 0.05
            {more}
            [recipes.a]
            on_accept = {on_accept}
            {recipe}
            [recipes.a.characteristics.r]
            before = "ROUT:CLOS (@10{n})"
            after = "ROUT:OPEN (@10{n})"
            rule = "simple"
            nominal = 1000
            tolerance = 5
        """

    def run(self, *words, kill=None):
        """Run a command, and kill it once `kill` is true of the requests so far. Gives whether it was killed."""
        self.heard = []
        self._victim = PROCESSES.Process(target=_command, args=(list(map(str, words)), dict(os.environ)))
        self._is_time = kill
        self._victim.start()
        self._victim.join(PATIENCE)
        was_killed = kill is not None and self._is_time is None
        self._is_time = None
        self._victim.kill()
        self._victim.join()
        if WINDOWS:  # Wine 8 never closes the socket of a process that is killed in the middle of a call on it.
            self.dmm.stop_waiting()
        return was_killed

    def kill_at(self, command, *words):
        assert self.run(*words, kill=lambda heard: heard[-1] == command), self.heard
