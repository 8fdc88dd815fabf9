"""`gaugeline lot`, on parts that the real engine inspected and whose true values are known."""

import numpy as np
import pytest

from gaugeline.common.clock import stamp
from gaugeline.decision.shown_process import CannotTell, ShownProcess
from gaugeline.decision.uncertainty import Tolerance
from gaugeline.lots.bad_parts import RecentLot, assess_lot
from gaugeline.lots.process import recorded_values
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.reader import Selection
from tests.support import DECISIONS
from tests.support.lots import PROCESSES, run_lot
from tests.support.stations import resistor


@pytest.fixture
def lot(cli):
    return lambda station, *flags: cli("lot", station.path, "--simulate", "--json", *flags).row


def next_lot(station):
    """Selects the parts that are inspected from now on."""
    station.wait(10)
    return Selection(since=stamp(station.clock.wall()))


@pytest.mark.soak
@pytest.mark.parametrize("name", PROCESSES)
def test_the_bound_holds_through_the_real_engine(bench, full, name):
    station, rng, rows = bench(resistor()), np.random.default_rng(1), []
    for parts in [200] * 100 + [2000] * 20 if full else [200] * 4:
        selection = next_lot(station)
        accepted, bad = run_lot(station, PROCESSES[name](rng, parts))
        found = assess_lot(station.journal, selection)
        assert (found.parts, found.accepted) == (parts, accepted)
        rows.append((bad, found.expected_bad, found.at_most_bad))
    bad, expected, bound = np.array(rows).T
    print(f"{name}: held in {np.sum(bad <= bound)} of {len(rows)}; the last 20: {np.mean(rows[-20:], axis=0)}")
    assert np.mean(bad <= bound) >= 0.95
    assert np.mean(bound) < 2.5 * np.mean(bad) + 7
    assert np.mean(expected) == pytest.approx(np.mean(bad), rel=0.3, abs=0.7 if full else 1.5)


def test_a_process_just_outside_the_limit_is_found_out(bench, lot, cli):
    station, offsets = bench(resistor()), PROCESSES["just outside"](np.random.default_rng(2), 1000)
    accepted, bad = run_lot(station, offsets, "L7-")
    run_lot(station, [0.0] * 5, "L8-")
    found = lot(station, "--lot", "L7")
    (own,) = found["characteristics"]
    assert (found["parts"], found["accepted"], own["name"]) == (1000, accepted, "r")
    assert own["expected_bad"] == pytest.approx(bad, rel=0.3)
    assert 30 < bad <= own["at_most_bad"] <= accepted
    assert own["planned_bad"] == pytest.approx(1000 * DECISIONS["resistor"]["adaptive"]["false_accept"], rel=0.01)
    assert 0 < own["expected_good_rejected"] < 200
    printed = " ".join(cli("lot", station.path, "--simulate", "--lot", "L7").out.split())
    assert printed.startswith(f"Of the {accepted} accepted parts, about {own['expected_bad']:.0f} are out of tolerance")
    assert found["measure_again"][0]["part"] in printed


def test_the_parts_to_measure_again_are_those_near_the_bad_cavity(bench, lot):
    station = bench(resistor())
    offsets = np.random.default_rng(3).normal(-0.05, 0.04, 600)
    offsets[::3] = 0.215
    run_lot(station, offsets, "P")
    suspects = lot(station)["measure_again"]
    chances = [one["chance_bad"] for one in suspects]
    assert chances == sorted(chances, reverse=True)
    assert [offsets[int(one["part"][1:])] for one in suspects[:5]] == [0.215] * 5


def test_a_part_that_is_tested_again_counts_once_with_all_its_readings(bench, lot):
    station, offsets = bench(resistor()), PROCESSES["just outside"](np.random.default_rng(4), 200)
    bad = accepted = retested = 0
    for number, offset in enumerate(offsets):
        for spelling in (f"ab{number}", f"AB{number}", f"Ab{number}"):
            verdict = station.inspect(spelling, r=1500 + offset)
            if verdict.verdict == "accept":
                accepted += 1
                bad += offset > 0.2
                break
        retested += verdict.attempt > 1
    found = lot(station)
    assert (found["parts"], found["accepted"], found["retested"]) == (200, accepted, retested)
    assert found["expected_bad"] == pytest.approx(bad, rel=0.3)
    assert bad <= found["at_most_bad"]


def test_a_reworked_part_is_judged_by_its_new_readings_and_a_fault_changes_nothing(bench, lot):
    station = bench(resistor())
    run_lot(station, [0.6] * 60, "P")
    run_lot(station, [0.0] * 60, "P")
    station.simulator.inject("dmm", "overload")
    assert station.inspect("P00001").fault
    assert station.inspect("P00002", r=1400.0).verdict == "reject"
    found = lot(station)
    assert (found["parts"], found["accepted"], found["faults"]) == (60, 59, 1)
    assert found["expected_bad"] < 0.1


def test_too_few_parts_get_no_number(bench, lot, cli):
    station = bench(resistor())
    run_lot(station, [0.1] * 49)
    (own,) = lot(station)["characteristics"]
    assert [own[field] for field in ("expected_bad", "at_most_bad", "expected_good_rejected")] == [None] * 3
    assert "too few parts" in cli("lot", station.path, "--simulate").out
    run_lot(station, [0.1])
    assert lot(station)["at_most_bad"] is not None


@pytest.mark.parametrize(
    ("channel", "why"),
    [('noise = 0.04\nnoise_shape = "rectangular"', "rectangular_noise"), ("noise = 0", "no_uncertainty")],
)
def test_where_the_method_does_not_apply_it_says_so(bench, lot, channel, why):
    station = bench(resistor(channel=channel))
    run_lot(station, np.linspace(-0.3, 0.3, 60))
    found = lot(station)
    (own,) = found["characteristics"]
    assert (found["expected_bad"], own["at_most_bad"], own["no_number"]) == (None, None, why)
    assert "does not apply" in own["note"]


def test_a_noise_alarm_takes_the_number_away_until_it_is_cleared(bench):
    station = bench(resistor())
    station.engine.alarms.raise_alarm(AlarmKind.NOISE, "r", "r is noisy")
    selection = next_lot(station)
    run_lot(station, [0.0] * 60)
    assert assess_lot(station.journal, selection).characteristics[0].no_number == "noise_alarm"
    station.engine.clear()
    selection = next_lot(station)
    run_lot(station, [0.0] * 60)
    assert assess_lot(station.journal, selection).expected_bad < 0.1


def test_a_steady_display_with_a_step_on_the_limit(bench, lot):
    station = bench(resistor(channel="noise = 0\nresolution = 0.05", rule='rule = "simple"'))
    _, bad = run_lot(station, np.random.default_rng(5).normal(0, 0.2, 800))
    found = lot(station)
    assert found["expected_bad"] == pytest.approx(bad, rel=0.35)
    assert 20 < bad <= found["at_most_bad"]


def test_readings_in_doubt_are_in_no_figure(bench, lot):
    station = bench(resistor())
    run_lot(station, [0.0] * 60)
    station.inspect(r=1500.1)
    station.simulator.inject("dmm", "stuck")
    while not station.inspect().fault:
        pass
    found = lot(station)
    assert found["left_out"] >= 10
    assert found["characteristics"][0]["parts"] == found["parts"] - found["left_out"] == 60


def test_mistakes_get_one_message(bench, cli):
    station = bench(resistor())
    station.inspect("A1")
    for flags, words in ((["--lot", "L9"], "no verdict matches"), (["--output", "lot.pdf"], "lot.html")):
        ended = cli("lot", station.path, "--simulate", *flags)
        assert (ended.status, words in ended.err, ended.out) == (2, True, "")


def test_the_page_follows_the_last_200_parts_of_its_recipe(bench):
    station, rng = bench(resistor()), np.random.default_rng(6)
    recent = RecentLot(station.journal)
    assert (recent.figures("a").parts, recent.figures("a").expected_bad) == (0, None)
    run_lot(station, PROCESSES["capable"](rng, 100))
    assert recent.figures("a").expected_bad < 0.2
    accepted, bad = run_lot(station, PROCESSES["just outside"](rng, 200))
    found = recent.figures("a")
    assert (found.parts, found.accepted) == (200, accepted)
    assert bad / 2 < found.expected_bad < 2 * bad
    assert recent.figures("b").parts == 0


def shown_by(station, **selection):
    values, noise = recorded_values(station.journal, Selection(**selection))[0]["a", "r"]
    return ShownProcess(values, noise, Tolerance(1499.8, 1500.2)).process


@pytest.mark.parametrize(("mean", "sd"), [(0.0, 0.12), (0.15, 0.03)])
def test_the_process_that_was_seen_has_the_noise_taken_out(bench, mean, sd):
    station, offsets = bench(resistor(rule="")), np.random.default_rng(7).normal(mean, sd, 1000)
    run_lot(station, offsets[:20])
    with pytest.raises(CannotTell, match="20 readings are too few"):
        shown_by(station)
    run_lot(station, offsets[20:])
    process = shown_by(station, recipe="a")
    assert process.mean - 1500 == pytest.approx(offsets.mean(), abs=0.004)
    assert process.sd == pytest.approx(offsets.std(), rel=0.1)
    assert process.shape == "normal"


def test_two_cavities_are_not_passed_off_as_a_normal_process(bench):
    station = bench(resistor())
    run_lot(station, PROCESSES["two cavities"](np.random.default_rng(8), 500))
    process = shown_by(station)
    assert process.shape == "mixture" and process.mass(1500.1, 1501) == pytest.approx(0.2, abs=0.04)
