"""The watches: their stated delays and false alarm rates, and what their alarms do."""

import numpy as np
import pytest

from gaugeline.decision.uncertainty import Gauge
from gaugeline.monitors.noise import NoiseWatch
from gaugeline.monitors.stuck import StuckWatch
from gaugeline.records.alarms import Alarm
from gaugeline.records.recipe import LimitTable
from tests.support.stations import PROCESS, resistor


def test_a_stuck_sensor_faults_until_it_is_mended_and_cleared(bench):
    station = bench(resistor(channel="noise = 0.04\nresolution = 0.001"))
    station.inspect(r=1500)
    station.gauge().stuck = True
    assert [station.inspect().verdict for _ in range(12)] == ["accept"] * 10 + ["fault"] * 2
    station.engine.clear()
    assert station.inspect().fault == "stuck"
    station.restart()
    assert station.inspect().fault == "stuck"
    station.engine.clear()
    assert station.inspect(r=1500).verdict == "accept"


def test_a_restart_for_each_part_hides_no_stuck_sensor(bench):
    hidden = "[simulation.channels.r]\nnoise = 0.0\nvalue = 1500.0"
    station, words = bench(resistor(hidden, channel="noise = 0.04\nresolution = 0.001")), []
    for _ in range(12):
        station.restart()
        words.append(station.inspect().verdict)
    assert words == ["accept"] * 11 + ["fault"]


def test_a_steady_coarse_display_is_not_stuck(bench):
    station = bench(resistor(channel="noise = 0.002\nresolution = 0.05"))
    assert {station.inspect(r=1500).verdict for _ in range(300)} == {"accept"}


@pytest.mark.parametrize(("noise", "declared"), [(0.5, 1), (0.25, 1), (1, 1), (3, 1), (0.5, 0), (3, 0)])
def test_noise_alone_is_never_taken_for_stuck(noise, declared):
    watch = StuckWatch(Gauge(noise=max(noise, 0.5), resolution=declared))
    assert not any(map(watch.add, np.random.default_rng(7).normal(0, noise, 300_000).round().tolist()))


def repeats_until_alarm(ratio, parts):
    gauge = Gauge(noise=1)
    watch, alarms = NoiseWatch(), 0
    for raw in np.random.default_rng(8).normal(0, ratio, (parts, 6)).tolist():
        if watch.add(gauge, raw):
            watch, alarms = NoiseWatch(), alarms + 1
    return 5 * parts / max(alarms, 1)


@pytest.mark.parametrize(
    ("ratio", "parts", "least", "most"), [(1, 400_000, 1e6, np.inf), (2, 5000, 0, 26), (3, 5000, 0, 11)]
)
def test_the_noise_watchs_delay_and_false_alarms(ratio, parts, least, most):
    print(repeats := repeats_until_alarm(ratio, parts))
    assert least <= repeats <= most


def test_noise_raises_a_journalled_alarm(bench):
    station = bench(resistor("[simulation.channels.r]\nnoise = 0.12"))
    for _ in range(30):
        station.inspect(r=1500.2)
    assert "noise" in [alarm.kind for alarm in station.journal.entries(Alarm)]


def test_runs_of_rejects_and_faults_raise_alarms_that_end_with_them(bench):
    station = bench(resistor())
    for count in range(1, 11):
        station.inspect(r=1501)
        assert station.alarms == ["rejects"] * (count == 10)
    for _ in range(5):
        station.simulator.inject("dmm", "overload")
        station.inspect()
    assert station.alarms == ["faults"]
    station.inspect(r=1500)
    assert station.alarms == []


def test_optimal_falls_back_to_adaptive_until_a_person_clears_it(bench):
    station = bench(resistor(rule=f'{PROCESS}rule = "optimal"\nfalse_accept = 0.00245\nfalse_reject = 0.0458'))

    def rule():
        return station.journal.get(LimitTable, station.inspect().characteristics[0].table).applied.name

    assert rule() == "optimal"
    for true in np.random.default_rng(9).normal(1500.12, 0.12, 80):
        station.inspect(r=float(true))
    assert "its mean has risen" in station.engine.alarms.message("process", "a/r")
    station.restart()
    assert rule() == "adaptive"
    station.engine.clear()
    assert rule() == "optimal"


@pytest.mark.parametrize(
    ("keys", "before", "repeats"),
    [
        ({"resolution": 0.01}, [], 12),
        ({"resolution": 1}, [], 56),
        ({"resolution": 2}, [], 447),
        ({}, [0.01], 12),
        ({}, [], 56),
    ],
)
def test_the_stuck_watchs_delay(keys, before, repeats):
    watch = StuckWatch(Gauge(noise=1, **keys))
    assert [watch.add(reading) for reading in before + [0.0] * 500].index(True) + 1 - len(before) == repeats
