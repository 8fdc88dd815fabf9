"""Copies are not repeats, and the declared noise is audited."""

from statistics import stdev

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline.decision.agreement import scatter_bounds
from gaugeline.decision.uncertainty import Gauge
from gaugeline.journal_audit.verify import verify
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import judge_for
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.entry import recast
from gaugeline.stationfile.recipes import CharacteristicKeys
from gaugeline.studies.live import read_in_place
from tests.support.scripted import in_turn
from tests.support.stations import resistor

CAPABLE = "process = { mean = 1500.0, sd = 0.04 }"


def replies(*values):
    return in_turn(*(f"{value}\n".encode() for value in values))


@pytest.mark.parametrize("rule", ["", 'rule = "guard-band"\nreadings = 9'])
def test_a_held_value_near_a_limit_is_a_fault_that_names_the_cure(scripted, rule):
    _, station = scripted(replies(1500.16), rule=rule)
    verdict = station.inspect()
    assert (verdict.fault, "`between`" in verdict.reason, "`interval`" in verdict.reason) == ("copies", True, True)
    assert (verdict.characteristics[0].raw, station.alarms) == ([1500.16], [])


def test_copies_are_left_out_until_the_value_changes(scripted):
    _, station = scripted(replies(*[1500.16] * 15, 1500.12))
    (result,) = station.inspect().characteristics
    assert (result.verdict, result.raw, result.copies) == ("accept", [1500.16, 1500.12], 14)
    assert result.uncertainty == pytest.approx(0.04 / 2**0.5)
    assert verify(station.journal).ok


@pytest.mark.parametrize(("value", "verdict", "readings"), [(1500.0, "accept", 2), (1500.5, "reject", 6)])
def test_a_part_that_is_decided_anyway_waits_for_nothing(scripted, value, verdict, readings):
    _, station = scripted(replies(value), rule="min_readings = 2")
    (result,) = station.inspect().characteristics
    assert (result.verdict, len(result.raw), result.uncertainty, station.elapsed) == (verdict, readings, 0.04, 0)


@given(st.lists(st.tuples(st.floats(1500.1, 1500.25), st.integers(1, 4)), min_size=1, max_size=4))
def test_no_accept_rests_on_a_copy(runs):
    keys = CharacteristicKeys(lower=1499.8, upper=1500.2)
    basis = recast(DecisionInputs.of("r", keys, Gauge(noise=0.04)), DecisionInputs, checks_copies=True)
    raw = [value for value, count in runs for _ in range(count)][:6]
    result = judge_for(basis).decide(raw)
    if result and result.verdict == "accept":
        changes = np.count_nonzero(np.diff(raw))
        assert 1500.2 - np.mean(raw) >= 1.6448 * 0.04 / (changes + 1) ** 0.5


def test_a_register_that_is_refreshed_once_a_second(bench):
    station = bench(resistor("[simulation.channels.r]\nhold = 1.0", channel="noise = 0.04\naudit = 0"))
    accepted = []
    for _ in range(12):
        station.elapsed += 1  # No reading may be left from the last part.
        (result,) = station.inspect(r=1500.15).characteristics
        assert result.fault in (None, "copies", "stuck")
        accepted += [result] if result.verdict == "accept" else []
    assert accepted
    assert all(result.uncertainty == pytest.approx(0.04 / len(set(result.raw)) ** 0.5) for result in accepted)


def test_one_input_of_a_formula_that_holds_its_value(bench):
    station = bench("""
        station.name = "gap"
        instruments.dmm = { driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET", timeout = 1 }
        channels.a = { instrument = "dmm", query = "A?", noise = 0.04 }
        channels.b = { instrument = "dmm", query = "B?", noise = 0.001 }
        channels.y.formula = "a - b"
        recipes.only.characteristics.y = { lower = -0.2, upper = 0.2 }
        simulation.channels.a = { hold = 1000, noise = 0 }
    """)
    assert station.inspect(a=0.16, b=0.0).fault == "copies"


@pytest.mark.parametrize(("hold", "alarms"), [(0, []), (0.5, ["copies"])])
def test_a_coarse_gauge_gets_an_alarm_only_if_it_holds_its_value(bench, hold, alarms):
    hidden = f"[simulation.channels.r]\nhold = {hold}\n[watches]\nstuck = false"
    station = bench(resistor(hidden, channel="noise = 0.04\nresolution = 0.05", rule=f"{CAPABLE}\nmin_readings = 2"))
    for _ in range(100 if hold else 500):
        station.elapsed += 1
        assert station.inspect().fault is None
    assert station.alarms == alarms
    assert all("`interval`" in alarm.message for alarm in station.engine.alarms.active.values())


def test_noise_that_is_declared_too_small_is_found_by_the_audit(bench):
    station = bench(resistor("[simulation.channels.r]\nnoise = 0.04", channel="noise = 0.0004", rule=""))
    verdicts = [station.inspect(f"P{n}", r=1500.0) for n in range(1, 20)]
    assert {verdict.verdict for verdict in verdicts} == {"accept"}
    station.restart()
    verdict = station.inspect("P20", r=1500.0)
    assert (verdict.fault, len(verdict.characteristics[0].raw)) == ("scatter", 1)
    assert station.engine.alarms.active[AlarmKind.NOISE, "r"].parts == [f"P{n}" for n in range(1, 20)]
    # While the alarm stands, every part is audited.
    assert sum(station.inspect(r=1500.0).verdict == "accept" for _ in range(20)) <= 4
    assert verify(station.journal).ok


def test_only_the_parts_since_the_last_sound_audit_are_in_doubt(scripted):
    readings = [1500 + n / 1000 for n in range(7)]
    _, station = scripted(replies(*readings, 1501), channel="noise = 0.04\naudit = 3")
    results = [station.inspect(f"P{n}").characteristics[0] for n in range(1, 7)]
    assert [result.audit for result in results] == [None, None, 1500.003, None, None, 1501]
    assert (results[2].value, results[5].fault) == (1500.002, "scatter")
    assert station.engine.alarms.active[AlarmKind.NOISE, "r"].parts == ["P4", "P5"]


@pytest.mark.parametrize(
    ("channel", "rule", "audited"),
    [
        ("", "", True),
        ("audit = 0", "", False),
        ("", 'between = "RESEAT"', False),
        ("", "max_readings = 1", False),
        ("", 'rule = "guard-band"', False),
        ("audit = 20", 'rule = "guard-band"', True),
    ],
)
def test_what_is_not_audited_is_unproven_until_it_is_studied(bench, cli, channel, rule, audited):
    station = bench(resistor(channel=f"noise = 0.01\n{channel}", rule=rule))
    audits = [station.inspect(r=1500.0).characteristics[0].audit is not None for _ in range(20)]
    assert audits == [False] * 19 + [audited]
    assert any("unproven" in words for words in station.engine.advice()) is not audited
    assert ("unproven" in cli("check", station.path, "--offline", "--simulate").err) is not audited
    read_in_place(station.engine, station.engine.channel("r"), 30, lambda done: None)
    station.restart()
    assert (station.engine.advice(), cli("check", station.path, "--offline", "--simulate").err) == ([], "")


def test_a_calibration_on_held_values_is_pointed_out(bench):
    for hold, said in ((0, False), (5, True)):
        master = '[channels.r.calibration]\nmethod = "one-point"\nstandards = [{ name = "m", value = 1500 }]'
        station = bench(resistor(f"{master}\n[simulation.channels.r]\nhold = {hold}"))
        station.calibrate()
        assert any("may be copies" in words for words in station.engine.advice()) is said
        station.close()


@pytest.mark.soak
@pytest.mark.parametrize("resolution", [0.0, 0.02])
def test_both_checks_cost_a_capable_process_at_most_six_percent(bench, full, resolution):
    station = bench(resistor(channel=f"noise = 0.04\nresolution = {resolution}", rule=CAPABLE))
    results = [station.inspect().characteristics[0] for _ in range(50_000 if full else 1000)]
    extra = sum(result.copies + (result.audit is not None) for result in results)
    needed = sum(len(result.raw) for result in results)
    print(f"resolution {resolution}: {extra / needed:.2%} more readings")
    assert 0.04 < extra / needed <= 0.06
    assert station.alarms == []


@pytest.mark.soak
@pytest.mark.parametrize("name", ["steady", "wandering", "drifting"])
def test_real_meters_raise_no_false_alarm(bench, reference, full, name):
    path = reference / f"log_{name}_meter.csv"
    log = np.loadtxt(path, skiprows=1)
    scale = 0.04 / stdev(log[:200])
    hidden = f"[simulation.channels.r]\nlog = '{path.as_posix()}'\nlog_scale = {scale}"
    # The limits are wide, so that only the two checks can give a fault.
    text = resistor(hidden, rule="").replace("1499.8", "1490").replace("1500.2", "1510")
    station = bench(text)
    faults = [station.inspect(r=1500.0).fault for _ in range(len(log) if full else 400)]
    assert (set(faults), station.alarms) == ({None}, [])
    # No audit can fail, wherever in the log it falls.
    (bound,) = scatter_bounds(stdev(log[:200]), 0.0, 2)
    assert max(np.diff(log) ** 2 / 2) < bound
