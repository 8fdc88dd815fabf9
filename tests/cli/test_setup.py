"""`setup`: from an empty folder to a first verdict, with no editing."""

import random
import time
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

from gaugeline.common.clock import Clock
from gaugeline.studies.first_look import first_look
from tests.support.first_instruments import Part, balance, indicator, meter
from tests.support.schema import as_an_editor_reads, schema_errors
from tests.support.scripted import OnSocket

LIMITS = ("--lower", 1499.8, "--upper", 1500.2, "--unit", "ohm")


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("gaugeline_drivers.finding.text._FIRST_LISTEN", 0.1)


@pytest.fixture
def on_socket(stack):
    return lambda device: f"127.0.0.1:{stack.enter_context(closing(device)).port}"


def channel():
    return tomllib.loads(Path("station.toml").read_text("utf-8"))["channels"]["value"]


def verdicts(cli, part, *values):
    found = []
    for part.value in values:
        found.append(cli("inspect", "station.toml", "--json").row["verdict"])
    return found


def test_an_scpi_meter_on_a_socket(cli, on_socket):
    part = Part(1500.0, 0.02)
    outcome = cli("setup", on_socket(meter(part)), *LIMITS, stdin="what?\nyes\n")
    assert outcome.status == 0, outcome.err
    assert "Does the display show" in outcome.err
    assert outcome.out.startswith("Wrote station.toml. The station accepts a part that measures 1499.8")
    assert channel()["noise"] == pytest.approx(0.02, rel=0.35)
    assert "interval" not in channel()
    pointer, _, text = Path("station.toml").read_text("utf-8").partition("\n\n")
    assert Path(pointer.removeprefix("#:schema ")).is_file()
    assert schema_errors(as_an_editor_reads(text)) == []
    assert len(text.splitlines()) <= 20
    assert verdicts(cli, part, 1500.0, 1500.3) == ["accept", "reject"]
    assert cli(*outcome.out.partition("Next: gaugeline")[2].split()).status == 1


def test_a_steady_balance_on_a_serial_line_with_limits_in_another_unit(cli, stack, monkeypatch):
    monkeypatch.setattr("gaugeline.studies.first_look._STEADY_AFTER", 0.5)
    part = Part(250.3, 0)
    port = stack.enter_context(closing(balance(part))).port
    outcome = cli("setup", port, "--nominal", 0.25, "--tolerance", "1%", "--unit", "kg", "--yes", "--timeout", 0.2)
    assert outcome.status == 0, outcome.err
    assert (channel()["noise"], channel()["resolution"]) == (0, 1e-5)
    assert verdicts(cli, part, 252.4, 252.6, 247.4) == ["accept", "reject", "reject"]


def test_a_modbus_register_that_holds_its_value(cli, on_socket):
    part = Part(12.004, 0.001, holds=0.05)
    flags = ("--register", 40011, "--value", "12.004", "--nominal", 12, "--tolerance", 0.02, "--unit", "mm", "--yes")
    outcome = cli("setup", on_socket(indicator(part)), *flags)
    assert outcome.status == 0, outcome.err
    assert channel()["interval"] >= 0.05
    assert verdicts(cli, part, 12.0, 12.03) == ["accept", "reject"]


def test_a_decimal_comma_is_not_taken_for_two_values(cli, on_socket):
    part = Part(1500.15, 0.005)
    address = on_socket(meter(part, lambda value: f"{value:+.3f}\n".replace(".", ",")))
    assert cli("setup", address, *LIMITS, "--yes", "--timeout", 0.2).status == 0
    assert verdicts(cli, part, 1500.1, 1500.9) == ["accept", "reject"]


def slow(seconds):
    def form(value):
        time.sleep(seconds)
        return f"{value:+.8E}\n"

    return form


def test_a_slow_meter_gets_a_longer_timeout(cli, on_socket):
    address = on_socket(meter(Part(1500, 0.02), slow(2.1)))
    instrument = tomllib.loads(cli("connect", address).out)["instruments"]["gauge"]
    assert (instrument["profile"], instrument["timeout"] >= 5) == ("scpi", True)


def test_a_late_reply_is_not_taken_for_the_answer_to_the_next_query(cli, on_socket):
    """This meter answers READ? only when VAL1? has come."""
    late = [b"+1.5E+03\n"]

    def respond(request):
        if request.strip() == b"VAL1?" and late:
            return late.pop()
        return b"Maker,DMM1,1,1.0\n" if request.strip() == b"*IDN?" else None

    outcome = cli("connect", on_socket(OnSocket(respond)), "--timeout", 0.1)
    assert (outcome.status, outcome.out) == (1, "")
    assert "late reply" in outcome.err


def test_a_status_before_the_reading_is_not_taken_for_it(cli, on_socket, monkeypatch):
    monkeypatch.setattr("gaugeline.studies.first_look._STEADY_AFTER", 0.5)
    part = Part(3.0, 0.02)
    flags = (on_socket(meter(part, "+0,{:+.5E}\n".format)), "--upper", 5, "--yes")
    outcome = cli("setup", *flags)
    assert (outcome.status, "--field" in outcome.err, list(Path().iterdir())) == (2, True, [])
    assert cli("setup", *flags, "--field", 1).status == 0
    assert verdicts(cli, part, 3.0, 6.0) == ["accept", "reject"]


@pytest.mark.parametrize(("answer", "status"), [("no\n", 1), ("", 2)])
def test_without_a_yes_nothing_is_written(cli, on_socket, answer, status):
    assert cli("setup", on_socket(meter(Part(1500, 0.02))), *LIMITS, stdin=answer).status == status
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "give the limits"),
        (("--lower", 2, "--upper", 1), "not below"),
        (("--tolerance", 1), "nominal"),
        (("--nominal", 1, "--tolerance", "wide"), "a number or a percentage"),
        ((*LIMITS, "--output", "mine.toml"), "never overwrites"),
        ((*LIMITS, "--output", "absent/a.toml"), "no folder"),
    ],
)
def test_wrong_flags_are_refused_before_anything_is_sent(cli, write, stack, flags, message):
    device = stack.enter_context(closing(meter(Part(1500, 0.02))))
    mine = write("my own text", "mine.toml")
    outcome = cli("setup", f"127.0.0.1:{device.port}", *flags, "--yes")
    assert (outcome.status, device.heard, mine.read_text("utf-8")) == (2, [], "my own text")
    assert message in outcome.err


def test_a_gauge_that_is_too_poor_is_told_what_would_help(cli, on_socket):
    outcome = cli("setup", on_socket(meter(Part(1500, 1.0))), *LIMITS, "--yes")
    assert outcome.status == 1
    assert "too poor" in outcome.out
    assert "less noise" in " ".join(outcome.out.split())


def test_limits_in_the_wrong_unit_name_the_factor(cli, on_socket):
    assert "1000 times smaller" in cli("setup", on_socket(meter(Part(1.5, 2e-5))), *LIMITS, "--yes").err


def look_at(reading_at, seconds_a_reading=0.01):
    now = [0.0]

    def sleep(seconds):
        now[0] += seconds

    def read():
        sleep(seconds_a_reading)
        return reading_at(now[0])

    return first_look(read, Clock(lambda: now[0], lambda: now[0], sleep)), now[0]


@pytest.mark.parametrize("period", [0.03, 0.25, 1.0])
def test_the_interval_of_a_display_that_is_refreshed_slowly(period):
    look, seconds = look_at(lambda now: random.Random(now // period).gauss(5, 0.1))
    assert period <= look.interval <= 2 * period
    assert look.noise == pytest.approx(0.1, rel=0.35)
    assert seconds < 21


def test_a_value_that_is_held_for_seconds_is_not_taken_for_a_steady_display():
    look, _ = look_at(lambda now: random.Random(now // 5).gauss(5, 0.1))
    assert (look.noise > 0, look.interval >= 5) == (True, True)


def test_the_interval_of_a_filtered_instrument():
    """Its correlation falls to 0.1 after ln(0.1) / ln(0.8) = 10.3 readings."""
    rng, level = random.Random(2), [0.0]

    def filtered(now):
        level[0] = 0.8 * level[0] + 0.6 * rng.gauss(0, 0.1)
        return level[0]

    look, _ = look_at(filtered)
    assert look.interval == pytest.approx(0.103, rel=0.4)
    assert look.noise == pytest.approx(0.1, rel=0.25)


def test_a_coarse_display_that_measures_each_time_needs_no_interval():
    rng = random.Random(3)
    look, _ = look_at(lambda now: round(rng.gauss(5, 0.004), 2))
    assert (look.interval, look.resolution) == (None, 0.01)


def test_a_gauge_that_warms_up_is_noticed():
    rng = random.Random(4)
    assert look_at(lambda now: rng.gauss(now, 0.01))[0].drifts
