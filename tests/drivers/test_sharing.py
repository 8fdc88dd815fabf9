"""One station lets go of an instrument, and the next takes it over."""

import socket
import threading
from contextlib import closing

import pytest

from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.modbus.registers import RegisterSource
from gaugeline_sim.modbus_device import crc
from tests.drivers.test_commands import Meter
from tests.drivers.test_text_traps import SOURCE, fault_of
from tests.support import eventually, free_port
from tests.support.scripted import OnSocket, in_turn


class OneConnection(OnSocket):
    """It accepts a second connection and closes it at once, until a moment after the first has ended."""

    def __init__(self, *arguments):
        self._in_use = threading.Lock()
        super().__init__(*arguments)

    def _talk(self, connection):
        if not self._in_use.acquire(blocking=False):
            connection.close()
            return
        super()._talk(connection)
        self._stop.wait(0.03)
        self._in_use.release()


@pytest.fixture(params=["one connection", "serial", "visa serial"])
def two_stations(request, connect, on_pty, stack):
    def drivers(respond, **keys):
        keys = {"profile": "scpi", "shared": True, **keys}
        if request.param == "one connection":
            device = stack.enter_context(closing(OneConnection(respond)))
        else:
            device = on_pty(respond)
        place = {"port": device.port} if request.param == "serial" else {"resource": device.resource}
        return device, *(connect("serial" if "port" in place else "visa", **place, **keys) for _ in range(2))

    return drivers


def test_stations_take_turns_and_each_sends_its_setup_again(two_stations):
    device, first, second = two_stations(Meter([b"CONF"]), setup=["CONF"], timeout=5.0)
    readings = []
    for driver in (first, second) * 3:
        readings.append(driver.read(SOURCE))
        driver.close()
        assert driver.in_step
    assert readings == [1.5, 2.5, 3.5, 4.5, 5.5, 6.5]
    assert [request for request in device.heard if request in (b"CONF", b"READ?")] == [b"CONF", b"READ?"] * 6


def test_a_clean_hand_over_waits_for_nothing_but_replies(scpi, monkeypatch):
    _, driver = scpi(Meter(), shared=True, timeout=5.0)
    driver.connect()
    driver.close()
    receive, empty_waits = driver._link.receive, []

    def watched(timeout):
        data = receive(timeout)
        if timeout > 0 and not data:
            empty_waits.append(timeout)
        return data

    monkeypatch.setattr(driver._link, "receive", watched)
    assert (driver.read(SOURCE), empty_waits) == (1.5, [])


@pytest.mark.parametrize("probe", ["*IDN?", ""])
def test_the_reply_to_a_killed_station_answers_nobody(connect, on_pty, probe):
    device = on_pty(in_turn([0.4, b"+1.0\n"], b"+2.0\n"))
    killed, successor = (
        connect("serial", port=device.port, profile="scpi", probe=probe, shared=True, timeout=1.5) for _ in range(2)
    )
    killed.connect()
    killed._link.write(b"READ?\n", 1.0)
    eventually(lambda: b"READ?" in device.heard)
    killed._link.close()
    successor.expect_late_reply()
    assert successor.read(SOURCE) == 2.0


def test_a_link_stays_out_of_step_through_a_close(connect, on_pty):
    device = on_pty(in_turn([1.4, b"+1.0\n"], b"+2.0\n"))
    driver = connect("serial", port=device.port, profile="scpi", probe="", shared=True, timeout=1.0)
    assert fault_of(driver).cause is Cause.TIMEOUT
    driver.close()
    assert not driver.in_step
    assert (driver.read(SOURCE), driver.in_step) == (2.0, True)


@pytest.mark.patient
def test_a_command_that_was_not_confirmed_leaves_the_link_out_of_step(scpi):
    _, driver = scpi(Meter(queue=False), errors="")
    driver.send("ZERO")
    driver.close()
    assert not driver.in_step


def test_a_shared_instrument_that_refuses_connections_for_a_moment(connect, stack):
    port = free_port()
    switch_on = threading.Timer(0.1, lambda: stack.enter_context(closing(OnSocket(Meter(), port=port))))
    driver = connect("visa", resource=f"TCPIP::127.0.0.1::{port}::SOCKET", shared=True, timeout=10.0)
    switch_on.start()
    assert driver.read(SOURCE) == 1.5
    switch_on.join()


def test_a_shared_instrument_that_is_off_is_a_fault(connect):
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        driver = connect("visa", resource=f"TCPIP::127.0.0.1::{bound.getsockname()[1]}::SOCKET", shared=True)
        assert (fault_of(driver).cause, driver.in_step) == (Cause.LINK, True)


def test_a_modbus_device_that_takes_one_connection(connect, stack):
    def respond(frame):
        body = frame[6:8] + bytes([2 * frame[11]]) + b"\0\7" * frame[11]
        return frame[:4] + len(body).to_bytes(2) + body

    device = stack.enter_context(closing(OneConnection(respond, b"")))
    first, second = (connect("modbus", host="127.0.0.1", port=device.port, shared=True, timeout=5.0) for _ in range(2))
    for driver in (first, second) * 3:
        assert driver.read(RegisterSource(address=0)) == 7
        driver.close()


def test_a_late_rtu_reply_is_handed_on_as_owed(connect, on_pty):
    def respond(frame):
        body = bytes([1, 3, 2, 0, len(device.heard)])
        return [1.4 if len(device.heard) == 1 else 0, body + crc(body)]

    device = on_pty(respond, b"")
    first, second = (connect("modbus", port=device.port, probe=False, shared=True, timeout=1.0) for _ in range(2))
    with pytest.raises(InstrumentFault, match="no reply"):
        first.read(RegisterSource(address=0))
    first.close()
    assert not first.in_step
    second.expect_late_reply()
    assert (second.read(RegisterSource(address=0)), second.in_step) == (2, True)
