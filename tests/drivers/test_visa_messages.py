"""VXI-11 and HiSLIP, through pyvisa-py, against small servers on loopback."""

import struct

import pytest

from gaugeline_drivers.abilities import Burst
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.text.keys import TextSource, VisaKeys
from tests.drivers.test_bursts import AWKWARD, GOOD, block, burst_fault
from tests.support.scripted import HANG_UP

SOURCE = TextSource()


class Vxi11:
    """The core channel alone. As in an instrument, its output queue outlives a link."""

    def __init__(self, *readings, can_clear=True):
        self.readings, self.output, self.can_clear, self.mute = list(readings), [], can_clear, False

    def __call__(self, call):
        procedure, arguments, result = int.from_bytes(call[24:28]), call[44:], bytes(4)
        if self.mute:
            return None
        if procedure == 10:
            result = struct.pack(">4I", 0, 1, 0, 4096)
        elif procedure == 11:
            self.output += [b"Maker,Model\n"] if b"*IDN?" in arguments else self.readings.pop(0)
            result = bytes(4) + arguments[16:20]
        elif procedure == 12:
            data = self.output.pop(0) if self.output else b""
            result = struct.pack(">3I", 0 if data else 15, 4, len(data)) + data + bytes(-len(data) % 4)
        elif procedure == 15:
            self.output, result = ([], bytes(4)) if self.can_clear else (self.output, (8).to_bytes(4))
        reply = call[4:8] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
        return (0x80000000 | len(reply)).to_bytes(4) + reply


@pytest.fixture
def vxi11(connect, on_socket):
    return lambda device: connect("visa", resource=f"TCPIP::127.0.0.1,{on_socket(device, b'').port}::INSTR")


@pytest.mark.parametrize("can_clear", [True, False], ids=["with clear", "without, as on USB"])
def test_a_reply_left_in_the_instrument_answers_nothing(vxi11, can_clear):
    device = Vxi11([b"+1.0\n"], [], [b"+3.0"], can_clear=can_clear)
    device.output.append(b"+9.0\n")
    driver = vxi11(device)
    assert driver.read(SOURCE) == 1.0
    with pytest.raises(InstrumentFault, match="no reply"):
        driver.read(SOURCE)
    device.output.append(b"+2.0\n")
    assert driver.read(SOURCE) == 3.0


def test_a_mute_instrument_is_a_fault_and_is_picked_up_again(vxi11):
    driver = vxi11(device := Vxi11([b"+1.0\n"]))
    driver.connect()
    device.mute = True
    with pytest.raises(InstrumentFault):
        driver.read(SOURCE)
    device.mute = False
    assert driver.read(SOURCE) == 1.0


def message(kind, number=0, payload=b"", control=0, size=None):
    return struct.pack("!2sBBIQ", b"HS", kind, control, number, size or len(payload)) + payload


@pytest.fixture
def hislip(connect, on_socket):
    def driver(reading):
        def respond(request):
            kind, number, payload = request[2], int.from_bytes(request[4:8]), request[16:]
            if kind == 7:
                return message(7, number, b"Maker,Model\n") if b"*IDN?" in payload else reading(number)
            opening = {0: message(1, 0x01000001, control=1), 17: message(18), 15: message(16, 0, payload)}
            return (opening | {19: message(23), 8: message(9)})[kind]

        port = on_socket(respond, b"").port
        return connect("visa", resource=f"TCPIP::127.0.0.1::hislip0,{port}::INSTR", timeout=0.5)

    return driver


def test_hislip_ends_a_message_without_a_terminator_and_prints_nothing(hislip, capsys):
    assert hislip(lambda number: message(7, number, b"+1.5")).read(SOURCE) == 1.5
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "reading",
    [
        lambda number: [*[message(6, number, b"1"), 0.2] * 15, message(7, number, b"\n")],
        lambda number: [message(7, number - 2, b"+1", size=10), HANG_UP],
    ],
    ids=["dripping", "hanging up inside an old message"],
)
def test_hislip_keeps_its_deadline(hislip, reading):
    driver = hislip(reading)
    driver.connect()
    with pytest.raises(InstrumentFault):
        driver.read(SOURCE)


@pytest.mark.parametrize(
    "names",
    [("TCPIP::h::INSTR", "tcpip0::h::inst0::instr"), ("ASRL/dev/ttyS0::instr", "ASRL/dev/ttyS0"), ("ASRL3", "COM3")],
)
def test_one_port_has_one_identity(names):
    assert len({VisaKeys(driver="visa", resource=name, library="@ivi").endpoint() for name in names}) == 1


def test_a_timeout_leaves_no_link_open_in_the_instrument(vxi11):
    device, procedures = Vxi11([], []), []
    driver = vxi11(lambda call: procedures.append(int.from_bytes(call[24:28])) or device(call))
    for _ in range(2):
        with pytest.raises(InstrumentFault, match="no reply"):
            driver.read(SOURCE)
    assert procedures.count(10) == procedures.count(23) == 2


def test_a_block_over_vxi11_comes_in_several_reads(vxi11):
    values = [n / 4 for n in range(3000)]
    data = block(values)
    pieces = [data[start : start + 4096] for start in range(0, len(data), 4096)]
    driver = vxi11(Vxi11(pieces, [block(AWKWARD, "h")], [GOOD[:-5] + b"\n"]))
    assert driver.read_burst(SOURCE, Burst("READ?", 3000, "float32")) == values
    assert driver.read_burst(SOURCE, Burst("READ?", 6, "int16")) == AWKWARD
    assert burst_fault(driver, Burst("READ?", 3, "float32")).cause is Cause.TIMEOUT


@pytest.mark.parametrize("kind", [None, "float32"])
def test_a_burst_over_hislip_comes_in_several_messages(hislip, kind):
    values = [n / 4 for n in range(3000)]
    data = block(values) if kind else ",".join(map(str, values)).encode() + b"\n"
    driver = hislip(lambda number: [message(6, number, data[:5000]), message(7, number, data[5000:])])
    assert driver.read_burst(SOURCE, Burst("READ?", 3000, kind)) == values
