"""The estimate of a lot's bad parts, against lots whose true values are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import norm

from gaugeline.decision.lot import LotRisk
from gaugeline.decision.lot_bins import Bins, reach_of_limits
from gaugeline.decision.lot_mixture import fit_weights, log_likelihood
from gaugeline.decision.uncertainty import Tolerance
from tests.support.lots import NOISE, PROCESSES, TOLERANCE, inspected


def risk_of(values, sds, accepted, tolerance=TOLERANCE, noise=NOISE, shared=0.0):
    bins, reach = Bins(tolerance), reach_of_limits(noise, shared)
    for number, (value, sd, passed) in enumerate(zip(values.tolist(), sds.tolist(), accepted.tolist(), strict=True)):
        bins.add(value, max(sd, shared / 4), reach, passed, not passed, number)
    return LotRisk(bins.filled(), tolerance, noise, shared)


@pytest.mark.soak
@pytest.mark.parametrize(("parts", "shared"), [(50, 0.0), (2000, 0.0), (2000, 0.01)])
def test_the_bound_holds(full, parts, shared):
    rng, lots, held = np.random.default_rng(1), 500 if full else 10, {}
    for name, draw in PROCESSES.items():
        held[name] = 0
        for _ in range(lots):
            truth = draw(rng, parts)
            values, sds, accepted = inspected(truth, rng, shared)
            bound = risk_of(values, sds, accepted, shared=shared).at_most_bad()
            held[name] += int(bound >= np.sum(accepted & (np.abs(truth) > 0.2)))
    print(parts, shared, lots, held)
    assert sum(held.values()) >= 0.95 * lots * len(held)
    assert min(held.values()) >= (0.95 if full else 0.8) * lots


@pytest.mark.parametrize("name", [name for name in PROCESSES if name not in ("capable", "rectangular")])
def test_the_estimates_follow_the_true_counts_and_the_bound_is_near(name):
    rng = np.random.default_rng(2)
    truth = PROCESSES[name](rng, 30_000)
    values, sds, accepted = inspected(truth, rng)
    bad, good_rejected = np.sum(accepted & (np.abs(truth) > 0.2)), np.sum(~accepted & (np.abs(truth) <= 0.2))
    risk = risk_of(values, sds, accepted)
    assert risk.expected_bad() == pytest.approx(bad, rel=0.25)
    assert risk.expected_good_rejected() == pytest.approx(good_rejected, rel=0.4)
    assert 0.4 * bad < risk.at_least_expected_bad() < bad <= risk.at_most_bad() < 2 * bad


def test_a_capable_process_is_not_blamed_for_its_noise():
    rng = np.random.default_rng(3)
    values, sds, accepted = inspected(PROCESSES["capable"](rng, 2000), rng)
    naive = np.sum(norm.sf((0.2 - np.abs(values)) / sds)[accepted])
    risk = risk_of(values, sds, accepted)
    assert (naive > 3, risk.expected_bad() < 0.3, risk.at_most_bad() <= 2) == (True, True, True)


def test_with_no_noise_only_the_shared_error_counts():
    values = np.random.default_rng(4).normal(0, 0.1, 5000)
    accepted = np.abs(values) <= 0.19
    risk = risk_of(values, np.zeros(5000), accepted, noise=0.0, shared=0.01)
    assert risk.expected_bad() == pytest.approx(np.sum(norm.sf((0.2 - np.abs(values[accepted])) / 0.01)), rel=0.15)


@pytest.mark.parametrize(("origin", "unit"), [(1e7, 1.0), (0.0, 1e-12), (-3e9, 1e6)])
def test_the_unit_and_the_zero_do_not_matter(origin, unit):
    rng = np.random.default_rng(5)
    values, sds, accepted = inspected(PROCESSES["off centre"](rng, 2000), rng)
    moved = risk_of(
        origin + unit * values, unit * sds, accepted, Tolerance(upper=origin + unit * 0.2), noise=unit * NOISE
    )
    assert moved.expected_bad() == pytest.approx(risk_of(values, sds, accepted).expected_bad(), rel=0.1)


def test_the_fit_finds_what_a_general_optimiser_finds():
    rng = np.random.default_rng(6)
    values = np.concatenate([rng.normal(-1, 1, 60), rng.normal(2, 1, 40)])
    likelihoods, counts, even = norm.pdf(values[:, None] - np.linspace(-3, 4, 15)), np.ones(100), np.full(15, 1 / 15)
    general = minimize(
        lambda weights: -np.log(likelihoods @ weights).sum(),
        even,
        method="SLSQP",
        bounds=[(1e-12, 1)] * 15,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
    )
    weights = fit_weights(likelihoods, counts, even)
    assert weights.sum() == pytest.approx(1)
    assert log_likelihood(likelihoods, counts, weights) == pytest.approx(-general.fun, abs=0.01)


@given(
    st.lists(
        st.tuples(st.floats(-0.6, 0.6) | st.floats(-1e9, 1e9), st.integers(1, 50), st.booleans()),
        min_size=1,
        max_size=12,
    ),
    st.sampled_from([0.0, 0.002, 0.3]),
)
def test_any_lot_gives_counts_that_are_possible(parts, shared):
    values, readings, accepted = (np.repeat(column, 5) for column in zip(*parts, strict=True))
    risk = risk_of(values, NOISE / np.sqrt(readings), accepted, shared=shared)
    assert 0 <= risk.expected_bad() <= accepted.sum() + 1e-9
    assert risk.expected_bad() - 1 <= risk.at_most_bad() <= accepted.sum()
    assert 0 <= risk.expected_good_rejected() <= (~accepted).sum() + 1e-9
