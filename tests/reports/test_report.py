"""What the report must not hide, and the counts of a shift."""

import re
import time
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from gaugeline.common.clock import stamp
from gaugeline.inspection.request import Request
from gaugeline.records.alarms import AlarmKind, raised
from gaugeline.reports.shift import ShiftCounter, shift_start
from gaugeline.reports.trends import Trends
from tests.support.doubts import DOUBTFUL
from tests.support.lots import PROCESSES, page_text, run_lot
from tests.support.stations import PROCESS, TWO_POINT, resistor


@pytest.fixture
def report(cli):
    def words(station, *flags):
        assert cli("report", station.path, "--simulate", *flags).status == 0
        return page_text("report.html")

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
    assert re.search(r"\b1 accepted part in doubt: r was stuck.*? S\. ", text)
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


def test_the_first_page_says_how_many_bad_parts_passed(bench, report, cli):
    station = bench(resistor())
    accepted, _ = run_lot(station, PROCESSES["off centre"](np.random.default_rng(1), 150))
    found = cli("lot", station.path, "--simulate", "--json").row
    words = f"Of the {accepted} accepted parts, about {found['expected_bad']:.1f} are out of tolerance, and at most "
    assert (
        f"{words}{found['at_most_bad']} (95% confidence); the plan expects 0.4. " in report(station).partition("Cpk")[0]
    )


def read_off(panel, axis, place):
    """The value at a place in the picture, as a reader would take it from the first and last label of an axis."""
    labels = [text for text in panel.iter("text") if text.get("class") == axis]
    offset = 4 if axis == "y" else 0  # A label's baseline lies below its tick.
    (start, first), (end, last) = ((float(one.get(axis)) - offset, float(one.text)) for one in (labels[0], labels[-1]))
    return first + (place - start) / (end - start) * (last - first)


def test_the_charts_can_be_read_off_their_axes(bench, report):
    station, offsets = bench(resistor(channel="noise = 0.001")), np.random.default_rng(2).normal(0, 0.05, 87)
    values = np.array([station.inspect(r=1500 + offset).characteristics[0].value for offset in offsets])
    assert f"{values.mean():.4f} {values.min():.4f} {values.max():.4f}" in report(station)
    svg = re.search(r'<svg [^>]*"Control chart">.*?</svg>', Path("report.html").read_text("utf-8"))[0]
    individuals, histogram, ranges, normal = ElementTree.fromstring(svg)

    def dots(panel):
        return [read_off(panel, "y", float(dot.get("cy"))) for dot in panel.iter("circle")]

    assert dots(individuals) == pytest.approx(values, abs=0.002)
    assert dots(normal) == pytest.approx(np.sort(values), abs=0.002)
    assert dots(ranges) == pytest.approx(np.abs(np.diff(values)), abs=0.002)
    upper = next(path for path in ranges.iter("path") if path.get("class") == "control").get("d")
    # The tables give D4 = 3.267 for ranges of two.
    assert read_off(ranges, "y", float(re.split("[ H]", upper)[1])) == pytest.approx(
        3.267 * np.mean(dots(ranges)), 0.02
    )
    bars = [read_off(histogram, "x", float(bar.get("x")) + float(bar.get("width"))) for bar in histogram.iter("rect")]
    assert sum(map(round, bars)) == 87


SEQUENCE = """
[recipes.a.characteristics.warm]
channel = "r"
record_only = true
[recipes.a.characteristics.rise]
formula = "warm - r"
unit = "ohm"
lower = -0.3
upper = 0.3
"""


def test_recorded_values_and_formulas_are_shown_for_what_they_are(bench, report, cli):
    station = bench(resistor(rule=PROCESS + SEQUENCE))
    run_lot(station, np.linspace(-0.3, 0.1, 60), "P")
    text = report(station)
    assert re.search(r"warm none 60 - 1499\.\d+ 1499\.\d+ 1500\.\d+ recorded, in ohm", text)
    assert ("rise = warm - r, ohm" in text, "go or no-go" in text) == (True, False)
    assert "warm" not in text.partition("not accepted")[2].partition("Control charts")[0]
    certificate = report(station, "--part", "P00045")
    assert re.search(
        r"warm none [\d.]+ ± [\d.]+ ohm recorded .* rise -0.3 to 0.3 ohm .* pass .* computed as", certificate
    )
    found = cli("lot", station.path, "--simulate", "--json", "--output", "lot.html").row
    assert [(one["name"], one["no_number"]) for one in found["characteristics"]] == [("r", None), ("rise", None)]
    assert re.search(r"warm none \d+ [\d.]+ [\d.]+ [\d.]+ ohm recorded .* rise = warm - r", page_text("lot.html"))


def test_a_shifts_report_has_the_alarms_and_calibrations_around_its_parts(bench, report):
    station = bench(resistor(TWO_POINT))

    def events(words):
        station.wait(60)
        station.calibrate()
        station.engine.alarms.add(raised(AlarmKind.PROCESS, words, words))
        station.wait(60)
        return stamp(station.clock.wall())

    since = events("of the last shift")
    events("before the first part")
    events("still before it")
    station.inspect(r=1501.0)
    until = events("after the last part")
    events("of the next shift")
    text = report(station, "--since", since, "--until", until)
    assert re.search("before the first part .* after the last part", text)
    assert " shift" not in text
    assert re.findall(r"(\d) \S+ \S+ r two-point", text) == ["2", "3", "4"]
    assert re.search(r"low: 1499.8000 ohm \(0.002\), read as 1499\.[78]", text)


def test_a_few_parts_under_other_limits_are_not_taken_for_the_whole_characteristic(bench, report):
    station = bench(resistor())
    run_lot(station, [0.0] * 3)
    station.path.write_text(resistor().replace("upper = 1500.2", "upper = 1500.3"), "utf-8")
    station.restart()
    run_lot(station, np.linspace(-0.05, 0.05, 60))
    assert "not counting the 3 whose r was held to 1499.8 to 1500.2 ohm" in report(station)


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


def test_a_move_that_puts_no_part_of_the_report_in_doubt_counts_none(bench, report):
    station = bench(DOUBTFUL)
    station.simulator.upcoming = {"r": 1500.0}
    station.engine.inspect(Request("far", tags={"lot": "L1"}))
    station.simulator.shift("r", -0.1)
    assert station.inspect("bad", r=1500.25).verdict == "accept"
    station.calibrate()
    text = report(station, "--tag", "lot=L1")
    assert ("it was found that r moved" in text, "0 accepted" in text) == (True, False)
