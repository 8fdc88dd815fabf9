"""A part's id and tags in commands, and texts that an instrument gives. All of them stay text."""

import csv
import io
from contextlib import closing

import pytest

from gaugeline.inspection.request import Request
from tests.support import eventually
from tests.support.scripted import OnSocket
from tests.support.stations import example

STATION = """
station.name = "texts"
station.tags = ["lot"]
instruments.part = {{ driver = "visa", resource = "{part}", timeout = 5 }}
[instruments.printer]
driver = "visa"
resource = "{printer}"
probe = ""
errors = ""
write_termination = "!\\n"
[channels]
firmware = {{ instrument = "part", query = "VER?", expect = ["2.4.1", "2.10"] }}
mac = {{ instrument = "part", query = "MAC?", text = true }}
[recipes.r]
before = {{ send = "SER {{sn}},{{lot}},{{n:.1f}}", with = {{ sn = "part_id()", lot = "tag(lot)", n = "2" }}{allow} }}
on_accept = {{ instrument = "printer", send = "^FD{{sn}}^FS", with = {{ sn = "part_id()" }}{allow} }}
{recipe}
[recipes.r.characteristics]
firmware = {{}}
mac = {{ record_only = true }}
"""


@pytest.fixture
def line(bench, stack):
    def station(allow="", recipe=""):
        replies = {b"*IDN?": b"Maker,Part,0,1\n", b"SYST:ERR?": b'0,"No error"\n', b"VER?": b"2.10\n"}
        replies[b"MAC?"] = b"00:1B:44:11:3A:B7\n"
        part = stack.enter_context(closing(OnSocket(lambda request: replies.get(request.strip()))))
        printer = stack.enter_context(closing(OnSocket(lambda request: None)))
        allow = f", allow = '{allow}'" if allow else ""
        text = STATION.format(part=part.resource, printer=printer.resource, allow=allow, recipe=recipe)
        opened = bench(text, simulate=False)
        opened.part, opened.printer, opened.replies = part, printer, replies
        opened.test = lambda id, lot="L7": opened.engine.inspect(Request(id, tags={"lot": lot}, trigger="test"))
        return opened

    return station


def test_the_id_and_a_tag_go_into_commands(line):
    station = line()
    assert station.test("A-1_b/2.c").verdict == "accept"
    assert b"SER A-1_b/2.c,L7,2.0" in station.part.heard
    assert eventually(lambda: station.printer.heard) == [b"^FDA-1_b/2.c^FS!"]
    assert station.engine.inspect(Request("A2")).verdict == "accept"
    assert b"SER A2,L7,2.0" in station.part.heard


def test_no_separator_or_terminator_in_an_id_or_a_tag_is_sent(line):
    station = line()
    for character in "\n\r\t\x00\x1b\x1d ;:,?*^~!\"'#{}()\\=@$%&|<>+éＡ٣":
        for verdict in (station.test(f"A{character}B"), station.test("A1", f"L{character}7")):
            assert verdict.fault == "request", (character, verdict.reason)
    assert [station.test(*given).fault for given in ((None,), ("A1", ""))] == ["request", "request"]
    assert not [request for request in station.part.heard if not request.startswith((b"*", b"SYST"))]
    assert station.printer.heard == []


def test_the_file_may_allow_more_but_never_a_terminator(line):
    station = line(allow=" {}!")
    assert station.test("A {lot}").verdict == "accept"
    assert b"SER A {lot},L7,2.0" in station.part.heard
    heard = len(station.part.heard)
    refused = station.test("A!B")
    assert (refused.fault, "ends a command" in refused.reason, len(station.part.heard)) == ("request", True, heard)


def test_an_id_must_fit_the_pattern_of_its_recipe(line):
    station = line(recipe="id_pattern = 'XY-[0-9]{3}'")
    assert [station.test(id).fault for id in ("XY-123", "XZ/123", "XY-1234", None)] == [None, *["request"] * 3]


def test_any_text_of_a_list_is_right_and_no_other(line):
    station = line()
    for reply, verdict in ((b"2.4.1", "accept"), (b"2.10", "accept"), (b"2.1", "reject"), (b"2.4", "reject")):
        station.replies[b"VER?"] = reply + b"\n"
        result = station.test("A1").result("firmware")
        assert (result.verdict, result.text) == (verdict, reply.decode())


def test_a_recorded_text_reaches_every_export_as_text(line, cli):
    station = line()
    station.replies[b"MAC?"] = b"=1+<b>007\n"
    result = station.test("A1").result("mac")
    assert (result.verdict, result.kind, result.text, result.value) == ("recorded", "text", "=1+<b>007", None)
    station.close()
    assert cli("export", station.path).row["characteristics"][1]["text"] == "=1+<b>007"
    rows = list(csv.DictReader(io.StringIO(cli("export", station.path, "--format=csv").out)))
    assert [row["text"] for row in rows] == ["2.10", "'=1+<b>007"]
    assert "K0009/1 firmware: 2.10; mac: =1+<b>007\r\n" in cli("export", station.path, "--format=dfq").out
    assert cli("report", station.path, "--part", "A1", "--output", "part.html").status == 0
    assert "=1+&lt;b&gt;007" in (station.path.parent / "part.html").read_text("utf-8")
    assert cli("replay", station.path, "--json").row["replayed"] == "accept"


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("on_accept", "on_fault"), "no id or tag is sure to be there"),
        (("{sn},", "{sn:.3f},"), "sn is a text"),
        (('"part_id()", lot', '"2 * part_id()", lot'), "part_id"),
        (("mac = { record_only = true }", "mac = { upper = 3 }"), "gives a text"),
        (("mac = { record_only = true }", 'mac = { record_only = true }\nx = { formula = "mac", upper = 1 }'), "value"),
        (('["2.4.1", "2.10"]', "[2.4, 2.10]"), "a list of up to 100 texts"),
        (("[recipes.r]", "[recipes.r]\nid_pattern = '('"), "is no regular expression"),
    ],
    ids=range(7),
)
def test_what_cannot_work_is_refused(cli, write, edit, words):
    address = "TCPIP::127.0.0.1::{}::SOCKET".format
    text = STATION.format(part=address(5025), printer=address(9100), allow="", recipe="")
    outcome = cli("check", write(text.replace(*edit)), "--offline")
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_the_end_of_line_example_runs_in_the_simulator(bench):
    station = bench(example("end-of-line"))
    verdict = station.inspect("]d2010950110153000310L7\x1d21SN1001", leak=20, firmware=1)
    assert (verdict.verdict, verdict.tags) == ("accept", {"lot": "L7", "serial": "SN1001"})
    assert [(one.text, len(one.raw)) for one in verdict.characteristics] == [("2.4.1", 1), ("TEXT", 1), (None, 1)]
    assert station.inspect("SN2", leak=60).verdict == "reject"
    assert station.inspect(None).fault == "required"
