"""Each kind of result is stated in its record, and worded by its judge from that record alone."""

import msgspec
import pytest

from gaugeline.judging.judge import JUDGES, faulted
from gaugeline.records.entry import from_json, plain
from gaugeline.records.fault import Code, Fault
from gaugeline.records.verdict import Result, ResultKind
from tests.judging.build import LIMITS, calibration, judge

VOLTS = {"unit": "V", "noise": 0.12}
GUARDED = LIMITS | {"rule": "guard-band"}
CORRIDOR = calibration("corridor", {0.0: [-1.0, 1.0], 30.0: [29.0, 31.0]})
# For each kind: how to make a judge, and a reading that is not rejected.
KINDS = {
    "measured": ((VOLTS, GUARDED), 15.123),
    "interval": (({"unit": "V"}, LIMITS | {"rule": "interval"}, CORRIDOR), 15.0),
    "go-no-go": (({}, {"expect": False}), 0.0),
    "recorded": ((VOLTS, {"record_only": True}), 15.123),
    "text": (({"text": True}, {"record_only": True}), 1.0),
}


def result_of(kind):
    arguments, reading = KINDS[kind]
    result = judge(*arguments).decide([reading])
    return msgspec.structs.replace(result, text="2.10") if kind == "text" else result


def test_every_kind_has_a_judge_and_a_case_here():
    assert set(JUDGES) == set(ResultKind) == set(KINDS)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "text"])  # Older formats had no recorded text.
def test_a_result_states_its_kind_and_an_older_record_gets_the_same(kind):
    fields = plain(result_of(kind))
    assert fields.pop("kind", None) == (None if kind == "measured" else kind)
    assert from_json(Result, msgspec.json.encode(fields)).kind == kind


@pytest.mark.parametrize(
    ("kind", "standard", "expanded", "limits", "on_page"),
    [
        ("measured", "15.12 ± 0.12 V", "15.12 ± 0.24 V", "10 to 20 V", {"value": "15.12 V"}),
        ("interval", "14.0 to 16.0 V", "14.0 to 16.0 V", "10 to 20 V", {"value": "15.0 V"}),
        ("go-no-go", "go", "go", "go or no-go", {"answer": "no"}),
        ("recorded", "15.12 ± 0.12 V", "15.12 ± 0.24 V", "none", {"value": "15.12 V"}),
        ("text", "2.10", "2.10", "none", {"value": "2.10"}),
    ],
)
def test_the_words_of_each_kind(kind, standard, expanded, limits, on_page):
    result, words = result_of(kind), JUDGES[kind]
    assert (words.value_in_words(result), words.value_in_words(result, 2)) == (standard, expanded)
    assert words.limits_in_words(result) == limits
    shown = plain(words.on_page(result))
    shown.pop("spread", None)
    assert shown == on_page


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_keeps_its_kind_and_shows_no_value(kind):
    result = faulted(judge(*KINDS[kind][0]).basis, [1.0], Fault(Code.GARBLED, "no number"))
    assert (result.kind, JUDGES[kind].value_in_words(result), plain(JUDGES[kind].on_page(result))) == (kind, "", {})


@pytest.mark.parametrize(
    ("reading", "finding", "side"),
    [(9.9, "low", "low"), (10.1, "near-low", "low"), (15, "", None), (19.9, "near-high", "high"), (21, "high", "high")],
)
def test_the_page_is_told_why_a_value_was_rejected(reading, finding, side):
    shown = JUDGES["measured"].on_page(judge(VOLTS, GUARDED).decide([reading]))
    assert (shown.finding, shown.side) == (finding, side)
    assert shown.spread == pytest.approx((reading - 0.24, reading + 0.24))
