"""A tester that gives one result for each part, played by a script on a pty and on a socket."""

import json
import sys
import time
from contextlib import closing

import pytest

from gaugeline.common.errors import UsageError
from gaugeline.inspection.request import Request
from gaugeline.opening import open_station
from gaugeline.stationfile.loader import load
from tests.support import PATIENCE, eventually, quick_start
from tests.support.scripted import OnPty, OnSocket

STATION = r"""
    station.name = "leak"
    instruments.tester = {{ driver = "serial", port = "{port}", profile = "ateq", timeout = {timeout} }}
    channels.leak = {{ instrument = "tester", unit = "Pa", noise = 1.0, range = [-500.0, 500.0], audit = 1 }}
    channels.program = {{ instrument = "tester", pattern = '<(?P<value>\d+)>.*' }}

    [channels.pressure]
    instrument = "tester"
    pattern = '<\d+>: *(?P<value>\S+) (?P<unit>\w+):.*'
    unit = "mbar"
    noise = 0.5

    [recipes.valve]
    {more}
    before = [{{ send = "START" }}, {{ wait = 0.05 }}]
    characteristics.pressure = {{ lower = 450.0, upper = 550.0 }}
    characteristics.leak = {{ upper = 50.0, process = {{ mean = 25.0, sd = 8.0 }} }}
    characteristics.program = {{ expect = "01" }}
"""


def frame(leak, pressure=487.8, word="OK", program=1):
    head = f"<{program:02}>:"
    return f"{head}\r\n{head}30/05/2012 16:52:01\r\n{head} {pressure} mbar:({word}): {leak:03} Pa\r\n".encode()


@pytest.fixture(params=["pty", "socket"])
def line(request, write, stack):
    def open_line(*results, more="", timeout=5):
        """Each start of the tester gives the next of `results`."""
        waiting = list(results)
        device = (OnPty if request.param == "pty" else OnSocket)(lambda heard: waiting.pop(0))
        stack.enter_context(closing(device))
        port = device.port if request.param == "pty" else f"socket://127.0.0.1:{device.port}"
        open_line.path = write(STATION.format(port=port, more=more, timeout=timeout))
        station = stack.enter_context(open_station(load(open_line.path), simulate=False))
        return lambda: station.inspect(Request())

    return open_line


def readings(verdict):
    return [result.raw for result in verdict.characteristics]


@pytest.mark.parametrize("more", ["", "ordered = true", "stop_at_reject = true"])
def test_two_bad_parts_never_make_one_good_one(line, cli, more):
    both = frame(114) + frame(29, pressure=300.0)
    inspect = line(both, frame(29, pressure=300.0), frame(29, program=2), frame(29), more=more)
    verdicts = [inspect() for _ in range(4)]
    assert [one.verdict for one in verdicts] == ["reject", "reject", "reject", "accept"]
    assert readings(verdicts[0])[:2] == [[487.8], [114]]
    assert readings(verdicts[3]) == [[487.8], [29], [1]]
    assert cli("verify", line.path).status == 0


def test_one_reading_decides_with_no_repeat_and_no_audit(line):
    inspect = line([frame(51), 0.05, frame(46)], frame(49), frame(20))
    first = inspect()
    time.sleep(0.3)
    verdicts = [first, inspect(), inspect()]
    assert [(one.verdict, readings(one)[1]) for one in verdicts] == [
        ("reject", [51]),
        ("reject", [49]),
        ("accept", [20]),
    ]
    assert {result.audit for one in verdicts for result in one.characteristics} == {None}


def test_the_testers_own_verdict(line, cli):
    alarm = b"<01>: 486.4 mbar:(AL): >> F.S. TEST\r\n"
    inspect = line(frame(114, word="DT"), frame(29, word="DT"), alarm, frame(29, word="XX"), frame(29))
    verdicts = [inspect() for _ in range(5)]
    assert [one.verdict for one in verdicts] == ["reject", "fault", "fault", "fault", "accept"]
    assert "the tester failed this part" in verdicts[1].reason
    assert cli("verify", line.path).status == 0


def test_the_testers_own_verdict_counts_where_only_a_text_is_read(bench, stack):
    results = [frame(29, word="DT"), frame(29, word="XX"), frame(29)]
    tester = stack.enter_context(closing(OnPty(lambda heard: results.pop(0))))
    lines = STATION.format(port=tester.port, more="", timeout=5).splitlines()
    text = "\n".join(one for one in lines if "characteristics.leak" not in one and "characteristics.pre" not in one)
    station = bench(text, simulate=False)
    assert [station.inspect().verdict for _ in range(3)] == ["fault", "fault", "accept"]


def test_no_test_is_started_between_parts(bench, stack):
    tester = stack.enter_context(closing(OnPty(lambda heard: b"?\n")))
    text = f"""
        station.name = "hipot"
        instruments.it = {{ driver = "serial", port = "{tester.port}", query = "RUN", one_result = true, timeout = 1 }}
        channels.current = {{ instrument = "it", noise = 0.01 }}
        recipes.r.characteristics.current = {{ upper = 2.0 }}
    """
    station = bench(text, simulate=False)
    assert station.inspect().verdict == "fault"
    station.engine.maintain()
    assert [request.strip() for request in tester.heard] == [b"RUN"]


def test_a_result_that_began_before_the_part_is_not_its_own(line):
    late = b"<01>: 487.8 mbar:(OK): 029 Pa\r\n"
    inspect = line(frame(20) + late[:9], late[9:] + frame(114))
    assert [readings(inspect())[1] for _ in range(2)] == [[20], [114]]


def test_after_no_result_the_next_is_in_doubt_and_then_parts_are_read(line):
    inspect = line(None, frame(29), frame(29), timeout=0.7)
    assert "got no result" in inspect().reason
    assert "may be that part's" in inspect().reason
    assert inspect().verdict == "accept"


@pytest.mark.parametrize("first", [[1.6, frame(20)], [b"#?~\r\n", 0.7, frame(20)]], ids=["late", "after noise"])
def test_a_good_result_that_comes_late_never_accepts_the_bad_parts_after_it(line, first):
    inspect = line(first, [0.2, frame(114)], frame(115), frame(116), timeout=1)
    verdicts = [inspect() for _ in range(4)]
    assert [one.verdict for one in verdicts[:2]] == ["fault", "fault"]
    assert [readings(one)[1] for one in verdicts[2:]] == [[115], [116]]


def test_the_result_of_a_part_whose_station_was_killed_is_not_the_next_parts(write, stack):
    results = [[2.0, frame(20)], frame(114), frame(29)]
    tester = stack.enter_context(closing(OnPty(lambda heard: results.pop(0))))
    path = write(STATION.format(port=tester.port, more="", timeout=3))
    killed = quick_start.start([sys.executable, "-c", f"import gaugeline; gaugeline.Station({str(path)!r}).inspect()"])
    eventually(lambda: tester.heard)
    killed.kill()
    killed.wait(PATIENCE)
    with open_station(load(path), simulate=False) as station:
        assert [readings(station.inspect(Request()))[1] for _ in range(2)] == [[114], [29]]
    assert json.loads(path.with_suffix(".db.cleanup").read_bytes())["owed"] == []


def test_the_simulated_tester_and_the_plan(cli, write):
    station = write(STATION.format(port="/dev/ttyUSB0", more="", timeout=5))
    rows = cli("inspect", station, "--simulate", "--json", "--count", 10).rows
    assert {row["verdict"] for row in rows} - {"reject"} == {"accept"}
    assert "one result" in " ".join(cli("plan", station).out.split())


def test_check_does_not_wait_for_a_result(cli, write, stack):
    device = stack.enter_context(closing(OnPty(lambda heard: None)))
    assert cli("check", write(STATION.format(port=device.port, more="", timeout=600))).status == 0


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("max_readings = 3", "max_readings"),
        ("min_readings = 2", "min_readings"),
        ('rule = "simple", readings = 2', "readings"),
        ('between = [{ send = "START" }]', "between"),
        ('before = [{ send = "START" }]', "before"),
    ],
)
def test_a_recipe_that_needs_a_second_result_is_refused(write, key, words):
    text = STATION.format(port="/dev/ttyUSB0", more="", timeout=5).replace("upper = 50.0,", f"upper = 50.0, {key},")
    with pytest.raises(UsageError, match=rf"leak\.{words}: .*one result"):
        load(write(text))


def test_the_result_of_a_part_that_ended_early_is_not_the_next_parts(write, stack):
    results, lengths = [[1.0, frame(20)], frame(114)], [b"9\n", b"1\n"]
    tester = stack.enter_context(closing(OnPty(lambda heard: results.pop(0))))
    gauge = stack.enter_context(closing(OnPty(lambda heard: lengths.pop(0))))
    file = write(f"""
        station.name = "early"
        instruments.tester = {{ driver = "serial", port = "{tester.port}", profile = "ateq", timeout = 10 }}
        instruments.gauge = {{ driver = "serial", port = "{gauge.port}", query = "?" }}
        channels.length = {{ instrument = "gauge", noise = 0.01, audit = 0 }}
        channels.leak = {{ instrument = "tester", unit = "Pa", noise = 1.0 }}
        [recipes.valve]
        stop_at_reject = true
        before = [{{ instrument = "tester", send = "START" }}]
        characteristics.length = {{ lower = 0.0, upper = 2.0, max_readings = 1 }}
        characteristics.leak = {{ upper = 50.0 }}
    """)
    with open_station(load(file), simulate=False) as station:
        assert [readings(station.inspect(Request())) for _ in range(2)] == [[[9]], [[1], [114]]]


def test_a_text_and_a_number_of_any_instrument_come_from_one_reply(write, stack):
    replies = [b"FAIL,1.0\n", b"PASS,9.0\n"]
    device = stack.enter_context(closing(OnPty(lambda heard: replies.pop(0))))
    file = write(f"""
        station.name = "hipot"
        instruments.it = {{ driver = "serial", port = "{device.port}", query = "MEAS?", separator = "," }}
        channels.word = {{ instrument = "it", field = 0 }}
        channels.current = {{ instrument = "it", field = 1, noise = 0.01, audit = 0 }}
        recipes.r.characteristics = {{ current = {{ upper = 2.0, max_readings = 1 }}, word = {{ expect = "PASS" }} }}
    """)
    with open_station(load(file), simulate=False) as station:
        assert [readings(station.inspect(Request())) for _ in range(2)] == [[[1], [0]], [[9], [1]]]
