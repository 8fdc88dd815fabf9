"""Trim, through the drivers."""

import subprocess
from contextlib import closing

import numpy as np
import pytest

from gaugeline.common.clock import Clock
from gaugeline.records.calibration import Trim
from gaugeline.records.reader import Reader
from gaugeline.simulation.simulator import Simulator
from gaugeline.stationfile.loader import load
from tests.support import GAUGELINE, TRIMS, eventually, free_port

DRIVERS = {
    "scpi": (
        'driver = "visa"\nresource = "TCPIP::127.0.0.1::PORT::SOCKET"',
        "",
        lambda n: f'"SEL {n}"',
        lambda name: f'query = "{name}?", send = "{name} {{value}}"',
    ),
    "modbus": (
        'driver = "modbus"\nhost = "127.0.0.1"\nport = PORT',
        'address = 0\ntype = "float64"',
        lambda n: f"{{ address = 9, value = {n} }}",
        lambda name: f'address = {10 * len(name)}, type = "float64"',
    ),
}


def station(case, driver="scpi", form="gain*(x+offset)", noise=0, knob="", hidden="", port=5025):
    instrument, channel, select, access = DRIVERS[driver]
    selects = [f", select = {select(n)}" for n in (1, 2)]
    return f"""
        station.name = "trim"
        [instruments.gauge]
        {instrument.replace("PORT", str(port))}
        [channels.x]
        instrument = "gauge"
        noise = {noise}
        {channel}
        calibration.release = {select(0)}
        calibration.standards = [
          {{ name = "low", value = {case["low"]}{selects[0]} }},
          {{ name = "high", value = {case["high"]}{selects[1]} }},
        ]
        trim = {{ form = "{form}", gain = {{ {access("GAIN")}{knob} }}, offset = {{ {access("OFFSET")}{knob} }} }}
        [recipes.only.characteristics.x]
        lower = {case["low"]}
        upper = {case["high"]}
        [simulation.channels.x]
        gain_error = {case["gain_error"]}
        offset = {case["offset"]}
        {hidden}
    """


@pytest.mark.parametrize("case", TRIMS, ids=lambda case: f"{case['low']}-{case['offset']}")
@pytest.mark.parametrize("method", ["multiplicative", "additive"])
@pytest.mark.parametrize(("driver", "form"), [("scpi", "gain*(x+offset)"), ("modbus", "gain*x+offset")])
def test_the_reference_stages_are_predicted_and_then_reached(cli, write, case, method, driver, form):
    path = write(station(case, driver, form))
    for flags in (["--dry-run"], []):
        stages = cli("trim", path, "x", "--simulate", "--method", method, "--cycles", 3, "--json", *flags).rows
        assert np.array([stage["limits"] for stage in stages]) == pytest.approx(np.array(case[method]), abs=1e-8)


@pytest.mark.parametrize("driver", DRIVERS)
def test_direct_trims_98_to_102_in_one_pass_and_later_readings_are_true(cli, write, driver):
    path = write(station(TRIMS[2], driver, hidden="value = 101.0"))
    assert cli("trim", path, "x", "--simulate", "--json").row["limits"] == pytest.approx([98, 102], abs=1e-8)
    (own,) = cli("inspect", path, "--simulate", "--json").row["characteristics"]
    assert (own["raw"], own["calibration"]) == ([pytest.approx(101)], 1)


def test_auto_says_when_it_misses_its_target(cli, write):
    path = write(station(TRIMS[0], knob=", step = 0.1"))
    outcome = cli("trim", path, "x", "--simulate", "--method=auto", "--target=1e-9")
    assert (outcome.status, "target" in outcome.err) == (1, True), outcome.err


def test_auto_stops_at_the_first_stage_that_reaches_the_target(cli, write):
    stages = cli("trim", write(station(TRIMS[0])), "x", "--simulate", "--method=auto", "--target=0.001", "--json").rows
    # Parts spread evenly over 12, and the additive cycle's third and fourth errors are 0.0238 and 0.0095.
    assert [stage["method"] for stage in stages] == ["additive"] * 4
    assert stages[-1]["wrong_decision"] == pytest.approx(0.00950495 / 12)


def test_software_takes_up_what_the_knobs_steps_leave(cli, write):
    path = write(station(TRIMS[2], noise=0.0005, knob=", step = 0.003", hidden="value = 101.0"))
    assert cli("trim", path, "x", "--simulate").status == 0
    (own,) = cli("inspect", path, "--simulate", "--json").row["characteristics"]
    assert abs(own["raw"][0] - 101) > 0.01
    assert own["value"] == pytest.approx(101, abs=0.003)


def test_trim_restores_range_that_software_cannot(cli, write):
    path = write(station(TRIMS[2], hidden="value = 106.0\nsaturation = [0, 106.5]"))
    assert cli("read", path, "x", "--simulate", "--json").row["value"] == 106.5
    cli("trim", path, "x", "--simulate")
    assert cli("inspect", path, "--simulate", "--json").row["characteristics"][0]["value"] == pytest.approx(106)


@pytest.fixture
def served(write, stack):
    """A simulated instrument that outlives the command."""

    def serve(**options):
        path = write(station(TRIMS[2], port=free_port(), **options))
        simulator = stack.enter_context(closing(Simulator(load(path), Clock())))
        simulator.serve(as_declared=True)
        return path, simulator

    return serve


def knobs(simulator):
    return simulator.plant.gauges["x"].gain_knob.value, simulator.plant.gauges["x"].offset_knob.value


def test_a_value_out_of_bounds_is_never_written(cli, served):
    path, simulator = served(knob=", min = -0.1, max = 1.5")
    outcome = cli("trim", path, "x")
    assert (outcome.status, knobs(simulator)) == (3, (1, 0))
    assert "outside its bounds" in outcome.err


def test_a_write_that_does_not_read_back_is_undone(cli, served):
    path, simulator = served()
    simulator.plant.gauges["x"].offset_knob.low = -0.1
    outcome = cli("trim", path, "x")
    assert (outcome.status, knobs(simulator)) == (3, (1, 0))
    assert "read back -0.1" in outcome.err


def test_a_killed_trim_is_undone_before_the_next_part(cli, served):
    path, simulator = served()
    simulator.mishaps["gauge"].latency = 0.01
    with subprocess.Popen(
        [*GAUGELINE, "trim", path, "x", "--method=additive", "--cycles=100"], stdout=subprocess.DEVNULL
    ) as trim:
        eventually(lambda: knobs(simulator)[0] != 1)
        trim.kill()
    assert cli("inspect", path).status == 0
    assert knobs(simulator) == (1, 0)
    with Reader(path.with_suffix(".db")) as journal:
        assert [record.state for record in journal.entries(Trim)] == ["started", "undone"]
