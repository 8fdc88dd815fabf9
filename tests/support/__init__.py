"""What several tests share."""

import json
import os
import socket
import sys
import time
from pathlib import Path

import pytest

from tests.support import windows

ROOT = Path(__file__).parents[2]
GAUGELINE = [sys.executable, "-m", "gaugeline"]
WINDOWS = sys.platform == "win32"
PATIENCE = 120
"""Seconds to wait for anything that must happen. This limit only ends a hang: no test measures speed."""


def absent(what):
    """Skip the test, because something is not installed. In CI, everything must be installed, so the test fails."""
    __tracebackhide__ = True
    if os.environ.get("CI"):
        pytest.fail(f"needs {what}")
    pytest.skip(f"needs {what}")


def needs_linux(what):
    """On Windows, skip the test that calls this. At the top of a test file, it skips the whole file."""
    __tracebackhide__ = True
    if WINDOWS:
        pytest.skip(f"needs {what}, which Windows lacks", allow_module_level=True)


def needs_windows():
    __tracebackhide__ = True
    if not WINDOWS:
        pytest.skip("needs Windows, or `.ci/wine test`", allow_module_level=True)


def needs_wine(what):
    """For a test that must not touch the ports or services of a real computer."""
    __tracebackhide__ = True
    if not (WINDOWS and os.environ.get("GAUGELINE_IN_WINE")):
        pytest.skip(f"needs {what} of `.ci/wine test`", allow_module_level=True)


def ask_to_stop(process):
    """Send SIGTERM, or Ctrl-Break on Windows, where `terminate` would kill the process at once."""
    if WINDOWS:
        windows.send_console_event(process, windows.CTRL_BREAK)
    else:
        process.terminate()


def eventually(condition, seconds=PATIENCE):
    """The first true result."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def rises_to(goal, count):
    """Wait until `count()` reaches the goal. That may take any time, as long as the count keeps rising."""
    reached = count()
    while reached < goal:
        reached = eventually(lambda last=reached: time.sleep(0.2) or ((now := count()) > last and now))


def patient(station_file):
    """The same text, for a test in which no instrument is meant to time out, however busy the machine is."""
    return station_file.replace("timeout = 0.5", "timeout = 20")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def within_sampling_error(count, trials, chance, sds=4):
    return abs(count - trials * chance) <= sds * (trials * chance * (1 - chance)) ** 0.5 + 1


# Computed for this project independently of the product. Risks are good to 0.2% of their value.
DECISIONS, TRIMS = (json.loads(Path(__file__).with_name(f"{name}.json").read_text()) for name in ("decisions", "trim"))

# So that the browser calls nobody by itself.
CHROMIUM_FLAGS = [
    "--no-sandbox",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
]


def manual_page(name):
    """The text of the manual's page with this file name, in whichever folder it is."""
    (path,) = (ROOT / "docs").rglob(name)
    return path.read_text("utf-8")
