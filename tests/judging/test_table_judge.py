"""The judge of the statistical rules, against limits that are worked out by hand."""

from math import hypot, inf, sqrt

import pytest
from msgspec.structs import replace
from pytest import approx
from scipy.stats import chi2

from gaugeline.common.errors import UsageError
from gaugeline.judging.derivation import Corrected
from gaugeline.judging.judge import NOT_SHOWN, OUT, judge_for, planned
from gaugeline.judging.series import ReadingSeries
from gaugeline.records.recipe import GroupCorrection
from tests.judging.build import LIMITS, PHI, Z95, as_recorded, calibration, judge, verdict
from tests.support import DECISIONS

NOISY = {"noise": 0.4}
SIMPLE = LIMITS | {"rule": "simple"}
LINE = {10.0: [21.0], 12.0: [25.0], 14.0: [29.0], 16.0: [33.0], 18.0: [37.0]}


def around(mean, n):
    """So many readings with this mean, of which none repeats the one before."""
    return [mean + 0.001 * (k - (n - 1) / 2) for k in range(n)]


def test_a_result_holds_its_value_its_uncertainty_and_its_limits():
    found = judge({"noise": 0.4, "systematic": 0.3, "unit": "V"}, SIMPLE | {"nominal": 14.0})
    result = found.decide([19.5])
    assert (result.name, result.verdict, result.unit, result.raw) == ("x", "accept", "V", [19.5])
    assert (result.value, result.uncertainty, result.conformance) == approx((19.5, 0.5, PHI(1)))
    assert (result.lower, result.upper, result.nominal) == (10, 20, 14)
    assert (result.calibration, result.extrapolated, result.fault, result.reason) == (None, False, None, "")


def test_a_reject_holds_its_figures_and_says_whether_it_was_out():
    found = judge({"noise": 0.5}, LIMITS | {"rule": "guard-band"})
    near, out = found.decide([19.5]), found.decide([20.5])
    assert (near.verdict, near.reason, out.verdict, out.reason) == ("reject", NOT_SHOWN, "reject", OUT)
    assert (out.value, out.uncertainty, out.conformance, out.raw) == (20.5, 0.5, approx(PHI(-1)), [20.5])


def test_the_simple_rule_includes_its_limits():
    found = judge(NOISY, SIMPLE)
    assert [verdict(found, x) for x in (9.999, 10, 20, 20.001)] == ["reject", "accept", "accept", "reject"]
    assert not found.reads_more_than_once


def test_the_guard_band_is_counted_in_the_uncertainty_of_the_mean():
    found = judge({"noise": 0.8, "systematic": 0.3}, LIMITS | {"rule": "guard-band", "guard": 3, "readings": 4})
    assert verdict(found, *around(15, 3)) is None
    verdicts = [verdict(found, *around(x, 4)) for x in (11.49, 11.51, 18.49, 18.51)]
    assert verdicts == ["reject", "accept", "accept", "reject"]


@pytest.mark.parametrize("n", [1, 2, 6])
def test_the_adaptive_rule_accepts_at_its_confidence(n):
    found = judge({"noise": 0.4, "systematic": 0.1})
    u = hypot(0.4 / sqrt(n), 0.1)
    for limit, inward in ((10, 1), (20, -1)):
        result = found.decide(around(limit + inward * (Z95 * u + 1e-6), n))
        assert (result.verdict, result.uncertainty, result.conformance) == ("accept", approx(u), approx(0.95, abs=1e-5))
        assert verdict(found, *around(limit + inward * (Z95 * u - 1e-6), n)) == ("reject" if n == 6 else None)


def test_a_steady_display_is_read_once_and_keeps_its_rounding():
    result = judge({"noise": 0, "resolution": 1.0}).decide([20.0])
    assert (result.verdict, result.uncertainty, result.conformance) == ("reject", approx(1 / sqrt(12)), approx(0.5))


def test_rectangular_noise_has_its_own_conformance():
    found = judge({"noise": 1 / sqrt(3), "noise_shape": "rectangular"}, SIMPLE)
    assert found.decide([19.5]).conformance == approx(0.75)


def test_a_gauge_that_can_accept_nothing_is_refused():
    with pytest.raises(UsageError, match="can accept nothing"):
        judge({"noise": 0.1, "systematic": 2.6})


def test_only_an_accepted_part_gets_a_class():
    found = judge(NOISY, LIMITS | {"rule": "guard-band", "classes": {"A": [10, 15], "B": [15, 20]}})
    assert [found.decide([x]).grade for x in (12, 15, 15.01, 19.9)] == ["A", "A", "B", None]
    found = judge(NOISY, SIMPLE | {"classes": {"A": [10, 15], "B": [15, 20]}})
    assert [found.decide([x]).grade for x in (10, 20)] == ["A", "B"]


def test_the_mean_loses_no_digits():
    assert judge(NOISY).value([1e15 + 1, 1e15 + 2, 1e15 + 6]) == 1e15 + 3


def test_a_reading_is_corrected_and_the_noise_is_divided_by_the_gain():
    record = calibration("two-point", {10.0: [21.0] * 4, 20.0: [41.0] * 4}, [0.03, 0.06], noise=0.4)
    result = judge(NOISY, LIMITS, Corrected(record, stability=0.05)).decide([26.0])
    ends = [hypot(u, 0.4 / 2 / sqrt(4)) for u in (0.03, 0.06)]
    assert (result.value, result.calibration, result.extrapolated) == (approx(12.5), 7, False)
    assert result.uncertainty == approx(hypot(0.2, 0.75 * ends[0], 0.25 * ends[1], 0.05))


def test_the_rounding_is_divided_by_the_gain_of_a_falling_sensor():
    record = calibration("two-point", {10.0: [40.0], 20.0: [0.0]})
    result = judge({"noise": 0, "resolution": 1.0}, LIMITS, record).decide([8.0])
    assert (result.value, result.uncertainty) == approx((18, 1 / sqrt(12) / 4))


def test_a_curve_counts_its_noise_at_the_limit_where_it_is_flattest():
    record = calibration("quadratic", {x: [x * x] for x in (8.0, 11.0, 15.0, 19.0, 22.0)})
    result = judge(NOISY, LIMITS, record).decide([225.0])
    assert (result.value, result.uncertainty) == approx((15, 0.4 / 20))


def test_a_member_of_a_group_is_corrected_by_its_error():
    member = Corrected(comparison=GroupCorrection(correction=0.5, uncertainty=0.3))
    result = judge(NOISY, SIMPLE, member).decide([20.25])
    assert (result.verdict, result.value, result.uncertainty) == ("accept", 19.75, approx(0.5))


def test_two_standards_may_decide_beyond_themselves_and_the_result_says_so():
    found = judge(NOISY, SIMPLE, calibration("two-point", {12.0: [12.0], 18.0: [18.0]}))
    results = [found.decide([x]) for x in (11, 12, 18, 19)]
    assert {result.verdict for result in results} == {"accept"}
    assert [result.extrapolated for result in results] == [True, False, False, True]


def test_a_fitted_line_accepts_nothing_beyond_its_standards_but_may_reject():
    found = judge(NOISY, SIMPLE, calibration("line", LINE))
    inside, beyond, out = (found.decide([2 * x + 1]) for x in (17, 19, 21))
    assert (inside.verdict, beyond.verdict, beyond.fault, beyond.raw) == ("accept", "fault", "calibration", [39])
    assert "10 to 18" in beyond.reason
    assert (out.verdict, out.extrapolated) == ("reject", True)


def test_a_reading_that_the_curve_never_reaches_is_a_fault():
    record = calibration("quadratic", {x: [x * x] for x in (8.0, 11.0, 15.0, 19.0, 22.0)})
    result = judge(NOISY, LIMITS, record).decide([-5.0])
    assert (result.verdict, result.fault, result.value) == ("fault", "calibration", None)


def widest_pair(noise, resolution=0.0):
    """Two readings that differ by d have the sum of squares d²/2."""
    return sqrt(2 * chi2.isf(1e-6, 1) * ((1.5 * noise) ** 2 + resolution**2 / 4))


@pytest.mark.parametrize("keys", [SIMPLE | {"readings": 2}, {"record_only": True, "readings": 2}])
def test_repeats_that_disagree_are_a_fault(keys):
    new = judge({"noise": 0.1, "resolution": 0.3}, keys)
    most = widest_pair(0.1, 0.3)
    for found in (new, as_recorded(new)):
        assert found.reads_more_than_once
        assert found.decide([15, 15 + 0.999 * most]).fault is None
        result = found.decide([15, 15 + 1.001 * most])
        assert (result.verdict, result.fault, result.raw) == ("fault", "scatter", [15, 15 + 1.001 * most])
    assert as_recorded(new, scatter=None).decide([15, 19]).fault is None


def test_an_audit_faults_a_part_but_never_moves_its_result():
    found = judge({"noise": 0.1, "resolution": 0.3})
    result, most = found.decide([15.0]), widest_pair(0.1, 0.3)
    assert found.can_be_audited
    assert found.audited(result, 15 + 0.999 * most) == replace(result, audit=15 + 0.999 * most)
    failed = found.audited(result, 15 + 1.001 * most)
    assert (failed.verdict, failed.fault, failed.raw, failed.audit) == ("fault", "scatter", [15], 15 + 1.001 * most)
    assert ReadingSeries.recalled(as_recorded(found), failed).decided == failed
    assert found.decide([15.0]) == result
    assert not judge({"noise": 0}).can_be_audited


@pytest.mark.parametrize("keys", [LIMITS, {"record_only": True}])
def test_a_recorded_bound_of_the_audit_is_applied_as_it_stands(keys):
    new = judge({"noise": 0.1}, keys)
    assert new.describe().audit_scatter == approx(widest_pair(0.1) ** 2 / 2)
    found = as_recorded(new, audit_scatter=0.005)
    assert [found.audited(found.decide([15.0]), x).fault for x in (15.09, 15.11)] == [None, "scatter"]


def test_copies_of_a_reading_cannot_accept_a_part():
    new = judge(NOISY)
    x = 20 - Z95 * 0.4 / sqrt(2) - 0.01
    for found in (new, as_recorded(new)):
        assert [verdict(found, *around(x, 2)), verdict(found, x, x), verdict(found, *[x] * 5)] == ["accept", None, None]
        last = found.decide([x] * 6)
        assert (last.verdict, last.uncertainty, last.conformance) == ("reject", 0.4, approx(PHI((20 - x) / 0.4)))
        assert [found.needs_fresh_reading([one]) for one in (15, x, 20.5)] == [False, True, False]
    assert verdict(as_recorded(new, fresh=None), x, x) == "accept"


def test_copies_do_no_harm_to_a_part_that_one_reading_accepts():
    result = judge(NOISY, LIMITS | {"min_readings": 2}).decide([15.0, 15.0])
    assert (result.verdict, result.uncertainty) == ("accept", 0.4)


def test_equal_readings_count_on_a_coarse_gauge():
    found = judge({"noise": 0.4, "resolution": 0.25})
    assert (found.decide([19.5, 19.5]).uncertainty, found.needs_fresh_reading([19.5])) == (approx(0.4 / sqrt(2)), False)


def test_a_recorded_table_is_applied_as_it_stands():
    strict = judge(NOISY, LIMITS | {"rule": "guard-band", "guard": 5}).describe()
    found = judge_for(judge(NOISY, SIMPLE).basis, strict)
    assert [verdict(found, x) for x in (17.9, 18.1)] == ["accept", "reject"]


def resistor(**keys):
    case = DECISIONS["resistor"]
    return judge({"noise": case["noise"]}, {key: case[key] for key in ("lower", "upper", "process")} | keys)


def test_the_statement_has_the_reference_figures():
    expected = DECISIONS["resistor"]["adaptive"]
    _, statement = planned(resistor().basis)
    assert [row.accept for row in statement.stages] == [approx(ends, abs=1e-6) for ends in expected["limits"]]
    assert statement.accept_at_limit == approx(expected["accept_at_limit"], abs=0.002)
    assert vars(statement.risks) == approx({key: expected[key] for key in vars(statement.risks)}, rel=0.002)
    assert (statement.applied.name, statement.uncertainty) == ("adaptive", approx(0.04))


def test_the_statement_has_the_terms_of_the_worse_limit_and_the_guard_that_was_found():
    record = calibration("two-point", {10.0: [10.0], 20.0: [20.0]}, [0.2, 0.1])
    statement = judge({"noise": 0.4, "systematic": {"heat": 0.1}}, LIMITS, record).describe()
    assert {term: u for term, u in statement.terms.items() if u} == {"noise": 0.4, "heat": 0.1, "calibration": 0.2}
    assert statement.risks is None
    assert resistor(rule="guard-band", false_accept=0.0098782915).describe().applied.guard == approx(0.5, abs=1e-5)


def test_the_fallback_of_the_optimal_rule_is_an_adaptive_one_with_no_more_false_accepts():
    basis = resistor(rule="optimal", false_accept=0.02, false_reject=0.05).basis
    statement = judge_for(replace(basis, fallback=True)).describe()
    assert statement.applied.name == "adaptive"
    assert statement.risks.false_accept <= 0.02


def test_a_single_limit_leaves_the_other_side_open():
    found = judge(NOISY, {"upper": 20.0})
    assert verdict(found, -1e9) == "accept"
    assert found.table.stages[0].accept == (-inf, approx(20 - Z95 * 0.4))


@pytest.mark.parametrize(
    ("keys", "readings"),
    [({}, 6), ({"rule": "simple", "readings": 4}, 4), ({"rule": "guard-band", "readings": 2}, 2)],
)
def test_the_budget_after_the_last_reading(keys, readings):
    record = calibration("two-point", {10.0: [10.0], 20.0: [20.0]}, [0.2, 0.1])
    terms = judge(NOISY, LIMITS | keys, record).basis.last_terms()
    assert (terms["noise"], terms["calibration"]) == approx((0.4 / sqrt(readings), 0.2))
