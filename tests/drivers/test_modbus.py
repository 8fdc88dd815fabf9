"""The Modbus driver against frames written by hand, and against pymodbus's own server."""

import asyncio
import struct
import threading
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gaugeline_drivers.base import Ports
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.keys import ByteOrder
from gaugeline_drivers.modbus.registers import Register, RegisterSource, RegisterType, decode, encode
from gaugeline_sim.layout import Layout
from gaugeline_sim.modbus_device import crc
from tests.support import free_port
from tests.support.scripted import HANG_UP

WORD = RegisterSource(address=0)


def word(value):
    return struct.pack(">BBH", 3, 2, value)


@pytest.fixture(params=["tcp", "rtu", "rtu over tcp"])
def modbus(request, connect, on_socket, on_pty):
    """A device that answers with each script in turn; bytes in a script are a PDU, which is framed here."""
    rtu = request.param != "tcp"

    def pair(*scripts, **keys):
        waiting = list(scripts)

        def respond(frame):
            unit, pdu = (frame[:1], frame[1:-2]) if rtu else (frame[6:7], frame[7:])
            if pdu[0] < 5 and pdu[4] in (3, 9):
                script = [bytes([pdu[0] | 0x80, 2])]
            else:
                device.requests.append(pdu)
                script = waiting.pop(0) if len(waiting) > 1 else waiting[0]
            for step in [script] if isinstance(script, bytes) else script:
                if isinstance(step, bytes):
                    body = unit + step
                    step = body + crc(body) if rtu else frame[:4] + len(body).to_bytes(2) + body
                yield step

        device = (on_pty if request.param == "rtu" else on_socket)(respond, b"")
        device.requests = []
        if request.param != "rtu":
            keys |= {"host": "127.0.0.1", "framing": "rtu" if rtu else "tcp"}
        return device, connect("modbus", port=device.port, **keys)

    return pair


def fault_of(action, *arguments):
    with pytest.raises(InstrumentFault) as fault:
        action(*arguments)
    return fault.value


@pytest.mark.parametrize("delay", [0.45, 0.8], ids=["within the quiet time", "after it"])
def test_a_late_reply_shifts_no_later_read(modbus, delay):
    device, driver = modbus([delay, word(1)], *(word(n) for n in range(2, 12)))
    assert fault_of(driver.read, WORD).cause is Cause.TIMEOUT
    readings = []
    for _ in range(6):
        try:
            readings.append((driver.read(WORD), len(device.requests)))
        except InstrumentFault:
            continue
    assert len(readings) >= 3
    assert all(value == number for value, number in readings)


@pytest.mark.parametrize(
    "pdu",
    [b"\x04\x02\x00\x07", b"\x03\x04\x00\x07\x00\x08", b"\x03\x03\x00\x07", b"\x84\x02"],
    ids=["function", "count", "byte count", "another's exception"],
)
@pytest.mark.patient
def test_a_reply_to_another_question_is_refused(modbus, pdu):
    assert fault_of(modbus(pdu)[1].read, WORD).cause is Cause.GARBLED


@pytest.mark.patient
def test_an_exception_response_is_a_fault_with_a_hint(modbus):
    message = str(fault_of(modbus(b"\x83\x02")[1].read, RegisterSource(address=40001)))
    assert message.startswith("meter: sent read of holding register 40001, got exception 2")
    assert "probably 0" in message


@pytest.mark.patient
def test_a_write_needs_its_own_echo(modbus):
    _, driver = modbus(b"\x06\x00\x05\x00\x08")
    assert fault_of(driver.write_register, Register(address=5), 7).cause is Cause.GARBLED


def test_an_unanswered_write_is_sent_once(modbus):
    device, driver = modbus([])
    assert fault_of(driver.write_coil, 1, True).cause is Cause.TIMEOUT
    assert device.requests == [b"\x05\x00\x01\xff\x00"]


@pytest.mark.patient
def test_a_hang_up_is_a_fault(modbus):
    assert fault_of(modbus([HANG_UP])[1].read, WORD).cause is Cause.LINK


def test_setup_is_written_again_after_a_fault(modbus):
    setup = b"\x06\x00\x09\x00\x01"
    device, driver = modbus(setup, [], setup, word(4), setup=[{"address": 9, "value": 1}])
    fault_of(driver.read, WORD)
    assert driver.read(WORD) == 4
    assert device.requests.count(setup) == 2


@pytest.mark.parametrize("declared", [False, True])
def test_an_echoing_adapter_confirms_no_write_by_itself(connect, on_pty, declared):
    driver = connect("modbus", port=on_pty(lambda frame: frame, b"").port, echo=declared)
    message = str(fault_of(driver.write_coil, 1, True))
    assert ("no reply" if declared else "echo = true") in message


def test_a_damaged_rtu_frame_or_another_devices_is_refused(connect, on_pty):
    # The request and its CRC are those of a well-known example.
    good, other = b"\x01" + word(7), b"\x02" + word(7)
    replies = [good + crc(good), b"\x01" + word(6) + crc(good), other + crc(other)]
    device = on_pty(lambda frame: replies.pop(0), b"")
    driver = connect("modbus", port=device.port, probe=False)
    assert driver.read(WORD) == 7
    assert device.heard == [bytes.fromhex("01 03 0000 0001 840A")]
    assert [fault_of(driver.read, WORD).cause for _ in range(2)] == [Cause.GARBLED] * 2


def test_devices_share_a_bus_and_one_may_be_absent(connect, on_pty):
    def respond(frame):
        body = frame[:1] + bytes([3, 2 * frame[5]]) + b"\x00" + frame[:1] + bytes(2 * frame[5] - 2)
        return body + crc(body) if frame[0] != 3 else None

    port, ports = on_pty(respond, b"").port, Ports()
    first, second, third = (connect("modbus", ports, port=port, device_id=number) for number in (1, 2, 3))
    assert fault_of(third.read, WORD).cause is Cause.TIMEOUT
    assert [driver.read(WORD) for driver in (first, second, first)] == [1, 2, 1]


def test_against_an_independent_server(connect):
    port, loop = free_port(), asyncio.new_event_loop()

    async def start():
        data = SimData(0, values=[0x8300, 0x4609, 0, 0], datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(1, simdata=[data]), address=("127.0.0.1", port))
        await server.serve_forever(background=True)
        return server

    server, thread = loop.run_until_complete(start()), threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        driver = connect("modbus", host="127.0.0.1", port=port, timeout=5.0)
        assert driver.read(RegisterSource(address=0, type="float32", order="CDAB")) == 8800.75
        driver.write_register(Register(address=2, type="int32"), -70000)
        assert driver.read(RegisterSource(address=2, type="int32")) == -70000
        driver.close()
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@pytest.mark.parametrize(
    ("words", "keys", "value"),
    [
        ([0x8300, 0x4609], {"type": "float32", "order": "CDAB"}, 8800.75),
        ([0x0946, 0x0083], {"type": "float32", "order": "BADC"}, 8800.75),
        ([0xDA77, 0xFB41], {"type": "float32", "order": "DCBA"}, pytest.approx(31.4335, abs=1e-4)),
        ([0xFFFE], {"type": "int16", "scale": 0.1}, -0.2),
        ([12345], {"scale": 0.001}, 12.345),
        ([0x3FF8, 0, 0, 0], {"type": "float64"}, 1.5),
        ([0, 0], {"type": "float32"}, 0),
        ([0x1234], {"type": "bcd16"}, 1234),
        ([0x5678, 0x1234], {"type": "bcd32", "order": "CDAB", "scale": 0.01}, 123456.78),
        ([0, 0, 0x001B, 0x3BFB], {"type": "int64"}, 1784827),
        ([0x3BFB, 0x001B, 0, 0], {"type": "uint64", "order": "CDAB"}, 1784827),
        ([0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE], {"type": "int64"}, -2),
        ([0x8064], {"type": "signmag16"}, -100),
        ([0x0064], {"type": "signmag16"}, 100),
        ([0x8001, 0], {"type": "signmag32"}, -65536),
        ([7, 0x0141], {"status": {"address": 1, "stable": 0x40, "required": 0x101}}, 7),
    ],
)
def test_known_registers(words, keys, value):
    assert decode(words, RegisterSource(address=0, **keys)) == value


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        ([0x7FC0, 0], {"type": "float32"}),
        ([0xFF80, 0], {"type": "float32"}),
        ([0x7FFF], {"type": "int16", "scale": 0.01, "invalid": [0x7FFF]}),
        ([0x8000], {"type": "int16", "invalid": [0x8000]}),
        ([0x8000], {"type": "int16", "invalid": [-32768]}),
        ([0xC61C, 0x3F9A], {"type": "float32", "invalid": [-9999.9]}),
        ([0xFFFF], {"type": "bcd16", "invalid": [0xFFFF]}),
        ([0x8000, 0, 0, 0], {"type": "int64", "invalid": [0x8000_0000_0000_0000]}),
        ([0xFFFF] * 4, {"type": "uint64", "invalid": [0xFFFF_FFFF_FFFF_FFFF]}),
    ],
)
def test_registers_that_mean_no_reading(words, keys):
    assert fault_of(decode, words, RegisterSource(address=0, **keys)).cause is Cause.OVERLOAD


@pytest.mark.parametrize(
    ("words", "keys", "cause", "hint"),
    [
        ([0, 0x42C8], {"type": "float32"}, Cause.GARBLED, "try another order"),
        ([0, 0, 0, 0x4059], {"type": "float64"}, Cause.GARBLED, "try another order"),
        ([0x12A4], {"type": "bcd16"}, Cause.GARBLED, "only the digits 0 to 9"),
        ([0x1E10], {"type": "bcd16"}, Cause.GARBLED, "only the digits 0 to 9"),
        ([7, 0x01], {"status": {"address": 1, "stable": 0x40, "required": 1}}, Cause.UNSETTLED, "not settled"),
        ([7, 0x41], {"status": {"address": 1, "stable": 0x40, "required": 3}}, Cause.INSTRUMENT, "flags it"),
    ],
)
def test_registers_that_are_no_number_or_lack_a_bit(words, keys, cause, hint):
    fault = fault_of(decode, words, RegisterSource(address=0, **keys))
    assert (fault.cause, hint in str(fault)) == (cause, True)


@pytest.mark.parametrize(("type", "value"), [("bcd16", 10000), ("bcd16", -1), ("signmag16", -32768), ("uint64", -1)])
def test_a_value_that_does_not_fit_is_not_written(type, value):
    with pytest.raises(ValueError, match="does not fit"):
        encode(value, Register(address=0, type=type))


@given(st.sampled_from(get_args(RegisterType)), st.sampled_from(get_args(ByteOrder)), st.integers(-9999, 9999))
def test_driver_and_simulator_lay_numbers_out_alike(type, order, value):
    value = abs(value) if type.startswith(("uint", "bcd")) else value
    source, data = RegisterSource(address=0, type=type, order=order), Layout(type, order).pack(value)
    words = list(struct.unpack(f">{len(data) // 2}H", data))
    assert encode(value, source) == words
    assert decode(words, source) == value


def test_two_instruments_with_one_device_id_do_not_swap_replies(connect, on_pty):
    def respond(frame):
        body = bytes([1, 3, 2 * frame[5]]) + frame[2:4] * frame[5]
        return [0.8 * (frame[3:6] == b"\x0b\0\1"), body + crc(body)]

    port, ports = on_pty(respond, b"").port, Ports()
    first, second = (connect("modbus", ports, port=port) for _ in range(2))
    assert second.read(RegisterSource(address=22)) == 22
    fault_of(first.read, RegisterSource(address=11))
    assert fault_of(second.read, RegisterSource(address=22)).cause is Cause.GARBLED


def test_rtu_over_a_dead_connection_opens_another(connect, on_socket):
    talks = []

    def respond(frame):
        talks.append(threading.current_thread())
        return None if talks[-1] is talks[0] else b"\x01" + word(7) + crc(b"\x01" + word(7))

    driver = connect("modbus", host="127.0.0.1", port=on_socket(respond, b"").port, framing="rtu", probe=False)
    assert [fault_of(driver.read, WORD).cause for _ in range(2)] == [Cause.TIMEOUT] * 2
    assert driver.read(WORD) == 7


SIXTEEN = [RegisterSource(address=n) for n in range(16)]


@pytest.mark.patient
def test_adjacent_registers_are_one_request(modbus):
    device, driver = modbus(struct.pack(">BB16H", 3, 32, *range(100, 116)))
    assert driver.exchanges([*SIXTEEN, RegisterSource(address=17)]) == [list(range(16)), [16]]
    assert driver.read_exchange(SIXTEEN) == list(range(100, 116))
    assert device.requests == [struct.pack(">BHH", 3, 0, 16)]


@pytest.mark.patient
def test_a_fixed_block_is_always_read_whole(modbus):
    device, driver = modbus(struct.pack(">BB50H", 3, 100, *range(50)), block={"address": 2048, "count": 50})
    sources = [RegisterSource(address=address) for address in (2097, 5, 2050, 2098)]
    assert driver.exchanges(sources) == [[0, 2], [1], [3]]
    assert (driver.read_exchange([sources[0], sources[2]]), driver.read(sources[2])) == ([49, 2], 2)
    assert device.requests == [struct.pack(">BHH", 3, 2048, 50)] * 2


@pytest.mark.patient
def test_a_device_that_refuses_the_block_is_read_one_by_one_from_then_on(modbus):
    device, driver = modbus(b"\x83\x02", *map(word, range(32)))
    assert [driver.read_exchange(SIXTEEN) for _ in range(2)] == [list(range(16)), list(range(16, 32))]
    assert [request[4] for request in device.requests] == [16] + [1] * 32


def test_a_device_that_ignores_the_block_is_soon_read_one_by_one(modbus):
    _, driver = modbus([], *[word(7)] * 16, [], word(7))
    found = []
    for _ in range(5):
        try:
            found.append(set(driver.read_exchange(SIXTEEN)))
        except InstrumentFault as fault:
            found.append(fault.cause)
    assert found == [Cause.TIMEOUT, {7}, Cause.TIMEOUT, {7}, {7}]


def test_one_bit_of_a_register():
    assert [decode([0x8009], RegisterSource(address=0, bit=bit)) for bit in (0, 1, 3, 8, 15)] == [1, 0, 1, 0, 1]
    with pytest.raises(ValueError, match="reads 1 or 0"):
        RegisterSource(address=0, bit=1, type="float32")
