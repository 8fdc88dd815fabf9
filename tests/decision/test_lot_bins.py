"""The bins of a lot, and the figures of lots so plain that they can be counted by hand."""

import pytest
from pytest import approx
from scipy.stats import norm

from gaugeline.decision.lot import LotRisk
from gaugeline.decision.lot_bins import EXAMPLES, Bins, reach_of_limits
from gaugeline.decision.uncertainty import Tolerance

TOLERANCE = Tolerance(10, 20)


def binned(*parts, noise=0.1, shared=0.0):
    """Each of `parts` is a value, whether it was accepted, and how many parts had it."""
    bins = Bins(TOLERANCE)
    for number, (value, accepted, count) in enumerate(parts):
        bins.add(value, noise, reach_of_limits(noise, shared), accepted, not accepted, number, count)
    return bins


def test_parts_far_from_the_limits_are_taken_together_by_their_side():
    bins = binned(*[(value, False, 1) for value in (1, 3, 12, 18, 25, 35)], (15, True, 1)).filled()
    found = [(one.value, one.count, one.accepted, one.near) for one in bins]
    assert found == [(2, 2, False, False), (15, 2, False, False), (30, 2, False, False), (15, 1, True, False)]


@pytest.mark.parametrize("limit", [10, 20])
def test_parts_near_a_limit_share_a_bin_only_within_a_fifth_of_their_noise(limit):
    bins = binned(*[(limit + step / 1000, True, 1) for step in range(-700, 700)]).filled()
    assert all(one.near for one in bins)
    assert (sum(one.count for one in bins), max(one.count for one in bins)) == (1400, approx(20, abs=1))


def test_parts_with_different_noise_are_kept_apart():
    bins = Bins(Tolerance(upper=0))
    for noise in (0.1, 0.101, 0.11):
        bins.add(0.0, noise, 1.0, True, False, 0)
    assert [(one.noise, one.count) for one in bins.filled()] == [(0.1, 2), (0.11, 1)]


def test_a_part_that_is_taken_out_leaves_no_trace():
    bins = binned((12, True, 1), (14, True, 1), (18, True, 1), (25, False, 1))
    bins.add(14, 0.1, 0.8, True, False, 1, -1)
    bins.add(25, 0.1, 0.8, False, True, 3, -1)
    assert [(one.value, one.count, one.examples) for one in bins.filled()] == [(15, 2, [0, 2])]
    assert binned(*[(15, True, 1)] * 30).filled()[0].examples == list(range(EXAMPLES))


def test_parts_far_from_the_limits_are_simply_counted():
    bins = binned((15, True, 90), (15, False, 4), (25, True, 2), (5, True, 1), (25, False, 7))
    risk = LotRisk(bins.filled(), TOLERANCE, 0.1, 0.0)
    assert (risk.expected_bad(), risk.at_least_expected_bad(), risk.at_most_bad()) == (3, 3, 3)
    assert risk.expected_good_rejected() == 4


def test_bad_parts_far_from_the_limits_add_to_those_near_them():
    near = [(19.9, True, 50), (20.1, False, 50)]
    without, with_them = (LotRisk(binned(*near, *far).filled(), TOLERANCE, 0.1, 0.0) for far in ([], [(25, True, 5)]))
    assert with_them.at_most_bad() == without.at_most_bad() + 5
    assert with_them.expected_bad() == approx(without.expected_bad() + 5)
    assert 5 < with_them.at_least_expected_bad() < with_them.expected_bad()


@pytest.mark.parametrize("value", [10.2, 19.8])
def test_a_shared_error_can_put_a_whole_narrow_lot_out_of_tolerance(value):
    risk = LotRisk(binned((value, True, 100), noise=0.05, shared=0.2).filled(), TOLERANCE, 0.01, 0.2)
    assert risk.expected_bad() == approx(100 * norm.cdf(-1), rel=0.05)
    assert risk.at_most_bad() == 100
