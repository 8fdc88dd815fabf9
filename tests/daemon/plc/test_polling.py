"""The handshake with a PLC that the station polls: a real daemon, and servers that others wrote."""

import math
import random
import threading
import time
from collections import Counter

import pytest

from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from tests.support import eventually
from tests.support.plc_servers import BLANK, only, press

EVERYTHING = ("recipe", "part", "lot", "fault", "class", "value", "state", "heartbeat")
ACCEPT, REJECT, FAULT = 1, 2, 3
# A part takes until the test sets Present.
HELD = """
    channels.present = {{ instrument = "line", variable = "{}" }}
    recipes.light.before = [{{ until = "present", is = true, within = "200s" }}]
"""


def shows(plc, **expected):
    eventually(lambda: plc.values(*expected) == expected)


def inspect(plc, number, **variables):
    plc.set(**variables, Request=number)
    shows(plc, Answer=number)
    return plc.values()


def recorded(path):
    with Reader(path.with_suffix(".db")) as journal:
        return list(journal.entries(Verdict))


def test_every_variable_has_its_registers_meaning(plc, cable, write, daemon):
    path = write(press(plc, cable.port, handshake=EVERYTHING))
    running = daemon(path)
    shows(plc, State=1)
    beat = plc.values("Heartbeat")
    found = inspect(plc, 70000, Force=5000.25, Recipe=2, Part="A17", Lot="L7")
    assert [found[name] for name in ("Verdict", "Fault", "Class", "Value")] == [ACCEPT, 0, 1, 5000.25]
    found = inspect(plc, 70001, Force=9000.0, Recipe=0, Part="A18")
    assert [found[name] for name in ("Verdict", "Fault", "Class", "Value")] == [REJECT, 0, 0, 9000.0]
    for number, fault, variables in [(1, 11, {"Recipe": 9}), (2, 13, {"Recipe": 1, "Part": "A\x07"})]:
        found = inspect(plc, number, **variables)
        assert (found["Verdict"], found["Fault"], math.isnan(found["Value"])) == (FAULT, fault, True)
    plc.set(Request=0)
    shows(plc, Answer=0, Verdict=0, Fault=0)
    eventually(lambda: plc.values("Heartbeat") != beat)
    assert [(one.request, one.part, one.recipe, one.tags) for one in recorded(path)[:2]] == [
        (70000, "A17", "heavy", {"lot": "L7"}),
        (70001, "A18", "heavy", {"lot": "L7"}),
    ]
    assert running.stop() == 0
    assert (plc.values()["State"], len(recorded(path))) == (3, 4)


@only("s7")
def test_the_number_is_written_last_and_never_stands_beside_another_verdict(plc, cable, write, daemon):
    def look_before_the_station_goes_on(reply, send):
        with scan:
            values = plc.values()
            seen.add((values["Answer"], values["Verdict"], values["Value"]) if values["Answer"] else None)
            if values["Answer"] == values["Request"] < 3:
                plc.set(Force=[2000.0, 9000.0, 1500.0][values["Request"]], Request=values["Request"] + 1)
        send(reply)

    seen, scan = set(), threading.Lock()
    daemon(write(press(plc, cable.port, handshake=["value"])))
    cable.spoil = look_before_the_station_goes_on
    eventually(lambda: (3, ACCEPT, 1500.0) in seen)
    cable.unplug()
    assert seen - {None} == {(1, ACCEPT, 2000.0), (2, REJECT, 9000.0), (3, ACCEPT, 1500.0)}


@only("s7")
def test_trouble_in_the_middle_of_a_request(plc, cable, write, daemon):
    """The channels do not go through the cable here, so only the handshake meets the trouble."""
    text = press(plc, plc.port, HELD.format(plc.name("Present")), handshake=["part", "fault", "state"])
    direct = f'instruments.cabled = {{ driver = "s7", host = "127.0.0.1", port = {cable.port}, timeout = 10 }}\n'
    path = write(text.replace('plc.instrument = "line"', f'{direct}plc.instrument = "cabled"'))

    def begin(number, part):
        shows(plc, State=1)
        plc.set(Present=False, Force=2000.0, Part=part, Request=number)
        shows(plc, State=2, Answer=0)

    def finish_unseen():
        cable.unplug()
        count = len(recorded(path))
        plc.set(Present=True)
        eventually(lambda: len(recorded(path)) > count)

    # A PLC that is absent at the start is waited for, and its standing request is answered.
    cable.unplug()
    plc.set(Present=True, Force=2000.0, Part="A", Request=1)
    running = daemon(path)
    assert "cannot connect" in eventually(lambda: running.status()["plc_trouble"])
    cable.unplugged = False
    shows(plc, Answer=1, Verdict=ACCEPT)
    eventually(lambda: not running.status()["plc_trouble"])

    # A verdict that could not be delivered comes from the journal, even after a kill.
    begin(2, "B")
    finish_unseen()
    running.kill()
    cable.unplugged = False
    running = daemon(path)
    shows(plc, Answer=2, Verdict=ACCEPT)

    begin(3, "C")
    running.kill()
    running = daemon(path)
    shows(plc, Answer=3, Verdict=FAULT, Fault=14)

    # A request that was given up does not answer the next, which waits for the station.
    begin(4, "D")
    plc.set(Part="E", Request=5)
    polls = len(cable.sent)
    eventually(lambda: len(cable.sent) > polls + 10)
    plc.set(Present=True)
    shows(plc, Answer=5, Verdict=ACCEPT)

    # The PLC restarts unseen, and asks with the same number, for a bad part that has no id.
    begin(1, "")
    finish_unseen()
    plc.set(**BLANK | {"Present": True, "Force": 9000.0, "Request": 1})
    cable.unplugged = False
    shows(plc, Answer=1)
    assert plc.values()["Verdict"] == REJECT
    assert [(one.request, one.part) for one in recorded(path)] == [*enumerate("ABCDE", 1), (1, None), (1, None)]


@only("opcua")
def test_a_wrong_variable_is_named_and_nothing_is_written(plc, write, daemon):
    text = press(plc, plc.port, handshake=["fault"]).replace("s=Fault", "s=Force")
    plc.set(Request=1, Force=2000.0)
    running = daemon(write(text))
    trouble = eventually(lambda: running.status()["plc_trouble"])
    assert "plc.variables.fault: ns=2;s=Force is of type float32; declare it as an integer" in trouble
    assert plc.values() == BLANK | {"Request": 1, "Force": 2000.0}


def test_an_input_starts_a_part_and_an_action_works_the_gate(plc, write, daemon):
    more = f"""
        trigger.input = {{ instrument = "line", variable = "{plc.name("Present")}" }}
        recipes.light.on_accept = [{{ variable = "{plc.name("Count")}", value = 11 }}]
        recipes.light.on_reject = [{{ variable = "{plc.name("Count")}", value = -22 }}]
    """
    running = daemon(write(press(plc, plc.port, more)))

    def pulse():
        plc.set(Present=False)
        time.sleep(0.2)
        plc.set(Present=True)
        time.sleep(0.2)
        return plc.values("Count")["Count"]

    for force, count in [(2000.0, 11), (9000.0, -22)]:
        plc.set(Force=force)
        eventually(lambda count=count: pulse() == count)
    assert {one["trigger"] for one in running.ok("GET", "/api/verdicts")} == {"input"}


@pytest.mark.soak
def test_no_verdict_is_wrong_through_drops_kills_and_restarts(plc, cable, write, daemon, full):
    """Each part has a force of its own, so the value in an answer shows which part it was made for."""
    rng = random.Random(plc.driver)
    parts, troubles = (1000, 40) if full else (24, 2)
    kinds = ["drop"] * 2 * troubles + ["retain", "lose"] * troubles + ["kill"] * (troubles // 2)
    plan = dict(zip(rng.sample(range(parts), len(kinds)), kinds, strict=True))
    path = write(press(plc, cable.port, handshake=["part", "fault", "value"]))
    running = daemon(path)
    number, answers = 0, {}
    for n in range(parts):
        # In turn the PLC counts, and pulses 1, 0, 1. It gives part ids in the first half.
        pulses, part = n * 4 // parts % 2 == 1, f"P{n}" if n < parts / 2 else ""
        force = rng.choice([2000.0, 9000.0]) + n / 4
        number = 1 if pulses else number + 1
        if plc.values("Answer")["Answer"] == number:
            plc.set(Request=0)
            shows(plc, Answer=0)
        plc.set(Force=force, Part=part, Request=number)
        if n in plan:
            # Anywhere from before the poll until after the answer.
            if rng.random() < 0.2:
                shows(plc, Answer=number)
            time.sleep(rng.uniform(0, 0.1 if plc.driver == "ethernet-ip" else 0.02))
        if plan.get(n) == "drop":
            cable.cut()
        elif plan.get(n) == "kill":
            running.kill()
            running = daemon(path)
        elif n in plan:
            cable.unplug()
            kept = {name: value for name, value in plc.values().items() if not (name == "Value" and math.isnan(value))}
            if full and rng.random() < 0.1:  # A new server process takes seconds, so most restarts keep the old one.
                plc.close()
                plc.start()
            if plan[n] == "lose":  # It starts again with the next part, before the station is back.
                # The station may have seen the next id beside the number 1, and then it waits for another number.
                number, part, force = 3 if number == 2 else 1, part and f"Q{n}", force + 0.125
                kept = {"Request": number}
            plc.set(**BLANK | kept | {"Force": force, "Part": part})
            cable.unplugged = False
        shows(plc, Answer=number)
        answers[n] = number, part, force, plc.values("Verdict", "Fault", "Value")
    running.kill()

    journal = recorded(path)
    by_part = Counter(verdict.part for verdict in journal)
    given = {
        (verdict.request, verdict.part or "", verdict.verdict, verdict.fault and verdict.fault.number, result.value)
        for verdict in journal
        for result in verdict.characteristics
    }
    given = {(*rest, value and round(value, 1)) for *rest, value in given}
    for n, (number, part, force, seen) in answers.items():
        if seen["Verdict"] == FAULT:
            assert n in plan
            assert (number, part, "fault", seen["Fault"], None) in given
        else:
            assert (seen["Verdict"], seen["Value"]) == (ACCEPT if force < 3000 else REJECT, force), (n, plan.get(n))
            assert (number, part, ["accept", "reject"][seen["Verdict"] - 1], None, round(force, 1)) in given
        assert not part or by_part[part] == 1, (n, plan.get(n))
    faults = sum(seen["Verdict"] == FAULT for *_, seen in answers.values())
    print(f"{plc.driver}: {parts} parts, {dict(Counter(kinds))}, {len(journal)} verdicts, {faults} answered fault")


@only("s7")
def test_an_id_or_a_tag_that_the_plc_has_cut_is_refused(plc, write, daemon):
    daemon(write(press(plc, plc.port, handshake=["part", "lot", "fault"])))
    cut = ("0123456789" * 4)[:32]
    assert inspect(plc, 1, Force=2000.0, Part=cut)["Fault"] == 13
    assert inspect(plc, 2, Part="A1", Lot=cut)["Fault"] == 13
    assert inspect(plc, 3, Part=cut[:31], Lot="L1")["Verdict"] == ACCEPT
