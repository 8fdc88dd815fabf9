"""A part's verdict follows from its readings, by one function."""

import pytest

from gaugeline.judging.judge import judge_for
from gaugeline.judging.part import judge_part
from gaugeline.judging.preflight import load_checked, planned_inputs
from gaugeline.judging.series import ReadingSeries
from gaugeline.records.fault import Code, Fault

STATION = """
station.name = "test"
instruments.dmm = { driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }
channels.a = { instrument = "dmm", query = "A?", noise = 0.03 }
channels.b = { instrument = "dmm", query = "B?", noise = 0.04 }
[recipes.r.characteristics]
a = { lower = 10, upper = 20, rule = "simple", classes = { fine = [14, 16], coarse = [11, 19] } }
b = { lower = 1, upper = 9, classes = { fine = [4, 6], coarse = [2, 8] } }
gap = { formula = "a - b", lower = 5, upper = 15 }
"""
TIMEOUT = Fault(Code.TIMEOUT, "no reply")


@pytest.fixture
def judged(write):
    file = load_checked(write(STATION))

    def judge(a, b, *, reached=("gap",), fault=None):
        readings = {name: ReadingSeries(judge_for(planned_inputs(file, "r", name)), 1) for name in ("a", "b", "gap")}
        for name, given in (("a", a), ("b", b)):
            if given is None:
                readings[name] = None
            elif isinstance(given, Fault):
                readings[name].fail(given)
            else:
                readings[name].add(given)
        found = judge_part(readings, {name: {} for name in reached}, fault)
        assert found == judge_part(readings, {name: {} for name in reached}, fault)
        return found

    return judge


def test_a_formula_has_the_value_and_the_uncertainty_of_its_results(judged):
    found = judged(15, 5)
    assert (found.outcome, found.reason, found.fault) == ("accept", "", None)
    assert (found.results[2].value, found.results[2].uncertainty) == pytest.approx((10, 0.05))


@pytest.mark.parametrize(("a", "b", "grade"), [(15, 5, "fine"), (15, 7, "coarse"), (12, 5, "coarse"), (15, 8.5, None)])
def test_a_part_has_the_last_class_of_its_characteristics(judged, a, b, grade):
    assert (judged(a, b).outcome, judged(a, b).grade) == ("accept", grade)


@pytest.mark.parametrize(
    ("a", "b", "outcome"),
    [
        (19, 2, "reject"),
        (30, None, "reject"),
        (15, None, None),
        (15, 9.0, None),
        (30, TIMEOUT, "fault"),
        (15, TIMEOUT, "fault"),
    ],
    ids=["by the formula", "stopped", "not measured", "undecided", "a fault outranks a reject", "fault"],
)
def test_only_a_whole_part_is_accepted(judged, a, b, outcome):
    assert (judged(a, b).outcome, judged(a, b).grade) == (outcome, None)


def test_a_formula_that_was_not_reached_cannot_pass(judged):
    assert judged(15, 5, reached=()).outcome is None


def test_the_fault_of_the_part_goes_to_what_has_no_result(judged):
    found = judged(15, 9.0, fault=TIMEOUT)
    assert (found.outcome, found.fault, found.reason) == ("fault", "timeout", "no reply")
    assert [(one.verdict, one.raw) for one in found.results] == [("accept", [15]), ("fault", [9]), ("fault", [])]
    assert judged(15, 5, fault=TIMEOUT).outcome == "fault"


def test_a_reject_names_each_cause_and_keeps_every_result(judged):
    found = judged(21, 5)
    assert found.reason == "a: out of tolerance; gap: out of tolerance"
    assert [one.verdict for one in found.results] == ["reject", "accept", "reject"]
    assert [(one.name, one.value, one.uncertainty) for one in found.results[2].sources] == [
        ("a", 21, pytest.approx(0.03)),
        ("b", 5, pytest.approx(0.04)),
    ]


def test_a_formula_of_a_faulted_result_is_a_fault(judged):
    found = judged(15, TIMEOUT)
    assert (found.fault, [one.fault for one in found.results]) == ("timeout", [None, "timeout", "formula"])


def test_what_comes_after_a_characteristic_that_was_left_out_is_still_judged(judged):
    assert [one.name for one in judged(None, 5).results] == ["b"]


def test_a_value_in_another_unit_gets_a_hint(judged):
    assert "about 1000 times larger than the limits" in judged(15_000, 5).reason
