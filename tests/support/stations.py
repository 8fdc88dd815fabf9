"""Station files for tests, and an engine on the simulator."""

import re
import time
from contextlib import ExitStack

from gaugeline.bench.prompts import run_procedure
from gaugeline.common.clock import Clock
from gaugeline.inspection.request import Request
from gaugeline.journal_audit.archive import ArchiveRequest, archive
from gaugeline.journal_audit.verify import verify
from gaugeline.journal_audit.waiting import later_tests
from gaugeline.judging.preflight import load_checked
from gaugeline.opening import open_station
from gaugeline.records.marking import MarkRequest, record_mark
from gaugeline.records.reader import Reader
from tests.support import ROOT, patient

TAMPERED = set()
"""The journals that tests have changed on purpose."""

TWO_POINT = """
[channels.r.calibration]
every = "8h"
release = "ROUT:CLOS (@101)"
standards = [
  { name = "low", value = 1499.8, uncertainty = 0.002, select = "ROUT:CLOS (@102)" },
  { name = "high", value = 1500.2, uncertainty = 0.002, select = "ROUT:CLOS (@103)" },
]
"""
CALIBRATED_BY_HAND = """
station.name = "hands"
instruments.caliper.driver = "keyboard"
recipes.only.characteristics.c = { nominal = 12, tolerance = 0.2 }
[channels.c]
instrument = "caliper"
noise = 0.01
calibration.method = "one-point"
calibration.readings = 2
calibration.standards = [{ name = "block", value = 12, uncertainty = 0.001 }]
"""
BY_HAND = re.sub(r', select = ".*"|release = .*', "", TWO_POINT)
PROCESS = "process = { mean = 1500.0, sd = 0.12 }\n"
SERVED = '[plc]\nlisten = "127.0.0.1:0"\n[http]\nlisten = "127.0.0.1:0"\n'


def resistor(more="", *, channel="noise = 0.04", rule=PROCESS, recipe="", port=5025, name="test"):
    return f"""
[station]
name = "{name}"
[instruments.dmm]
driver = "visa"
resource = "TCPIP::127.0.0.1::{port}::SOCKET"
timeout = 0.5
[channels.r]
instrument = "dmm"
unit = "ohm"
{channel}
[recipes.a]
number = 1
{recipe}
[recipes.a.characteristics.r]
lower = 1499.8
upper = 1500.2
{rule}
[recipes.b]
number = 2
characteristics.r = {{ lower = 1499.0, upper = 1501.0 }}
{more}
"""


def twenty():
    """Twenty probes, of which the 14th reads too high and the 19th too low."""
    text = 'station.name = "housing"\ninstruments.amplifier = { driver = "modbus", host = "127.0.0.1" }\n'
    for n in range(1, 21):
        mean = 10 + n + {14: 0.07, 19: -0.065}.get(n, 0)
        text += f"""
            [channels.bore{n}]
            instrument = "amplifier"
            address = {2 * n}
            type = "float32"
            unit = "mm"
            noise = 0.002
            calibration.method = "one-point"
            calibration.standards = [{{ name = "master", value = {10 + n}, uncertainty = 0.0005 }}]
            [recipes.housing.characteristics.bore{n}]
            nominal = {10 + n}
            tolerance = 0.05
            [simulation.channels.bore{n}]
            process = {{ mean = {mean}, sd = 0.008 }}
        """
    return text + SERVED


def example(name):
    """An example station, listening on ports that are free."""
    text = (ROOT / "config" / f"{name}.toml").read_text("utf-8")
    text = re.sub(r'(listen = "127.0.0.1:)\d+', r"\g<1>0", text)
    return text if "[http]" in text else text + '[http]\nlisten = "127.0.0.1:0"\n'


class Bench:
    def __init__(self, path, *, simulate=True):
        self.path, self._simulate = path, simulate
        if simulate:  # The simulator always answers, so only a busy machine could run into the timeout.
            path.write_text(patient(path.read_text("utf-8")), "utf-8")
        self.elapsed, self.wall_step, self.wait_for_real = 0.0, 0.0, False
        start = time.time()
        self.clock = Clock(lambda: start + self.elapsed + self.wall_step, lambda: self.elapsed, self.wait)
        self._stack = ExitStack()
        self.journal_is_spoilt = False
        """A test that damages the journal on purpose sets this, or calls `tamper`."""
        self.restart()

    def wait(self, seconds):
        self.elapsed += seconds
        time.sleep(seconds * self.wait_for_real)

    def restart(self):
        self.close()
        opening = open_station(load_checked(self.path), simulate=self._simulate, clock=self.clock)
        self.engine = self._stack.enter_context(opening)
        self.simulator, self.journal = self.engine.simulator, self.engine.journal

    def close(self):
        self._stack.close()

    def finish(self):
        """Close the station and verify its journal, so that every test of the engine also tests the journal."""
        self.close()
        if not (self.journal_is_spoilt or self.journal.path in TAMPERED):
            with Reader(self.journal.path) as journal:
                found = verify(journal)
            assert found.ok, found.problem

    def inspect(self, part=None, **values):
        self.simulator.upcoming = values
        return self.engine.inspect(Request(part))

    def calibrate(self, ask=lambda prompt: None):
        return run_procedure(self.engine.calibrate(None), ask)[-1]

    def gauge(self, channel="r"):
        return self.simulator.plant.gauges[channel]

    @property
    def alarms(self):
        return [kind for kind, _ in self.engine.alarms.active]


PROBES = """
station.name = "probes"
instruments.first = { driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }
instruments.second = { driver = "visa", resource = "TCPIP::127.0.0.1::5026::SOCKET" }
channels.x = { instrument = "first", unit = "V", noise = 0.01, range = [0, 20] }
channels.y = { instrument = "second", unit = "V", noise = 0.01, range = [0, 20] }
[recipes.a]
ordered = true
characteristics.x = { lower = 3, upper = 5 }
characteristics.y = { lower = 3, upper = 5 }
"""


def mark(station, kind, why="as agreed", **which):
    return record_mark(station.journal, MarkRequest(kind=kind, by="A. Weber", why=why, **which))


def push_out(station):
    """Inspect so many parts that an archive takes all those before them out of the journal."""
    for _ in range(60):
        station.inspect()


def archive_all(station, before="2200-01-01"):
    """Stop the station, archive every verdict before that time, and start it again. Gives the archive's path."""
    output = station.path.with_name(f"{station.path.stem}-{station.journal.head().id}.db")
    station.close()
    archive(ArchiveRequest(station.journal.path, before, output, later_tests(station.engine.file)), station.clock)
    station.restart()
    return output
