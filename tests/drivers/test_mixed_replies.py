"""Replies that hold more than the reading: words, commas, flags and the other lines of a printout."""

import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from gaugeline_drivers.base import Ports
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.status import StatusKeys
from gaugeline_drivers.text.keys import SerialKeys, TextSource
from gaugeline_drivers.text.replies import parse_reply, parse_text
from tests.drivers.test_text_traps import GRAMS, SOURCE, fault_of
from tests.support import eventually
from tests.support.scripted import in_turn

PASSED = {"field": 1, "ok": ["PASS"], "unsettled": ["TEST"]}
HIPOT = "ACW, {} , 0.024kV ,0.013 mA ,R=000.1S".format
LOOSE = r"(?P<value>[-+\d.,]+) (?P<unit>\w+)"


def keys(profile=None, **more):
    return SerialKeys(driver="serial", port="unused", profile=profile, **more)


def outcome(frame, instrument, **channel):
    """The reading, or the fault's cause and message."""
    try:
        return parse_reply(frame, instrument, TextSource(**channel))
    except InstrumentFault as fault:
        return f"{fault.cause}: {fault}"


def assert_outcome(found, expected):
    assert expected in str(found) if isinstance(expected, str) else found == expected


@pytest.mark.parametrize(
    ("frame", "channel", "expected"),
    [
        (HIPOT("PASS"), {"field": 3, "unit": "mA", "status": PASSED}, 0.013),
        (HIPOT("PASS"), {"field": 2, "unit": "V", "status": PASSED}, 24),
        (HIPOT("FAIL"), {"field": 3, "unit": "mA"}, 0.013),
        (HIPOT("FAIL"), {"field": 3, "unit": "mA", "status": PASSED}, "its status is 'FAIL'"),
        (HIPOT("PASSED"), {"field": 3, "unit": "mA", "status": PASSED}, "its status is 'PASSED'"),
        (HIPOT(""), {"field": 3, "unit": "mA", "status": PASSED}, "its status is ''"),
        ("ACW,TEST,----,----", {"field": 3, "status": PASSED}, "unsettled: "),
        ("IR,PASS,0.500kV,120.5M ohm,T=001.0S", {"field": 3, "unit": "Mohm", "status": PASSED}, 120.5),
        ("IR,PASS,0.500kV,>9999M ohm,T=001.0S", {"field": 3, "unit": "Mohm", "status": PASSED}, "not a reading"),
        ("DCW,PASS,1500,12", {"field": 3, "status": PASSED}, 12),
        ('0.405,"PASS"', {"status": PASSED}, 0.405),
        ("0.405,PASS", {"field": 0}, 0.405),
        ("12,OK", {"field": 0}, 12),
        ("2026-03-02,08:15:02,0.405,1.2 mbar l/s,OK", {"field": 2}, 0.405),
        ("0.405", {"field": 0, "status": PASSED}, "status is missing"),
        ("0.405,PASS", {}, "give the channel that field"),
        ("0.405,PA\xd3S", {"field": 0}, "not a reading"),
        ("+1.0E+00+2.0E+00,+3.0E+00,+4.0E+00", {"field": 1}, "not a reading"),
        ('-113,"Undefined header"', {"field": 0}, "an error or an identity"),
        ("+0,No error", {"field": 0}, "an error or an identity"),
        ("KEITHLEY,MODEL 2000,123,1.05", {"field": 3}, "an error or an identity"),
        ("0.405 OK", {"pattern": r"(?P<value>\S+) (?P<status>\w+)", "status": {"ok": ["OK"]}}, 0.405),
        ("0.405 NG", {"pattern": r"(?P<value>\S+) (?P<status>\w+)", "status": {"ok": ["OK"]}}, "status is 'NG'"),
    ],
)
def test_words_beside_numbers(frame, channel, expected):
    assert_outcome(outcome(frame, keys("scpi"), **channel), expected)


def test_words_that_nothing_checks_get_one_warning(connect, on_socket):
    warnings = []
    driver = connect("visa", Ports(warn=warnings.append), resource=on_socket(in_turn(b"0.405,PASS\n")).resource)
    assert driver.read(TextSource(field=0, status=PASSED, unit="Pa")) == 0.405
    assert warnings == []
    assert [driver.read(TextSource(field=0)) for _ in range(2)] == [0.405] * 2
    assert ["they are not checked" in warning for warning in warnings] == [True]


def test_a_text_is_asked_for_again_until_it_has_settled(connect, on_socket):
    device = on_socket(in_turn(b"0.1,BUSY\n", b"0.2,TEST\n", b"0.3,FAIL\n"))
    driver = connect("visa", resource=device.resource, unsettled="BUSY", timeout=5.0)
    status = {"field": 1, "ok": ["PASS", "FAIL"], "unsettled": ["TEST"]}
    assert driver.read_text(TextSource(field=1, status=status)) == "FAIL"


def test_a_text_is_not_held_to_the_status_of_the_instruments_readings():
    assert parse_text("ON", keys("keithley-2400"), TextSource(query="OUTP?")) == "ON"


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ({"ok": ["PASS", 0]}, "list of whole numbers"),
        ({"ok": "PASS"}, "list of words"),
        ({"ok": []}, "list of words"),
        ({"ok": ["PASS"], "fault": 1}, "remove fault"),
        ({"ok": ["PASS"], "unsettled": 4}, "unsettled must list words"),
        ({"ok": [0], "unsettled": ["TEST"]}, "ok must list the good words"),
        ({"stable": 4, "unsettled": 4}, "remove it from one"),
    ],
)
def test_a_status_that_contradicts_itself_is_refused(status, words):
    with pytest.raises(ValidationError, match=words):
        StatusKeys.model_validate(status)


TWO_WAYS = "that comma can be read in two ways"


@pytest.mark.parametrize(
    ("frame", "profile", "channel", "undeclared", "comma", "point"),
    [
        ("+00000,95", "scpi", {"field": 0}, TWO_WAYS, 0.95, 0),
        ("+00000,95", None, {}, 'write decimal = ","', 0.95, "not a reading"),
        ("12,5,13,5", "scpi", {"field": 1}, TWO_WAYS, "no field 1", 5),
        ("+1,5E+00,+2,5E+00", "scpi", {"field": 1}, TWO_WAYS, 2.5, 5),
        ("0,405,PASS", "scpi", {"field": 0}, TWO_WAYS, 0.405, 0),
        ("1,2,3.5", "scpi", {"field": 0}, 1, "not a reading", 1),
        ("1,250 g", None, {"pattern": LOOSE}, TWO_WAYS, 1.25, 1250),
        ("12,5 g", None, {"pattern": LOOSE}, 12.5, 12.5, "its mark is a point"),
        ("0,950 g", None, {"pattern": LOOSE}, 0.95, 0.95, "its mark is a point"),
        ("1,250.5 g", None, {"pattern": LOOSE}, TWO_WAYS, "its mark is a comma", 1250.5),
        ("1.250,5 g", None, {"pattern": LOOSE}, "not a reading", 1250.5, "its mark is a point"),
        ("1.250 g", None, {"pattern": LOOSE}, 1.25, "its mark is a comma", 1.25),
        ("0,95 g", None, {"pattern": r"(?P<value>[\d.]+).*"}, TWO_WAYS, 0.95, 0),
        ("S S     100,25 g", "mt-sics", {}, 'write decimal = ","', 100.25, "not a reading"),
        ("M0,-99,999", "keyence-dl", {}, "not a reading", "overload", "not a reading"),
        ("+   123,56    ", "sartorius-sbi", {}, "not a reading", "unsettled", "not a reading"),
    ],
)
def test_a_comma_is_never_guessed(frame, profile, channel, undeclared, comma, point):
    for decimal, expected in ((None, undeclared), (",", comma), (".", point)):
        assert_outcome(outcome(frame, keys(profile, decimal=decimal), unit="g", **channel), expected)


@given(st.lists(st.integers(-99999, 99999), min_size=1, max_size=4), st.integers(1, 4), st.booleans(), st.data())
def test_decimal_commas_give_the_right_field_or_a_fault(counts, decimals, signed, data):
    numbers = [f"{count / 10**decimals:{'+' if signed else '-'}.{decimals}f}" for count in counts]
    frame = ",".join(number.replace(".", ",") for number in numbers)
    field = data.draw(st.integers(0, len(numbers) - 1))
    assert isinstance(outcome(frame, keys("scpi"), field=field), str)
    declared = outcome(frame, keys("scpi", decimal=","), field=field)
    assert declared == float(numbers[field]) or (isinstance(declared, str) and not signed)


@pytest.mark.parametrize(
    ("frame", "unit", "instrument", "expected"),
    [
        ("11.88M", "mm", {}, 'units = { M = "mm" }'),
        ("11.88M", "m", {}, "does not convert"),
        ("11.88M", "um", {"units": {"M": "mm"}}, 11880),
        ("11.88 m", "mm", {}, 11880),
        ("1.5 M ohm", "Mohm", {}, 1.5),
        ("1.5 m Ohm", "ohm", {}, 0.0015),
        ("1.5 Mohm", "k ohm", {}, 1500),
        ("1.5 M OHM", "ohm", {}, "two ways"),
    ],
)
def test_units_with_a_lone_letter(frame, unit, instrument, expected):
    assert_outcome(outcome(frame, keys(**instrument), unit=unit), expected)


LINES = {
    "sartorius-sbi": {"G": b"G#    +    100.0 g  ", "T": b"T     +     20.0 g  ", "N": b"N     + %8.1f g  "},
    "ohaus": {"G": b"     100.0 g     G", "T": b"      20.0 g     T", "N": b"  %8.1f g     N"},
}


def printing(profile, order, pause):
    """A balance whose net weight is 1 g more in each printout."""
    weights = iter(range(80, 200))

    def respond(request):
        for label in order:
            line = LINES[profile][label]
            yield (line % next(weights) if label == "N" else line) + b"\r\n"
            yield pause

    return respond


@pytest.mark.parametrize("profile", LINES)
@pytest.mark.parametrize(("order", "pause"), [("GTN", 0), ("GTN", 0.08), ("TNG", 0.01), ("NGT", 0.08)])
def test_a_printout_gives_its_net_weight_and_keeps_the_link_in_step(connect, on_socket, profile, order, pause):
    device = on_socket(printing(profile, order, pause))
    driver = connect("visa", resource=device.resource, profile=profile, timeout=5.0)
    weights = []
    for wait in (0, 0.1, 0):
        weights.append(driver.read(GRAMS))
        time.sleep(wait)
    assert (weights, driver.connections) == ([80, 81, 82], 1)


def test_a_station_that_waits_before_each_printout_judges_the_net_weight(bench, on_socket):
    device = on_socket(printing("sartorius-sbi", "NGT", 0.06))
    text = f"""
        station.name = "printout"
        instruments.balance = {{ driver = "visa", resource = "{device.resource}", profile = "sartorius-sbi" }}
        channels.weight = {{ instrument = "balance", unit = "g" }}
        recipes.a.before = [{{ wait = 0.1 }}]
        recipes.a.characteristics.weight = {{ lower = 79.5, upper = 82.5, rule = "simple" }}
    """
    station = bench(text, simulate=False)
    station.wait_for_real = True
    assert [station.engine.inspect().verdict for _ in range(4)] == ["accept", "accept", "accept", "reject"]


def test_a_pattern_picks_another_line_of_a_printout(connect, on_socket):
    device = on_socket(printing("sartorius-sbi", "GTN", 0))
    driver = connect("visa", resource=device.resource, profile="sartorius-sbi", timeout=5.0, silence=0.2)
    tare = TextSource(unit="g", pattern=r"T +\+ +(?P<value>[\d.]+) (?P<unit>\w+)")
    assert driver.exchanges([tare, tare]) == [[0, 1]]
    assert [driver.read(tare), driver.read(GRAMS)] == [20, 81]


@pytest.mark.parametrize("tare", [b"+    20.0 g  \r\n", b"T     +     20.0 g  \r\n"])
def test_a_line_without_a_label_is_the_weight_only_if_it_comes_alone(connect, on_socket, tare):
    device = on_socket(lambda request: b"+   100.0 g  \r\n" + tare)
    assert "not clear which" in str(fault_of(connect("visa", resource=device.resource, profile="sartorius-sbi"), GRAMS))


def test_a_skipped_line_after_the_reading_is_no_sign_of_a_restart(connect, on_socket):
    device = on_socket(in_turn([b"1.5\nEND\n", 0.02, b"END\n"]))
    driver = connect("visa", resource=device.resource, skip="^END$", timeout=5.0)
    assert ([driver.read(SOURCE) for _ in range(3)], driver.connections) == ([1.5] * 3, 1)


def test_a_wireless_receiver_counts_only_the_press_of_the_gauge_that_was_asked_for(connect, on_pty):
    device = on_pty(lambda request: None)
    driver = connect("serial", port=device.port, profile="u-wave", timeout=5.0)
    driver.connect()
    device.say(b"ST1000100009233899\r")
    eventually(lambda: driver._link._wire._port.in_waiting == 19)
    assert not driver.is_pressed()
    device.say(b"DT10002-0000000.001M\rDT10001+00000011.88M\r")
    eventually(driver.is_pressed)
    second = TextSource(query="1", unit="mm")
    assert [driver.pressed(driver.take_press(), second, as_text=False) for _ in range(2)] == [None, 11.88]


def test_a_model_that_has_a_profile_of_its_own_is_named(connect, on_socket):
    device = on_socket(in_turn(b"+2,+1.00120E-13,+0.00000E+00\n", query=b"FETC?", probe=b"Keysight,E4981A,1,1\n"))
    warnings = []
    driver = connect("visa", Ports(warn=warnings.append), resource=device.resource, profile="keysight-e4980")
    assert fault_of(driver).cause is Cause.GARBLED
    assert ['profile = "keysight-e4981"' in warning for warning in warnings] == [True]


def test_an_owon_that_confirms_or_refuses_its_commands(connect, on_socket):
    answers = {b"GOOD": [0.02, b"OK\nnOK\nnOK\n"], b"BAD": b"nOK\n", b"*IDN?": b"OWON,XDM1041\n", b"MEAS1?": b"1.5\n"}
    driver = connect("visa", resource=on_socket(answers.get).resource, profile="owon-xdm", timeout=5.0)
    for command in ("GOOD", "GOOD", "NO ANSWER"):
        driver.send(command)
    assert (driver.read(SOURCE), driver.connections) == (1.5, 1)
    with pytest.raises(InstrumentFault, match="sent 'BAD', got 'nOK': the instrument refused"):
        driver.send("BAD")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("READ", "try 'READ?'"),
        ("MEAS:VOLT 10", "try 'MEAS:VOLT? 10'"),
        ("FETC?", "check power"),
        ("*TRG", "check power"),
    ],
)
def test_a_query_without_its_question_mark(connect, on_socket, query, words):
    driver = connect("visa", resource=on_socket(in_turn(b"1.5\n")).resource, query=query)
    assert words in str(fault_of(driver))


@pytest.mark.parametrize(
    ("frame", "channel", "expected"),
    [
        ("OK;11,98;Ncm", {"unit": "Nm"}, 0.1198),
        ("OK;11,98;Nm", {"unit": "Nm"}, 11.98),
        ("Ncm;11,98;OK", {"unit": "Nm"}, 0.1198),
        ("OK;11,98;kgf.cm", {"unit": "mm"}, "does not convert"),
        ("OK;11,98;kgfcm", {"unit": "Nm"}, "does not convert"),
        ("OK;11,98;PEAK", {"unit": "Nm"}, 11.98),
        ("OK;11,98;mV", {"unit": "Nm"}, "does not convert"),
        ("OK;11,98;Ncm", {"unit": "Nm", "scale": 0.01}, 0.1198),
        ("OK;11,98;Ncm", {}, 11.98),
        ("G;11,98;kg", {"unit": "g"}, 11980),
        ("1;11,98;N", {"unit": "kg"}, 11.98),
        ("1;11,98;NG", {"unit": "g", "status": {"field": 2, "ok": ["OK", "NG"]}}, 11.98),
        ("1;11,98;KG", {"unit": "g"}, "may be its unit"),
        ("1;11,98;V", {"unit": "mV"}, "may be its unit"),
        ("1;11,98;M", {"unit": "um"}, 11980),
        ("5;mm;11,98", {"unit": "um", "field": 2}, 11.98),
    ],
)
def test_a_unit_in_a_field_of_its_own(frame, channel, expected):
    instrument = keys(separator=";", decimal=",", units={"M": "mm"})
    assert_outcome(outcome(frame, instrument, **{"field": 1} | channel), expected)
