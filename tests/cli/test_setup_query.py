"""`setup` for an instrument that no profile fits: with a known query, with a checksum, and where it fails."""

import itertools
import tomllib
from contextlib import closing
from functools import reduce
from operator import xor
from pathlib import Path

import pytest

from tests.support.scripted import OnSocket

QUICK = ("--timeout", 0.2, "--lower", 1, "--upper", 20)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("gaugeline_drivers.finding.text._FIRST_LISTEN", 0.1)
    monkeypatch.setattr("gaugeline_drivers.finding.text._QUIET", 0.05)
    monkeypatch.setattr("gaugeline.studies.first_look._STEADY_AFTER", 0.3)


@pytest.fixture
def instrument(stack):
    def address(query, reply, ending=b"\r"):
        device = OnSocket(lambda request: reply() if request.strip() == query else None, ending)
        address.device = stack.enter_context(closing(device))
        return f"127.0.0.1:{device.port}"

    return address


def reading(cli):
    return cli("read", "station.toml", "value", "--json").row


@pytest.mark.parametrize(
    ("reply", "value"),
    [(b"TEMP=12 C\r", 12), (b"RD\r\nNDCV+1.25E+1\r\n", 12.5), (b"0\r12.5\rOK\r", 12.5), (b"12.5\r\n> ", 12.5)],
)
def test_the_users_query_is_the_only_one_sent(cli, instrument, reply, value):
    outcome = cli("setup", instrument(b"RD", lambda: reply), "--query", "RD", "--yes", *QUICK)
    assert outcome.status == 0, outcome.err
    assert reading(cli)["value"] == value
    assert set(b" ".join(instrument.device.heard).replace(b"*IDN?", b" ").split()) == {b"RD"}


def test_several_numbers_are_shown_and_none_is_guessed(cli, instrument):
    address = instrument(b"RD", lambda: b"CH1 230.1V;4.5A\r")
    refused = cli("setup", address, "--query", "RD", "--yes", *QUICK)
    assert "  0: 1\n  1: 230.1 V\n  2: 4.5 A\n" in refused.err
    assert (refused.status, "--field" in refused.err, Path("station.toml").exists()) == (2, True, False)
    assert cli("setup", address, "--query", "RD", *QUICK, stdin="yes\n2\nyes\n").status == 0
    assert (reading(cli)["value"], reading(cli)["unit"]) == (4.5, "A")


def test_an_scpi_instrument_keeps_its_profile(cli, stack):
    replies = {b"*IDN?": b"Maker,Model,1,1\n", b"MEAS:ALL?": b"230.1,4.5\n", b"SYST:ERR?": b'0,"No error"\n'}
    device = stack.enter_context(closing(OnSocket(replies.get)))
    outcome = cli("setup", f"127.0.0.1:{device.port}", "--query", "MEAS:ALL?", "--field", 1, "--yes", *QUICK)
    assert outcome.status == 0, outcome.err
    gauge = tomllib.loads(Path("station.toml").read_text("utf-8"))["instruments"]["gauge"]
    assert (gauge["profile"], gauge["query"], reading(cli)["value"]) == ("scpi", "MEAS:ALL?", 4.5)


def with_xor(weight):
    body = f"WG{weight:07.3f}kg".encode()
    return body + b"%02X\r\n" % reduce(xor, body)


@pytest.mark.parametrize("steady", [True, False])
def test_a_checksum_is_not_made_fixed_text(cli, instrument, steady):
    weights = itertools.cycle([4.139] if steady else [4.139, 4.141, 4.140])
    replies = [lambda: with_xor(next(weights))]
    outcome = cli("setup", instrument(b"W", lambda: replies[0]()), "--query", "W", "--yes", *QUICK)
    assert outcome.status == 0, outcome.err
    for weight in (4.141, 17.0, 9.998):
        replies[0] = lambda weight=weight: with_xor(weight)
        assert (reading(cli)["value"], reading(cli)["unit"]) == (weight, "kg")
    if not steady:  # Several replies prove the kind of checksum, so from now on it is checked.
        replies[0] = lambda: with_xor(4.139).replace(b"4.", b"5.")
        assert "checksum" in reading(cli)["fault"]
        assert cli("check", "station.toml", "--simulate").status == 0


def test_a_word_that_changes_is_not_made_fixed_text_and_is_named(cli, instrument):
    replies = itertools.cycle([b"A 4.5 kg\r", b"B 4.5 kg\r", b"C 4.5 kg\r"])
    outcome = cli("setup", instrument(b"W", lambda: next(replies)), "--query", "W", "--yes", *QUICK)
    assert (outcome.status, "changed between replies" in outcome.err) == (0, True)


@pytest.mark.parametrize(("reply", "field"), [(b"%b,4.139\r", 1), (b"4.139;%b\r", 0)])
def test_a_status_that_is_a_number_must_stay_as_it_was(cli, instrument, reply, field):
    status = [b"0"]
    address = instrument(b"W", lambda: reply % status[0])
    assert cli("setup", address, "--query", "W", "--field", field, "--yes", *QUICK).status == 0
    assert reading(cli)["value"] == 4.139
    for status[0] in (b"-1", b"3"):
        assert reading(cli)["fault"]


def test_where_it_fails_it_shows_what_came(cli, instrument):
    outcome = cli("setup", instrument(b"W", lambda: bytes.fromhex("FF 55 01 02 00 00 31")), "--query", "W", *QUICK)
    assert (outcome.status, "FF 55 01 02 00 00 31" in outcome.err, "cable" in outcome.err) == (1, True, False)


@pytest.mark.parametrize("query", ["", "A\nB", "€"])
def test_a_query_that_cannot_be_sent(cli, query):
    outcome = cli("setup", "127.0.0.1:9", "--query", query, *QUICK)
    assert (outcome.status, "--query: " in outcome.err) == (2, True)
