"""`gaugeline service` on Linux, against a temporary unit folder and a stand-in for systemctl."""

import os
import shlex
import subprocess
import sys
from contextlib import closing

import pytest

from gaugeline.common.files import owning
from tests.support import free_port, needs_linux
from tests.support.scripted import OnSocket, in_turn
from tests.support.stations import SERVED, resistor

needs_linux("systemd")
SYSTEMCTL = """#!/bin/sh
echo "$*" >> "$0.calls"
if [ "$1" = restart ] && [ -e "$0.fails" ]; then echo "Job failed." >&2; exit 1; fi
"""


class Computer:
    def __init__(self, folder):
        self.units, self.systemctl = folder / "units", folder / "bin" / "systemctl"
        self.units.mkdir()
        self.systemctl.parent.mkdir()
        self.systemctl.write_text(SYSTEMCTL, "utf-8")
        self.systemctl.chmod(0o755)

    def calls(self):
        """The calls of systemctl since the last time that this was asked."""
        path = self.systemctl.with_suffix(".calls")
        lines = path.read_text("utf-8").splitlines() if path.exists() else []
        path.unlink(missing_ok=True)
        return lines

    def unit_names(self):
        return sorted(path.name for path in self.units.iterdir())

    def settings(self, name="test"):
        lines = (self.units / f"gaugeline-{name}.service").read_text("utf-8").splitlines()
        return dict(line.split("=", 1) for line in lines if "=" in line and not line.startswith("#"))


@pytest.fixture(autouse=True)
def computer(tmp_path, monkeypatch):
    made = Computer(tmp_path)
    monkeypatch.setattr("gaugeline.service.systemd_unit.UNIT_FOLDER", made.units)
    monkeypatch.setenv("PATH", str(made.systemctl.parent))
    return made


def test_install_checks_then_enables_and_starts_and_remove_undoes_it(cli, write, computer):
    with closing(OnSocket(in_turn(b"1500\n"))) as meter:
        path = write(resistor(SERVED, port=meter.port))
        outcome = cli("service", "install", "station.toml")
    assert (outcome.status, b"READ?" in meter.heard) == (0, True), outcome.err
    assert computer.calls() == ["daemon-reload", "enable gaugeline-test.service", "restart gaugeline-test.service"]
    settings = computer.settings()
    assert (settings["Type"], settings["Restart"], settings["WantedBy"]) == ("notify", "always", "multi-user.target")
    assert settings["User"] == path.parent.owner()

    assert cli("service", "remove", path).status == 0
    assert computer.calls() == ["disable --now gaugeline-test.service", "daemon-reload"]
    assert (computer.unit_names(), path.exists()) == ([], True)


def test_a_dry_run_shows_the_unit_and_changes_nothing(cli, write, computer, tmp_path):
    write(resistor(SERVED, port=free_port()))
    before = set(tmp_path.rglob("*"))
    shown = cli("service", "install", "station.toml", "--dry-run")
    assert (shown.status, set(tmp_path.rglob("*"))) == (0, before)
    cli("service", "install", "station.toml", "--offline")
    assert (computer.units / "gaugeline-test.service").read_text("utf-8") in shown.out
    assert all(f"systemctl {call}" in shown.out for call in computer.calls())

    assert "disable --now" in cli("service", "remove", "test", "--dry-run").out
    assert (computer.calls(), computer.unit_names()) == ([], ["gaugeline-test.service"])


@pytest.mark.parametrize(
    ("edit", "flags", "message"),
    [
        (("upper", "uper"), ["--offline"], "did you mean 'upper'"),
        (("[http]", '[http]\ntoken_file = "gone"'), ["--offline"], "gone"),
        (("", ""), [], "add --offline"),
        (("", ""), ["--offline", "--user", "no-such-user"], "useradd"),
    ],
    ids=["a wrong key", "a missing token", "a silent instrument", "an unknown user"],
)
def test_a_station_that_would_not_run_is_not_installed(cli, write, computer, edit, flags, message):
    outcome = cli("service", "install", write(resistor(SERVED, port=free_port()).replace(*edit)), *flags)
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert (computer.calls(), computer.unit_names()) == ([], [])


def test_a_station_that_runs_by_hand_is_not_installed(cli, write, computer, tmp_path):
    cli("inspect", write(resistor()), "--simulate")
    with owning(tmp_path / "station.sim.db"):
        assert "already running" in cli("service", "install", "station.toml", "--simulate").err
    assert computer.unit_names() == []


def test_a_failed_start_is_reported_with_the_place_of_the_log(cli, write, computer):
    computer.systemctl.with_suffix(".fails").touch()
    outcome = cli("service", "install", write(resistor()), "--offline")
    assert (outcome.status, "Job failed." in outcome.err, "journalctl -u gaugeline-test" in outcome.err) == (2, 1, 1)


def test_names_never_replace_another_station_or_leave_an_old_service(cli, write, computer):
    cli("service", "install", write(resistor()), "--offline")
    assert "already runs" in cli("service", "install", write(resistor(), "copy.toml"), "--offline").err
    assert cli("service", "install", write(resistor(name="../line 2"))).status == 0
    assert computer.unit_names() == ["gaugeline-.._line_2.service"]
    (computer.units / "gaugeline-mine.service").write_text("[Unit]\n", "utf-8")
    assert "not written by" in cli("service", "install", write(resistor(name="mine"), "mine.toml"), "--offline").err


def test_a_service_whose_file_is_gone_can_be_removed(cli, write, computer):
    path = write(resistor())
    cli("service", "install", path, "--offline")
    path.unlink()
    assert f"installed are: gaugeline-test ({path})" in cli("service", "remove", "other.toml").err
    assert (cli("service", "remove", "station.toml").status, computer.unit_names()) == (0, [])


def test_the_watchdog_outlasts_a_slow_instrument(cli, write, computer):
    cli("service", "install", write(resistor().replace("timeout = 0.5", "timeout = 30")), "--offline")
    assert int(computer.settings()["WatchdogSec"]) > 6 * 30


def test_systemd_reads_an_awkward_path_as_it_is(cli, computer, tmp_path, monkeypatch, program):
    folder = tmp_path / 'Prüf stand 100%n "a" $HOME'
    folder.mkdir()
    (folder / "station.toml").write_text(resistor(SERVED), "utf-8")
    assert cli("service", "install", folder / "station.toml", "--simulate").status == 0
    command = shlex.split(computer.settings()["ExecStart"].replace("%%", "%").replace("$$", "$"))
    assert command == [sys.executable, "-P", "-m", "gaugeline", "run", f"{folder}/station.toml", "--json", "--simulate"]

    # `verify` only reads the unit. At the debug level it prints what it understood.
    monkeypatch.setenv("PATH", os.defpath)
    verify = [program("systemd-analyze"), "verify", "--man=no", computer.units / "gaugeline-test.service"]
    assert subprocess.run(verify, capture_output=True, text=True, check=True).stderr == ""
    understood = subprocess.run(verify, capture_output=True, text=True, env={"SYSTEMD_LOG_LEVEL": "debug"}).stdout
    assert f"WorkingDirectory: {folder}\n" in understood
    assert f"ReadWritePaths: -{folder}\n" in understood
