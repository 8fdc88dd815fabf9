"""The three PLC drivers, against servers that others wrote."""

import math
import threading
import time
from contextlib import closing

import pytest

from gaugeline_drivers.base import Ports
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.plc import ethernet_ip
from gaugeline_drivers.plc.keys import VariableSource
from gaugeline_drivers.registry import driver_class
from tests.support import eventually, free_port
from tests.support.plc_servers import only


@pytest.fixture
def driver(plc, cable, stack):
    kind = driver_class(plc.driver)
    keys = kind.keys_model.model_validate(plc.table(cable.port) | {"timeout": 10})
    return stack.enter_context(closing(kind("line", keys, Ports())))


def source(plc, name, **more):
    return VariableSource(**plc.source(name) | more)


def fault_of(attempt):
    with pytest.raises(InstrumentFault) as caught:
        attempt()
    return caught.value


def hurry(driver, timeout=0.3):
    """Only the exchange that is to fail has a short deadline, so that a loaded machine fails no other."""
    driver.keys = driver.keys.model_copy(update={"timeout": timeout})


def test_variables_of_each_type_come_in_one_request(plc, cable, driver):
    sources = [source(plc, name) for name in ("Length", "Force", "Count", "Present", "Gate")]
    assert driver.exchanges(sources) == [[0, 1, 2, 3, 4]]
    assert driver.read_exchange(sources) == [0, 0, 0, 0, 0]
    plc.set(Force=10.1, Count=-1234, Length=1 / 3, Gate=True, Part="A-17 ")
    requests = len(cable.sent)
    assert driver.read_exchange(sources) == [1 / 3, 10.1, -1234, 0, 1]
    assert len(cable.sent) == requests + 2  # The first asks whether the CPU runs.
    assert driver.read_text(source(plc, "Part")) == "A-17"


def test_a_write_changes_its_variable_and_no_other(plc, driver):
    plc.set(Present=True)
    expected = plc.values() | {"Gate": True, "Count": -7, "Force": 2.5, "Length": 3.0, "Answer": 70000}
    for name, value in [("Gate", 1), ("Count", -7), ("Force", 2.5), ("Length", 3), ("Answer", 70000.0)]:
        driver.check_variable(plc.name(name), plc.source(name).get("type"))
        driver.write_variable(plc.name(name), value, plc.source(name).get("type"))
    assert plc.values() == expected
    driver.write_variable(plc.name("Gate"), False, None)
    assert plc.values() == expected | {"Gate": False}


@pytest.mark.parametrize(("name", "value"), [("Count", 40000), ("Count", 1.5), ("Gate", 2), ("Force", 1e39)])
def test_a_value_that_does_not_fit_is_not_written(plc, driver, name, value):
    fault = fault_of(lambda: driver.write_variable(plc.name(name), value, plc.source(name).get("type")))
    assert "does not fit" in str(fault)
    assert not plc.values()[name]


def test_a_wrong_name_is_named_and_spares_the_others(plc, driver):
    plc.set(Force=5.0)
    wrong, right = driver.read_exchange([VariableSource(variable=plc.missing, type="int16"), source(plc, "Force")])
    assert (wrong.cause, right) == ("instrument", 5.0)
    assert f"line: {plc.missing}: the" in str(wrong)
    assert "has no such" in str(wrong) or "outside the block" in str(wrong)
    assert plc.missing in str(fault_of(lambda: driver.check_variable(plc.missing, None)))
    assert plc.missing in str(fault_of(lambda: driver.write_variable(plc.missing, 1, None)))


@only("opcua", "ethernet-ip")
def test_a_wrong_type_is_named(plc, driver):
    fault = fault_of(lambda: driver.read(source(plc, "Force", type="DINT")))
    assert "is of type float32 in the PLC, not int32" in str(fault)
    assert "is a string" in str(fault_of(lambda: driver.check_variable(plc.name("Part"), None)))


def test_what_is_no_reading(plc, driver):
    plc.set(Part="12.5", Count=32767, Force=-999.9)
    assert "no number" in str(fault_of(lambda: driver.read(source(plc, "Part"))))
    assert "no text" in str(fault_of(lambda: driver.read_text(source(plc, "Count"))))
    assert fault_of(lambda: driver.read(source(plc, "Count", invalid=[32767]))).cause == "overload"
    assert fault_of(lambda: driver.read(source(plc, "Force", invalid=[-999.9]))).cause == "overload"
    driver.write_variable(plc.name("Force"), math.nan, "float32")
    assert fault_of(lambda: driver.read(source(plc, "Force"))).cause == "overload"


def test_a_late_reply_is_never_the_next_reading(plc, cable, driver):
    force, given_up = source(plc, "Force"), threading.Event()
    plc.set(Force=1.0)
    assert driver.read(force) == 1.0
    cable.spoil = lambda reply, send: given_up.wait(30) and send(reply)
    hurry(driver)
    assert fault_of(lambda: driver.read(force)).cause == "timeout"
    cable.spoil = None
    given_up.set()
    plc.set(Force=2.0)
    hurry(driver, 10)
    assert (driver.read(force), driver.connections) == (2.0, 2)


def test_a_reply_that_trickles_in_meets_one_deadline(plc, cable, driver):
    def trickle(reply, send):
        for byte in reply:
            send(bytes([byte]))
            time.sleep(0.1)

    driver.read(source(plc, "Force"))
    cable.spoil = trickle
    hurry(driver)
    assert fault_of(lambda: driver.read(source(plc, "Force"))).cause == "timeout"


def test_a_hang_up_in_mid_reply_is_a_fault_and_the_write_is_not_repeated(plc, cable, driver):
    def cut_short(reply, send):
        send(reply[:-3])
        cable.cut()

    driver.write_variable(plc.name("Count"), 1, None)
    cable.spoil, requests = cut_short, len(cable.sent)
    assert fault_of(lambda: driver.write_variable(plc.name("Count"), 2, None)).cause == "link"
    assert len(cable.sent) == requests + 1


def test_an_old_reply_that_is_sent_again_is_refused(plc, cable, driver):
    replies = []
    force = driver.keys.variable(plc.name("Force"), "float32")
    driver.read_variable(force)
    cable.spoil = lambda reply, send: (replies.append(reply), send(replies[0]))
    driver.read_variable(force)
    assert fault_of(lambda: driver.read_variable(force)).cause in ("garbled", "link")


def test_a_connection_that_ended_while_idle_costs_no_reading(plc, cable, driver):
    driver.connect()
    cable.cut()
    eventually(lambda: driver.connect() or driver.connections == 2)
    assert driver.read(source(plc, "Force")) == 0


def test_a_write_that_may_not_connect_does_not(plc, cable, driver):
    variable = driver.keys.variable(plc.name("Count"), "int16")
    assert fault_of(lambda: driver.write_variables([(variable, 5)], may_connect=False)).cause == "link"
    assert cable.sent == []


def test_an_absent_or_silent_plc(plc, cable, driver):
    threads = threading.active_count()
    kind = type(driver)
    absent = kind("line", kind.keys_model.model_validate(plc.table(free_port())), Ports())
    assert "line: cannot connect to" in str(fault_of(absent.connect))
    assert threading.active_count() == threads
    cable.spoil = lambda reply, send: None
    hurry(driver)
    assert "no reply within 0.3 s" in str(fault_of(driver.connect))


@only("opcua")
@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue", "GoodLocalOverride"])
def test_any_status_but_a_plain_good_is_a_fault(plc, driver, status):
    plc.set(Force=5.0, status=status)
    assert status in str(fault_of(lambda: driver.read(source(plc, "Force"))))
    plc.set(Force=6.0)
    assert driver.read(source(plc, "Force")) == 6.0


@only("opcua")
def test_node_ids(plc, driver):
    plc.set(Force=5.0)
    assert driver.read(VariableSource(variable="nsu=urn:press;s=Force")) == 5.0
    for variable, words in [("nsu=urn:other;s=Force", "urn:press"), ("i=85", "no variable"), ("i=2255", "single")]:
        assert words in str(fault_of(lambda variable=variable: driver.read(VariableSource(variable=variable))))
    assert "may not be written" in str(fault_of(lambda: driver.check_variable(plc.name("Locked"), None)))


@only("s7")
def test_siemens_addresses(plc, driver):
    def read(variable, type=None):
        return driver.read(VariableSource(variable=variable, type=type))

    plc.set(Count=-2, Force=-2.5)
    assert (read("%db10.dbw204", "Word"), read("DB10.DBB204", "uint8"), read("DB10.DBX205.0")) == (65534, 255, 0)
    driver.write_variable("MW20", 0x0180, None)
    assert (read("MB20", "int8"), read("M21.7"), read("M21.6")) == (1, 1, 0)
    assert "outside the block" in str(fault_of(lambda: read("DB10.DBD1022", "float32")))
    plc.set(Count=0x0105, Request=5000)
    assert "check its type" in str(fault_of(lambda: read("DB10.DBD0", "Real")))
    not_a_string = VariableSource(variable="DB10.DBB204", type="string")
    assert "is no string" in str(fault_of(lambda: driver.read_text(not_a_string)))


@only("s7", "ethernet-ip")
def test_more_variables_than_one_message_holds(plc, driver):
    names = {"s7": [f"DB10.DBD{n}" for n in range(0, 1020, 24)], "ethernet-ip": [f"Row[{n}]" for n in range(0, 300, 9)]}
    variables = [driver.keys.variable(name, "float32") for name in names[plc.driver]]
    driver.connect()
    if plc.driver == "ethernet-ip":
        driver._connection._plc.ConnectionSize = 504  # As with a PLC before the L8x.
    try:
        driver.write_variables([(variable, n + 0.5) for n, variable in enumerate(variables)])
        assert driver.read_variables(variables[::-1]) == [n + 0.5 for n in range(len(variables))][::-1]
    finally:
        driver.write_variables([(variable, 0) for variable in variables])


@only("ethernet-ip")
def test_logix_elements_and_bits(plc, driver):
    plc.set(Count=0b100, **{"Row[299]": 7.5})
    names = ["Row[299]", "Count.2", "Count.1", "Count.16", "Force.1"]
    found = driver.read_exchange([VariableSource(variable=name) for name in names])
    assert found[:3] == [7.5, 1, 0]
    assert ["has no bit" in str(fault) for fault in found[3:]] == [True, True]
    assert fault_of(lambda: driver.read(VariableSource(variable="Row[300]"))).cause == "instrument"


@only("ethernet-ip")
def test_a_logix_connection_is_kept_alive_or_renewed_before_the_plc_ends_it(plc, cable, driver, monkeypatch):
    driver.connect()
    requests = len(cable.sent)
    driver.keep_alive()
    assert len(cable.sent) == requests
    monkeypatch.setattr(ethernet_ip, "_KEEP_ALIVE_AFTER", -1)
    driver.keep_alive()
    assert (len(cable.sent), driver.connections) == (requests + 1, 1)
    monkeypatch.setattr(ethernet_ip, "_LONGEST_IDLE", -1)
    assert (driver.read_variable(driver.keys.variable("Force", None)), driver.connections) == (0, 2)
