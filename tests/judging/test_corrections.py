"""From a calibration record to its correction, and the refusal of one that cannot be right."""

from math import hypot, sqrt

import pytest
from pytest import approx
from scipy.stats import chi2, linregress

from gaugeline.judging import corrections
from gaugeline.metrology.correction import Implausible
from tests.judging.build import LIMITS, calibration, standards_of, station

THREE = {0.0: [1.0], 10.0: [11.0], 20.0: [23.0]}


@pytest.mark.parametrize(
    ("raw", "noise", "resolution", "scatter"),
    [
        ([1.0, 3.0, 1.0, 3.0], 0.4, 0.5, 0.2),
        ([2.0] * 4, 0.2, 0.5, hypot(0.1, 0.5 / sqrt(12))),
        ([1.0, 3.0], None, 0.0, 1.0),
        ([2.0], None, 0.0, 0.0),
    ],
)
def test_the_uncertainty_of_a_standards_mean_reading(raw, noise, resolution, scatter):
    (point,) = corrections.points(calibration("one-point", {5.0: raw}, 0.1, noise=noise, resolution=resolution))
    assert (point.value, point.uncertainty, point.indication, point.scatter) == approx((5, 0.1, 2, scatter))


@pytest.mark.parametrize(
    ("method", "limits", "gain", "offset"),
    [
        ("two-point", [1, 9], 1, 1),
        ("two-point", [11, 19], 1.2, -1),
        ("two-point", [], 1.1, 1),
        ("one-point", [14, 24], 1, 3),
        ("one-point", [-1, 3], 1, 1),
    ],
)
def test_the_standards_nearest_the_limits_decide(method, limits, gain, offset):
    record = calibration(method, THREE)
    summary = corrections.summarised(record, limits)
    assert (summary.gain, summary.offset) == approx((gain, offset))
    assert corrections.correction_by(record, None, limits).correct(gain * 7 + offset) == approx(7)


def test_a_fitted_line_has_the_figures_of_least_squares():
    readings = {1.0: [3.1, 2.8], 2.0: [5.2, 5.1], 3.0: [6.8, 7.1], 4.0: [9.0, 9.3], 5.0: [10.9, 10.8]}
    x, y = zip(*((value, reading) for value, raw in readings.items() for reading in raw), strict=True)
    expected = linregress(x, y)
    summary = corrections.summarised(calibration("line", readings), [])
    assert [summary.offset, summary.gain] == summary.coefficients == approx([expected.intercept, expected.slope])
    assert summary.coefficient_sds == approx([expected.intercept_stderr, expected.stderr])
    assert summary.residual_sd == approx(expected.stderr * sqrt(20))
    assert summary.lack_of_fit


def test_a_quadratic_is_fitted_and_one_that_turns_back_is_refused():
    record = calibration("quadratic", {x: [1 + 2 * x + 3 * x * x] for x in (1.0, 2.0, 3.0, 4.0, 5.0)})
    summary = corrections.summarised(record, [])
    assert (summary.coefficients, summary.gain) == (approx([1, 2, 3]), approx(20))
    with pytest.raises(Implausible, match="turns back"):
        corrections.summarised(calibration("quadratic", {x: [x * x] for x in (-2.0, -1.0, 0.0, 1.0, 3.0)}), [])


def test_a_corridor_has_the_lines_of_the_worked_example():
    readings = {9.0: [7.0, 31.0], 26.0: [15.0, 55.0], 45.0: [22.0, 49.0], 90.0: [19.0, 43.0], 104.0: [35.0, 75.0]}
    summary = corrections.summarised(calibration("corridor", readings), [])
    assert (*summary.lower, *summary.upper) == approx((5.6667, 0.148148, 48.3333, 0.256410), rel=1e-5)
    assert summary.miss_rate == approx(4 / 11)
    with pytest.raises(Implausible, match="cannot be inverted"):
        corrections.summarised(calibration("corridor", {0.0: [0.0, 10.0], 1.0: [1.0, 9.0]}), [])


def test_the_gain_of_two_standards_and_its_uncertainty():
    record = calibration("two-point", {0.0: [1.0], 10.0: [11.0] * 4, 20.0: [23.0]}, [9.0, 0.1, 0.2], noise=0.2)
    estimate = corrections.gain_estimate(record, [11, 19])
    assert (estimate.gain, estimate.uncertainty) == approx((1.2, hypot(0.1, 0.2, 0.12, 0.24) / 10))
    assert corrections.gain_estimate(calibration("one-point", THREE), []) is None


def test_the_gain_of_a_line_counts_every_reading():
    readings = {0.0: [1.0, 1.0, 1.0], 10.0: [11.0], 20.0: [23.0]}
    estimate = corrections.gain_estimate(calibration("line", readings, noise=0.2), [])
    assert estimate.gain == approx(linregress([0, 0, 0, 10, 20], [1, 1, 1, 11, 23]).slope)
    assert estimate.uncertainty == approx(0.2 / sqrt(320))


def test_a_gain_differs_from_one_beyond_twice_its_uncertainty():
    found = [corrections.GainEstimate(gain, 0.01).differs_from_one for gain in (0.979, 0.981, 1.019, 1.021)]
    assert found == [True, False, False, True]


@pytest.mark.parametrize(
    ("count", "fields", "most"),
    [
        (50, {"noise": 0.1}, 0.3),
        (50, {"noise": 0.1, "resolution": 1.0}, 1.5),
        (2, {"noise": 0.1}, 0.1 * sqrt(chi2.isf(1e-6, 1))),
        (4, {"noise": 0.1}, 0.1 * sqrt(chi2.isf(1e-6, 3) / 3)),
    ],
)
def test_readings_of_a_standard_that_scatter_far_beyond_the_noise_are_refused(count, fields, most):
    def record(sd):
        step = sd * sqrt((count - 1) / count)
        return calibration("two-point", {0.0: [0.0], 20.0: [20 - step, 20 + step] * (count // 2)}, **fields)

    corrections.check_plausible(record(0.99 * most), None)
    with pytest.raises(Implausible, match="'s1' scatter"):
        corrections.check_plausible(record(1.01 * most), None)


@pytest.mark.parametrize(
    ("method", "readings", "max_gain_error", "refusal"),
    [
        ("two-point", [0, 11.9], None, None),
        ("two-point", [0, 12.1], None, "gain of 1.21"),
        ("two-point", [0, 7.9], None, "gain of 0.79"),
        ("two-point", [10, 0], None, "gain of -1"),
        ("two-point", [0, 10.6], 0.05, "gain of 1.06"),
        ("two-point", [0, 14], 0.5, None),
        ("line", [0, 50, 100], None, None),
        ("line", [100, 50, 0], None, None),
        ("line", [0, 100, 50], None, "wrong order"),
        ("line", [50, 100, 0], None, "wrong order"),
        ("line", [0, 50, 50.42], None, "read alike"),
        ("line", [0, 50, 50.43], None, None),
        ("corridor", [0, 50, 50.1], None, None),
        ("corridor", [0, 50, 49.9], None, "wrong order"),
    ],
)
def test_swapped_or_missing_standards_are_refused(method, readings, max_gain_error, refusal):
    falling_values = reversed([(10.0 * n, [float(reading)]) for n, reading in enumerate(readings)])
    record = calibration(method, dict(falling_values), noise=0.1)
    if refusal:
        with pytest.raises(Implausible, match=refusal):
            corrections.check_plausible(record, max_gain_error)
    else:
        assert corrections.check_plausible(record, max_gain_error) is None


@pytest.mark.parametrize(
    ("method", "keys"), [("corridor", {"margin": 0.5, "piecewise": True}), ("one-point", {"gain_uncertainty": 0.03})]
)
def test_a_new_record_takes_what_decides_from_the_station_file(method, keys):
    given = calibration(method, THREE if method == "corridor" else {10.0: [11.0]})
    channel = {"noise": 0.1, "resolution": 0.5, "unit": "V"} | standards_of(given, **keys)
    file = station({"x": channel}, {"x": LIMITS | {"rule": "interval" if method == "corridor" else "simple"}})
    record = corrections.unjudged(file, "x", given.standards)
    expected = dict.fromkeys(("margin", "piecewise", "gain_uncertainty")) | keys
    expected |= {"channel": "x", "station": "test", "method": method, "noise": 0.1, "resolution": 0.5, "unit": "V"}
    expected |= {"standards": given.standards, "fingerprint": file.fingerprint("x"), "setup": file.setup("x")}
    assert {key: getattr(record, key) for key in expected} == expected


def test_a_rounding_error_of_the_computer_is_no_scatter():
    record = calibration("one-point", {1e6: [1e6, 1e6 + 1e-9]})
    assert corrections.check_steady(record) is None
