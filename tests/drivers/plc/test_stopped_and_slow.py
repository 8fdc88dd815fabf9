"""A CPU that has stopped, a slow link, and the limits of a PLC, against servers that others wrote."""

import random
import threading
import time
from contextlib import closing
from dataclasses import replace

import pytest

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.loader import load
from gaugeline_drivers.base import Ports
from gaugeline_drivers.plc.keys import VariableSource
from gaugeline_drivers.registry import driver_class
from tests.drivers.plc.test_drivers import fault_of, source
from tests.support.plc_servers import VARIABLES, only, press

EMPTY_FRAME = bytes.fromhex("03 00 00 07 02 F0 00")


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def connect(plc, cable, stack, warnings):
    def driver(**more):
        kind = driver_class(plc.driver)
        keys = kind.keys_model.model_validate(plc.table(cable.port) | {"timeout": 10} | more)
        return stack.enter_context(closing(kind("line", keys, Ports(warn=warnings.append))))

    return driver


def test_a_stopped_cpu_gives_no_reading_and_no_action_counts_as_done(plc, connect, warnings):
    plc.set(Force=5.0, Part="OK")
    old, new = connect(), connect()
    assert old.read(source(plc, "Force")) == 5.0
    plc.stop_cpu()
    for attempt in (
        lambda: old.read(source(plc, "Force")),
        lambda: new.read(source(plc, "Force")),
        lambda: old.read_text(source(plc, "Part")),
        lambda: old.write_variable(plc.name("Count"), 7, None),
    ):
        assert "switch it to RUN" in str(fault_of(attempt))
    plc.set(Force=6.0)
    assert (old.read(source(plc, "Force")), plc.values()["Count"], old.connections, warnings) == (6.0, 7, 1, [])


@only("s7")
def test_no_part_is_accepted_on_a_frozen_value(plc, cli, write):
    station = write(press(plc, plc.port))
    plc.set(Force=2000.0)
    assert cli("inspect", station, "--json").row["verdict"] == "accept"
    plc.stop_cpu()
    verdict = cli("inspect", station, "--json").row
    assert (verdict["verdict"], verdict["fault"], "is in STOP" in verdict["reason"]) == ("fault", "instrument", True)


@only("opcua")
def test_a_server_that_is_suspended_gives_no_reading(plc, connect):
    driver = connect()
    driver.connect()
    plc.set(status="Suspended")
    assert "Suspended" in str(fault_of(lambda: driver.read(source(plc, "Force"))))


@only("ethernet-ip")
def test_a_plc_that_does_not_say_is_warned_of_once_and_one_that_said_must_go_on_saying(plc, connect, warnings):
    told, never_told = connect(), connect()
    told.read(source(plc, "Force"))
    plc._set_status_word(0x0034)
    assert [never_told.read(source(plc, "Force")) for _ in range(2)] == [0, 0]
    assert ["heartbeat" in warning for warning in warnings] == [True]
    assert "unknown state" in str(fault_of(lambda: told.read(source(plc, "Force"))))
    plc._set_status_word(0x3460)
    assert "major fault" in str(fault_of(lambda: never_told.read(source(plc, "Force"))))


def test_a_heartbeat_must_change_during_each_reading(plc, connect):
    def count():
        while not stopped.wait(0.01):
            plc.set(Count=random.randrange(30000))

    stopped = threading.Event()
    driver, program = connect(heartbeat=plc.name("Count")), threading.Thread(target=count)
    program.start()
    try:
        assert driver.read(source(plc, "Force")) == 0
    finally:
        stopped.set()
        program.join()
    plc.set(Count=-1)  # This change came before the reading, so it shows nothing.
    driver.keys = driver.keys.model_copy(update={"timeout": 0.6})
    assert "has not changed for 0.6 s" in str(fault_of(lambda: driver.read(source(plc, "Force"))))


def test_the_simulator_counts_a_heartbeat_and_the_station_may_not_write_it(plc, cli, write):
    def station(**more):
        return write(press(plc, 9, **more).replace("driver =", f'heartbeat = "{plc.name("Heartbeat")}", driver ='))

    assert cli("inspect", station(), "--simulate", "--json").row["verdict"] != "fault"
    with pytest.raises(UsageError, match="which only the PLC may change"):
        load(station(handshake=["heartbeat"]))


@only("s7")
def test_fifty_variables_on_a_slow_link(plc, cable, connect):
    cable.spoil = lambda reply, send: (time.sleep(0.045), send(reply))
    sources = [VariableSource(variable=f"DB10.DBD{500 + 4 * n}", type="float32") for n in range(50)]
    assert connect(timeout=2).read_exchange(sources) == [0] * 50


@only("opcua")
def test_the_limits_of_a_server_are_kept_and_its_namespaces_are_asked_for_once(plc, cable, connect):
    names = [name for name, (type, _) in VARIABLES.items() if type != "string" and name != "Locked"]
    assert len(names) > 12  # The server refuses more than 12 reads, or 8 writes, in one request.
    driver = connect()
    variables = [driver.keys.variable(f"nsu=urn:press;s={name}", None) for name in names]
    driver.write_variables([(variable, 1) for variable in variables])
    assert driver.read_variables(variables) == [1] * len(names)
    namespace_array = bytes.fromhex("01 00 CF 08"), bytes.fromhex("02 00 00 CF 08 00 00")
    assert sum(any(form in request for form in namespace_array) for request in cable.sent) == 1


@only("opcua")
def test_opening_a_session_has_a_deadline_of_its_own(plc, cable, connect):
    cable.spoil = lambda reply, send: (time.sleep(1.5 if reply.startswith(b"OPN") else 0), send(reply))
    assert connect(timeout=1).read(source(plc, "Force")) == 0
    assert "raise connect_timeout" in str(fault_of(connect(timeout=0.8, connect_timeout=1).connect))


@only("s7")
def test_empty_frames_and_a_reply_in_two_frames(plc, cable, connect):
    def in_pieces(reply, send):
        first, rest = reply[7:15], reply[15:]
        send(EMPTY_FRAME + bytes([3, 0, 0, 7 + len(first), 2, 0xF0, 0]) + first + EMPTY_FRAME)
        send(bytes([3, 0, 0, 7 + len(rest), 2, 0xF0, 0x80]) + rest + EMPTY_FRAME)

    plc.set(Force=5.0)
    driver = connect()
    driver.connect()
    cable.spoil = in_pieces
    assert ([driver.read(source(plc, "Force")) for _ in range(3)], driver.connections) == ([5.0] * 3, 1)


@only("s7")
def test_a_full_string_is_text_but_no_label(plc, connect):
    driver = connect()
    label = replace(driver.keys.variable(plc.name("Part"), "string"), is_label=True)
    plc.set(Part="A" * 31)
    assert driver.read_variable(label) == "A" * 31
    plc.set(Part="A" * 32)
    assert "may have cut" in str(fault_of(lambda: driver.read_variable(label)))
    assert driver.read_text(source(plc, "Part")) == "A" * 32


@only("s7")
def test_the_type_of_connection(plc, cable, connect):
    def no_pg_connection_is_free(reply, send):
        if b"\xc2\x02\x01\x01" in cable.sent[-1]:
            cable.cut()
        send(reply)

    cable.spoil = no_pg_connection_is_free
    assert "connection_type" in str(fault_of(connect().connect))
    for name, number in [("OP", 2), ("basic", 3)]:
        cable.sent.clear()
        assert connect(connection_type=name).read(source(plc, "Force")) == 0
        assert bytes([0xC2, 2, number, 1]) in cable.sent[0]
