"""Which earlier test counts, when it cannot be trusted, and what a test that comes too early costs."""

import pytest

from gaugeline.inspection.request import Request
from gaugeline.journal_audit.verify import verify
from gaugeline.records.doubt_index import DoubtIndex
from gaugeline.records.reader import Reader
from tests.records.test_journal import tamper

YEAR = 365 * 24 * 3600
CELLS = """
station.name = "cells"
instruments.dmm = {{ driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }}
channels.r = {{ instrument = "dmm", query = "R?", unit = "ohm", noise = 0.01 }}
[channels.ocv]
instrument = "dmm"
unit = "V"
noise = 0.00002
{channel}
[recipes.one]
{one}
characteristics.r = {{ lower = 1, upper = 3 }}
characteristics.ocv = {{ lower = 3.5, upper = 3.8 }}
[recipes.two]
{two}
characteristics.ocv = {{ lower = 3.5, upper = 3.8 }}
characteristics.k = {{ formula = "(earlier(ocv) - ocv) / hours_since(ocv)", unit = "mV/h", upper = 0.05 }}
[recipes.three]
characteristics.ocv = {{ lower = 3.5, upper = 3.8 }}
"""
CALIBRATED = """
calibration.release = "PART"
calibration.standards = [
  { name = "low", value = 3, uncertainty = 0.00002, select = "LOW" },
  { name = "high", value = 4, uncertainty = 0.00002, select = "HIGH" },
]
"""
REST = 'characteristics.rest = { formula = "hours_since(ocv)", unit = "h", lower = 48 }'


@pytest.fixture
def cells(bench):
    def station(channel="", one="", two=""):
        opened = bench(CELLS.format(channel=channel, one=one, two=two))

        def test(recipe, ocv, *, after_hours=0, r=2, part="A"):
            opened.wait(3600 * after_hours)
            opened.simulator.upcoming = {"ocv": ocv, "r": r}
            return opened.engine.inspect(Request(part, recipe))

        opened.test = test
        return opened

    return station


def test_a_test_under_a_third_recipe_does_not_replace_the_first_and_the_journal_verifies(cells):
    station = cells()
    first = station.test("one", 3.65)
    station.test("two", 3.649, after_hours=50)
    station.test("three", 3.6)
    again = station.test("two", 3.648, after_hours=50)
    assert {source.seq for source in again.result("k").sources} == {first.seq, None}
    assert again.result("k").value == pytest.approx(0.02, abs=0.002)
    assert verify(station.journal).ok


@pytest.mark.parametrize("tested_before", [False, True])
def test_a_first_test_that_stopped_at_a_reject_is_not_passed_over(cells, tested_before):
    station = cells(one="stop_at_reject = true")
    station.test("one", 3.65)
    if tested_before:
        station.test("two", 3.649, after_hours=50)
    rejected = station.test("one", 3.65, r=9)
    assert rejected.result("ocv") is None
    second = station.test("two", 3.649, after_hours=50)
    assert second.fault == "earlier"
    assert f"verdict {rejected.seq} is a reject (r: out of tolerance" in second.reason
    station.test("one", 3.65)
    assert station.test("two", 3.649, after_hours=50).verdict == "accept"


@pytest.mark.parametrize("stop", ["", "stop_at_reject = true"])
def test_a_part_that_comes_too_early_keeps_its_attempt(cells, cli, stop):
    station = cells(two=f"max_attempts = 1\n{stop}\n{REST}")
    assert station.test("two", 3.65).fault == "earlier"
    station.test("one", 3.65)
    assert station.test("two", 3.65, after_hours=1).verdict == "reject"
    station.close()
    assert cli("archive", station.path, "--simulate", "--before", "2200-01-01", "--output", "a.db").status == 0
    station.restart()
    assert station.test("two", 3.65, after_hours=1).verdict == "reject"
    in_time = station.test("two", 3.6, after_hours=50)
    assert (in_time.verdict, in_time.attempt) == ("reject", 1)
    assert station.test("two", 3.65).fault == "attempts"


def test_a_scan_that_is_refused_for_its_attempts_does_not_spoil_the_first_test(cells):
    station = cells(one="max_attempts = 1")
    station.test("one", 3.65)
    assert station.test("one", 3.65).fault == "attempts"
    assert station.test("two", 3.649, after_hours=50).verdict == "accept"


@pytest.mark.parametrize(
    ("used_before", "restart_behind", "restart_right"),
    [(True, False, False), (True, True, True), (True, False, True), (False, True, False)],
)
def test_a_clock_that_was_behind_at_the_first_test_is_a_fault(cells, used_before, restart_behind, restart_right):
    station = cells()
    if used_before:
        station.test("one", 3.65, part="B")
    station.wall_step = -YEAR
    if restart_behind:
        station.restart()
    for n in range(120):
        station.test("one", 3.65, part=f"C{n}")
    station.test("one", 3.65)
    station.wall_step = 0
    if restart_right:
        station.restart()
    second = station.test("two", 3.6, after_hours=72)
    assert (second.fault, "the clock jumped" in second.reason) == ("earlier", True), second.reason
    station.test("one", 3.65)
    assert station.test("two", 3.649, after_hours=72).verdict == "accept"


def test_the_times_of_an_older_journal_show_a_jump_too(cells):
    station = cells()
    station.test("one", 3.65, part="B")
    station.test("one", 3.65)
    station.close()
    earlier = "strftime('%Y-%m-%dT%H:%M:%fZ', time, '-1 year')"
    change = f"time = {earlier}, body = json_set(body, '$.time', {earlier})"
    tamper(station.journal.path, f"UPDATE records SET {change} WHERE key = 'A'", rechain=True)
    station.restart()
    assert "the clock jumped" in station.test("two", 3.6, after_hours=72).reason


def test_a_small_correction_of_the_clock_is_harmless(cells):
    station = cells()
    station.test("one", 3.65)
    station.wall_step = 120
    assert station.test("two", 3.649, after_hours=72).verdict == "accept"


@pytest.mark.parametrize("has_first_test", [True, False])
def test_each_test_of_one_id_reads_the_same_number_of_records(cells, monkeypatch, has_first_test):
    station = cells()
    if has_first_test:
        station.test("one", 3.65)
    decoded = []
    decode = Reader.decode
    monkeypatch.setattr(Reader, "decode", lambda *arguments: decoded.append(1) or decode(*arguments))
    counts = []
    for _ in range(60):
        decoded.clear()
        station.test("two", 3.65, after_hours=1)
        counts.append(len(decoded))
    assert 0 < max(counts[-10:]) <= max(counts[3:13])


def test_a_moved_gauge_puts_a_part_in_doubt_that_only_a_formula_would_now_reject(cells):
    station = cells(CALIBRATED)
    for part in "AB":
        station.test("one", 3.65, part=part)
    station.calibrate()
    station.wait(72 * 3600)
    station.simulator.shift("ocv", 0.002)
    verdicts = [station.test("two", 3.645), station.test("two", 3.649, part="B")]
    assert [verdict.verdict for verdict in verdicts] == ["accept", "accept"]
    assert station.calibrate().suspects == 1
    doubts = DoubtIndex(station.journal)
    assert [bool(doubts.reason(verdict)) for verdict in verdicts] == [True, False]


def test_an_earlier_value_from_a_gauge_that_had_moved_is_not_used(cells):
    station = cells(CALIBRATED)
    station.calibrate()
    station.simulator.shift("ocv", -0.002)
    station.test("one", 3.65)
    assert station.calibrate().suspects == 0
    second = station.test("two", 3.645, after_hours=72)
    assert (second.fault, "had moved by -0.002" in second.reason) == ("earlier", True), second.reason


@pytest.mark.parametrize(
    ("declared", "key"), [("confidence = 0.99", "confidence"), ('rule = "guard-band", guard = 3', "guard")]
)
def test_verify_compares_a_table_with_the_rule_of_its_recipe(bench, declared, key):
    station = bench(CELLS.format(channel="", one="", two="").replace("upper = 3 ", f"upper = 3, {declared} "))
    station.engine.inspect(Request("A", "one"))
    station.close()
    change = f"json_set(body, '$.recipe.characteristics.r.{key}', 0.999)"
    tamper(station.journal.path, f"UPDATE records SET body = {change} WHERE kind = 'recipe'", rechain=True)
    with Reader(station.journal.path) as journal:
        assert "it differs from its recipe" in verify(journal).problem
