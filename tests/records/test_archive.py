"""Old records move to an archive. Nothing is lost, the chain stays provable, and the station goes on."""

import os
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from gaugeline.common.clock import stamp
from gaugeline.records.reader import Reader
from tests.records.test_journal import SAMPLES, tamper
from tests.support import GAUGELINE
from tests.support.doubts import DOUBTFUL, assert_doubts, put_parts_in_doubt
from tests.support.stations import TWO_POINT, resistor

EVERYTHING = "2200-01-01"
HOUR = 3600


@pytest.fixture
def station(bench):
    """A stopped station with three periods of 100 parts. `ends` holds the time after each, and `heads` its hash."""
    station = bench(resistor(TWO_POINT.replace('"8h"', '"70 parts"'), recipe="max_attempts = 2"))
    station.journal.query("PRAGMA synchronous = OFF")
    station.ends, station.heads = [], []
    for period in range(3):
        for n in range(100):
            station.inspect(f"P{period}-{n}", r=1501 if n == 5 else 1500)
        station.heads.append(station.journal.head().hash.hex())
        station.inspect("again", r=1501)
        station.wait(HOUR)
        station.ends.append(stamp(station.clock.wall() - HOUR / 2))
    station.close()
    station.db = station.journal.path
    return station


def archive(cli, station, before, output, *flags):
    return cli("archive", station.path, "--simulate", "--before", before, "--output", output, *flags)


def archive_up_to_today(reader):
    """For the manual, whose date lies before the parts of its test."""
    reader.replacements["2026-01-01"] = EVERYTHING


def exported(cli, *files):
    return [row for file in files for row in cli("export", file).rows]


def test_the_archives_and_the_journal_hold_each_verdict_once_and_verify_alone(cli, station):
    everything = exported(cli, station.db)
    size = station.db.stat().st_size
    first = archive(cli, station, station.ends[0], "a.db", "--json", "--by", "Anna").row
    second = archive(cli, station, station.ends[1], "b.db", "--json").row
    assert (first["verdicts"], second["verdicts"]) == (101, 101)
    assert exported(cli, "a.db", "b.db", station.db) == everything
    assert station.db.stat().st_size < 0.8 * size
    for file, head in (("a.db", first["head"]), ("b.db", second["head"])):
        assert cli("verify", file, "--json").row.items() >= {"ok": True, "verdicts": 101, "head": head}.items()
        assert cli("report", file).status == 0
        assert cli("verify", station.db, "--head", head).status == 0
    assert cli("verify", station.db, "--json").row.items() >= {"ok": True, "verdicts": 101, "archived": 202}.items()
    whole = cli("verify", station.db, "--archive", "a.db", "--archive", "b.db", "--json").row
    assert (whole["ok"], whole["verdicts"]) == (True, 303)
    assert cli("verify", "b.db", "--archive", "a.db").status == 0
    assert cli("history", station.db, "--json").rows[0]["by"] == "Anna"
    assert "a.db" in cli("export", station.db).err
    assert cli("export", station.db, "--since", station.ends[1]).err == ""


def test_a_head_hash_from_before_is_found_in_the_archive(cli, station):
    archive(cli, station, station.ends[1], "a.db")
    assert [cli("verify", station.db, "--head", head).status for head in station.heads] == [0, 0, 0]
    assert cli("verify", station.db, "--head", "0" * 63 + "1").status == 1
    Path("a.db").rename("elsewhere.db")
    outcome = cli("verify", station.db, "--head", station.heads[0])
    assert (outcome.status, "give --archive for" in outcome.out) == (1, True)
    assert cli("verify", station.db, "--head", station.heads[0], "--archive", "elsewhere.db").status == 0


@pytest.mark.parametrize(
    ("file", "statement", "rechain", "words"),
    [
        ("a.db", "UPDATE records SET body = replace(body, 'P0-7', 'X') WHERE seq = 8", False, "its hash"),
        ("a.db", "UPDATE records SET body = replace(body, '\"test\"', '\"x\"') WHERE key = 'P0-7'", True, "rewritten"),
        ("a.db", "DELETE FROM records WHERE id > 50", False, "its end was cut"),
        ("journal", "DELETE FROM attempts WHERE part = 'P0-5'", False, "have changed"),
        ("journal", "DELETE FROM records WHERE kind = 'verdict' AND seq = 100", False, "its hash"),
        ("journal", "UPDATE records SET body = body || ' ' WHERE kind = 'choice' OR id = 1", False, "its hash"),
        ("journal", "DROP TABLE gaps", False, "missing"),
    ],
)
def test_a_change_to_either_file_is_found(cli, station, file, statement, rechain, words):
    archive(cli, station, station.ends[0], "a.db")
    tamper(station.db if file == "journal" else file, statement, rechain=rechain)
    outcome = cli("verify", station.db, "--archive", "a.db")
    assert (outcome.status, words in outcome.out) == (1, True), outcome.out


def test_the_station_goes_on_with_its_calibration_attempts_and_counts(cli, station):
    last = exported(cli, station.db)[-2]["characteristics"][0]
    archive(cli, station, station.ends[0], "a.db")
    archive(cli, station, EVERYTHING, "b.db")
    assert exported(cli, station.db) == []
    station.restart()
    retest = station.inspect("p0-5", r=1500)
    assert (retest.seq, retest.attempt, retest.verdict) == (304, 2, "accept")
    assert (retest.characteristics[0].calibration, retest.characteristics[0].table) == (
        last["calibration"],
        last["table"],
    )
    assert [station.inspect(part, r=1500).fault for part in ("P0-5", "again", "new")] == ["attempts", "attempts", None]
    later = [station.inspect(r=1500).characteristics[0].calibration for _ in range(300)]
    assert later.index(last["calibration"] + 1) == 350 - 307
    assert cli("backup", station.db, "copy.db").status == 0
    assert cli("verify", "copy.db", "--archive", "a.db", "--archive", "b.db", "--json").row["verdicts"] == 607


def test_a_doubt_that_came_after_the_date_is_in_the_archive(cli, bench):
    station = bench(DOUBTFUL)
    inspect = station.inspect
    station.inspect = lambda *part, **values: (inspect(*part, **values), station.wait(1))[0]
    expected = put_parts_in_doubt(station)
    before = next(station.journal.verdicts_of("stuck 3")).time
    station.close()
    assert archive(cli, station, before, "a.db", "--json").row["verdicts"] == 8
    rows = exported(cli, "a.db", station.journal.path)
    assert_doubts([(row["part"], row.get("doubt")) for row in rows], expected)


@pytest.mark.parametrize("version", [1, 2])
def test_a_journal_of_an_older_format_is_archived(cli, tmp_path, version):
    path = shutil.copy(SAMPLES / f"format{version}.toml", tmp_path)
    journal = shutil.copy(SAMPLES / f"format{version}.sim.db", tmp_path)
    everything = exported(cli, journal)
    assert cli("archive", path, "--simulate", "--before", EVERYTHING, "--output", "a.db").status == 0
    assert exported(cli, "a.db") == everything
    assert cli("inspect", path, "--simulate", "--recipe", "plain", "--json").row["seq"] == len(everything) + 1
    assert cli("verify", journal, "--archive", "a.db").status == 0


def test_what_is_refused_changes_nothing(cli, station):
    archive(cli, station, station.ends[0], "a.db")
    Path("notes.txt").write_text("mine", "utf-8")
    everything = exported(cli, "a.db", station.db)
    for output in ("a.db", "notes.txt", station.db, f"{station.db}-wal", ".", "nowhere/b.db"):
        outcome = archive(cli, station, EVERYTHING, output)
        assert (outcome.status, "--output" in outcome.err) == (2, True), output
    assert "no date" in archive(cli, station, "last year", "b.db").err
    assert "give the station file" in cli("archive", station.db, "--before", EVERYTHING, "--output", "b.db").err
    assert "nothing was moved" in archive(cli, station, "2020-01-01", "b.db").out
    station.restart()
    assert "already running" in archive(cli, station, EVERYTHING, "b.db").err
    station.close()
    assert (exported(cli, "a.db", station.db), Path("b.db").exists()) == (everything, False)
    shutil.copy("a.db", station.db)
    assert "is an archive" in cli("inspect", station.path, "--simulate").err


def test_a_damaged_journal_is_not_archived(cli, station, monkeypatch):
    monkeypatch.setattr("gaugeline.records.reader._RECENT", 10)
    tamper(station.db, "UPDATE records SET body = replace(body, 'P0-7', 'X') WHERE seq = 8")
    outcome = archive(cli, station, EVERYTHING, "a.db")
    assert (outcome.status, "Nothing was moved" in outcome.err) == (3, True)
    assert (len(exported(cli, station.db)), list(Path().glob("*a.db*"))) == (303, [])


def assert_nothing_is_lost(cli, station, everything):
    left = exported(cli, station.db)
    assert left == everything or exported(cli, "a.db") + left == everything
    assert cli("verify", station.db).status == 0
    assert archive(cli, station, station.ends[1], "a.db").status == 0
    assert exported(cli, "a.db", station.db) == everything
    assert cli("verify", station.db, "--archive", "a.db").status == 0
    with Reader(station.db) as journal:
        assert (journal.last_attempt("P0-5", "a"), journal.query("PRAGMA freelist_count")) == (1, [(0,)])
    assert [path.name for path in Path().glob("*a.db*")] == ["a.db"]


KILLED_AT = """
import os, sys
from gaugeline.cli.main import main
from gaugeline.journal_audit import archive
from gaugeline.records.journal import Journal
moment = sys.argv.pop(1)
if moment == "COMMIT":
    query = Journal.query
    Journal.query = lambda self, sql, *more: os._exit(9) if sql == moment else query(self, sql, *more)
else:
    setattr(archive, moment, lambda *_: os._exit(9))
main()
"""


@pytest.mark.parametrize("moment", ["publish", "COMMIT", "free_space"])
def test_a_kill_between_its_steps_loses_nothing_and_the_same_command_finishes(cli, station, moment):
    everything = exported(cli, station.db)
    words = ["archive", station.path, "--simulate", "--before", station.ends[1], "--output", "a.db"]
    assert subprocess.run([sys.executable, "-c", KILLED_AT, moment, *words], check=False).returncode == 9
    assert_nothing_is_lost(cli, station, everything)


@pytest.mark.soak
def test_a_kill_at_a_random_moment_loses_nothing(cli, station, full):
    everything, whole, rng = exported(cli, station.db), station.db.read_bytes(), random.Random(3)
    words = ["archive", station.path, "--simulate", "--before", station.ends[1], "--output", "a.db"]
    for _ in range(60 if full else 2):
        for path in (*station.db.parent.glob(f"{station.db.name}*"), *Path().glob("a.db")):
            path.unlink()
        station.db.write_bytes(whole)
        with subprocess.Popen([*GAUGELINE, *words], stdout=subprocess.DEVNULL) as process:
            while process.poll() is None and not any("a.db" in name for name in os.listdir()):  # noqa: PTH208
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 0.1))
            process.kill()
        assert_nothing_is_lost(cli, station, everything)
