"""What is said about a station file before any instrument is touched."""

from math import hypot, sqrt

import pytest
from pytest import approx

from gaugeline.common.errors import UsageError
from gaugeline.judging.preflight import load_checked, planned_inputs
from gaugeline.judging.unit_hint import factor_hint
from tests.judging.build import LIMITS, calibration, standards_of, station

PAIR = calibration("two-point", {10.0: [], 20.0: []}, [0.1, 0.3])


def terms(file, **options):
    return planned_inputs(file, "r", "x", **options).case().uncertainty.terms(1, 20.0)


def test_the_plan_counts_what_the_standards_promise():
    file = station({"x": {"noise": 0.8} | standards_of(PAIR, readings=4, stability=0.2)}, {"x": LIMITS})
    assert [terms(file)[term] for term in ("noise", "calibration", "stability")] == approx([0.8, 0.5, 0.2])
    assert terms(file, stability=lambda channel, near: {"x": near[1] / 100}[channel] + 0.1)["stability"] == approx(0.3)


def test_the_standards_of_a_formula_channel_are_read_with_the_noise_of_its_inputs():
    own = {"formula": "2 * a"} | standards_of(PAIR, readings=4)
    assert terms(station({"a": {"noise": 0.4}, "x": own}, {"x": LIMITS}))["calibration"] == approx(0.5)
    found = terms(station({"a": {"noise": 0, "resolution": 0.6}, "x": own}, {"x": LIMITS}))
    assert found["calibration"] == approx(hypot(0.3, 1.2 / sqrt(12)))


def test_a_standard_whose_value_is_measured_has_the_uncertainty_of_that_gauge():
    standards = [{"name": name, "value_from": "ref", "uncertainty": 0.1} for name in ("low", "high")]
    channels = {"ref": {"noise": 0.4, "systematic": 0.2}, "x": {"noise": 0}}
    channels["x"]["calibration"] = {"standards": standards, "readings": 4}
    assert terms(station(channels, {"x": LIMITS}))["calibration"] == approx(0.3)


def test_the_plan_of_a_member_of_a_group_counts_a_round_and_the_drift_to_the_next():
    group = {"members": ["y", "x"], "permissible_error": 1.96, "interval": "100d", "every": "4d"}
    group |= {"uncertainty": 0.3, "readings": 6}
    file = station({"x": {"noise": 0.4}, "y": {"noise": 0.4}}, {"x": LIMITS}, groups={"g": group})
    comparison = planned_inputs(file, "r", "x").comparison
    assert comparison.uncertainty == approx(sqrt(0.3**2 + 0.4**2 / 6 * 1.5 + 4 / 100), rel=1e-4)
    assert (comparison.correction, comparison.common, comparison.group) == (0, 0.3, "g")


@pytest.mark.parametrize(
    ("keys", "most"),
    [({}, 5 / 1.959964), ({"confidence": 0.99}, 5 / 2.575829), ({"rule": "guard-band", "guard": 4}, 1.25)],
)
def test_a_recipe_that_can_accept_nothing_is_refused_with_the_uncertainty_that_it_needs(keys, most):
    station({"x": {"noise": 0, "systematic": 0.99 * most}}, {"x": LIMITS | keys}, loader=load_checked)
    with pytest.raises(UsageError, match=rf"(?s)characteristics\.x.*needs under {most:.3g}; reduce systematic"):
        station({"x": {"noise": 0, "systematic": 1.01 * most}}, {"x": LIMITS | keys}, loader=load_checked)


def test_a_corridor_whose_widening_fills_the_tolerance_is_refused():
    def checked(systematic):
        channel = {"systematic": systematic} | standards_of(calibration("corridor", {0.0: [], 30.0: []}, [0.1, 1.5]))
        return station({"x": channel}, {"x": LIMITS | {"rule": "interval"}}, loader=load_checked)

    checked(1.99)
    with pytest.raises(UsageError, match=r"needs under 2\.5"):
        checked(2.01)


@pytest.mark.parametrize("keys", [LIMITS, LIMITS | {"rule": "guard-band"}])
def test_a_rule_that_rests_on_the_noise_is_refused_without_it(keys):
    recorded = {"record_only": True}
    with pytest.raises(UsageError, match=r"channels\.x\.noise"):
        station({"x": {}}, {"x": keys}, loader=load_checked)
    with pytest.raises(UsageError, match=r"channels\.x\.noise"):
        station({"x": {}}, {"x": recorded, "f": {"formula": "2 * x", **keys}}, loader=load_checked)
    with pytest.raises(UsageError, match=r"channels\.x\.noise"):
        later = {"f": {"formula": "hours_since(x) + earlier(x)", **keys}, "y": recorded}
        station({"x": {}, "y": {}}, later, first={"x": recorded}, loader=load_checked)


@pytest.mark.parametrize("keys", [LIMITS | {"rule": "simple"}, {"expect": True}, {"record_only": True}])
def test_other_rules_need_no_noise(keys):
    assert list(station({"x": {}}, {"x": keys}, loader=load_checked).recipes) == ["r"]


def test_a_risk_is_not_promised_on_a_guess():
    def checked(**keys):
        rate = {"formula": "x / hours_since(x)", "rule": "guard-band", **LIMITS, **keys}
        return station({"x": {"noise": 0.1}}, {"x": LIMITS, "f": rate}, first={"x": LIMITS}, loader=load_checked)

    checked()
    with pytest.raises(UsageError, match="give typical_hours"):
        checked(false_accept=0.001, process={"mean": 15, "sd": 2})


@pytest.mark.parametrize(
    ("value", "limits", "hint"),
    [
        (1500.0, [1.4, 1.6], "1000 times larger"),
        (-1.5e-6, [-1.6, -1.4], "a million times smaller"),
        (1990.0, [1.4, 1.6], "1000 times larger"),
        (1130.0, [1.4, 1.6], "1000 times larger"),
        (2010.0, [1.4, 1.6], None),
        (1110.0, [1.4, 1.6], None),
        (-1500.0, [1.4, 1.6], None),
        (1500.0, [0.01, 1.6], None),
        (1500.0, [], None),
    ],
)
def test_limits_in_another_unit_are_noticed(value, limits, hint):
    found = factor_hint(value, limits, "kohm")
    assert (hint in found and "kohm" in found) if hint else found == ""


def test_a_target_that_no_table_can_hold_is_refused():
    with pytest.raises(UsageError, match="can accept nothing"):
        station({"x": {"noise": 0, "systematic": 2.0}}, {"x": LIMITS | {"accept_at_limit": 1e-6}}, loader=load_checked)
