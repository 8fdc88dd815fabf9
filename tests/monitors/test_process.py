"""The alarm `process` on steady processes that are not as declared, and on real changes."""

import re

import numpy as np
import pytest
from scipy.stats import mannwhitneyu, norm

from gaugeline.decision.change_point import clearest_change
from gaugeline.monitors import monitors
from gaugeline.records.recipe import LimitTable
from tests.support.stations import PROCESS, resistor

OPTIMAL = resistor(rule=f'{PROCESS}rule = "optimal"\nfalse_accept = 0.00245\nfalse_reject = 0.0458')
SHAPES = {
    "skewed": lambda rng, n: 0.12 * rng.lognormal(0, 0.7, n) - 0.06,
    "two cavities": lambda rng, n: rng.choice([-0.2, 0.2], n) + rng.normal(0, 0.05, n),
    "long tails": lambda rng, n: 0.15 * rng.standard_t(3, n).clip(-20, 20),
}


def alarms_while_clearing(station, offsets):
    messages = []
    for offset in offsets:
        station.inspect(r=1500 + float(offset))
        messages += [alarm.message for alarm in station.engine.clear("process")]
    return messages


def rule(station):
    return station.journal.get(LimitTable, station.inspect(r=1500).characteristics[0].table).applied.name


@pytest.mark.parametrize("shape", SHAPES)
def test_a_steady_process_raises_it_once_and_a_shift_raises_it_again(bench, shape):
    station, rng = bench(OPTIMAL), np.random.default_rng(1)
    steady = SHAPES[shape](rng, 500)
    (message,) = alarms_while_clearing(station, steady)
    assert "process = { mean = " in message
    assert 'rule = "adaptive"' in message
    assert rule(station) == "adaptive"
    (advice,) = [line for line in station.engine.advice() if "not as planned" in line]
    mean, sd = map(float, re.search(r"mean = (\S+), sd = (\S+) ", advice).groups())
    assert mean == pytest.approx(1500 + steady.mean(), abs=0.02)
    assert sd == pytest.approx(steady.std(), rel=0.1)
    assert alarms_while_clearing(station, SHAPES[shape](rng, 80) + steady.std())


def test_the_fall_back_lasts_through_restarts_until_another_process_is_declared(bench, monkeypatch):
    station, rng = bench(OPTIMAL), np.random.default_rng(2)
    assert len(alarms_while_clearing(station, rng.normal(0.12, 0.12, 100))) == 1
    monkeypatch.setattr(monitors, "_RECALLED", 2)
    station.restart()
    assert (rule(station), station.engine.clear("process")) == ("adaptive", [])
    station.path.write_text(OPTIMAL.replace("mean = 1500.0", "mean = 1500.01"), "utf-8")
    station.restart()
    assert rule(station) == "optimal"
    assert len(alarms_while_clearing(station, rng.normal(0.13, 0.12, 100))) == 1


def test_a_shift_that_was_mended_raises_it_again_when_it_comes_back(bench):
    station, rng = bench(OPTIMAL), np.random.default_rng(3)
    for _ in range(2):
        assert alarms_while_clearing(station, rng.normal(0, 0.12, 150)) == []
        assert rule(station) == "optimal"
        for offset in rng.normal(0.15, 0.12, 50):
            station.inspect(r=1500 + float(offset))
        assert station.engine.clear("process")


def test_the_size_of_a_change_is_that_of_mann_and_whitney():
    rng = np.random.default_rng(4)
    readings = np.concatenate([rng.normal(0, 1, 200), rng.normal(1, 1, 40)]).round(1)
    change = clearest_change(readings)
    reference = mannwhitneyu(readings[-change.parts :], readings[: -change.parts], use_continuity=False)
    assert change.parts == pytest.approx(40, abs=8)
    assert change.size == pytest.approx(norm.isf(reference.pvalue / 2))


def test_a_later_alarm_comes_after_about_35_parts():
    rng, delays = np.random.default_rng(5), []
    for _ in range(40):
        readings = rng.normal(0, np.hypot(0.12, 0.04), 600) + 0.12 * (np.arange(600) >= 500)
        delays.append(next(n for n in range(100) if clearest_change(readings[n : n + 500]).size > 5))
    assert np.mean(delays) == pytest.approx(35, abs=5)
