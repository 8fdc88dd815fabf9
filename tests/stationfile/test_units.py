"""Units in formulas and sweeps: kept, converted or refused."""

import math
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline.journal_audit.verify import verify
from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.loader import load
from gaugeline.stationfile.units import check_sweep_unit, in_units, unit_warnings

CONSTANTS = {"k": 1000.0, "gap": 25.0, "alpha": 0.00393, "lever": 2.0}


def units_of(text):
    """The units of a, b and c, in that order. A dash is no unit."""
    return {name: unit.replace("-", "").replace("_", " ") for name, unit in zip("abc", text.split(), strict=False)}


@pytest.mark.parametrize(
    ("formula", "units", "result"),
    [
        ("gap - a - b", "mm mm", "mm"),
        ("(a - b) * 1000", "mm mm", "um"),
        ("1000 * a - 1000 * b", "mm mm", "µm"),
        ("(a + b) * 500", "mm mm", "um"),
        ("(a - gap) * 1e3 * 37", "mm", "um"),
        ("(a - b) * k", "mm mm", "um"),
        ("a * lever * 1000", "mm", "um"),
        ("a + b / 1000", "mm um", "mm"),
        ("a * 1000 + b - 25", "mm um", "um"),
        ("a * 1000 + b / 1000", "mm nm", "um"),
        ("a + b / 1000", "mm um", ""),
        ("a * 0.03937", "mm", "in"),
        ("a / b", "V A", "Ohm"),
        ("a / b", "VDC mADC", "kΩ"),
        ("a / b / 1000", "V A", "kohm"),
        ("a / b", "mV V", "mV/V"),
        ("a / b", "mV V", ""),
        ("a * b", "N m", "Nm"),
        ("a * b * 2 * pi / 60", "Nm rpm", "W"),
        ("a * 60", "Hz", "rpm"),
        ("a * 60 / 36", "Hz", "rpm"),
        ("a * 1", "Hz", "rpm"),
        ("degrees(asin(a))", "g", "deg"),
        ("100 * (a - b) / a", "V V", "%"),
        ("(a / b - 1) * 1e6", "V V", "ppm"),
        ("100 * (a - gap) / gap", "V", "%FS"),
        ("a * b / 100", "g %", "g"),
        ("b * sin(a * pi / 180)", "deg mm", "mm"),
        ("sin(radians(a))", "°", ""),
        ("sin(radians(90 - a))", "deg", ""),
        ("cos(a)", "rad", ""),
        ("degrees(atan(a / b))", "mm mm", "deg"),
        ("atan((a - b) / gap) * 57.3", "mm mm", "deg"),
        ("a * b", "mm rad", "mm"),
        ("pi * a^2 / 4", "mm", "mm²"),
        ("sqrt(a^2 + b^2)", "mm mm", "mm"),
        ("(a - 4) * 6.25", "mA", "bar"),
        ("a * 1", "V", "bar"),
        ("a * 9.81", "kg", "N"),
        ("0.1 + 2 * a + 0.03 * a^2", "V", "bar"),
        ("a + b - gap * alpha * (c - 20)", "mm mm degC", "mm"),
        ("a / (1 + alpha * (b - 20))", "ohm °C", "ohm"),
        ("1 / (alpha + alpha * ln(a)) - 273.15", "ohm", "degC"),
        ("20 * log10(a / b)", "V V", "dB"),
        ("2 - log10(a)", "%", ""),
        ("a - b", "dBm dBm", "dB"),
        ("a + b", "dBm dB", "dBm"),
        ("a - b", "degC degC", "K"),
        ("a - b", "C C", "K"),
        ("(a + b) / 2 - c", "degC degC degC", "K"),
        ("a + b", "degC K", "degC"),
        ("a + 273.15", "degC", "K"),
        ("a + 273.15 - b", "degC K", "K"),
        ("a * 1.8 + 32", "degC", "degF"),
        ("(a - 32) * 5 / 9 - b", "degF degC", "K"),
        ("a - b", "HRC HRC", "HRC"),
        ("a / b", "g pieces", "g/piece"),
        ("a - b", "counts counts", "um"),
        ("a + b", "mm -", "mm"),
        ("a * b", "mm -", "um"),
        ("a + b", "- -", "um"),
        ("-a", "mm", "mm"),
        ("a + b", "psig psia", "psia"),
        ("a - b", "bar(a) BAR", "bar"),
        ("a * (1 - b / 100)", "g %", "g"),
    ],
)
def test_a_formula_that_is_right_as_written_is_not_changed(formula, units, result):
    assert in_units(formula, units_of(units), result, CONSTANTS) == formula
    assert in_units(formula, units_of(units), result) == formula
    assert unit_warnings(formula, units_of(units), result, CONSTANTS) == []


@pytest.mark.parametrize(
    ("formula", "units", "result"),
    [
        ("a - 0.5", "V", "bar"),
        ("a - b", "V V", "mm"),
        ("a * b", "V A", "ohm"),
        ("a * 50", "mm", "um"),
        ("a * 0.05", "mA", "A"),
    ],
)
def test_a_formula_that_may_describe_a_sensor_is_kept_with_a_warning(formula, units, result):
    assert in_units(formula, units_of(units), result) == formula
    (warning,) = unit_warnings(formula, units_of(units), result)
    assert f"the result's unit is {result}" in warning


@pytest.mark.parametrize(
    ("formula", "units", "result", "value"),
    [
        ("a + b", "mm um", "mm", 30.002),
        ("a + b", "mm µm", "um", 30_002),
        ("a - (b - c)", "mm um mil", "mm", 30 - 0.002 + 5 * 0.0254),
        ("a - b", "mm mm", "um", 28_000),
        ("-a", "mm", "um", -30_000),
        ("(a + b) / 2", "mm mm", "um", 16_000),
        ("a / 2 + b / 2", "mm um", "mm", 15.001),
        ("max(a, b, c)", "um mm um", "um", 2000),
        ("hypot(a, b)", "mm cm", "mm", math.hypot(30, 20)),
        ("a / b", "V mA", "ohm", 15_000),
        ("a / b", "V A", "kOhm", 0.015),
        ("(a - b) / a", "V V", "%", 2800 / 30),
        ("a / b - 1", "V V", "%", 1400),
        ("pi * a^2 / 4", "mm", "cm2", math.pi * 9 / 4),
        ("sin(a)", "deg", "", 0.5),
        ("100 * sin(a)", "deg", "mm", 50),
        ("b * cos(2 * a)", "° mm", "mm", 1),
        ("atan(a / b)", "um mm", "deg", math.degrees(math.atan(0.015))),
        ("20 * log10(a / b)", "mV V", "dB", 20 * math.log10(0.015)),
        ("a - b", "degC degC", "degF", 50.4),
        ("a / 2 - alpha * (b - 20)", "mm degC", "um", 1000 * (15 + 18 * 0.00393)),
        ("(earlier(a) - a) / hours_since(a)", "V", "mV/day", 2400),
    ],
)
def test_units_are_converted(formula, units, result, value):
    converted = in_units(formula, units_of(units), result, CONSTANTS)
    values = {"a": 30, "b": 2, "c": 5, "earlier(a)": 31, "hours_since(a)": 10, "pi": math.pi} | CONSTANTS
    assert parsed(converted).value(values) == pytest.approx(value, rel=1e-12)
    assert in_units(formula, units_of(units), result) == converted


@pytest.mark.parametrize(
    ("formula", "units", "result", "words"),
    [
        ("a + b", "mm V", "mm", "does not convert"),
        ("a + b", "HRC HV", "HRC", "does not convert"),
        ("a - b", "dBm dBW", "dB", "does not convert"),
        ("a + b", "mV MV", "", "give the result a unit"),
        ("sin(a)", "mm", "", "sin.. takes"),
        ("a + b", "mm um", "", "give the result a unit"),
        ("a + b", "mm um", "widgets", "mixes units"),
        ("a + b * 1000", "mm um", "mm", "mixes mm and um"),
        ("(a + b) * 1000", "mm um", "um", "not clear"),
        ("a * 0.2", "mA", "A", r"not clear.*\* 0.001"),
        ("a / 1000", "mm", "um", "not clear"),
        ("a * lever", "mm", "um", "not clear"),
        ("a + lever * b", "mm um", "mm", "not clear"),
        ("a - 25", "mm", "um", "`25`"),
        ("gap - b - a", "mm um", "mm", "`gap`"),
        ("a + b - gap", "mm um", "mm", "`gap`"),
        ("sin(90 - a)", "deg", "", "`90`"),
        ("radians(a)", "rad", "", "already"),
        ("a", "Hz", "rpm", "turns"),
        ("a", "degC", "K", "zeros"),
        ("(a + b) / 2", "degC degC", "K", "zeros"),
        ("a - b", "degC K", "K", "zeros"),
        ("mean(a, b)", "degC degF", "degC", "zeros"),
    ],
)
def test_what_is_wrong_or_can_be_read_two_ways_is_refused(formula, units, result, words):
    with pytest.raises(ValueError, match=words):
        in_units(formula, units_of(units), result, CONSTANTS)


METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6, "in": 0.0254}
LENGTHS = st.recursive(
    st.sampled_from("abc"),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(["{} + {}", "{} - ({})", "max({}, {})", "mean({}, {})", "-({})", "hypot({}, {})", "abs({})"]),
        inner,
        inner,
    ),
    max_leaves=6,
)


@given(LENGTHS, st.lists(st.sampled_from(list(METRES)), min_size=4, max_size=4))
def test_a_formula_of_lengths_gives_what_it_gives_in_metres(formula, units):
    values = {"a": 1.3, "b": -0.7, "c": 2.9}
    declared = dict(zip(values, units, strict=False))
    expected = parsed(formula).value({name: value * METRES[declared[name]] for name, value in values.items()})
    found = parsed(in_units(formula, declared, units[3])).value(values)
    assert found * METRES[units[3]] == pytest.approx(expected, abs=1e-12)


def test_a_sweep_must_have_the_unit_of_its_channel():
    for units in (("mm", "mm"), ("µm", "um"), ("mm", ""), ("", "um"), ("degC", "K"), ("V", "mm")):
        check_sweep_unit("probe", *units, "range")
    for units in (("mm", "um"), ("degC", "K")):
        with pytest.raises(ValueError, match="reads 'probe' in"):
            check_sweep_unit("probe", *units, "max")


def test_pint_is_not_loaded_where_all_units_are_the_same():
    program = (
        "import sys; from gaugeline.stationfile.units import in_units;"
        "in_units('gap - max(a, b) / 2', {'a': 'µm', 'b': 'um'}, 'um'); sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


PROBES = """
station.name = "probes"
instruments.dmm = { driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }
channels.a = { instrument = "dmm", query = "A?", unit = "mm", noise = 0.0003, typical = 1 }
channels.b = { instrument = "dmm", query = "B?", unit = "um", noise = 0.4, typical = 0 }
"""


def test_millimetres_plus_micrometres_is_judged_in_the_unit_of_the_result(bench):
    limits = "recipes.only.characteristics.y = { lower = 990, upper = 1030 }"
    station = bench(PROBES + f'channels.y = {{ formula = "a + b", unit = "um" }}\n{limits}')
    (result,) = station.inspect(a=1.0, b=20.0).characteristics
    assert (result.verdict, result.value) == ("accept", pytest.approx(1020, abs=2))
    assert result.uncertainty == pytest.approx(0.5)
    assert station.inspect(a=1.02, b=20.0).verdict == "reject"
    assert verify(station.journal).ok


def test_a_sweep_is_converted_by_a_formula_channel(bench):
    sweep = 'sweep = { channel = "fine", samples = 36, least = 5 }, unit = "um", noise = 1'
    channels = f'channels.fine = {{ formula = "a", unit = "um" }}\nchannels.y = {{ {sweep} }}\n'
    station = bench(PROBES + channels + "recipes.only.characteristics.y.upper = 30")
    (result,) = station.inspect(y=40.0).characteristics
    assert (result.verdict, result.value) == ("reject", pytest.approx(40, abs=3))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('sweep = { channel = "a", samples = 36, least = 0 }, unit = "um", noise = 1', "reads 'a' in 'mm'"),
        ('formula = "a * b + a", unit = "mm"', "correct the units"),
        ('formula = "a^2"', "is flat near 0"),
    ],
)
def test_check_refuses_a_channel_that_would_give_wrong_results(cli, write, keys, words):
    text = PROBES + f"channels.y = {{ {keys} }}\nrecipes.only.characteristics.y = {{ lower = -1, upper = 1 }}"
    outcome = cli("check", write(text), "--offline")
    assert (outcome.status, words in outcome.err, ", line " in outcome.err) == (2, True, True), outcome.err


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('formula = "a - 0.5", unit = "bar"', "the result's unit is bar"),
        ('formula = "a", unit = "um"', "computes `a * 1000`"),
        ('sweep = { channel = "a", samples = 36, least = 0 }, unit = "N", noise = 0.01', "counts as one N"),
    ],
)
def test_check_says_what_it_has_assumed_about_units(cli, write, keys, words):
    text = PROBES + f"channels.y = {{ {keys} }}\nrecipes.only.characteristics.y = {{ lower = -9, upper = 9 }}"
    outcome = cli("check", write(text), "--offline")
    assert (outcome.status, words in outcome.err) == (0, True), outcome.err


@pytest.mark.parametrize("function", [math.sin, math.cos])
def test_a_formula_that_no_recipe_uses_can_be_read(cli, write, function):
    text = f"""
        station.name = "test"
        instruments.i = {{ driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }}
        channels.a = {{ instrument = "i", noise = 0.0001 }}
        channels.y = {{ formula = "{function.__name__}(a)" }}
        recipes.only.characteristics.a = {{ lower = 0.499, upper = 0.501 }}
    """
    outcome = cli("read", write(text), "y", "--simulate")
    assert outcome.status == 0, outcome.err
    assert float(outcome.out) == pytest.approx(function(0.5), abs=0.01)


def test_a_calibration_with_any_gain_converts_the_unit_itself(write):
    standards = ", ".join(f'{{ name = "s{value}", value = {value}, uncertainty = 0.1 }}' for value in (0, 50, 100))
    channel = f'formula = "a", unit = "um", calibration = {{ method = "line", standards = [{standards}] }}'
    file = load(write(PROBES + f"channels.y = {{ {channel} }}"))
    assert (file.channels["y"].formula, file.notes) == ("a", [])
