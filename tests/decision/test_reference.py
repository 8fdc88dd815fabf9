"""The planner against figures that were computed independently."""

import numpy as np
import pytest

import gaugeline
from tests.support import DECISIONS

RULES = {
    "simple": {"rule": "simple"},
    "guard-band": {"rule": "guard-band"},
    "guard-band, mean of 4": {"rule": "guard-band", "readings": 4},
    "guard-band, guard 0.5": {"rule": "guard-band", "guard": 0.5},
    "guard-band, guard 1.3": {"rule": "guard-band", "guard": 1.3},
    "adaptive": {},
    "adaptive, early_reject": {"early_reject": True},
    "optimal, at the adaptive rule's risks": {"rule": "optimal"},
}
KEYS = ("lower", "upper", "process", "noise", "noise_shape", "systematic")


def case(name):
    return {key: value for key, value in DECISIONS[name].items() if key in KEYS}


RESISTOR = case("resistor")


@pytest.mark.parametrize(
    ("name", "rule"), [(name, rule) for name in DECISIONS for rule in RULES if rule in DECISIONS[name]]
)
def test_every_reference_figure(name, rule):
    expected, plan = DECISIONS[name][rule], gaugeline.plan(**case(name), **RULES[rule])
    for figure in ("false_accept", "false_reject", "mean_readings"):
        assert getattr(plan, figure) == pytest.approx(expected[figure], rel=0.02 if "method" in expected else 0.002)
    if "limits" in expected:
        assert np.array(plan.limits) == pytest.approx(np.array(expected["limits"]), abs=1e-7)
    if "accept_at_limit" in expected:
        assert plan.accept_at_limit == pytest.approx(expected["accept_at_limit"], abs=0.002)


@pytest.mark.parametrize("name", [name for name in DECISIONS if "simple" in DECISIONS[name]])
def test_the_fixed_sample_that_matches(name, cli):
    keys = case(name)
    flags = [f"--{key}={value}" for key, value in (keys.pop("process") | keys).items()]
    sample = cli("plan", *flags, "--json").row["fixed_sample"]
    assert sample["readings"] == DECISIONS[name]["fixed sample that meets those risks"]


@pytest.mark.parametrize(
    ("name", "guard", "risks"),
    [("resistor", 0.5, (0.0098782915, 0.06902651)), ("ball-bearing", 1.3, (0.0010265361, 0.074649694))],
)
def test_single_readings_agree_with_suncal(name, guard, risks):
    plan = gaugeline.plan(**case(name), rule="guard-band", guard=guard)
    assert (plan.false_accept, plan.false_reject) == pytest.approx(risks, rel=1e-6)


def test_the_guard_band_for_a_target():
    plan = gaugeline.plan(**RESISTOR, rule="guard-band", false_accept=0.0098782915)
    assert plan.limits[0] == pytest.approx((1499.82, 1500.18), abs=1e-7)


def test_optimal_meets_the_adaptive_risks_with_at_most_1_46_readings():
    adaptive = gaugeline.plan(**RESISTOR)
    targets = {"false_accept": adaptive.false_accept, "false_reject": adaptive.false_reject}
    plan = gaugeline.plan(**RESISTOR, rule="optimal", **targets)
    assert plan.false_accept <= adaptive.false_accept
    assert plan.false_reject <= adaptive.false_reject
    assert plan.mean_readings <= 1.46


def test_targets_out_of_reach_are_answered_with_what_can_be_met():
    with pytest.raises(gaugeline.UsageError, match="lowest false_reject is") as error:
        gaugeline.plan(**RESISTOR, rule="optimal", false_accept=0.001, false_reject=0.001)
    offered = float(str(error.value).split("false_reject is ")[1].split(";")[0])
    assert gaugeline.plan(**RESISTOR, rule="optimal", false_accept=0.001, false_reject=offered).false_reject <= offered


def test_without_a_process_there_are_limits_but_no_risks():
    plan = gaugeline.plan(upper=10, noise=1)
    assert plan.limits[0] == (-np.inf, pytest.approx(10 - 1.6448536))
    assert (plan.false_accept, plan.mean_readings) == (None, None)
    assert [plan.decide(readings) for readings in ([8.0], [9.0], [9.0, 8.0], [11.0] * 6)] == [
        "accept",
        None,
        "accept",
        "reject",
    ]


def test_with_no_noise_one_reading_decides():
    plan = gaugeline.plan(lower=0, upper=10, noise=0, resolution=1)
    assert plan.limits == [pytest.approx((1.6448536 / 12**0.5, 10 - 1.6448536 / 12**0.5))]


@pytest.mark.parametrize("wrong", [{"lower": 1501}, {"noise": float("nan")}, {"rule": "optimum"}, {"guard": 1}])
def test_the_api_refuses_what_the_file_would(wrong):
    with pytest.raises(gaugeline.UsageError, match=next(iter(wrong))):
        gaugeline.plan(**RESISTOR | wrong)


@pytest.mark.parametrize(("guard", "chance"), [(0, 0.5), (2, 0.0227501), (6, 0)])
def test_a_part_on_a_limit_against_a_guard_band(guard, chance):
    assert gaugeline.plan(**RESISTOR, rule="guard-band", guard=guard).accept_at_limit == pytest.approx(chance, abs=1e-7)
