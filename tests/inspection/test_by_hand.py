"""Hand gauges: on real ptys behind the daemon, and at a terminal."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from gaugeline.bench.operator import Operator, TakeBack
from tests.support import PATIENCE, eventually
from tests.support.scripted import OnPty


@pytest.fixture
def operator(stack, daemon, write):
    class WebOperator:
        micrometer, caliper = (stack.enter_context(closing(OnPty(lambda request: None))) for _ in range(2))
        pool = stack.enter_context(ThreadPoolExecutor())
        running = daemon(
            write(f"""
            station.name = "hands"
            http.listen = "127.0.0.1:0"
            instruments.m = {{ driver = "serial", port = "{micrometer.port}", button = true, timeout = 0.3 }}
            instruments.c = {{ driver = "serial", port = "{caliper.port}", button = true, timeout = 0.3 }}
            channels.m = {{ instrument = "m", noise = 0.002 }}
            channels.c = {{ instrument = "c", noise = 0.01 }}
            [recipes.only.characteristics]
            bore = {{ channel = "m", nominal = 10, tolerance = 0.02 }}
            collar = {{ channel = "m", nominal = 12, tolerance = 0.02 }}
            length = {{ channel = "c", nominal = 30, tolerance = 0.2 }}
            """)
        )

        def start(self):
            self.verdict = self.pool.submit(self.running.inspect, "P")
            return self.asks("bore")

        def asks(self, name, **fields):
            wanted = {"name": name, **fields}.items()
            return eventually(lambda: wanted <= (found := self.running.status()["question"] or {}).items() and found)

        @property
        def raw(self):
            return [own["raw"] for own in self.verdict.result(PATIENCE)["characteristics"]]

    return WebOperator()


def test_presses_in_a_burst_each_count_once_and_in_turn(operator):
    operator.start()
    operator.micrometer.say(b"10.001\r\n12.002\r\n")
    operator.asks("length")
    operator.caliper.say(b"30.03\r\n")
    assert operator.raw == [[10.001], [12.002], [30.03]]


def test_a_press_before_the_part_or_on_another_gauge_is_not_counted(operator):
    operator.micrometer.say(b"10.000\r\n")
    operator.start()
    operator.caliper.say(b"10.01\r\n")
    operator.asks("bore", refused="c: 10.01")
    operator.micrometer.say(b"10.019\r\n")
    operator.asks("bore", again=True)
    operator.micrometer.say(b"12.000\r\n")  # The operator has gone on to the collar.
    assert operator.verdict.result(PATIENCE)["fault"] == "scatter"
    assert operator.raw == [[10.019, 12.0]]


def test_a_slip_is_taken_back_on_the_record_and_a_stale_answer_is_refused(operator):
    first = operator.start()
    operator.micrometer.say(b"10.005\r\n")
    step = operator.asks("collar", last="bore 10.005")["step"]
    assert operator.running.request("POST", "/api/answer", {"step": first["step"], "text": "12"})[0] == 409
    assert operator.running.ok("POST", "/api/answer", {"step": step, "take_back": True})["question"]["name"] == "bore"
    operator.micrometer.say(b"10.001\r\n12.002\r\n")
    operator.running.ok("POST", "/api/answer", {"step": operator.asks("length")["step"], "text": "30,1"})
    assert operator.raw == [[10.001], [12.002], [30.1]]
    assert operator.verdict.result()["characteristics"][0]["withdrawn"] == [10.005]


def test_a_stop_in_mid_part_gives_a_fault(operator):
    operator.start()
    assert operator.running.stop() == 0
    assert operator.verdict.result(PATIENCE)["fault"] == "interrupted"


TYPED = """
station.name = "typed"
instruments.caliper.driver = "keyboard"
channels.length = { instrument = "caliper", unit = "mm", noise = 0.01 }
recipes.only.characteristics.length = { nominal = 30, tolerance = 0.2, max_readings = 2 }
recipes.only.characteristics.thread.expect = true
"""


@pytest.mark.parametrize(
    ("typed", "verdict", "raw"),
    [
        ("30.1\ny\n", "accept", [30.1]),
        ("30.1\nno\n", "reject", [30.1]),
        ("30.185\n30.18\nyes\n", "accept", [30.185, 30.18]),
        ("\nthirty\n3 cm\n30.1\nyes\n", "accept", [30.0]),
        ("3.01\n<\n30.1\ny\n", "accept", [30.1]),
        ("30.1\n", "fault", [30.1]),
    ],
)
def test_at_a_terminal(cli, write, typed, verdict, raw):
    outcome = cli("inspect", path := write(TYPED), "--json", stdin=typed)
    assert (outcome.row["verdict"], outcome.row["characteristics"][0]["raw"]) == (verdict, raw)
    assert ("Measure it again" in outcome.err) == (typed[:6] in ("30.185", "3.01\n<"))
    assert cli("verify", path).status == 0


@pytest.mark.parametrize(
    ("typed", "limits", "decimal", "value"),
    [
        *[("1,234", limits, None, None) for limits in ("upper = 1000", "lower = 1000", "lower = 0, upper = 1000")],
        *[(text, "upper = 1000", None, None) for text in ("-1,234", "１，２３４", "1,234 mm", "12 500", "1,2,3")],
        *[("1,234", "upper = 1000", mark, value) for mark, value in ((",", 1.234), (".", 1234))],
        ("1.234", "upper = 1000", ",", None),
        ("12,500", "lower = 12.4, upper = 12.6", None, 12.5),
        ("12,900", "nominal = 12.5, tolerance = 0.1", None, 12.9),
        ("12,500", "lower = 12400, upper = 12600", None, 12500),
        *[(text, "upper = 1000", None, 1.234) for text in ("1.234", "1,2340", "0,1234 cm", "1,234E0", "+001,234")],
        *[(text, "upper = 1000", None, 1500.1) for text in ("１５００．１", "1,500.1", "1.500,1")],
    ],
)
def test_a_typed_number_that_has_two_values_is_asked_for_again(cli, write, typed, limits, decimal, value):
    text = TYPED.partition("recipes")[0] + f"recipes.only.characteristics.length = {{ {limits}, max_readings = 1 }}"
    if decimal:
        text += f'\ninstruments.caliper.decimal = "{decimal}"'
    outcome = cli("inspect", write(text), "--json", stdin=f"{typed}\n7\n7\n")
    assert outcome.row["characteristics"][0]["raw"] == [value or 7]
    assert ("It can mean 1.234 or 1234" in outcome.err) == (
        value is None and typed[0] in "1１" and typed[-1] not in "03"
    )


def test_what_was_taken_back_outlives_a_part_that_is_given_up(cli, write):
    path = write(TYPED + "recipes.only.characteristics.stamp.expect = true")
    results = cli("inspect", path, "--json", stdin="30.1\ny\n<\n<\n").row["characteristics"]
    assert [own["withdrawn"] for own in results] == [[30.1], [1]]


class Person(Operator):
    """Gives one line for each question. None lets the time for a review pass."""

    review = 0.01

    def __init__(self, *lines):
        self.lines, self.asked = list(lines), []

    def show(self, question):
        if question:
            self.asked.append(question)
            self.line = self.lines.pop(0)

    def typed(self, question):
        if self.line == "<":
            raise TakeBack
        return self.line


def measure(station, *lines):
    person = station.engine.pool.operator = Person(*lines)
    verdict = station.engine.inspect()
    assert person.lines == []
    return verdict, person.asked


@pytest.mark.parametrize(
    ("limits", "usual", "far"),
    [
        ("nominal = 30, tolerance = 0.2", ["29.41", "30.59"], ["3.001", "300.1", "29.39", "30.61", "-30"]),
        ("upper = 0.05", ["0.07", "0.0001"], ["0.08", "2"]),
        ("lower = 30", ["16", "250"], ["3.001"]),
        ("upper = 2000", ["999"], ["1001"]),
    ],
)
def test_a_far_value_counts_only_when_it_is_given_twice(bench, limits, usual, far):
    text = TYPED.partition("recipes")[0].replace("noise = 0.01", "noise = 0.001, range = [-100, 1000]")
    station = bench(text + f"recipes.only.characteristics.length = {{ {limits}, max_readings = 1 }}")
    for value in usual:
        assert measure(station, value, None)[0].characteristics[0].raw == [float(value)]
    for value in far:
        verdict, asked = measure(station, value, usual[0], None)
        assert (asked[1].far_off, verdict.characteristics[0].raw) == (value, [float(usual[0])])
    verdict, _ = measure(station, *[far[0]] * 2, *([] if far == ["1001"] else [None]))
    assert verdict.verdict == ("fault" if far == ["1001"] else "reject")


def test_a_gauge_that_was_zeroed_on_a_master_is_far_off_by_its_own_numbers(bench):
    standards = '[{ name = "m", value = 30, uncertainty = 0.001 }]'
    master = f'calibration = {{ method = "one-point", readings = 2, standards = {standards} }}'
    station = bench(TYPED.replace("noise = 0.01", f"noise = 0.01, {master}"))
    station.engine.pool.operator = Person("0.00", "0.01")
    assert station.calibrate().accepted
    verdict, asked = measure(station, "30.05", "0.05", "y", None)
    assert (verdict.verdict, asked[1].far_off) == ("accept", "30.05")


@pytest.mark.parametrize(
    ("more", "lines", "withdrawn"),
    [
        ("", ["30.1", "n", "<", "y", ""], [None, [0]]),
        ("", ["30.185", "30.018", "<", "30.18", "y", None], [[30.018], None]),
        ("recipes.only.stop_at_reject = true", ["30.5", "<", "30.05", "y", None], [[30.5], None]),
        (
            'recipes.only.characteristics.twice = { formula = "2 * length", upper = 60.2, unit = "mm" }',
            ["30.15", "y", "<", "<", "30.05", "y", None],
            [[30.15], [1], None],
        ),
    ],
    ids=["the last", "before a fault", "before an early reject", "before a formula"],
)
def test_the_last_reading_of_a_part_can_be_taken_back(bench, more, lines, withdrawn):
    verdict, asked = measure(bench(TYPED + more), *lines)
    assert (verdict.verdict, asked[-1].answer) == ("accept", "review")
    assert [own.withdrawn for own in verdict.characteristics] == withdrawn


@pytest.mark.parametrize(
    ("rule", "value", "because"),
    [("", "30.185", "near-limit"), ("", "30.205", "outside"), (", min_readings = 2", "30.0", "rule")],
)
def test_a_repeat_says_which_reading_it_is_and_why(bench, rule, value, because):
    _, asked = measure(bench(TYPED.replace("max_readings = 2", f"max_readings = 2{rule}")), value, value, "y", None)
    assert [(one.reading, one.most, one.because) for one in asked[:2]] == [(1, 2, None), (2, 2, because)]
    assert "reading 2 of at most 2" in str(asked[1])
