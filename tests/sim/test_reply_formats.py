"""Whatever a station file says of an instrument, the simulator answers so that the driver reads the true value."""

import random
from contextlib import closing

import pytest

from gaugeline.common.clock import Clock
from gaugeline.simulation.simulator import Simulator
from gaugeline.stationfile.loader import load
from gaugeline_drivers.abilities import Burst
from gaugeline_drivers.base import Ports
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.registry import driver_class
from gaugeline_sim.faults import FAULTS
from gaugeline_sim.gauge import Gauge
from tests.support import eventually

VISA = 'driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET"'
SERIAL = 'driver = "serial", port = "/dev/ttyUSB0"'
MODBUS = 'driver = "modbus", host = "127.0.0.1"'


@pytest.fixture
def simulated(write, stack):
    """The simulator, the driver and the channel x of a station whose true value is -12.5, unless `value` is given."""

    def open_station(instrument, channel="", more="", value=-12.5, timeout=5.0):
        text = f"""
            station.name = "formats"
            instruments.it = {{ {instrument}, timeout = {timeout} }}
            simulation.channels.x.value = {value}
            [channels.x]
            instrument = "it"
            resolution = 0.1
            {channel}
            {more}
        """
        file = load(write(text))
        simulator = stack.enter_context(closing(Simulator(file, Clock())))
        keys = simulator.serve()["it"]
        driver = stack.enter_context(closing(driver_class(keys.driver)("it", keys, Ports())))
        return simulator, driver, file.channels["x"]

    return open_station


@pytest.mark.parametrize(
    ("instrument", "channel"),
    [
        (VISA, 'field = 3\nstatus = { field = 1, ok = ["PASS"] }'),
        (VISA, "pattern = '(?P<status>\\w+);(?P<value>\\S+)'\nstatus = { ok = ['GO'] }"),
        (VISA, 'status = { field = 1, format = "hex", stable = 0x10, required = 0x0A }'),
        (VISA + ', decimal = ","', "field = 1"),
        (VISA + ', decimal = ",", profile = "mt-sics"', 'unit = "g"'),
        (VISA + ', decimal = ","', "pattern = 'W (?P<value>[-\\d,]+)'"),
        (VISA + ', profile = "keithley-2400"', "field = 2"),
        (VISA + ', profile = "keithley-2400"', 'field = 1\ntype = "float32"'),
        (VISA + ', profile = "keysight-e4981"', ""),
        (VISA, 'type = "int16"\norder = "DCBA"\nscale = 0.1'),
        (MODBUS, 'address = 0\ntype = "int64"\nscale = 0.1\norder = "CDAB"'),
        (MODBUS, 'address = 0\ntype = "signmag16"\nscale = 0.1'),
        (MODBUS, 'address = 0\ntype = "bcd32"\nscale = 0.1\noffset = -100.0'),
        (MODBUS, 'address = 0\ntype = "float32"\nstatus = { address = 2, stable = 0x40, required = 1 }'),
        (MODBUS + ", block = { address = 2048, count = 50 }", 'address = 2060\ntype = "float32"'),
        (MODBUS + ', framing = "rtu", block = { address = 2048, count = 50 }', 'address = 2060\ntype = "float32"'),
    ],
    ids=range(16),
)
def test_the_driver_reads_the_true_value(simulated, instrument, channel):
    _, driver, source = simulated(instrument, channel)
    assert driver.read(source) == -12.5


@pytest.mark.parametrize("unit", ["mm", "in", "um"])
def test_a_press_on_a_wireless_gauge(simulated, unit):
    simulator, driver, source = simulated(SERIAL + ', profile = "u-wave"', f'query = "7"\nunit = "{unit}"')
    driver.connect()
    simulator.press("x")
    eventually(driver.is_pressed)
    assert driver.pressed(driver.take_press(), source, as_text=False) == -12.5


def sweep(kind, samples):
    block = f', type = "{kind}", order = "DCBA"' if kind else ""
    return f"""
        [channels.runout]
        noise = 0.1
        sweep = {{ channel = "x", burst = "FETC?", samples = {samples}, least = 0{block} }}
    """


@pytest.mark.parametrize("instrument", [VISA, SERIAL + ', profile = "scpi"'], ids=["socket", "serial"])
@pytest.mark.parametrize("kind", [None, "int16", "float64"])
def test_a_burst_follows_the_turning_part(simulated, instrument, kind):
    simulator, driver, source = simulated(instrument, "scale = 0.1", sweep(kind, 2000))
    simulator.plant.before_sample = lambda name, sample: simulator.put("x", sample or 0)
    readings = driver.read_burst(source, Burst("FETC?", 2000, kind, "DCBA"))
    assert readings == pytest.approx(list(range(2000)))
    assert driver.read(source) == 0


@pytest.mark.parametrize("kind", [None, "float32"])
def test_each_injected_fault_spoils_its_burst_and_no_other(simulated, kind):
    simulator, driver, source = simulated(VISA, "", sweep(kind, 50), timeout=0.4)
    simulator.plant.before_sample = lambda name, sample: None
    burst = Burst("FETC?", 50, kind, "DCBA")
    for fault in FAULTS:
        assert driver.read_burst(source, burst) == pytest.approx([-12.5] * 50)
        simulator.inject("it", fault)
        with pytest.raises(InstrumentFault):
            driver.read_burst(source, burst)


def test_a_gauge_holds_its_value_until_its_next_refresh():
    gauge = Gauge(random.Random(1), hold=1.0)
    shown = []
    for seconds, value in ((0.1, 1), (0.9, 2), (1.1, 3), (1.9, 4), (5.5, 5)):
        gauge.age(seconds / 3600)
        shown.append(gauge.indicate(value))
    assert shown == [1, 1, 3, 3, 5]


@pytest.mark.parametrize(
    ("instrument", "channel"),
    [
        ("frame = '=.{8}', stream = true", "pattern = '=(?P<value>.{8})'\nformat = 'reversed'"),
        ("query = 'Q'", "pattern = '#(?P<value>\\w{4})'\nformat = 'hex'\ntype = 'int16'\nscale = 0.1"),
        ("frame = '\\xFF\\x55.{9}', stream = true", "pattern = '.{4}(?P<value>...).*'\ntype = 'int32'\nscale = 0.1"),
        ("frame = '\\xAA.{4}', query = 'Q'", "pattern = '.(?P<value>....)'\ntype = 'float32'\norder = 'CDAB'"),
        ("query = 'Q', checksum = 'xor'", "pattern = '(?P<checked>W(?P<value>\\S+) )(?P<checksum>\\w\\w)'"),
        ("profile = 'fluke-289'", "unit = 'degF'"),
        ("profile = 'fluke-289'", "unit = 'kohm'"),
        ("profile = 'ateq'", "unit = 'Pa'"),
    ],
    ids=range(8),
)
def test_values_in_other_forms(simulated, instrument, channel):
    _, driver, source = simulated(f"{SERIAL}, {instrument}", channel)
    assert driver.read(source) == pytest.approx(-12.5, abs=0.01)


@pytest.mark.parametrize(
    ("instrument", "first", "second"),
    [
        ("stream = true", "A=(?P<value>\\S+) B=\\S+", "A=\\S+ B=(?P<value>\\S+)"),
        ("query = 'Q'", "A=(?P<value>\\S+);.*", ".*B=(?P<value>\\S+)"),
        ("query = 'Q', printout = '^[AB]='", "A=(?P<value>\\S+)", "B=(?P<value>\\S+)"),
    ],
)
def test_two_patterns_on_one_reply(simulated, instrument, first, second):
    other = f"[channels.y]\ninstrument = 'it'\npattern = '{second}'\nresolution = 0.1"
    simulator, driver, source = simulated(f"{SERIAL}, {instrument}", f"pattern = '{first}'", other)
    simulator.put("y", 7.5)
    assert driver.read_exchange([source, source.model_copy(update={"pattern": second})]) == [-12.5, 7.5]
