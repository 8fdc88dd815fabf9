import gc
import io
import json
import os
import re
import shutil
import signal
import sys
import uuid
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import ROOT, absent, needs_linux, stations
from tests.support.daemon import Daemon
from tests.support.postgresql import FOLDERS
from tests.support.scripted import OnSocket
from tests.support.stations import resistor

MEMORY = Path("/dev/shm")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, suppress_health_check=HealthCheck)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run the soak and fuzz tests at full length")
    parser.addoption("--only-skip", metavar="PATTERN", help="fail if a test is skipped for any other reason than this")


def pytest_configure(config):
    # Under nohup, the programs that the tests start would ignore this signal too.
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
    # A journal waits for the disk after every record. No test cuts the power, so memory serves as well.
    if sys.platform == "linux" and MEMORY.is_dir():
        found = os.statvfs(MEMORY)
        if found.f_bavail * found.f_frsize > 4 << 30 and not found.f_flag & os.ST_NOEXEC:
            os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", str(MEMORY))


def pytest_collection_modifyitems(config, items):
    for item in items if config.getoption("--full") else ():
        item.add_marker(pytest.mark.timeout(3600))


def pytest_collection_finish():
    # A collection of garbage that visits all modules and tests stops every thread for longer than an instrument's
    # timeout, on a busy machine.
    gc.freeze()


def pytest_sessionfinish(session):
    pattern = session.config.getoption("--only-skip")
    if pattern is None or hasattr(session.config, "workerinput"):
        return
    terminal = session.config.pluginmanager.getplugin("terminalreporter")
    for report in terminal.stats.get("skipped", ()):
        reason = report.longrepr[2]
        if not re.search(pattern, reason):
            terminal.write_line(f"\nFAILED {report.nodeid} did not run. {reason}", red=True)
            session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(autouse=True)
def undone_folder(tmp_path_factory, monkeypatch):
    """What one test leaves undone must not reach the next test that gets the same port."""
    folder = tmp_path_factory.getbasetemp() / "undone" / uuid.uuid4().hex
    monkeypatch.setenv("GAUGELINE_UNDONE_FOLDER", str(folder))
    return folder


@pytest.fixture
def full(request):
    return request.config.getoption("--full")


@pytest.fixture(scope="session")
def reference():
    folder = ROOT.parent / "shared" / "reference"
    return folder if folder.is_dir() else absent("the public data in ../shared/reference")


@pytest.fixture(scope="session")
def program():
    """Gives the path of a Linux program."""

    def find(name):
        needs_linux(f"the Linux program {name}")
        path = f"{os.environ['PATH']}:/usr/sbin:{FOLDERS}"
        return shutil.which(name, path=path) or absent(f"the program {name}")

    return find


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def row(self):
        assert len(self.rows) == 1, self.err
        return self.rows[0]


@pytest.fixture
def cli(capsysbinary, monkeypatch, tmp_path):
    """The command, in this process and in an empty folder. A traceback fails the test."""
    from gaugeline.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*words, stdin=""):
        capsysbinary.readouterr()
        monkeypatch.setattr(sys, "argv", ["gaugeline", *map(str, words)])
        monkeypatch.setattr(sys, "stdin", io.StringIO(stdin))
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsysbinary.readouterr()
        return Outcome(ended.value.code, out.decode(errors="replace"), err.decode())

    return run


@pytest.fixture
def stack(tmp_path):
    """It asks for `tmp_path`, so that the folder is still there when the stack is closed."""
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def write(tmp_path):
    def station_file(text, name="station.toml"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return station_file


@pytest.fixture
def bench(write, stack):
    """A station file's text, opened on the simulator, with a clock that the test moves."""

    def station(text, name="station.toml", **options):
        opened = stations.Bench(write(text, name), **options)
        stack.callback(opened.finish)
        return opened

    return station


@pytest.fixture
def scripted(bench, stack):
    """The resistor station, on an instrument that follows a script."""

    def station(respond, *more, **options):
        device = stack.enter_context(closing(OnSocket(respond)))
        return device, bench(resistor(*more, port=device.port, **options), simulate=False)

    return station


@pytest.fixture
def daemon(stack):
    return lambda path, *flags, **options: stack.enter_context(closing(Daemon(path, *flags, **options)))
