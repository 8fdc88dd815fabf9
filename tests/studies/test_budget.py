"""`plan` shows the whole budget, says what it leaves out, and what loading a part again would save."""

import re
from math import hypot, sqrt

import pytest

import gaugeline
from gaugeline.records.recipe import LimitTable
from gaugeline.records.study import NoiseStudy
from tests.support.stations import TWO_POINT, resistor

FLAGS = ("plan", "--lower", -0.2, "--upper", 0.2, "--mean", 0, "--sd", 0.12)


def text_of(outcome):
    return " ".join(outcome.out.split())


@pytest.mark.parametrize(
    ("stated", "missing"),
    [((), ["seating", "accuracy"]), (("--seating", 0), ["accuracy"]), (("--accuracy", "0.01%"), ["seating"])],
)
def test_a_gauge_is_never_good_enough_while_a_term_is_left_out(cli, stated, missing):
    words = (*FLAGS, "--noise", 0.001, *stated)
    assert cli(*words, "--json").row["missing"] == missing
    text = text_of(cli(*words))
    assert "good enough" not in text
    assert text.count("This leaves out") == 1
    assert re.findall(r"(\w+) - - not stated", text) == missing


def test_it_shows_what_reseat_would_save(cli):
    """The figures are those of a trial of four million parts."""
    words = (*FLAGS, "--noise", 0.01, "--seating", 0.04, "--accuracy", 0)
    row = cli(*words, "--json").row
    assert (row["limited_by"], row["false_reject"]) == ("seating", pytest.approx(0.181294, rel=0.01))
    assert row["with_reseat"]["false_reject"] == pytest.approx(0.047322, rel=0.01)
    saving = r"With `reseat = true`, about 4[78],000 good parts .* 1\.9\d readings in place of 2\.[34]\d"
    assert re.search(saving, text_of(cli(*words)))
    reseated = cli(*words, "--reseat", "--json").row
    assert (reseated["false_reject"], reseated["with_reseat"]) == (row["with_reseat"]["false_reject"], None)
    assert "reseat = true" in reseated["recipe_lines"]
    assert "--reseat needs the seating" in cli(*FLAGS, "--noise", 0.01, "--reseat").err


def test_flags_change_one_term_of_a_file_and_keep_the_others(cli, write):
    channel = "noise = 0.01\nseating = 0.02\nsystematic = { force = 0.003 }"
    path = write(resistor(channel=channel, rule="reseat = true"))

    def last_u(*flags):
        return cli("plan", path, "--recipe", "a", *flags, "--json").row["uncertainty"][-1]

    assert last_u() == pytest.approx(hypot(hypot(0.01, 0.02) / sqrt(6), 0.003))
    assert last_u("--noise", 0.03) == pytest.approx(hypot(hypot(0.03, 0.02) / sqrt(6), 0.003))
    assert last_u("--seating", 0.04) == pytest.approx(hypot(hypot(0.01, 0.04) / sqrt(6), 0.003))
    assert last_u("--no-reseat", "--systematic", 0.005) == pytest.approx(hypot(0.01 / sqrt(6), 0.02, 0.005))


def test_each_term_says_where_it_came_from(bench, cli):
    station = bench(resistor(TWO_POINT, channel="noise = 0.01\nseating = 0.02\nsystematic = 0.001"))
    setup = station.engine.file.setup("r")
    day = station.journal.append(NoiseStudy(channel="r", noise=0.0102, seating=0.05, readings=50, setup=setup)).time
    table = station.journal.get(LimitTable, station.inspect().characteristics[0].table)
    assert table.measured_on.items() >= {"noise": day[:10], "calibration": day[:10]}.items()
    assert "seating" not in table.measured_on
    budget = cli("plan", station.path, "--simulate", "--recipe", "a", "--json").row["budget"]
    sources = {term["term"]: term["source"] for term in budget}
    assert (sources["noise"], sources["seating"]) == (f"measured on {day[:10]}", "declared")


def test_python_plans_with_the_same_terms():
    plan = gaugeline.plan(lower=-0.2, upper=0.2, noise=0.01, seating=0.04, reseat=True)
    readings = iter([0.17, 0.05])
    assert (plan.missing, plan.measure(lambda: next(readings)).verdict) == (["accuracy"], "accept")
