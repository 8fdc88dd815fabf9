"""Each command begins with its conclusion, and what it prints for pasting works when it is pasted."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from gaugeline.stationfile.loader import load
from tests.support.stations import TWO_POINT, resistor

PLAN = ("plan", "--lower", 1499.8, "--upper", 1500.2)

WHOLE = ("--seating", 0, "--accuracy", 0)


def save(values, name="data.csv", header="value"):
    Path(name).write_text("\n".join([header, *map(str, values)]), "utf-8")
    return name


def save_parts(reader):
    save(np.random.default_rng(1).normal(1500, 0.125, 100), "parts.csv")


def first_paragraph(outcome):
    paragraph = " ".join(outcome.out.partition("\n\n")[0].split())
    assert 2 <= len(re.findall(r"\.(?: |$)", paragraph)) <= 3 + ("This leaves out" in paragraph), paragraph
    return paragraph


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (("--noise", 0.04, "--mean", 1500, "--sd", 0.12), ["about 2,400 bad", "about 46,000 good", "less noise"]),
        ((*WHOLE, "--noise", 0.004, "--mean", 1500, "--sd", 0.05), ["good enough"]),
        ((*WHOLE, "--noise", 0.004), ["good enough", "--mean and --sd"]),
        (("--noise", 0.004, "--systematic", 0.05), ["help most", "systematic error"]),
        (("--noise", 0.004, "--systematic", 0.2), ["too poor", "systematic error"]),
        (("--noise", 0, "--resolution", 0.5), ["too poor", "a finer display"]),
    ],
)
def test_plan(cli, flags, expected):
    paragraph = first_paragraph(cli(*PLAN, *flags))
    assert all(words in paragraph for words in expected), paragraph


@pytest.mark.parametrize(
    ("bias", "seating", "noise", "step", "expected"),
    [
        (0, 0.001, 0.001, 1e-6, "is good enough"),
        (0.05, 0.001, 0.001, 1e-6, "0.05 too high"),
        (0, 0.03, 0.003, 1e-6, "a better fixture"),
        (0, 0.003, 0.03, 1e-6, "the instrument's noise"),
        (0, 0.02, 0.02, 0.05, "display is too coarse"),
    ],
)
def test_type1_names_what_would_help_most(cli, bias, seating, noise, step, expected):
    rng = np.random.default_rng(1)
    pairs = np.round((10 + bias + rng.normal(0, seating, (50, 1)) + rng.normal(0, noise, (50, 2))) / step) * step
    path = save([f"{a},{b}" for a, b in pairs], header="a,b")
    outcome = cli("study", "type1", path, "--column=a", "--second=b", "--reference=10", "--tolerance=0.4")
    assert expected in first_paragraph(outcome)


@pytest.mark.parametrize(
    ("mean", "sd", "expected"), [(0, 0.1, "is capable"), (0.8, 0.1, "Moving the mean"), (0, 0.5, "Less spread")]
)
def test_capability(cli, mean, sd, expected):
    path = save(np.random.default_rng(1).normal(mean, sd, 100))
    assert expected in first_paragraph(cli("study", "capability", path, "--lower=-1", "--upper=1"))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (("noise", "nist_mavro"), "But"),
        (("linearity", "linearity"), "two standards"),
        (("fit", "nist_norris"), "this line"),
        (("fit", "nist_norris", "--method=corridor"), "lie outside"),
        (("rr", "aiag_grr"), "The operators differ"),
        (("group", "nist_sirstv", "--member=instrument", "--value=resistance"), "No member stands out"),
        (("group", "nist_mpc61", "--member=probe", "--value=average", "--item=wafer"), "2362"),
    ],
)
def test_the_other_studies(cli, reference, words, expected):
    kind, name, *flags = words
    assert expected in first_paragraph(cli("study", kind, reference / f"{name}.csv", *flags))


@pytest.mark.parametrize(("error", "expected"), [(0, "does not differ from 1"), (0.5, "really differs from 1")])
def test_calibrate_says_whether_the_gain_is_more_than_noise(cli, write, error, expected):
    hidden = f"max_gain_error = 0.9\n[simulation.channels.r]\ngain_error = {error}\n"
    assert expected in first_paragraph(cli("calibrate", write(resistor(TWO_POINT + hidden)), "--simulate"))


TABLES = {
    "For the channel:": "[channels.r]",
    "For the channel's calibration table": "[channels.r.calibration]",
    "For the recipe:": "[recipes.a.characteristics.r]",
}


def pasted(text, printed):
    """As a user who does just what the printed comments say."""
    blocks = re.findall(r"^(For the .*)\n\n((?:.+\n)+)", printed, re.MULTILINE)
    assert blocks
    for heading, lines in blocks:
        table = next(table for start, table in TABLES.items() if heading.startswith(start))
        before, found, after = text.partition(f"{table}\n")
        assert found, f"there is no {table} for:\n{lines}"
        body, rest = re.split(r"^(?=\[)|\Z", after, maxsplit=1, flags=re.MULTILINE)
        instruction = " ".join(re.findall("^#.*", lines, re.MULTILINE))
        for key in re.findall(r"^(\w+) =", lines, re.MULTILINE):
            if key in instruction or re.search("one of these keys|old limits", instruction):
                body = re.sub(rf"^{key} =.*\n", "", body, flags=re.MULTILINE)
        text = f"{before}{found}{body}{lines}{rest}"
    return text


@pytest.mark.parametrize("calibration", ["", TWO_POINT], ids=["no standards", "standards"])
def test_the_lines_of_the_live_studies_can_be_pasted_one_after_the_other(cli, write, calibration):
    hidden = "[simulation.channels.r]\nnoise = 0.02\nresolution = 0.001\n"
    text = resistor(calibration + hidden, channel="noise = 0.04\nsystematic = { temperature = 0.01 }")
    for study in (
        ("noise", "--count=900", "--every=100 parts"),
        ("type1", "--reference=1500", "--tolerance=0.4"),
        ("noise",),
    ):
        text = pasted(text, cli("study", study[0], write(text), *study[1:], "--simulate").out)
        assert cli("check", write(text), "--offline").status == 0, text
    channel = load(write(text)).channels["r"]
    assert channel.noise == pytest.approx(0.02, rel=0.3)
    assert (channel.resolution, set(channel.systematic)) == (0.001, {"temperature"})
    assert channel.seating == pytest.approx(0.01, abs=0.01)


@pytest.mark.parametrize(
    ("old", "kept"), [("{ seating = 0.03 }", 0.0), ('{ seating = 0.03, "air temp" = 0.001 }', {"air temp": 0.001})]
)
def test_a_measured_seating_replaces_the_systematic_term_and_gets_its_date(cli, write, old, kept):
    text = resistor(channel=f"noise = 0.01\nsystematic = {old}")
    printed = cli("study", "type1", write(text), "--reference=1500", "--tolerance=0.4", "--count=60", "--simulate").out
    path = write(pasted(text, printed))
    assert (load(path).channels["r"].systematic, load(path).channels["r"].seating) == (
        kept,
        pytest.approx(0.03, rel=0.25),
    )
    budget = cli("plan", path, "--recipe=a", "--simulate", "--json").row["budget"]
    assert (budget[0]["term"], budget[0]["source"].startswith("measured on 20")) == ("seating", True)


def test_the_seating_of_an_rr_study_has_the_operators_and_not_the_noise(cli, write):
    rng = np.random.default_rng(1)
    rows = [
        f"{part},{operator},{part + bias + rng.normal(0, 0.03) + rng.normal(0, 0.04)}"
        for operator, bias in zip("ABC", (-0.04, 0, 0.04), strict=True)
        for part in range(40)
        for _ in range(5)
    ]
    printed = cli("study", "rr", save(rows, header="part,operator,value"), "--noise=0.04").out
    assert load(write(pasted(resistor(), printed))).channels["r"].seating == pytest.approx(0.05, rel=0.1)


def test_the_lines_of_the_studies_of_a_file_can_be_pasted(cli, write):
    rng = np.random.default_rng(1)
    log = save(1500 + rng.normal(0, 0.02, 3000) + rng.normal(0, 0.001, 3000).cumsum())
    masters = save([f"{x},{1.01 * x + rng.normal(0, 0.001)}" for x in [1, 2, 3] * 5], "m.csv", "reference,value")
    text = resistor(TWO_POINT)
    for words in (
        ("study", "noise", log, "--every=100 parts", "--period=0.1"),
        ("study", "type1", log, "--reference=1500", "--tolerance=0.4"),
        ("study", "linearity", masters),
        ("study", "capability", log, "--lower=1499.8"),
        (*PLAN, "--noise=0.02", "--max-readings=9"),
    ):
        text = pasted(text, cli(*words).out)
        assert cli("check", write(text), "--offline").status == 0, text
    file = load(write(text))
    assert file.channels["r"].calibration.stability == pytest.approx(0.001 * 400**0.5, rel=0.5)
    assert file.recipes["a"].characteristics["r"].max_readings == 9


def test_the_interval_that_drift_advises_can_be_pasted(bench, cli, write):
    station = bench(resistor(TWO_POINT))
    for _ in range(5):
        station.wait(8 * 3600)
        station.simulator.shift("r", 0.08)
        station.calibrate()
    lines = re.findall(r'every = (?:"[^"]*"|\[.*?\])', cli("drift", station.path, "--simulate", "--budget=0.02").out)
    intervals = [load(write(resistor(TWO_POINT.replace('every = "8h"', line)), "new.toml")) for line in lines]
    assert intervals[0].channels["r"].calibration.every.seconds == pytest.approx(2 * 3600, rel=0.3)


def test_the_command_that_init_suggests_can_be_pasted(cli):
    suggested = cli("init", "--output", "my station.toml").out.partition("Try: gaugeline")[2]
    assert cli(*shlex.split(suggested)).out.count("[simulated]") == 5


def test_the_command_that_init_suggests_gives_an_id_where_the_example_needs_one(cli):
    suggested = cli("init", "end-of-line").out.partition("Try: gaugeline")[2]
    assert cli(*shlex.split(suggested), "--json").row["verdict"] in ("accept", "reject")


def test_plan_says_when_a_calibration_must_come_first(cli, write):
    assert "once it is calibrated" in " ".join(cli("plan", write(resistor(TWO_POINT))).out.split())
    assert "calibrated" not in cli(*PLAN, "--noise", 0.004).out
