"""What differs on Windows: paths, open files, the clock and the code page. Most of it is tried on Linux too."""

import http.client
import json
import os
import shutil
import subprocess
from contextlib import closing
from itertools import pairwise

import pytest

from gaugeline.common.clock import Clock
from gaugeline.common.errors import JournalError
from gaugeline.records.journal import Journal
from gaugeline.records.verdict import Verdict
from tests.support import GAUGELINE, PATIENCE, needs_windows, needs_wine, patient
from tests.support.stations import SERVED, resistor


def with_journal(text):
    return resistor().replace("[station]", f"[station]\njournal = {text}")


@pytest.mark.parametrize("spell", [lambda path: f"'{path}'", lambda path: f'"{path.as_posix()}"'], ids=["'", "/"])
def test_a_full_path_with_spaces_and_signs(cli, write, tmp_path, spell):
    journal = tmp_path / "Prüf daten 100% #1 Ω" / "line.db"
    path = write(with_journal(spell(journal)))
    assert cli("inspect", path, "--simulate", "--json").row["seq"] == 1
    assert (journal.with_name("line.sim.db").exists(), cli("verify", path, "--simulate").status) == (True, 0)


@pytest.mark.parametrize("text", [r'"C:\Users\me\line.db"', r'"C:\data\line.db"', r'"C:\temp\new.db"'])
def test_backslashes_in_double_quotes_get_the_cure(cli, write, text):
    outcome = cli("check", write(with_journal(text)), "--offline")
    assert (outcome.status, "line 3" in outcome.err, "single quotes" in outcome.err) == (2, True, True), outcome.err


@pytest.mark.parametrize("text", [r"'Q:\data\line.db'", "'line?.db'"])
def test_a_drive_that_is_missing_or_a_name_that_is_forbidden_is_one_message(cli, write, text):
    needs_windows()
    outcome = cli("inspect", write(with_journal(text)), "--simulate")
    assert (outcome.status, outcome.out, len(outcome.err.splitlines())) == (3, "", 1)
    assert text[1:5] in outcome.err


def test_a_pipe_gets_utf_8_and_a_part_id_is_not_expanded(write, tmp_path):
    path = write(resistor().replace('"ohm"', '"Ω"'))
    variables = os.environ | {"PYTHONIOENCODING": "cp1252", "LOT": "L7"}
    command = [*GAUGELINE, "inspect", path, "--simulate", "--tag", "lot=%LOT%", "--part"]
    text = subprocess.run([*command, "*.toml"], capture_output=True, env=variables, cwd=tmp_path).stdout.decode()
    assert ("Ω" in text, "*.toml" in text) == (True, True), text
    row = json.loads(subprocess.run([*command, "Ω1", "--json"], capture_output=True, env=variables).stdout)
    assert (row["part"], row["tags"]) == ("Ω1", {"lot": "%LOT%"})


def test_an_export_that_is_open_in_another_program_stays_whole(cli, write, tmp_path):
    needs_windows()
    path = write(resistor())
    cli("inspect", path, "--simulate")
    (tmp_path / "all.csv").write_bytes(b"yesterday")
    with (tmp_path / "all.csv").open("rb"):
        outcome = cli("export", path, "--simulate", "-o", "all.csv")
    assert (outcome.status, "close" in outcome.err) == (2, True), outcome.err
    assert [file.read_bytes() for file in tmp_path.glob("*all.csv*")] == [b"yesterday"]


def test_an_export_to_the_null_device_makes_no_file(cli, write, tmp_path):
    cli("inspect", write(resistor()), "--simulate")
    assert cli("export", "station.toml", "--simulate", "--format", "csv", "-o", os.devnull).status == 0
    assert not list(tmp_path.glob("*nul*"))


def test_an_open_journal_cannot_be_deleted_or_replaced(bench, tmp_path):
    needs_windows()
    station = bench(resistor())
    station.inspect()
    (tmp_path / "other.db").write_bytes(b"other")
    for harm in (station.journal.path.unlink, lambda: (tmp_path / "other.db").replace(station.journal.path)):
        with pytest.raises(PermissionError):
            harm()
    assert station.inspect().seq == 2


def test_a_journal_that_is_written_over_gives_no_verdict(cli, write, tmp_path):
    cli("inspect", write(resistor()), "--simulate")
    path, backup = tmp_path / "station.sim.db", tmp_path / "backup.db"
    shutil.copy(path, backup)
    with Journal(path, Clock()) as journal:
        verdict = journal.get(Verdict, 1)
        for _ in range(300):  # This passes a checkpoint, which must not look like a stranger's change.
            journal.append(verdict)
        path.write_bytes(backup.read_bytes())
        with pytest.raises(JournalError, match="written over"):
            journal.append(verdict)


def test_the_clock_moves_in_steps_far_below_a_windows_tick():
    now, seen = Clock().monotonic, set()
    while len(seen) < 20:
        seen.add(now())
    assert min(later - earlier for earlier, later in pairwise(sorted(seen))) < 0.0005


def test_the_daemon_serves_scripts_whatever_the_registry_says_and_reloads_by_http(daemon, write):
    needs_wine("the registry")
    import winreg

    with winreg.CreateKey(winreg.HKEY_CLASSES_ROOT, ".js") as key:
        winreg.SetValueEx(key, "Content Type", 0, winreg.REG_SZ, "text/plain")
    running = daemon(write(patient(resistor(SERVED))), "--simulate")
    with closing(http.client.HTTPConnection("127.0.0.1", running.port, timeout=PATIENCE)) as connection:
        connection.request("GET", "/page/main.js")
        assert "javascript" in connection.getresponse().getheader("content-type")

    # Windows has no SIGHUP, so this is the way to reload.
    write(patient(resistor(SERVED + "[recipes.c]\ncharacteristics.r = { lower = 1.0, upper = 2.0 }")))
    running.ok("POST", "/api/reload")
    assert running.inspect(recipe="c")["verdict"] in ("accept", "reject")
    assert running.stop() == 0
