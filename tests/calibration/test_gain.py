"""How well a calibration knows its gain, beside the scatter of many calibrations."""

from statistics import fmean, stdev

import pytest

from gaugeline.judging.corrections import gain_estimate
from tests.support.stations import TWO_POINT, resistor

LIMITS = [1499.8, 1500.2]
THIRD = '{ name = "far", value = 1501.0, select = "ROUT:CLOS (@104)" },\n]'
EXACT = TWO_POINT.replace("0.002", "0.0")


@pytest.mark.parametrize("standards", [EXACT, EXACT.replace("\n]", f'\n{THIRD}\nmethod = "line"')], ids=["two", "line"])
def test_the_uncertainty_of_a_perfect_meters_gain_is_its_scatter(bench, standards):
    station = bench(resistor(standards))
    records = [station.calibrate() for _ in range(100)]
    records = [record for record in records if record.accepted]
    estimates = [gain_estimate(record, LIMITS) for record in records]
    assert [found.gain for found in estimates] == pytest.approx([record.gain for record in records], abs=1e-6)
    assert estimates[0].uncertainty == pytest.approx(stdev(record.gain for record in records), rel=0.2)
    assert fmean(found.differs_from_one for found in estimates) < 0.12


def test_a_true_gain_error_shows_with_enough_readings(bench):
    hidden = "[simulation.channels.r]\ngain_error = 0.1\noffset = -150\n"
    station = bench(resistor(TWO_POINT.replace("every", "readings = 400\nevery") + hidden))
    found = gain_estimate(station.calibrate(), LIMITS)
    assert found.differs_from_one
    assert found.uncertainty == pytest.approx((2 * (0.04**2 / 400 + (1.1 * 0.002) ** 2)) ** 0.5 / 0.4, rel=0.05)
