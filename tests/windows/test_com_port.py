"""A serial instrument on COM10, which Windows opens only by a special name. The instrument is on COM11."""

import threading

import pytest
import serial

from tests.support import needs_wine

needs_wine("the serial ports")
ADDRESSES = [
    'driver = "serial"\nprofile = "scpi"\nport = "COM10"',
    'driver = "serial"\nprofile = "scpi"\nport = \'\\\\.\\COM10\'',
    'driver = "serial"\nprofile = "scpi"\nport = "com10"',
    'driver = "visa"\nresource = "ASRL10::INSTR"',
    'driver = "visa"\nresource = "COM10"',
]


def station(address):
    return f"""
station.name = "serial"
channels.r = {{ instrument = "meter", noise = 0.04 }}
recipes.only.characteristics.r = {{ lower = 1499.0, upper = 1501.0 }}
[instruments.meter]
timeout = 10
{address}
"""


@pytest.fixture
def meter():
    stop = threading.Event()

    def answer(port):
        line = b""
        while not stop.wait(0.001):
            line += port.read(1)
            if line.endswith(b"\n"):
                replies = {b"READ?": b"+1.50012E+03\n", b"*IDN?": b"Maker,Model,1,1\n"}
                port.write(replies.get(line.strip(), b""))
                line = b""

    with serial.Serial("COM11", timeout=0) as port:  # Wine reports a timeout that runs out as an error.
        thread = threading.Thread(target=answer, args=(port,))
        thread.start()
        yield
        stop.set()
        thread.join()


# One test, because there is only one pair of ports and tests run in parallel.
def test_each_spelling_of_the_port_is_read(meter, cli, write):
    for address in ADDRESSES:
        verdict = cli("inspect", write(station(address)), "--json").row
        assert verdict["verdict"] == "accept", (address, verdict["reason"])
        assert verdict["characteristics"][0]["value"] == 1500.12


def test_a_port_that_does_not_exist_is_a_fault_that_names_it(cli, write):
    verdict = cli("inspect", write(station(ADDRESSES[0].replace("COM10", "COM77"))), "--json").row
    assert (verdict["fault"], "COM77" in verdict["reason"]) == ("link", True)
