"""One characteristic's readings: repeats, copies, the audit, far values, and what the record keeps."""

import pytest

from gaugeline.judging.part import judge_part
from gaugeline.judging.series import ReadingSeries
from gaugeline.records.fault import Code, Fault
from tests.judging.build import judge

NOISY = {"noise": 0.1}
TIMEOUT = Fault(Code.TIMEOUT, "no reply")


def after(*readings, keys=None, **options):
    series = ReadingSeries(judge(NOISY, keys) if keys else judge(NOISY), 7, **options)
    for reading in readings:
        series.add(reading)
    return series


def outcome(series, fault=None):
    return judge_part({"x": series}, {}, fault).outcome


def test_a_part_is_not_accepted_before_its_audit():
    series = after(15, audit=True)
    assert (series.wants_reading, outcome(series), outcome(series, TIMEOUT)) == (True, None, "fault")


@pytest.mark.parametrize(("audit", "verdict"), [(15.2, "accept"), (17, "fault")])
def test_the_audit_is_recorded_beside_the_reading_and_decides_nothing_else(audit, verdict):
    series = after(15, audit, audit=True)
    result = series.on_record(series.decided)
    assert (series.wants_reading, result.verdict, result.raw) == (False, verdict, [15])
    assert (result.audit, result.confirmed_by, result.table) == (audit, None, 7)


def test_a_part_that_was_read_twice_has_no_audit():
    assert not after(19.9, 19.7, audit=True).wants_reading


@pytest.mark.parametrize(
    ("keys", "reading", "is_read_again"),
    [
        ({"upper": 20}, -181, True),
        ({"upper": 20}, -179, False),
        ({"lower": 20}, 221, True),
        ({"lower": 0}, 10.1, True),
        ({"lower": 0}, 9.9, False),
        ({"upper": 20}, 500, False),
        ({"lower": -1000, "upper": 20}, -900, False),
        ({"lower": 20, "process": {"mean": 1000, "sd": 100}}, 1590, False),
        ({"lower": 20, "process": {"mean": 1000, "sd": 100}}, 1610, True),
    ],
)
def test_only_an_accept_far_beyond_an_open_side_is_confirmed(keys, reading, is_read_again):
    keys = keys | {"rule": "simple"}
    assert after(reading, keys=keys, confirm=True).wants_reading == is_read_again
    assert not after(reading, keys=keys).wants_reading


@pytest.mark.parametrize(("second", "verdict", "code"), [(19, "accept", None), (27, "fault", "scatter")])
def test_the_confirming_reading_must_be_within_the_limit(second, verdict, code):
    found = judge_part({"x": after(-65509, second, keys={"upper": 20}, confirm=True)}, {})
    (result,) = found.results
    assert (found.outcome, found.fault, result.confirmed_by, result.audit) == (verdict, code, second, None)
    assert ("-65509, and 27" in found.reason) == bool(code)


def test_a_repeat_that_equals_the_last_reading_is_a_copy():
    series = after(19.9)
    assert (series.is_copy(19.9, None), series.is_copy(19.8, None)) == (True, False)
    assert not after(15).is_copy(15, None)


def test_what_is_taken_back_counts_no_more_and_stays_on_record():
    series = after(19.9, 19.7)
    series.take_back()
    assert (series.raw, outcome(series)) == ([19.9], None)
    series.take_back(5)
    series.add(15)
    (result,) = judge_part({"x": series}, {}).results
    assert (result.verdict, result.raw, result.withdrawn, result.table) == ("accept", [15], [19.7, 19.9], 7)


def test_a_fault_during_the_audit_is_the_result():
    series = after(15, audit=True)
    series.fail(TIMEOUT)
    found = judge_part({"x": series}, {})
    assert (series.wants_reading, found.outcome, found.fault, found.reason) == (False, "fault", "timeout", "no reply")
    assert found.results[0].raw == [15]


@pytest.mark.parametrize(
    ("readings", "options"),
    [
        ([19.9, 19.7], {}),
        ([15, 17], {"audit": True}),
        ([-65509, 27], {"confirm": True, "keys": {"upper": 20}}),
        ([-65509, 19], {"confirm": True, "keys": {"upper": 20}}),
    ],
)
def test_a_record_gives_its_result_again(readings, options):
    series = after(*readings, **options)
    record = series.on_record(series.decided)
    again = ReadingSeries.recalled(series.judge, record)
    assert (again.on_record(again.decided), again.wants_reading) == (record, False)


def test_another_judge_takes_only_the_readings_that_it_needs():
    series = after(19.9, 19.7)
    wider = judge(NOISY, {"lower": 10, "upper": 30})
    assert ReadingSeries.recalled(wider, series.decided).raw == [19.9]
    assert ReadingSeries.recalled(wider, series.decided, to_the_end=True).raw == [19.9, 19.7]
