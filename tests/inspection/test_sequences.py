"""Recorded results, formulas over results, earlier results, waits and computed actions."""

import math
import random
from statistics import fmean, stdev

import pytest

from gaugeline.bench.checkup import shown_reading
from gaugeline.bench.prompts import run_procedure
from gaugeline.bench.steps import conditions_for
from gaugeline.decision.plan import plan_for
from gaugeline.inspection.request import Request
from gaugeline.journal_audit.verify import verify
from gaugeline.judging.preflight import load_checked, planned_inputs
from gaugeline.records.recipe import LimitTable
from gaugeline.studies.live import read_in_place
from tests.support import within_sampling_error
from tests.support.meter import ScanningMeter
from tests.support.scripted import in_turn
from tests.support.stations import example

METER = """
    station.name = "sequence"
    instruments.dmm = { driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }
"""
ONLY = "[recipes.only.characteristics]"
TWO_STANDARDS = """
    [channels.v.calibration]
    readings = 4
    release = "PART"
    standards = [
      { name = "low", value = 0, uncertainty = 0.03, select = "LOW" },
      { name = "high", value = 10, uncertainty = 0.05, select = "HIGH" },
    ]
"""


def difference(channel="noise = 0.04", formula="a - b", limits="nominal = 3, tolerance = 0.3", more=""):
    return f"""{METER}
        channels.v = {{ instrument = "dmm", unit = "V", {channel} }}
        [recipes.only.characteristics]
        a = {{ channel = "v", record_only = true, readings = 4, nominal = 8, before = "IDLE" }}
        b = {{ channel = "v", record_only = true, nominal = 5, before = "LOAD" }}
        d = {{ formula = "{formula}", unit = "V", {limits} }}
        {more}
    """


def calibrated(text):
    return text.replace('channels.v = { instrument = "dmm", unit = "V", noise = 0.04 }', "") + (
        f'[channels.v]\ninstrument = "dmm"\nunit = "V"\nnoise = 0.04\n{TWO_STANDARDS}'
    )


def by_name(verdict):
    return {own.name: own for own in verdict.characteristics}


def test_a_sensor_that_is_not_linear_is_rejected(bench, cli):
    station = bench(example("sensor"))
    good = {"p0": 0.5, "p50": 2.5, "p100": 4.5, "p50_down": 2.503}
    verdict = station.inspect(**good)
    assert [own.verdict for own in verdict.characteristics] == ["accept", *["recorded"] * 3, *["accept"] * 3]
    assert (verdict.verdict, by_name(verdict)["hysteresis"].value) == ("accept", pytest.approx(3, abs=2.5))
    verdict = station.inspect(**good | {"p50": 2.56, "p50_down": 2.56})
    linearity = by_name(verdict)["linearity"]
    assert (verdict.reason, linearity.value) == ("linearity: out of tolerance", pytest.approx(0.06, abs=0.003))
    assert ([source.name for source in linearity.sources], linearity.raw) == (["p50", "p0", "p100"], [])
    assert verify(station.journal).ok
    station.path.write_text(example("sensor").replace("tolerance = 0.02", "tolerance = 0.1"), "utf-8")
    assert cli("replay", station.path, "--simulate", "--json").rows[1]["replayed"] == "accept"


def test_a_formula_reads_nothing_again(scripted):
    more = """
        [recipes.a.characteristics]
        loaded = { channel = "r", record_only = true, before = "LOAD ON", after = "LOAD OFF" }
        drop = { formula = "r - loaded", unit = "ohm", upper = 1 }
    """
    device, station = scripted(in_turn(b"1500\n", b"1497\n"), more)
    verdict = station.inspect()
    assert (verdict.verdict, by_name(verdict)["drop"].value, device.heard.count(b"READ?")) == ("reject", 3, 2)
    assert by_name(verdict)["drop"].uncertainty == pytest.approx(0.04 * math.sqrt(2))


def test_a_result_that_is_not_there_is_a_fault_and_never_a_zero(scripted):
    more = """
        [recipes.a.characteristics]
        tare = { channel = "r", record_only = true }
        net = { formula = "r - tare", unit = "ohm", lower = 1 }
    """
    _, station = scripted(in_turn(b"1500\n", b"9.9E37\n"), more)
    assert [(own.fault, own.value) for own in station.inspect().characteristics[1:]] == [
        ("overload", None),
        ("formula", None),
    ]


@pytest.mark.parametrize(
    ("formula", "channel", "variance"),
    [
        ("a - b", "noise = 0.04", 0.04**2 / 4 + 0.04**2),
        # Independent errors are the worse case in a difference, and a common one in a sum.
        ("a - b", "noise = 0, systematic = 0.03", 2 * 0.03**2),
        ("a + b - 10", "noise = 0, systematic = 0.03", 4 * 0.03**2),
        ("a * b / 13", "noise = 0, systematic = 0.01", (0.01 * (5 + 8) / 13) ** 2),
        ("a - a + b - 2", "noise = 0.04", 0.04**2),
    ],
)
def test_the_uncertainty_of_a_formula(bench, formula, channel, variance):
    station = bench(difference(channel, formula))
    assert by_name(station.inspect(a=8, b=5))["d"].uncertainty == pytest.approx(math.sqrt(variance), rel=0.01)


def test_a_formula_over_formulas_counts_each_result_once(bench):
    station = bench(difference(more='e = { formula = "d + b", unit = "V", record_only = true }'))
    found = by_name(station.inspect())
    assert (found["e"].value, found["e"].uncertainty) == pytest.approx((found["a"].value, 0.02))
    assert verify(station.journal).ok


def test_the_standards_errors_cancel_in_a_difference(bench):
    station = bench(calibrated(difference()))
    found = by_name(station.inspect(a=8, b=5))
    # The line through two standards weighs them by -0.3 and 0.3 in a difference of 3 V.
    shared = 0.3**2 * (0.03**2 + 0.05**2 + 2 * 0.04**2 / 4)
    assert found["d"].uncertainty == pytest.approx(math.sqrt(0.04**2 * 1.25 + shared), rel=0.02)


@pytest.mark.soak
def test_a_difference_agrees_with_a_monte_carlo_run_of_the_engine(bench, tmp_path, full):
    """Each station has other errors in its standards and its calibration, since the stated risks average over those."""
    text = calibrated(difference(limits="nominal = 3, tolerance = 0.2, process = { mean = 3, sd = 0.15 }"))
    stations, parts = (500, 60) if full else (30, 30)
    scores, false_accepts, false_rejects = [], 0, 0
    for seed in range(stations):
        station = bench(
            text.replace("station.name", f'station.journal = "{seed}.db"\nsimulation.seed = {seed}\nstation.name')
        )
        for _ in range(parts):
            result, true = by_name(station.inspect())["d"], station.simulator.truth["d"]
            scores.append((result.value - true) / result.uncertainty)
            false_accepts += result.verdict == "accept" and abs(true - 3) > 0.2
            false_rejects += result.verdict != "accept" and abs(true - 3) <= 0.2
        stated = station.journal.get(LimitTable, result.table).risks
        station.close()
    basis = planned_inputs(load_checked(station.path), "only", "d")
    plan = plan_for(basis.rule, basis.case())
    total = stations * parts
    print(f"sd of error / u: {stdev(scores):.3f}, mean {fmean(scores):.3f}; {total} parts")
    print(f"false accepts {false_accepts / total:.5f}, planned {plan.false_accept:.5f}")
    print(f"false rejects {false_rejects / total:.5f}, planned {plan.false_reject:.5f}")
    assert stdev(scores) == pytest.approx(1, abs=0.02 if full else 0.1)
    assert stated.false_accept == pytest.approx(plan.false_accept, rel=0.05)
    assert within_sampling_error(false_accepts, total, plan.false_accept)
    assert within_sampling_error(false_rejects, total, plan.false_reject)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("a - b", "a - d"), "depends on itself"),
        (("a - b", "a - c"), "no characteristic or constant is called 'c'"),
        (("a - b", "a - v"), "characteristics, not channels"),
        (("a - b", "2 * pi"), "names no result"),
        (("a - b", "earlier(a) - b"), "no other recipe has it"),
        (("a = { channel", 'z = { formula = "a", upper = 1 }\na = { channel'), "stands after it"),
        (("readings = 4,", "upper = 4,"), "record_only has no limits"),
        (('"a - b",', '"a - b", max_readings = 3,'), "reads nothing"),
        (('"LOAD"', '{ send = "LOAD {x}", with = { x = "d" } }'), "no result that is sure to be there"),
        (('"LOAD"', '{ send = "LOAD {y}", with = { x = "a" } }'), "{y} has no formula"),
        (('"LOAD"', '{ send = "LOAD {x}", with = { x = "1 / 0" } }'), "divides by zero"),
        ((ONLY, f'recipes.only.on_fault = {{ send = "X {{a}}", with.a = "a" }}\n{ONLY}'), "sure to be there"),
        (
            (
                ONLY,
                f'[recipes.only]\nstop_at_reject = true\nafter = {{ send = "X {{b}}", with.b = "b" }}\n{ONLY}',
            ),
            "sure to be",
        ),
        (('"LOAD"', '{ until = "v", is = 1 }'), "needs a deadline"),
        (('"LOAD"', '{ until = "w", is = 1, within = 1 }'), "no channel is called 'w'"),
        (('"LOAD"', '{ until = "v", within = 1 }'), "one of between"),
        (("tolerance = 0.3", "tolerance = 0.3, classes = { A = [-0.1, 0.1] }"), "outside the limits"),
        (("tolerance = 0.3", "tolerance = 0.03"), "can accept nothing"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_what_cannot_work_is_refused_with_its_cure(cli, write, edit, words):
    outcome = cli("check", write(difference().replace(*edit)), "--offline")
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_a_channels_formula_cannot_stand_for_two_steps(cli, write):
    text = f"""{METER}
        channels.idle = {{ instrument = "dmm", noise = 0.01, range = [0, 20] }}
        channels.loaded = {{ instrument = "dmm", query = "read?", noise = 0.01, range = [0, 20] }}
        channels.drop.formula = "idle - loaded"
        recipes.only.characteristics.loaded = {{ lower = 1, before = "LOAD ON", after = "LOAD OFF" }}
        recipes.only.characteristics.drop = {{ lower = -1, upper = 1 }}
    """
    assert "give this formula to a characteristic" in cli("check", write(text), "--offline").err
    outcome = cli("check", write(text.replace("read?", "OTHER?")), "--offline")
    assert (outcome.status, "without the steps of the characteristic 'loaded'" in outcome.err) == (0, True)


class Cells:
    def __init__(self, bench):
        self.bench = bench(example("cells"))

    def test(self, recipe, part, ocv):
        self.bench.simulator.upcoming = {"ocv": ocv}
        return self.bench.engine.inspect(Request(part, recipe))

    def rest(self, hours):
        self.bench.elapsed += 3600 * hours


@pytest.fixture
def cells(bench):
    return Cells(bench)


def test_a_cell_is_judged_by_its_drop_an_hour(cells):
    first = [cells.test("first", part, 3.65) for part in ("good", "bad")]
    cells.rest(100)
    cells.bench.restart()
    good, bad = cells.test("second", "GOOD ", 3.648), cells.test("second", "bad", 3.64)
    assert (good.verdict, bad.verdict) == ("accept", "reject")
    assert [by_name(one)["k"].value for one in (good, bad)] == pytest.approx([0.02, 0.1], abs=0.001)
    assert {source.name: source.seq for source in by_name(bad)["k"].sources} == {
        "earlier(ocv)": first[1].seq,
        "ocv": None,
        "hours_since(ocv)": first[1].seq,
    }
    # Both tests have their own readings and calibration. Only the standards are common, and those cancel.
    weights = 0.35**2 + 0.65**2
    assert by_name(good)["k"].uncertainty == pytest.approx(0.02 * math.sqrt(1 + 2 * weights / 10) / 100, rel=0.2)
    assert verify(cells.bench.journal).ok


def test_a_second_test_again_still_refers_to_the_first(cells):
    cells.test("first", "A", 3.65)
    cells.rest(50)
    assert cells.test("second", "A", 3.64).verdict == "reject"
    cells.rest(1)
    assert by_name(cells.test("second", "A", 3.64))["k"].value == pytest.approx(10 / 51, abs=0.002)


def test_a_later_test_does_not_take_the_place_of_the_first(cells):
    """A second test that is chosen by mistake, or a third test, must not give the part a new start."""
    text = cells.bench.path.read_text("utf-8")
    third = text[text.index("[recipes.second]") : text.index("[http]")].replace("second", "third")
    cells.bench.path.write_text(text + third.replace("number = 2", "number = 3"), "utf-8")
    cells.bench.restart()
    for part, ocv in (("bad", 3.6), ("good", 3.649)):
        cells.test("first", part, 3.65)
        cells.rest(50)
        cells.test("second", part, ocv)
    cells.rest(50)
    assert cells.test("third", "bad", 3.6).fault == "earlier"
    assert cells.test("second", "bad", 3.6).verdict == "reject"
    assert by_name(cells.test("third", "good", 3.648))["k"].value == pytest.approx(1 / 50, abs=0.002)
    assert by_name(cells.test("second", "good", 3.648))["k"].value == pytest.approx(2 / 100, abs=0.002)


def test_no_earlier_result_that_can_be_trusted_is_a_fault_that_says_so(cells):
    cells.test("first", "faulted", 3.65)
    cells.test("first", "faulted", 1.0)
    cells.test("first", "sound", 3.65)
    cells.bench.simulator.inject("dmm", "stuck")
    assert cells.test("first", "doubted", 3.65).verdict == "accept"
    while not cells.test("first", "stuck", 3.65).fault:
        pass
    cells.bench.simulator.mend()
    cells.bench.engine.clear()
    cells.rest(72)
    for part, words in [
        (None, "no id"),
        ("new", "no earlier result"),
        ("faulted", "is a fault"),
        ("doubted", "in doubt"),
    ]:
        verdict = cells.test("second", part, 3.649)
        assert (verdict.fault, words in verdict.reason) == ("earlier", True), verdict.reason


WAITS = '[channels.state]\ninstrument = "dmm"\nquery = "STATE?"\n'


@pytest.mark.parametrize(
    ("condition", "states"),
    [
        ('is = "DONE"', [b"TESTING\n", b"NOT DONE\n", b"DONE\n"]),
        ("is = true", [b"0\n", b"2\n", b"1\n"]),
        ("is = 2", [b"0\n", b"9.9E37\n", b"2\n"]),
        ("between = [4.9, 5.1]", [b"1\n", b"5.2\n", b"5.1\n"]),
    ],
    ids=lambda value: value[:6] if isinstance(value, str) else "",
)
def test_it_reads_only_when_the_condition_is_met(scripted, condition, states):
    state, reading = in_turn(*states, query=b"STATE?"), in_turn(b"1500\n")
    until = f'before = {{ until = "state", {condition}, within = "1s" }}'
    device, station = scripted(lambda sent: state(sent) or reading(sent), WAITS, rule=until)
    assert station.inspect().verdict == "accept"
    assert [sent for sent in device.heard if sent in (b"STATE?", b"READ?")] == [b"STATE?"] * 3 + [b"READ?"]


def test_a_condition_that_comes_late_is_a_fault(scripted):
    state, reading = in_turn(b"TESTING\n", query=b"STATE?"), in_turn(b"1500\n")
    steps = 'before = { until = "state", is = "DONE", within = "1s" }\nafter = "VENT"'
    device, station = scripted(lambda sent: state(sent) or reading(sent), WAITS, rule=steps)
    verdict = station.inspect()
    assert (verdict.fault, "was not 'DONE' within 1 s; it was 'TESTING'" in verdict.reason) == ("condition", True)
    assert (b"READ?" in device.heard, b"VENT" in device.heard, station.elapsed) == (False, True, pytest.approx(1))


def test_only_numbers_are_written_into_a_command(scripted):
    recipe = """
        constants = { span = 250 }
        before = ['SHOW "{text}"', { send = "PRES {p};RATE {r:.2f}", with = { p = "span * 0 * -1", r = "span / 3" } }]
        after = { send = "TRIM {error}", with = { error = "r - 1500" } }
        on_accept = { send = "MARK {r:.1f}", with = { r = "r" } }
    """
    device, station = scripted(in_turn(b"1500.125\n", b"9.9E37\n"), recipe=recipe)
    assert station.inspect().verdict == "accept"
    sent = [one.decode() for one in device.heard if not one.endswith((b"?", b"CLS"))]
    assert sent == ['SHOW "{text}"', "PRES 0;RATE 83.33", "TRIM 0.125", "MARK 1500.1"]
    assert station.inspect().fault == "overload"
    assert (sum(one.startswith(b"TRIM") for one in device.heard), station.engine.blocking_fault()) == (1, None)


def test_a_computed_value_goes_into_a_register_that_can_hold_it(bench):
    station = bench("""
        station.name = "registers"
        instruments.io = { driver = "modbus", host = "127.0.0.1" }
        channels.x = { instrument = "io", address = 0, type = "float32", noise = 0 }
        recipes.only.characteristics.x.record_only = true
        recipes.only.after = { address = 10, value = "{n}", with = { n = "x * 10" } }
    """)
    assert station.inspect(x=12.5).verdict == "accept"
    assert station.inspect(x=-1).fault == "formula"


@pytest.mark.parametrize("block", ["", ', type = "float32"'])
def test_a_burst_is_one_exchange(bench, block):
    station = bench(f"""{METER}
        channels.probe = {{ instrument = "dmm", unit = "mm", noise = 0.0001, typical = 1 }}
        channels.runout.sweep = {{ channel = "probe", burst = "FETC:ARR?", samples = 360, least = 0.002{block} }}
        channels.runout.unit = "mm"
        channels.runout.noise = 0.0002
        recipes.only.characteristics.runout.upper = 0.03
    """)
    good, bad = (station.inspect(runout=true).characteristics[0] for true in (0.01, 0.04))
    assert (good.verdict, good.samples, bad.verdict) == ("accept", [360], "reject")
    assert (good.value, len(good.inputs["probe"])) == (pytest.approx(0.01, abs=0.001), 360)
    station.simulator.inject("dmm", "stalled")
    assert station.inspect().fault == "turn"
    assert verify(station.journal).ok


def test_a_scanners_channel_can_be_read_studied_and_calibrated(scripted):
    meter = ScanningMeter({103: 1500.1}, noise=0.04)
    master = '[channels.r.calibration]\nmethod = "one-point"\nstandards = [{ name = "m", value = 1500 }]'
    steps = 'before = "ROUT:CLOS (@103)"\nafter = "ROUT:OPEN (@103)"'
    _, station = scripted(meter, master, rule=steps, recipe='before = "OUTP ON"\nafter = "OUTP OFF"')
    engine, channel = station.engine, station.engine.channel("r")
    conditions = conditions_for(engine.file, "r", "r", None)
    assert shown_reading(engine.executor, channel).cause == "overload"
    assert shown_reading(engine.executor, channel, conditions).value == pytest.approx(1500.1, abs=0.2)
    values, _ = read_in_place(engine, channel, 30, lambda done: None, conditions)
    assert stdev(values) == pytest.approx(0.04, rel=0.4)
    (record,) = run_procedure(engine.calibrate(["r"], conditions=conditions))
    assert (record.offset, meter.closed, meter.output) == (pytest.approx(0.1, abs=0.05), set(), False)


def test_two_results_of_one_channel_are_read_apart(scripted):
    more = """
        [recipes.a.characteristics]
        again = { channel = "r", record_only = true }
        mean = { formula = "(r + again) / 2", unit = "ohm", record_only = true }
    """
    rng = random.Random(1)
    replies = [f"{rng.gauss(1500, 0.01)}\n".encode() for _ in range(3)]
    _, station = scripted(in_turn(*replies), more)
    first, again, _ = station.inspect().characteristics
    assert first.raw != again.raw


def test_the_simulator_switches_in_a_check_part_for_a_formula(bench):
    checks = ", ".join(
        f'{{ name = "{e}", expect = "{e}", select = "{e}", release = "PART" }}' for e in ("accept", "reject")
    )
    station = bench(difference().replace(ONLY, f"recipes.only.checks = [{checks}]\n{ONLY}"))
    assert station.inspect(d=3.0).verdict == "accept"
