"""A stop in the middle of a part, with an instrument on a real socket."""

import itertools
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import pytest

from tests.support import PATIENCE, ask_to_stop, eventually, needs_linux, patient
from tests.support.scripted import OnSocket
from tests.support.stations import SERVED, TWO_POINT, resistor

SOURCE = 'before = ["OUTP ON", {}]\nafter = ["OUTP OFF"]'
LONG_WAIT = "{ wait = 600 }"
LONG_UNTIL = '{ until = "r", between = [0, 1], within = "10min" }'


@pytest.fixture
def meter(stack):
    noise = itertools.cycle([0.01, -0.02, 0.03, -0.01])
    standards = {b"ROUT:CLOS (@102)": 1499.8, b"ROUT:CLOS (@103)": 1500.2}

    def respond(request):
        if not request.endswith(b"?"):
            return None
        if request != b"READ?":
            return {b"*IDN?": b"ACME,DMM,1,1\n"}.get(request, b'+0,"No error"\n')
        routes = [heard for heard in device.heard if heard.startswith(b"ROUT")]
        return b"%.3f\n" % (standards.get(routes[-1] if routes else None, 1500) + next(noise))

    device = stack.enter_context(closing(OnSocket(respond)))
    return device


@pytest.fixture
def impatient(daemon):
    """Starts a daemon that gives a part one second to finish, so that no test waits for the real minute."""
    start = "from gaugeline.daemon import worker; worker.STOP_GRACE = 1; import gaugeline.__main__"
    return partial(daemon, program=[sys.executable, "-c", start])


@pytest.fixture
def background(stack):
    pool = ThreadPoolExecutor()
    stack.callback(pool.shutdown, wait=False)
    return pool.submit


def commands(meter):
    return [heard.decode() for heard in meter.heard if not heard.endswith(b"?") and not heard.startswith(b"*")]


def test_a_stop_lets_the_current_part_finish(meter, daemon, write, background):
    running = daemon(write(patient(resistor(SERVED, recipe=SOURCE.format("{ wait = 5 }"), port=meter.port))))
    part = background(running.inspect, "A")
    eventually(lambda: "OUTP ON" in commands(meter))
    assert running.stop() == 0
    assert (part.result()["verdict"], commands(meter)) == ("accept", ["OUTP ON", "OUTP OFF"])


@pytest.mark.parametrize(("step", "ctrl_c"), [(LONG_WAIT, True), (LONG_UNTIL, False)], ids=["wait", "until"])
def test_a_long_part_is_cleaned_up_recorded_and_answered(step, ctrl_c, meter, impatient, write, background, cli):
    if ctrl_c:
        needs_linux("SIGINT")
    path = write(patient(resistor(SERVED, recipe=SOURCE.format(step), port=meter.port)))
    running = impatient(path)
    part = background(running.inspect, "A")
    eventually(lambda: "OUTP ON" in commands(meter))
    if ctrl_c:
        running.process.send_signal(signal.SIGINT)
        running.process.send_signal(signal.SIGTERM)  # An impatient second request changes nothing.
    else:
        ask_to_stop(running.process)
    assert running.process.wait(PATIENCE) == 0
    assert part.result().items() >= {"seq": 1, "part": "A", "verdict": "fault", "fault": "interrupted"}.items()
    assert commands(meter) == ["OUTP ON", "OUTP OFF"]
    assert running.printed == [part.result()]
    assert cli("verify", path).status == 0
    assert impatient(path).status().items() >= {"state": "ready", "seq": 1, "alarms": []}.items()


@pytest.mark.parametrize("key", ["after", "on_accept"])
def test_a_clean_up_or_a_gate_that_has_begun_is_not_cut_short(key, meter, impatient, write, background):
    actions = f'{key} = ["BEGIN", {{ wait = 3 }}, "END"]'
    running = impatient(write(patient(resistor(SERVED, recipe=actions, port=meter.port))))
    part = background(running.inspect, "A")
    eventually(lambda: "BEGIN" in commands(meter))
    assert running.stop() == 0
    assert (part.result()["verdict"], commands(meter)) == ("accept", ["BEGIN", "END"])


def test_a_part_that_waits_for_a_shared_instrument_ends_and_leaves_it_alone(meter, impatient, write, background):
    def nest(name):
        text = resistor(SERVED, recipe=SOURCE.format(LONG_WAIT), port=meter.port, name=name)
        return impatient(write(text.replace("timeout = 0.5", "timeout = 20\nshared = true"), f"{name}.toml"))

    first, second = nest("first"), nest("second")
    background(first.inspect, "A")
    eventually(lambda: "OUTP ON" in commands(meter))
    part = background(second.inspect, "B")
    eventually(lambda: second.status()["state"] == "busy")
    assert second.stop() == 0
    assert part.result().items() >= {"seq": 1, "part": "B", "fault": "interrupted"}.items()
    assert commands(meter) == ["OUTP ON"]
    assert first.stop() == 0
    assert commands(meter) == ["OUTP ON", "OUTP OFF"]


def test_a_stop_during_a_calibration_switches_back_to_the_part(meter, impatient, write):
    slow = TWO_POINT.replace('"ROUT:CLOS (@103)"', f'["ROUT:CLOS (@103)", {LONG_WAIT}]')
    running = impatient(write(patient(resistor(SERVED + slow, port=meter.port))), until="listening")
    eventually(lambda: "ROUT:CLOS (@103)" in commands(meter))
    assert running.stop() == 0
    assert commands(meter)[-1] == "ROUT:CLOS (@101)"
    status = impatient(write(patient(resistor(SERVED + TWO_POINT, port=meter.port)))).status()
    assert (status["state"], status["alarms"]) == ("ready", [])


def test_a_stop_during_the_calibration_that_a_part_needs_ends_both(meter, impatient, write, background):
    slow = TWO_POINT.replace('"ROUT:CLOS (@103)"', f'["ROUT:CLOS (@103)", {LONG_WAIT}]')
    other = '[channels.plain]\ninstrument = "dmm"\nnoise = 0.04\n'
    other += "[recipes.c]\ncharacteristics.plain = { lower = 1, upper = 2 }\n"
    text = patient(resistor(SERVED + slow + other, port=meter.port))
    text = text.replace('name = "test"', 'name = "test"\nrecipe = "c"')
    running = impatient(write(text))
    part = background(running.inspect, "A", recipe="a")
    eventually(lambda: "ROUT:CLOS (@103)" in commands(meter))
    assert running.stop() == 0
    assert (part.result()["fault"], commands(meter)[-1]) == ("interrupted", "ROUT:CLOS (@101)")
    assert impatient(write(text), until="listening").status()["alarms"] == []
