"""The judges of the interval rule, of go or no-go, and of a value that is only recorded."""

from math import hypot

import pytest
from pytest import approx

from gaugeline.judging.derivation import Corrected
from gaugeline.judging.judge import NO_GO, NOT_SHOWN, OUT
from gaugeline.records.fault import Fault
from tests.judging.build import LIMITS, as_recorded, calibration, judge, verdict

# A reading y can come from any value between y - 1 and y + 1.
CORRIDOR = {0.0: [-1.0, 1.0] * 20, 32.0: [31.0, 33.0] * 20}


def interval(readings=CORRIDOR, uncertainty=0.0, channel=None, stability=0.0, keys=None, **fields):
    state = Corrected(calibration("corridor", readings, uncertainty, **fields), stability=stability)
    return judge(channel or {}, LIMITS | {"rule": "interval", "max_readings": 3} | (keys or {}), state)


@pytest.mark.parametrize(
    ("terms", "widening"),
    [
        ({"uncertainty": [0.1, 0.25]}, 0.5),
        ({"channel": {"systematic": 0.25}}, 0.5),
        ({"stability": 0.25}, 0.5),
        ({"uncertainty": 0.1, "channel": {"systematic": 0.2}, "stability": 0.2}, 0.6),
    ],
)
def test_the_enclosure_is_widened_by_twice_the_shared_uncertainty(terms, widening):
    found = interval(**terms)
    assert found.decide([15.0]).enclosure == approx([14 - widening, 16 + widening])
    assert found.describe().uncertainty == approx(widening / 2)
    for edge, inward in ((11 + widening, 0.01), (19 - widening, -0.01)):
        assert [verdict(found, edge + inward), verdict(found, edge - inward)] == ["accept", None]


def test_enclosures_are_intersected_and_their_chances_of_a_miss_add_up():
    found = interval()
    result = found.decide([19.5, 18.75])
    assert (result.verdict, result.enclosure, result.raw) == ("accept", [18.5, 19.75], [19.5, 18.75])
    assert (result.value, found.value([19.5, 18.75])) == (19.125, 19.125)
    assert (result.miss_rate, found.describe().miss_rate) == approx((2 * 4 / 81, 4 / 81))
    assert (result.uncertainty, result.conformance) == (None, None)
    assert interval({0.0: [-1.0, 1.0], 32.0: [31.0, 33.0]}).decide([15.0, 15.0]).miss_rate == 1


def test_an_enclosure_is_rejected_once_it_is_wholly_outside_or_the_readings_run_out():
    found = interval()
    assert [verdict(found, x) for x in (8.9, 9, 11, 19, 21, 21.1)] == [
        "reject",
        None,
        "accept",
        "accept",
        None,
        "reject",
    ]
    assert verdict(found, 19.5, 19.5) is None
    last = found.decide([19.5] * 3)
    assert (last.verdict, last.reason, found.decide([25.0]).reason) == ("reject", NOT_SHOWN, OUT)


def test_readings_that_no_value_fits_are_a_fault():
    assert interval().decide([14.0, 16.0]).enclosure == [15, 15]
    result = interval().decide([14.0, 16.1])
    assert (result.verdict, result.fault, result.raw) == ("fault", "calibration", [14, 16.1])


def test_a_reading_beyond_the_point_where_the_corridor_closes_is_a_fault():
    assert interval({0.0: [-2.0, 2.0], 32.0: [31.0, 33.0]}).decide([100.0]).fault == "calibration"


def test_the_interval_rule_takes_its_least_number_of_readings():
    found = interval(keys={"min_readings": 2})
    assert [verdict(found, 15.0), verdict(found, 15.0, 15.1)] == [None, "accept"]


def test_a_corridor_accepts_nothing_beyond_its_standards():
    found = interval({12.0: [11.0, 13.0], 18.0: [17.0, 19.0]})
    assert [verdict(found, x) for x in (12.9, 13, 17, 17.1, 25)] == [None, "accept", "accept", None, "reject"]
    result = found.decide([18.0] * 3)
    assert (result.verdict, result.fault, result.raw) == ("fault", "calibration", [18] * 3)


def test_a_margin_widens_the_corridor():
    assert interval(margin=0.5).decide([15.0]).enclosure == approx([13.5, 16.5])


def test_a_curved_corridor_allows_for_its_bow_unless_its_table_is_older():
    # On y = x², pieces of width 10 bow by 2·10²/8 = 25, and the piece from 10 to 20 has the slope 30.
    found = interval({x: [x * x - 3, x * x + 3] for x in (0.0, 10.0, 20.0, 30.0)}, piecewise=True)
    for one, half_width in ((found, 28 / 30), (as_recorded(found), 28 / 30), (as_recorded(found, bowed=False), 0.1)):
        assert one.decide([250.0]).enclosure == approx([15 - half_width, 15 + half_width])


@pytest.mark.parametrize("expect", [True, False])
def test_go_or_no_go(expect):
    found = judge({}, {"expect": expect})
    good, bad = found.decide([float(expect)]), found.decide([float(not expect)])
    assert (good.verdict, good.value, good.raw, found.value([1.0])) == ("accept", expect, [expect], 1)
    assert (bad.verdict, bad.value, bad.reason) == ("reject", not expect, NO_GO)
    assert (found.describe().applied.name, found.describe().terms, found.basis.last_terms()) == ("expect", {}, {})
    assert not (found.can_be_audited or found.needs_fresh_reading([1.0]))


@pytest.mark.parametrize("reading", [-1.0, 0.5, 2.0, float("nan")])
def test_a_reading_that_is_neither_go_nor_no_go_is_a_fault(reading):
    result = judge({}, {"expect": True}).decide([reading])
    assert (result.verdict, result.fault) == ("fault", "garbled")


def test_a_formula_cannot_use_a_result_that_has_no_standard_uncertainty():
    for found, reading in ((judge({}, {"expect": True}), 1.0), (interval(), 15.0)):
        with pytest.raises(Fault) as raised:
            found.errors(found.decide([reading]))
        assert raised.value.code == "formula"


def test_a_recorded_value_is_the_corrected_mean_of_its_readings():
    record = calibration("one-point", {10.0: [11.0]}, gain_uncertainty=0.1)
    found = judge({"noise": 0.8}, {"record_only": True, "readings": 4, "nominal": 12.0}, record)
    assert verdict(found, 13.0, 15.0, 13.5) is None
    result = found.decide([13.0, 15.0, 13.5, 14.5])
    assert (result.verdict, result.record_only, result.conformance) == ("recorded", True, None)
    assert (result.value, result.uncertainty) == approx((13, 0.5))
    assert found.decide([14.0] * 4).uncertainty == approx(hypot(0.8, 0.3))
    assert found.describe().uncertainty == approx(hypot(0.8, 0.2))
    assert found.basis.last_terms()["noise"] == approx(0.4)
    assert not judge({}, {"record_only": True}).reads_more_than_once
