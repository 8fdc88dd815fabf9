"""What the certificates of a part and of a lot must say, and must not."""

import re

import numpy as np
import pytest
from scipy.special import ndtri

from gaugeline.records.alarms import AlarmKind, doubting, raised
from gaugeline.records.author import changed_by
from gaugeline.records.verdict import Verdict
from tests.support import ROOT
from tests.support.lots import PROCESSES, page_text, run_lot
from tests.support.stations import PROBES, TWO_POINT, archive_all, mark, push_out, resistor, twenty

CUSTOMER = 'part_number = "R-1500-01"\ndrawing = "R-1500 rev C"\ncustomer = "Müller & <b>Söhne</b>"'


def described(text):
    """The station with its company, the meter's serial number and the due date of one standard."""
    text = text.replace('name = "test"', 'name = "test"\ncompany = "Ohm Works Ltd"\ntags = ["lot"]')
    text = text.replace('driver = "visa"', 'driver = "visa"\nserial_number = "MY5701"\nvalid_until = 2099-03-31')
    return text.replace('name = "low",', 'name = "low", valid_until = 2099-05-31,')


@pytest.fixture
def part(cli):
    def certificate(source, name, *flags):
        ended = cli("report", source, "--simulate", "--part", name, *flags)
        assert ended.status == 0, ended.err
        return page_text("report.html")

    return certificate


@pytest.fixture
def lot(cli):
    def certificate(source, *flags):
        ended = cli("lot", source, "--simulate", "--output", "lot.html", *flags)
        assert ended.status == 0, ended.err
        return page_text("lot.html")

    return certificate


def test_many_characteristics_give_the_largest_risk_in_place_of_a_table(bench, part):
    station = bench(twenty())
    station.calibrate()
    station.inspect("P")
    assert re.search(
        r"largest risks of these 20 characteristics are: accepted on a limit 1\d\.\d%\.", part(station.path, "P")
    )


def test_both_name_all_that_a_customer_asks_for_even_from_the_journal_alone(bench, part, lot):
    station = bench(described(resistor(TWO_POINT, recipe=CUSTOMER)))
    run_lot(station, PROCESSES["planned"](np.random.default_rng(1), 60), "P")
    result = station.inspect("A17", r=1500.0).characteristics[0]
    of_the_part = part(station.journal.path, "a17")
    for text in (of_the_part, lot(station.journal.path)):
        for words in (
            *("Ohm Works Ltd", "Customer Müller & <b>Söhne</b>", "Drawing R-1500 rev C", "MY5701", "SIMULATED"),
            *("low r 1499.8000 ± 0.0040 ohm 2099-05-31", "high r 1500.2000 ± 0.0040 ohm not stated"),
            *("probability of conformity must reach 95%", "Statement of conformity", "k = 2", "Signature"),
            *("claims no accreditation", "Part number R-1500-01", "MY5701 2099-03-31"),
            *("noise 0.04 ohm 9", "seating - - not stated", "This leaves out the seating", "That is more than 5.0%"),
        ):
            assert words in text
        assert re.search(r"r 1499\.8\d+ to 1500\.1\d+ ohm 1499\.8\d+ to 1500\.1\d+ ohm 1\d\.\d% 2,\d{3} ppm", text)
    assert f"{result.value:.3f} ± {2 * result.uncertainty:.3f} ohm pass" in of_the_part


def test_a_heading_that_was_added_after_the_inspection_is_used(bench, part):
    station = bench(resistor())
    station.inspect("P", r=1500.0)
    station.path.write_text(described(resistor(recipe=CUSTOMER)), "utf-8")
    assert re.search("Ohm Works Ltd .* R-1500 rev C .* MY5701", part(station.path, "P"))


def test_a_certificate_leads_with_the_final_disposition(bench, part):
    station = bench(resistor())
    station.inspect("P", r=1500.6)
    assert re.search("REJECTED .* is not accepted .* fail, high", part(station.path, "P"))
    station.inspect("P", r=1500.0)
    station.simulator.inject("dmm", "overload")
    station.inspect("P")
    assert re.search(
        r"attempt 2 .* ACCEPTED A later inspection gave no verdict.* conforms .* Other attempts .* reject .* fault",
        part(station.path, "P"),
    )
    station.engine.choose("b")
    station.inspect("P", r=1400.0)
    text = part(station.path, "P", "--recipe", "a")
    assert ("r under recipe b is a reject" in text, "conforms" in text) == (True, False)


def test_a_part_with_only_a_fault_gets_no_statement(bench, part, lot):
    station = bench(resistor())
    station.simulator.inject("dmm", "overload")
    station.inspect("P")
    assert re.search("NO VERDICT Statement of conformity. None is made", part(station.path, "P"))
    assert re.search("None is made.* No verdict: P\\.", lot(station.path, "--show-rejects"))


def test_a_tolerance_that_was_widened_between_the_attempts_is_named(bench, part, lot):
    station = bench(resistor())
    assert station.inspect("P", r=1500.4).verdict == "reject"
    station.wait(60)
    station.path.write_text(resistor().replace("upper = 1500.2", "upper = 1500.8"), "utf-8")
    with changed_by("J. Doe", "concession 12"):
        station.restart()
    station.wait(60)
    assert station.inspect("P", r=1500.4).verdict == "accept"
    station.inspect("Q", r=1500.0)
    for text in (part(station.path, "P"), lot(station.path)):
        assert re.search(r"were changed .* upper from 1500.2 to 1500.8 by J. Doe: concession 12", text)
    assert "were changed" not in part(station.path, "Q")


def test_a_lot_covers_only_the_parts_whose_last_verdict_is_an_accept(bench, lot):
    station = bench(described(resistor()))
    station.engine.keep_tags({"lot": "L7"})
    for name, value in (("good", 0), ("bad", 1), ("mended", 1), ("mended", 0), ("spoilt", 0), ("spoilt", 1)):
        station.inspect(name, r=1500.0 + value)
    station.inspect("found later", r=1500.0)
    for name in ("good", "unread"):
        station.simulator.inject("dmm", "overload")
        assert station.inspect(name).fault
    station.engine.keep_tags({"lot": "L8"})
    station.inspect("found later", r=1501.0)
    for _ in range(2):
        station.inspect("of another lot", r=1501.0)
    text = lot(station.path, "--lot", "L7")
    assert "Certificate of conformity: lot L7" in text
    assert "2 parts conform" in text
    assert "Conforming parts: good, mended." in text
    assert not re.search("Rejected|spoilt|unread|found later", text)
    text = lot(station.path, "--lot", "L7", "--show-rejects")
    assert "No verdict: unread. Rejected: bad, spoilt, found later." in text
    assert "not estimated: there are too few parts" in text


@pytest.mark.parametrize("flags", [["--recipe", "b"], []])
def test_a_reject_under_another_recipe_keeps_a_part_off_the_lot(bench, lot, flags):
    station = bench(resistor().replace("noise = 0.04", "noise = 0.001"))
    for recipe in ("a", "b"):
        station.engine.choose(recipe)
        station.inspect("good", r=1500.0)
        station.inspect("bad", r=1500.7)
    text = lot(station.path, "--show-rejects", *flags)
    assert "1 part conforms" in text
    assert "Rejected: bad." in text
    for least, greatest in re.findall(r"ohm 1 ([\d.]+) ([\d.]+)", text):
        assert [float(least), float(greatest)] == pytest.approx([1500, 1500], abs=0.01)
    assert " ohm 1 " in text


def test_a_part_that_one_of_two_recipes_could_not_judge_is_not_covered(bench, lot):
    station = bench(resistor())
    station.inspect("P", r=1500.0)
    station.engine.choose("b")
    station.simulator.inject("dmm", "overload")
    assert station.inspect("P").fault
    assert re.search("None is made.* No verdict: P\\.", lot(station.path, "--show-rejects"))


def test_parts_in_doubt_are_not_certified(bench, lot, part):
    station = bench(resistor())
    run_lot(station, [0.0] * 40, "A")
    station.inspect("S", r=1500.1)
    station.simulator.inject("dmm", "stuck")
    number = 0
    while not station.inspect(f"S{number}").fault:
        number += 1
    assert re.search(r"r was stuck.* 40 parts conform .* In doubt: S, S0 to S\d+\.", lot(station.path))
    text = part(station.path, "S1")
    assert ("ACCEPTED, BUT IN DOUBT" in text, "conforms" in text) == (True, False)


@pytest.mark.parametrize("sample", ["format1", "format2"])
def test_the_journals_of_older_formats_give_certificates(lot, part, cli, tmp_path, sample):
    journal = tmp_path / "old.db"
    journal.write_bytes((ROOT / "tests" / "records" / "samples" / f"{sample}.sim.db").read_bytes())
    assert "Instruments and standards" in lot(journal)
    accepted = next(row for row in cli("export", journal).rows[::-1] if row["verdict"] == "accept" and row["part"])
    assert "ACCEPTED" in part(journal, accepted["part"])
    assert cli("report", journal).status == 0


def first_page(text):
    return text.partition("Signature")[0]


def number_of(text):
    return re.search(r"Certificate (\w+/\S+)", text)[1]


def test_a_concession_is_named_and_never_counted_as_accepted(bench, lot, part, cli):
    station = bench(resistor(channel="noise = 0.001"))
    for name, value in (("A08", 1500.0), ("A09", 1500.0), ("A10", 1500.1), ("A11", 1500.3), ("A12", 1500.0)):
        station.inspect(name, r=value)
    mark(station, "concession", part="A11", why="permit <b>31</b>")
    text = first_page(lot(station.path))
    assert re.search(
        r"4 parts conform .* Conforming parts: A08 to A10, A12\. .* A11 r 1500\.[23].* permit <b>31</b>", text
    )
    text = first_page(part(station.path, "A11"))
    assert re.search("RELEASED BY CONCESSION Concession: permit <b>31</b> .* fail, high", text)
    assert "conforms" not in text
    mark(station, "scrap", part="A12")
    found = cli("lot", station.path, "--simulate", "--json").row
    assert (found["accepted"], found["states"]) == (3, {"conforming": 3, "concession": 1, "scrapped": 1})
    assert "SCRAPPED Statement of conformity. None is made" in part(station.path, "A12")


def test_the_number_changes_with_the_content_and_with_nothing_else(bench, lot, part):
    station = bench(resistor())
    accepted = [station.inspect(name, r=1500.0) for name in ("L7-1", "L7-2")]

    def numbers():
        return number_of(lot(station.path, "--lot", "L7")), number_of(part(station.path, "L7-1"))

    seen = [numbers()]
    station.inspect("L8-1")
    assert numbers() == seen[0]
    mark(station, "note", part="L7-1")
    seen.append(numbers())
    station.engine.alarms.add(doubting(raised(AlarmKind.NOISE, "r", "noisy"), accepted[:1]))
    seen.append(numbers())
    assert len({number for pair in seen for number in pair}) == 6


def test_a_value_whose_uncertainty_passes_a_limit_is_a_conditional_pass(bench, lot, part):
    station = bench(resistor(channel="noise = 0.0001\nsystematic = 0.02", rule='rule = "simple"'))
    error = station.inspect(r=1500.0).characteristics[0].value - 1500
    values = [*np.linspace(1499.9, 1500.1, 11), 1500.155, 1500.165]
    for number, value in enumerate(values):
        station.inspect(f"P{number}", r=value - error)
    read = np.array([one.characteristics[0].value for one in station.journal.entries(Verdict)])
    assert [("ohm conditional pass" in part(station.path, f"P{n}")) for n in (5, 11, 12)] == [False, False, True]
    ppk = (0.2 - abs(read.mean() - 1500)) / 3 / read.std(ddof=1)
    figures = f"pass; 1\xa0conditional {read.mean():.3f} {read.std(ddof=1):.3f} {ppk:.2f} if normal"
    assert figures in first_page(lot(station.path))


@pytest.mark.parametrize("is_skewed", [True, False])
def test_a_process_that_is_not_normal_has_its_probability_plot(bench, lot, tmp_path, is_skewed):
    station = bench(resistor(channel="noise = 0.0001", rule='rule = "simple"'))
    scores = np.random.default_rng(1).permutation(ndtri((np.arange(200) + 0.5) / 200))
    run_lot(station, 0.02 * (np.exp(0.7 * scores) if is_skewed else scores), "P")
    text, page = lot(station.path), (tmp_path / "lot.html").read_text("utf-8")
    assert ("Processes that are not normal" in text, 'class="fitted"' in page) == (is_skewed, is_skewed)
    assert "measured outside" not in text


def test_a_reject_inside_a_fault_is_shown_and_counts_in_the_lot(bench, lot, part, cli):
    station = bench(PROBES)
    station.inspect("P", x=4.0, y=4.0)
    station.simulator.inject("second", "overload")
    assert station.inspect("P", x=9.0).fault
    assert re.search(r"REJECTED Its last result of x under recipe a is a reject : [89]\.", part(station.path, "P"))
    assert "None is made" in lot(station.path)
    assert cli("lot", station.path, "--simulate", "--json").row["accepted"] == 0


def test_a_change_of_limits_is_named_although_the_clock_went_back(bench, lot):
    station = bench(resistor())
    station.inspect("P", r=1500.0)
    station.wall_step = -7200
    station.path.write_text(resistor().replace("upper = 1500.2", "upper = 1500.8"), "utf-8")
    station.restart()
    station.inspect("Q", r=1500.4)
    assert "upper from 1500.2 to 1500.8" in lot(station.path)


def test_only_a_certificate_that_an_absent_archive_touches_is_withheld(bench, lot, part, cli):
    station = bench(resistor())
    station.inspect("L7-1", r=1500.7)
    station.inspect("L9-1", r=1500.0)
    push_out(station)
    archive = archive_all(station)
    station.engine.choose("b")
    for name in ("L7-1", "L8-1"):
        station.inspect(name, r=1500.7)
    assert "This file is an archive" in part(archive, "L9-1")
    archive.unlink()
    for text in (part(station.path, "L7-1"), part(station.path, "L9-1"), lot(station.path, "--lot", "L7")):
        assert (f"needs the archive {archive.name}" in text, "conform" in text) == (True, False)
    assert "1 part conforms" in lot(station.path, "--lot", "L8")
    assert archive.name in cli("lot", station.path, "--simulate", "--lot", "L7").err


def test_a_large_lot_finds_the_few_parts_that_have_a_history(bench, lot):
    station = bench(resistor())
    station.journal.query("PRAGMA synchronous = OFF")
    run_lot(station, [0.0] * 300, "L7-")
    mark(station, "scrap", part="L7-00280")
    station.engine.choose("b")
    station.inspect("l7-00290 ", r=1400.0)
    text = lot(station.path, "--recipe", "a")
    assert "parts: L7-00000 to L7-00279, L7-00281 to L7-00289, L7-00291 to L7-00299." in text
