"""A characteristic that is computed from other results: its verdict, and its uncertainty by JCGM 100."""

from math import hypot, sqrt

import pytest
from msgspec.structs import replace
from pytest import approx

from gaugeline.judging.derivation import Corrected
from gaugeline.judging.error_terms import by_cause, combined, of_an_earlier_test
from gaugeline.judging.judge import NOT_SHOWN, OUT
from gaugeline.records.recipe import GroupCorrection
from gaugeline.records.verdict import ResultSource
from tests.judging.build import LIMITS, PHI, Z95, as_recorded, calibration, judge_of, source, standards_of, station

RECORDED = {"record_only": True, "nominal": 15.0}
PAIR = calibration("two-point", {10.0: [20.0] * 4, 20.0: [40.0] * 4}, [0.3, 0.4], noise=0.8)


def formula(text, channel=None, state=None, keys=None, readings=1):
    """A function from the readings of `a` and `b`, both on the channel `x`, to the result of the formula."""
    record = state.calibration if isinstance(state, Corrected) else state
    channel = (standards_of(record) if record else {}) | (channel or {"noise": 0})
    measured = RECORDED | {"channel": "x", "readings": readings}
    file = station({"x": channel}, {"a": measured, "b": measured, "f": {"formula": text, **(keys or RECORDED)}})
    judges = {name: judge_of(file, name, x=state or Corrected()) for name in "abf"}

    def result(**raw):
        return judges["f"].given([source(judges[name], *raw[name]) for name in raw]).decide([])

    result.judge = judges["f"]
    return result


def doubled(**keys):
    """Twice a result whose uncertainty is 0.25."""
    return formula("2 * a", {"noise": 0.25}, keys=LIMITS | keys)


@pytest.mark.parametrize(
    ("keys", "margin"),
    [
        ({"rule": "simple"}, 0),
        ({"rule": "guard-band"}, 1),
        ({"rule": "guard-band", "guard": 3}, 1.5),
        ({}, 0.5 * Z95),
        ({"confidence": PHI(3)}, 1.5),
    ],
)
def test_a_formula_keeps_the_margin_of_its_rule(keys, margin):
    result = doubled(**keys)
    values = (10 + margin - 1e-6, 10 + margin + 1e-6, 20 - margin - 1e-6, 20 - margin + 1e-6)
    assert [result(a=[x / 2]).verdict for x in values] == ["reject", "accept", "accept", "reject"]
    assert [row.accept for row in result.judge.describe().stages] == [approx([10 + margin, 20 - margin])]


def test_the_result_of_a_formula_holds_its_figures():
    result = doubled(rule="guard-band")
    for value, verdict, reason in (
        (11, "accept", ""),
        (19, "accept", ""),
        (19.5, "reject", NOT_SHOWN),
        (21, "reject", OUT),
    ):
        found = result(a=[value / 2])
        assert (found.verdict, found.reason, found.raw) == (verdict, reason, [])
        conformance = PHI((20 - value) / 0.5) - PHI((10 - value) / 0.5)
        assert (found.value, found.uncertainty, found.conformance) == approx((value, 0.5, conformance))


def test_a_formula_is_decided_again_from_its_record_by_the_recorded_rule():
    result = doubled(rule="guard-band")
    accepted = result(a=[9.25])
    again = as_recorded(result.judge).given(accepted.sources)
    assert (again.decide([]), again.value([])) == (accepted, 18.5)
    stricter = doubled(rule="guard-band", guard=4).judge.describe().applied
    assert as_recorded(result.judge, applied=stricter).given(accepted.sources).decide([]).verdict == "reject"


def test_the_statement_of_a_formula_has_the_reference_risks():
    keys = {"lower": 1499.8, "upper": 1500.2, "process": {"mean": 1500.0, "sd": 0.12}}
    keys |= {"rule": "guard-band", "false_accept": 0.0098782915}
    statement = formula("100 * a", {"noise": 0.0004}, keys=keys).judge.describe()
    assert (statement.applied.guard, statement.uncertainty) == approx((0.5, 0.04), rel=1e-4)
    assert (statement.risks.false_reject, statement.accept_at_limit) == approx((0.06902651, PHI(-0.5)), rel=1e-4)


def test_a_formula_that_has_no_value_is_a_fault():
    found = formula("a / b", keys=LIMITS)(a=[1.0], b=[0.0])
    assert (found.verdict, found.fault, found.value) == ("fault", "formula", None)


def test_each_result_brings_its_own_noise_over_its_own_readings():
    result = formula("a * b", {"noise": 0.2}, readings=4)
    found = result(a=[2.9, 3.1, 2.9, 3.1], b=[5.0] * 4)
    assert (found.verdict, found.value) == ("recorded", approx(15))
    assert found.uncertainty == approx(hypot(5 * 0.1, 3 * 0.2))  # The copies of b count as one reading.
    assert result.judge.describe().uncertainty == approx(hypot(15 * 0.1, 15 * 0.1))


@pytest.mark.parametrize(
    ("channel", "state"),
    [
        ({"noise": 0, "systematic": 0.3}, None),
        ({"noise": 0, "resolution": 0.3 * sqrt(12)}, None),
        ({"noise": 0}, Corrected(stability=0.3)),
        ({"noise": 0}, Corrected(comparison=GroupCorrection(correction=0, uncertainty=0.3))),
    ],
)
def test_an_error_that_may_be_common_is_taken_in_the_worse_way(channel, state):
    readings = {"a": [12.0], "b": [18.0]}
    assert formula("a + b", channel, state)(**readings).uncertainty == approx(0.6)
    assert formula("a - b", channel, state)(**readings).uncertainty == approx(0.3 * sqrt(2))


def test_the_errors_of_one_calibration_cancel_in_a_difference_and_add_in_a_sum():
    low, high = hypot(0.3, 0.2), hypot(0.4, 0.2)
    readings = {"a": [24.0], "b": [34.0]}  # These are 12 and 17, so t is 0.2 and 0.7.
    assert formula("a - b", state=PAIR)(**readings).uncertainty == approx(hypot(0.5 * low, 0.5 * high))
    assert formula("a + b", state=PAIR)(**readings).uncertainty == approx(hypot(1.1 * low, 0.9 * high))


def test_the_gain_that_one_master_leaves_unknown_counts_by_the_distance_from_it():
    master = calibration("one-point", {15.0: [15.0]}, 0.2, gain_uncertainty=0.01)
    readings = {"a": [12.0], "b": [19.0]}
    assert formula("a - b", state=master)(**readings).uncertainty == approx(0.07)
    assert formula("a + b", state=master)(**readings).uncertainty == approx(hypot(0.4, 0.01))


def test_the_error_that_a_group_shares_cancels_in_a_difference():
    member = Corrected(comparison=GroupCorrection(correction=0, uncertainty=0.5, group="g", common=0.4))
    assert formula("a - b", state=member)(a=[12.0], b=[18.0]).uncertainty == approx(0.3 * sqrt(2))
    assert formula("a + b", state=member)(a=[12.0], b=[18.0]).uncertainty == approx(1)


def test_a_result_that_enters_twice_counts_once():
    file = station(
        {"a": {"noise": 0.3}, "b": {"noise": 0.4}},
        {
            "a": RECORDED,
            "b": RECORDED,
            "total": {"formula": "a + b", **RECORDED},
            "f": {"formula": "total - a", **LIMITS},
        },
    )
    a, b = (source(judge_of(file, name), 15.0) for name in "ab")
    total = source(judge_of(file, "total").given([a, b]))
    found = judge_of(file, "f")
    assert (total.uncertainty, found.given([total, a]).decide([]).uncertainty) == approx((0.5, 0.4))
    assert found.describe().uncertainty == approx(0.4)


def test_under_max_the_less_certain_result_counts_if_it_could_be_the_greater():
    file = station(
        {"a": {"noise": 0.01}, "b": {"noise": 0.4}},
        {"a": RECORDED, "b": RECORDED, "f": {"formula": "max(a, b)", **LIMITS}},
    )
    sources = [source(judge_of(file, "a"), 19.9), source(judge_of(file, "b"), 19.8)]
    found = judge_of(file, "f").given(sources).decide([])
    assert (found.verdict, found.uncertainty) == ("reject", approx(0.4))
    assert judge_of(file, "f").describe().uncertainty == approx(0.4)


def test_an_earlier_result_of_the_same_name_has_its_own_noise():
    file = station(
        {"x": {"noise": 0.3}}, {"x": RECORDED, "f": {"formula": "earlier(x) - x", **RECORDED}}, first={"x": LIMITS}
    )
    now = source(judge_of(file), 15.0)
    earlier = replace(now, name="earlier(x)", errors=of_an_earlier_test(now.errors, 3))
    assert judge_of(file, "f").given([earlier, now]).decide([]).uncertainty == approx(0.3 * sqrt(2))


def test_the_plan_allows_for_a_new_calibration_between_two_tests():
    channel = {"noise": 0.4} | standards_of(PAIR, readings=4)
    rate = {"formula": "(earlier(x) - x) / hours_since(x)", "upper": 1.0, "typical_hours": 10}
    file = station({"x": channel}, {"x": RECORDED, "f": rate}, first={"x": LIMITS})
    # The standards cancel. Each test has its noise, and half of the mean reading of each standard.
    assert judge_of(file, "f").describe().uncertainty == approx(sqrt(2) * hypot(0.4, 0.1, 0.1) / 10)


def test_a_plan_that_rests_on_a_guess_states_no_figure_and_still_decides():
    rate = {"formula": "x / hours_since(x)", **LIMITS}
    file = station({"x": {"noise": 0.4}}, {"x": RECORDED, "f": rate}, first={"x": LIMITS})
    found = judge_of(file, "f")
    statement = found.describe()
    assert (statement.stages, statement.terms, statement.accept_at_limit) == (None, {}, None)
    hours = ResultSource(name="hours_since(x)", value=2.0, uncertainty=0.0)
    result = found.given([source(judge_of(file), 30.0), hours]).decide([])
    assert (result.verdict, result.value, result.uncertainty) == ("accept", 15, approx(0.2))


def test_a_constant_of_the_recipe_is_exact():
    file = station(
        {"x": {"noise": 0.1}}, {"x": RECORDED, "f": {"formula": "k * x", **LIMITS}}, recipe={"constants": {"k": 3}}
    )
    result = judge_of(file, "f").given([source(judge_of(file), 5.0)]).decide([])
    assert (result.value, result.uncertainty, judge_of(file, "f").describe().uncertainty) == approx((15, 0.3, 0.3))


@pytest.mark.parametrize(
    "record",
    [
        PAIR,
        calibration("one-point", {15.0: [15.5]}, 0.2, gain_uncertainty=0.05, noise=0.1),
        calibration("line", {5.0: [10.0], 10.0: [21.0], 15.0: [29.0], 20.0: [41.0], 25.0: [50.0]}, 0.05, noise=0.1),
    ],
    ids=lambda record: record.method,
)
def test_the_causes_of_a_result_add_up_to_its_uncertainty(record):
    channel = {"noise": 0.1, "resolution": 0.5, "systematic": {"heat": 0.2, "leads": 0.1}} | standards_of(record)
    found = judge_of(station({"x": channel}, {"x": RECORDED}), x=Corrected(record, stability=0.15))
    result = source(found, 27.0)
    assert combined(result.errors) == approx(result.uncertainty)
    assert by_cause(result.errors)["heat of x"] == approx(0.2)


def test_the_noise_of_two_earlier_results_does_not_cancel():
    channels = {"a": {"noise": 0.3}, "b": {"noise": 0.4}}
    later = {"a": RECORDED, "f": {"formula": "earlier(a) - earlier(b)", **LIMITS}}
    file = station(channels, later, first={"a": LIMITS, "b": LIMITS})
    assert judge_of(file, "f").describe().uncertainty == approx(0.5)
