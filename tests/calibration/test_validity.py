"""A calibration that no longer describes the gauge."""

from contextlib import closing

import pytest

from gaugeline.bench.prompts import run_procedure
from gaugeline.calibration.drift import recent_suspects
from gaugeline.calibration.trim import TrimRequest
from tests.calibration.test_groups import DAY, YEAR, bath
from tests.support.scripted import HANG_UP, OnPty
from tests.support.stations import BY_HAND, TWO_POINT, resistor

TRIM = """
[channels.r.trim]
gain = { query = "GAIN?", send = "GAIN {value}" }
offset = { query = "OFFS?", send = "OFFS {value}" }
"""


class Meter:
    def __init__(self):
        self.name, self.value, self.tare, self.count = b"Maker,Model,111,1\n", 1500.0, 0.0, 0

    def __call__(self, request):
        self.count += 1
        shown = self.value - self.tare + self.count % 7 * 1e-4
        return {
            b"*IDN?": self.name,
            b"READ?": [HANG_UP] if self.value == 0 else b"%.4f\n" % shown,
            b"I4": b'I4 A "1"\r\n',
            b"TA": b"TA A %10.2f g\r\n" % self.tare,
            b"S": b"S S %10.4f g\r\n" % shown,
        }[request.strip()]

    def place(self, prompt):
        self.value = 1499.8 if "low" in prompt.text else 1500.2 if "high" in prompt.text else 1500.0


@pytest.mark.parametrize(("name", "words"), [(b"Maker,Model,222,1\n", "222"), (None, "check power")])
def test_another_instrument_ends_the_calibration(scripted, name, words):
    _, station = scripted(meter := Meter(), BY_HAND)
    assert station.calibrate(meter.place).identity == "Maker,Model,111,1"
    meter.value = 0
    assert station.engine.inspect().fault == "link"
    meter.value, meter.name = 1500.0, name
    for _ in range(2):
        assert words in station.engine.inspect().reason
        station.restart()
    station.calibrate(meter.place)
    assert station.engine.inspect().verdict == "accept"


def boot(station, after, clock_error):
    station.wait(after)
    station.wall_step = clock_error
    station.restart()


def test_an_age_follows_the_corrected_clock(bench):
    station = bench(resistor(BY_HAND))
    station.calibrate()
    boot(station, 3 * DAY, -3 * DAY)
    station.wall_step = 0
    assert "expired" in station.inspect(r=1500).reason


@pytest.mark.parametrize("error", [-56 * YEAR, -2 * 3600], ids=["1970", "after the calibration"])
def test_a_clock_behind_the_journal_blocks_until_it_is_set(bench, error):
    station = bench(resistor(BY_HAND))
    station.calibrate()
    station.wait(3 * 3600)
    station.inspect()
    for _ in range(2):
        boot(station, 60, error)
        assert "set the clock" in station.inspect(r=1500).reason
    station.wall_step = 0
    assert station.inspect(r=1500).verdict == "accept"


def test_a_calibration_that_never_expires_needs_no_clock(bench):
    station = bench(resistor(BY_HAND.replace('every = "8h"', "")))
    station.calibrate()
    boot(station, 60, -56 * YEAR)
    assert station.inspect(r=1500).verdict == "accept"


def test_a_group_follows_the_corrected_clock(bench):
    station = bench(bath())
    station.inspect()
    boot(station, 6 * YEAR, -56 * YEAR)
    assert "set the clock" in station.inspect(t1=72).reason
    boot(station, 0, -6 * YEAR)
    station.engine.compare("bath")
    station.wall_step = 0
    assert "past its due date" in station.inspect(t1=72).reason


def test_a_tare_in_the_balance_refuses_the_calibration(bench, stack):
    port = stack.enter_context(closing(OnPty(meter := Meter()))).port
    text = resistor(BY_HAND).replace('"visa"\nresource', f'"serial"\nprofile = "mt-sics"\nport = "{port}"\n#')
    station, meter.tare = bench(text.replace("ohm", "g"), simulate=False), 12.0
    assert "a tare of 12" in station.calibrate(meter.place).reason
    meter.tare = 0.0
    assert station.calibrate(meter.place).accepted


@pytest.mark.parametrize(
    ("limit", "small", "large"), [("", 0.3, 0.5), ("lower = 1499.8\n", 0.7, 1.0)], ids=["two", "one"]
)
def test_a_jump_needs_a_persons_word(bench, limit, small, large):
    station = bench(resistor(TWO_POINT.replace("every", "readings = 40\nevery")).replace(limit, ""))
    for step in (0, small):
        station.simulator.shift("r", step)
        assert station.calibrate().accepted
    station.simulator.shift("r", large)
    for _ in range(2):
        assert "wrong standard" in station.calibrate().reason
        station.restart()
        station.simulator.shift("r", small + large)  # A new simulator has forgotten it.
        assert station.inspect(r=1500).verdict == "fault"
    assert not station.calibrate().accepted
    station.engine.clear()
    station.simulator.shift("r", 5 * large)
    assert not station.calibrate().accepted
    station.engine.clear()
    assert (station.inspect(r=1500).verdict, station.alarms) == ("accept", [])


def test_putting_the_right_standard_back_ends_the_refusal(bench):
    station = bench(resistor(TWO_POINT))
    for step, accepted in ((0, True), (1, False), (-1, True)):
        station.simulator.shift("r", step)
        assert station.calibrate().accepted == accepted
    assert station.alarms == []


@pytest.mark.parametrize(
    "edit", [None, ("every", "readings = 12\nevery"), ('"high", value = 1500.2', '"top", value = 1500.3')]
)
def test_parts_in_doubt_are_named_whatever_follows_the_drift(bench, edit):
    station = bench(text := resistor(TWO_POINT + TRIM, channel="noise = 0.002"))
    station.calibrate()
    station.simulator.shift("r", -0.1)
    assert {station.inspect(part, r=true).verdict for part, true in (("safe", 1500), ("bad", 1500.25))} == {"accept"}
    if edit:
        station.path.write_text(text.replace(*edit))
        station.restart()
        station.simulator.shift("r", -0.1)
    else:
        run_procedure(station.engine.trim("r", TrimRequest(), lambda stage: None))
    assert station.calibrate().accepted
    assert station.alarms == ["moved"]
    assert [suspect.part for suspect in recent_suspects(station.journal, "r")] == ["bad"]


@pytest.mark.parametrize(("step", "suspects"), [(0.03, 0), (0.15, 3)])
def test_a_recorded_result_is_in_doubt_only_if_it_moves_beyond_its_uncertainty(bench, step, suspects):
    recipe = "[recipes.kept.characteristics]\nr = { record_only = true, nominal = 1500 }\n"
    text = resistor(TWO_POINT.replace("every", "readings = 400\nevery") + recipe)
    station = bench(text.replace('name = "test"', 'name = "test"\nrecipe = "kept"'))
    assert [station.inspect(r=1500).characteristics[0].verdict for _ in range(3)] == ["recorded"] * 3
    station.simulator.shift("r", step)
    record = station.calibrate()
    assert (record.moved, record.suspects) == (pytest.approx(step, abs=0.01), suspects)
