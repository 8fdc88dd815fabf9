"""Retests that disagree with their first results."""

import re

import numpy as np
import pytest

from gaugeline.decision.lot_retests import Retests, unstated_seating
from gaugeline.lots.bad_parts import assess_lot
from gaugeline.records.mark import MarkKind
from gaugeline.records.marking import MarkRequest, record_mark
from gaugeline.records.reader import Selection
from tests.support.lots import PROCESSES, page_text, run_lot
from tests.support.stations import resistor

NARROW = {"narrow": lambda rng, parts: rng.normal(0.12, 0.005, parts)}


def found_in(process, rng, *, stated, true, reworked=0, retests=50):
    """The parts whose first result is highest are tested again. Some are first made nearly perfect."""
    truth = (PROCESSES | NARROW)[process](rng, 500)
    first = truth + rng.normal(0, true, 500)
    picked = rng.permutation(np.argsort(first)[-retests:])
    truth[picked[:reworked]] = rng.normal(0, 0.02, reworked)
    second, ones = truth[picked] + rng.normal(0, true, retests), np.ones(retests)
    return unstated_seating(Retests(first[picked], second, stated**2 * ones, stated**2 * ones, ones, ones), first)


@pytest.mark.parametrize("process", ["planned", "off centre", "two cavities", "narrow"])
@pytest.mark.parametrize("reworked", [0, 4])
def test_the_seating_that_is_not_stated_is_found(process, reworked):
    rng = np.random.default_rng(1)
    found = [found_in(process, rng, stated=0.01, true=np.hypot(0.01, 0.04), reworked=reworked) for _ in range(10)]
    assert found.count(None) <= 1
    assert np.median([one for one in found if one]) == pytest.approx(0.04, rel=0.2)


@pytest.mark.parametrize("process", ["planned", "two cavities", "just outside", "narrow"])
def test_neither_unlucky_first_results_nor_rework_pass_for_seating(process):
    rng = np.random.default_rng(2)
    for _ in range(10):
        assert found_in(process, rng, stated=0.04, true=0.04, retests=15) is None
        for reworked, retests in ((1, 10), (10, 50), (12, 12), (50, 50)):
            assert found_in(process, rng, stated=0.01, true=0.01, reworked=reworked, retests=retests) is None


def retested_lot(station):
    for number, offset in enumerate(PROCESSES["planned"](np.random.default_rng(3), 400)):
        if station.inspect(f"P{number}", r=1500 + offset).verdict == "reject":
            station.inspect(f"P{number}", r=1500 + offset)


def hidden_seating(stated):
    return resistor("[simulation.channels.r]\nseating = 0.04", channel=f"noise = 0.01\n{stated}")


@pytest.mark.parametrize("stated", ["", "seating = 0.01"])
def test_lot_and_the_report_give_the_line_that_explains_the_retests(bench, cli, tmp_path, stated):
    station = bench(hidden_seating(stated))
    retested_lot(station)
    found = cli("lot", station.path, "--simulate", "--json").row
    disagreement = found["characteristics"][0]["disagreement"]
    assert disagreement == {"retests": found["retested"], "channel": "r", "seating": pytest.approx(0.04, rel=0.25)}
    line = re.search("`(seating = .*)`", cli("lot", station.path, "--simulate").out)[1]
    cli("report", station.path, "--simulate", "--output", tmp_path / "report.html")
    assert f"{line} under [channels.r]" in page_text(tmp_path / "report.html")

    mended = bench(hidden_seating(line), "mended.toml")
    retested_lot(mended)
    assert cli("lot", mended.path, "--simulate", "--json").row["characteristics"][0]["disagreement"] is None


def test_parts_that_are_marked_as_reworked_are_not_compared(bench):
    station, rng = bench(resistor(channel="noise = 0.01")), np.random.default_rng(4)
    offsets = rng.normal(0, 0.12, 100)
    run_lot(station, offsets, "P")
    for number in range(20):
        record_mark(station.journal, MarkRequest(part=f"P{number:05}", kind=MarkKind.REWORK, by="QE", why="polished"))
    run_lot(station, offsets[:20] + rng.normal(0, 0.05, 20), "P")
    assert assess_lot(station.journal, Selection()).characteristics[0].disagreement is None
    run_lot(station, offsets[:20] + rng.normal(0, 0.05, 20), "P")
    assert assess_lot(station.journal, Selection()).characteristics[0].disagreement.retests == 20
