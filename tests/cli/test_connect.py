"""`connect`, against the simulator and against instruments that no profile knows."""

from contextlib import closing

import pytest

from gaugeline.common.clock import Clock
from gaugeline.simulation.simulator import Simulator
from gaugeline.stationfile.loader import load
from gaugeline_drivers.text.profile import shipped, shipped_names
from tests.support.scripted import OnPty, OnSocket


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("gaugeline_drivers.finding.text._FIRST_LISTEN", 0.3)


def pasted(cli, write, outcome):
    assert outcome.status == 0, outcome.err
    return cli("read", write(f'station.name = "found"\n{outcome.out}', "found.toml"), "value", "--json").row["value"]


@pytest.mark.parametrize("profile", [name for name in shipped_names() if not shipped(name).keys.get("button")])
def test_it_finds_each_profile_or_lists_it_among_its_likes(cli, write, stack, profile):
    field = "field = 0, " * ("needs_field" in shipped(profile).keys)
    path = write(f"""
        station.name = "hidden"
        instruments.it = {{ driver = "serial", port = "/dev/ttyUSB0", profile = "{profile}" }}
        channels.x = {{ instrument = "it", resolution = 0.01, {field}unit = "g" }}
        simulation.channels.x.value = 12.34
    """)
    port = stack.enter_context(closing(Simulator(load(path), Clock()))).serve()["it"].port
    outcome = cli("connect", port)
    assert f'profile = "{profile}"' in outcome.out or profile in outcome.err.partition("told apart")[2], outcome
    assert pasted(cli, write, outcome) == 12.34


def test_it_says_what_it_will_send_and_finds_the_line_and_a_pattern(cli, write, stack):
    termios = pytest.importorskip("termios")

    def respond(request):
        fast = termios.tcgetattr(device._slave)[4] == termios.B19200
        return b"\x02NET  -12.50 kg 07\r" if request == b"Q\r\n" and fast else None

    device = stack.enter_context(closing(OnPty(respond, b"")))
    outcome = cli("connect", device.port, "--timeout", 0.1)
    promised = outcome.err.splitlines()[0]
    assert all(ascii(request.decode().strip()) in promised for request in device.heard if request.strip())
    assert "baudrate = 19200" in outcome.out
    assert pasted(cli, write, outcome) == -12.5


def test_silence_and_a_wrong_address_are_messages(cli, stack):
    device = stack.enter_context(closing(OnSocket(lambda request: None)))
    assert cli("connect", f"127.0.0.1:{device.port}", "--timeout", 0.05).status == 1
    assert cli("connect", "/dev/absent").status == 3
    assert cli("connect", "127.0.0.1:99999").status == 2
    assert cli("connect", "127.0.0.1:502", "--register", 1, "--value", 0).status == 2
