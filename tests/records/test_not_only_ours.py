"""A journal that others restore, overwrite, read and lock."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from gaugeline.cli.filters import open_reader
from gaugeline.common.errors import JournalError
from gaugeline.common.files import owning
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from tests.support import GAUGELINE, absent, ask_to_stop, eventually, needs_linux
from tests.support.stations import BY_HAND, resistor


@pytest.mark.parametrize("how", ["restored", "lost"])
def test_a_journal_that_is_behind_blocks_until_recipe_and_gauge_are_confirmed(bench, cli, how):
    station = bench(resistor(BY_HAND))
    journal = station.journal.path
    station.calibrate()
    earlier = [station.inspect(r=1500)]
    cli("backup", journal, "copy.db")
    earlier.append(station.inspect(r=1500))
    station.close()
    journal.unlink()
    shutil.copy("copy.db", journal) if how == "restored" else Path(f"{journal}.plc").touch()
    for _ in range(2):
        station.restart()
        station.engine.clear()
        assert f"the journal was {how}" in station.inspect(r=1500).reason
    station.engine.choose("a")
    assert station.inspect(r=1500).fault == "calibration"
    station.calibrate()
    station.restart()
    assert station.inspect(r=1500).verdict == "accept"
    later = list(station.journal.entries(Verdict, 1))
    assert later[0].seq == earlier[1].seq
    assert len({verdict.journal for verdict in later}) == 1
    assert later[0].journal != earlier[1].journal == earlier[0].journal
    assert cli("verify", journal).status == 0


@pytest.mark.parametrize("parts", [3, 248, 600])
def test_a_backup_copied_over_the_running_journal_releases_nothing(bench, cli, parts):
    station = bench(resistor())
    station.inspect()
    cli("backup", station.journal.path, "copy.db")
    for _ in range(parts):
        station.inspect()
    station.journal_is_spoilt = True
    shutil.copyfile("copy.db", station.journal.path)
    assert {station.inspect(r=1500).fault for _ in range(5)} == {"journal"}
    with pytest.raises(JournalError, match="-wal"):
        station.restart()


def test_the_log_shrinks_after_a_long_read(bench):
    station = bench(resistor())
    station.inspect()
    log = Path(f"{station.journal.path}-wal")
    with closing(sqlite3.connect(station.journal.path)) as reader:
        reader.executescript("BEGIN; SELECT * FROM records")
        for _ in range(100_000):
            if station.inspect() and log.stat().st_size > 12 << 20:
                break
        assert log.stat().st_size > 12 << 20
    for _ in range(600):
        station.inspect()
    assert log.stat().st_size <= 8 << 20


def test_a_reader_of_a_journal_by_its_path_keeps_its_lock(bench):
    station = bench(resistor())
    station.inspect()
    station.close()
    visit = "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.execute('SELECT * FROM records'); db.close()"
    with open_reader(station.journal.path, simulate=False):
        # The last to close a journal removes its log, unless it sees another's lock.
        subprocess.run([sys.executable, "-c", visit, station.journal.path], check=True)
        assert Path(f"{station.journal.path}-wal").exists()


SERVICE, COLLEAGUE = 61001, 61002


@contextmanager
def acting_as(user):
    os.setresuid(user, user, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)


@pytest.fixture
def folder(cli):
    """A service's folder, which a colleague may write to as well."""
    needs_linux("Unix users")
    if os.geteuid():
        absent("root, to act as two users")
    with tempfile.TemporaryDirectory() as name:
        os.chown(name, SERVICE, SERVICE)
        Path(name).chmod(0o777)
        Path(name, "station.toml").write_text(resistor())
        cli("inspect", Path(name, "station.toml"), "--simulate")
        yield Path(name)


def test_root_and_a_colleague_do_not_lock_the_service_out(cli, folder):
    journal = folder / "station.sim.db"
    with acting_as(COLLEAGUE), Reader(journal) as reader:
        assert reader.count(Verdict) == 1
    with acting_as(SERVICE), owning(journal), closing(sqlite3.connect(journal)) as db:
        db.executescript("BEGIN IMMEDIATE; COMMIT")
    assert {path.stat().st_uid for path in folder.glob("*.db*") if path.suffix != ".lock"} == {SERVICE}


def test_a_visitor_sees_what_the_owner_adds_meanwhile(cli, folder):
    with acting_as(COLLEAGUE):
        reader = Reader(folder / "station.sim.db")
    with reader:
        cli("inspect", folder / "station.toml", "--simulate")
        assert reader.count(Verdict) == 2


@pytest.mark.parametrize("endings", [[""], ["", "-wal"]])
def test_a_journal_that_cannot_be_written_to_is_read_and_copied(bench, folder, endings):
    station, frozen = bench(resistor()), folder / "frozen"
    station.inspect()
    frozen.mkdir(0o755)
    if len(endings) == 1:
        station.close()
    for ending in endings:
        shutil.copy(f"{station.journal.path}{ending}", frozen / f"j.db{ending}")
    with acting_as(COLLEAGUE), Reader(frozen / "j.db") as reader:
        assert (reader.count(Verdict), reader.check_pages()) == (1, None)
        reader.copy_to(folder / "copy.db")
    with Reader(folder / "copy.db") as copy:
        assert copy.count(Verdict) == 1


def test_sigterm_leaves_no_draft(cli, write, tmp_path):
    path = write(resistor())
    cli("inspect", path, "--simulate", "--count", 2000)
    with subprocess.Popen([*GAUGELINE, "export", path, "--simulate", "-o", "all.csv"]) as export:
        eventually(lambda: list(tmp_path.glob("*all.csv*")))
        ask_to_stop(export)
    assert not list(tmp_path.glob(".all*"))
