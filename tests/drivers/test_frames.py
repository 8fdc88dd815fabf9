"""Replies that are hard to read, and several channels on one reply, over ptys and sockets."""

import itertools
import struct
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.text.keys import SerialKeys, TextSource
from gaugeline_drivers.text.replies import parse_reply

GROSS, NET = (TextSource(pattern=rf"{label} (?P<value>\d+)") for label in "GN")


def fault_of(attempt):
    with pytest.raises(InstrumentFault) as caught:
        attempt()
    return caught.value


@pytest.fixture
def answering(connect, on_pty):
    def driver(reply, **keys):
        return connect("serial", port=on_pty(lambda request: reply, b"\r\n").port, query="Q", timeout=2, **keys)

    return driver


@pytest.fixture
def streaming(connect, on_pty, stack):
    def driver(pieces, **keys):
        """`pieces` gives the bytes to send, each with the seconds to wait after them."""

        def send():
            for data, seconds in pieces:
                device.say(data)
                if stop.wait(seconds):
                    return

        device, stop = on_pty(lambda request: None), threading.Event()
        thread = threading.Thread(target=send)
        thread.start()
        stack.callback(lambda: (stop.set(), thread.join()))
        return connect("serial", port=device.port, stream=True, timeout=3, **keys)

    return driver


def test_the_channels_of_a_stream_take_one_frame(streaming):
    driver = streaming((f"A{n} B{n}\n".encode(), 0.005) for n in itertools.count())
    sources = [TextSource(pattern=r"A(?P<value>\d+) .*"), TextSource(pattern=r".* B(?P<value>\d+)")]
    assert driver.exchanges(sources) == [[0, 1]]
    for _ in range(5):
        first, second, text = driver.read_mixed([*sources, sources[0]], [False, False, True])
        assert first == second == int(text)


def test_two_printouts_of_a_stream_are_never_mixed(streaming):
    def printouts():
        for n in itertools.count():
            yield from [(f"G {n}\n".encode(), 0.02), (b"T 0\n", 0.02), (f"N {n}\n".encode(), 0.3)]

    driver = streaming(printouts(), printout="^[GTN] ", silence=0.15)
    for _ in range(2):
        driver.read(GROSS)  # So the next reading starts in the middle of a printout.
        gross, net = driver.read_exchange([GROSS, NET])
        assert gross == net


@pytest.mark.parametrize("prompt", ["", ">"])
def test_one_query_gives_all_lines_of_a_printout(connect, on_pty, prompt):
    counter = itertools.count()
    device = on_pty(lambda request: "G {0}\nT 0\nN {0}\n{1}".format(next(counter), prompt).encode())
    driver = connect("serial", port=device.port, query="P", printout="^[GTN] ", prompt=prompt or None, timeout=2)
    assert driver.exchanges([NET, GROSS]) == [[0, 1]]
    assert [driver.read_exchange([NET, GROSS]) for _ in range(2)] == [[0, 0], [1, 1]]


@pytest.mark.parametrize(
    ("sent", "unit"),
    [
        *((sent, "V") for sent in ("OHM", "OHMS", "ADC", "AAC_PLUS_DC", "HZ", "F", "CEL", "FAR", "PCT", "dBm", "A")),
        ("FAR", "degC"),
        ("VAC", "VDC"),
        ("VDC", "ohm"),
    ],
)
def test_a_unit_in_the_next_field_must_fit(answering, sent, unit):
    driver = answering(f"0\n50.75E0,{sent},NORMAL,NONE\n".encode(), separator=",", skip="^0$")
    assert fault_of(lambda: driver.read(TextSource(field=0, unit=unit))).cause == "instrument"


@pytest.mark.parametrize(
    ("word", "unit"), [("OHM", "ohm"), ("VDC", "V"), ("FAR", "degF"), ("PCT", "%"), ("PASS", "V"), ("NT", "kg")]
)
def test_a_word_that_is_the_channels_unit_or_no_unit_passes(answering, word, unit):
    assert answering(f"50.75,{word}\n".encode(), separator=",").read(TextSource(field=0, unit=unit)) == 50.75


def test_a_long_reply_is_read(connect, on_socket):
    reply = "03850061002 " + "".join(f"{n:02}{'name':<12}" for n in range(26)) + "24001198" + "0" * 300
    device = on_socket(lambda request: reply.encode() + b"\0", b"\0")
    keys = {"read_termination": "\0", "write_termination": "\0", "query": "0064", "timeout": 2}
    driver = connect("serial", port=f"socket://127.0.0.1:{device.port}", **keys)
    assert driver.read(TextSource(pattern=r".{376}24(?P<value>\d{6}).*", scale=0.01)) == 11.98


@pytest.mark.parametrize(
    ("reply", "keys", "value"),
    [
        ("=000.3000", {"format": "reversed"}, 3.0),
        ("=521.300-", {"format": "reversed"}, -3.125),
        ("=1E3", {"format": "hex"}, 483),
        ("=FF38", {"format": "hex", "type": "int16", "scale": 0.1}, -20),
        ("=83004609", {"format": "hex", "type": "float32", "order": "CDAB"}, 8800.75),
        ("=1234", {"format": "hex", "type": "bcd16"}, 1234),
        ("=F38", {"format": "hex", "type": "int16"}, "garbled"),
        ("=38", {"format": "hex", "type": "int16"}, "garbled"),
        ("=12G4", {"format": "hex"}, "garbled"),
        ("=8000", {"format": "hex", "type": "int16", "invalid": [0x8000]}, "overload"),
        ("=7FC00000", {"format": "hex", "type": "float32"}, "overload"),
    ],
)
def test_digits_in_reverse_and_in_hex(answering, reply, keys, value):
    driver, source = answering(reply.encode() + b"\n"), TextSource(pattern="=(?P<value>.+)", **keys)
    assert (fault_of(lambda: driver.read(source)).cause if isinstance(value, str) else driver.read(source)) == value


def test_a_fixed_binary_frame(streaming):
    frame = bytes.fromhex("FF 55 01 02 00 00 31 0A 0D 2C 20 DA 77 FB 41 28 00")
    driver = streaming(itertools.repeat((frame[9:] + frame[:9], 0.01)), frame=r"\xFF\x55.{15}")
    sources = [
        TextSource(pattern=".{4}(?P<value>...).*", type="uint32", scale=0.1),
        TextSource(pattern=".{7}(?P<value>....).*", type="int32"),
        TextSource(pattern=".{11}(?P<value>....).*", type="float32", order="DCBA"),
    ]
    assert driver.read_exchange(sources) == [4.9, 0x0A0D2C20, pytest.approx(31.4335, abs=1e-4)]
    status = {"format": "bytes", "order": "DCBA", "fault": 0x18}
    flagged = TextSource(pattern=".{6}(?P<value>.).*(?P<status>..)", type="uint8", status=status)
    assert "0x28" in str(fault_of(lambda: driver.read(flagged)))


@given(st.integers(-(2**31), 2**31 - 1), st.sampled_from(["ABCD", "DCBA"]))
def test_any_bytes_may_be_the_value_of_a_binary_frame(number, order):
    keys = SerialKeys(driver="serial", port="-", frame=r"\x02.{4}")
    data = b"\x02" + struct.pack(">i" if order == "ABCD" else "<i", number)
    source = TextSource(pattern=r"\x02(?P<value>.{4})", type="int32", order=order)
    assert parse_reply(data.decode("latin-1"), keys, source) == number


@pytest.mark.parametrize(
    ("order", "outcome", "warned"), [("", 0, True), (', order = "DCBA"', 1, False), (', order = "ABCD"', 0, False)]
)
def test_a_modbus_status_with_its_bytes_swapped(cli, write, on_socket, order, outcome, warned):
    registers = bytes.fromhex("DA77 FB41 2800")
    device = on_socket(lambda request: request[:4] + b"\0\x09" + request[6:8] + b"\x06" + registers, b"")
    station = write(f"""
        station.name = "swapped"
        instruments.it = {{ driver = "modbus", host = "127.0.0.1", port = {device.port} }}
        [channels.pressure]
        instrument = "it"
        address = 0
        type = "float32"
        order = "DCBA"
        status = {{ address = 2, fault = 0x18{order} }}
    """)
    checked = cli("check", station)
    assert (bool(checked.status), "its bytes are swapped" in checked.err + checked.out) == (outcome, warned)
