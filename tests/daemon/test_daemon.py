"""Triggers, reloads and recovery."""

import os
import signal
import socket
import subprocess
import time
from contextlib import closing

from gaugeline.common.clock import Clock
from gaugeline.daemon.heartbeat import Heartbeat
from gaugeline.simulation.simulator import Simulator
from gaugeline.stationfile.loader import load
from tests.support import ROOT, eventually, free_port, needs_linux
from tests.support.daemon import Plc
from tests.support.scripted import OnSocket, in_turn
from tests.support.stations import SERVED, TWO_POINT, example, resistor


def test_an_instrument_that_is_absent_or_power_cycled_is_picked_up_unaided(daemon, write):
    port = free_port()
    running = daemon(write(resistor(SERVED, port=port).replace("timeout = 0.5", 'setup = ["CONF"]')))
    for _ in range(2):
        assert running.inspect()["fault"] == "link"
        assert not running.status()["instruments"][0]["ok"]
        with closing(OnSocket(in_turn(b"1500\n"), port=port)) as device:
            eventually(lambda: running.status()["instruments"][0]["ok"])
            assert running.inspect()["verdict"] == "accept"
            assert b"CONF" in device.heard


def test_an_input_starts_one_part_for_each_edge(daemon, write, stack):
    path = write(example("shafts").replace("5502", str(free_port())).replace("timeout = 0.5", "timeout = 2"))
    simulator = stack.enter_context(closing(Simulator(load(path), Clock())))
    simulator.serve(as_declared=True)
    ((bus, _),) = simulator._wiring._buses.values()
    running, polls = daemon(path), simulator.mishaps["io"].counts
    for level, parts in [(False, 0), (True, 1), (True, 1), (False, 1), (True, 2)]:
        bus.units[3].inputs[0], seen = level, polls.total()
        eventually(lambda seen=seen: polls.total() > seen + 12)
        assert running.status()["seq"] == parts
    assert running.status()["last"]["trigger"] == "input"


def test_calibrations_and_rounds_happen_between_parts_when_due(daemon, write):
    running = daemon(write(resistor(SERVED + TWO_POINT.replace("8h", "1s"))), "--simulate")
    eventually(lambda: running.status()["calibrations"][0]["seq"] >= 3)
    running = daemon(write(example("thermometers").replace('"1h"', '"1s"'), "group.toml"), "--simulate")
    first = eventually(lambda: running.status()["groups"][0]["members"][0]["error"])
    eventually(lambda: running.status()["groups"][0]["members"][0]["error"] != first)


def test_a_reload_takes_a_good_file_and_refuses_a_bad_one(daemon, write):
    text = resistor(SERVED + "[simulation.channels.r]\nvalue = 1500.5")
    running = daemon(write(text), "--simulate")
    write(text.replace("upper = 1500.2", "uper = 1501.0"))
    status, answer = running.request("POST", "/api/reload")
    assert (status, "did you mean 'upper'" in answer["detail"]) == (422, True)
    assert running.inspect()["verdict"] == "reject"
    write(text.replace("upper = 1500.2", "upper = 1501.0"))
    running.ok("POST", "/api/reload")
    assert running.inspect()["verdict"] == "accept"


def test_the_recipe_is_remembered_across_a_restart(daemon, write):
    running = daemon(path := write(resistor(SERVED)), "--simulate")
    running.ok("PUT", "/api/recipe", {"name": "b"})
    running.kill()
    assert daemon(path, "--simulate").status()["recipe"] == "b"


def test_systemd_hears_readiness_and_the_watchdog(daemon, write):
    needs_linux("systemd's socket")
    name = f"gaugeline-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(30)
        daemon(write(resistor(SERVED)), "--simulate", env={"NOTIFY_SOCKET": f"@{name}"})
        eventually(lambda: systemd.recv(100) == b"READY=1")
        assert systemd.recv(100) == b"WATCHDOG=1"  # With EXTEND_TIMEOUT_USEC, a stop could last for ever.
    unit = (ROOT / "config" / "gaugeline@.service").read_text().splitlines()
    assert {"Type=notify", "User=gaugeline", "WatchdogSec=60"} <= set(unit)


def test_the_heartbeat_stops_when_the_engine_hangs(daemon, write):
    text = resistor(SERVED + "[simulation.instruments.dmm]\nlatency = 60").replace("timeout = 0.5", "timeout = 90")
    with closing(Plc(daemon(write(text), "--simulate").plc_port)) as plc:
        plc.ask(1)
        time.sleep(0.5)
        beat = plc.read(101)
        time.sleep(0.5)
        assert plc.read(101) == beat


def test_output_that_nobody_reads_does_not_stop_the_line(daemon, write):
    running = daemon(write(resistor(SERVED + '[trigger]\nevery = "1ms"')), "--simulate", stdout=subprocess.PIPE)
    with running.process.stdout:
        eventually(lambda: time.sleep(0.1) or running.status()["seq"] > 500)
        assert running.stop() == 0


def test_a_port_that_is_taken_is_a_message(cli, write):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for table in ("http", "plc"):
            text = SERVED.replace(
                f'[{table}]\nlisten = "127.0.0.1:0', f'[{table}]\nlisten = "127.0.0.1:{taken.getsockname()[1]}'
            )
            outcome = cli("run", write(resistor(text)), "--simulate")
            assert (outcome.status, f"{table}.listen" in outcome.err) == (2, True)


def test_a_long_reload_is_busy_and_keeps_its_heartbeat(daemon, write):
    needs_linux("SIGHUP")
    running = daemon(write(resistor(SERVED)), "--simulate")
    optimal = 'rule = "optimal", false_accept = 0.003, false_reject = 0.05, process = { mean = 1500.0, sd = 0.12 }'
    recipes = (
        f"[recipes.n{n}]\ncharacteristics.r = {{ lower = 1499.8, upper = 1500.2{n:03}, {optimal} }}\n"
        for n in range(60)
    )
    write(resistor(SERVED + "".join(recipes)))
    with closing(Plc(running.plc_port)) as plc:
        running.process.send_signal(signal.SIGHUP)
        seen = set()
        eventually(lambda: seen.add(plc.read(100, 2)) or running.events("reloaded"), 200)
    assert len({beat for state, beat in seen if state == 2}) > 3


def test_the_watchdog_is_told_by_elapsed_time(monkeypatch):
    now, told = [0.0], []
    monkeypatch.setattr("gaugeline.daemon.systemd.notify", lambda message: told.append(now[0]))
    heartbeat = Heartbeat(Clock(monotonic=lambda: now[0]))
    for now[0] in (18.0, 36.0, 36.2):
        heartbeat.beat()
    assert told == [18.0, 36.0]
