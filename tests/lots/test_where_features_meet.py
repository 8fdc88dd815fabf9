"""Samples, marks, doubts and old archives, taken together."""

import shutil
from pathlib import Path

import pytest

from gaugeline.common.errors import UsageError
from gaugeline.inspection.request import Request
from gaugeline.lots.bad_parts import assess_lot
from gaugeline.records.reader import Reader, Selection
from gaugeline.reports.certificate import render_lot_certificate
from tests.support.doubts import DOUBTFUL
from tests.support.lots import page_text, words_of
from tests.support.stations import PROBES, archive_all, mark, push_out, resistor

SAMPLES = Path(__file__).parents[1] / "records" / "samples"


def fault_after(station, part, x):
    station.simulator.inject("second", "overload")
    verdict = station.inspect(part, x=x)
    assert verdict.fault
    return verdict


def in_lot(station, part, lot, r):
    station.simulator.upcoming = {"r": r}
    return station.engine.inspect(Request(part, tags={"lot": lot}))


def with_lots(text):
    return text.replace("[station]", '[station]\ntags = ["lot"]')


def test_a_sample_counts_every_drawn_part_that_did_not_simply_pass(bench):
    station = bench(PROBES)
    for number in range(50):
        station.inspect(f"good {number}", x=4.0, y=4.0)
    fault_after(station, "rejected inside a fault", 9.0)
    fault_after(station, None, 9.0)
    fault_after(station, "never judged", 4.0)
    fault_after(station, "passed later", 9.0)
    station.inspect("passed later", x=4.0, y=4.0)
    fault_after(station, "only the gauge failed", 4.0)
    station.inspect("only the gauge failed", x=4.0, y=4.0)
    lot, page = render_lot_certificate(station.journal, Selection(), size=2000)
    assert (lot.parts, lot.accepted, lot.failed, lot.at_most_bad_not_inspected) == (52, 52, 4, 311)
    assert "a sample of 55 parts from a lot of 2,000, and 4 of them failed" in words_of(page)


def test_a_part_that_failed_under_another_lot_tag_has_failed_in_a_sample(bench):
    station = bench(with_lots(resistor()))
    in_lot(station, "P", "mistyped", 1500.6)
    in_lot(station, "P", "L1", 1500.0)
    assert assess_lot(station.journal, Selection(lot="L1"), 100).failed == 1


def test_a_retest_outside_a_lot_does_not_certify_the_doubted_value_inside_it(bench):
    station = bench(with_lots(DOUBTFUL))
    station.inspect(r=1500.0)
    station.simulator.shift("r", -0.1)
    assert in_lot(station, "P", "L1", 1500.25).verdict == "accept"
    assert station.calibrate().suspects == 1
    station.engine.choose("a")
    assert in_lot(station, "P", "L2", 1500.0).verdict == "accept"
    lot, page = render_lot_certificate(station.journal, Selection(lot="L1"))
    assert (lot.states, "it was found that r moved" in words_of(page)) == ({"in_doubt": 1}, True)
    assert assess_lot(station.journal, Selection(lot="L2")).states == {"conforming": 1}


def test_mark_knows_a_reject_inside_a_fault(bench):
    station = bench(PROBES)
    station.inspect("P", x=4.0, y=4.0)
    wrong = station.inspect("P", x=9.0, y=4.0)
    fault_after(station, "P", 9.0)
    with pytest.raises(UsageError, match=r"verdict 3 \(fault with a rejected result.* counts, and not 2"):
        mark(station, "concession", seq=wrong.seq)
    assert "accept" not in " ".join(mark(station, "void", seq=wrong.seq).effects)
    assert "that accept now counts" in " ".join(mark(station, "void", seq=3).effects)
    station.inspect("Q", x=4.0, y=4.0)
    fault_after(station, "Q", 9.0)
    with pytest.raises(UsageError, match="Q has 2 such verdicts"):
        mark(station, "void", part="Q")


def test_an_absent_archive_stops_a_certificate_aloud_and_hides_no_accepted_part_from_the_estimate(bench, cli, tmp_path):
    station = bench(with_lots(resistor()))
    station.inspect("P", r=1500.0)
    push_out(station)
    archive = archive_all(station).rename(tmp_path / "away.db")
    in_lot(station, "P", "L1", 1500.0)
    lot = assess_lot(station.journal, Selection(lot="L1"))
    assert (lot.accepted, lot.states) == (1, {"needs_archive": 1})
    page = tmp_path / "page.html"
    assert "is not certified" in cli("report", station.path, "--simulate", "--part", "P", "-o", page).err
    for command in (("report", archive, "--part", "P"), ("lot", archive)):
        assert "no part is certified" in cli(*command, "-o", page).err
        assert "NO STATEMENT" in page_text(page)


def test_a_journal_of_format_3_gives_a_certificate_without_its_archive_but_no_sample(tmp_path):
    path = Path(shutil.copy(SAMPLES / "format3.sim.db", tmp_path))
    with Reader(path) as journal:
        last = list(journal.verdicts(Selection()))[-1]
    selection = Selection(tags=last.tags, recipe=last.recipe)
    with Reader(path) as journal:
        lot, page = render_lot_certificate(journal, selection)
        assert (lot.archives, len(lot.not_searched)) == ([], 1)
        assert "Conforming parts" in words_of(page)
        assert "was not at hand. If it holds other parts of this lot, they are not covered" in words_of(page)
        assert "NO STATEMENT" in words_of(render_lot_certificate(journal, selection, size=2000)[1])


def test_an_export_says_how_it_chose_and_a_study_of_it_leaves_out_void_results(bench, cli, tmp_path):
    station = bench(resistor())
    for number in range(12):
        station.inspect(f"L7-{number}", r=1500.0)
    mark(station, "note", part="L7-1", why="not void by any means")
    wrong = station.inspect("L7-wrong", r=1400.0)
    mark(station, "note", seq=wrong.seq)
    mark(station, "void", seq=wrong.seq)
    file = tmp_path / "lot.csv"
    assert "L7 and then a separator" in cli("export", station.path, "--simulate", "--lot", "L7", "-o", file).err
    study = cli("study", "capability", file, "--column", "value", "--lower", "1499.8", "--upper", "1500.2", "--json")
    assert study.row["mean"] == pytest.approx(1500, abs=0.2)
    assert "row 14 (void)" in study.err


def test_a_certificate_says_when_some_parts_missed_one_of_its_tolerances(bench):
    station = bench(PROBES)
    station.inspect("P", x=4.0, y=4.0)
    words = "Not every part was tested against every tolerance"
    assert words not in words_of(render_lot_certificate(station.journal, Selection())[1])
    station.path.write_text(PROBES.replace("characteristics.y =", "# "), "utf-8")
    station.restart()
    station.inspect("Q", x=4.0)
    assert words in words_of(render_lot_certificate(station.journal, Selection())[1])
