"""Readings that cannot be of one steady part, an empty gauge, and retests."""

import numpy as np
import pytest

import gaugeline
from gaugeline.journal_audit.verify import verify
from tests.support import DECISIONS, within_sampling_error
from tests.support.scripted import in_turn
from tests.support.stations import PROCESS, resistor

LIMITS = {"lower": 1499.8, "upper": 1500.2, "noise": 0.04}
EXAMPLE = LIMITS | {"process": {"mean": 1500, "sd": 0.12}}


def replies(*values):
    return in_turn(*(b"%r\n" % value for value in values))


@pytest.mark.parametrize(
    "readings",
    [[1499.50, 1499.52, 1501.0], [1500.5, 1499.6], [1498.5, 1499.76, 1500.23, 1500.40, 1500.46]],
    ids=["spike", "swapped", "settling"],
)
@pytest.mark.parametrize("rule", ["", 'rule = "simple"\nreadings = 3'])
def test_repeats_that_disagree_are_a_fault(scripted, readings, rule):
    _, station = scripted(replies(*readings), rule=rule)
    verdict = station.engine.inspect()
    assert (verdict.verdict, verdict.fault, verdict.characteristics[0].value) == ("fault", "scatter", None)
    assert verify(station.journal).ok
    assert gaugeline.plan(**LIMITS).decide(readings) == "reject"


def test_a_probe_that_is_lifted_off():
    assert gaugeline.plan(upper=0.05, noise=0.002).decide([0.081, 0.079, 0.001, -0.001]) == "reject"


def test_the_bound_is_that_of_the_method():
    # χ²(1) at 1 − 1e-6 is 23.928, so two readings may differ by √(2·23.928)·1.5 = 10.377 sd.
    plan = gaugeline.plan(lower=-100, upper=100, noise=1, min_readings=2)
    assert [plan.decide(readings) for readings in ([0], [0, 10.37], [0, 10.38])] == [None, "accept", "reject"]


def test_a_spike_passes_a_bad_part_no_more_often_than_one_reading_does():
    rng, adaptive, trials = np.random.default_rng(1), gaugeline.plan(**LIMITS), 6000
    spikes = 0.04 * rng.uniform(8, 75, trials)
    single = np.mean(np.abs(rng.normal(1499.6, 0.04, trials) + spikes - 1500) <= 0.2)
    for position in range(6):
        readings = rng.normal(1499.6, 0.04, (trials, 6))
        readings[:, position] += spikes
        assert np.mean([adaptive.decide(row) == "accept" for row in readings.tolist()]) <= single


def test_a_sound_line_is_not_stopped(bench):
    station = bench(resistor("[simulation.channels.r]\nnoise = 0.052"))
    assert sum(station.inspect().fault == "scatter" for _ in range(3000)) < 3


@pytest.mark.parametrize(
    "keys", [{}, {"rule": "guard-band"}, {"rule": "optimal", "false_accept": 0.00245, "false_reject": 0.0458}], ids=str
)
def test_the_risks_of_min_readings_are_those_of_its_verdicts(keys):
    plan, rng, parts = gaugeline.plan(**EXAMPLE, min_readings=2, **keys), np.random.default_rng(2), 30_000
    true = rng.normal(1500, 0.12, parts)
    passed = np.array([plan.decide(row) == "accept" for row in rng.normal(true[:, None], 0.04, (parts, 6)).tolist()])
    good = np.abs(true - 1500) <= 0.2
    assert plan.limits[0] is None
    assert plan.mean_readings >= 2 > DECISIONS["resistor"]["adaptive"]["mean_readings"]
    assert within_sampling_error(sum(passed & ~good), parts, plan.false_accept)
    assert within_sampling_error(sum(~passed & good), parts, plan.false_reject)


@pytest.mark.parametrize("mishap", ["spike", "settling"])
def test_min_readings_shows_what_one_reading_cannot(bench, mishap):
    station = bench(resistor(rule=PROCESS + "min_readings = 2"))
    station.simulator.inject("dmm", mishap)
    assert station.inspect(r=1498.4).fault == "scatter"
    assert len(station.inspect(r=1500).characteristics[0].raw) == 2


def test_an_empty_gauge_is_no_part_and_latches_nothing(scripted):
    _, station = scripted(replies(*[0.0] * 80, 1500.0), channel="noise = 0.04\nresolution = 0.001\nempty = [-1, 1]")
    assert {station.engine.inspect().fault for _ in range(80)} == {"empty"}
    assert station.engine.inspect().verdict == "accept"


def test_an_empty_gauge_passes_no_upper_limit_but_a_zero_standard_is_read(bench):
    standards = '[channels.r.calibration]\nstandards = [{ name = "zero", value = 0 }, { name = "top", value = 1500 }]'
    station = bench(resistor(standards, channel="noise = 0.04\nempty = [-1, 1]").replace("lower = 1499.8\n", ""))
    assert station.calibrate().accepted
    station.simulator.inject("dmm", "empty")
    assert "no part" in station.inspect().reason


def test_a_slow_stuck_run_is_seen_across_restarts_and_names_its_parts(bench):
    hidden = "[simulation.channels.r]\nnoise = 0.0"
    station = bench(resistor(hidden, channel="noise = 0.04\nresolution = 0.05"))
    station.inspect("before", r=1500.1)
    for n in range(1, 200):
        if n % 20 == 0:
            station.restart()
        if station.inspect(f"P{n}", r=1500.0).fault:
            break
    # The chance of a repeat is erf(1.25/√2) = 0.7887, whose 88th power is the first under 1e-9.
    assert n == 89
    assert station.engine.alarms.active["stuck", "r"].parts == [f"P{n}" for n in range(1, 89)]


def test_retests_are_counted_and_limited(bench, cli):
    station = bench(resistor(recipe="max_attempts = 2"))
    station.simulator.inject("dmm", "overload")
    found = [station.inspect("A", r=true) for true in (1500, 1501)]
    station.restart()
    found += [station.inspect(part, r=1500) for part in ("A", "A", "A", "B", None)]
    assert [(verdict.attempt, verdict.fault or verdict.verdict) for verdict in found] == [
        *[(1, "overload"), (1, "reject"), (2, "accept"), (3, "attempts"), (3, "attempts")],
        *[(1, "accept"), (0, "accept")],
    ]
    station.engine.choose("b")
    assert station.inspect("A", r=1500).attempt == 1
    cli("report", station.path, "--simulate", "--recipe=a")
    assert "66.7%" in station.path.with_name("report.html").read_text()
