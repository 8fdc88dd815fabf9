"""Plans from readings, against parts drawn from the process that the readings came from."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gaugeline
from gaugeline.decision.mixture import Curves, Mixture
from gaugeline.decision.process import Process
from gaugeline.decision.risks import risks
from gaugeline.decision.rule import Case, Rule, table_for
from gaugeline.decision.shown_process import ShownProcess
from gaugeline.decision.table import Table
from gaugeline.decision.uncertainty import Tolerance, Uncertainty
from tests.support import DECISIONS
from tests.support.plants import PLANTS, decided

NORMAL = PLANTS["normal"]


def true_risks(plant, parts=400_000):
    rng = np.random.default_rng(99)
    values = plant.true_values(rng, parts)
    accepted, _ = decided(gaugeline.plan(**plant.keys), values, plant.noise, rng)
    return (accepted & plant.is_bad(values)).mean(), (~accepted & ~plant.is_bad(values)).mean()


def covers(ends, truth):
    """A tenth of a part in a million is none."""
    return ends[0] - 1e-7 <= truth <= ends[1]


@pytest.mark.parametrize("name", PLANTS)
def test_five_thousand_readings_give_the_risks(name):
    plant = PLANTS[name]
    rng = np.random.default_rng(1)
    plans = [gaugeline.plan(**plant.keys, from_readings=plant.readings(rng, 5000)) for _ in range(3)]
    plan = sorted(plans, key=lambda one: one.false_accept)[1]
    false_accept, false_reject = true_risks(plant)
    assert covers(plan.false_accept_range, false_accept)
    assert covers(plan.false_reject_range, false_reject)
    # A range that holds everything would be no answer.
    assert plan.false_accept_range[1] < 3 * false_accept + 0.004
    if not name.startswith("sorted"):
        assert plan.false_accept == pytest.approx(false_accept, rel=0.2)
    if name in ("normal", "lognormal", "folded normal"):
        assert plan.false_reject == pytest.approx(false_reject, rel=0.2)


@pytest.mark.soak
@pytest.mark.filterwarnings("ignore:No reading is outside")
@pytest.mark.parametrize("name", PLANTS)
def test_the_range_holds_with_two_hundred_readings(name, full):
    plant, rng, trials = PLANTS[name], np.random.default_rng(2), 400 if full else 10
    truth = true_risks(plant, 4_000_000 if full else 400_000)[0]
    plans = (gaugeline.plan(**plant.keys, from_readings=plant.readings(rng, 200)) for _ in range(trials))
    held = sum(covers(plan.false_accept_range, truth) for plan in plans) / trials
    print(f"{name}: the range held in {held:.1%}")
    # Ten trials cannot show 90%. If the range holds that often, four of them miss once in a hundred seeds.
    assert held >= (0.9 if full else 0.7)


@pytest.mark.soak
@pytest.mark.parametrize("name", PLANTS)
def test_the_engine_accepts_as_many_bad_parts_as_planned(name, bench, full):
    plant, rng = PLANTS[name], np.random.default_rng(3)
    plan = gaugeline.plan(**plant.keys, from_readings=plant.readings(rng, 5000))
    lower = "" if plant.lower is None else f"lower = {plant.lower}"
    station = bench(f"""
        station.name = "plant"
        instruments.dmm = {{ driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }}
        channels.x = {{ instrument = "dmm", noise = {plant.noise} }}
        [recipes.only.characteristics.x]
        upper = {plant.upper}
        {lower}
    """)
    station.journal.query("PRAGMA synchronous = OFF")
    # Only bad parts can be false accepts, so only those need the engine's time.
    values = plant.true_values(rng, 400_000)
    bad = values[plant.is_bad(values)]
    tried = bad[: 8000 if full else 100]
    accepted = sum(station.inspect(None, x=float(value)).verdict == "accept" for value in tried)
    scale = len(bad) / len(values) / max(len(tried), 1)
    low, high = plan.false_accept_range
    print(f"{name}: engine {accepted * scale:.5f}, planned {plan.false_accept:.5f}, {low:.5f} to {high:.5f}")
    chance = 0 if full else 2.5 * (accepted + 1) ** 0.5 * scale
    assert covers((low - chance, high + chance), accepted * scale)


@pytest.mark.parametrize("parts", [200, 5000])
def test_a_normal_process_is_called_normal(parts, full):
    rng, trials = np.random.default_rng(4), 500 if full else 40
    shown = (ShownProcess(NORMAL.readings(rng, parts), 0.04, Tolerance(-0.2, 0.2)) for _ in range(trials))
    share = sum(one.process.shape == "normal" for one in shown) / trials
    print(f"{parts} parts: normal in {share:.1%}")
    assert share >= 0.95


def test_a_mixture_of_one_curve_has_the_reference_risks():
    case = Case(Tolerance(1499.8, 1500.2), Uncertainty(0.04))
    process = Mixture.of(Curves.whole(np.array([1500.0]), 0.12), np.ones(1))
    found = risks(table_for(Rule(), case), case.tolerance, case.uncertainty, process)
    wanted = DECISIONS["resistor"]["adaptive"]
    assert (found.false_accept, found.false_reject) == pytest.approx(
        (wanted["false_accept"], wanted["false_reject"]), rel=0.003
    )


def test_a_cut_curve_is_a_truncated_normal():
    process = Mixture.of(Curves.whole(np.array([1.0]), 2.0).cut(0.0, 4.0), np.ones(1))
    wanted, places = stats.truncnorm(-0.5, 1.5, 1, 2), np.linspace(-1, 5, 13)
    assert (process.mean, process.sd) == pytest.approx((wanted.mean(), wanted.std()))
    assert process.below(places) == pytest.approx(wanted.cdf(places))
    blurred = wanted.expect(lambda value: stats.norm.pdf(4.2, value, 0.3))
    assert process.curves.likelihoods(np.array([4.2]), np.array([0.3]))[0, 0] == pytest.approx(blurred)


@settings(max_examples=6)
@given(st.sampled_from(list(PLANTS)), st.integers(-9, 6), st.floats(-1e4, 1e4))
def test_the_unit_and_the_origin_make_no_difference(name, exponent, origin):
    plant, scale = PLANTS[name], 10.0**exponent
    readings = plant.readings(np.random.default_rng(5), 400)
    limits = {key: scale * (origin + end) for key, end in plant.keys.items() if key != "noise" and end is not None}
    plain = gaugeline.plan(**plant.keys, from_readings=readings)
    moved = gaugeline.plan(**limits, noise=scale * plant.noise, from_readings=scale * (origin + readings))
    assert moved.false_accept == pytest.approx(plain.false_accept, rel=0.02, abs=1e-7)
    assert moved.false_accept_range[0] <= moved.false_accept <= moved.false_accept_range[1]


def test_open_circuits_do_not_hide_the_process():
    readings = NORMAL.readings(np.random.default_rng(6), 5000)
    readings[:20], readings[20:25] = np.geomspace(1e3, 1e9, 20), -1500
    plan = gaugeline.plan(**NORMAL.keys, from_readings=readings)
    assert plan.false_accept == pytest.approx(0.00245, rel=0.1)


def test_a_process_far_from_its_limits_still_has_an_upper_bound():
    readings = np.random.default_rng(7).normal(0, 0.012, 200)
    plan = gaugeline.plan(lower=-0.2, upper=0.2, noise=0.005, from_readings=readings)
    # Two hundred good parts do not rule out one in a hundred at a limit, and the rule accepts one in seven of those.
    assert plan.false_accept < 1e-9 and 1e-4 < plan.false_accept_range[1] < 0.01 / 7


def test_an_error_that_all_readings_share_widens_the_range():
    readings = np.random.default_rng(8).normal(0.1, 0.05, 50_000)
    without, with_it = (
        gaugeline.plan(upper=0.2, noise=0.01, systematic=shared, from_readings=readings) for shared in (0, 0.015)
    )
    assert without.false_reject_range[1] < 1.2 * without.false_reject
    assert with_it.false_reject_range[1] > 1.6 * with_it.false_reject


def test_readings_of_accepted_parts_only_get_a_warning():
    readings = NORMAL.readings(np.random.default_rng(9), 1000)
    with pytest.warns(UserWarning, match="rejected parts are missing"):
        gaugeline.plan(**NORMAL.keys, from_readings=readings[abs(readings) <= 0.2])


def test_gaps_are_left_out():
    readings = NORMAL.readings(np.random.default_rng(10), 100).tolist()
    whole = gaugeline.plan(**NORMAL.keys, from_readings=readings)
    assert (
        gaugeline.plan(**NORMAL.keys, from_readings=iter([None, *readings, np.nan])).false_accept == whole.false_accept
    )


SOME = NORMAL.readings(np.random.default_rng(11), 500)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"from_readings": SOME[:49]}, "49 readings are too few"),
        ({"from_readings": []}, "0 readings are too few"),
        ({"from_readings": [0.1] * 60}, "all the same"),
        ({"from_readings": np.round(SOME / 0.25) * 0.25}, "too coarse"),
        ({"from_readings": np.round(SOME / 0.15) * 0.15}, "steps of 0.15"),
        ({"from_readings": np.round(SOME, 1), "noise": 0.005}, "steps of 0.1"),
        ({"from_readings": SOME / 10}, "scatter less"),
        ({"from_readings": [*SOME, np.inf]}, "finite numbers"),
        ({"from_readings": [*SOME, "x"]}, "finite numbers"),
        ({"from_readings": SOME.reshape(-1, 2)}, "one for each part"),
        ({"from_readings": SOME, "process": {"mean": 0, "sd": 1}}, "leave out process"),
        ({"readings": list(SOME)}, "as from_readings"),
        (
            {"from_readings": PLANTS["two cavities"].readings(np.random.default_rng(1), 500), "rule": "optimal"},
            "normal",
        ),
    ],
)
def test_what_cannot_be_planned_is_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        gaugeline.plan(**NORMAL.keys | keys)


def test_the_range_of_a_difference_and_of_a_shared_error():
    limits, gauge = Tolerance(-0.2, 0.2), Uncertainty(0.04)
    shown = ShownProcess(np.random.default_rng(1).normal(0.1, 0.05, 20_000), 0.04, limits)
    table = Table.fixed(1, (-0.2, 0.2))
    assert shown.range_of((table, gauge, (1, 1, 0)), (table, gauge, (-1, -1, 0))) == pytest.approx((0, 0), abs=1e-12)
    # An error that all readings share may have moved the process by up to twice its sd, in either direction.
    biased = Uncertainty(0.04, systematic=0.02)
    low, high = shown.range_of((table, biased, (0, 1, 0)))
    moved = [risks(table, limits, biased, Process(0.1 + 0.02 * sds, 0.03)).false_reject for sds in (-3, -1.7, 1.7, 3)]
    assert [low < false_reject < high for false_reject in moved] == [False, True, True, False]
