"""A part's state follows from all its attempts, recipes, marks, doubts and archives."""

import pytest

from gaugeline.lots.part_state import part_state
from tests.support.doubts import DOUBTFUL
from tests.support.stations import PROBES, archive_all, mark, push_out, resistor


def state(station, part="P"):
    return part_state(station.journal, part).state


def test_a_reject_under_another_recipe_counts_from_its_archive_or_nothing_is_claimed(bench):
    station = bench(resistor())
    station.inspect("P", r=1500.7)
    push_out(station)
    archive = archive_all(station)
    station.engine.choose("b")
    station.inspect("p", r=1500.7)
    station.inspect("new", r=1500.0)
    assert state(station) == "rejected"
    archive.rename(archive.with_name("elsewhere.db"))
    assert (state(station), state(station, "new")) == ("needs_archive", "conforming")
    assert part_state(station.journal, "P").archives == [archive.name]
    assert part_state(station.journal, "never seen") is None
    archive.write_text("another file of that name")
    assert state(station) == "needs_archive"


@pytest.mark.parametrize("archived", [False, True])
def test_a_reject_inside_a_fault_counts_until_a_whole_test_passes(bench, archived):
    station = bench(PROBES)
    station.inspect("P", x=4.0, y=4.0)
    station.simulator.inject("second", "overload")
    assert station.inspect("P", x=8.9985).fault
    if archived:
        push_out(station)
        archive_all(station)
    station.simulator.inject("second", "overload")
    assert station.inspect("P", x=4.0).fault
    assert [(one.seq, one.result.name) for one in part_state(station.journal, "P").failures] == [(2, "x")]
    assert state(station) == "rejected"
    station.inspect("P", x=4.0, y=4.0)
    assert state(station) == "conforming"


def test_a_recipe_that_loses_a_characteristic_does_not_clear_its_reject(bench):
    station = bench(PROBES)
    station.inspect("P", x=4.0, y=9.0)
    station.path.write_text(PROBES.replace("characteristics.y =", "# "), "utf-8")
    station.restart()
    assert station.inspect("P", x=4.0).verdict == "accept"
    assert state(station) == "rejected"


def test_each_mark_has_its_effect(bench):
    station = bench(resistor())
    station.inspect("P", r=1500.0)
    wrong = station.inspect("P", r=1400.0)
    assert state(station) == "rejected"
    mark(station, "void", seq=wrong.seq)
    assert state(station) == "conforming"
    mark(station, "rework", part="P")
    assert state(station) == "no_verdict"
    station.inspect("P", r=1500.5)
    mark(station, "concession", part="P")
    assert state(station) == "concession"
    station.inspect("P", r=1500.9)
    assert state(station) == "rejected"
    station.inspect("P", r=1500.0)
    mark(station, "scrap", part="P")
    assert state(station) == "scrapped"


def test_a_gauge_that_is_found_moved_after_archiving_puts_archived_parts_in_doubt(bench):
    station = bench(DOUBTFUL)
    station.inspect("sound", r=1500.0)
    station.simulator.shift("r", -0.1)
    assert station.inspect("P", r=1500.25).verdict == "accept"
    push_out(station)
    archive_all(station)
    station.simulator.shift("r", -0.1)
    assert station.calibrate().moved
    assert (state(station), state(station, "sound")) == ("in_doubt", "conforming")


def test_a_check_part_that_fails_after_archiving_puts_archived_parts_in_doubt(bench):
    check = 'name = "red", expect = "reject", every = "100 parts", select = "RED", release = "PART"'
    station = bench(resistor(recipe=f"checks = [{{ {check} }}]"))
    station.inspect("P", r=1500.0)
    push_out(station)
    archive_all(station)
    assert state(station) == "conforming"
    station.simulator.shift("r", 0.6)
    while not station.inspect(r=1499.4).fault:
        assert station.journal.head().id < 300
    assert state(station) == "in_doubt"
