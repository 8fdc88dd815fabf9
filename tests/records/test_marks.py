"""Marks: what they refuse, what they change, and where they appear."""

import csv
import io
import os
import random
import re
import shutil
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import gaugeline
from gaugeline.common.clock import stamp
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.journal_audit.doubts import exact_doubts
from gaugeline.journal_audit.verify import verify
from gaugeline.lots.bad_parts import RecentLot
from gaugeline.lots.process import recorded_values
from gaugeline.records.history import changes
from gaugeline.records.mark import Mark
from gaugeline.records.mark_handover import MarkInbox, hand_over
from gaugeline.records.marking import MarkRequest
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.verdict import Verdict
from gaugeline.reports.shift import ShiftCounter
from gaugeline.reports.trends import Trends
from tests.journal_audit.test_formula_records import CELLS, first_test, second_test
from tests.records.test_journal import SAMPLES, tamper
from tests.support import eventually, patient
from tests.support.daemon import Plc
from tests.support.stations import PROCESS, SERVED, resistor

GOOD, BAD = 1500.0, 1503.0
ODD_TEXT = """=1+1,"<b>'; DROP TABLE x; Ω"""


def mark(station, kind=None, why="a reason", **target):
    return station.engine.mark(MarkRequest(kind=kind, by="Ana", why=why, **target))


def marked_cells(station):
    """Every kind of mark, on verdicts 1 to 8."""
    first_test(station, "A")
    station.wait(3600 * 100)
    second_test(station, "A", 3.69)
    station.engine.choose("other")
    for part, ohms in (("B", 9), ("b", 2), ("C", 9), ("D", 2), ("d", 2), ("E", 2)):
        station.inspect(part, r=ohms)
    mark(station, "void", seq=1)
    mark(station, "void", seq=3)
    mark(station, "concession", part="C")
    mark(station, "scrap", ODD_TEXT, part="D")
    mark(station, withdraw=mark(station, "void", seq=8).seq)
    mark(station, "rework", part="E")
    station.inspect("E", r=2)


def test_marks_reach_every_export_and_no_verdict_changes(bench, cli):
    station = bench(CELLS)
    marked_cells(station)
    db = station.journal.path
    rows = cli("export", db).rows
    kinds = [[one["as"] for one in row.get("marks", [])] for row in rows]
    assert kinds == [["void"], [], ["void"], [], ["concession"], ["scrap"], ["scrap"], ["rework"], []]
    assert [row["seq"] for row in rows if row["verdict"] == "reject"] == [3, 5]
    assert rows[5]["marks"][0].items() >= {"by": "Ana", "why": ODD_TEXT, "verdict": 7}.items()
    assert rows[1]["doubt"] == "it used the result of verdict 1, which is void"
    assert rows[3]["void_rejects"] == [3]

    cells = {row["seq"]: row["marks"] for row in csv.DictReader(io.StringIO(cli("export", db, "--format=csv").out[1:]))}
    assert cells["6"].startswith("scrap by Ana at 20")
    assert "verdict 3 of this part was a reject" in cells["4"]
    assert {row["seq"]: row["marks"] for row in gaugeline.results(db)}[6].endswith(ODD_TEXT)
    dfq = cli("export", db, "--format=dfq", "--part", "B").out
    assert re.findall(r"K0002/1 (\d+)", dfq) == ["129", "0"]
    assert "K0009/1 void by Ana" in dfq
    assert "mark 6: mark 5 is withdrawn from verdict 8 (E, accept)" in cli("history", db).out

    mark(station, withdraw=1)
    assert "doubt" not in cli("export", db).rows[1]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"kind": "concession", "seq": 4}, "only a reject"),
        ({"kind": "concession", "part": "never seen"}, "no verdict on the part"),
        ({"kind": "concession", "seq": 3}, "already marked as void.*withdraw mark 2"),
        ({"kind": "void", "seq": 5}, "already marked as concession"),
        ({"kind": "void", "part": "B"}, r"choose one by its seq: verdict 3 \(reject.*verdict 4 \(accept"),
        ({"kind": "void", "seq": 4, "part": "C"}, "verdict 4 is on b, not on C"),
        ({"kind": "rework", "seq": 6}, "already marked as scrap"),
        ({"kind": "note", "seq": 10**30}, "the journal has 9"),
        ({"kind": "note", "seq": 0}, "there is no verdict 0"),
        ({"kind": "note"}, "say what to mark"),
        ({"kind": "withdrawn", "seq": 1}, "one of void, concession, rework, scrap, note$"),
        ({"kind": "note", "seq": 1, "why": " "}, "give the reason"),
        ({"withdraw": 5}, "withdrawn already"),
        ({"withdraw": 6}, "make it again"),
        ({"withdraw": 60}, "no mark 60"),
        ({"withdraw": 1, "kind": "void"}, "only its number"),
    ],
)
def test_what_makes_no_sense_is_refused(bench, request_, message):
    station = bench(CELLS)
    marked_cells(station)
    with pytest.raises(UsageError, match=message):
        mark(station, **{"why": "another reason"} | request_)
    assert station.journal.count(Mark) == 7


def test_a_concession_is_only_for_the_reject_that_counts(bench):
    station = bench(resistor())
    station.inspect("A", r=1500.3), station.inspect("A", r=BAD)
    station.simulator.inject("dmm", "overload")
    assert station.inspect("A").verdict == "fault"
    with pytest.raises(UsageError, match="was tested again, so verdict 2"):
        mark(station, "concession", seq=1)
    with pytest.raises(UsageError, match="only a reject"):
        mark(station, "concession", seq=3)
    assert mark(station, "concession", part="a").verdict == 2


@pytest.mark.parametrize("values", [(GOOD, BAD), (BAD, GOOD)])
def test_voiding_a_reject_says_that_an_accept_now_counts(bench, values):
    station = bench(resistor())
    seq = {station.inspect("A", r=value).verdict: n for n, value in enumerate(values, 1)}
    effects = " ".join(mark(station, "void", seq=seq["reject"]).effects)
    assert f"is now verdict {seq['accept']} (accept, recipe a). So that accept now counts" in effects


def test_a_void_result_leaves_every_figure(bench, cli, tmp_path):
    station = bench(resistor(channel="noise = 0.001", rule=""))
    rng = random.Random(1)
    good = [station.inspect(f"P{n}", r=rng.gauss(GOOD, 0.02)).characteristics[0].value for n in range(40)]
    wrong = station.inspect("X", r=BAD)
    good.append(station.inspect("X", r=GOOD).characteristics[0].value)
    shift, trends, recent = ShiftCounter(station.journal), Trends(station.journal), RecentLot(station.journal)
    assert shift.counts("2000").recipes[0].first_pass_yield == 40 / 41
    assert max(trends.charts("a")[0].values) > 1502
    assert recent.figures("a").retested == 1

    void = mark(station, "void", seq=wrong.seq)
    (counts,) = shift.counts("2000").recipes
    assert (counts.accept, counts.reject, counts.void, counts.first_pass_yield) == (41, 0, 1, 1.0)
    assert trends.charts("a")[0].values == good
    assert recent.figures("a").retested == 0
    lot = cli("lot", station.journal.path, "--json").row
    assert (lot["parts"], lot["accepted"], lot["retested"], lot["void"]) == (41, 41, 0, 1)
    assert "Void, not counted: 1." in " ".join(cli("lot", station.journal.path).out.split())
    cli("report", station.journal.path, "--output", "r.html")
    report = (tmp_path / "r.html").read_text("utf-8")
    ppk = (0.2 - abs(statistics.mean(good) - GOOD)) / (3 * statistics.stdev(good))
    assert f"{ppk:.2f}" in report
    assert "left out of this report: 1 verdict." in report
    values, left_out = recorded_values(station.journal, Selection())
    assert (list(values["a", "r"][0]), left_out) == (good, 1)

    mark(station, withdraw=void.seq)
    assert shift.counts("2000").recipes[0].first_pass_yield == 40 / 41


def test_the_process_is_watched_without_the_void_parts(bench):
    station = bench(resistor(rule=PROCESS + 'rule = "optimal"\nfalse_accept = 0.01\nfalse_reject = 0.02'))
    station.inspect(r=GOOD), station.inspect(r=1500.4)
    mark(station, "void", seq=2)
    for _ in ("at once", "after a restart"):
        assert len(station.engine.monitors.process._parts["a/r"].readings) == 1
        station.restart()


def test_attempts_and_scrap_hold_through_an_archive(bench, cli, tmp_path):
    station = bench(resistor(recipe="max_attempts = 1"))
    station.journal.query("PRAGMA synchronous = OFF")
    for part in ("void", "rework", "scrap", "early"):
        station.inspect(part, r=BAD)
    for _ in range(70):
        station.inspect(r=GOOD)
    station.wait(7200)
    mark(station, "void", part="early")
    station.close()
    before = stamp(station.clock.wall() - 3600)
    assert cli("archive", station.path, "--simulate", "--before", before, "--output", "old.db").status == 0
    assert cli("export", "old.db", "--part", "early").row["marks"][0]["as"] == "void"

    (tmp_path / "old.db").rename(tmp_path / "away")
    assert "old.db" in cli("mark", station.path, "--simulate", "--seq", 1, "--as", "void", "--why", "x").err
    (tmp_path / "away").rename(tmp_path / "old.db")
    for kind in ("void", "rework", "scrap"):
        assert cli("mark", station.path, "--simulate", "--part", kind, "--as", kind, "--why", "x").status == 0
    station.restart()
    again = [station.inspect(part, r=GOOD) for part in ("void", "rework", "scrap", "early") * 2]
    assert [(one.fault, one.attempt) for one in again[:4]] == [(None, 1), (None, 2), ("scrapped", 2), (None, 1)]
    assert [one.fault for one in again[4:]] == ["attempts", "attempts", "scrapped", "attempts"]


def test_earlier_skips_void_results_and_those_before_a_rework(bench):
    station = bench(CELLS)
    first_test(station, "A", 3.7), first_test(station, "A", 3.9)
    station.wait(100 * 3600)

    def used():
        verdict = second_test(station, "A", 3.69)
        return verdict.fault or verdict.result("k").sources[0].seq

    assert used() == 2
    void = mark(station, "void", seq=2)
    assert (void.used_by, used()) == ([3], 1)
    assert mark(station, withdraw=void.seq).used_by == [4]
    doubts = exact_doubts(station.journal)
    assert [doubts.reason(station.journal.get(Verdict, seq)) for seq in (3, 4)] == [
        None,
        "it passed over the result of verdict 2, which is no longer void",
    ]
    assert used() == 2
    mark(station, "rework", part="A")
    assert used() == "earlier"


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_journal_of_an_older_format_takes_marks(cli, tmp_path, number):
    db = shutil.copy(SAMPLES / f"format{number}.sim.db", tmp_path / "old.db")
    last = cli("export", db).rows[-1]
    assert cli("mark", db, "--seq", last["seq"], "--as", "void", "--why", "x").status == 0
    now = cli("export", db).rows[-1]
    assert now.pop("marks")[0]["as"] == "void"
    assert now == last
    assert cli("verify", db).status == 0


@pytest.mark.parametrize(
    ("old", "new"),
    [('"verdict":3', '"verdict":4'), ('"after_verdict":8', '"after_verdict":2'), ('"withdraws":5', '"withdraws":2')],
)
def test_verify_checks_what_a_mark_names(bench, cli, old, new):
    station = bench(CELLS)
    marked_cells(station)
    station.close()
    change = f"UPDATE records SET body = replace(body, '{old}', '{new}') WHERE kind = 'mark'"
    tamper(station.journal.path, change, rechain=True)
    assert cli("verify", station.journal.path, "--json").row["record"]["kind"] == "mark"


def test_the_history_keeps_the_order_of_the_chain_when_the_clock_goes_back(bench):
    station = bench(resistor())
    station.inspect("A")
    mark(station, "note", "first", seq=1)
    station.wall_step = -7200
    station.path.write_text(resistor().replace("upper = 1500.2", "upper = 1500.9"), "utf-8")
    station.restart()
    station.wall_step = -9000
    mark(station, "note", "last", seq=1)
    assert [change.what for change in changes(station.journal)] == ["mark", "limits", "mark"]


def test_a_program_marks_a_part(write):
    with gaugeline.Station(write(resistor()), simulate=True) as station:
        verdict = station.inspect("A")
        assert station.mark("scrap", seq=verdict.seq, why="dropped", by="Ana")["as"] == "scrap"
        assert station.inspect("a").fault == "scrapped"
        with pytest.raises(UsageError, match="whole number"):
            station.mark("void", seq="1", why="x")


def test_the_command_and_http_mark_while_the_daemon_runs(daemon, write, cli, stack):
    write("the-operators-own-token", "operator.token")
    path = write(patient(resistor(SERVED + 'token = "a-token-for-the-tests"\noperator_token_file = "operator.token"')))
    running = daemon(path, "--simulate")
    plc = Plc(running.plc_port)
    stack.callback(plc.close)
    plc.inspect(1, "A")
    scrap = cli("mark", path, "--simulate", "--part", "a", "--as", "scrap", "--why", "dropped", "--json").row
    assert plc.inspect(2, "A")[2] == 25

    body = {"withdraw": scrap["seq"], "why": "another part fell"}
    assert running.request("POST", "/api/marks", body, Authorization="Bearer the-operators-own-token")[0] == 403
    assert running.request("POST", "/api/marks", body, Authorization="Bearer a-token-for-the-tests")[0] == 200
    assert plc.inspect(3, "A")[2] == 0

    db = path.with_suffix(".sim.db")
    with ThreadPoolExecutor(4) as pool:
        notes = pool.map(lambda n: hand_over(db, MarkRequest(kind="note", seq=1, why=f"note {n}")), range(4))
        assert sorted(note.seq for note in notes) == [3, 4, 5, 6]


def test_a_request_that_nobody_takes_is_an_error_and_never_a_later_mark(bench):
    station = bench(resistor())
    station.inspect("A")
    request = MarkRequest(kind="scrap", seq=1, why="x")
    with pytest.raises(JournalError, match="nothing was marked"):
        hand_over(station.journal.path, request, patience=0.2)
    assert station.inspect("A").fault is None
    inbox = MarkInbox(station.journal.path)
    inbox.leave(request)
    os.utime(f"{station.journal.path}.mark", (0, 0))
    assert station.inspect("A").fault is None
    inbox.leave(request)
    assert station.inspect("A").fault == "scrapped"


MARKING = """
import itertools, pathlib, sys
from gaugeline.records.mark_handover import hand_over
from gaugeline.records.marking import MarkRequest
for n in itertools.count():
    request = MarkRequest(kind="note", seq=1, why=f"{sys.argv[2]} {n}")
    print(hand_over(pathlib.Path(sys.argv[1]), request).why, flush=True)
"""


def test_a_kill_of_the_command_or_of_the_daemon_loses_nothing(daemon, write, full):
    path = write(patient(resistor(SERVED)))
    db, rng, confirmed = path.with_suffix(".sim.db"), random.Random(1), []
    running = daemon(path, "--simulate")
    running.inspect("A")
    for round_ in range(30 if full else 4):
        with subprocess.Popen(
            [sys.executable, "-c", MARKING, db, str(round_)], stdout=subprocess.PIPE, text=True
        ) as one:
            confirmed.append(one.stdout.readline().strip())
            time.sleep(rng.uniform(0, 0.2))
            if round_ == 1:
                eventually(lambda: MarkInbox(db).is_filled)
                running.kill()
                confirmed += [one.stdout.readline().strip() for _ in range(5)]
            one.kill()
            confirmed += one.stdout.read().split("\n")[:-1]
    with Reader(db) as journal:
        recorded = [one.why for one in journal.entries(Mark)]
        assert verify(journal).ok
    assert set(confirmed) <= set(recorded)
    assert len(set(recorded)) == len(recorded)
