"""`gaugeline service` against Wine's service control manager."""

import os
import signal

import pytest

from gaugeline.service.supervisor import STARTING
from tests.service.test_supervisor import events, inspect
from tests.support import eventually, needs_wine
from tests.support.stations import SERVED, resistor

needs_wine("the services")


@pytest.fixture
def station(tmp_path, cli):
    path = tmp_path / "Prüf stand 1" / "station.toml"
    path.parent.mkdir()
    path.write_text(resistor(SERVED, name=tmp_path.name), "utf-8")
    yield path
    cli("service", "remove", path)


def test_it_starts_at_boot_restarts_after_a_crash_and_stops_cleanly(cli, station, tmp_path):
    import winreg

    outcome = cli("service", "install", station, "--simulate")
    assert outcome.status == 0, outcome.err
    key = rf"SYSTEM\CurrentControlSet\Services\gaugeline-{tmp_path.name}"
    with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, key) as settings:
        assert winreg.QueryValueEx(settings, "Start")[0] == 2  # Automatic.
        assert winreg.QueryValueEx(settings, "ObjectName")[0] == r"NT AUTHORITY\LocalService"
    assert inspect(events(station, "started")[0]["page"])["seq"] == 1

    os.kill(events(station, STARTING)[0]["pid"], signal.SIGTERM)  # On Windows this is TerminateProcess.
    assert inspect(eventually(lambda: events(station, "started")[1:])[0]["page"])["seq"] == 2

    assert cli("service", "remove", station).status == 0
    assert len(events(station, "stopped")) == 1
    assert "installed as a service" in cli("service", "remove", station).err
    assert cli("verify", station, "--simulate").status == 0


def test_a_station_that_cannot_start_is_reported_with_its_own_message(cli, station):
    station.with_name("station.sim.db").write_bytes(b"not a journal" * 100)
    outcome = cli("service", "install", station, "--simulate")
    assert (outcome.status, "did not start" in outcome.err, "restore a backup" in outcome.err) == (2, True, True)


def test_a_dry_run_names_the_folders_and_installs_nothing(cli, station):
    shown = cli("service", "install", station, "--dry-run").out
    assert f"LocalService change {station.parent}" in shown
    assert f'run "{station}" --json' in shown
    assert "not installed" in cli("service", "remove", station).err
    assert list(station.parent.iterdir()) == [station]
    assert "LocalSystem" in cli("service", "install", station, "--dry-run", "--user", "somebody").err
