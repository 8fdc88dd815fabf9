"""Calibration, live through the drivers."""

from contextlib import closing

import pytest

from gaugeline.calibration import drift as history
from gaugeline.journal_audit import verify as audit
from gaugeline.records.calibration import Calibration
from tests.support.scripted import HANG_UP, OnSocket
from tests.support.stations import BY_HAND, TWO_POINT, resistor

HIDDEN = "[simulation.channels.r]\ngain_error = 0.1\noffset = -130.0\n"


def standards(method, values, more=""):
    listed = ",".join(
        f'{{ name = "s{n}", value = {v}, uncertainty = 0.001, select = "SEL {n}" }}' for n, v in enumerate(values)
    )
    return f'[channels.r.calibration]\nmethod = "{method}"\nrelease = "PART"\nstandards = [{listed}]\n{more}\n'


class Meter:
    """Reads 1.1·x + 2 of whatever its switch is on."""

    def __init__(self):
        self.inputs = {b"101": 1500.1, b"102": 1499.8, b"103": 1500.2}
        self.position, self.jammed, self.restart_next = b"103", False, False

    def __call__(self, request):
        if self.restart_next:
            self.restart_next, self.position = False, b"103"
            return [HANG_UP]
        if request.startswith(b"ROUT"):
            if self.jammed and b"101" in request:
                return [HANG_UP]
            self.position = request[-4:-1]
            return None
        return b"Maker,Model\n" if request == b"*IDN?" else f"{1.1 * self.inputs[self.position] + 2!r}\n".encode()


@pytest.fixture
def metered(bench, stack):
    meter = Meter()
    port = stack.enter_context(closing(OnSocket(meter))).port
    return meter, bench(resistor(TWO_POINT, port=port), simulate=False)


def test_two_points_give_gain_offset_and_uncertainty(metered):
    _, station = metered
    (own,) = station.engine.inspect().characteristics
    record = station.journal.get(Calibration, own.calibration)
    assert (record.gain, record.offset, own.value) == pytest.approx((1.1, 2, 1500.1), abs=1e-6)
    noise = 0.04 / 1.1
    assert own.uncertainty**2 == pytest.approx(noise**2 + (0.25**2 + 0.75**2) * (0.002**2 + noise**2 / 10))


def test_a_switch_left_on_a_standard_passes_no_part(metered):
    meter, station = metered
    meter.inputs[b"101"] = 1600
    station.engine.inspect()
    meter.jammed, meter.position = True, b"103"
    station.restart()
    assert [station.engine.inspect().verdict for _ in range(2)] == ["fault"] * 2
    meter.jammed = False
    assert station.engine.inspect().characteristics[0].value == pytest.approx(1600)


def test_release_runs_again_after_a_power_cycle(metered):
    meter, station = metered
    station.engine.inspect()
    meter.restart_next = True
    assert station.engine.inspect().verdict == "fault"
    assert station.engine.inspect().characteristics[0].value == pytest.approx(1500.1)


@pytest.mark.parametrize("inputs", [{b"102": 1500.2, b"103": 1499.8}, {b"103": 1499.8}, {b"103": 1500.4}])
def test_a_refused_calibration_ends_the_last_good_one(metered, inputs):
    meter, station = metered
    good = dict(meter.inputs)
    station.calibrate()
    meter.inputs |= inputs
    assert not station.calibrate().accepted
    station.restart()
    assert station.engine.inspect().fault == "calibration"
    meter.inputs = good
    station.calibrate()
    assert (station.engine.inspect().verdict, station.alarms) == ("accept", [])


def test_readings_that_scatter_are_refused(bench):
    assert "scatter" in bench(resistor(TWO_POINT + "[simulation.channels.r]\nnoise = 0.4")).calibrate().reason


def used(verdict):
    return verdict.characteristics[0].calibration


def test_a_calibration_survives_a_restart_and_is_renewed_when_due(bench):
    station = bench(resistor(TWO_POINT))
    assert used(station.inspect()) == 1
    station.wait(7.9 * 3600)
    station.restart()
    assert used(station.inspect()) == 1
    station.wait(0.2 * 3600)
    assert used(station.inspect()) == 2


@pytest.mark.parametrize("step", [-86400, 86400])
def test_a_step_of_the_wall_clock_moves_neither_expiry_nor_order(bench, step):
    station = bench(resistor(TWO_POINT))
    station.inspect()
    station.wall_step = step
    assert (used(verdict := station.inspect()), verdict.seq) == (1, 2)
    station.wait(8 * 3600)
    assert used(station.inspect()) == 2


def test_changed_settings_void_a_calibration(bench):
    station = bench(resistor(TWO_POINT))
    station.inspect()
    station.path.write_text(resistor(TWO_POINT.replace("value = 1500.2", "value = 1500.21")))
    station.restart()
    assert used(station.inspect()) == 2


def test_an_operator_is_walked_through_the_standards(bench):
    station, asked = bench(resistor(BY_HAND + HIDDEN)), []
    assert "calibrate it" in station.inspect().reason
    station.calibrate(lambda prompt: asked.append(prompt.text))
    assert asked == [
        "Place standard low (1499.8 ohm) on r",
        "Place standard high (1500.2 ohm) on r",
        "Take the standard off r",
    ]
    assert station.inspect(r=1500).verdict == "accept"
    station.wait(8 * 3600)
    assert "expired" in station.inspect(r=1500).reason


def test_standards_may_take_their_values_from_a_reference(bench):
    calibration = TWO_POINT.replace("value = 1499.8", 'value_from = "ref"').replace(
        "value = 1500.2", 'value_from = "ref"'
    )
    reference = '[channels.ref]\ninstrument = "dmm"\nquery = "REF?"\nunit = "ohm"\nnoise = 0.001\nsystematic = 0.003\n'
    station = bench(resistor(calibration + HIDDEN + reference, channel="noise = 0.001"))
    assert station.inspect(r=1500.1).characteristics[0].value == pytest.approx(1500.1, abs=0.005)
    standard = station.journal.get(Calibration, 1).standards[0]
    assert standard.uncertainty**2 == pytest.approx(0.002**2 + 0.003**2 + 0.001**2 / 10)


@pytest.mark.parametrize(("method", "curvature"), [("line", 0), ("quadratic", 0.2)])
def test_least_squares_corrects_the_verdicts(bench, method, curvature):
    calibration = standards(method, [1499.6, 1499.8, 1500.0, 1500.1, 1500.2, 1500.4])
    station = bench(resistor(f"{calibration}{HIDDEN}curvature = {curvature}", channel="noise = 0.001"))
    for true in (1499.7, 1500.0, 1500.19):
        assert station.inspect(r=true).characteristics[0].value == pytest.approx(true, abs=0.005)
    station.engine.choose("b")
    assert "outside the calibrated range" in station.inspect(r=1500.6).reason
    assert station.inspect(r=1502).verdict == "reject"
    assert audit.verify(station.journal).ok


@pytest.mark.parametrize("more", ["", "piecewise = true"])
@pytest.mark.parametrize("hidden", [HIDDEN, "[simulation.channels.r]\ngain_error = -2.0\n"], ids=["rising", "falling"])
def test_the_interval_rule(bench, more, hidden):
    calibration = standards("corridor", [1499.6, 1500.0, 1500.4], f"readings = 60\nmargin = 0.005\n{more}")
    text = resistor(calibration + hidden, channel='noise = 0.02\nnoise_shape = "rectangular"', rule='rule = "interval"')
    station = bench(text.replace("upper = 1501.0", 'upper = 1501.0, rule = "interval"'))
    for true, word in [(1500.0, "accept"), (1499.87, "accept"), (1500.199, "reject"), (1500.35, "reject")] * 5:
        verdict = station.inspect(r=true)
        low, high = verdict.characteristics[0].enclosure
        assert verdict.verdict == word
        assert low <= true <= high
    station.gauge().noise = 1.0
    assert any("no longer holds" in station.inspect(r=1500.2).reason for _ in range(200))
    station.gauge().noise = 0.02
    station.engine.choose("b")
    assert "outside the calibrated range" in station.inspect(r=1500.7).reason
    assert audit.verify(station.journal).ok


def test_a_gauge_that_has_moved_names_the_parts_in_doubt(bench):
    station = bench(resistor(TWO_POINT, channel="noise = 0.002"))
    station.calibrate()
    station.simulator.shift("r", -0.1)
    for part, true in {"safe": 1500.0, "bad": 1500.25, "rejected": 1499.0}.items():
        station.inspect(part, r=true)
    assert station.calibrate().moved == pytest.approx(-0.1, abs=0.005)
    (suspect,) = history.recent_suspects(station.journal, "r")
    assert (suspect.part, suspect.value_now) == ("bad", pytest.approx(1500.25, abs=0.01))
    assert station.alarms == ["moved"]


def test_drift_gives_its_rate_and_an_interval_within_budget(bench, cli):
    station = bench(resistor(TWO_POINT + "[simulation.channels.r]\ndrift = 0.002", channel="noise = 0.002"))
    for _ in range(12):
        station.calibrate()
        station.wait(4 * 3600)
    found = cli("drift", station.path, "--simulate", "--budget", 0.02, "--json").row
    assert found["rate"] == pytest.approx(0.002, rel=0.03)
    assert 8 * 3600 < found["every"] <= 10.2 * 3600
    assert 'every = "' in cli("drift", station.path, "--simulate").out


def test_a_piecewise_corridor_encloses_a_curved_sensor(bench):
    standards = ", ".join(f'{{ name = "{x}", value = {x} }}' for x in (9.0, 9.5, 10.0, 10.5, 11.0))
    station = bench(f"""
        station.name = "curved"
        instruments.m = {{ driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }}
        recipes.only.characteristics.x = {{ lower = 9.25, upper = 10.75, rule = "interval" }}
        simulation.channels.x = {{ gain_error = 1.0, curvature = 0.3 }}
        [channels.x]
        instrument = "m"
        noise = 0.00289
        noise_shape = "rectangular"
        calibration = {{ method = "corridor", piecewise = true, readings = 50, standards = [{standards}] }}
    """)
    station.calibrate()
    assert {station.inspect(x=10.755).verdict for _ in range(50)} == {"reject"}
    assert station.inspect(x=10.7).verdict == "accept"
