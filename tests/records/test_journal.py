"""The journal: durable, append-only, chained, and never overwritten."""

import json
import random
import shutil
import sqlite3
import subprocess
import sys
import time
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

from gaugeline.records.entry import as_json, plain
from gaugeline.records.format import GENESIS, VERSION, chain
from gaugeline.records.kinds import KINDS
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from tests.support import GAUGELINE, needs_linux
from tests.support.stations import TAMPERED, TWO_POINT, resistor

SAMPLES = Path(__file__).with_name("samples")


@pytest.fixture
def recorded(cli, write):
    path = write(resistor(TWO_POINT))
    cli("inspect", path, "--simulate", "--count", 30)
    return path, path.with_suffix(".sim.db")


def tamper(journal, statement, *, rechain=False):
    TAMPERED.add(Path(journal).absolute())
    with closing(sqlite3.connect(journal)) as db, db:
        db.executescript(f"DROP TRIGGER no_update; DROP TRIGGER no_delete; {statement}")
        previous = GENESIS
        for row in db.execute("SELECT id, kind, seq, time, key, body FROM records").fetchall() if rechain else ():
            db.execute("UPDATE records SET hash = ? WHERE id = ?", (previous := chain(previous, *row), row[0]))


def test_it_is_wal_with_full_sync_and_append_only(bench):
    station = bench(resistor())
    station.inspect()
    settings = [station.journal.query(f"PRAGMA {name}")[0][0] for name in ("journal_mode", "synchronous")]
    assert settings == ["wal", 2]
    with closing(sqlite3.connect(station.journal.path)) as db:
        for statement in ("DELETE FROM records", "UPDATE records SET key = 'x'"):
            with pytest.raises(sqlite3.IntegrityError, match="append-only"):
                db.execute(statement)


def assert_kinds_and_remove_them(verdicts, path):
    """An older result is given the kind that its keys in the station file call for. The usual one is left out."""
    recipes = tomllib.loads(Path(path).read_text(encoding="utf-8"))["recipes"]
    for verdict in verdicts:
        for result in verdict["characteristics"]:
            keys = recipes[verdict["recipe"]]["characteristics"][result["name"]]
            kinds = {"go-no-go": "expect" in keys, "recorded": "record_only" in keys}
            kinds["interval"] = keys.get("rule") == "interval" and "fault" not in result
            assert result.pop("kind", None) == next((kind for kind in kinds if kinds[kind]), None)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_sample_of_each_format_opens_whole_and_takes_more(cli, tmp_path, version):
    path = shutil.copy(SAMPLES / f"format{version}.toml", tmp_path)
    shutil.copy(SAMPLES / f"format{version}.sim.db", tmp_path)
    expected = [json.loads(line) for line in (SAMPLES / f"format{version}.jsonl").read_text().splitlines()]
    exported = cli("export", path, "--simulate").rows
    if version < 4:
        assert_kinds_and_remove_them(exported, path)
    assert exported == expected
    assert cli("inspect", path, "--simulate", "--recipe", "plain", "--json").row["seq"] == expected[-1]["seq"] + 1
    for command in ("verify", "report", "replay"):
        assert cli(command, path, "--simulate").status == 0


def test_the_newest_sample_holds_every_kind_of_record(tmp_path):
    with Reader(Path(shutil.copy(SAMPLES / f"format{VERSION}.sim.db", tmp_path))) as journal:
        assert {row.kind for row in journal.after(0)} == set(KINDS)


def test_the_sample_archive_verifies_with_its_journal_and_keeps_its_doubts(cli, tmp_path):
    for name in ("format3.toml", "format3.sim.db", "format3.archive.db"):
        shutil.copy(SAMPLES / name, tmp_path)
    assert cli("verify", "format3.sim.db", "--archive", "format3.archive.db").status == 0
    assert cli("export", "format3.archive.db", "--part", "OLD").row["verdict"] == "accept"
    assert "r was stuck" in [row.get("doubt") for row in cli("export", "format3.archive.db").rows]
    again = cli("inspect", "format3.toml", "--simulate", "--recipe", "plain", "--part", "old", "--json").row
    assert (again["attempt"], again["characteristics"][0]["value"] is None) == (2, False)


def holds(new, old):
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


def test_a_typed_record_holds_all_that_format_1_wrote(tmp_path):
    with Reader(Path(shutil.copy(SAMPLES / "format1.sim.db", tmp_path))) as journal:
        rows = journal.after(0)
        assert {row.kind for row in rows} >= {"verdict", "table", "calibration", "comparison", "trim", "alarm"}
        for row in rows:
            assert holds(json.loads(as_json(journal.decode(KINDS[row.kind], row))), json.loads(row.body)), row


def test_the_calibrations_of_format_1_stay_valid(cli, tmp_path):
    for name in ("format1.toml", "format1.sim.db"):
        shutil.copy(SAMPLES / name, tmp_path)
    before = cli("export", "format1.sim.db", "--recipe", "all").rows[-1]["characteristics"]
    after = cli("inspect", "format1.toml", "--simulate", "--recipe", "all", "--json").row["characteristics"]
    assert [own["calibration"] for own in after] == [own["calibration"] for own in before]
    assert None not in [own["value"] for own in after]


def newer(journal):
    with closing(sqlite3.connect(journal)) as db:
        db.execute(f"PRAGMA user_version = {VERSION + 1}")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (newer, "newer Gaugeline"),
        (lambda journal: journal.write_text("part,value\n" * 500), "damaged"),
        (lambda journal: journal.write_bytes(b""), "empty"),
        (lambda journal: journal.write_bytes(journal.read_bytes()[:-6000]), "damaged"),
        (lambda journal: journal.write_bytes(journal.read_bytes().replace(b'"raw":[14', b'"raw":[15')), "hash chain"),
    ],
    ids=["newer", "foreign", "empty", "cut", "changed"],
)
def test_a_journal_that_cannot_be_trusted_stops_verdicts_and_is_left_alone(cli, recorded, spoil, words):
    path, journal = recorded
    spoil(journal)
    before, outcome = journal.read_bytes(), cli("inspect", path, "--simulate")
    assert (outcome.status, outcome.out, journal.read_bytes()) == (3, "", before)
    assert words in outcome.err


def test_a_full_disk_gives_one_unrecorded_fault_and_loses_nothing(cli, recorded):
    needs_linux("a limit on the size of a file")
    import resource

    path, _ = recorded
    ended = subprocess.run(
        [*GAUGELINE, "inspect", path, "--simulate", "--json", "--count=5000"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000)),
    )
    *printed, last = map(json.loads, ended.stdout.splitlines())
    assert (ended.returncode, last["verdict"], last["fault"], "seq" in last) == (3, "fault", "journal", False)
    assert "free some space" in ended.stderr
    assert cli("export", path, "--simulate").rows[30:] == printed
    assert cli("inspect", path, "--simulate", "--json").row["seq"] == 31 + len(printed)


def test_a_journal_deleted_under_the_station_stops_verdicts(bench):
    needs_linux("a way to delete an open file")
    station = bench(resistor())
    station.inspect()
    station.journal_is_spoilt = True
    station.journal.path.unlink()
    assert station.inspect(r=1500).fault == "journal"


@pytest.mark.soak
def test_every_printed_verdict_survives_kill_9(cli, write, full):
    path, rng, printed = write(resistor(TWO_POINT)), random.Random(1), []
    for _ in range(50 if full else 10):
        command = [*GAUGELINE, "inspect", path, "--simulate", "--json", "--count=1000000"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            # Most kills fall among the verdicts, and some during the start.
            lines = [process.stdout.readline() for _ in range(rng.choice([0, 1, 5, 50, 200]))]
            time.sleep(rng.uniform(0, 0.02 if lines else 1.5))
            process.kill()
            printed += map(json.loads, [*lines, *process.stdout])
        if printed:
            with Reader(path.with_suffix(".sim.db")) as journal:
                kept = list(journal.entries(Verdict))
            assert [verdict.seq for verdict in kept] == list(range(1, len(kept) + 1))
            assert all(plain(kept[verdict["seq"] - 1]) == verdict for verdict in printed)
    assert cli("verify", path, "--simulate", "--json").row["ok"]


SEVENTH = "WHERE kind = 'verdict' AND seq = 7"


@pytest.mark.parametrize(
    ("statement", "rechain", "words"),
    [
        (f"UPDATE records SET body = json_set(body, '$.part', 'X') {SEVENTH}", False, "(verdict 7): its hash"),
        (f"DELETE FROM records {SEVENTH}", False, "(verdict 8): record"),
        (f"UPDATE records SET body = json_set(body, '$.characteristics[0].raw', json('[9]')) {SEVENTH}", True, "7): r"),
        (f"UPDATE records SET body = json_set(body, '$.characteristics[0].value', 1500.0) {SEVENTH}", True, "value"),
        ("UPDATE records SET body = json_set(body, '$.stages[0].accept[0]', 0) WHERE kind = 'table'", True, "limits"),
        (f"UPDATE records SET body = '[]' {SEVENTH}", True, "(verdict 7)"),
    ],
)
def test_verify_names_the_first_record_that_disagrees(cli, recorded, statement, rechain, words):
    path, journal = recorded
    tamper(journal, statement, rechain=rechain)
    outcome = cli("verify", path, "--simulate")
    assert outcome.status == 1
    assert words in outcome.out


def test_a_cut_end_shows_only_against_a_head_kept_elsewhere(cli, recorded):
    _, journal = recorded
    head = cli("verify", journal, "--json").row["head"]
    assert cli("verify", journal, "--head", head).status == 0
    tamper(journal, "DELETE FROM records WHERE id > 20")
    assert (cli("verify", journal).status, cli("verify", journal, "--head", head).status) == (0, 1)


def test_backup_and_export_work_beside_a_running_daemon(cli, daemon, write):
    path = write(resistor('[trigger]\nevery = "2ms"\n[http]\nlisten = "127.0.0.1:0"'))
    running = daemon(path, "--simulate")
    running.inspect()
    copied = cli("backup", path, "copy.db", "--simulate", "--json").row
    assert cli("verify", "copy.db", "--json").row.items() >= {"ok": True, "head": copied["head"]}.items()
    assert cli("export", path, "--simulate").rows[: copied["verdicts"]] == cli("export", "copy.db").rows != []
    assert cli("backup", path, "copy.db", "--simulate").status == 2
    assert cli("export", path, "--simulate", "--output", "copy.db").status == 2
    assert "already running" in cli("inspect", path, "--simulate").err


def test_attempts_are_counted_whatever_the_order_of_the_ids(bench):
    station, ids = bench(resistor()), ["B", "A", "é", "B", "recipe", "é", "zz", "A", "recipe", "B"]
    for n, part in enumerate(ids):
        if n % 3 == 0:
            station.restart()
        assert station.inspect(part).attempt == ids[: n + 1].count(part)


def test_threads_may_decode_their_first_records_at_once(tmp_path):
    script = """if True:
        import sys, threading
        from pathlib import Path
        from gaugeline.records.kinds import KINDS
        from gaugeline.records.reader import Reader
        journal, start = Reader(Path(sys.argv[1])), threading.Barrier(6)
        rows = journal.after(0)
        sys.setswitchinterval(1e-6)
        def decode():
            start.wait()
            print(len([journal.decode(KINDS[row.kind], row) for row in rows]) == len(rows), end="")
        for _ in range(6):
            threading.Thread(target=decode).start()
    """
    sample = shutil.copy(SAMPLES / f"format{VERSION}.sim.db", tmp_path)
    assert subprocess.check_output([sys.executable, "-c", script, sample]) == b"True" * 6
