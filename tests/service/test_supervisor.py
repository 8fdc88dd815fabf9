"""The supervisor inside the Windows service. It runs on Linux too."""

import json
import os
import signal
import subprocess
import sys
import threading
import urllib.request

import pytest

from gaugeline.service import supervisor
from tests.support import eventually
from tests.support.stations import SERVED, resistor


def events(station, name):
    path = supervisor.log_path(station)
    lines = path.read_text("utf-8").split("\n")[:-1] if path.exists() else []
    return [entry for entry in (json.loads(line) for line in lines if line.startswith("{")) if entry["event"] == name]


def inspect(page, seconds=30):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{page}api/inspect", b"{}", seconds) as response:
        return json.load(response)


@pytest.fixture
def supervised(monkeypatch, stack):
    monkeypatch.setattr(supervisor, "RESTART_SECONDS", 0.1)

    def start(station, watchdog_seconds=60):
        stop = threading.Event()
        arguments = (station, ["run", str(station), "--simulate"], watchdog_seconds, stop)
        thread = threading.Thread(target=supervisor.supervise, args=arguments)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)

    return start


def test_a_killed_station_is_started_again_and_then_stopped_cleanly(supervised, write, stack):
    station = write(resistor(SERVED))
    supervised(station)
    assert inspect(eventually(lambda: events(station, "started"))[0]["page"])["seq"] == 1
    os.kill(events(station, supervisor.STARTING)[0]["pid"], getattr(signal, "SIGKILL", signal.SIGTERM))
    assert inspect(eventually(lambda: events(station, "started")[1:])[0]["page"])["seq"] == 2
    stack.close()
    assert (len(events(station, supervisor.ENDED)), len(events(station, "stopped"))) == (1, 1)


def test_a_hanging_engine_is_ended_with_a_traceback_in_the_log(supervised, write):
    hanging = SERVED + '[trigger]\nevery = "1s"\n[simulation.instruments.dmm]\nlatency = 200'
    station = write(resistor(hanging).replace("timeout = 0.5", "timeout = 300"))
    supervised(station, watchdog_seconds=2)
    eventually(lambda: events(station, supervisor.ENDED))
    assert "most recent call first" in supervisor.log_path(station).read_text("utf-8")


def test_the_station_stops_cleanly_when_its_supervisor_is_killed(write):
    station = write(resistor(SERVED))
    script = f"""
import pathlib, threading
from gaugeline.service.supervisor import supervise
supervise(pathlib.Path({str(station)!r}), ["run", {str(station)!r}, "--simulate"], 60, threading.Event())
"""
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        try:
            eventually(lambda: events(station, "started"))
        finally:
            process.kill()
    # SQLite deletes its write-ahead log only when the journal is closed in good order.
    assert eventually(lambda: not station.with_name("station.sim.db-wal").exists())


def test_the_log_rotates_and_loses_nothing_while_a_viewer_holds_it_open(tmp_path):
    path = tmp_path / "station.log"
    log = supervisor.RotatingLog(path, maxBytes=100, backupCount=3, encoding="utf-8")
    for number in range(200):
        log.write(f"{number:03} 5 % Ω")
    with path.open("rb"):
        for number in range(200, 215):
            log.write(f"{number:03} 5 % Ω")
    log.write("215 5 % Ω")
    log.close()
    files = sorted(tmp_path.iterdir(), reverse=True)
    assert [file.name for file in files] == ["station.log.3", "station.log.2", "station.log.1", "station.log"]
    lines = [line for file in files for line in file.read_text("utf-8").splitlines()]
    assert 20 < len(lines) < 60
    assert lines == [f"{number:03} 5 % Ω" for number in range(216 - len(lines), 216)]
