"""The terms `seating` and `accuracy`, what a budget leaves out, and a part that is plainly bad."""

from math import hypot, sqrt

import pytest
from pytest import approx

from gaugeline.common.errors import UsageError
from gaugeline.judging.budget import left_out
from gaugeline.judging.preflight import planned_inputs
from gaugeline.metrology.correction import Implausible
from gaugeline.stationfile.crosscheck import file_warnings
from gaugeline.stationfile.usual import usual_values
from tests.judging.build import (
    LIMITS,
    calibration,
    derived_result,
    inputs,
    judge,
    judge_of,
    source,
    standards_of,
    station,
    verdict,
)

FOUR = LIMITS | {"rule": "simple", "readings": 4}
READINGS = (15.0, 15.01, 14.99, 15.0)
DOUBLING = calibration("two-point", {10: [20.0], 20: [40.0]})


@pytest.mark.parametrize("seating", [{"seating": 0.4}, {"systematic": {"seating": 0.4}}])
def test_repeats_reduce_the_seating_only_with_reseat(seating):
    channel = {"noise": 0.3, **seating}
    assert judge(channel, FOUR).decide(READINGS).uncertainty == approx(hypot(0.15, 0.4))
    reseated = judge(channel, FOUR | {"reseat": True})
    assert reseated.decide(READINGS).uncertainty == approx(0.25)
    assert {name: u for name, u in reseated.describe().terms.items() if u} == approx({"noise": 0.3, "seating": 0.4})


def test_noise_is_in_the_unit_of_the_indication_and_seating_in_that_of_the_part():
    found = judge({"noise": 0.6, "seating": 0.4}, FOUR | {"reseat": True}, DOUBLING)
    assert found.decide([2 * reading for reading in READINGS]).uncertainty == approx(0.25)
    assert found.basis.with_reseat(False).gauge.noise == approx(0.6)


def test_loadings_may_differ_by_their_seating():
    channel = {"noise": 0.01, "seating": 0.4}
    assert judge(channel).decide([19.7, 19.2]).fault == "scatter"
    assert verdict(judge(channel, LIMITS | {"reseat": True}), 19.7, 19.2) == "accept"
    assert judge(channel, LIMITS | {"reseat": True}).decide([19.7, 15.0]).fault == "scatter"


@pytest.mark.parametrize(
    ("keys", "false_accept", "false_reject", "readings"),
    [({}, 1459e-6, 0.181294, 2.42), ({"reseat": True}, 2542e-6, 0.047322, 1.98)],
)
def test_the_risks_are_those_of_a_trial_of_four_million_parts(keys, false_accept, false_reject, readings):
    limits = {"lower": -0.2, "upper": 0.2, "process": {"mean": 0, "sd": 0.12}, "early_reject": False}
    risks = judge({"noise": 0.01, "seating": 0.04}, limits | keys).describe().risks
    assert risks.false_accept == approx(false_accept, abs=3 * sqrt(false_accept / 4e6))
    assert (risks.false_reject, risks.mean_readings) == approx((false_reject, readings), rel=0.01)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("0.01% + 0.02", 0.0215),
        ("±(0.01 % of reading + 20 mV)", 0.0215),
        ("2e-2+100ppm", 0.0215),
        ("0.01% rdg + 2 digits", 0.0215),
        ("0.01% + 0.02% of 100", 0.0215),
        ("0.01% + 0.02 % of 0.1 kV", 0.0215),
        ("1%", 0.15),
        ("0.02", 0.02),
        (0.02, 0.02),
        (0, 0),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_accuracy_is_a_rectangular_limit(text, limit, sign):
    channel = {"noise": 0.01, "unit": "V", "resolution": 0.01, "accuracy": text}
    result = judge(channel, {"lower": -100, "upper": 100}).decide([15.0 * sign])
    assert result.uncertainty == approx(hypot(0.01, limit / sqrt(3)))


def test_each_limit_has_its_own_accuracy():
    found = judge({"noise": 0, "accuracy": "1%"}, {"lower": 1, "upper": 100, "rule": "guard-band"})
    assert found.table.stages[0].accept == approx((1 + 0.02 / sqrt(3), 100 - 2 / sqrt(3)))


@pytest.mark.parametrize(
    ("channel", "keys", "words"),
    [
        ({"accuracy": "0.0035% + 0.0005%"}, {}, "two shares of the reading"),
        ({"accuracy": "0.01% + 0.001% of range"}, {}, "write its value"),
        ({"accuracy": "0.0035 + 0.0005"}, {}, "may be percentages"),
        ({"accuracy": "2%", "unit": "%RH"}, {}, 'write "2" or "2 % of reading"'),
        ({"accuracy": "50 ppm", "unit": "ppm"}, {}, 'write "50" or "50 ppm of reading"'),
        ({"accuracy": "0,01%"}, {}, "decimal point"),
        ({"accuracy": "1% + 2 kg"}, {}, "does not convert"),
        ({"accuracy": "1% + 2 digits"}, {}, "give resolution"),
        ({"accuracy": "1% - 2"}, {}, "accuracy"),
        ({"accuracy": "-1%"}, {}, "is not a size"),
        ({"accuracy": ""}, {}, "is not a size"),
        ({"accuracy": -1}, {}, "accuracy"),
        ({"seating": 0.1, "systematic": {"seating": 0.1}}, {}, "given twice"),
        ({}, {"reseat": True}, "needs the seating"),
    ],
)
def test_what_is_not_clear_is_refused(channel, keys, words):
    with pytest.raises(UsageError, match=words):
        station({"x": {"noise": 0.1, "unit": "V", **channel}}, {"x": LIMITS | keys})


def test_standards_replace_the_accuracy_and_neither_key_ends_a_calibration():
    plain = {"noise": 0.6, **standards_of(DOUBLING)}
    files = [station({"x": plain | more}, {"x": LIMITS}) for more in ({}, {"accuracy": "5%", "seating": 0})]
    assert judge_of(files[1], x=DOUBLING).decide([30.0]).uncertainty == approx(0.3)
    assert any("in place of its accuracy" in warning for warning in file_warnings(files[1]))
    assert files[0].fingerprint("x") == files[1].fingerprint("x")


def test_a_derived_channel_has_the_terms_of_its_inputs():
    probes = {"a": {"noise": 0.1, "seating": 0.2, "accuracy": "1%", "typical": 5.0}, "b": {"noise": 0.1}}
    channels = probes | {"x": {"formula": "2 * a + b"}}
    accuracy = 2 * 0.05 / sqrt(3)
    for keys, seating in (({}, 0.4), ({"reseat": True}, 0.2)):
        found = judge_of(station(channels, {"x": FOUR | keys}))
        found = found.at(found.derived.usual)
        assert found.decide(READINGS).uncertainty == approx(hypot(0.1 * sqrt(5) / 2, seating, accuracy))
    assert derived_result(judge_of(station(channels, {"x": LIMITS})), a=6.0, b=3.0).uncertainty == approx(
        hypot(0.1 * sqrt(5), 0.4, 2 * 0.06 / sqrt(3))
    )


@pytest.mark.parametrize(("keys", "seating"), [({}, 0.4), ({"reseat": True}, 0.2)])
def test_a_formula_has_the_terms_of_its_results(keys, seating):
    channel = {"noise": 0.3, "seating": 0.4, "accuracy": 0.1}
    file = station({"x": channel}, {"x": FOUR | keys, "f": {"formula": "2 * x", "lower": 0, "upper": 60}})
    result = judge_of(file, "f").given([source(judge_of(file), *READINGS)]).decide([])
    assert result.uncertainty == approx(2 * hypot(0.15, seating, 0.1 / sqrt(3)))


@pytest.mark.parametrize(
    ("a", "b", "own", "missing"),
    [
        ({}, {}, {}, ["seating", "accuracy"]),
        ({"systematic": 0.1}, {"systematic": 0.1}, {}, ["seating", "accuracy"]),
        ({"seating": 0}, {"seating": 0.1}, {}, ["accuracy"]),
        ({"accuracy": 0}, standards_of(DOUBLING), {}, ["seating"]),
        ({"seating": 0, "accuracy": 0}, {}, {}, ["seating", "accuracy"]),
        ({"accuracy": 0.1}, {"accuracy": "1%"}, {"seating": 0}, []),
    ],
)
def test_what_a_budget_leaves_out(a, b, own, missing):
    channels = {"a": {"noise": 0.1, **a}, "b": {"noise": 0.1, **b}, "x": {"formula": "a + b", **own}}
    limits = {"lower": 1, "upper": 40}
    file = station(channels, {"a": limits, "b": limits, "x": limits, "f": {"formula": "a + b", **limits}})
    assert planned_inputs(file, "r", "x").recorded().missing == missing
    of_each = [term for name in "ab" for term in planned_inputs(file, "r", name).missing]
    assert set(inputs(file, "f").missing) == set(of_each) >= set(missing)
    assert [term for term in ("seating", "accuracy") if f"`{term}`" in left_out(missing)] == missing


def test_a_part_that_is_plainly_bad_is_rejected_after_two_readings_that_agree():
    found = judge({"noise": 0.1})
    assert [verdict(found, *raw) for raw in ([270], [270, 270.1], [8.9, 9.05], [9, 9.05])] == [
        None,
        "reject",
        "reject",
        None,
    ]
    assert found.decide([270, 15]).fault == "scatter"
    assert verdict(judge({"noise": 0.1}, LIMITS | {"early_reject": False}), 270, 270.1) is None
    assert verdict(judge({"noise": 0.1}, LIMITS | {"min_readings": 3}), 270, 270.1) is None
    reseated = judge({"noise": 0.1, "seating": 0.2}, LIMITS | {"reseat": True})
    assert [verdict(reseated, mean, mean + 0.01) for mean in (22.2, 22.3)] == [None, "reject"]


def test_it_accepts_the_same_parts_as_with_every_reading():
    default, every = (judge({"noise": 0.1}, LIMITS | keys).table.stages for keys in ({}, {"early_reject": False}))
    assert [stage.accept for stage in default] == [stage.accept for stage in every]


@pytest.mark.parametrize(("text", "limit"), [("2 %RH", 2.0), ("2 + 1% of reading", 2.15)])
def test_accuracy_on_a_channel_in_percent(text, limit):
    result = judge({"noise": 0, "unit": "%RH", "accuracy": text}).decide([15.0])
    assert result.uncertainty == approx(limit / sqrt(3))


@pytest.mark.parametrize(
    ("standard", "reference", "missing"),
    [
        ({"value": 20}, {}, ["accuracy"]),
        ({"value": 20, "uncertainty": 0}, {}, []),
        ({"value_from": "ref"}, {}, ["accuracy"]),
        ({"value_from": "ref"}, {"accuracy": "1%"}, []),
    ],
)
def test_a_standard_of_unknown_uncertainty_does_not_stand_for_the_accuracy(standard, reference, missing):
    standards = [{"name": "low", "value": 10, "uncertainty": 0.01}, {"name": "high", **standard}]
    x = {"noise": 0.1, "seating": 0, "accuracy": 0.1, "calibration": {"standards": standards}}
    file = station({"x": x, "ref": {"noise": 0.1, **reference}}, {"x": LIMITS})
    assert planned_inputs(file, "r", "x").recorded().missing == missing


@pytest.mark.parametrize("keys", [{}, {"range": [-200, 200]}])
def test_a_share_of_the_reading_is_not_planned_at_a_reading_of_zero(keys):
    probe = {"noise": 0, "accuracy": "1%", **keys}
    channels = {"a": probe, "b": probe, "x": {"formula": "a - b"}}
    with pytest.raises(Implausible, match="accuracy of 'a' depends on its reading"):
        usual_values(station(channels, {"x": LIMITS}), "r", "x", 15.0)
    file = station(channels | {"a": probe | {"typical": 100}}, {"x": LIMITS})
    assert planned_inputs(file, "r", "x").gauge.systematic == approx(hypot(1.0, 0.85) / sqrt(3))
    recorded = {"record_only": True}
    file = station(channels, {"a": recorded, "b": recorded, "f": {"formula": "a - b", **LIMITS}})
    assert "give it its usual value" in inputs(file, "f").results.assumption


@pytest.mark.parametrize(
    ("formula", "missing"),
    [
        ("a", ["accuracy"]),
        ("a - b", ["seating", "accuracy"]),
        ("b - a", ["seating", "accuracy"]),
        ("earlier(c)", ["seating"]),
        ("a / hours_since(c)", ["accuracy"]),
    ],
)
def test_a_formula_leaves_out_what_any_of_its_results_leaves_out(formula, missing):
    channels = {"a": {"noise": 0.1, "seating": 0.1}, "b": {"noise": 0.1, "accuracy": "0.1"}}
    recorded = {"record_only": True, "nominal": 15.0}
    characteristics = {"a": recorded, "b": recorded, "x": {"formula": formula, "upper": 100.0}}
    first = {"c": recorded | {"channel": "b"}, "other": recorded | {"channel": "a"}}
    assert inputs(station(channels, characteristics, first=first)).missing == missing
