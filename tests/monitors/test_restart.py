"""Each monitor raises its alarm at the same parts, whether or not the station restarts on the way."""

from contextlib import closing

import numpy as np
import pytest

from gaugeline.monitors import monitors
from tests.support.lots import PROCESSES
from tests.support.stations import PROCESS, Bench, resistor

OPTIMAL = f'{PROCESS}rule = "optimal"\nfalse_accept = 0.00245\nfalse_reject = 0.0458'
SHIFTS = np.repeat([1500.15, 1499.9], 50)
THREE = 'rule = "simple"\nreadings = 3'


def normal(mean, sd, shape):
    return np.random.default_rng(1).normal(mean, sd, shape)


# For each alarm: the station file, and the readings of each part. None is an overload.
CASES = {
    "stuck": (resistor(channel="noise = 0.04\nresolution = 0.001"), [[1500.01]] * 14),
    "noise": (resistor(rule=THREE), normal(1500, 0.08, (60, 3))),
    "copies": (
        resistor("[watches]\nstuck = false", channel="noise = 0.04\nresolution = 0.04", rule=THREE),
        [[1500.0] * 3] * 50,
    ),
    "process": (resistor(rule=OPTIMAL), normal(0, 0.13, (100, 1)) + normal(0, 0.01, (100, 30)) + SHIFTS[:, None]),
    "rejects": (resistor(), normal(1501, 0.01, (25, 30))),
    "faults": (resistor(), [[None]] * 12),
    "risk": (
        resistor(),
        1500 + PROCESSES["just outside"](np.random.default_rng(5), 210)[:, None] + normal(0, 0.04, (210, 30)),
    ),
}


def parts_with_the_alarm(folder, kind, restart_every):
    """The alarm is cleared each time, so the second one shows that a restart also remembers the clearing."""
    text, parts = CASES[kind]
    folder.mkdir()
    (folder / "station.toml").write_text(text, "utf-8")
    found = []
    with closing(Bench(folder / "station.toml")) as station:
        for number, readings in enumerate(parts, 1):
            if readings[0] is None:
                station.simulator.inject("dmm", "overload")
            else:
                give(station, readings)
            station.inspect()
            if kind in station.alarms:
                found.append(number)
                station.engine.clear(kind)
            if restart_every and number % restart_every == 0:
                station.restart()
    return found


def give(station, readings):
    """A restarted simulator draws other noise, so the test supplies each reading."""
    left = iter(np.resize(readings, 100).tolist())
    station.gauge().indicate = lambda *_: next(left)


@pytest.mark.parametrize("kind", CASES)
def test_a_restart_does_not_move_the_alarm(tmp_path, kind):
    unbroken = parts_with_the_alarm(tmp_path / "unbroken", kind, 0)
    assert len(unbroken) >= 2
    restart_every = max(2, unbroken[0] // 2 - 1)
    assert parts_with_the_alarm(tmp_path / "restarted", kind, restart_every) == unbroken


def test_a_restart_in_a_run_of_rejects_does_not_start_the_count_again(tmp_path):
    assert parts_with_the_alarm(tmp_path / "station", "rejects", 7) == [10, 20]


def test_a_restart_reads_only_the_recent_verdicts_but_every_alarm(bench):
    station = bench(resistor())
    for true in [1501] * 10 + [1500] * 5:
        station.inspect(r=true)
    rows = [(row.kind, row.seq) for row in station.journal.alarms_and_recent_verdicts(2)]
    assert rows == [("alarm", 1), ("alarm", 2), ("verdict", 14), ("verdict", 15)]


def test_a_stuck_sensor_is_remembered_however_long_the_station_was_blocked(bench, monkeypatch):
    monkeypatch.setattr(monitors, "_RECALLED", 3)
    station = bench(CASES["stuck"][0])
    for _ in range(20):
        give(station, [1500.01])
        station.inspect()
    station.restart()
    station.engine.clear()
    give(station, [1500.01])
    assert station.inspect().fault == "stuck"
