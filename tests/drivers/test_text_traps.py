"""The ways in which pyvisa and pyserial, used plainly, return a believable wrong number."""

import itertools
import socket
import threading
import time

import pytest

from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.text.keys import TextSource
from tests.support import eventually, free_port
from tests.support.scripted import HANG_UP, in_turn

SOURCE = TextSource()
GRAMS = TextSource(unit="g")


def fault_of(driver, source=SOURCE):
    with pytest.raises(InstrumentFault) as fault:
        driver.read(source)
    return fault.value


def next_reading(driver):
    for _ in range(6):
        try:
            return driver.read(SOURCE)
        except InstrumentFault:
            continue
    raise AssertionError("it never recovered")


@pytest.mark.parametrize("delay", [0.45, 0.8], ids=["within the quiet time", "after it"])
def test_a_late_reply_never_answers_the_next_query(scpi, delay):
    _, driver = scpi(in_turn([delay, b"+1.0\n"], b"+2.0\n"))
    assert fault_of(driver).cause is Cause.TIMEOUT
    assert next_reading(driver) == 2.0


def test_the_tail_of_a_reply_cut_by_the_timeout_is_no_reading(scpi):
    _, driver = scpi(in_turn([b"+1.2", 0.45, b"345E+00\n"], b"+2.0\n"))
    assert "'+1.2' and no terminator" in str(fault_of(driver))
    assert next_reading(driver) == 2.0


def test_bytes_that_trickle_for_ever_end_at_the_deadline(scpi):
    _, driver = scpi(in_turn(itertools.cycle([b"1", 0.05])))
    assert fault_of(driver).cause is Cause.TIMEOUT
    assert fault_of(driver).cause in (Cause.TIMEOUT, Cause.GARBLED)


@pytest.mark.patient
def test_a_reply_has_a_cap(scpi):
    _, driver = scpi(in_turn([b"1" * 2500, 0.03, b"1" * 2500]))
    assert "over 4096 bytes" in str(fault_of(driver))


def test_two_replies_to_one_query_are_neither(scpi):
    _, driver = scpi(in_turn(b"+1.0\n+3.0\n", b"+2.0\n"))
    assert fault_of(driver).cause is Cause.GARBLED
    assert next_reading(driver) == 2.0


@pytest.mark.patient
def test_a_hang_up_is_not_taken_for_a_timeout(scpi):
    _, driver = scpi(in_turn([b"+1.", HANG_UP]))
    assert fault_of(driver).cause is Cause.LINK


def test_setup_is_sent_again_after_a_fault(scpi):
    device, driver = scpi(in_turn(b"+1.0\n", None, b"+2.0\n"), setup=["CONF:FRES"])
    assert driver.read(SOURCE) == 1.0
    fault_of(driver)
    assert driver.read(SOURCE) == 2.0
    said = [request for request in device.heard if request not in (b"*IDN?", b"SYST:ERR?")]
    assert said == [b"CONF:FRES", b"READ?", b"READ?", b"CONF:FRES", b"READ?"]


@pytest.mark.patient
def test_the_wrong_instrument_is_never_read(scpi):
    device, driver = scpi(in_turn(b"+1.0\n"), identity="34465A")
    assert "calls itself 'Maker,Model,1,1'" in str(fault_of(driver))
    assert b"READ?" not in device.heard


@pytest.mark.parametrize(
    ("reply", "hint"),
    [(b"\xb1.\xb2\x8d\n", "7E1 read as 8N1"), (b"+1.2\r", "read_termination"), (b"READ?\n", "echo = true")],
)
def test_a_fault_names_instrument_request_reply_and_likely_cause(connect, on_socket, reply, hint):
    message = str(fault_of(connect("visa", resource=on_socket(in_turn(reply)).resource)))
    assert message.startswith("meter: sent 'READ?', got '")
    assert hint in message


@pytest.mark.patient
def test_a_refused_port_is_a_fault_until_the_instrument_is_there(connect, on_socket):
    port = free_port()
    driver = connect("visa", resource=f"TCPIP::127.0.0.1::{port}::SOCKET")
    assert fault_of(driver).cause is Cause.LINK
    on_socket(in_turn(b"+1.0\n"), port=port)
    assert driver.read(SOURCE) == 1.0


@pytest.mark.patient
def test_a_socket_does_not_hold_small_writes_back(connect, on_socket):
    driver = connect("visa", resource=on_socket(in_turn(b"+1.0\n")).resource)
    driver.connect()
    assert driver._link._wire._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_an_old_line_in_the_buffer_is_not_the_answer(connect, on_pty):
    device = on_pty(in_turn(b"+1.0\n", b"+2.0\n"))
    driver = connect("serial", port=device.port, profile="scpi")
    assert driver.read(SOURCE) == 1.0
    device.say(b"+7.0\n")
    time.sleep(0.1)
    assert driver.read(SOURCE) == 2.0


@pytest.mark.patient
def test_a_serial_port_has_one_owner(connect, on_pty):
    device = on_pty(in_turn(b"+1.0\n"))
    connect("serial", port=device.port, profile="scpi").connect()
    assert "cannot open" in str(fault_of(connect("serial", port=device.port, profile="scpi")))


@pytest.mark.patient
def test_parity_is_checked(connect, on_pty):
    termios = pytest.importorskip("termios")
    device = on_pty(lambda request: b"+012.345\r", b"\r")
    driver = connect("serial", port=device.port, profile="sylvac")
    assert driver.read(SOURCE) == 12.345
    assert termios.tcgetattr(driver._link._wire._port.fd)[0] & termios.INPCK


@pytest.mark.patient
def test_line_settings_reach_a_port_that_has_them(connect):
    driver = connect("serial", port="loop://", profile="sylvac")
    driver.connect()
    port = driver._link._wire._port
    assert (port.baudrate, port.bytesize, port.parity, port.stopbits) == (4800, 7, "E", 2)
    assert (port.dtr, port.rts) == (True, False)


def test_an_unsettled_reading_is_asked_for_again(connect, on_pty):
    replies = [b"S D  99.00 g\r\n", b"S I\r\n", b"S S  100.00 g\r\n"]
    device = on_pty(in_turn(*replies, query=b"S", probe=b'I4 A "1"\r\n'))
    assert connect("serial", port=device.port, profile="mt-sics", timeout=1.0).read(GRAMS) == 100.0


def test_a_stream_gives_only_whole_frames_that_began_after_the_request(connect, on_pty):
    device, stop, begun = on_pty(lambda request: None), threading.Event(), [0]

    def stream():
        while not stop.is_set():
            frame = f"-{1000 + begun[0] + 1}.45\r\n".encode()
            device.say(frame[:3])
            time.sleep(0.004)
            begun[0] += 1
            device.say(frame[3:])
            time.sleep(0.001)

    thread = threading.Thread(target=stream)
    thread.start()
    try:
        driver, last = connect("serial", port=device.port, stream=True, timeout=2.0), 0
        for pause in [0, 0.003, 0.02, 0.0005] * 10:
            time.sleep(pause)
            before = begun[0]
            number = -driver.read(SOURCE) - 1000.45
            assert number == pytest.approx(round(number))
            assert round(number) > max(before, last)
            last = round(number)
    finally:
        stop.set()
        thread.join()


def test_a_stream_that_has_stopped_gives_no_old_frame(connect, on_pty):
    device = on_pty(lambda request: None)
    driver = connect("serial", port=device.port, stream=True)
    driver.connect()
    device.say(b"1.0\n2.0\n")
    eventually(lambda: driver._link._wire._port.in_waiting == 8)
    assert fault_of(driver).cause is Cause.TIMEOUT


def test_a_reply_held_by_a_device_server_does_not_answer_on_the_next_connection(connect, on_socket):
    held = []

    def respond(request):
        held.append(b"Maker,Model\n" if request == b"*IDN?" else b"+%d\n" % device.heard.count(b"READ?"))
        while len(device.heard) > 1 and held:
            yield from (held.pop(0), 0.02)

    driver = connect("visa", resource=(device := on_socket(respond)).resource)
    fault_of(driver)
    assert [driver.read(SOURCE) for _ in range(2)] == [2, 3]


def test_a_port_that_opens_in_mid_frame_gives_no_tail(connect, on_pty):
    device = on_pty(lambda request: [0.05, b"-123.45\n"])
    driver = connect("serial", port=device.port, query="Q")
    device.say(b"-12")
    tail = threading.Timer(0.02, device.say, [b"3.45\n"])
    tail.start()
    assert driver.read(SOURCE) == -123.45
    tail.join()


def test_a_refusal_that_comes_byte_by_byte_is_seen(connect, on_pty):
    device = on_pty(lambda request: [step for byte in b"EC,E01\r\n" for step in (bytes([byte]), 0.002)])
    with pytest.raises(InstrumentFault, match="refused"):
        connect("serial", port=device.port, profile="and", timeout=1.0).send("T")


@pytest.mark.patient
def test_a_second_opener_leaves_the_owners_bytes_alone(connect, on_pty):
    device = on_pty(lambda request: None)
    owner = connect("visa", resource=device.resource, stream=True)
    owner.connect()
    device.say(b"-12")
    eventually(lambda: owner._link._wire._port.in_waiting == 3)
    assert "another program" in str(fault_of(connect("visa", resource=device.resource)))
    assert owner._link._wire._port.in_waiting == 3


def test_a_stream_that_was_held_back_gives_none_of_its_queue(connect, on_socket):
    queue = [step for _ in range(20) for step in (b"1.0\n" * 1000, 0.003)]
    device = on_socket(lambda request: itertools.chain(queue, itertools.cycle([b"2.0\n", 0.01])))
    driver = connect("visa", resource=device.resource, stream=True, setup=["GO"], timeout=2.0)
    driver.connect()
    eventually(lambda: driver._link._wire._ready(0))
    assert driver.read(SOURCE) == 2.0
