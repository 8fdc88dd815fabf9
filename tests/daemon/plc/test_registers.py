"""The handshake over the Modbus registers, against a real daemon."""

import math
import random
import re
import struct
import subprocess
import time
from contextlib import closing

import pytest

from gaugeline.records.entry import plain
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from tests.support import PATIENCE, ask_to_stop, eventually
from tests.support.daemon import Plc, Refused
from tests.support.stations import BY_HAND, SERVED, TWO_POINT, resistor

GOOD = "[simulation.channels.r]\nvalue = 1500.0\n"
SLOW = "[simulation.instruments.dmm]\nlatency = 0.4\n"
ACCEPT, REJECT, FAULT = 1, 2, 3


@pytest.fixture
def line(daemon, write, stack):
    def start(more=GOOD, **options):
        running = daemon(
            write(resistor(SERVED + more).replace("timeout = 0.5", "timeout = 2")), "--simulate", **options
        )
        return running, stack.enter_context(closing(Plc(running.plc_port)))

    return start


def verdicts(running):
    return running.ok("GET", "/api/verdicts")


def test_mbpoll_drives_inspections_and_a_recipe_change(line, program):
    running, _ = line("[simulation.channels.r]\nvalue = 1500.6\n")

    def mbpoll(*words):
        command = [program("mbpoll"), "-1", "-0", "-o", "10", "-p", running.plc_port, *words]
        return re.findall(r"\[\d+\]:\s+(\S+)", subprocess.check_output(map(str, command), text=True))

    for request, recipe, verdict, active in [(1, 0, REJECT, 1), (2, 2, ACCEPT, 2), (3, 0, ACCEPT, 2)]:
        mbpoll("-r", 0, "127.0.0.1", request, recipe, 0x4131, 0x3700)
        answer = [str(number) for number in (request, verdict, 0, active)]
        eventually(lambda answer=answer: mbpoll("-r", 102, "-c", 4, "127.0.0.1") == answer)
        assert float(*mbpoll("-r", 110, "-t", "4:float", "-B", "127.0.0.1")) == pytest.approx(1500.6, abs=0.2)
    assert [(v["part"], v["recipe"]) for v in verdicts(running)] == [("A17", "a"), ("A17", "b"), ("A17", "b")]


def test_the_rules_of_the_handshake(line):
    running, plc = line()
    assert plc.read(100) == (1,)
    assert plc.inspect(7, "A")[:3] == (7, ACCEPT, 0)
    assert plc.inspect(7, "A")[:3] == (7, ACCEPT, 0)
    assert len(verdicts(running)) == 1
    assert plc.inspect(7, "B")[:3] == (7, FAULT, 13)
    plc.write(0, 0)
    assert plc.answer()[:3] == (0, 0, 0)
    assert math.isnan(plc.answer()[3])
    assert plc.inspect(7, "C")[:3] == (7, ACCEPT, 0)
    assert plc.inspect(8, "D", recipe=9)[:3] == (8, FAULT, 11)
    assert plc.inspect(9, "\x01")[:3] == (9, FAULT, 13)
    plc.write(1, 2, 0x4500)
    plc.exchange(struct.pack(">BHH", 6, 0, 10))
    eventually(lambda: plc.answer()[:2] == (10, ACCEPT))
    assert verdicts(running)[-1].items() >= {"part": "E", "recipe": "b", "seq": 6}.items()
    beat = plc.read(101)
    eventually(lambda: plc.read(101) != beat)


def test_what_gets_a_modbus_exception(line):
    running, plc = line(GOOD + SLOW)
    plc.inspect(1)
    plc.ask(2)
    assert (plc.read(100), plc.answer()[:2]) == ((2,), (0, 0))
    for attempt, code in [
        (lambda: plc.ask(3), 6),
        (lambda: plc.write(103, 1), 2),
        (lambda: plc.write(17, 0, 0), 2),
        (lambda: plc.read(309, 2), 2),
        (lambda: plc.exchange(b"\x05\0\0\xff\0"), 1),
        (lambda: plc.exchange(b"\x10\0\0\0\x02\x02\0\x09"), 3),
        (lambda: plc.exchange(struct.pack(">B4HBH", 23, 309, 5, 0, 1, 2, 0)), 2),
    ]:
        with pytest.raises(Refused, match=str(code)):
            attempt()
    eventually(lambda: plc.answer()[:2] == (2, ACCEPT))
    assert len(verdicts(running)) == 2


def test_a_request_that_was_given_up_does_not_answer_the_next(line):
    _, plc = line(GOOD + SLOW)
    plc.ask(1)
    plc.write(0, 0)
    eventually(lambda: plc.read(100) == (1,))
    assert plc.answer()[:2] == (0, 0)


def test_a_blocked_station_answers_fault(line):
    _, plc = line(BY_HAND)
    assert (plc.read(100), plc.inspect(1)[:3]) == ((3,), (1, FAULT, 8))


def test_a_starting_station_answers_fault(line):
    _, plc = line(TWO_POINT + SLOW.replace("0.4", "0.1"), until="listening")
    assert (plc.read(100), plc.inspect(1)[:3]) == ((0,), (1, FAULT, 12))


def test_answer_and_acknowledgement_survive_a_crash(line):
    running, plc = line(GOOD + SLOW)
    answer = plc.inspect(1, "A")
    running.kill()
    running, plc = line(GOOD + SLOW)
    assert plc.answer() == plc.inspect(1, "A") == answer
    plc.write(0, 0)
    running.kill()
    running, plc = line(GOOD + SLOW)
    assert plc.answer()[:2] == (0, 0)
    plc.ask(1, "A")
    running.kill()
    running, plc = line(GOOD + SLOW)
    assert plc.inspect(1, "A")[:3] == (1, FAULT, 14)
    assert len(verdicts(running)) == 2


def test_sigterm_finishes_the_part(line):
    running, plc = line(GOOD + SLOW)
    plc.ask(1)
    time.sleep(0.2)
    ask_to_stop(running.process)
    assert running.process.wait(PATIENCE) == 0
    assert [verdict["verdict"] for verdict in running.printed] == ["accept"]


def test_allow_lists_who_may_connect(daemon, write):
    running = daemon(write(resistor(SERVED.replace("[http]", 'allow = ["127.0.0.2"]\n[http]'))), "--simulate")
    with closing(Plc(running.plc_port, "127.0.0.2")) as plc:
        assert plc.read(100) == (1,)
    with pytest.raises(ConnectionError), closing(Plc(running.plc_port)) as stranger:
        stranger.read(100)


def test_dead_connections_make_room(line, stack):
    running, plc = line()
    for _ in range(20):
        stack.enter_context(closing(Plc(running.plc_port))).socket.sendall(b"\0\1\0")
        assert plc.read(100) == (1,)


@pytest.mark.soak
def test_each_request_has_exactly_one_verdict_through_kills_and_drops(daemon, write, full):
    requests, kills = (10_000, 20) if full else (1000, 4)
    path = write(resistor(SERVED + TWO_POINT + '[simulation.instruments.dmm]\nfault_rate = 0.02\nfaults = ["drop"]'))
    rng, read = random.Random(2), {}
    doomed = set(rng.sample(range(requests), kills))
    running = daemon(path, "--simulate")
    plc = Plc(running.plc_port)
    for n in range(requests):
        # The first half pulses 1, 0, 1, where a stale answer would carry the right number.
        number, kill_at = 1 if n < requests / 2 else n, rng.randrange(3) if n in doomed else None
        steps = [lambda: plc.ask(number, f"P{n}"), lambda: read.update({n: plc.inspect(number, f"P{n}")})]  # noqa: B023
        for index, step in enumerate([*steps, lambda: plc.write(0, 0) if number == 1 else None]):  # noqa: B023
            step()
            if index == kill_at:
                time.sleep(rng.uniform(0, 0.001))
                running.kill()
                plc.close()
                running = daemon(path, "--simulate")
                plc = Plc(running.plc_port)
    plc.close()
    with Reader(path.with_suffix(".sim.db")) as journal:
        recorded = plain(list(journal.entries(Verdict)))
    assert [verdict["part"] for verdict in recorded] == [f"P{n}" for n in range(requests)]
    for n, verdict in enumerate(recorded):
        value = verdict["characteristics"][0]["value"]
        assert read[n][1] == ["accept", "reject", "fault"].index(verdict["verdict"]) + 1
        assert math.isnan(read[n][3]) if value is None else read[n][3] == pytest.approx(value, abs=1e-4)
    assert {verdict["verdict"] for verdict in recorded} == {"accept", "reject", "fault"}


def test_the_class_and_each_characteristics_finding(daemon, write):
    more = """
        [channels.s]
        instrument = "dmm"
        query = "S?"
        noise = 0.001
        [recipes.a.characteristics.s]
        upper = 2
        classes = { fine = [0, 0.5], coarse = [0.5, 2] }
        [recipes.c]
        number = 3
        characteristics.low = { channel = "s", lower = 1.5 }
        characteristics.high = { channel = "s", upper = 0.5 }
        characteristics.r = { lower = 1499, upper = 1501 }
        [simulation.channels]
        r.value = 1500.0
        s.value = 1.0
    """
    running = daemon(path := write(resistor(SERVED + more)), "--simulate")
    with closing(Plc(running.plc_port)) as plc:
        plc.inspect(1)
    running.kill()
    running = daemon(path, "--simulate")
    with closing(Plc(running.plc_port)) as plc:
        assert (plc.read(106), plc.read(210, 3), plc.read(260, 3)) == ((2,), (1, 1, 0), (0, 2, 0))
        plc.inspect(2, recipe=3)
        assert (plc.read(106), plc.read(210, 4)) == ((0,), (2, 3, 1, 0))
        running.disturb("fault", instrument="dmm", fault="overload")
        plc.inspect(3)
        assert plc.read(210) == (4,)


def test_a_request_that_is_given_up_waits_for_no_new_loading(daemon, write, stack):
    keys = {"channel": "noise = 0.01\nseating = 0.04", "rule": "reseat = true\nmin_readings = 2"}
    running = daemon(write(resistor(SERVED + GOOD, **keys)), "--simulate")
    plc = stack.enter_context(closing(Plc(running.plc_port)))
    plc.write(0, 1)
    eventually(lambda: running.ok("GET", "/api/status").get("question"))
    plc.write(0, 0)
    eventually(lambda: plc.read(100) == (1,))
    assert [(one["verdict"], one["fault"]) for one in verdicts(running)] == [("fault", "interrupted")]
