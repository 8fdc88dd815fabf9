"""Finding a part or a lot over HTTP."""

from urllib.parse import urlencode

import pytest

from gaugeline.inspection.request import Request
from tests.support.stations import SERVED, push_out, resistor

STATION = resistor(SERVED)


def search(running, **fields):
    return running.ok("GET", f"/api/search?{urlencode(fields)}")


@pytest.fixture
def history(bench):
    station = bench(STATION)

    def inspect(part, value=1500.0, recipe="a", **tags):
        station.simulator.upcoming = {"r": value}
        return station.engine.inspect(Request(part, recipe, tags=tags))

    station.part = inspect
    return station


def test_a_part_is_found_with_every_attempt_recipe_and_mark_and_nothing_is_inspected(history, daemon):
    history.part("Äb-17", 1500.6, lot="L7")
    history.part("äB-17", 1500.0, "b")
    label = history.part("]d201095060001343521012A\x1d21S9").part
    history.close()
    running = daemon(history.path, "--simulate")

    (found,) = search(running, part=" äb-17 ")["parts"]
    assert (found["state"], found["rejected_under"]) == ("rejected", ["a"])
    assert [(one["recipe"], one["verdict"]) for one in found["verdicts"]] == [("b", "accept"), ("a", "reject")]
    running.ok("POST", "/api/marks", {"seq": 1, "as": "concession", "why": "agreed"})
    (found,) = search(running, part="ÄB-17")["parts"]
    assert (found["state"], found["verdicts"][1]["marks"][0]["why"]) == ("concession", "agreed")

    assert search(running, part="(01)09506000134352(10)12A(21)S9")["parts"][0]["part"] == label
    assert search(running, part="%")["parts"] == search(running, lot="Ü'; --")["parts"] == []
    for query in ("", "part=+", "part=a&lot=b", "part=" + "x" * 65, "lot=L7&skip=-1", "part=%00"):
        assert running.request("GET", f"/api/search?{query}")[0] == 422
    assert running.status()["seq"] == 3


def test_a_lot_comes_in_pages_with_each_part_once_and_has_a_certificate(history, daemon):
    for n in (*range(60), 3, 55):
        history.part(f"P{n}", 1500.6 if n == 52 else 1500.0, lot="L7")
    history.part("other", lot="L71")
    history.close()
    running = daemon(history.path, "--simulate")
    first, second = search(running, lot="L7"), search(running, lot="L7", skip=50)
    assert (first["more"], second["more"]) == (True, False)
    states = [(one["part"], one["state"]) for one in first["parts"] + second["parts"]]
    assert states == [(f"P{n}", "rejected" if n == 52 else "conforming") for n in range(60)]
    assert "P0 to P51, P53 to P59." in running.ok("GET", "/api/report?lot=L7")


def test_an_archived_part_is_found_while_its_archive_is_at_hand(history, daemon, cli, tmp_path):
    history.part("old")
    push_out(history)
    history.wait(3600)
    before = history.part("new").time
    history.close()
    assert cli("archive", history.path, "--simulate", "--before", before, "--output", "old.db").status == 0
    (tmp_path / "old.db").rename(tmp_path / "away")
    running = daemon(history.path, "--simulate")
    found = search(running, part="old")
    assert (found["parts"][0]["state"], len(found["archives"])) == ("needs_archive", 1)
    (tmp_path / "away").rename(tmp_path / "old.db")
    assert search(running, part="old")["parts"][0]["state"] == "conforming"
