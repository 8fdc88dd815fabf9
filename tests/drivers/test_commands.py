"""A command is not done until the instrument says so, and leaves the link in step."""

import itertools
import time

import pytest

from gaugeline_drivers.base import Ports
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.text.keys import TextSource
from tests.drivers.test_text_traps import SOURCE, fault_of
from tests.support.scripted import in_turn
from tests.support.stations import TWO_POINT


class Meter:
    """Counts its readings. Commands that it does not know only go into its error queue."""

    def __init__(self, known=(), *, queue=True, chatty=False, name=b"Maker,Model,1,1"):
        self.errors, self.count, self.known, self.queue, self.chatty, self.name = [], 0, known, queue, chatty, name

    def __call__(self, request):
        if request == b"*IDN?":
            return self.name and self.name + b"\n"
        if request == b"SYST:ERR?":
            return (self.errors.pop(0) if self.errors else b'+0,"No error"\n') if self.queue else None
        if request == b"READ?":
            self.count += 1
            return [0.01, b"%d.5\n" % self.count]
        if request not in self.known:
            self.errors.append(b'-113,"Undefined header"\n')
        return [0.03, self.chatty] if self.chatty else None


def test_a_refused_setup_is_named(scpi):
    _, driver = scpi(Meter([b"GOOD"]), setup=["GOOD", "CONF:FRESS"])
    for _ in range(2):
        assert "setup 'CONF:FRESS', the instrument refused it with '-113" in str(fault_of(driver))


@pytest.mark.parametrize(
    ("empty", "error"),
    [
        (b"0 No error", b"-113 Undefined header"),
        (b"0", b"-113"),
        (b'0 "No error"', b'113 "Undefined header"'),
        (b"0:No error", b"170:Invalid"),
        (b'"0, No error"', b'"-113, Undefined header"'),
        (b':SYSTEM:ERROR 0,"No error"', b':SYSTEM:ERROR 113,"Undefined header"'),
        (b"No error.", b"-113,Undefined header"),
    ],
)
@pytest.mark.patient
def test_error_queues_of_other_shapes(connect, on_socket, empty, error):
    queue = [error]

    def respond(request):
        if request == b"SYST:ERR?":
            return (queue.pop() if queue else empty) + b"\n"
        return queue.append(error) if request == b"BAD" else in_turn(b"1.5\n")(request)

    driver = connect("visa", resource=on_socket(respond).resource, setup=["GOOD"])
    assert driver.read(SOURCE) == 1.5
    with pytest.raises(InstrumentFault, match="refused it"):
        driver.send("BAD")


@pytest.mark.patient
def test_old_errors_blame_no_command_and_plain_readings_ask_for_none(scpi):
    device, driver = scpi(meter := Meter([b"GOOD"]), setup=["GOOD"])
    meter.errors += [b'-222,"Data out of range"\n'] * 3
    driver.connect()
    device.heard.clear()
    assert [driver.read(SOURCE) for _ in range(3)] == [1.5, 2.5, 3.5]
    assert device.heard == [b"READ?"] * 3
    meter.errors.append(b'-230,"Data stale"\n')
    driver.send("GOOD")


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"more": TWO_POINT}, "(@101)"), ({"recipe": 'before = "CLAMP"'}, "CLAMP")],
    ids=["release", "before"],
)
def test_a_refused_action_passes_no_part(scripted, keys, words):
    _, station = scripted(Meter([b"ROUT:CLOS (@102)", b"ROUT:CLOS (@103)"]), **keys)
    verdict = station.engine.inspect()
    assert (verdict.fault, words in verdict.reason) == ("instrument", True)


@pytest.mark.parametrize("chatty", [False, b"0.00000e+00\n", b"0\n"])
@pytest.mark.parametrize(("queue", "name"), [(True, b"Maker,Model"), (False, b"Maker,Model"), (False, None)])
def test_an_answer_to_a_command_answers_no_query(scpi, chatty, queue, name):
    _, driver = scpi(Meter([b"print(x)"], queue=queue, chatty=chatty, name=name), setup=["print(x)"])
    assert driver.read(SOURCE) == 1.5
    driver.send("print(x)")
    driver.confirm()
    assert [driver.read(SOURCE) for _ in range(2)] == [2.5, 3.5]


@pytest.mark.parametrize("queue", [True, False])
def test_a_command_may_take_longer_than_a_reading(scpi, queue):
    meter = Meter(queue=queue)
    _, driver = scpi(lambda request: [0.45] if request == b"*RST" else meter(request), setup=["*RST"])
    assert driver.read(SOURCE) == 1.5


def test_an_action_sent_to_nobody_is_a_fault(scpi):
    _, switch = scpi(lambda request: None)
    switch.send("ROUT:CLOS (@101)")
    with pytest.raises(InstrumentFault, match='probe = ""'):
        switch.confirm()


def test_a_meter_with_neither_probe_nor_queue_shows_life_once(scpi):
    _, driver = scpi(Meter([b"ZERO"], queue=False, name=None))
    for expected in (2.5, 3.5):
        driver.send("ZERO")
        driver.confirm()
        assert driver.read(SOURCE) == expected


@pytest.mark.patient
def test_an_echo_is_no_reading(connect, on_pty):
    device = on_pty(lambda request: [request + b"\n", 0.1, b"7.25\n"])
    assert "echo = true" in str(fault_of(connect("serial", port=device.port, query="1")))


class Prologix:
    def __init__(self, **meters):
        self.meters, self.address, self.auto, self.held = meters, None, True, None

    def __call__(self, request):
        word, _, argument = request.decode().partition(" ")
        if word == "++addr":
            self.address = f"at{argument}"
        elif word == "++auto":
            self.auto = argument == "1"
        elif not word.startswith("++") and self.address:
            self.held = self.meters[self.address](request)
            if self.auto and not self.held:
                self.meters[self.address].errors.append(b'-420,"Query UNTERMINATED"\n')
        if word == "++read" or self.auto:
            reply, self.held = self.held, None
            return reply
        return None


@pytest.mark.parametrize("auto", [None, 0, 1])
@pytest.mark.patient
def test_two_meters_behind_one_adapter(connect, on_socket, auto):
    meters = {f"at{n}": Meter([b"CONF"], name=b"Maker,M%d" % n) for n in (5, 7)}
    meters["at7"].count, resource, ports = 100, on_socket(Prologix(**meters)).resource, Ports()

    def keys(n):
        return {"gpib": n, "setup": ["CONF"]} if auto is None else {"setup": [f"++addr {n}", f"++auto {auto}", "CONF"]}

    drivers = [connect("visa", ports, resource=resource, identity=f"M{n}", **keys(n)) for n in (5, 7)]
    assert [driver.read(SOURCE) for driver in drivers * 2] == [1.5, 101.5, 2.5, 102.5]


def test_two_meters_behind_a_simulated_adapter(cli, write):
    meter = '{ driver = "serial", port = "/dev/ttyUSB0", profile = "scpi", gpib = %d }'
    path = write(f"""
        station.name = "gpib"
        instruments = {{ a = {meter % 5}, b = {meter % 7} }}
        channels = {{ x.instrument = "a", y.instrument = "b" }}
        simulation.channels = {{ x.value = 1.0, y.value = 2.0 }}
    """)
    assert [row["readings"][0].get("value", row) for row in cli("check", path, "--simulate", "--json").rows[1:]] == [
        1,
        2,
    ]


def test_a_board_that_is_deaf_at_first_and_then_greets(connect, on_pty):
    awake_at, commands = time.monotonic() + 0.6, []

    def respond(request):
        if time.monotonic() < awake_at:
            return None
        if request != b"R":
            commands.append(request)
            return None
        return b"2.5\n" if commands else b"0.1\n"

    device = on_pty(respond, b"\r\n")
    device.say(b"Ready v1.0\n")
    assert connect("serial", port=device.port, query="R", setup=["GAIN 25"], startup=0.8).read(SOURCE) == 2.5


@pytest.mark.patient
def test_a_banner_and_a_prompt(connect, on_socket):
    device = on_socket(lambda request: (b"Maker,Model" if request == b"*IDN?" else b"+1.5") + b"\r\nSCPI> ")
    device.greeting = b"Welcome to Maker's meter, version 2\r\nSCPI> "
    driver = connect("visa", resource=device.resource, prompt="SCPI> ")
    assert ([driver.read(SOURCE) for _ in range(3)], driver.identify(), driver.connections) == (
        [1.5] * 3,
        "Maker,Model",
        1,
    )


@pytest.mark.parametrize(
    ("steps", "keys", "source"),
    [
        ([b"12", 0.005, b".5"], {"read_termination": "", "silence": 0.3, "timeout": 2.0}, {}),
        ([b"12", 0.1, b".50"], {"frame": ".{5}"}, {}),
        ([b"12.5\r\n\0"], {}, {}),
        ([b"12.5\0"], {"read_termination": "\0"}, {}),
        ([b"OK\n", 0.02, b"12.5\n"], {"skip": "^OK$"}, {}),
        ([b":MEASURE:VOLTAGE 12.5\n"], {}, {}),
        ([b"08:15:02\tCH1\t12.5\t\n"], {"separator": "\t"}, {"field": 2}),
        ([b"12.5\t3.0\t\n"], {"separator": "\t"}, {}),
    ],
    ids=["silence", "length", "NUL after", "NUL", "acknowledged", "header", "columns", "tabs"],
)
def test_frames_of_other_shapes(connect, on_pty, steps, keys, source):
    driver = connect("serial", port=on_pty(lambda request: steps).port, query="MEAS:VOLT?", **keys)
    assert ([driver.read(TextSource(**source)) for _ in range(2)], driver.connections) == ([12.5] * 2, 1)


def test_commands_keep_their_pace(connect, on_pty):
    driver, started = (
        connect("serial", port=on_pty(lambda request: b"1.5\n").port, query="R", pace=0.2),
        time.monotonic(),
    )
    assert [driver.read(SOURCE) for _ in range(4)] == [1.5] * 4
    assert time.monotonic() - started >= 0.6


def test_an_instrument_that_hangs_up_during_a_wait_is_set_up_again(scripted):
    device, station = scripted(
        Meter([b"SOURCE ON"]), recipe='before = ["SOURCE ON", { wait = 1.5 }]', rule='rule = "simple"'
    )
    device.idle, station.wait_for_real = 0.7, True
    assert [station.engine.inspect().verdict for _ in range(2)] == ["reject"] * 2
    assert device.heard.count(b"SOURCE ON") == 3


def test_a_stream_behind_a_device_server_that_restarted_is_picked_up(connect, on_socket):
    frames = iter([[b"1.0\n", 0.1] * 5, itertools.cycle([b"2.0\n", 0.05])])
    device = on_socket(lambda request: next(frames))
    driver = connect("serial", port=f"socket://127.0.0.1:{device.port}", stream=True, setup=["GO"], timeout=1.0)
    assert driver.read(SOURCE) == 1.0
    time.sleep(0.6)
    fault_of(driver)
    assert not driver._link.is_open
    assert driver.read(SOURCE) == 2.0


def test_check_warns_of_bare_numbers_and_of_one_limit_without_a_range(scripted, cli):
    _, station = scripted(in_turn(b"1.0,0.001,1000.0,12.3,39940\n"), "[recipes.c]\ncharacteristics.r.lower = 0.5")
    station.close()
    outcome = cli("check", station.path)
    assert (outcome.status, "5 bare numbers" in outcome.err, "one limit and no range" in outcome.err) == (0, True, True)
    station.path.write_text(station.path.read_text().replace("timeout", 'profile = "keithley-2400"\ntimeout'))
    assert "channels.r.field: is missing" in cli("check", station.path).err
