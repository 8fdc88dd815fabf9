"""`setup` gives the whole budget: it measures the seating, and asks for the accuracy."""

import io
import json
import math
import random
import subprocess
import tomllib
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gaugeline
from gaugeline.cli.main import main
from gaugeline.metrology.variation.seating import seating_from
from tests.cli.test_setup import LIMITS, channel, impatient  # noqa: F401
from tests.support import GAUGELINE, ask_to_stop, free_port
from tests.support.first_instruments import Part, meter
from tests.support.stations import resistor


class Person(io.StringIO):
    """Types these lines at a terminal, and loads the part again before each LOAD."""

    LOAD = object()

    def __init__(self, lines, load=lambda: None):
        super().__init__()
        self._lines, self._load = iter(lines), load

    def isatty(self):
        return True

    def readline(self):
        line = next(self._lines, None)
        if line is self.LOAD:
            self._load()
            return "\n"
        return "" if line is None else f"{line}\n"


@pytest.fixture
def at_a_terminal(cli, monkeypatch, capsysbinary):
    """Runs setup. The person has already agreed to the search, and has compared the display."""

    def run(address, lines, *flags, load=lambda: None):
        monkeypatch.setattr("sys.argv", ["gaugeline", "setup", address, *map(str, (*LIMITS, *flags))])
        monkeypatch.setattr("sys.stdin", Person(["", "yes", *lines], load))
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsysbinary.readouterr()
        return SimpleNamespace(status=ended.value.code, out=out.decode(), err=err.decode())

    return run


@pytest.fixture
def fixture(stack):
    """The address of a meter with a noise of 0.002, and a function that loads its part with a seating of 0.008."""
    part, rng = Part(1500.0, 0.002), random.Random(2)

    def load(value=None):
        part.value = 1500.0 + rng.gauss(0, 0.008) if value is None else value

    return f"127.0.0.1:{stack.enter_context(closing(meter(part))).port}", load


def sources(cli):
    return {term["term"]: term["source"] for term in cli("plan", "station.toml", "--json").row["budget"]}


@pytest.mark.parametrize(("loadings", "ratio"), [(3, 4), (5, 4), (11, 4), (11, 2), (11, 0.5), (25, 4)])
def test_k_2_covers_95_percent_over_many_setups(loadings, ratio):
    rng = np.random.default_rng(1)
    covered = []
    for readings in rng.normal(0, ratio, (1200, loadings, 1)) + rng.normal(0, 1, (1200, loadings, 4)):
        seating = seating_from(readings.tolist(), 1.0)
        # The chance that the error of one reading, and of a mean of six, lies within twice its stated uncertainty.
        covered.append([math.erf(math.sqrt(2 * (seating**2 + 1 / n) / (ratio**2 + 1 / n))) for n in (1, 6)])
    assert np.mean(covered, axis=0) == pytest.approx(0.955, abs=0.012)


def test_from_setup_on_a_served_fixture_to_a_lot_the_figures_are_true(cli, write, at_a_terminal, stack):
    port = free_port()
    truth = "[simulation.channels.r]\nseating = 0.04\noffset = 0.004\n"
    text = resistor(truth, channel="noise = 0.01", port=port).replace("timeout = 0.5", 'serial_number = "MY111"')
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [*GAUGELINE, "sim", write(text, "truth.toml"), "--json"]
    sim = stack.enter_context(subprocess.Popen(command, **pipes, text=True, bufsize=1))
    stack.callback(ask_to_stop, sim)
    sim.stdout.readline()

    def tell(line):
        sim.stdin.write(f"{line}\n")
        next(answer for answer in sim.stderr if answer == "ok\n")

    tell("new")
    answers = ["yes", *[Person.LOAD] * 10, "5 ppm + 0.002"]
    outcome = at_a_terminal(f"127.0.0.1:{port}", answers, load=lambda: tell("reload"))
    assert outcome.status == 0, outcome.err
    assert "`reseat = true`" in outcome.out
    assert "leaves out" not in outcome.out
    assert tomllib.loads(Path("station.toml").read_text("utf-8"))["instruments"]["gauge"]["serial_number"] == "MY111"
    today = f"measured on {datetime.now(UTC).date()}"
    assert sources(cli) == {"seating": today, "noise": today, "accuracy": "declared"}

    covered = bad = 0
    with gaugeline.Station("station.toml") as station:
        for n in range(400):
            tell("new")
            tell("truth")
            true = json.loads(sim.stdout.readline())["truth"]["r"]
            verdict = station.inspect(f"P{n}")
            (result,) = verdict.characteristics
            covered += abs(result.value - true) <= 2 * result.uncertainty
            bad += verdict.verdict == "accept" and abs(true - 1500) > 0.2
    (lot,) = cli("lot", "station.toml", "--json").row["characteristics"]
    # One user's coverage is as uncertain as the sd behind it. With the noise alone it would be 35%.
    assert covered / 400 > 0.85
    assert bad <= lot["at_most_bad"] < 3 * bad + 10


@pytest.mark.parametrize(
    ("lines", "flags"),
    [([], ()), (["", ""], ()), (["yes", "stop"], ()), (["yes", "1"], ("--loadings", 0, "--accuracy", "skip"))],
    ids=["the input ends", "Enter", "stop at once", "flags"],
)
def test_both_questions_can_be_skipped_and_then_it_is_not_good_enough(at_a_terminal, fixture, lines, flags):
    outcome = at_a_terminal(fixture[0], lines, *flags)
    said = " ".join(outcome.out.split())
    assert (outcome.status, {"seating", "accuracy"} & set(channel())) == (0, set())
    assert "good enough" not in said
    assert "leaves out the seating of the part and the instrument's accuracy" in said


def test_a_script_that_says_yes_to_everything_measures_no_seating(cli, fixture):
    assert cli("setup", fixture[0], *LIMITS, stdin="y\n" * 50).status == 0
    assert "seating" not in channel()


def test_given_terms_are_declared_and_not_measured(cli, fixture):
    outcome = cli("setup", fixture[0], *LIMITS, "--yes", "--seating", 0.001, "--accuracy", "2 ppm + 1 mohm")
    assert "good enough" in " ".join(outcome.out.split())
    assert "±0.004 ohm" in outcome.err
    assert (channel()["seating"], sources(cli)["seating"]) == (0.001, "declared")


def test_stopping_early_and_a_wrong_answer(at_a_terminal, fixture):
    address, load = fixture
    outcome = at_a_terminal(address, ["yes", *[Person.LOAD] * 4, "stop", "good", "0.003"], load=load)
    assert "only 5 loadings" in outcome.err
    assert "Not understood" in outcome.err
    assert (channel()["accuracy"], 0.003 < channel()["seating"] < 0.03) == ("0.003", True)


def test_an_overload_is_not_counted_and_an_empty_gauge_is_named(at_a_terminal, fixture):
    address, load = fixture
    values = iter([9.9e37, None, None, 0.0, None])
    outcome = at_a_terminal(address, [Person.LOAD] * 5, "--loadings", 4, load=lambda: load(next(values)))
    assert outcome.err.count("Not counted") == 1
    assert "far from the others" in outcome.err


@pytest.mark.parametrize("flags", [("--accuracy", "fine"), ("--loadings", 1), ("--loadings", 5, "--seating", 1)])
def test_a_wrong_flag_writes_nothing(cli, fixture, flags):
    outcome = cli("setup", fixture[0], *LIMITS, "--yes", *flags)
    assert (outcome.status, flags[0] in outcome.err, list(Path().iterdir())) == (2, True, [])
