"""What the report must not hide, and the counts of a shift."""

import html
import re
import time
from datetime import datetime
from pathlib import Path

import pytest

from gaugeline.common.clock import stamp
from gaugeline.quality.shift import ShiftCounter, shift_start
from gaugeline.quality.trends import Trends
from tests.support.stations import TWO_POINT, resistor


@pytest.fixture
def report(cli):
    def words(station, *flags):
        assert cli("report", station.path, "--simulate", *flags).status == 0
        body = Path("report.html").read_text("utf-8").partition("<body>")[2]
        return html.unescape(" ".join(re.sub(r"<svg.*?</svg>|<[^>]+>", " ", body).split()))

    return words


def test_parts_behind_a_stuck_sensor_are_named_and_left_out(bench, report):
    station = bench(resistor())
    for n in range(40):
        station.inspect(f"A{n}", r=1500.0)
    station.inspect("S", r=1500.1)
    station.simulator.inject("dmm", "stuck")
    while not station.inspect("S").fault:
        pass
    text = report(station)
    assert re.search(r"1\d accepted parts in doubt: r was stuck.*? S, S,", text)
    assert float(re.search(r"1500.2 ohm \d+ 0 ([\d.]+)", text)[1]) == pytest.approx(1500.0, abs=0.015)
    assert "ACCEPTED, BUT IN DOUBT" in report(station, "--part", "S")
    assert "IN DOUBT" not in report(station, "--part", "A3")


def test_a_gauge_found_moved_after_the_shift_puts_its_parts_in_doubt(bench, report):
    station = bench(resistor(TWO_POINT))
    station.inspect("sound", r=1500.0)
    station.simulator.shift("r", -0.25)
    assert station.inspect("bad", r=1500.3).verdict == "accept"
    station.wait(100)
    until = stamp(station.clock.wall() - 50)
    station.calibrate()
    assert re.search(r"in doubt: r moved by -0.2.*\bbad\. ", report(station, "--until", until))


def test_a_drifting_process_gets_no_plain_cpk(bench, report):
    station = bench(resistor(channel="noise = 0.005"))
    for n in range(60):
        station.inspect(r=1499.9 + n / 300)
    assert re.search(r"\([\d.]+\) \([\d.]+\) unstable .* Unstable : the process is not stable", report(station))


def test_a_certificate_leads_with_the_final_disposition(bench, report):
    station = bench(resistor())
    station.inspect("P", r=1500.6)
    station.inspect("P", r=1500.0)
    station.simulator.inject("dmm", "overload")
    station.inspect("P")
    assert re.search(
        r"ACCEPTED A later inspection gave no verdict.* attempt 2.* Other attempts .* reject .* fault",
        report(station, "--part", "P"),
    )
    station.engine.choose("b")
    station.inspect("P", r=1400.0)
    assert "under recipe b is a reject" in report(station, "--part", "P", "--recipe", "a")


@pytest.mark.parametrize(
    ("now", "start"), [("03-20T05:59", "03-19T22:00"), ("03-20T06:00", "03-20T06:00"), ("03-31T05:00", "03-30T22:00")]
)
def test_a_shift_starts_by_the_local_clock(monkeypatch, now, start):
    with monkeypatch.context() as berlin:
        berlin.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        moments = [datetime.fromisoformat(f"2030-{text}").timestamp() for text in (now, start)]
        found = shift_start(["06:00", "14:00", "22:00"], moments[0])
    time.tzset()
    assert found == stamp(moments[1])


def test_a_shifts_counts_by_recipe(bench):
    station = bench(resistor())
    station.inspect(r=1500.0)
    station.wait(10)
    counter, since = ShiftCounter(station.journal), stamp(station.clock.wall())
    for part, value in (("A", 1400.0), ("A", 1500.0), (None, 1500.0)):
        station.inspect(part, r=value)
        counter.counts(since)
    station.engine.choose("b")
    station.inspect(r=1500.0)
    found = [(one.recipe, one.accept, one.reject, one.first_pass_yield) for one in counter.counts(since).recipes]
    assert found == [("a", 2, 1, 0.5), ("b", 1, 0, 1.0)]


def test_a_chart_warns_of_a_drift_before_a_part_is_bad(bench):
    station = bench(resistor(channel="noise = 0.01", rule=""))
    trends, warned = Trends(station.journal), []
    for n in range(130):
        assert station.inspect(r=1500.0 + max(n - 100, 0) * 0.004).verdict == "accept"
        warned.append(bool(trends.charts("a")[0].warning))
    assert (sum(warned[:100]) < 15, all(warned[115:])) == (True, True)
