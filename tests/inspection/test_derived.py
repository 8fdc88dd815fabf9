"""Formulas, masters and sweeps, through the real engine and drivers."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import norm

from gaugeline.journal_audit.verify import verify
from tests.support import within_sampling_error
from tests.support.scripted import in_turn
from tests.support.stations import example

MASTER = 'calibration.method = "one-point", calibration.standards = [{ name = "m", value = 5, uncertainty = 0.001 }]'


def station_text(formula, limits, more="", **inputs):
    channels = "\n".join(
        f'channels.{name} = {{ instrument = "dmm", query = "{name}?", {keys} }}' for name, keys in inputs.items()
    )
    return f"""
        station.name = "derived"
        instruments.dmm = {{ driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }}
        {channels}
        channels.y.formula = "{formula}"
        recipes.only.characteristics.y = {{ {limits} }}
        {more}
    """


def test_the_resistance_of_jcgm_100_h2(bench):
    inputs = {"v": (4.999, 0.0032), "i": (0.019661, 0.0000095), "phi": (1.04446, 0.00075)}
    keys = {name: f"noise = 0, typical = {value}, systematic = {u}" for name, (value, u) in inputs.items()}
    station = bench(station_text("v / i * cos(phi)", "lower = 120, upper = 135", **keys))
    station.simulator.new_part = lambda *_: [station.simulator.put(name, value) for name, (value, _) in inputs.items()]
    (result,) = station.inspect().characteristics
    assert (round(result.value, 3), round(result.uncertainty, 3)) == (127.732, 0.194)
    assert result.inputs == {name: [pytest.approx(value)] for name, (value, _) in inputs.items()}


def test_a_resistance_brought_to_20_degrees(bench):
    keys = {"r": "noise = 0, typical = 100", "t": "noise = 0, typical = 25"}
    text = station_text(
        "r / (1 + alpha * (t - 20))", "lower = 90, upper = 110", "recipes.only.constants.alpha = 0.00393", **keys
    )
    assert round(bench(text).inspect(r=100.0, t=30.0).characteristics[0].value, 4) == 96.2186


@pytest.mark.parametrize(("formula", "u"), [("a + a", 0.02), ("a + b", 0.01 * 2**0.5), ("a + b - a", 0.01)])
def test_an_input_that_stands_twice_counts_once(bench, formula, u):
    keys = "noise = 0.006, systematic = 0.008"
    station = bench(station_text(formula, "lower = -1, upper = 1", a=keys, b=keys))
    assert station.inspect(y=0.0).characteristics[0].uncertainty == pytest.approx(u)


def test_a_masters_error_cancels_in_a_taper_and_adds_in_a_sum(cli, write):
    keys = f"noise = 0, {MASTER}, calibration.gain_uncertainty = 0"
    for formula, middle, u in (("a - b", 0, 0.0), ("a + b", 10, 0.002)):
        path = write(station_text(formula, f"nominal = {middle}, tolerance = 1", a=keys, b=keys))
        assert cli("plan", path, "--json").row["uncertainty"][0] == pytest.approx(u, abs=1e-9)


# The formula, its limits and process, its inputs, and the noise that follows by hand.
CASES = {
    "linear": (
        "25 - top - bottom",
        (4.98, 5.02, 5.0, 0.012),
        {"top": "noise = 0.003, typical = 10, systematic = 0.001", "bottom": "noise = 0.004, typical = 10"},
        (0.005, 0.001),
    ),
    "not linear": (
        "v / i",
        (99.0, 101.0, 100.0, 0.6),
        {"v": "noise = 0.015", "i": "noise = 0.0002, typical = 0.1, systematic = 0.00005"},
        (0.25, 0.05),
    ),
}


@pytest.mark.soak
@pytest.mark.parametrize("case", CASES)
def test_the_engine_reproduces_the_plan(bench, cli, full, case):
    (formula, (lower, upper, mean, sd), inputs, (noise, systematic)), parts = CASES[case], 50_000 if full else 3000
    limits = f"lower = {lower}, upper = {upper}, process = {{ mean = {mean}, sd = {sd} }}"
    station = bench(station_text(formula, limits, **inputs))
    planned = cli("plan", station.path, "--json").row
    assert planned["uncertainty"][0] == pytest.approx(math.hypot(noise, systematic), rel=1e-3)
    false_accepts, false_rejects, bad, readings = 0, 0, 0, []
    for _ in range(parts):
        verdict = station.inspect()
        good = lower <= eval(formula, dict(station.simulator.truth)) <= upper
        false_accepts += verdict.verdict == "accept" and not good
        false_rejects += verdict.verdict != "accept" and good
        bad += not good
        readings.append(verdict.readings)
    print(
        f"{case}: {false_accepts / parts}, {false_rejects / parts} for {planned['false_accept']}, "
        f"{planned['false_reject']}"
    )
    assert within_sampling_error(bad, parts, 2 * norm.sf(upper, mean, sd))
    assert within_sampling_error(false_accepts, parts, planned["false_accept"])
    assert within_sampling_error(false_rejects, parts, planned["false_reject"])
    assert np.mean(readings) == pytest.approx(planned["mean_readings"], abs=4 * np.std(readings) / parts**0.5)


def test_a_division_by_zero_and_inputs_far_from_their_usual_values_are_faults(bench):
    keys = {"v": "noise = 0.001", "i": "noise = 0, typical = 0.1"}
    station = bench(station_text("v / i", "lower = 90, upper = 110", **keys))
    assert "divides by zero" in station.inspect(v=10.0, i=0.0).reason
    assert station.inspect(v=1.0, i=0.01).fault == "formula"
    assert station.inspect(v=10.0, i=0.1).verdict == "accept"
    assert verify(station.journal).ok


@pytest.mark.parametrize(
    ("formula", "more", "words"),
    [
        ("a - bottom", "", "no channel or constant is called 'bottom'"),
        ("a + z", 'channels.z.formula = "y"', "depends on itself"),
        ("a * b", "", "typical"),
        ("2 + 2", "", "names no channel"),
    ],
)
def test_a_formula_that_cannot_work_is_refused_when_the_file_is_read(cli, write, formula, more, words):
    path = write(station_text(formula, "lower = 1, upper = 2", more, a="noise = 0.01", b="noise = 0.01"))
    outcome = cli("check", path, "--offline")
    assert (outcome.status, words in outcome.err, ", line " in outcome.err) == (2, True, True), outcome.err


def test_one_placing_of_a_master_serves_twenty_channels(bench):
    probes = {f"p{n}": f"noise = 0.002, {MASTER}, calibration.readings = 4" for n in range(20)}
    hidden = "simulation.channels.p0.offset = 0.3"
    station, prompts = bench(station_text("p0", "nominal = 5.1, tolerance = 0.1", hidden, **probes)), []
    station.calibrate(prompts.append)
    assert [(prompt.action, prompt.left) for prompt in prompts] == [("place", 1), ("remove", 0)]
    (result,) = station.inspect(y=5.1).characteristics
    assert result.value == pytest.approx(5.1, abs=0.01)
    assert result.uncertainty == pytest.approx(math.hypot(0.002, 0.001, 0.002 / 2, 0.01 * (result.value - 5)), rel=1e-3)


@pytest.fixture
def fixture(bench):
    station = bench(example("fixture"))
    station.calibrate()
    return station


def test_the_fixture_measures_a_warm_shaft_as_at_20_degrees(fixture):
    verdict = fixture.inspect(left=24.999, right=24.995, runout=0.01, temperature=40.0)
    assert [own.value for own in verdict.characteristics] == pytest.approx([24.999, 24.995, 0.004, 0.01], abs=0.003)
    left, *_, runout = verdict.characteristics
    master = fixture.engine.calibrations.records["left"]
    assert left.inputs["a1"][0] + left.inputs["a2"][0] - master.offset == pytest.approx(24.999 + 0.00575, abs=0.003)
    assert len(runout.inputs["middle"]) >= 36
    assert fixture.inspect(left=24.998, right=24.998, runout=0.03).reason == "runout: out of tolerance"
    assert verify(fixture.journal).ok


def test_a_part_that_did_not_turn_does_not_pass(fixture):
    fixture.simulator.inject("amplifier", "stalled")
    assert fixture.inspect(left=24.998, right=24.998, runout=0.03).fault == "turn"
    fixture.path.write_text(fixture.path.read_text().replace('index = "mark", least = 0.0005', "least = 0.004"))
    fixture.restart()
    fixture.simulator.inject("amplifier", "stalled")
    assert fixture.inspect(left=24.998, right=24.998, runout=0.03).fault == "turn"
    assert fixture.inspect(left=24.998, right=24.998, runout=0.01).verdict == "accept"


@pytest.mark.parametrize("take", ["max", "min", "mean", "middle", "range"])
def test_a_sweep_over_a_time(bench, take):
    sweep = f'channels.s = {{ noise = 0.01, sweep = {{ channel = "a", seconds = 0.05, take = "{take}", least = 0 }} }}'
    (result,) = bench(station_text("s", "lower = 1, upper = 3", sweep, a="noise = 0.01")).inspect().characteristics
    samples = result.inputs["a"][: result.samples[0]]
    low, high = min(samples), max(samples)
    expected = {"max": high, "min": low, "mean": np.mean(samples), "middle": (low + high) / 2, "range": high - low}
    assert result.raw[0] == pytest.approx(expected[take])


def test_replay_takes_a_corrected_tare(bench, cli):
    station = bench(example("checkweigher"))
    station.calibrate()
    assert station.inspect(gross=137.0).characteristics[0].value == pytest.approx(125.0, abs=0.4)
    station.path.write_text(station.path.read_text().replace("tare = 12.0", "tare = 9.0"))
    assert cli("replay", station.path, "--simulate", "--json").row["replayed"] in ("reject", "undecided")


def test_flatness_counts_a_poor_probe_that_might_be_the_extreme_and_takes_no_master(bench, cli, write):
    keys = {"a": "noise = 0.0003", "b": "noise = 0.0003, systematic = 0.004", "c": "noise = 0.0003"}
    text = station_text("max(a, b, c) - min(a, b, c)", "upper = 0.010", **keys)
    station = bench(text)
    station.simulator.new_part = lambda *_: [
        station.simulator.put(*one) for one in zip("abc", (0.008, 0.007, 0), strict=True)
    ]
    (result,) = station.inspect().characteristics
    assert (result.verdict, result.uncertainty) == ("reject", pytest.approx(0.004, rel=0.01))
    mastered = text + MASTER.replace("calibration", "\nchannels.y.calibration").replace('", \n', '"\n')
    assert "calibrate its inputs instead" in cli("check", write(mastered, "m.toml"), "--offline").err


def test_opposed_probes_far_from_the_masters_place_count_their_own_gains(bench):
    more = MASTER.replace("calibration", "\nchannels.y.calibration").replace('", \n', '"\n')
    more += "\nsimulation.channels = { a.gain_error = 0.01, b.gain_error = -0.01 }"
    keys = "noise = 0.0005, typical = 2.5"
    station = bench(station_text("a + b", "nominal = 5, tolerance = 0.02", more, a=keys, b=keys))
    station.calibrate()
    assert station.inspect(a=2.8, b=2.2).verdict == "accept"
    (result,) = station.inspect(a=1.0, b=4.03).characteristics
    assert (result.verdict, result.uncertainty) == ("reject", pytest.approx(0.01 * math.hypot(1.5, 1.53), rel=0.03))
    assert verify(station.journal).ok


@pytest.mark.parametrize(("off", "words"), [(2, "did not come round"), (15, "the probe is stuck")])
def test_a_chattering_index_is_no_turn_and_a_dead_probe_no_runout(scripted, off, words):
    more = """
        [channels.mark]
        instrument = "dmm"
        query = "MARK?"
        [channels.runout]
        sweep = { channel = "r", samples = 20, index = "mark" }
        noise = 0.01
        [recipes.a.characteristics.runout]
        upper = 1
        [watches]
        stuck = false
    """
    levels, reading = itertools.cycle([b"1\n", *[b"0\n"] * off]), in_turn(b"1500\n")
    _, station = scripted(lambda asked: next(levels) if asked == b"MARK?" else reading(asked), more)
    assert words in station.inspect().reason
