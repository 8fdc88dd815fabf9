"""The stated uncertainty against the truth, with real meters' logs as the error."""

import math
import random
from statistics import fmean, stdev

import numpy as np
import pytest

from gaugeline.journal_audit import verify as audit
from gaugeline.records.recipe import LimitTable
from tests.support.stations import PROCESS, TWO_POINT, resistor

OFTEN = TWO_POINT.replace('"8h"', '"100 parts"')
FOUR = PROCESS + 'rule = "guard-band"\nreadings = 4\nguard = 1.0\n'


def on_a_log(bench, reference, name, rule):
    path = reference / f"log_{name}_meter.csv"
    log = np.loadtxt(path, skiprows=1)
    hidden = f"[simulation.channels.r]\nlog = '{path}'\nlog_scale = {0.04 / stdev(log[:200])}\n"
    text = resistor(OFTEN.replace("0.002", "0.0") + hidden + "[watches]\nstuck = false\n", rule=rule)
    station, used = bench(text), 0
    while used < len(log):
        (own,) = station.inspect().characteristics
        used += len(own.raw) + (own.audit is not None) + 0.2
        if own.value is not None:
            yield station, own, station.simulator.truth["r"]


@pytest.mark.parametrize(("name", "least", "most"), [("steady", 2, 7), ("wandering", 2, 7), ("drifting", 2, 7)])
def test_the_stated_uncertainty_is_true_on_real_meters(bench, reference, name, least, most):
    beyond = [abs(own.value - true) > 2 * own.uncertainty for _, own, true in on_a_log(bench, reference, name, FOUR)]
    print(f"{name}: {fmean(beyond):.1%} of {len(beyond)} results beyond 2u")
    assert least <= 100 * fmean(beyond) <= most


@pytest.mark.parametrize("name", ["steady", "wandering", "drifting"])
def test_the_stated_false_accepts_are_true_on_real_meters(bench, reference, name):
    stated, observed, tables = 0.0, 0, {}
    for station, own, true in on_a_log(bench, reference, name, PROCESS):
        if own.table not in tables:
            tables[own.table] = station.journal.get(LimitTable, own.table).risks.false_accept
        stated += tables[own.table]
        observed += own.verdict == "accept" and not 1499.8 <= true <= 1500.2
    print(f"{name}: {observed} false accepts, {stated:.1f} stated")
    assert observed <= 1.5 * stated


def terms(station):
    return station.journal.get(LimitTable, station.inspect(r=1500.0).characteristics[0].table).terms


def test_white_noise_pays_little(bench):
    station, growth = bench(resistor(OFTEN, rule=FOUR)), []
    for _ in range(150):
        station.calibrate()
        found = terms(station)
        without = math.hypot(found["noise"] / 2, found["calibration"])
        growth.append(math.hypot(without, found["stability"]) / without - 1)
    print(f"white noise: u grows by {fmean(growth):.1%}")
    assert fmean(growth) < 0.08


def test_a_gauge_that_wanders_is_told_which_interval_would_cure_it(bench, cli):
    station = bench(resistor(TWO_POINT))
    for n in range(12):
        station.wait(8 * 3600)
        station.simulator.shift("r", 0.05 * (-1) ** n)
        found = terms(station)
    assert found["stability"] == pytest.approx(0.05, rel=0.25)
    assert audit.verify(station.journal).ok
    (advice,) = station.engine.advice()
    assert "calibrate it more often: every = " in advice
    for command in ("plan", "drift"):
        assert "calibrate it more often" in cli(command, station.path, "--simulate").out


def calm_station(bench, text):
    station = bench(text)
    for _ in range(15):
        station.wait(8 * 3600 + 1)
        station.calibrate()
    return station


EXACT = resistor(TWO_POINT.replace("0.002", "0.0"), rule=FOUR)


def interval(station, parts, moves):
    """One interval in which the zero moves before each part. Gives how many results lie beyond 2u."""
    beyond = 0
    for move in moves(parts):
        station.simulator.shift("r", move)
        (own,) = station.inspect(r=1500.0).characteristics
        beyond += abs(own.value - 1500.0) > 2 * own.uncertainty
    station.wait(8 * 3600 + 1)
    station.calibrate()
    return beyond


@pytest.mark.parametrize("kind", ["steps", "walk", "drift"])
def test_a_calm_gauge_that_becomes_restless_is_covered_after_its_first_step(bench, full, kind):
    rng, size = random.Random(1), 1.5 * 0.04
    moves = {
        "steps": lambda parts: [rng.choice([-size, size])] + [0.0] * (parts - 1),
        "walk": lambda parts: [rng.gauss(0, size / parts**0.5) for _ in range(parts)],
        "drift": lambda parts: [size / parts] * parts,
    }[kind]
    runs, beyond = 40 if full else 2, 0
    for run in range(runs):
        station = calm_station(bench, EXACT.replace('"test"', f'"test"\njournal = "{run}.db"') + seeded(run))
        station.simulator.shift("r", size)
        interval(station, 0, lambda parts: [])
        beyond += sum(interval(station, 25, moves) for _ in range(4))
        assert audit.verify(station.journal).ok
        station.close()
    print(f"{kind}: {beyond / runs:.1f}% beyond 2u in the four intervals after the first step")
    assert beyond / runs <= 7


def seeded(seed):
    return f"[simulation]\nseed = {seed}\n"


def test_the_term_rises_at_once_and_falls_slowly(bench):
    station, found = calm_station(bench, EXACT), []
    station.simulator.shift("r", 0.07)
    for _ in range(20):
        station.wait(8 * 3600 + 1)
        found.append(terms(station)["stability"])
    assert 0.06 < found[0] < 0.13
    assert found[2] > found[0] / 2
    assert found[-1] < 0.02


def test_a_large_knock_stops_the_station_until_a_calibration_shows_it_calm(bench):
    station = calm_station(bench, resistor(TWO_POINT))
    station.simulator.shift("r", 0.3)
    station.calibrate()
    verdict = station.inspect(r=1500.0)
    assert verdict.verdict == "fault"
    assert "look for the cause, then calibrate it again" in verdict.reason
    station.calibrate()
    assert station.inspect(r=1500.0).verdict == "accept"
    assert 0.04 < terms(station)["stability"] < 0.08


def test_a_steady_drift_is_foreseen_over_an_interval_longer_than_those_seen(bench):
    station = bench(resistor(TWO_POINT.replace("release", "readings = 400\nrelease"), rule=FOUR))
    for _ in range(7):
        station.wait(3600)
        station.simulator.shift("r", 0.01)
        station.calibrate()
    assert terms(station)["stability"] == pytest.approx(8 * 0.01, rel=0.25)


def test_the_budget_names_its_terms(cli, write):
    path = write(resistor(channel="noise = 0.0\nsystematic = { seating = 0.004, temperature = 0.003 }"))
    budget = cli("plan", path, "--recipe", "a", "--json").row["budget"]
    assert {row["term"]: row["share"] for row in budget} == pytest.approx({"seating": 0.64, "temperature": 0.36})


def test_a_standard_past_its_date_calibrates_nothing(bench):
    station = bench(resistor(TWO_POINT.replace("value = 1499.8,", "value = 1499.8, valid_until = 2020-01-01,")))
    assert "ends on 2020-01-01" in station.inspect(r=1500.0).reason


def test_drift_advises_nothing_from_noise(bench, cli):
    station = bench(resistor(TWO_POINT))
    for _ in range(4):
        station.wait(2)
        station.calibrate()
    assert cli("drift", station.path, "--simulate", "--json").row["every"] is None


NOISY = """
station.name = "noisy"
instruments.probe = { driver = "modbus", host = "127.0.0.1" }
[channels.bore]
instrument = "probe"
address = 0
type = "float32"
unit = "mm"
noise = 0.002
calibration = { method = "one-point", every = "4h", standards = [{ name = "m", value = 10, uncertainty = 0.0003 }] }
[recipes.r.characteristics.bore]
nominal = 10
tolerance = 0.005
"""


@pytest.mark.parametrize("calibrations", [1, 2])
def test_one_step_that_blocks_the_station_needs_only_a_confirmation(bench, calibrations):
    station = bench(NOISY)
    station.calibrate()
    station.simulator.shift("bore", 0.005)
    for _ in range(calibrations):
        assert station.calibrate().accepted
        assert "clear the alarm `jump`" in station.inspect(bore=10.0).reason
    (alarm,) = station.engine.alarms.active.values()
    assert (alarm.kind, alarm.step_to) == ("jump", 2)
    assert float(alarm.message.split()[3]) == pytest.approx(0.005, abs=0.002)
    station.engine.clear()
    assert station.engine.blocking_fault() is None
    station.restart()
    assert station.engine.blocking_fault() is None


def test_a_gauge_that_keeps_moving_cannot_be_confirmed(bench):
    station = bench(NOISY)
    for step in (0, 0.008, -0.008, 0.008):
        station.simulator.shift("bore", step)
        station.calibrate()
    assert (station.inspect(bore=10.0).fault, station.alarms) == ("calibration", [])
