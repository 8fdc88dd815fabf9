"""The manual's Structured Text, run against the daemon. Its few kinds of statement are turned into Python."""

import re
import struct
from collections import defaultdict
from contextlib import closing
from types import SimpleNamespace

import pytest

from tests.support import eventually, manual_page
from tests.support.daemon import Plc
from tests.support.plc_servers import only, press
from tests.support.stations import BY_HAND, SERVED, resistor

WORDS = {"AND": "and", "OR": "or", "NOT": "not", "MOD": "%", "TRUE": "True", "FALSE": "False"}
STATEMENTS = [
    (r"IF (.*) THEN", r"if \1:"),
    (r"ELSIF (.*) THEN", r"elif \1:"),
    (r"FOR (\w+) = (\d+) TO (\d+) DO", r"for \1 in range(\2, \3 + 1):"),
    (r"END_(IF|FOR);", ""),
    (r"(.*);", r"\1"),
]


class RisingEdge:
    Q = before = False

    def __call__(self, CLK):
        self.Q, self.before = CLK and not self.before, CLK


class OnDelay:
    Q, now, since = False, 0, 0

    def __call__(self, IN, PT):
        self.since = self.since if IN else self.now
        self.Q = IN and self.now - self.since >= PT


def compiled(page):
    """The variables that the page's Structured Text declares, and its statements."""
    (text,) = re.findall(r"```iecst\n(.*?)```", manual_page(page), re.DOTALL)
    head, _, body = re.sub(r" *\(\*.*?\*\)", "", text).removesuffix("END_FUNCTION_BLOCK\n").rpartition("END_VAR")
    declared = re.findall(r"^ +([\w, ]+) : (\w+)", head, re.MULTILINE)
    variables = {name: KINDS[kind]() for names, kind in declared for name in names.split(", ")}
    lines = []
    for indent, line in re.findall(r"^( *)(\S.*)", body, re.MULTILINE):
        line = re.sub(r"T#(\d+)s", r"\1", line.replace(" = ", " == ").replace(":=", "=").replace("<>", "!="))
        line = re.sub(r"\w+", lambda word: WORDS.get(word[0], word[0]), line)
        form, python = next(pair for pair in STATEMENTS if re.fullmatch(pair[0], line))
        lines.append(indent + re.fullmatch(form, line).expand(python))
    return variables, compile("\n".join(lines), page, "exec")


KINDS = {
    "BOOL": bool,
    "INT": int,
    "UINT": int,
    "DINT": int,
    "STRING": str,
    "R_TRIG": RisingEdge,
    "TON": OnDelay,
    "ARRAY": lambda: defaultdict(int),
}


class Block:
    """The function block for a PLC that is a Modbus client."""

    def __init__(self, plc):
        self.names, self._code = compiled("plc-modbus.md")
        self._plc = plc

    def scan(self, **inputs):
        self.names |= {"Start": False, "LinkOk": True, "Rx": dict(enumerate(self._plc.read(100, 6), 100)), **inputs}
        exec(self._code, {}, self.names)
        self._plc.write(0, *(self.names["Tx"][n] for n in range(18)))
        return self.names

    def finish(self):
        eventually(lambda: self.scan()["Done"])
        assert not self.names["Busy"]
        return self.names["Pass"]


@pytest.fixture
def line(daemon, write, stack):
    def start(text):
        hidden = "[simulation]\nchannels.r.value = 1500.0\ninstruments.dmm.latency = 0.2\n"
        running = daemon(write(text.replace("timeout = 0.5", "timeout = 5") + hidden), "--simulate")
        return running, Block(stack.enter_context(closing(Plc(running.plc_port))))

    return start


def test_it_passes_a_good_part_under_its_id(line):
    running, block = line(resistor(SERVED))
    for part in (b"A17", b"B"):
        assert block.scan(Start=True, PartId=struct.unpack(">16H", part.ljust(32, b"\0")))["Busy"]
        assert block.finish()
    assert [verdict["part"] for verdict in running.ok("GET", "/api/verdicts")] == ["A17", "B"]


def test_a_start_while_a_part_is_under_way_passes_nothing(line):
    running, block = line(resistor(SERVED))
    block.scan(Start=True)
    eventually(lambda: block.scan()["Tx"][0])
    block.scan(Start=True)
    assert (block.finish(), running.status()["last"]["verdict"]) == (False, "accept")
    block.scan(Start=True)
    assert block.finish()


def test_it_finds_the_way_out_of_a_blocked_recipe(line):
    free = '[channels.free]\ninstrument = "dmm"\nquery = "F?"\nnoise = 0.01\n[recipes.c]\nnumber = 3\n'
    limits = "characteristics.free = { upper = 5.0, process = { mean = 1.0, sd = 0.1 } }\n"
    _, block = line(resistor(SERVED + BY_HAND + free + limits))
    for recipe, passed in ((0, False), (3, True)):
        block.scan(Start=True, Recipe=recipe)
        assert block.finish() == passed


def test_no_answer_is_no_pass(line):
    _, block = line(resistor(SERVED))
    block.scan(Start=True)
    block.names["Patience"].now = 10
    assert (block.scan(LinkOk=False)["Done"], block.names["Pass"]) == (True, False)


@only("s7")
def test_the_program_for_a_plc_that_is_polled(plc, cable, write, daemon):
    def scan(**inputs):
        gauge = SimpleNamespace(**plc.values())
        names.update({"Start": False, "Gauge": gauge, **inputs})
        exec(code, {}, names)
        plc.set(Part=gauge.Part, Request=gauge.Request)
        return names

    def passes(force, *, starts=1):
        plc.set(Force=force)
        cable.unplug()
        for _ in range(starts):
            assert scan(Start=True, PartId=f"P{force:g}")["Busy"]
            scan()
        cable.unplugged = False
        return eventually(lambda: scan()["Done"]) and names["Pass"]

    names, code = compiled("plc.md")
    running = daemon(write(press(plc, cable.port, handshake=["part"])))
    assert (passes(2000.0), passes(9000.0), passes(2001.0, starts=2), passes(2002.0)) == (True, False, False, True)
    assert [verdict["part"] for verdict in running.ok("GET", "/api/verdicts")] == ["P2000", "P9000", "P2001", "P2002"]

    # The PLC has lost its counter and kept an accept, and the station does not answer.
    cable.unplug()
    plc.set(Answer=1, Verdict=1)
    scan(Start=True, Number=0)
    assert not scan()["Done"]
    names["Patience"].now += 10
    assert (scan()["Done"], names["Pass"]) == (True, False)
