"""`plan --from`, the costs, the page for a manager, and the shape in `study capability`."""

import math
import re
import tomllib
from array import array
from pathlib import Path
from statistics import NormalDist

import numpy as np
import openpyxl
import pytest

import gaugeline
from gaugeline.judging.judges.table import TableJudge
from gaugeline.metrology.variation.shapes import fitted
from gaugeline.reports.shape import fitted_shape
from gaugeline.reports.summary import Series
from tests.support import DECISIONS
from tests.support.lots import PROCESSES, page_text, run_lot
from tests.support.plants import PLANTS, decided, save
from tests.support.stations import resistor

NORMAL = PLANTS["normal"]
COSTS = ["--cost-bad=50", "--cost-scrap=2", "--cost-reading=0.01", "--parts-a-year=1e6"]
DECLARED = [*NORMAL.flags, "--mean=0", "--sd=0.12"]


def words(outcome):
    return " ".join(outcome.out.split())


def file_of(name, parts=2000, offset=0):
    return save(offset + PLANTS[name].readings(np.random.default_rng(1), parts))


def test_the_noise_is_taken_out_and_the_fields_of_a_plan_stay(cli):
    found = cli("plan", "--from", file_of("normal", 5000), *NORMAL.flags, "--json").row
    assert found.keys() >= cli("plan", *DECLARED, "--json").row.keys()
    assert found["process"] == {
        "mean": pytest.approx(0, abs=0.005),
        "sd": pytest.approx(0.12, rel=0.03),
        "shape": "normal",
    }
    for ours, rule in ((found, "adaptive"), (found["today"], "simple")):
        wanted = DECISIONS["resistor"][rule]["false_accept"]
        assert ours["false_accept"] == pytest.approx(wanted, rel=0.06)
        assert ours["false_accept_range"][0] < wanted < ours["false_accept_range"][1]


@pytest.mark.parametrize("name", ["normal", "lognormal"])
def test_the_cheapest_rule_saves_what_it_says_when_it_is_pasted(cli, write, name):
    plant = PLANTS[name]
    found = cli("plan", "--from", file_of(name, 5000), *plant.flags, *COSTS, "--json").row
    station = resistor(channel=f"noise = {plant.noise}", rule="")
    write(station.replace("lower = 1499.8\nupper = 1500.2", "\n".join(found["cheapest"]["recipe_lines"])))
    pasted = cli("plan", "station.toml", "--recipe=a", "--from=readings.csv", *COSTS, "--json").row
    assert (pasted["rule"], pasted["cost"]) == (found["cheapest"]["rule"], pytest.approx(found["cheapest"]["cost"]))
    assert cli("inspect", "station.toml", "--simulate").status in (0, 1)

    rng = np.random.default_rng(2)
    values = plant.true_values(rng, 300_000)

    def cost(**keys):
        accepted, readings = decided(gaugeline.plan(**keys, noise=plant.noise), values, plant.noise, rng)
        bad = plant.is_bad(values)
        return 1e6 * (50 * (accepted & bad) + 2 * (~accepted & ~bad) + 0.01 * readings).mean()

    cheapest = cost(**tomllib.loads("\n".join(found["cheapest"]["recipe_lines"])))
    limits = {"lower": plant.lower, "upper": plant.upper}
    saved = cost(**limits, rule="simple") - cheapest
    assert found["saving"] == pytest.approx(saved, rel=0.2)
    assert found["saving_range"][0] < saved < found["saving_range"][1]
    assert cheapest < min(cost(**limits, confidence=level) for level in (0.9, 0.999))


def test_where_readings_are_dear_the_guard_band_is_that_of_the_closed_form(cli):
    """A part is worth accepting while its chance to be bad is under scrap / (bad + scrap)."""
    flags = ["--upper=0.2", "--noise=0.04", "--mean=0", "--sd=0.12", "--cost-bad=50", "--cost-scrap=2"]
    cheapest = cli("plan", *flags, "--max-readings=1", "--json").row["cheapest"]
    trust = 0.12**2 / (0.12**2 + 0.04**2)
    highest = (0.2 + NormalDist().inv_cdf(2 / 52) * 0.04 * math.sqrt(trust)) / trust
    guard = next(float(line[8:]) for line in cheapest["recipe_lines"] if line.startswith("guard = "))
    assert guard == pytest.approx((0.2 - highest) / 0.04, abs=0.02)


def test_half_the_noise_saves_what_a_plan_for_that_gauge_shows(cli):
    found, better = (cli("plan", *DECLARED, f"--noise={noise}", *COSTS, "--json").row for noise in (0.04, 0.02))
    further = found["cheapest"]["cost"] - better["cheapest"]["cost"]
    assert found["further_saving_with_half"] == {"noise": pytest.approx(further)} and further > 0


def test_the_seating_is_taken_out_too_and_loading_again_is_priced(cli):
    """The expected risks are those of four million parts: sd 0.12, noise 0.01 and seating 0.04."""
    rng = np.random.default_rng(1)
    path = save(rng.normal(0, 0.12, 20_000) + rng.normal(0, 0.04, 20_000) + rng.normal(0, 0.01, 20_000))
    plan = ["plan", "--from", path, "--lower=-0.2", "--upper=0.2", "--noise=0.01", "--seating=0.04"]
    for flags, wanted in (([], (0.001459, 0.181294)), (["--reseat"], (0.002542, 0.047322))):
        found = cli(*plan, *flags, "--json").row
        assert (found["false_accept"], found["false_reject"]) == pytest.approx(wanted, rel=0.05)
        assert found["false_accept_range"][1] < 1.6 * wanted[0]

    plan += [*COSTS, "--max-readings=3"]
    once, again = (cli(*plan, *flags, "--json").row for flags in ([], ["--cost-loading=0.05"]))
    further = once["further_saving_with_half"]
    assert further["seating"] > 20 * further["noise"] and "reseat = true" not in once["cheapest"]["recipe_lines"]
    best = again["cheapest"]
    assert "reseat = true" in best["recipe_lines"]
    measuring = 0.01 * best["mean_readings"] + 0.05 * (best["mean_readings"] - 1)
    assert best["cost"] == pytest.approx(1e6 * (50 * best["false_accept"] + 2 * best["false_reject"] + measuring))
    assert again["saving_range"][0] < again["saving"] < again["saving_range"][1]


def test_todays_rule_can_have_a_guard_band(cli):
    today = cli("plan", *DECLARED, "--today-guard=0.08", "--json").row["today"]
    assert today["false_reject"] == pytest.approx(DECISIONS["resistor"]["guard-band"]["false_reject"], rel=0.003)


def test_where_nothing_is_saved_it_says_so(cli):
    path = save(np.random.default_rng(3).normal(0, 0.02, 1000))
    outcome = cli("plan", "--from", path, "--lower=-0.2", "--upper=0.2", "--noise=0.01", *COSTS, "-o", "page.html")
    assert words(outcome).startswith("Gaugeline would save nothing here.") and 'rule = "simple"' in outcome.out
    assert "Half the noise would save nothing" in page_text("page.html")


def test_the_page_begins_with_the_conclusion_and_keeps_text_as_text(cli):
    path = save(PLANTS["two cavities"].readings(np.random.default_rng(1), 2000), heading="<script>x</script>")
    flags = ["plan", "--from", path, *NORMAL.flags, *COSTS, "--currency=<b>€"]
    saving = cli(*flags, "--output=page.html", "--json").row["saving"]
    text, html = page_text("page.html"), Path("page.html").read_text("utf-8")
    assert f"Gaugeline would save about {float(f'{saving:.2g}'):,.0f} <b>€ a year." in text[:140]
    assert "not normal" in text and "optimal rule does not apply" in text and "What this assumes" in text
    assert "This leaves out the seating of the part" in text.partition("The parts against the limits")[0]
    assert "<script>" not in html and "<b>" not in html and html.count('class="zone"') == 2


def test_a_station_with_the_optimal_rule_is_planned_with_adaptive_for_two_cavities(cli, write):
    optimal = 'process = { mean = 1500.0, sd = 0.12 }\nrule = "optimal"\nfalse_accept = 0.003\nfalse_reject = 0.05'
    path, readings = write(resistor(rule=optimal)), file_of("two cavities", offset=1500)
    outcome = cli("plan", path, "--recipe=a", "--from", readings)
    assert "The optimal rule does not apply" in words(outcome) and 'rule = "adaptive"' in outcome.out
    assert "process = " not in outcome.out
    assert "--characteristic" in cli("plan", path, "--from", readings).err


def test_the_journal_shows_two_cavities_to_the_plan_the_report_and_the_certificate(cli, bench):
    station = bench(resistor())
    run_lot(station, PROCESSES["two cavities"](np.random.default_rng(8), 400))
    found = cli("plan", "station.toml", "--recipe=a", "--from-journal", "--simulate", "--json").row
    # The declared process would give 2,449 ppm. The truth for these two cavities is about 4,200.
    assert (
        found["process"]["shape"] == "mixture"
        and found["false_accept_range"][1] > 0.0042 > found["false_accept_range"][0]
    )
    cli("report", "station.toml", "--simulate")
    ppk = re.search(r"The fitted shape is mixture, and its Ppk is (\d\.\d+)", page_text("report.html"))
    # The median is at 0.014, and 99.865% of the values are below 0.23 + 2.47 · 0.026, after six readings.
    assert float(ppk[1]) == pytest.approx((0.2 - 0.014) / (0.294 - 0.014), abs=0.06)
    cli("lot", "station.toml", "--simulate", "--output=lot.html")
    assert f"{ppk[1]} mixture" in page_text("lot.html")


def test_repeats_near_a_limit_do_not_make_a_normal_process_look_otherwise():
    rng = np.random.default_rng(4)
    readings = rng.normal(0, 0.05, (20_000, 1)) + rng.normal(0, 0.04, (20_000, 6))
    values = np.where(abs(readings[:, 0]) < 0.13, readings[:, 0], readings.mean(axis=1))
    first = gaugeline.plan(**NORMAL.keys).measure(lambda: 0.0)
    series = Series("a", first, TableJudge, array("d", values), first_readings=array("d", readings[:, 0]))
    assert fitted(values, -0.2, 0.2).is_not_normal and fitted_shape(series).shape == "normal"


VALUES = np.round(NORMAL.readings(np.random.default_rng(5), 120), 4).tolist()
GAPS = ["", "n/a", "N/A", "#N/A", "-", "NaN", "#DIV/0!", "k.A."]


def with_gaps(form):
    cells = [*VALUES[:1], *GAPS[:4], *VALUES[1:60], *GAPS[4:], *VALUES[60:]]
    if form == "workbook":
        book = openpyxl.Workbook()
        for row in [("part", "ohm"), ("", "Ω"), *enumerate(cells, 1)]:
            book.active.append(row)
        book.save("gaps.xlsx")
        return "gaps.xlsx"
    rows = {
        "two columns": ["part,ohm", ",Ω", *(f"{n},{cell}" for n, cell in enumerate(cells, 1))],
        "one column": ["value", "n/a", *map(str, cells)],
        "an unknown unit": ["part,torque", ",lbf·ft", *(f"{n},{cell}" for n, cell in enumerate(cells, 1))],
        "decimal commas": [
            "Teil;Wert",
            ";mm",
            *(f"{n};{cell}".replace(".", ",", cell not in GAPS) for n, cell in enumerate(cells, 1)),
        ],
        "two logs joined": ["part,ohm", *(f"{n},{cell}" for n, cell in enumerate(cells, 1)), "part,ohm"],
    }
    Path("gaps.csv").write_text("\n".join(rows[form]), "utf-8")
    return "gaps.csv"


@pytest.mark.parametrize(
    "form", ["two columns", "one column", "an unknown unit", "decimal commas", "two logs joined", "workbook"]
)
def test_gaps_are_left_out_and_counted(cli, form):
    planned = cli("plan", "--from", with_gaps(form), *NORMAL.flags, "--json")
    studied = cli("study", "capability", with_gaps(form), "--json")
    assert [(one.row["n"], one.row["left_out"]) for one in (planned, studied)] == [(120, 9)] * 2
    assert studied.row["mean"] == pytest.approx(np.mean(VALUES)) and "as gaps" in planned.err
    assert planned.row["false_accept"] == gaugeline.plan(**NORMAL.keys, from_readings=VALUES).false_accept


def test_a_gap_in_a_subgroup_leaves_the_rest_of_it(cli, write):
    path = write("a,b,c\n1.0,2.0,4.0\n2.0,n/a,3.0\n5.0,1.0,\n", "groups.csv")
    found = cli("study", "capability", path, "--column=a", "--column=b", "--column=c", "--json").row
    assert (found["n"], found["left_out"]) == (7, 2)
    assert found["sd_within"] == pytest.approx((3 / 1.693 + 1 / 1.128 + 4 / 1.128) / 3)


def test_capability_gives_the_shape_beside_the_usual_figures(cli):
    path = save(np.random.default_rng(6).lognormal(0, 0.5, 3000))
    found = cli("study", "capability", path, "--upper=4", "--json").row
    assert found["ppk"] > 1.5 and found["fitted"]["shape"] == "lognormal"
    assert found["fitted"]["ppk"] == pytest.approx(3 / (math.exp(1.5) - 1), rel=0.06)
    outcome = cli("study", "capability", path, "--upper=4", "--plot=plot.svg")
    assert "not capable" in words(outcome) and "plan --from" in outcome.out and found["doubts"] == ["skewed"]
    assert "Shape: lognormal" in Path("plot.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("values", "flags", "message"),
    [
        (VALUES[:20], [], "20 readings are too few"),
        (np.round(np.array(VALUES) * 4) / 4, [], "too coarse"),
        ([math.nan] * 60, ["--column=ohm"], "holds no readings"),
        (VALUES, ["--mean=0"], "--from gives the process"),
        (VALUES, ["--cost-bad=5"], "give both --cost-bad and --cost-scrap"),
        (VALUES, ["--cost-bad=-5", "--cost-scrap=1"], "above 0"),
        (VALUES, ["--today-guard=2"], "unit of the readings"),
        (VALUES, ["--output=readings.csv"], "end readings.csv in .html"),
    ],
)
def test_what_cannot_be_answered_gets_no_number(cli, values, flags, message):
    outcome = cli("plan", "--from", save(values), *NORMAL.flags, *flags, "--json")
    assert (outcome.status, outcome.out) == (2, "") and message in outcome.err


@pytest.mark.parametrize(("share", "value"), [(0.001, 15_000), (0.06, -1500), (0.2, 700)])
@pytest.mark.parametrize("flags", [NORMAL.flags, ["--upper=0.2", "--noise=0.04"]], ids=["two limits", "one"])
def test_far_readings_do_not_spoil_the_others(cli, share, value, flags):
    clean = NORMAL.readings(np.random.default_rng(1), 2000)
    far = round(share * 2000)
    alone = cli("plan", "--from", save(clean), *flags, "--json").row
    path = save(np.random.default_rng(2).permutation([*clean, *[value] * far]))
    found = cli("plan", "--from", path, *flags, "--json").row
    assert found["false_accept"] == pytest.approx(alone["false_accept"] * 2000 / (2000 + far), rel=0.03)
    low, high = found["today"]["false_accept_range"]
    assert high - low > 0.2 * found["today"]["false_accept"]
    text = words(cli("plan", "--from", path, *flags))
    assert "2,000 parts show a normal process" in text and f"from the limits: {far}." in text


def test_two_kinds_of_part_in_one_file_get_no_number(cli):
    clean = NORMAL.readings(np.random.default_rng(1), 500)
    outcome = cli("plan", "--from", save([*clean, *(clean + 700)]), *NORMAL.flags)
    assert (outcome.status, "groups that are far apart" in outcome.err) == (2, True)


def test_without_the_rejects_no_saving_and_no_rule_is_named(cli):
    clean = NORMAL.readings(np.random.default_rng(1), 3000)
    outcome = cli("plan", "--from", save([*clean[abs(clean) <= 0.2], 1500]), *NORMAL.flags, *COSTS)
    assert words(outcome).startswith("These readings cannot tell") and "rule =" not in outcome.out
    assert "No reading" in outcome.err


def test_a_rounded_reading_on_the_limit_passes_today(cli):
    rng = np.random.default_rng(3)
    values = rng.normal(10.01, 0.022, 1_000_000)
    read = np.round(values + rng.normal(0, 0.005, len(values)), 2)
    accepted, good = (read >= 9.95) & (read <= 10.05), abs(values - 10) <= 0.05
    flags = ["--lower=9.95", "--upper=10.05", "--noise=0.005", "--resolution=0.01"]
    found = cli("plan", "--from", save(read[:20_000]), *flags, "--json").row
    assert found["today"]["false_accept"] == pytest.approx((accepted & ~good).mean(), rel=0.1)
    assert found["today"]["false_reject"] == pytest.approx((~accepted & good).mean(), rel=0.1)

    plan = gaugeline.plan(lower=9.95, upper=10.05, noise=0.005, resolution=0.01)
    bad = values[:100_000][~good[:100_000]]
    passed = sum(plan.measure(lambda v=v: round(v + rng.normal(0, 0.005), 2)).verdict == "accept" for v in bad)
    low, high = found["false_accept_range"]
    assert low < passed / 100_000 < high and "trust the ranges" in found["warnings"][0]


def test_retests_in_the_file_are_named(cli, write):
    rows = [f"S{n % 110},{value}" for n, value in enumerate(VALUES)]
    path = write("\n".join(["Serial No.,R", *rows]), "retests.csv")
    assert "“Serial No.”: 10." in cli("plan", "--from", path, *NORMAL.flags, "--json").row["warnings"][0]


def test_the_unit_in_the_cells_is_converted_to_the_channels(cli, write):
    write(resistor())

    def planned(factor, unit):
        path = write("R\n" + "\n".join(f"{(1500 + value) * factor:.10g} {unit}" for value in VALUES), "r.csv")
        return cli("plan", "station.toml", "--recipe=a", "--from", path, "--json")

    assert planned(1e-3, "kohm").row["false_accept"] == pytest.approx(planned(1, "ohm").row["false_accept"], rel=0.01)
    assert "does not clearly convert" in planned(1, "mm").err


def test_a_spoilt_reading_is_no_gap(cli, write):
    path = write("ohm\n" + "\n".join(map(str, [*VALUES, "0.1O", "OL"])), "spoilt.csv")
    assert "row 122" in cli("plan", "--from", path, *NORMAL.flags).err
