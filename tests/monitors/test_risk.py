"""The alarm `risk`, through the real engine."""

from functools import partial

import numpy as np
import pytest
from msgspec.structs import replace

from gaugeline.journal_audit.doubts import exact_doubts
from gaugeline.monitors.risk import RiskMonitor
from gaugeline.records.alarms import Alarm
from gaugeline.records.calibration import Calibration
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Verdict
from tests.support.lots import NOISE, PROCESSES, inspected, run_lot
from tests.support.stations import PROCESS, TWO_POINT, resistor


def risk_alarms(station):
    return [alarm for alarm in station.journal.entries(Alarm) if (alarm.kind, alarm.state) == ("risk", "raised")]


def parts_until_the_alarm(station, offsets, restart_every=None):
    for count, offset in enumerate(offsets, 1):
        run_lot(station, [offset])
        if "risk" in station.alarms:
            return count
        if restart_every and count % restart_every == 0:
            station.restart()
    return np.inf


@pytest.mark.soak
@pytest.mark.parametrize("rule", [PROCESS, ""], ids=["planned", "no process"])
def test_the_alarm_comes_within_200_parts_of_the_move(bench, full, rule):
    station, rng, delays = bench(resistor(rule=rule)), np.random.default_rng(1), []
    for _ in range(100 if full else 3):
        run_lot(station, PROCESSES["planned"](rng, rng.integers(200, 300)))
        assert "risk" not in station.alarms
        delays.append(parts_until_the_alarm(station, PROCESSES["just outside"](rng, 600)))
        station.wait(1)
        station.engine.clear()
    print(f"median {np.median(delays)}, longest {np.sort(delays)[-5:]}, of {len(delays)}")
    assert np.mean(np.array(delays) <= 200) >= 0.99


@pytest.mark.soak
@pytest.mark.parametrize("rule", [PROCESS, ""], ids=["planned", "no process"])
def test_the_planned_process_raises_none(bench, full, rule):
    station = bench(resistor(rule=rule))
    _, bad = run_lot(station, PROCESSES["planned"](np.random.default_rng(2), 20_000 if full else 1000))
    assert bad > 0
    assert risk_alarms(station) == []


@pytest.mark.soak
@pytest.mark.parametrize("rule", [PROCESS, ""], ids=["planned", "no process"])
def test_false_alarms_are_rarer_than_one_in_100_000_parts(bench, full, rule):
    """The engine is too slow for so many parts, so the monitor is given verdicts made by the same rule."""
    station, rng = bench(resistor(rule=rule)), np.random.default_rng(9)
    pattern = station.inspect(r=1500.0)
    monitor = RiskMonitor(partial(station.journal.get, LimitTable), partial(station.journal.get, Calibration))
    seq = pattern.seq
    alarms = station.engine.alarms
    alarms.on_record = monitor.see_alarm

    def feed(process, parts):
        nonlocal seq
        columns = inspected(PROCESSES[process](rng, parts), rng)
        for value, sd, accepted in zip(*(column.tolist() for column in columns), strict=True):
            outcome, readings = Outcome.ACCEPT if accepted else Outcome.REJECT, round((NOISE / sd) ** 2)
            result = replace(pattern.characteristics[0], verdict=outcome, value=1500 + value, raw=[0.0] * readings)
            seq += 1
            monitor.see_verdict(replace(pattern, seq=seq, verdict=outcome, characteristics=[result]), alarms)

    for _ in range(20 if full else 1):
        feed("planned", 100_000)
    assert risk_alarms(station) == []
    feed("just outside", 200)
    assert len(risk_alarms(station)) == 1


@pytest.mark.parametrize(("mean", "sd"), [(0.16, 0.01), (0.3, 0.01)])
def test_a_move_that_ships_no_bad_part_raises_none(bench, mean, sd):
    station = bench(resistor())
    _, bad = run_lot(station, np.random.default_rng(3).normal(mean, sd, 500))
    assert (bad, risk_alarms(station)) == (0, [])


def test_the_move_is_also_found_across_calibrations(bench):
    station, rng = bench(resistor(TWO_POINT.replace("every", "readings = 100\nevery"))), np.random.default_rng(8)
    for _ in range(4):
        run_lot(station, PROCESSES["just outside"](rng, 45))
        station.calibrate()
    assert "risk" in station.alarms


def test_a_smaller_excess_is_found_over_more_parts(bench):
    station = bench(resistor())
    assert parts_until_the_alarm(station, np.random.default_rng(4).normal(0.19, 0.03, 2000)) <= 2000


def test_restarts_do_not_hide_the_move(bench):
    station, offsets = bench(resistor()), PROCESSES["just outside"](np.random.default_rng(5), 200)
    assert parts_until_the_alarm(station, offsets, restart_every=19) <= 200


def test_the_accepted_parts_are_put_in_doubt_for_as_long_as_the_cause_lasts(bench):
    station, rng = bench(resistor()), np.random.default_rng(6)
    run_lot(station, PROCESSES["capable"](rng, 300))
    run_lot(station, PROCESSES["just outside"](rng, 600))
    run_lot(station, PROCESSES["capable"](rng, 500))
    doubts = exact_doubts(station.journal)
    accepted = [verdict for verdict in station.journal.entries(Verdict) if verdict.verdict == "accept"]
    assert all(doubts.reason(verdict) for verdict in accepted if 300 < verdict.seq <= 750)
    assert not any(doubts.reason(verdict) for verdict in accepted if not 100 < verdict.seq <= 1100)
    assert risk_alarms(station)[0].subject == "a/r"
    assert "where the plan expects" in risk_alarms(station)[0].message


@pytest.mark.parametrize("restart", [False, True])
def test_a_cleared_alarm_does_not_come_back_for_the_same_parts(bench, restart):
    station, rng = bench(resistor()), np.random.default_rng(7)
    parts_until_the_alarm(station, PROCESSES["just outside"](rng, 200))
    run_lot(station, PROCESSES["just outside"](rng, 150))
    station.wait(1)
    assert "risk" in [alarm.kind for alarm in station.engine.clear()]
    if restart:
        station.restart()
    assert parts_until_the_alarm(station, PROCESSES["planned"](rng, 200)) == np.inf
    assert parts_until_the_alarm(station, PROCESSES["just outside"](rng, 300)) <= 300
