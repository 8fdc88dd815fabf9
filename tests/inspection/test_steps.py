"""Steps, go/no-go characteristics, classes and grouped reads."""

import re

import pytest

from gaugeline.journal_audit.verify import verify
from tests.support.scripted import in_turn
from tests.support.stations import example

STEPS = 'before = "SEAT"\nbetween = "AGAIN"\nafter = "LIFT"\nmin_readings = 2'


def commands(device):
    return [request.decode() for request in device.heard if not re.search(rb"IDN|ERR|CLS", request)]


def test_steps_run_before_between_and_after(scripted):
    device, station = scripted(in_turn(b"1500.0\n"), rule=STEPS)
    assert station.inspect().verdict == "accept"
    assert commands(device) == ["SEAT", "READ?", "AGAIN", "READ?", "LIFT"]


def test_after_runs_after_a_fault_too(scripted):
    device, station = scripted(in_turn(b"9.9E37\n"), rule=STEPS)
    assert station.inspect().fault == "overload"
    assert commands(device) == ["SEAT", "READ?", "LIFT"]


@pytest.mark.parametrize(("reply", "verdict"), [(b"PASS\n", "accept"), (b"FAIL\n", "reject"), (b"PASSED?\n", "reject")])
def test_a_text_is_go_or_no_go(scripted, cli, reply, verdict):
    more = '[channels.hipot]\ninstrument = "dmm"\nquery = "RES?"\n[recipes.a.characteristics.hipot]\nexpect = "PASS"'
    reading = in_turn(b"1500.0\n")
    _, station = scripted(lambda request: reply if request == b"RES?" else reading(request), more)
    found = station.inspect()
    assert (found.verdict, found.characteristics[1].text) == (verdict, reply.decode().strip())
    assert "hipot: PASS" in cli("check", station.path, "--simulate").out
    assert verify(station.journal).ok


def test_an_input_is_go_or_no_go(bench):
    station = bench("""
        station.name = "input"
        instruments.io = { driver = "modbus", host = "127.0.0.1" }
        channels.burr = { instrument = "io", table = "discrete", address = 3 }
        recipes.only.characteristics.burr.expect = false
    """)
    assert [station.inspect(burr=level).verdict for level in (0, 1)] == ["accept", "reject"]


def test_three_values_of_one_reply_cost_one_exchange_a_round(scripted):
    more = "".join(
        f'[channels.{name}]\ninstrument = "dmm"\nfield = {n}\nnoise = 0.01\n'
        f"[recipes.a.characteristics.{name}]\nnominal = {n}\ntolerance = 0.5\nmin_readings = {n}\n"
        for n, name in ((1, "x"), (2, "z"))
    )
    device, station = scripted(in_turn(b"1500.0,1.0,2.0\n"), more, channel="noise = 0.04\nfield = 0")
    assert [own.raw for own in station.inspect().characteristics] == [[1500.0], [1.0], [2.0, 2.0]]
    assert commands(device) == ["READ?"] * 2


def test_the_scanner_sorts_by_its_worst_resistor_and_stops_at_a_reject(bench):
    station, good = bench(example("scanner")), {f"r{n}": 1000.0 for n in range(1, 9)}
    assert station.inspect(**good).grade == "A"
    verdict = station.inspect(**good | {"r3": 1004.0})
    assert (verdict.grade, "".join(own.grade for own in verdict.characteristics)) == ("B", "AABAAAAA")
    verdict = station.inspect(**good | {"r2": 990.0})
    assert (verdict.grade, [own.side for own in verdict.characteristics]) == (None, [None, "low"])
    assert verify(station.journal).ok


def test_a_class_has_its_actions(scripted):
    rule = "classes = { light = [1499.8, 1500.0], heavy = [1500.0, 1500.2] }"
    recipe = 'on_class = { light = "BIN 1", heavy = "BIN 2" }\non_accept = "GO"'
    device, station = scripted(in_turn(b"1500.1\n", b"1499.9\n", b"1400\n"), rule=rule, recipe=recipe)
    assert [station.inspect().grade for _ in range(3)] == ["heavy", "light", None]
    assert [sent for sent in commands(device) if sent != "READ?"] == ["BIN 2", "GO", "BIN 1", "GO"]
