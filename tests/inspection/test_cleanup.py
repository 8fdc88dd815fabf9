"""A clean-up happens after a fault, a stop and a kill."""

import signal
import threading
from contextlib import closing

import pytest

from gaugeline.records.author import changed_by
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from tests.support import GAUGELINE, PATIENCE, eventually, needs_linux, quick_start
from tests.support.meter import ScanningMeter
from tests.support.scripted import OnSocket

OPEN = "ROUT:OPEN (@102)"


def network(port, wait=0):
    return f"""
        station.name = "scanner"
        instruments.dmm = {{ driver = "visa", resource = "TCPIP::127.0.0.1::{port}::SOCKET", timeout = 5 }}
        channels.r = {{ instrument = "dmm", unit = "ohm", noise = 0.05 }}
        [recipes.a]
        before = "OUTP ON"
        after = ["DISP OFF", "OUTP OFF"]
        [recipes.a.characteristics.r1]
        channel = "r"
        before = "ROUT:CLOS (@101)"
        after = "ROUT:OPEN (@101)"
        nominal = 1000
        tolerance = 5
        [recipes.a.characteristics.r2]
        channel = "r"
        before = ["ROUT:CLOS (@102)", {{ wait = {wait} }}]
        after = "{OPEN}"
        nominal = 100000
        tolerance = 500
    """


@pytest.fixture
def meter(stack):
    # With both relays closed, a bad resistor of 1010 ohm reads 999.9.
    meter = ScanningMeter({101: 1010.0, 102: 100_000.0}, noise=0.05)
    meter.port = stack.enter_context(closing(OnSocket(meter))).port
    return meter


def test_a_relay_that_did_not_open_is_opened_before_the_next_part(bench, meter):
    station = bench(network(meter.port), simulate=False)
    meter.refuse[OPEN] = 1
    assert station.inspect().fault == "instrument"
    assert (meter.closed, meter.output) == (set(), False)
    verdict = station.inspect()
    assert (verdict.verdict, verdict.characteristics[0].value) == ("reject", pytest.approx(1010, abs=0.2))


def test_a_relay_that_stays_closed_blocks_the_station_even_after_a_restart(bench, meter):
    station = bench(network(meter.port), simulate=False)
    meter.refuse[OPEN] = 1000
    station.inspect()
    station.restart()
    meter.commands.clear()
    assert "recipes.a.characteristics.r2.after did not finish" in station.inspect().reason
    assert (meter.commands, station.engine.blocking_fault().code) == ([OPEN], "action")
    meter.refuse.clear()
    station.engine.maintain()
    assert (station.engine.blocking_fault(), station.inspect().verdict) == (None, "reject")


def test_a_command_that_can_never_succeed_is_cured_by_an_edit_or_a_person(bench, meter):
    station = bench(network(meter.port), simulate=False)
    meter.refuse["DISP OFF"] = 1000
    station.inspect()
    with changed_by("Kim", "display switched off by hand"):
        station.engine.give_up()
    assert station.engine.blocking_fault() is None
    station.inspect()
    station.path.write_text(network(meter.port).replace("DISP OFF", "DISP:STAT OFF"), "utf-8")
    station.restart()
    assert station.inspect().verdict == "reject"


def test_every_action_of_a_clean_up_is_tried(bench, meter):
    station = bench(network(meter.port), simulate=False)
    meter.refuse["DISP OFF"] = 1
    assert station.inspect().reason.startswith("after: ")
    assert meter.commands[meter.commands.index("DISP OFF") :][:2] == ["DISP OFF", "OUTP OFF"]


def test_a_step_that_fails_ends_the_part(bench, meter):
    station = bench(network(meter.port), simulate=False)
    meter.refuse["ROUT:CLOS (@101)"] = 1
    assert [own.fault for own in station.inspect().characteristics] == ["instrument"] * 2
    assert meter.commands == ["OUTP ON", "ROUT:CLOS (@101)", "ROUT:OPEN (@101)", "DISP OFF", "OUTP OFF"]


@pytest.mark.parametrize("after", ["OUTP ON", "READ?", "ROUT:OPEN (@101)", "DISP OFF"])
def test_an_interrupt_at_any_step_leaves_nothing_on(bench, meter, after):
    station = bench(network(meter.port), simulate=False)
    interrupts = [KeyboardInterrupt]

    def beat():
        if after in meter.commands and interrupts:
            raise interrupts.pop()

    station.engine.pool.beat = beat
    with pytest.raises(KeyboardInterrupt):
        station.inspect("P1")
    assert (meter.closed, meter.output) == (set(), False)
    assert next(station.journal.verdicts_of("P1")).fault == "interrupted"


def test_an_interrupt_neither_repeats_a_verdict_action_nor_leaves_it_half_done(bench, meter):
    gate = 'on_reject = ["GATE ON", { wait = 0.3 }, "GATE OFF"]\nbefore = "OUTP ON"'
    station = bench(network(meter.port).replace('before = "OUTP ON"', gate), simulate=False)
    interrupts = [KeyboardInterrupt]

    def beat():
        if station.elapsed and interrupts:
            raise interrupts.pop()

    station.engine.pool.beat = beat
    with pytest.raises(KeyboardInterrupt):
        station.inspect()
    assert (meter.commands[-3:], station.alarms) == (["OUTP OFF", "GATE ON", "GATE OFF"], [])


def started(path, meter, stack):
    waiting = threading.Event()
    meter.on_command = lambda command: command == "ROUT:CLOS (@102)" and waiting.set()
    process = stack.enter_context(quick_start.start([*GAUGELINE, "inspect", path]))
    stack.callback(process.kill)
    eventually(lambda: waiting.is_set() and 102 in meter.closed)
    return process


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_turns_the_source_off_and_records_the_part(write, meter, stack, name):
    needs_linux("signals")
    path = write(network(meter.port, wait=200))
    process = started(path, meter, stack)
    process.send_signal(getattr(signal, name))
    assert process.wait(PATIENCE) != 0
    assert (meter.closed, meter.output) == (set(), False)
    with Reader(path.with_suffix(".db")) as journal:
        (verdict,) = journal.entries(Verdict)
    assert (verdict.fault, [own.verdict for own in verdict.characteristics]) == ("interrupted", ["reject", "fault"])


def test_after_a_kill_the_clean_up_comes_first(write, bench, meter, stack):
    process = started(write(network(meter.port, wait=200)), meter, stack)
    process.kill()
    process.wait()
    assert (meter.closed, meter.output) == ({102}, True)
    meter.commands.clear()
    assert bench(network(meter.port), simulate=False).inspect().verdict == "reject"
    assert meter.commands[:4] == [OPEN, "DISP OFF", "OUTP OFF", "OUTP ON"]


def test_a_computed_clean_up_is_never_lost_in_silence(write, bench, meter, stack):
    computed = '{ send = "SET {x:.0f}", with = { x = "r1" } }'
    process = started(write(network(meter.port, wait=200).replace('"DISP OFF"', computed)), meter, stack)
    process.kill()
    process.wait()
    station = bench(network(meter.port).replace('"DISP OFF"', computed), simulate=False)
    assert ("r1 has no result" in station.inspect().reason, meter.output) == (True, False)
    with changed_by("Kim", "set by hand"):
        station.engine.give_up()
    meter.refuse["SET 1010"] = 1
    station.inspect()
    assert (meter.commands.count("SET 1010"), station.engine.blocking_fault()) == (2, None)
