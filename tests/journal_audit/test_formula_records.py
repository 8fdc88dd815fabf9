"""Recorded values and formulas go through verify, the exports, doubt and an archive."""

import csv
import io

import pytest

from gaugeline.records.alarms import AlarmKind, doubting, raised
from gaugeline.records.verdict import Verdict
from tests.records.test_journal import tamper
from tests.support.stations import mark, push_out

CELLS = """
station.name = "cells"
instruments.dmm = { driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }
channels.v = { instrument = "dmm", query = "V?", unit = "V", noise = 0.0001, audit = 2 }
channels.r = { instrument = "dmm", query = "R?", unit = "ohm", noise = 0.01 }

[recipes.first.characteristics]
ocv = { channel = "v", record_only = true, readings = 2 }
r = { lower = 1, upper = 3 }

[recipes.second.characteristics]
ocv = { channel = "v", lower = 3, upper = 4 }
k = { formula = "(earlier(ocv) - ocv) / hours_since(ocv)", upper = 0.001, unit = "V/h" }

[recipes.other.characteristics]
r = { lower = 1, upper = 3 }
"""


def first_test(station, part, volts=3.7):
    station.engine.choose("first")
    return station.inspect(part, ocv=volts, v=volts, r=2)


def second_test(station, part, volts):
    station.engine.choose("second")
    return station.inspect(part, ocv=volts, v=volts)


@pytest.fixture
def station(bench):
    """Verdicts 1 to 3 are first tests, of which A has two. Verdicts 4 and 5 come 100 hours later."""
    station = bench(CELLS)
    station.first = [first_test(station, "A", 3.8), first_test(station, "A"), first_test(station, "B")]
    station.wait(100 * 3600)
    assert [second_test(station, "a", 3.69).verdict, second_test(station, "B", 3.5).verdict] == ["accept", "reject"]
    station.db = station.journal.path
    return station


def test_they_verify_and_are_exported(cli, station):
    assert cli("verify", station.db, "--json").row.items() >= {"ok": True, "verdicts": 5}.items()
    rows = list(csv.DictReader(io.StringIO(cli("export", station.db, "--format=csv", "--part", "A").out)))
    recorded, formula = rows[2], rows[-1]
    assert (recorded["characteristic_verdict"], recorded["lower"], recorded["readings"]) == ("recorded", "", "2")
    assert float(recorded["value"]) == pytest.approx(3.7, abs=0.001)
    assert (formula["raw"], set(formula["sources"].split())) == ("[]", {"earlier(ocv)#2", "ocv", "hours_since(ocv)#2"})
    assert float(formula["value"]) == pytest.approx(0.0001, abs=0.00001)
    dfq = cli("export", station.db, "--format=dfq").out
    assert "K2002/1 first ocv\r\nK2142/1 V\r\n" in dfq
    assert "K2002/4 second k\r\nK2111/4 0.001\r\n" in dfq
    assert (dfq.count("K0001/1 3."), dfq.count("K0001/4 0.00")) == (3, 2)


def set_in_the_formula(path, value):
    change = f"json_set(body, '$.characteristics[1].{path}', {value})"
    return f"UPDATE records SET body = {change} WHERE kind = 'verdict' AND seq = 4"


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        (set_in_the_formula("value", 0), "k has the value 0"),
        (set_in_the_formula("sources[{earlier(ocv)}].value", 3.69), "it used 3.69, but that result is"),
        (set_in_the_formula("sources[{ocv}].value", 3.7), "does not rest on ocv"),
        (set_in_the_formula("sources[{earlier(ocv)}].seq", 1), "verdict 1 is not the last earlier test"),
        (set_in_the_formula("sources[{earlier(ocv)}].seq", 3), "verdict 3 is not the last earlier test"),
        (set_in_the_formula("sources[{hours_since(ocv)}].value", 1000), "it used 1000 hours, but 100"),
        (set_in_the_formula("sources[{ocv}].errors", "json('[]')"), "another uncertainty"),
        (
            "UPDATE records SET body = json_set(body, '$.applied.confidence', 0.6) WHERE key = 'second/k'",
            "its rule differs",
        ),
        (
            "UPDATE records SET body = json_set(body, '$.characteristics[0].value', 3.75) WHERE key = 'A'",
            "ocv has the value 3.75",
        ),
    ],
    ids=range(9),
)
def test_verify_finds_a_formula_that_does_not_follow_from_its_sources(cli, station, statement, words):
    sources = next(station.journal.verdicts_of("A")).characteristics[1].sources
    station.close()
    for n, source in enumerate(sources):
        statement = statement.replace(f"{{{source.name}}}", str(n))
    tamper(station.db, statement, rechain=True)
    outcome = cli("verify", station.db)
    assert (outcome.status, words in outcome.out) == (1, True), outcome.out


@pytest.mark.parametrize(("channel", "doubted"), [("v", [2, 4]), ("r", [2])])
def test_doubt_reaches_the_verdict_that_used_the_result(cli, station, channel, doubted):
    station.engine.alarms.add(doubting(raised(AlarmKind.NOISE, channel, "noisy"), station.first[1:2]))
    assert [row["seq"] for row in cli("export", station.db).rows if "doubt" in row] == doubted


def test_an_archived_first_test_still_serves_the_second(cli, station):
    first_test(station, "C")
    station.engine.choose("other")
    for _ in range(70):
        station.inspect(r=2)
    station.close()
    words = ("archive", station.path, "--simulate", "--before", "2200-01-01", "--output")
    assert cli(*words, "a.db").status == 0
    station.wait(50 * 3600)
    station.restart()
    verdict = second_test(station, "C", 3.69)
    assert (verdict.verdict, verdict.characteristics[1].value) == ("accept", pytest.approx(0.0002, abs=0.00002))
    station.close()
    assert cli(*words, "b.db").status == 0
    assert cli("verify", "b.db", "--json").row.items() >= {"ok": True, "verdicts": 1}.items()


def test_an_archive_keeps_only_the_first_tests_that_can_still_be_asked_for(cli, station):
    for part in ("done", "rejected", "waiting", "scrapped"):
        first_test(station, part)
    station.wait(50 * 3600)
    assert second_test(station, "done", 3.69).verdict == "accept"
    assert second_test(station, "rejected", 3.5).verdict == "reject"
    mark(station, "scrap", part="scrapped")
    station.engine.choose("other")
    push_out(station)
    station.close()
    done = cli("archive", station.path, "--simulate", "--before", "2200-01-01", "--output", "a.db")
    station.restart()
    kept = {verdict.part for verdict in station.journal.entries(Verdict)}
    assert kept & {"done", "rejected", "waiting", "scrapped"} == {"rejected", "waiting"}
    assert "also stay in the journal, because earlier() may still ask" in done.out
    again = [second_test(station, part, 3.69) for part in ("rejected", "waiting", "done")]
    assert [verdict.fault or verdict.verdict for verdict in again] == ["accept", "accept", "earlier"]
