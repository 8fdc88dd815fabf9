"""Every way to stop a process runs a part's `after`, and records the part."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from gaugeline.common.signals import handling_stop
from tests.support import GAUGELINE, PATIENCE, WINDOWS, eventually, needs_linux, needs_windows, patient, windows
from tests.support.scripted import OnSocket, in_turn
from tests.support.stations import SERVED, resistor

if WINDOWS:
    STOPS = {
        "ctrl-c": lambda process: windows.send_console_event(process, windows.CTRL_C),
        "closed console": lambda process: windows.send_console_event(process, windows.CLOSE),
        "shutdown": windows.end_session,
    }
else:
    STOPS = {"closed terminal": lambda process: process.send_signal(signal.SIGHUP)}
POWERED = 'before = [{ instrument = "dmm", send = "OUTP ON" }, { wait = 200 }]\n'
POWERED += 'after = [{ instrument = "dmm", send = "OUTP OFF" }]'


@pytest.fixture
def source(stack):
    return stack.enter_context(closing(OnSocket(in_turn(b"1500\n"))))


def recorded_faults(cli, path):
    return [json.loads(line)["fault"] for line in cli("export", path, "--format", "jsonl").out.splitlines()]


@pytest.mark.parametrize("how", STOPS)
def test_inspect_switches_the_source_off(how, source, write, cli):
    path = write(patient(resistor(recipe=POWERED, port=source.port)))
    with subprocess.Popen([*GAUGELINE, "inspect", path, "--recipe", "a"], stdin=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: b"OUTP ON" in source.heard)
            STOPS[how](process)
            process.wait(PATIENCE)
        finally:
            process.kill()
    assert eventually(lambda: b"OUTP OFF" in source.heard)
    assert recorded_faults(cli, path) == ["interrupted"]


def test_the_daemon_cuts_a_long_part_short_when_its_console_is_closed(source, write, cli, daemon):
    needs_windows()
    path = write(patient(resistor(SERVED + '[trigger]\nevery = "1s"', recipe=POWERED, port=source.port)))
    # The usual grace would outlast the part, so only the closed console can cut it short.
    start = "from gaugeline.daemon import worker; worker.STOP_GRACE = 3600; import gaugeline.__main__"
    running = daemon(path, program=[sys.executable, "-c", start])
    eventually(lambda: b"OUTP ON" in source.heard)
    windows.send_console_event(running.process, windows.CLOSE)
    running.process.wait(PATIENCE)
    assert eventually(lambda: b"OUTP OFF" in source.heard)
    assert recorded_faults(cli, path) == ["interrupted"]


@pytest.mark.parametrize("event", ["CLOSE", "LOGOFF", "SHUTDOWN"])
def test_windows_is_kept_waiting_until_the_clean_up_is_over(event):
    needs_windows()
    import win32event

    script = """
import sys, time
from gaugeline.common.signals import handling_stop
with handling_stop():
    try:
        print("working", flush=True)
        time.sleep(200)
    except KeyboardInterrupt:
        print("cleaning up", flush=True)
        sys.stdin.readline()
sys.stdin.readline()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        handler = windows.send_console_event(process, getattr(windows, event))
        assert process.stdout.readline().strip() == b"cleaning up"
        assert win32event.WaitForSingleObject(handler, 200) == win32event.WAIT_TIMEOUT
        process.stdin.write(b"\n")
        process.stdin.flush()
        assert win32event.WaitForSingleObject(handler, 60_000) == win32event.WAIT_OBJECT_0


def test_a_command_ends_where_no_window_can_be_made():
    needs_windows()
    # This is what CreateWindow does under Wine without a graphics driver.
    script = """
import win32gui
win32gui.CreateWindow = lambda *arguments: 0
import gaugeline.__main__
"""
    done = subprocess.run([sys.executable, "-c", script, "--version"], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout.split()[0], done.stderr) == (0, b"gaugeline", b"")


def test_only_the_first_request_counts_and_only_in_the_innermost_block():
    before, calls = signal.getsignal(signal.SIGTERM), []
    with handling_stop(lambda: calls.append("outer")) as outer:
        with handling_stop(lambda: calls.append("inner")):
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
    assert (calls, outer.exit_status, signal.getsignal(signal.SIGTERM)) == (["inner"], 143, before)


def test_sighup_is_no_stop_under_nohup_or_for_a_daemon(stack):
    needs_linux("SIGHUP")
    stack.callback(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_IGN))
    calls = []
    with handling_stop(lambda: calls.append("stop")):
        os.kill(os.getpid(), signal.SIGHUP)
        with handling_stop(lambda: calls.append("stop"), on_sighup=lambda: calls.append("reload")):
            signal.raise_signal(signal.SIGHUP)
            signal.raise_signal(signal.SIGHUP)
    assert calls == ["reload", "reload"]


def test_another_thread_takes_no_signals():
    seen = []

    def look():
        with handling_stop():
            seen.append(signal.getsignal(signal.SIGINT))

    thread = threading.Thread(target=look)
    thread.start()
    thread.join()
    assert seen == [signal.getsignal(signal.SIGINT)]
