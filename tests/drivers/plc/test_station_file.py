"""PLCs in the station file: what is refused when it is read, what `check` finds, and the simulator."""

import sys
from contextlib import closing

import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.loader import load
from gaugeline_drivers.base import Ports
from gaugeline_drivers.plc.variables import Variable, as_displayed
from gaugeline_drivers.registry import driver_class
from tests.support import eventually
from tests.support.plc_servers import DRIVERS, LogixServer, OpcUaServer, S7Server, press, toml

# Only their ways of naming variables are used here. No server is started.
MAKES = {kind.driver: object.__new__(kind) for kind in (OpcUaServer, S7Server, LogixServer)}
NO_PORT = 9


@pytest.mark.parametrize(
    ("driver", "old", "new", "words"),
    [
        ("s7", ', type = "float32"', "", "channels.force.variable: an S7 address does not say how DB10.DBD200"),
        ("s7", "DBD200", "DBW200", "cannot be of type float32"),
        ("s7", "DB10.DBD200", "Press.Force", "is no S7 address"),
        ("s7", '"float32"', '"flaot32"', "did you mean 'float32'"),
        ("s7", "DBW78", "DBW76", "plc.variables.verdict: uses the same memory as answer"),
        ("s7", "DBD84", "DBW84", "plc.variables.values.force: an S7 address does not say"),
        ("s7", "DBD0", "DBX0.0", "is of type bool; declare it as an integer"),
        ("opcua", "ns=2;s=Force", "Force", "is no OPC UA node id"),
        ("opcua", "opc.tcp://", "http://", "is no OPC UA address"),
        ("opcua", "opc.tcp://", "opc.tcp://me:secret@", "must not hold a user name or password"),
        ("opcua", "url =", 'password = "secret", url =', "did you mean 'password_file'"),
        ("opcua", "url =", 'username = "me", password_file = "p", url =', "a password is sent only encrypted"),
        ("opcua", "url =", 'certificate = "c.der", url =', "encryption needs the PLC's certificate"),
        ("ethernet-ip", '"Force"', '"Force[1"', "is no tag name"),
        ("ethernet-ip", '"Answer"', '"REQUEST"', "uses the same memory as request"),
        ("ethernet-ip", "values.force", "values.froce", "did you mean 'force'"),
        ("ethernet-ip", 'plc.variables.verdict = "Verdict"', "", "plc.variables.verdict: is missing"),
        ("ethernet-ip", 'plc.instrument = "line"', 'plc.instrument = "lien"', "did you mean 'line'"),
        ("ethernet-ip", 'plc.instrument = "line"', "", "add instrument"),
        ("ethernet-ip", "plc.poll = 0.05", 'plc.listen = "127.0.0.1:502"', "remove listen"),
    ],
)
def test_what_is_refused_when_the_file_is_read(write, driver, old, new, words):
    text = press(MAKES[driver], NO_PORT, handshake=["value"])
    load(write(text))
    with pytest.raises(UsageError) as refusal:
        load(write(text.replace(old, new)))
    assert words in str(refusal.value)
    assert "secret" not in str(refusal.value)


def test_another_plc_needs_a_new_calibration_and_other_security_does_not(write):
    text = press(MAKES["opcua"], NO_PORT)
    edits = [text, text.replace("url =", 'server_certificate = "c", url ='), text.replace(":9", ":10")]
    first, secured, moved = (load(write(edited)).fingerprint("force") for edited in edits)
    assert first == secured != moved


def test_a_reload_cannot_move_the_plc_that_is_polled(write):
    text = press(MAKES["s7"], NO_PORT, handshake=[])
    running = load(write(text))
    running.check_reloadable(load(write(text.replace("upper = 3000", "upper = 3100"))))
    with pytest.raises(UsageError, match="restart"):
        running.check_reloadable(load(write(text.replace("port = 9", "port = 10"))))


def test_check_names_every_wrong_variable_and_writes_nothing(plc, cli, write):
    action = toml({"variable": plc.name("Count"), "value": 5})
    more = f"""
        recipes.light.on_accept = [{action}]
        trigger.input = {{ instrument = "line", variable = "{plc.name("Present")}" }}
    """
    text, before = press(plc, plc.port, more, handshake=["part", "fault", "value"]), plc.values()
    assert cli("check", write(text)).status == 0
    missing_bit = "DB11.DBX0.0" if plc.driver == "s7" else plc.missing
    for name, wrong, place in [
        ("Count", plc.missing, ""),
        ("Present", missing_bit, "trigger.input"),
        ("Fault", plc.missing, "plc.variables.fault"),
    ]:
        outcome = cli("check", write(text.replace(f'"{plc.name(name)}"', f'"{wrong}"')))
        assert outcome.status != 0
        assert wrong in outcome.out + outcome.err
        assert place in outcome.out + outcome.err
    narrow = cli("check", write(text.replace(f'"{plc.name("Answer")}"', f'"{plc.name("State")}"')))
    assert "cannot hold every request" in " ".join((narrow.out + narrow.err).split())
    assert plc.values() == before


@pytest.mark.parametrize(("driver", "library"), [("opcua", "asyncua"), ("s7", "snap7"), ("ethernet-ip", "pylogix")])
def test_a_missing_extra_gets_the_command_to_install_it(cli, write, monkeypatch, driver, library):
    for name in list(sys.modules):
        if name.partition(".")[0] == library:
            monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"gaugeline_drivers.plc.{driver.replace('-', '_')}", raising=False)
    path = write(press(MAKES[driver], NO_PORT, handshake=[]))
    for command in ("check", "run"):
        outcome = cli(command, path)
        assert outcome.status != 0
        assert f'pip install ".[{driver}]"' in " ".join((outcome.out + outcome.err).split())


@given(st.decimals(-99999, 99999, places=1) | st.decimals(-9, 9, places=5))
def test_a_real_reads_as_the_plc_displays_it(number):
    assert as_displayed(float(numpy.float32(number))) == float(number)


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_simulator_stands_in(bench, driver):
    """The gauge has an error, which only a calibration on standards that the PLC switches in can remove."""
    make = MAKES[driver]
    low, high, part = (toml({"variable": make.name("Count"), "value": value}) for value in (1, 2, 0))
    more = f"""
        channels.code = {toml({"instrument": "line", **make.source("Part")})}
        channels.present = {toml({"instrument": "line", **make.source("Present")})}
        channels.ready = {toml({"instrument": "line", **make.source("Gate")})}
        channels.step = {toml({"instrument": "line", **make.source("Lot")})}
        recipes.heavy.before = [
            {{ until = "ready", is = true, within = "5s" }},
            {{ until = "step", is = "DONE", within = "5s" }},
        ]
        recipes.light.characteristics.code.expect = "OK"
        recipes.light.characteristics.present.expect = true
        simulation.channels.force = {{ offset = 400.0, gain_error = 0.1 }}
    """
    standards = [
        f'{{ name = "{name}", value = {value}, uncertainty = 0.01, select = [{select}] }}'
        for name, value, select in (("low", 1000, low), ("high", 3000, high))
    ]
    calibration = f'calibration = {{ every = "8h", release = [{part}], standards = [{", ".join(standards)}] }}, '
    station = bench(press(make, NO_PORT, more, timeout=1).replace("noise =", calibration + "noise ="))
    good = {"force": 2900.0, "code": 1.0, "present": 1.0}
    for truth, expected in [
        ({}, "accept"),
        ({"force": 900.0}, "reject"),
        ({"code": 0}, "reject"),
        ({"present": 0}, "reject"),
    ]:
        verdict = station.inspect(**good | truth)
        assert verdict.verdict == expected, verdict.reason
        assert verdict.characteristics[0].value == pytest.approx((good | truth)["force"], abs=0.1)
    for fault in ("drop", "garbled", "overload", "cut"):
        station.simulator.inject("line", fault)
        assert station.inspect(**good).verdict == "fault", fault
        assert station.inspect(**good).verdict == "accept", fault
    station.engine.choose("heavy")
    assert station.inspect(force=5000.0).verdict == "accept"


def test_a_simulated_station_leaves_the_real_plc_alone(plc, cable, write, daemon):
    path = write(press(plc, cable.port, "simulation.channels.force.value = 2000.0", handshake=["part", "value"]))
    running = daemon(path, "--simulate")
    address = running.events("started")[0]["plc"]
    kind = driver_class(plc.driver)
    keys = kind.keys_model.model_validate(plc.table(int(address.rpartition(":")[2])) | {"timeout": 10})
    with closing(kind("program", keys, Ports())) as program:
        request, answer, verdict, value = (
            Variable(plc.name(name), plc.source(name).get("type")) for name in ("Request", "Answer", "Verdict", "Value")
        )
        program.write_variables([(request, 7)])
        eventually(lambda: program.read_variable(answer) == 7)
        assert program.read_variables([verdict, value]) == [1, pytest.approx(2000, abs=0.1)]
    assert cable.sent == []
