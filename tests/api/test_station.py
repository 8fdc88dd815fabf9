"""`gaugeline.Station`, with functions for channels."""

import asyncio
import gc
import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal
from fractions import Fraction
from itertools import cycle

import numpy as np
import pint
import pytest

import gaugeline
from tests.support.first_instruments import Part, meter
from tests.support.stations import BY_HAND, resistor

FILE = """
station = { name = "script", tags = ["lot"] }
[channels.r]
unit = "ohm"
noise = 0.04
[recipes.a.characteristics.r]
lower = 1499.8
upper = 1500.2
"""
UNITS = pint.UnitRegistry()


@pytest.fixture
def station(write, stack):
    def opened(function, text=FILE, **options):
        return stack.enter_context(gaugeline.Station(write(text), read={"r": function}, **options))

    return opened


def test_verdicts_are_in_the_journal_that_the_commands_read(station, cli):
    part = Part(1500.0, 0.01)
    running = station(part)
    good = running.inspect("A1", tags={"lot": "L7"})
    part.value = 1500.5
    bad = running.inspect("A2")
    assert (good.accepted, bool(good), good.verdict, bad.accepted, bool(bad)) == (True, True, "accept", False, False)
    assert good.characteristics[0].value == pytest.approx(1500, abs=0.05)
    assert cli("export", "station.toml").rows == [good.to_dict(), bad.to_dict()]
    assert cli("verify", "station.toml").status == 0
    assert cli("plan", "station.toml").status == 0
    rows = list(gaugeline.results("station.toml", lot="L7"))
    assert [(row["part"], row["value"]) for row in rows] == [(v.part, v.result("r").value) for v in (good, bad)]
    assert [row["verdict"] for row in gaugeline.results(running.journal, part="a2")] == ["reject"]
    assert list(gaugeline.results("station.toml", until="2020-01-01")) == []


def test_the_commands_that_read_say_that_the_channel_has_no_instrument(write, cli):
    for words in (("inspect",), ("read", "r")):
        outcome = cli(words[0], write(FILE), *words[1:])
        assert outcome.status in (2, 3)
        assert "gaugeline.Station(read=" in outcome.out + outcome.err


def test_check_takes_a_file_for_a_python_program(write, cli):
    outcome = cli("check", write(FILE))
    assert (outcome.status, "is valid" in outcome.out, "FAULT" in outcome.out) == (0, True, False)
    assert "no instrument is given for r" in outcome.err
    assert cli("check", write(FILE.replace("0.04", "4"))).status == 2


def test_a_number_in_place_of_a_text_is_refused(station):
    running = station(lambda: np.timedelta64(1500))
    assert running.inspect().verdict == "fault"
    with pytest.raises(gaugeline.UsageError, match="recipe 4711: give it as text"):
        running.inspect(recipe=4711)
    with pytest.raises(gaugeline.UsageError, match="part 17: give it as text"):
        gaugeline.results(running.journal, part=17)


def raising():
    raise OSError("the cable is out")


@pytest.mark.parametrize(
    ("function", "code", "words"),
    [
        (raising, "instrument", "OSError: the cable is out"),
        (lambda: None, "garbled", "None"),
        (lambda: float("nan"), "garbled", "NaN"),
        (lambda: Decimal("sNaN"), "garbled", "NaN"),
        (lambda: "1500.0", "garbled", "'1500.0'"),
        (lambda: b"1500", "garbled", "b'1500'"),
        (lambda: True, "garbled", "True"),
        (lambda: np.bool_(True), "garbled", "True"),
        (lambda: [1500.0], "garbled", "one number"),
        (lambda: np.array([1500.0, 1500.0]), "garbled", "one number"),
        (lambda: np.ma.masked, "garbled", "one number"),
        (lambda: 1500 + 0j, "garbled", "one number"),
        (lambda: float("-inf"), "overload", "overload"),
        (lambda: 9.9e37, "overload", "overload"),
        (lambda: 10**400, "overload", "overload"),
        (lambda: 1500 * UNITS.volt, "instrument", "does not convert"),
    ],
)
def test_what_is_no_reading_is_a_fault(station, function, code, words):
    verdict = station(function, FILE.replace("upper = 1500.2", "").replace("1499.8", "-1")).inspect("A1")
    assert (verdict.verdict, verdict.fault, verdict.accepted) == ("fault", code, False)
    assert words in verdict.reason


@pytest.mark.parametrize(
    "value",
    [1500, np.float32(1500), np.array(1500.0), Decimal(1500), Fraction(1500), 1.5 * UNITS.kohm, 0.0015 * UNITS.Mohm],
    ids=repr,
)
def test_any_kind_of_number_is_a_reading(station, value):
    assert station(lambda: value).inspect().result("r").raw == [1500.0]


@pytest.mark.parametrize(
    ("quantity", "unit", "expected"),
    [("300 K", "°C", 26.85), ("2 inch", "mm", 50.8), ("3 MV", "V", 3e6), ("2 m/s", "mm/s", 2000), ("5 N*m", "Nm", 5)],
)
def test_quantities_are_converted(quantity, unit, expected):
    result = gaugeline.plan(lower=0, noise=0).measure(lambda: UNITS(quantity), unit=unit)
    assert result.value == pytest.approx(expected), result


def test_scale_applies_to_a_number_but_never_to_a_quantity(station):
    readings = [1.5 * UNITS.kohm, 1.5]
    running = station(readings.pop, FILE.replace("noise", "scale = 1000\nnoise"))
    assert running.inspect().result("r").value == 1500
    assert "cannot also be scaled" in running.inspect().reason


def test_go_or_no_go_takes_a_bool_or_a_text(write):
    text = 'station.name = "x"\n[recipes.a.characteristics]\nseal.expect = true\nlabel.expect = "OK"'
    answers = {"seal": True, "label": "OK"}
    with gaugeline.Station(write(text), read={name: lambda name=name: answers[name] for name in answers}) as station:
        assert station.inspect().verdict == "accept"
        answers["seal"] = False
        assert station.inspect().verdict == "reject"
        answers.update(seal=True, label="BAD")
        assert station.inspect().verdict == "reject"


def test_a_function_takes_the_place_of_an_instrument_that_is_not_there(station):
    text = resistor(channel='noise = 0.04\nquery = "READ?"\nscale = 1000', port=1)
    assert station(lambda: 1500.0, text).inspect().result("r").value == 1500


def test_commands_still_go_to_the_replaced_instrument(station, stack):
    device = stack.enter_context(closing(meter(Part(0, 0))))
    assert station(lambda: 1500.0, resistor(recipe='before = "ROUT:CLOS (@101)"', port=device.port)).inspect()
    assert b"ROUT:CLOS (@101)" in device.heard
    assert b"READ?" not in device.heard


def test_functions_run_on_the_callers_thread_beside_other_instruments(write):
    threads = set()

    def read():
        threads.add(threading.current_thread())
        return 1.0

    more = """
        [channels.x]
        noise = 0.01
        [channels.y]
        noise = 0.01
        [recipes.a.characteristics.x]
        upper = 2
        [recipes.a.characteristics.y]
        upper = 2
    """
    path = write(resistor(more, rule="process = { mean = 1500.0, sd = 0.001 }"))
    with gaugeline.Station(path, read={"x": read, "y": read}, simulate=True) as station:
        verdict = station.inspect()
        assert (verdict.accepted, verdict.simulated, threads) == (True, True, {threading.current_thread()})


def test_it_calibrates_and_then_corrects(station):
    part = Part(1500.0, 0.001)

    def place(text):
        part.value = 1499.8 if "low" in text else 1500.2 if "high" in text else 1500.1

    running = station(lambda: part() + 0.15, FILE + BY_HAND, ask=place)
    (calibration,) = running.calibrate(by="Ann", why="new leads")
    assert calibration.accepted
    assert "0.15 ohm too high" in str(calibration)
    part.value = 1500.1
    verdict = running.inspect()
    assert verdict.accepted
    assert verdict.result("r").value == pytest.approx(1500.1, abs=0.01)


def test_a_function_that_fails_during_a_calibration_raises_nothing(station):
    running = station(raising, FILE + BY_HAND, ask=lambda text: None)
    (calibration,) = running.calibrate()
    verdict = running.inspect("A1")
    assert (calibration.accepted, verdict.verdict, verdict.seq) == (False, "fault", 1)
    assert "the cable is out" in calibration.reason
    assert "the cable is out" in verdict.reason


def test_without_an_operator_a_due_calibration_is_a_fault(station):
    running = station(lambda: 1500.0, FILE + BY_HAND)
    assert running.inspect().fault == "calibration"
    with pytest.raises(gaugeline.UsageError, match="nobody is there"):
        running.calibrate()


def test_a_stuck_function_raises_an_alarm_that_can_be_cleared(station):
    part = Part(1500.0, 0)
    running = station(part)
    verdicts = [running.inspect() for _ in range(60)]
    assert (verdicts[0].accepted, verdicts[-1].fault) == (True, "stuck")
    assert running.alarms
    part.noise = 0.01
    assert running.clear(by="Ann")
    assert (running.alarms, running.inspect().accepted) == ([], True)


def test_ctrl_c_records_the_part_and_goes_on_to_the_caller(station):
    def interrupted():
        raise KeyboardInterrupt

    running = station(interrupted)
    with pytest.raises(KeyboardInterrupt):
        running.inspect("A1")
    assert [(row["part"], row["verdict"]) for row in gaugeline.results(running.journal)] == [("A1", "fault")]


def test_threads_take_turns_and_any_of_them_may_close_it(write):
    station = gaugeline.Station(write(FILE), read={"r": lambda: random.gauss(1500, 0.01)})
    with ThreadPoolExecutor(4) as pool:
        verdicts = list(pool.map(station.inspect, map(str, range(40))))
        pool.submit(station.close).result()
    assert sorted(verdict.seq for verdict in verdicts if verdict.accepted) == list(range(1, 41))
    gaugeline.Station(write(FILE), read={"r": float}).close()


def test_in_a_notebook(write):
    """A cell runs inside an event loop, has no `with`, and may be run again."""

    async def cell():
        return gaugeline.Station(write(FILE), read={"r": lambda: 1500.0})

    station = asyncio.run(cell())
    with pytest.raises(gaugeline.UsageError, match="already open in this program"):
        asyncio.run(cell())
    verdict = station.inspect("<b>")
    assert repr(verdict) == "1  ACCEPT  <b>  r 1500.000 ± 0.040 ohm"
    assert "&lt;b&gt;" in verdict._repr_html_()
    del station
    gc.collect()
    with asyncio.run(cell()) as station:
        assert station.inspect().seq == 2
    with pytest.raises(gaugeline.UsageError, match="closed"):
        station.inspect()


def test_another_journal_is_kept_even_if_the_program_changes_its_folder(station, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    running = station(lambda: 1500.0, journal="other.db")
    monkeypatch.chdir(tmp_path.parent)
    assert running.inspect().accepted
    assert (len(list(gaugeline.results(tmp_path / "other.db"))), (tmp_path / "station.db").exists()) == (1, False)


@pytest.mark.parametrize(
    ("read", "message"),
    [({"R": float}, "did you mean 'r'"), ({"r": 1500.0}, "lambda"), (float, "for each channel"), ({}, "is missing")],
)
def test_a_wrong_read_is_refused(write, read, message):
    with pytest.raises(gaugeline.UsageError, match=message):
        gaugeline.Station(write(FILE), read=read)


@pytest.mark.parametrize(
    "arguments", [{"part": "a\nb"}, {"part": 17}, {"recipe": "b"}, {"tags": {"lot": 7}}, {"tags": "lot"}], ids=str
)
def test_a_wrong_request_is_refused_and_records_nothing(station, arguments):
    running = station(lambda: 1500.0)
    with pytest.raises(gaugeline.UsageError):
        running.inspect(**arguments)
    assert running.inspect().seq == 1


def test_it_leaves_the_programs_logging_and_signals_alone(write):
    code = f"""
import logging, signal, structlog
before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
import gaugeline
with gaugeline.Station({str(write(FILE))!r}, read={{"r": lambda: 1500.0}}) as station:
    assert not all([station.inspect() for _ in range(60)])
    assert before == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
assert not logging.root.handlers and not structlog.is_configured()
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("readings", "verdict"),
    [
        ([1500.0], "accept"),
        ([1500.16, 1500.12], "accept"),
        ([1500.19, 1500.2], "reject"),
        ([1500.5], "reject"),
        ([1500.19, 1499.7], "fault"),
        ([1500.16], "fault"),
        ([1500.16, 1500.16, 1500.16, 1500.12], "accept"),
        ([1500.19, None], "fault"),
    ],
    ids=str,
)
def test_plan_measure_decides_as_a_station_does(station, readings, verdict):
    """1500.16 alone is not enough to accept, so its copies must not be either."""
    alone = gaugeline.plan(lower=1499.8, upper=1500.2, noise=0.04).measure(cycle(readings).__next__, timeout=1)
    in_station = station(cycle(readings).__next__).inspect().result("r")
    assert alone.verdict == in_station.verdict == verdict
    for name in ("fault", "raw", "value", "uncertainty"):
        assert getattr(alone, name) == getattr(in_station, name)


def test_plan_measure_has_the_planned_risks():
    plan = gaugeline.plan(lower=1499.8, upper=1500.2, noise=0.04)
    on_the_limit = Part(1500.2, 0.04)
    accepted = sum(plan.measure(on_the_limit).accepted for _ in range(3000))
    assert accepted / 3000 == pytest.approx(0.141, abs=0.02)
