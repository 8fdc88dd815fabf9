"""The tables of each rule, and the figures behind them, against closed forms."""

from math import hypot, inf, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad

from gaugeline.common.errors import UsageError
from gaugeline.decision import copies, optimal
from gaugeline.decision.agreement import agree, scatter_bounds
from gaugeline.decision.change_point import clearest_change
from gaugeline.decision.mixture import Curves, Mixture
from gaugeline.decision.plan import fewest_stages, matching_sample, optimal_like, plan_for, worst_rounding
from gaugeline.decision.process import Process
from gaugeline.decision.risks import risks
from gaugeline.decision.rule import Case, Rule, fallback_for, resolve, table_for, usable_table
from gaugeline.decision.rules import confidence_for
from gaugeline.decision.table import Stage, Table
from gaugeline.decision.uncertainty import Accuracy, Tolerance, Uncertainty, rounding_term, shares
from tests.support import DECISIONS

PHI = stats.norm.cdf
Z95 = stats.norm.ppf(0.95)
WIDE = Tolerance(10, 20)
CASE = Case(WIDE, Uncertainty(0.4))
RESISTOR = Case(Tolerance(1499.8, 1500.2), Uncertainty(0.04), Process(1500, 0.12))


def accepted(table):
    return [stage.accept for stage in table.stages]


def inside(margin):
    return approx((10 + margin, 20 - margin))


def test_a_table_includes_the_ends_of_its_intervals():
    table = Table((Stage((2, 3), (1, 4)), Stage(None, None)))
    assert [table.decide(1, x) for x in (0.9, 1, 2, 3, 4, 4.1)] == ["reject", None, "accept", "accept", None, "reject"]
    assert (table.decide(2, 2.5), table.decide(1, float("nan"))) == ("reject", "reject")


def test_a_table_is_the_same_after_it_was_recorded():
    table = Table((Stage(None), Stage((-inf, 3), (-inf, 4)), Stage((0, inf), None)))
    rows = [(row.reading, row.accept, row.keep) for row in table.rows()]
    assert rows == [(1, None, [None, None]), (2, [None, 3], [None, 4]), (3, [0, None], None)]
    assert Table.from_rows(table.rows()) == table


def test_a_table_is_widened_and_narrowed():
    table = Table((Stage((2, 3), (1, 4)),))
    assert table.widened(0.25).stages == (Stage((1.75, 3.25), (0.75, 4.25)),)
    assert table.widened(-0.5).stages == (Stage(None, (1.5, 3.5)),)


def test_rounding_counts_only_on_a_steady_display():
    assert [rounding_term(noise, 2.0) for noise in (0, 0.99, 1)] == approx([2 / sqrt(12), 2 / sqrt(12), 0])


def test_only_the_noise_shrinks_with_the_readings():
    uncertainty = Uncertainty(0.8, False, 0.1, 0.2, lambda value: value / 10, 0.5)
    terms = {"noise": 0.4, "systematic": 0.1, "resolution": 0.2, "calibration": 0.3, "stability": 0.5}
    assert {term: u for term, u in uncertainty.terms(4, 3.0).items() if u} == approx(terms)
    assert uncertainty.combined(4, 3.0) == approx(hypot(*terms.values()))
    assert list(shares({"a": 3, "b": 0, "c": 4}).items()) == [("c", 0.64), ("a", 0.36)]


def test_with_no_uncertainty_a_value_conforms_or_does_not():
    assert [Uncertainty(0).conformance(WIDE, 1, x) for x in (9.9, 10, 20, 20.1)] == [0, 1, 1, 0]
    plan = plan_for(Rule(), Case(WIDE, Uncertainty(0), Process(15, 3)))
    assert (plan.limits, plan.accept_at_limit, plan.false_accept, plan.false_reject) == ([(10, 20)], 1, 0, 0)
    assert plan.acceptance([9.9, 10, 20, 20.1]) == [0, 1, 1, 0]


@pytest.mark.parametrize("n", [1, 2, 5, 25])
@pytest.mark.parametrize("distance", [-2.1, -0.3, 0.1, 0.9, 2.1])
def test_the_mean_of_rectangular_noise_follows_irwin_and_hall(n, distance):
    expected = stats.irwinhall.cdf(n * (1 + distance / 2) / 2, n)
    assert Uncertainty(2 / sqrt(3), True).conformance(WIDE, n, 20 - distance) == approx(expected, abs=1e-9)


@pytest.mark.parametrize(("shared", "distance"), [(0.5, 0.7), (0.5, 3.0), (0.01, -1.0), (3000.0, 2000.0)])
def test_rectangular_noise_with_a_shared_error(shared, distance):
    errors = np.linspace(-2, 2, 4001)
    expected = np.trapezoid(PHI((distance - errors) / shared), errors) / 4
    found = Uncertainty(2 / sqrt(3), True, shared).conformance(Tolerance(upper=20), 1, 20 - distance)
    assert found == approx(expected, abs=1e-6)


def test_each_guard_band_has_the_uncertainty_at_its_own_limit():
    case = Case(WIDE, Uncertainty(0.8, calibration=lambda value: 0.03 * (value - 10)))
    assert accepted(table_for(Rule("guard-band", readings=4), case)) == [None, None, None, approx((10.8, 19))]
    assert accepted(table_for(Rule("guard-band"), Case(Tolerance(lower=10), Uncertainty(0.4)))) == [(10.8, inf)]


@pytest.mark.parametrize("name", ["simple", "guard-band", "adaptive"])
def test_with_no_noise_only_the_least_number_of_readings_is_taken(name):
    case = Case(WIDE, Uncertainty(0, systematic=0.1))
    assert len(table_for(Rule(name, readings=4), case).stages) == 1
    assert [bool(ends) for ends in accepted(table_for(Rule(name, readings=4, min_readings=2), case))] == [False, True]


def test_no_part_is_decided_before_the_least_number_of_readings():
    assert accepted(table_for(Rule("guard-band", min_readings=4), CASE)) == [None, None, None, inside(0.4)]
    table = table_for(Rule(min_readings=4, max_readings=5, early_reject=True), CASE)
    assert [table.decide(3, x) for x in (15, 20.5)] == [None, None]
    assert accepted(table)[3:] == [inside(Z95 * 0.2), inside(Z95 * 0.4 / sqrt(5))]
    assert [stage.keep for stage in table.stages[3:]] == [inside(-Z95 * 0.2), inside(Z95 * 0.4 / sqrt(5))]


def test_at_a_capability_of_one_the_first_reading_accepts_only_the_middle():
    assert table_for(Rule(), Case(Tolerance(0, 1), Uncertainty(0.25))).stages[0].accept == approx(
        (0.449, 0.551), abs=1e-3
    )
    assert table_for(Rule(), Case(Tolerance(0, 1), Uncertainty(0.26))).stages[0].accept is None


def test_unequal_standards_move_the_accepted_means_off_the_middle():
    uncertainty = Uncertainty(0, calibration=lambda value: 0.02 + 0.52 * abs(value))
    ((low, high),) = accepted(table_for(Rule(), Case(Tolerance(0, 1), uncertainty)))
    assert low < high < 0.5
    for end in (low, high):
        u = 0.02 + 0.52 * end
        assert PHI((1 - end) / u) - PHI(-end / u) == approx(0.95)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Rule(max_readings=4), r"after 4 readings is 3\.16, and the rule needs under 2\.55; reduce noise"),
        (Rule("guard-band"), r"after 1 reading is 6\.08, and the rule needs under 2\.5; reduce noise"),
    ],
)
def test_a_table_that_accepts_nothing_is_refused(rule, message):
    with pytest.raises(UsageError, match=message):
        usable_table(rule, Case(WIDE, Uncertainty(6, systematic=1)))


@pytest.mark.parametrize("keys", [{}, {"min_readings": 3}, {"early_reject": True, "max_readings": 3}])
def test_the_confidence_that_holds_the_acceptance_at_a_limit(keys):
    assert plan_for(Rule(accept_at_limit=0.05, **keys), CASE).accept_at_limit == approx(0.05, rel=1e-4)


def test_one_look_needs_the_confidence_that_is_left_by_the_acceptance_at_a_limit():
    assert resolve(Rule(accept_at_limit=1e-6, max_readings=1), CASE).confidence == approx(1 - 1e-6, abs=1e-9)


def test_a_target_that_is_met_anyway_does_not_widen_the_tolerance():
    assert plan_for(Rule("guard-band", false_accept=0.1), RESISTOR).limits == [(1499.8, 1500.2)]


def test_the_fallback_keeps_the_numbers_of_readings():
    rule = Rule("optimal", false_accept=0.01, false_reject=0.05, min_readings=2, max_readings=3)
    optimal, fallback = plan_for(rule, RESISTOR), plan_for(fallback_for(rule, RESISTOR), RESISTOR)
    assert [bool(ends) for ends in fallback.limits] == [False, True, True]
    ratios = fallback.false_accept / optimal.false_accept, fallback.accept_at_limit / optimal.accept_at_limit
    assert max(ratios) == approx(1, abs=1e-4)


@pytest.mark.parametrize("n", [2, 3, 6])
def test_repeats_agree_up_to_the_bound_of_chi_square(n):
    bounds = scatter_bounds(0.2, 0.8, 6)
    most = stats.chi2.isf(1e-6, n - 1) * (0.3**2 + 0.4**2)
    spike = sqrt(most * n / (n - 1))
    assert (len(bounds), bounds[n - 2]) == (5, approx(most))
    assert [agree([5.0] * (n - 1) + [5 + k * spike], bounds) for k in (0.999, 1.001)] == [True, False]
    assert agree([1.0, 9.0], scatter_bounds(0, 0, 6))


def test_a_plan_rejects_repeats_that_disagree_and_refuses_what_is_no_number():
    plan = plan_for(Rule(), CASE)
    assert [plan.decide(readings) for readings in ([19.9, 18.0], [19.9, 14.0], [19.9] * 7)] == [
        "accept",
        "reject",
        "reject",
    ]
    assert plan_for(Rule(), Case(WIDE, Uncertainty(0.4), resolution=2)).decide([19.9, 14.0]) == "accept"
    with pytest.raises(UsageError, match="finite"):
        plan.decide([15.0, float("nan")])


def test_which_readings_are_fresh():
    assert [copies.count_fresh(raw) for raw in ([], [1], [1, 1], [1, 2], [1, 1, 2, 2, 1])] == [0, 1, 1, 2, 3]
    assert [copies.ties_are_rare(*gauge) for gauge in ((0, 0), (0.1, 0), (0.2, 0.1), (0.19, 0.1))] == [
        False,
        True,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("rule", "z"),
    [(Rule(min_readings=2, max_readings=3), Z95), (Rule("guard-band", readings=3), 2), (Rule("simple", readings=3), 0)],
)
def test_what_fewer_fresh_readings_are_enough_to_accept(rule, z):
    fresh = copies.fresh_table(rule, CASE, table_for(rule, CASE))
    assert accepted(fresh) == [inside(z * 0.4 / sqrt(n)) for n in (1, 2, 3)]


def test_the_acceptance_of_a_fixed_sample_and_the_worse_of_its_limits():
    case = Case(WIDE, Uncertainty(0.8, calibration=lambda value: 0.03 * (value - 10)))
    plan = plan_for(Rule("simple", readings=4), case)
    assert plan.acceptance([9.6, 20.5]) == approx([PHI(-1), PHI(-1)])
    assert (plan.rule, plan.mean_readings, plan.false_accept) == ("simple", 4, None)
    assert plan_for(Rule("simple"), case, Table.fixed(4, (10.4, 19.6))).accept_at_limit == approx(PHI(-0.8))


@pytest.mark.parametrize(
    ("process", "truth"),
    [
        (Process(16, 3), stats.norm(16, 3)),
        (Process(20, 3), stats.norm(20, 3)),
        (Process(16, 3, "rectangular"), stats.uniform(16 - 3 * sqrt(3), 6 * sqrt(3))),
        (Process(16, 4, "gamma"), stats.gamma(16, scale=1)),
    ],
)
def test_the_risks_of_one_look_are_those_of_the_integral(process, truth):
    def mass(low, high, passes):
        x = np.linspace(max(low, truth.support()[0]), min(high, truth.support()[1]), 4001)
        chance = PHI((19.6 - x) / 0.4) - PHI((10.4 - x) / 0.4)
        return max(np.trapezoid(truth.pdf(x) * (chance if passes else 1 - chance), x), 0)

    plan = plan_for(Rule("guard-band", guard=1), Case(WIDE, Uncertainty(0.4), process))
    assert plan.false_accept == approx(mass(7, 10, True) + mass(20, 23, True), rel=1e-3)
    assert plan.false_reject == approx(mass(10, 20, False), rel=1e-3)
    assert process.mass(10, 20) == approx(truth.cdf(20) - truth.cdf(10))


def test_a_shifted_process_keeps_its_shape_and_a_gamma_stays_positive():
    assert Process(1, 2, "rectangular").shifted(-3) == Process(-2, 2, "rectangular")
    assert 0 < Process(1, 2, "gamma").shifted(-3).mean < 0.1


def test_a_steady_display_at_its_worst_moves_each_limit_by_half_a_step():
    case = Case(WIDE, Uncertainty(0, rounding=1 / sqrt(12)), Process(15, 3))
    below = stats.norm(15, 3).cdf
    expected = (2 * (below(10) - below(9.5)), 2 * (below(10.5) - below(10)))
    assert worst_rounding(table_for(Rule("simple"), case), case) == approx(expected)
    assert worst_rounding(table_for(Rule("simple"), RESISTOR), RESISTOR) is None


def test_the_fewest_readings_for_a_residual_risk():
    def wrong(n):
        u = 0.04 / sqrt(n)
        normal = stats.norm(0, 0.12).pdf
        return 2 * quad(lambda x: normal(x) * PHI(-abs(x - 0.2) / u), 0, 0.5, points=[0.2], epsrel=1e-3)[0]

    assert fewest_stages(Rule("simple"), RESISTOR, 1.01 * wrong(3)) == 3
    assert fewest_stages(Rule("simple"), RESISTOR, 0.1) == 1
    assert fewest_stages(Rule("simple"), RESISTOR, 1e-6) is None


def test_the_rules_that_a_plan_is_compared_with():
    rule = Rule("guard-band", readings=3, guard=1, max_readings=4, min_readings=2)
    plan = plan_for(rule, RESISTOR)
    sample = matching_sample(plan, RESISTOR)
    assert (sample.name, sample.readings, sample.guard) == ("guard-band", 3, approx(1))
    targets = {"false_accept": plan.false_accept, "false_reject": plan.false_reject}
    assert optimal_like(plan, rule) == Rule("optimal", max_readings=4, min_readings=2, **targets)


@pytest.mark.parametrize("shared", [0.0, 0.05, 0.3])
def test_the_acceptance_after_two_looks_is_that_of_the_bivariate_normal(shared):
    table = Table((Stage((-inf, 19.5), (-inf, 20.4)), Stage((-inf, 19.8), (-inf, 19.8))))
    plan = plan_for(Rule(), Case(Tolerance(upper=20), Uncertainty(0.4, systematic=shared)), table)
    first, second = 0.16 + shared**2, 0.08 + shared**2
    means = stats.norm(0, sqrt(first))
    later = stats.norm(0, sqrt(second - second**2 / first))

    def expected(value):
        x = np.linspace(19.5, 20.4, 2001) - value
        return means.cdf(x[0]) + np.trapezoid(means.pdf(x) * later.cdf(19.8 - value - x * second / first), x)

    values = [19.0, 19.7, 20.0, 20.5]
    assert plan.acceptance(values) == approx([expected(value) for value in values], rel=2e-3, abs=1e-5)


def test_the_optimal_rule_takes_its_least_number_of_readings_and_one_if_that_is_enough():
    targets = {"false_accept": 0.003, "false_reject": 0.04}
    plan = plan_for(Rule("optimal", min_readings=2, **targets), RESISTOR)
    assert plan.decide([1500.0]) is None
    assert (plan.false_accept, plan.false_reject) == approx(tuple(targets.values()), rel=1e-3)
    assert len(table_for(Rule("optimal", false_accept=0.01, false_reject=0.07), RESISTOR).stages) == 1


@pytest.mark.parametrize(("rectangular", "shape"), [(True, "normal"), (False, "rectangular")])
def test_the_optimal_rule_refuses_what_is_not_normal(rectangular, shape):
    case = Case(WIDE, Uncertainty(0.4, rectangular), Process(15, 3, shape))
    with pytest.raises(UsageError, match="normal process and normal noise"):
        table_for(Rule("optimal", false_accept=0.01, false_reject=0.05), case)


def test_a_fresh_reading_is_needed_only_where_more_readings_could_accept():
    fresh = Table((Stage((4, 6), None), Stage((3, 7), None)))
    needed = [copies.needs_fresh_reading(fresh, [mean], mean) for mean in (2.9, 3, 5, 7, 7.1)]
    assert needed == [False, True, False, True, False]


def test_two_looks_at_rectangular_noise():
    # At the value 0, the first reading accepts 1/4 and leaves those from -0.5 to 0.5. The second accepts half of them.
    table = Table((Stage((-inf, -0.5), (-inf, 0.5)), Stage((-inf, 0), (-inf, 0))))
    plan = plan_for(Rule(), Case(Tolerance(upper=0), Uncertainty(1 / sqrt(3), True)), table)
    assert plan.acceptance([0.0, 0.25]) == approx([0.5, 0.125 + 0.5 * 0.375], abs=2e-3)


def test_the_confidence_that_holds_the_false_accepts_too():
    target = (RESISTOR.process, DECISIONS["resistor"]["adaptive"]["false_accept"])
    assert confidence_for(RESISTOR.tolerance, RESISTOR.uncertainty, 6, False, 0.5, target) == approx(0.95, abs=1e-4)


def test_the_optimal_rule_is_found_where_a_risk_hardly_changes_with_its_price():
    # One reading has 0.0372 false rejects at best. Few parts need another, and no mean outside the limits is accepted.
    plan = plan_for(Rule("optimal", false_accept=0.05, false_reject=0.025), RESISTOR)
    assert 0.99 * 0.025 < plan.false_reject <= 0.025
    assert plan.false_accept <= 0.05
    assert plan.mean_readings < 1.1


def test_the_sample_that_matches_one_reading_is_one_reading():
    assert matching_sample(plan_for(Rule("guard-band"), RESISTOR), RESISTOR).readings == 1
    assert matching_sample(plan_for(Rule(), CASE), CASE) is None


@pytest.mark.parametrize(("step", "level"), [(0.1, 0.0), (0.25, 15.05)])
def test_a_table_for_rounded_readings_decides_the_values_before_their_rounding(step, level):
    table = Table((Stage((10.5, 19.5), (10, 20)), Stage((10.33, inf), None)))
    moved = table.for_rounded_readings(step, level)
    for n in (1, 2):
        for value in np.random.default_rng(n).uniform(9, 21, 2000):
            rounded = round(level + round((value - level) * n / step) * step / n, 9)
            assert moved.decide(n, value) == table.decide(n, rounded)
    assert not Table.fixed(1, (10.01, 10.02)).for_rounded_readings(0.1, 0).can_accept


def test_a_shifted_mixture_moves_with_its_cut_ends():
    mixture = Mixture.of(Curves.whole(np.array([10.5, 19.0]), 1.0).cut(10, 20), np.array([0.3, 0.7]))
    places = np.array([9.9, 10.2, 15, 19.8, 20.1])
    assert mixture.shifted(2).below(places + 2) == approx(mixture.below(places))
    assert mixture.shifted(2).mean == approx(mixture.mean + 2)


def test_an_accuracy_is_a_share_of_what_the_instrument_itself_reads():
    uncertainty = Uncertainty(0.0, data_sheet=Accuracy(share=0.01, constant=0.2, zero=30))
    assert uncertainty.terms(1, 100)["accuracy"] == uncertainty.combined(1, 100) == approx(0.9 / sqrt(3))
    assert Uncertainty(0.1).accuracy(100) == 0


def test_the_size_of_a_change_is_that_of_mann_and_whitneys_test():
    readings = np.random.default_rng(1).normal(size=100).round(1) + 3 * (np.arange(100) >= 70)
    change = clearest_change(readings)
    chance = stats.mannwhitneyu(readings[:70], readings[70:], method="asymptotic", use_continuity=False).pvalue
    assert (change.parts, change.size) == (30, approx(stats.norm.isf(chance / 2)))


def test_the_slower_search_finds_as_good_an_optimal_table(monkeypatch):
    rule = Rule("optimal", false_accept=0.0025, false_reject=0.046)
    quick = risks(table_for(rule, RESISTOR), RESISTOR.tolerance, RESISTOR.uncertainty, RESISTOR.process)
    monkeypatch.setattr(optimal._Search, "by_newton", lambda search: False)
    table = optimal.optimal(RESISTOR.tolerance, RESISTOR.uncertainty, RESISTOR.process, 0.0025, 0.046, 6)
    slow = risks(table, RESISTOR.tolerance, RESISTOR.uncertainty, RESISTOR.process)
    assert (slow.false_accept <= 0.0025, slow.false_reject <= 0.046) == (True, True)
    assert slow.mean_readings == approx(quick.mean_readings, rel=0.01) and slow.mean_readings < 2
