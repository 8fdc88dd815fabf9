"""Many samples in one reply, as a list or as a binary block. The replies are made by hand or by pyvisa."""

import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyvisa.util import to_ieee_block

from gaugeline_drivers.abilities import Burst
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.text.bursts import parse_burst
from gaugeline_drivers.text.keys import SerialKeys, TextSource
from gaugeline_drivers.text.replies import parse_reply
from tests.support.scripted import in_turn

SOURCE = TextSource()
SCPI = SerialKeys(driver="serial", port="unused", profile="scpi")
# As int16 these hold a line feed, a carriage return, a zero byte and the two flow control bytes, also at each end.
AWKWARD = [0x0A0D, 0x0D0A, 0, 0x1113, 0x2331, 0x000A]


def block(values, code="f", big_endian=True):
    return to_ieee_block(values, code, big_endian) + b"\n"


def in_pieces(data, size=1500):
    return [step for start in range(0, len(data), size) for step in (data[start : start + size], 0.002)]


def burst_fault(driver, burst, source=SOURCE):
    with pytest.raises(InstrumentFault) as fault:
        driver.read_burst(source, burst)
    return fault.value


def parse(frame, samples, keys=SCPI, **source):
    return parse_burst(frame, keys, TextSource(**source), Burst("READ?", samples))


def test_ten_thousand_samples_take_one_exchange(scpi):
    values = [math.sin(n) for n in range(10_000)]
    listed = ",".join(f"{value:+.16E}" for value in values).encode() + b"\n"
    device, driver = scpi(in_turn([listed], [block(values, "d")]), timeout=30.0)
    assert driver.read_burst(SOURCE, Burst("READ?", 10_000)) == values
    assert driver.read_burst(SOURCE, Burst("READ?", 10_000, "float64")) == values
    assert device.heard == [b"*IDN?", b"READ?", b"READ?"]


@pytest.mark.parametrize("piece", [1, 1000])
def test_terminators_inside_a_block_are_data(scpi, piece):
    _, driver = scpi(in_turn(in_pieces(block(AWKWARD, "h"), piece), b"+2.5\n"), timeout=5.0)
    assert driver.read_burst(SOURCE, Burst("READ?", 6, "int16")) == AWKWARD
    assert (driver.read(SOURCE), driver.connections) == (2.5, 1)


@pytest.mark.parametrize(
    ("kind", "code"),
    [
        ("int8", "b"),
        ("uint8", "B"),
        ("int16", "h"),
        ("uint16", "H"),
        ("int32", "i"),
        ("float32", "f"),
        ("float64", "d"),
    ],
)
@pytest.mark.parametrize("order", ["ABCD", "DCBA"])
def test_types_and_orders(kind, code, order):
    data = struct.pack(f"{'>' if order == 'ABCD' else '<'}3{code}", 1, 20, 100).decode("latin-1")
    source = TextSource(scale=0.001, offset=5.0)
    assert parse_burst(data, SCPI, source, Burst("READ?", 3, kind, order)) == [5.001, 5.02, 5.1]


@pytest.mark.parametrize(
    ("reply", "keys"),
    [
        (b":CURVE " + block(AWKWARD, "h"), {}),
        (block(AWKWARD, "h")[:-1] + b"\r\n", {}),
        (block(AWKWARD, "h")[:-1] + b"\r\n", {"read_termination": "\r\n"}),
        (block(AWKWARD, "h")[:-1], {"read_termination": ""}),
        (b"READ?\n" + block(AWKWARD, "h"), {"echo": True}),
        (b"OK\n" + block(AWKWARD, "h"), {"skip": "^OK$"}),
        (block(AWKWARD, "h") + b"SCPI> ", {"prompt": "SCPI> "}),
        (b"#9000000012" + block(AWKWARD, "h")[4:], {}),
    ],
    ids=["header", "extra CR", "CR LF", "no terminator", "echo", "acknowledged", "prompt", "nine digits"],
)
def test_what_may_stand_around_a_block(connect, on_socket, reply, keys):
    driver = connect("visa", resource=on_socket(in_turn(reply)).resource, probe="", timeout=5.0, **keys)
    assert [driver.read_burst(SOURCE, Burst("READ?", 6, "int16")) for _ in range(2)] == [AWKWARD] * 2


GOOD = block([1.5, 2.5, 3.5])


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (GOOD[:-5] + b"\n", "cut short"),
        (GOOD[:-2] + b"\n", "cut short"),
        (GOOD[:-2] + b"\r\n", "does not end"),
        (GOOD[:-1] + b"\x01\n", "does not end"),
        (GOOD + b"+1.0\n", "not as the one reply"),
        (b"#2x2" + GOOD[4:], "length is damaged"),
        (b"#9999999999" + GOOD[4:], "too great"),
        (b"#0" + GOOD[4:], "gives its length"),
        (b"+1.5,+2.5,+3.5\n", "not a binary block"),
        (block([1.5, 2.5]), "2 values in place of 3"),
        (block([1.5, 2.5, 3.5], "d"), "6 values in place of 3"),
        (block([1, 2, 3], "h"), "check type"),
        (block([1.5, 2.5, 3.5], big_endian=False), "try another order"),
        (block([1.5, math.nan, 3.5]), "sample 2 of 3"),
        (block([1.5, 2.5, -9.9e37]), "sample 3 of 3"),
        (block([-999.9, 2.5, 3.5]), "sample 1 of 3"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_bad_block_is_a_fault_and_spoils_no_later_one(connect, on_socket, reply, words):
    device = on_socket(in_turn(reply, GOOD, probe=b"Maker,Model,1,1\r\n"))
    driver = connect("visa", resource=device.resource, timeout=0.6)
    burst, source = Burst("READ?", 3, "float32"), TextSource(invalid=[-999.9])
    assert words in str(burst_fault(driver, burst, source))
    assert driver.read_burst(source, burst) == [1.5, 2.5, 3.5]


@pytest.mark.patient
def test_a_block_is_refused_on_a_line_that_would_change_its_bytes(connect):
    for keys in ({"bytesize": 7}, {"xonxoff": True}):
        driver = connect("serial", port="loop://", **keys)
        assert "bytesize = 8 and xonxoff = false" in str(burst_fault(driver, Burst("READ?", 3, "int16")))


def test_a_channel_reads_a_block_once_it_knows_the_type(scpi):
    _, driver = scpi(in_turn(block([1500.16], "d"), block([1500.16], "d"), block([1.5, 2.5])))
    with pytest.raises(InstrumentFault, match="it is a binary block; give the type"):
        driver.read(SOURCE)
    assert driver.read(TextSource(type="float64")) == 1500.16
    assert driver.read_exchange([TextSource(type="float32", field=field) for field in (1, 0)]) == [2.5, 1.5]


def test_each_sample_of_a_list_has_its_own_unit():
    assert parse("+1.5E+00VDC,250 mV,+2", 3, unit="V") == [1.5, 0.25, 2]


@pytest.mark.parametrize(
    ("frame", "cause", "words"),
    [
        ("1.0,2.0", Cause.GARBLED, "2 values in place of 3"),
        ("1.0,2.0,3.0,4.0", Cause.GARBLED, "4 values in place of 3"),
        ("1,0,2,0,3,0", Cause.GARBLED, "6 values in place of 3"),
        ("1.0,,3.0", Cause.GARBLED, "sample 2 of 3"),
        ("1.0,nan,3.0", Cause.GARBLED, "sample 2 of 3"),
        ("1.0,2_0,3.0", Cause.GARBLED, "sample 2 of 3"),
        ("1.0,2.0,+9.90000000E+37", Cause.OVERLOAD, "sample 3 of 3"),
        ("1.0,2.0,1e999", Cause.OVERLOAD, "sample 3 of 3"),
        ("-999,2.0,3.0", Cause.OVERLOAD, "sample 1 of 3"),
        ("1.0VDC,2.0OHM,3.0VDC", Cause.INSTRUMENT, "sample 2 of 3"),
        ("#212abcdefghijkl", Cause.GARBLED, "binary block"),
    ],
)
def test_one_bad_sample_is_a_fault_of_the_whole_list(frame, cause, words):
    with pytest.raises(InstrumentFault, match=words) as fault:
        parse(frame, 3, unit="V", invalid=[-999.0])
    assert fault.value.cause is cause


def test_a_sample_may_have_several_fields_and_a_status():
    keys = SerialKeys(driver="serial", port="unused", profile="keithley-2400")
    sample = "+5.0E+00,{},+9.91E+37,+1.2E+02,{}".format
    assert parse(",".join([sample(0.001, 21508), sample(0.002, 21508)]), 2, keys, field=1) == [0.001, 0.002]
    with pytest.raises(InstrumentFault, match="sample 2 of 2: its status"):
        parse(",".join([sample(0.001, 21508), sample(0.002, 21508 + 8)]), 2, keys, field=1)
    with pytest.raises(InstrumentFault, match="do not make 5 samples"):
        parse(sample(0.001, 21508), 5, keys, field=1)


def test_a_list_with_decimal_commas():
    keys = SerialKeys(driver="serial", port="unused", decimal=",")
    assert parse("1,5;-2,25;3", 3, keys) == [1.5, -2.25, 3]


PIECES = (
    ["", "+", "-"],
    ["", "1", "250"],
    ["", ".", ".5"],
    ["", "", "E+02", "e-3", "E99"],
    ["", "", "", " ", "V", " mV"],
)


@given(st.lists(st.tuples(*map(st.sampled_from, PIECES)).map("".join), min_size=1, max_size=3))
def test_a_list_gives_what_its_samples_give_one_by_one(samples):
    def outcome(read):
        try:
            return read()
        except InstrumentFault:
            return None

    source = TextSource(unit="V", scale=2.0, invalid=[1.0])
    samples = [*samples, "7"]
    alone = outcome(lambda: [parse_reply(sample, SCPI, source) for sample in samples])
    assert outcome(lambda: parse_burst(",".join(samples), SCPI, source, Burst("READ?", len(samples)))) == alone
