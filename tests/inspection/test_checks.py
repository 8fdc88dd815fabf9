"""Known good and known bad parts."""

import pytest

from gaugeline.bench.prompts import run_procedure
from gaugeline.journal_audit import verify as audit
from gaugeline.records.verdict import Check, Verdict
from tests.support.stations import resistor

SWITCHED = 'checks = [{ name = "bad", expect = "reject", every = "3 parts", select = "BAD", release = "PART" }]'
BY_HAND = 'checks = [{ name = "good", expect = "accept", every = "8h" }]'


def test_a_check_runs_when_due_and_counts_as_no_part(bench, cli):
    station = bench(resistor(recipe=SWITCHED))
    assert {station.inspect(r=1500.0).verdict for _ in range(7)} == {"accept"}
    assert (station.journal.count(Check), station.journal.count(Verdict)) == (3, 7)
    assert len(cli("export", station.path, "--simulate").rows) == 7
    assert audit.verify(station.journal).ok


def test_a_wrong_result_blocks_the_station_and_names_the_parts(bench):
    station = bench(resistor(recipe=SWITCHED))
    for part in "ABC":
        station.inspect(part, r=1500.0)
    station.simulator.shift("r", 0.6)
    verdict = station.inspect("D", r=1499.4)
    assert (verdict.fault, "in doubt: A, B, C" in verdict.reason) == ("check", True)
    station.restart()
    assert station.inspect(r=1500.0).fault == "check"
    assert run_procedure(station.engine.prove())[0].passed
    assert station.inspect(r=1500.0).verdict == "accept"


def test_a_check_by_hand_blocks_until_it_is_run(bench):
    station, asked = bench(resistor(recipe=BY_HAND)), []
    assert "is due" in station.inspect(r=1500.0).reason
    run_procedure(station.engine.prove(), lambda prompt: asked.append(prompt.text))
    assert asked == ["Place the check part good", "Take the check part good off"]
    assert station.inspect(r=1500.0).verdict == "accept"
    station.wait(8 * 3600)
    assert station.inspect(r=1500.0).fault == "check"


def test_an_edit_of_the_recipe_makes_its_checks_due(bench):
    station = bench(resistor(recipe='checks = [{ name = "bad", expect = "reject" }]'))
    run_procedure(station.engine.prove())
    station.restart()
    assert station.engine.checks_due() == []
    station.path.write_text(station.path.read_text().replace("1500.2", "1502.0"))
    station.restart()
    assert station.inspect().fault == "check"


@pytest.mark.parametrize(
    "edit", [("noise = 0.04", "noise = 0.04\noffset = -1.0"), ("timeout", 'setup = ["CONF:FRES"]\ntimeout')], ids=len
)
def test_an_edit_of_a_channel_or_its_instrument_makes_the_checks_due(bench, edit):
    station = bench(resistor(recipe=BY_HAND))
    run_procedure(station.engine.prove())
    station.path.write_text(station.path.read_text("utf-8").replace(*edit), "utf-8")
    station.restart()
    assert station.inspect(r=1500.0).fault == "check"
