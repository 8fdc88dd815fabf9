"""Case and spaces at the ends make no difference to a part id, a recipe code or the name of a tag."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline.common.clock import Clock
from gaugeline.inspection.request import Request
from gaugeline.records.journal import Journal
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.verdict import Outcome, Verdict
from tests.support.stations import resistor


def accept(part, attempt=1):
    return Verdict(
        station="s",
        part=part,
        recipe="a",
        verdict=Outcome.ACCEPT,
        characteristics=[],
        recipe_version=1,
        attempt=attempt,
    )


def make_format_2(path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(
            """DROP INDEX by_part; DROP INDEX by_key; PRAGMA user_version = 2;
            CREATE INDEX by_key ON records (key, kind) WHERE key IS NOT NULL"""
        )


@pytest.mark.parametrize("again", ["ab17", "AB17 ", " aB17"])
def test_another_spelling_is_no_first_attempt(bench, again):
    station = bench(resistor(recipe="max_attempts = 1"))
    assert station.inspect("AB17", r=1501).verdict == "reject"
    assert station.inspect(again, r=1500).fault == "attempts"
    assert station.inspect("AB 17", r=1500).verdict == "accept"


def test_a_code_in_small_letters_chooses_its_own_recipe(bench):
    station = bench(resistor(recipe='code = "471"').replace("number = 2", 'number = 2\ncode = "471B"'))
    verdicts = [station.inspect(scan, r=1500) for scan in ("471b-2", "471-2", "471b")]
    assert [(verdict.recipe, verdict.part) for verdict in verdicts] == [("b", "471b-2"), ("a", "471-2"), ("b", None)]


def test_a_tag_is_replaced_and_found_in_any_case(bench, cli):
    station = bench(resistor().replace("[station]", '[station]\ntags = ["lot"]'))
    station.engine.inspect(Request(tags={"lot": "L7", "Shift": "1"}))
    assert station.engine.inspect(Request(tags={"Lot": "L8", "shift": "2"})).tags == {"lot": "L8", "shift": "2"}
    assert station.engine.inspect(Request(tags={"LOT": ""})).tags is None
    assert cli("export", station.path, "--simulate", "--tag", "SHIFT=1").row["seq"] == 1
    lines = cli("export", station.path, "--simulate", "--format=csv").out.splitlines()
    assert [line.split(",")[-6:-4] for line in lines] == [["tag lot", "tag shift"], ["L7", "1"], ["L8", "2"], ["", ""]]


def test_the_spellings_that_format_2_counted_separately_are_added_up(tmp_path):
    path = tmp_path / "old.db"
    with Journal(path, Clock()) as journal:
        for part, attempt in (("AB17", 1), ("ab17", 1), ("AB17 ", 1), ("AB17", 2), ("AB18", 1)):
            journal.append(accept(part, attempt))
    make_format_2(path)
    with Reader(path) as unchanged:
        assert [verdict.seq for verdict in unchanged.verdicts_of("Ab17")] == [4, 3, 2, 1]
    with Journal(path, Clock()) as journal:
        assert journal.last_attempt("ab17", "a") == 4
        journal.append(accept("aB17", 5))
        assert journal.last_attempt("AB17", "a") == 5
        assert journal.check_pages() is None


@pytest.fixture(scope="module")
def empty_journal(tmp_path_factory):
    path = tmp_path_factory.mktemp("ids") / "empty.db"
    Journal(path, Clock()).close()
    return path


@given(st.lists(st.text("aAbÄäЖжяЯ1电", min_size=1, max_size=8), min_size=1, max_size=6), st.randoms())
def test_every_spelling_finds_the_same_verdicts(empty_journal, parts, rng):
    def respelled(part):
        return " " * rng.randrange(2) + "".join(rng.choice([c.lower(), c.upper()]) for c in part) + " "

    path = shutil.copy(empty_journal, empty_journal.with_name("ids.db"))
    stored = [respelled(part) for part in parts * 2]
    with Journal(path, Clock()) as journal:
        journal.query("PRAGMA synchronous = OFF")
        for part in stored:
            journal.append(accept(part))
        for part in parts:
            expected = [n for n, other in enumerate(stored, 1) if other.strip().lower() == part.lower()]
            assert [verdict.seq for verdict in journal.verdicts_of(respelled(part))] == expected[::-1]
            assert [verdict.seq for verdict in journal.verdicts(Selection(part=respelled(part)))] == expected
            assert journal.last_attempt(respelled(part), "a") > 0
