"""Two stations on one computer, and one instrument."""

from contextlib import closing

import pytest

from gaugeline.common.errors import UsageError
from tests.support.scripted import OnSocket, in_turn
from tests.support.stations import BY_HAND, TWO_POINT, Bench, resistor


@pytest.fixture
def station(write, stack):
    port = stack.enter_context(closing(OnSocket(in_turn(b"1500\n")))).port

    def start(name, more="", edit=("", "")):
        path = write(resistor(more, port=port).replace(*edit), f"{name}.toml")
        return stack.enter_context(closing(Bench(path, simulate=False)))

    return start


@pytest.mark.parametrize(("first", "second"), [(TWO_POINT, TWO_POINT), (TWO_POINT, ""), ("", TWO_POINT)], ids=len)
def test_a_switched_instrument_has_one_owner_however_it_is_spelt(station, first, second):
    owner = station("first", first)
    with pytest.raises(UsageError, match=r"instruments\.dmm: another station.*shared = true"):
        station("second", second, ("TCPIP::127.0.0.1", "TCPIP0::localhost"))
    owner.close()
    station("second", second)


def test_readers_and_those_who_say_so_share_it(station):
    assert {station(name).engine.inspect().verdict for name in "ab"} == {"accept"}
    for name in "cd":
        station(name, TWO_POINT, ("timeout", "shared = true\ntimeout"))


def test_no_standard_is_placed_under_another_stations_eyes(station):
    station("daemon", BY_HAND)
    with pytest.raises(UsageError, match="another station"):
        station("copy", BY_HAND).calibrate(lambda prompt: pytest.fail(prompt.text))
