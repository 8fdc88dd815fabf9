"""Who changed what, when and why."""

import getpass
import shutil

import pytest

from gaugeline.records.author import changed_by
from gaugeline.records.history import changes, changes_between
from tests.records.test_journal import SAMPLES
from tests.support.stations import TWO_POINT, resistor


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def test_a_limit_that_was_widened_between_two_attempts_is_named(bench):
    station = bench(resistor())
    station.inspect("other")
    rejected = station.inspect("A17", r=1500.5)
    edit(station.path, "upper = 1500.2", "upper = 1500.9")
    station.wait(60)
    with changed_by("Anna", "drawing B"):
        station.restart()
    station.wait(60)
    accepted = station.inspect("A17", r=1500.5)
    edit(station.path, "upper = 1500.9", "upper = 1500.3")
    station.restart()
    assert (rejected.verdict, accepted.verdict) == ("reject", "accept")
    (change,) = changes_between(station.journal, [rejected, accepted])
    assert (change.what, change.subject, change.by, change.why) == ("limits", "a/r", "Anna", "drawing B")
    assert (change.before, change.after) == ({"upper": 1500.2}, {"upper": 1500.9})
    assert rejected.time < change.time < accepted.time
    assert changes_between(station.journal, [accepted]) == []


def test_an_edit_of_a_stopped_station_is_recorded_once_even_for_a_recipe_that_is_not_in_force(bench):
    station = bench(resistor())
    station.inspect()
    station.engine.choose("b")
    station.close()
    edit(station.path, "upper = 1500.2", 'upper = 1500.2\nrule = "simple"')
    edit(station.path, "noise = 0.04", "noise = 0.05")
    station.restart()
    with changed_by("Ben"):
        station.restart()
    assert [(change.text, change.by) for change in changes(station.journal)] == [
        ('rule of a/r: rule from "adaptive" to "simple"', None),
        ("channel r: noise from 0.04 to 0.05", None),
    ]


def test_a_confirmed_jump_names_its_author_and_an_alarm_that_ends_by_itself_is_no_change(bench):
    station = bench(resistor(TWO_POINT + "[watches]\nrejects = 2"))
    for value in (1501, 1501, 1500):
        station.inspect(r=value)
    assert changes(station.journal) == []
    station.simulator.shift("r", 2.0)
    assert not station.calibrate().accepted
    with changed_by("Carla", "new leads"):
        station.engine.clear("jump")
    (change,) = changes(station.journal)
    assert (change.what, change.subject, change.author) == ("jump", "r", "by Carla: new leads")
    assert "wrong standard" in change.before["message"]


def test_the_command_lists_changes_and_names_the_account_where_no_name_is_given(cli, write):
    path = write(resistor())
    cli("inspect", path, "--simulate")
    assert "Nothing has been changed" in cli("history", path, "--simulate").out
    edit(path, "lower = 1499.8", "lower = 1499.7")
    cli("inspect", path, "--simulate", "--by", "Anna", "--why", "ECO 12")
    edit(path, "lower = 1499.7", "lower = 1499.6")
    cli("inspect", path, "--simulate")
    first, second = cli("history", path, "--simulate", "--json").rows
    assert (first["by"], first["why"], first["before"]) == ("Anna", "ECO 12", {"lower": 1499.8})
    assert (second["by"], second["why"]) == (f"account {getpass.getuser()}", None)
    assert "by Anna: ECO 12\n  limits of a/r: lower from 1499.8 to 1499.7" in cli("history", path, "--simulate").out
    for flags in (["--recipe", "b"], ["--until", "2020-01-01"], ["--since", "2200-01-01"]):
        assert cli("history", path, "--simulate", "--json", *flags).rows == []
    assert cli("inspect", path, "--simulate", "--by", "x" * 65).status == 2


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_unchanged_file_of_a_sample_adds_no_change(cli, tmp_path, version):
    path = shutil.copy(SAMPLES / f"format{version}.toml", tmp_path)
    shutil.copy(SAMPLES / f"format{version}.sim.db", tmp_path)
    before = cli("history", path, "--simulate", "--json").rows
    assert "trim" in [change["what"] for change in before]
    cli("inspect", path, "--simulate", "--recipe", "plain")
    assert cli("history", path, "--simulate", "--json").rows == before
