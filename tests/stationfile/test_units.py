"""Units in formulas and sweeps: kept, converted or refused."""

import math
import re
import subprocess
import sys
from contextlib import nullcontext

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline.common.errors import UsageError
from gaugeline.journal_audit.verify import verify
from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.loader import load
from gaugeline.stationfile.results import formula_in_units
from gaugeline.stationfile.units import in_units
from gaugeline_drivers.text.units import convert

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
        ("(a - 32) / 1.8", "F", "C"),
        ("a / b", "C V", "F"),
        ("a - b", "gr gr", "gr"),
        ("a - b", "mv mV", "mV"),
        ("a - b", "bara bara", "barg"),
        ("a + 1.013", "barg", "bara"),
        ("a / b", "Vpp Vrms", ""),
        ("hypot(a, b)", "VAC VDC", "Vrms"),
    ],
)
def test_a_formula_that_is_right_as_written_is_not_changed(formula, units, result):
    assert in_units(formula, units_of(units), result, CONSTANTS) == (formula, [])
    assert in_units(formula, units_of(units), result).text == formula


@pytest.mark.parametrize(
    ("formula", "units", "result"),
    [
        ("a - 0.5", "V", "bar"),
        ("a - b", "V V", "mm"),
        ("a * b", "V A", "ohm"),
        ("a * 50", "mm", "um"),
        ("a * 0.05", "mA", "A"),
        ("a - b", "KILOS KILOS", "g"),
    ],
)
def test_a_formula_that_may_describe_a_sensor_is_kept_with_a_warning(formula, units, result):
    text, (warning,) = in_units(formula, units_of(units), result)
    assert text == formula
    assert f"the result's unit is {result}" in warning


@pytest.mark.parametrize(
    ("formula", "units", "result", "value"),
    [
        ("a + b", "mm um", "mm", 30.002),
        ("a + b", "mm µm", "um", 30_002),
        ("a - (b - c)", "mm um mil", "mm", 30 - 0.002 + 5 * 0.0254),
        ("a - b", "mm mm", "um", 28_000),
        ("a - b", "Kgs Kgs", "GRAMS", 28_000),
        ("a + b", "Inches mm", "Millimeters", 764),
        ("a - b", "slm slm", "sccm", 28_000),
        ("a / b", "gr gr", "%", 1500),
        ("a / b - 1", "ton ton", "ppb", 14e9),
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
    converted = in_units(formula, units_of(units), result, CONSTANTS).text
    values = {"a": 30, "b": 2, "c": 5, "earlier(a)": 31, "hours_since(a)": 10, "pi": math.pi} | CONSTANTS
    assert parsed(converted).value(values) == pytest.approx(value, rel=1e-12)
    assert in_units(formula, units_of(units), result).text == converted


@pytest.mark.parametrize(
    ("formula", "units", "result", "words"),
    [
        ("a + b", "mm V", "mm", "does not convert"),
        ("a + b", "HRC HV", "HRC", "does not convert"),
        ("a - b", "dBm dBW", "dB", "does not convert"),
        ("a + b", "mV kV", "", "give the result a unit"),
        *[("a - b", f"{unit} {unit}", "V", "write megavolt or mV") for unit in ("mv", "Mv", "MV")],
        *[("a - b", f"{unit} {unit}", "kPa", "write MPa or mPa") for unit in ("Mpa", "MPA", "mpa")],
        *[("a - b", units, "", "as equal") for units in ("barg bara", "psia PSIG", "Vpp Vrms", "mVpk VAC", "VAC VDC")],
        ("max(a, b)", "kPa(g) bar_abs", "bar", "as equal"),
        ("a", "barg", "bara", "as equal"),
        ("a / 1000 - b", "mbarg bara", "bar", "as equal"),
        ("a - b", "Vp-p Vp-p", "Vrms", "as equal"),
        ("a", "degC", "°K", "write K"),
        ("a - b", "ton ton", "kg", "short_ton"),
        ("a / b", "GR l", "g/l", "g or gn"),
        ("sin(a)", "Grad", "", "deg, degC or gon"),
        ("a", "C", "F", "zeros"),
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
    found = parsed(in_units(formula, declared, units[3]).text).value(values)
    assert found * METRES[units[3]] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("unit", "result", "factor"),
    [
        *[("KV", "V", 1e3), ("kv", "V", 1e3), ("KG", "g", 1e3), ("KPA", "Pa", 1e3), ("MBAR", "Pa", 100)],
        *[("MOHM", "kohm", 1e3), ("UM", "mm", 1e-3), ("KN/MM", "N/mm", 1e3), ("TORR", "Pa", 101325 / 760)],
        *[("inH2O", "Pa", 249.08891), ("mm²", "cm2", 0.01), ("kNm", "Ncm", 1e5), ("t", "kg", 1e3), ("h", "s", 3600)],
    ],
)
def test_a_spelling_means_the_same_in_a_formula_and_a_reply(unit, result, factor):
    in_a_formula = parsed(in_units("a", {"a": unit}, result).text).value({"a": 1})
    assert [in_a_formula, convert(1, unit, result, upper_case=True)] == pytest.approx([factor, factor])


@pytest.mark.parametrize(
    ("formula", "units", "constant", "result", "value", "factor"),
    [
        ("(a - k) / k", "V", 12.0, "%", 25, "100"),
        ("(a - k) / k", "%", 12.0, "%", 25, "100"),
        ("a * b / k", "V mA", 432.0, "%", 50, "100"),
        ("(a - k) / a", "V", 12.0, "%", 20, "100"),
        ("a / k - 1", "mV", 12.0, "ppm", 250_000, "1000000"),
        ("100 * (a - k) / k", "V", 12.0, "%", 25, None),
        ("(a - b) / k", "V V", 2.0, "mohm", 300, "1000"),
        ("(a - b) / k", "V V", 2.0, "ohm", 0.3, "1"),
        ("1000 * (a - b) / k", "V V", 2.0, "mohm", 300, "1"),
        ("a / k", "mV", 5.0, "mV/V", 3, "1"),
        ("a / k", "V", 5.0, "mV/V", 3000, "1000"),
        ("a / k", "um", 5.0, "mm/m", 3, "1"),
        ("a * k", "V", 2.0, "mW", 30_000, "1000"),
        ("(a - b) / k", "V V", 2.0, "mV/h", 300, "1000"),
        ("a / (1 + k * (b - 4.4))", "ohm degC", 0.05, "mohm", 10_000, "1000"),
        ("a - k", "mm", 12.0, "um", 3000, "1000"),
        # The gain of a sensor has whatever unit it takes.
        ("a * k", "V", 2.0, "mbar", 30, "1"),
        ("a * k", "V", 2.0, "%", 30, "1"),
        ("(a - 4) * k", "mA", 2.0, "kW", 22, "1"),
        ("a / k", "V", 2.0, "%RH", 7.5, "1"),
        ("a / (1 + k * (b - 4.4))", "% mbar", 0.05, "%", 10, "1"),
        ("a / k", "N", 2.0, "MPa", 7.5, "1"),
        # With a unit, nothing is open.
        *[("(a - k) / k", "V", constant, "%", 25, None) for constant in ("12 V", "12000mV", "0.012 KV")],
        *[("100 * (a - k) / k", "V", constant, "%", 25, None) for constant in ("12 V", "12000 mV")],
        ("a - k / 1000", "V", "12000 mV", "V", 3, None),
        ("(a - b) / k", "V V", "2000 mA", "mohm", 300, None),
        ("a / k", "mV", "10 mV/A", "A", 1.5, None),
        ("a * k", "V", "2.5 bar/V", "kPa", 3750, None),
        ("a * (1 + k)", "V", "10 %", "V", 16.5, None),
        *[("a / (1 + k * (b - 4.4))", "ohm degC", k, "ohm", 10, None) for k in ("5 %/K", "0.05 1/K", "5e-2/°C")],
    ],
)
@pytest.mark.parametrize("place", ["channels", "recipes.r.characteristics"])
def test_constants(write, place, formula, units, constant, result, value, factor):
    lines = [f"recipes.r.constants.k = {constant!r}"]
    for name, unit in units_of(units).items():
        lines.append(f'channels.{name} = {{ instrument = "dmm", query = "{name}?", unit = "{unit}", noise = 0.001 }}')
        lines.append(f"recipes.r.characteristics.{name}.upper = 20")
    lines += [
        f'{place}.y.formula = "{formula}"',
        f'{place}.y.unit = "{result}"',
        "recipes.r.characteristics.y.upper = 1",
    ]
    file = load(write(METER + "\n".join(lines)))
    text = file.channels["y"].formula if place == "channels" else formula_in_units(file, "r", "y")
    assert parsed(text).value({"a": 15, "b": 14.4} | file.recipes["r"].constants) == pytest.approx(value)
    assert re.findall(r"the factor is (\d+)", " ".join(file.notes)) == ([factor] if factor else [])


def test_pint_is_not_loaded_where_all_units_are_the_same():
    program = (
        "import sys; from gaugeline.stationfile.units import in_units;"
        "in_units('gap - max(a, b) / 2', {'a': 'µm', 'b': 'um'}, 'um', {'gap': 1}); sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


METER = """
station.name = "probes"
instruments.dmm = { driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }
"""
PROBES = (
    METER
    + """
channels.a = { instrument = "dmm", query = "A?", unit = "mm", noise = 0.0003, typical = 1 }
channels.b = { instrument = "dmm", query = "B?", unit = "um", noise = 0.4, typical = 0 }
"""
)


DEVIATION = PROBES + 'channels.y = { formula = "(a - nom) / nom", unit = "%" }\n'


def recipe(name, nom):
    return f"recipes.{name} = {{ constants.nom = {nom!r}, characteristics.y = {{ lower = -1, upper = 1 }} }}\n"


@pytest.mark.parametrize(
    ("text", "good", "bad", "value", "uncertainty"),
    [
        (
            PROBES + 'channels.y = { formula = "a + b", unit = "um" }\nrecipes.r.characteristics.y.upper = 1030',
            1,
            2,
            2000,
            0.5,
        ),
        *[(DEVIATION + recipe("r", nom), 12, 15, 25, 0.0003 / 12 * 100) for nom in (12.0, "1.2 cm")],
    ],
)
def test_a_part_is_judged_in_the_unit_of_the_result(bench, text, good, bad, value, uncertainty):
    station = bench(text)
    (result,) = station.inspect(a=good, b=0.0).characteristics
    assert (result.verdict, result.uncertainty) == ("accept", pytest.approx(uncertainty, rel=0.01))
    (result,) = station.inspect(a=bad, b=0.0).characteristics
    assert (result.verdict, result.value) == ("reject", pytest.approx(value, rel=1e-3))
    assert verify(station.journal).ok


def test_recipes_and_their_table_may_give_a_constant_in_different_units(write, tmp_path):
    rows = ["recipe,like,characteristic,upper,constants.nom", "bare,r,y,1,24", "own,r,y,1,0.5 cm", "lent,r,y,1,"]
    (tmp_path / "parts.csv").write_text("\n".join(rows))
    file = load(write('station.recipe_table = "parts.csv"' + DEVIATION + recipe("r", "12 mm") + recipe("s", "1 in")))
    found = {name: (keys.constants["nom"], keys.constant_units["nom"]) for name, keys in file.recipes.items()}
    assert found == {"r": (12, "mm"), "s": (25.4, "mm"), "bare": (24, "mm"), "own": (5, "mm"), "lent": (12, "mm")}
    assert file.recipes["r"].model_dump(exclude_unset=True)["constant_units"] == {"nom": "mm"}


@pytest.mark.parametrize(
    ("recipes", "words"),
    [
        (recipe("r", "12 V"), "does not convert"),
        (recipe("r", "12"), "no number with a unit"),
        (recipe("r", "1,200 mm"), "decimal point"),
        (recipe("r", "1 in") + recipe("s", 12.0), "a unit in all of them"),
    ],
)
def test_a_constant_that_does_not_fit_is_refused(write, recipes, words):
    with pytest.raises(UsageError, match=words):
        load(write(DEVIATION + recipes))


@pytest.mark.parametrize(
    ("units", "take", "loads"),
    [
        *[(units, "range", True) for units in ("mm mm", "µm um", "mm -", "- um", "degC K", "V mm")],
        *[(units, "max", False) for units in ("mm um", "degC K")],
    ],
)
def test_a_sweep_must_have_the_unit_of_its_channel(write, units, take, loads):
    own, swept = units_of(units).values()
    sweep = f'sweep = {{ channel = "c", samples = 36, least = 0, take = "{take}" }}, unit = "{swept}", noise = 1'
    path = write(f'{METER}channels.c = {{ instrument = "dmm", unit = "{own}", noise = 1 }}\nchannels.y = {{ {sweep} }}')
    with nullcontext() if loads else pytest.raises(UsageError, match="reads 'c' in"):
        assert load(path).channels["y"].unit == swept


def test_a_sweep_is_converted_by_a_formula_channel(bench):
    sweep = 'sweep = { channel = "fine", samples = 36, least = 5 }, unit = "um", noise = 1'
    channels = f'channels.fine = {{ formula = "a", unit = "um" }}\nchannels.y = {{ {sweep} }}\n'
    station = bench(PROBES + channels + "recipes.only.characteristics.y.upper = 30")
    (result,) = station.inspect(y=40.0).characteristics
    assert (result.verdict, result.value) == ("reject", pytest.approx(40, abs=3))


@pytest.mark.parametrize(
    ("keys", "status", "words"),
    [
        ('sweep = { channel = "a", samples = 36, least = 0 }, unit = "um", noise = 1', 2, "reads 'a' in 'mm'"),
        ('formula = "a * b + a", unit = "mm"', 2, "correct the units"),
        ('formula = "a^2"', 2, "is flat near 0"),
        ('formula = "a - 0.5", unit = "bar"', 0, "the result's unit is bar"),
        ('formula = "a", unit = "um"', 0, "computes `a * 1000`"),
        ('sweep = { channel = "a", samples = 36, least = 0 }, unit = "N", noise = 0.01', 0, "counts as one N"),
    ],
)
def test_check_refuses_a_channel_or_says_what_it_has_assumed(cli, write, keys, status, words):
    text = PROBES + f"channels.y = {{ {keys} }}\nrecipes.only.characteristics.y = {{ lower = -9, upper = 9 }}"
    outcome = cli("check", write(text), "--offline")
    assert (outcome.status, words in outcome.err, ", line " in outcome.err) == (status, True, status == 2), outcome.err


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


@pytest.mark.parametrize(
    ("formula", "units", "result", "is_open"),
    [
        ("a / 12", "V", "%", True),
        ("a / 12.0 - 1", "V", "ppm", True),
        ("(a - b) / 2", "V V", "mohm", True),
        ("a / 0.1", "V", "mA", True),
        ("100 * (a - 12) / 12", "V", "%", False),
        ("(a - 4) / 16 * 100", "mA", "%", False),
        ("(a - 4) / 16 * 10", "mA", "bar", False),
        ("(a - b) / 2", "V V", "ohm", False),
        ("(a + b) / 2", "mm mm", "mm", False),
    ],
)
def test_a_number_that_may_be_a_quantity_is_shown(formula, units, result, is_open):
    checked = in_units(formula, units_of(units), result)
    assert (checked.text, any("no further factor" in one for one in checked.warnings)) == (formula, is_open)


@pytest.mark.parametrize(("formula", "unit", "value"), [("(a - 12) / 12", "%", 25), ("(12 - a) / 12", "ppm", -250_000)])
def test_a_deviation_from_a_number_gets_its_factor(formula, unit, value):
    checked = in_units(formula, {"a": "V"}, unit)
    assert (parsed(checked.text).value({"a": 15.0}), len(checked.warnings)) == (pytest.approx(value), 1)
