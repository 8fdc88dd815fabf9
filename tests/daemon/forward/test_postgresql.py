"""Copying to a real PostgreSQL, and what is done with the copy."""

import json
import random
import re
import shutil
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, suppress
from pathlib import Path

import psycopg
import pytest

from gaugeline.daemon.forward import follower
from gaugeline.daemon.forward.postgresql import Copier
from gaugeline.database.store import check_database
from gaugeline.records.alarms import AlarmKind, doubting, raised
from gaugeline.records.reader import Reader
from gaugeline.stationfile.loader import load
from tests.journal_audit.test_formula_records import CELLS, first_test, second_test
from tests.records.test_marks import ODD_TEXT, mark, marked_cells
from tests.support import ROOT, eventually, free_port, manual_page, patient, rises_to
from tests.support.doubts import DOUBTFUL, assert_doubts, put_parts_in_doubt
from tests.support.postgresql import Postgres
from tests.support.scripted import OnSocket, in_turn
from tests.support.stations import resistor

MANUAL = re.findall(r"```sql\n(.*?)```", manual_page("plant.md"), re.DOTALL)


@pytest.fixture
def server(program, stack):
    return stack.enter_context(closing(Postgres(program("initdb"))))


@pytest.fixture
def station(write, stack, server):
    def path(name="s", more="", url=None, respond=None):
        readings = respond or in_turn(*(b"%.4f\n" % (1500 + n / 1e4) for n in range(1000)), b"9.9E37\n")
        device = stack.enter_context(closing(OnSocket(readings)))
        more = f'[http]\nlisten = "127.0.0.1:0"\n[database]\nurl = "{url or server.url}"\n{more}'
        return write(patient(resistor(more, port=device.port, name=name)), f"{name}.toml")

    return path


def in_the_journal(path):
    with Reader(path.with_suffix(".db")) as journal:
        return [(row.id, row.body, row.hash) for row in journal.scan(2**62)]


def in_the_database(server, name="s"):
    with suppress(psycopg.errors.UndefinedTable):
        return server.query("SELECT id, body, hash FROM gaugeline.records WHERE station = %s ORDER BY id", name)


def run(daemon, path, *parts, **more):
    """Until all is copied."""
    running = daemon(path)
    verdicts = [running.inspect(part, **more) for part in parts]
    assert running.stop() == 0
    return verdicts


def alarms(running):
    return [alarm["message"] for alarm in running.status()["alarms"] if alarm["kind"] == "forwarding"]


@pytest.mark.soak
def test_the_database_ends_equal_to_the_journals_through_kills(server, station, daemon, full):
    paths, rng = [station(f"s{n}", '[trigger]\nevery = "30ms"') for n in range(5)], random.Random(5)
    running = [daemon(path) for path in paths]
    for turn in range(20 if full else 3):
        time.sleep(rng.uniform(1, 2))
        server.kill()
        victims = range(5) if full else [turn]
        for n in victims:
            running[n].kill()
        server.start()
        for n in victims:
            running[n] = daemon(paths[n])
    for n, path in enumerate(paths):
        rises_to(51, lambda: running[n].status()["seq"])  # noqa: B023
        running[n].kill()
        path.write_text(path.read_text().partition("[trigger]")[0])
        last = daemon(path)
        eventually(lambda: in_the_database(server, f"s{n}") == in_the_journal(path))  # noqa: B023
        assert (len(in_the_journal(path)) > 50, alarms(last)) == (True, [])
    print(server.query("SELECT count(*) FROM gaugeline.records"))


def test_a_frozen_server_holds_up_no_part(server, station, daemon):
    running = daemon(path := station())
    eventually(lambda: in_the_database(server))
    server.signal(signal.SIGSTOP)
    assert {running.inspect()["verdict"] for _ in range(300)} == {"accept"}
    server.signal(signal.SIGCONT)
    eventually(lambda: in_the_database(server) == in_the_journal(path))


def test_a_long_absence_is_worth_an_alarm(station, bench, monkeypatch):
    path = station(url=f"postgresql://nobody@127.0.0.1:{free_port()}/plant")
    journal = bench(path.read_text()).journal
    with closing(follower.Follower(journal.path, Copier(load(path)))) as copying:
        assert copying.trouble is None
        monkeypatch.setattr(follower, "ABSENT_FOR", 0)
        assert "out of reach" in copying.trouble


def test_the_views_and_the_manuals_queries_with_no_right_to_change(server, station, daemon, cli):
    grants, one_part, by_shift, _ = MANUAL
    server.query("CREATE DATABASE plant")
    server.url = server.url.removesuffix("postgres") + "plant"
    server.query(grants.partition("\n")[0])
    url = server.url.replace("admin", "gaugeline")
    running = daemon(path := station("s", "", url, in_turn(b"1500.01\n", b"1400\n")))
    assert "gaugeline schema" in eventually(lambda: alarms(running))[0]
    server.query(cli("schema").out)
    server.query(grants.partition("\n")[2])
    awkward = '\'); DROP TABLE x;-- \\u0000 \\N "电"'
    for part in ("A17", awkward):
        running.inspect(part, tags={"lot": awkward})
    eventually(lambda: not alarms(running) and in_the_database(server) == in_the_journal(path))
    assert server.query("SELECT part, verdict, tags->>'lot' FROM gaugeline.verdicts ORDER BY seq") == [
        ("A17", "accept", awkward),
        (awkward, "reject", awkward),
    ]
    assert [row[2:5] for row in server.query(one_part)] == [("r", 1500.01, "ohm")]
    assert server.query("SELECT gaugeline.parsed(%s)", json.dumps("\0 \\u0000 \\\0")) == [("\ufffd \\u0000 \\\ufffd",)]
    assert sum(row[2] for row in server.query(by_shift)) == 2
    with pytest.raises(psycopg.errors.InsufficientPrivilege), psycopg.connect(url) as db:
        db.execute("DELETE FROM gaugeline.records")


def test_a_journal_of_format_1_arrives_whole(server, station, daemon, cli):
    path = station()
    shutil.copy(ROOT / "tests/records/samples/format1.sim.db", path.with_suffix(".db"))
    run(daemon, path, "new")
    assert in_the_database(server) == in_the_journal(path)
    assert server.query("SELECT count(*) FROM gaugeline.calibrations WHERE accepted AND gain > 0")[0][0] > 0
    assert cli("verify", path, "--database").status == 0


def test_tls_and_a_password_from_a_file(server, station, daemon, program, write, tmp_path):
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    for key, certificate in (
        (server.folder / "server.key", server.folder / "server.crt"),
        (tmp_path / "key", tmp_path / "ca.pem"),
    ):
        subprocess.run(
            [program("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
        )
        server.own(key)
    server.query("CREATE ROLE line LOGIN SUPERUSER PASSWORD 'a secret'")
    server.kill()
    (server.folder / "pg_hba.conf").write_text(
        "host all admin 127.0.0.1/32 trust\nhostssl all line 127.0.0.1/32 scram-sha-256\n"
    )
    server.start("-l")
    write("wrong\n", "password")
    running = daemon(
        path := station("s", 'password_file = "password"\nca_file = "ca.pem"', server.url.replace("admin", "line"))
    )
    assert "certificate" in eventually(lambda: alarms(running))[0]
    shutil.copy(server.folder / "server.crt", tmp_path / "ca.pem")
    eventually(lambda: "authentication failed" in "".join(alarms(running)))
    write("a secret\r\n", "password")
    eventually(lambda: not alarms(running) and in_the_database(server) == in_the_journal(path))
    assert "a secret" not in running.log


def cut(path, count):
    with closing(sqlite3.connect(path.with_suffix(".db"))) as db:
        db.executescript(
            f"DROP TRIGGER no_delete; DELETE FROM records WHERE id > (SELECT max(id) - {count} FROM records)"
        )


def test_a_cut_or_rebuilt_end_is_seen_and_overwrites_nothing(server, station, daemon, cli):
    path = station()
    run(daemon, path, *"ABCD")
    kept = in_the_database(server)
    assert cli("verify", path, "--database").status == 0
    cut(path, 2)
    assert (cli("verify", path).status, "its end was cut" in cli("verify", path, "--database").out) == (0, True)
    for part in "XYZ":
        cli("inspect", path, "--part", part)
    assert "(verdict 3) differs from the database's" in cli("verify", path, "--database", "--json").row["problem"]
    running = daemon(path)
    assert "a copy was put back" in eventually(lambda: alarms(running))[0]
    assert (running.inspect("W")["verdict"], running.stop(), in_the_database(server)) == ("accept", 0, kept)

    # The way out that the alarm names.
    cli("backup", path, "copy.db")
    for part in "UV":
        for old in path.parent.glob("s.db*"):
            old.unlink()
        shutil.copy(path.with_name("copy.db"), path.with_suffix(".db"))
        run(daemon, path, part, recipe="a")
    assert sorted(part for (part,) in server.query("SELECT part FROM gaugeline.verdicts")) == list("ABCDUVWXYZ")
    outcome = cli("verify", path, "--database")
    assert (outcome.status, "2 records" in outcome.out) == (0, True)


def test_a_dead_station_is_restored_blocked_and_goes_on_under_a_new_identity(server, station, daemon, cli):
    path = station()
    first = run(daemon, path, "A", "B")[0]["journal"]
    assert cli("restore", path).status == 2
    for life in range(2):
        before = in_the_journal(path)
        for lost in path.parent.glob("s.db*"):
            lost.unlink()
        assert cli("restore", path).status == 0
        assert in_the_journal(path) == before
        assert run(daemon, path, "C")[0]["fault"] == "recipe"
        (verdict,) = run(daemon, path, "D", recipe="a")
        assert (verdict["verdict"], verdict["seq"], verdict["journal"] != first) == ("accept", 4 + 2 * life, True)
    assert in_the_database(server) == in_the_journal(path)
    assert server.query("SELECT count(DISTINCT journal) FROM gaugeline.verdicts") == [(3,)]
    assert cli("verify", path, "--database").status == 0

    path.with_suffix(".db").unlink()
    server.query("UPDATE gaugeline.records SET body = replace(body, 'accept', 'reject') WHERE key = 'B'")
    outcome = cli("restore", path)
    assert (outcome.status, "breaks the hash chain" in outcome.err, path.with_suffix(".db").exists()) == (
        3,
        True,
        False,
    )


def test_a_database_that_went_back_is_filled_again_unasked(server, station, daemon):
    running = daemon(path := station())
    for part in "ABCD":
        running.inspect(part)
    for _ in range(2):
        eventually(lambda: in_the_database(server) == in_the_journal(path))
        server.query("DELETE FROM gaugeline.records WHERE id > 4")
    running.inspect("E")
    eventually(lambda: in_the_database(server) == in_the_journal(path))


def forks(running):
    return eventually(lambda: [alarm["message"] for alarm in running.status()["alarms"] if alarm["kind"] == "fork"])[0]


def test_a_new_journal_in_place_of_the_old_is_copied_with_an_alarm(server, station, daemon, cli):
    run(daemon, path := station(), "A")
    for lost in path.parent.glob("s.db*"):
        lost.unlink()
    running = daemon(path)
    assert "another journal" in forks(running)
    running.inspect("B")
    running.stop()
    assert server.query("SELECT count(*) FROM gaugeline.verdicts") == [(2,)]
    assert "taken the place of another" in cli("verify", path, "--database").out


def test_a_dead_station_that_comes_back_is_told(server, station, daemon, cli, tmp_path):
    run(daemon, path := station(), "A")
    (tmp_path / "new").mkdir()
    cli("restore", twin := Path(shutil.copy(path, tmp_path / "new")))
    run(daemon, twin, "B", recipe="a")
    running = daemon(path)
    assert "restored elsewhere" in forks(running)
    running.inspect("C")
    running.stop()
    path.with_suffix(".db").unlink()
    assert "give --journal" in cli("restore", path).err


def copy_all(path, journal):
    with Reader(journal) as reader, Copier(load(path)).session(reader) as (position, deliver):
        deliver(reader.after(max(position, reader.cut().id), 10_000))


def test_the_views_say_why_a_verdict_is_in_doubt_under_any_string_setting(server, bench, cli):
    server.query("ALTER DATABASE postgres SET standard_conforming_strings = off")
    station = bench(f'{DOUBTFUL}[database]\nurl = "{server.url}"')
    station.inspect("\\u0000", r=1500.0)
    journal = station.journal.path
    expected = {"\\u0000": None} | put_parts_in_doubt(station)
    copy_all(station.path, journal)
    server.query("CREATE ROLE viewer LOGIN; GRANT USAGE ON SCHEMA gaugeline TO viewer")
    for view in ("verdicts", "results"):
        server.query(f"GRANT SELECT ON gaugeline.{view} TO viewer")
        with psycopg.connect(server.url.replace("admin", "viewer")) as db:
            assert_doubts(db.execute(f"SELECT part, doubt FROM gaugeline.{view}").fetchall(), expected)
    assert {row[1] for row in server.query(MANUAL[-1])} == {part for part, doubt in expected.items() if doubt}
    assert server.query("SELECT gaugeline.parsed(%s)", json.dumps("\0 \\u0000")) == [("\ufffd \\u0000",)]

    assert [len(row[2]) for row in in_the_database(server, "test")] == [32] * station.journal.head().id
    # This is how earlier versions stored the hashes under that setting.
    with psycopg.connect(server.url) as db, db.cursor().copy("COPY gaugeline.records FROM STDIN") as copy:
        (last,) = server.query("DELETE FROM gaugeline.records WHERE id = %s RETURNING *", station.journal.head().id)
        copy.write_row(last)
    assert len(in_the_database(server, "test")[-1][2]) == 66

    # After a restore, a new alarm also reaches a verdict of the journal before.
    station.close()
    cli("backup", journal, "copy.db")
    for old in journal.parent.glob(f"{journal.name}*"):
        old.unlink()
    shutil.copy("copy.db", journal)
    station.restart()
    for kind, part in ((AlarmKind.RISK, "mended"), (AlarmKind.NOISE, "sound"), (AlarmKind.CHECK, "\\u0000")):
        station.engine.alarms.add(doubting(raised(kind, "r", "."), station.journal.verdicts_of(part)))
    copy_all(station.path, journal)
    exported = [(row.get("doubt"),) for row in cli("export", journal).rows]
    assert server.query("SELECT doubt FROM gaugeline.verdicts ORDER BY seq") == exported
    assert exported[-1] != (None,)

    # Formats 1 and 2 did not list the verdicts. For a moved gauge, the views then name all that it accepted.
    server.query("UPDATE gaugeline.records SET body = (body::jsonb - 'verdicts' - 'suspect_verdicts')::text")
    moved = server.query("SELECT part FROM gaugeline.verdicts WHERE doubt ~ 'moved' ORDER BY seq")
    assert moved == [("\\u0000",), ("sound",), ("bad",), ("far from the limits",)]


def test_check_tries_the_database_and_old_views_do_not_stop_the_copying(server, station, cli):
    server.query("CREATE ROLE line LOGIN")
    path = station(url=server.url.replace("admin", "line"))

    def found():
        return check_database(load(path))

    assert "may not make them" in found().fault
    server.query(cli("schema").out)
    server.query("GRANT USAGE ON SCHEMA gaugeline TO line; GRANT SELECT ON ALL TABLES IN SCHEMA gaugeline TO line")
    assert "may not INSERT" in found().fault
    assert cli("check", path).status == 3
    server.query("GRANT INSERT ON gaugeline.journals, gaugeline.records TO line")
    assert (found().ok, found().note, cli("check", path).status) == (True, None, 0)
    server.query("DROP VIEW gaugeline.marks CASCADE")
    assert "older Gaugeline" in found().note
    cli("inspect", path)
    copy_all(path, path.with_suffix(".db"))
    assert in_the_database(server) == in_the_journal(path)
    server.kill()
    assert "check the server" in found().fault


def test_only_what_the_database_has_taken_is_archived(server, station, daemon, cli):
    path = station()
    words = ("archive", path, "--before", "2200-01-01", "--output", "a.db")
    cli("inspect", path, "--count", 70)
    outcome = cli(*words)
    assert (outcome.status, "has not taken" in outcome.err, Path("a.db").exists()) == (2, True, False)
    copy_all(path, path.with_suffix(".db"))
    assert cli(*words).status == 0
    run(daemon, path, "new")
    assert server.query("SELECT count(*), max(seq) FROM gaugeline.verdicts") == [(71, 71)]
    assert cli("verify", path, "--database").status == 0

    # The database gives the whole journal back.
    for lost in path.parent.glob("s.db*"):
        lost.rename(f"{lost}-kept".replace("s.db", "k.db"))
    assert cli("restore", path).status == 0
    assert cli("verify", path, "--json").row.items() >= {"ok": True, "verdicts": 71}.items()

    # A new database gets what the journal still holds.
    Path("k.db-kept").replace(path.with_suffix(".db"))
    server.query("DROP SCHEMA gaugeline CASCADE")
    run(daemon, path, "newer")
    assert server.query("SELECT part FROM gaugeline.verdicts ORDER BY seq") == [("new",), ("newer",)]
    assert cli("verify", path, "--database").status == 0
    server.kill()
    assert "it is not known what the database has taken" in cli(*words[:-1], "b.db").err


def test_a_recorded_text_stays_text_in_the_view(server, bench, stack):
    texts = ["007", "2.10", "'); DROP TABLE x; --", 'a\\u0000"b']
    part = stack.enter_context(closing(OnSocket(in_turn(*(f"{text}\n".encode() for text in texts)))))
    text = f"""
        station.name = "s"
        database.url = "{server.url}"
        instruments.part = {{ driver = "visa", resource = "{part.resource}", timeout = 30 }}
        channels.mac = {{ instrument = "part", text = true }}
        channels.firmware = {{ instrument = "part", query = "*IDN?", expect = "Maker,Model,1,1" }}
        recipes.r.characteristics = {{ firmware = {{}}, mac = {{ record_only = true }} }}
    """
    station = bench(text, simulate=False)
    assert [station.inspect().verdict for _ in texts] == ["accept"] * len(texts)
    copy_all(station.path, station.journal.path)
    rows = server.query("SELECT verdict, value, text FROM gaugeline.results WHERE characteristic = 'mac' ORDER BY seq")
    assert rows == [("recorded", None, text) for text in texts]


def test_the_views_hold_recorded_values_and_formulas_with_the_doubt_of_their_sources(server, bench):
    station = bench(f'{CELLS}[database]\nurl = "{server.url}"')
    first = first_test(station, "A")
    first_test(station, "B")
    station.wait(100 * 3600)
    second = [second_test(station, part, 3.69) for part in "AB"]
    station.engine.alarms.add(doubting(raised(AlarmKind.NOISE, "v", "."), [first]))
    copy_all(station.path, station.journal.path)
    columns = "characteristic, verdict, value, readings, jsonb_array_length(sources), doubt"
    rows = server.query(f"SELECT {columns} FROM gaugeline.results WHERE characteristic = 'k' OR verdict = 'recorded'")
    assert set(rows) >= {
        ("ocv", "recorded", first.characteristics[0].value, 2, None, "v was noisier than declared"),
        ("k", "accept", second[0].characteristics[1].value, 0, 3, "v was noisier than declared"),
        ("k", "accept", second[1].characteristics[1].value, 0, 3, None),
    }


def test_an_older_database_gets_the_views_of_marks_and_they_agree_with_the_export(server, bench, cli):
    station = bench(CELLS + f'[database]\nurl = "{server.url}"\n')
    server.query(cli("schema").out)
    server.query("DROP VIEW gaugeline.marks CASCADE")
    marked_cells(station)
    first_test(station, "Z", 3.7)
    void = mark(station, "void", seq=first_test(station, "Z", 3.9).seq)
    station.wait(100 * 3600)
    second_test(station, "Z", 3.69)
    assert mark(station, withdraw=void.seq).used_by
    with Reader(station.journal.path) as journal, Copier(station.engine.file).session(journal) as (start, deliver):
        deliver(journal.after(start))
    expected = [
        (row["seq"], [one["as"] for one in row.get("marks", [])], row.get("void_rejects"), row.get("doubt"))
        for row in cli("export", station.journal.path).rows
    ]
    assert [len({str(row[column]) for row in expected}) for column in (1, 2, 3)] == [5, 2, 3]
    for view in ("verdicts", "results"):
        sql = f"SELECT DISTINCT seq, marks, void_rejects, doubt FROM gaugeline.{view} ORDER BY 1"
        assert server.query(sql) == expected
    assert server.query("SELECT why FROM gaugeline.marks WHERE kind = 'scrap' AND in_force") == [(ODD_TEXT,)]
