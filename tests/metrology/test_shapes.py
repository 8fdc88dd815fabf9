"""Fitted shapes, against the closed forms of the distributions that the values were drawn from."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gaugeline.metrology.variation.shapes import fitted

TAIL = NormalDist().cdf(-3)
SHARES = (TAIL, 0.5, 1 - TAIL)
# For each: the name of its shape, and the value that has a share p of the parts below it.
CLOSED_FORMS = {
    "normal": ("normal", lambda p: 5 + 0.3 * NormalDist().inv_cdf(p)),
    "lognormal": ("lognormal", lambda p: math.exp(0.5 * NormalDist().inv_cdf(p))),
    "lognormal, far from zero": ("lognormal", lambda p: 1500 + math.exp(0.4 * NormalDist().inv_cdf(p))),
    "skewed to the left": ("mirrored lognormal", lambda p: 9 - math.exp(-0.6 * NormalDist().inv_cdf(p))),
    "Weibull": ("Weibull", lambda p: 2 * (-math.log(1 - p)) ** (1 / 1.4)),
    "Rayleigh": ("Rayleigh", lambda p: 0.01 * math.sqrt(-2 * math.log(1 - p))),
    "folded normal": ("folded normal", lambda p: NormalDist().inv_cdf((1 + p) / 2)),
    "two cavities": ("mixture", lambda p: NormalDist(10 * (p > 0.7)).inv_cdf(p / 0.7 if p < 0.7 else (p - 0.7) / 0.3)),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_ppk_matches_the_closed_form(name):
    shape, quantile = CLOSED_FORMS[name]
    values = [quantile(p) for p in np.random.default_rng(1).random(20_000)]
    low, median, high = map(quantile, SHARES)
    above = fitted(values, None, median + 1.2 * (high - median))
    below = fitted(values, median - 0.9 * (median - low), median + 2 * (high - median))
    assert (above.shape, above.ppk, below.ppk) == (shape, pytest.approx(1.2, rel=0.03), pytest.approx(0.9, rel=0.03))
    tenth = fitted(values, None, quantile(0.9))
    assert (tenth.predicted_outside, tenth.observed_outside) == pytest.approx((0.1, 0.1), abs=0.006)


@pytest.mark.parametrize(("parts", "mean", "step"), [(30, 4, 0), (125, 1e3, 0), (600, 6, 0.7), (20_000, 0, 0.01)])
def test_normal_values_are_called_normal(parts, mean, step, full):
    lots = np.random.default_rng(2).normal(mean, 1, (1000 if full else 40, parts))
    shapes = [fitted(np.round(lot / step) * step if step else lot, None, None).shape for lot in lots]
    print(f"{parts} parts: normal in {shapes.count('normal') / len(shapes):.1%}")
    assert shapes.count("normal") >= 0.95 * len(shapes)


def test_a_few_parts_far_out_are_not_called_normal():
    values = np.append(np.random.default_rng(3).normal(0, 1, 631), [5.3, 5.6, 6.1, 7.4])
    assert (5 - values.mean()) / (3 * values.std()) > 1.4
    found = fitted(values, -5, 5)
    assert found.is_not_normal and found.ppk < 1
    assert found.predicted_outside == pytest.approx(4 / 635, rel=0.5)


@pytest.mark.parametrize(
    ("values", "words", "is_not_normal"),
    [
        (np.random.default_rng(4).random(3000), "none of the usual shapes", True),
        (np.arange(29.0), "too few", False),
        (np.arange(400.0) % 4, "too coarse", False),
    ],
)
def test_without_a_shape_there_is_no_number(values, words, is_not_normal):
    found = fitted(values, 0.1, None)
    assert (found.shape, found.ppk, found.predicted_outside) == (None, None, None)
    assert words in found.why_not and found.is_not_normal == is_not_normal


@settings(max_examples=25)
@given(st.lists(st.one_of(st.floats(-1e12, 1e12), st.sampled_from([0.0, 1.0])), min_size=30, max_size=60))
def test_any_values_give_a_finite_ppk_or_a_reason(values):
    found = fitted(values, -1.0, 2.0)
    assert found.why_not or (math.isfinite(found.ppk) and 0 <= found.predicted_outside <= 1)
