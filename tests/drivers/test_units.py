"""No conversion is silently wrong."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.text.keys import SerialKeys, TextSource
from gaugeline_drivers.text.replies import parse_reply

SCPI, PLAIN = (SerialKeys(driver="serial", port="unused", profile=profile) for profile in ("scpi", None))


def read(frame, unit, keys=SCPI, **source):
    try:
        return parse_reply(frame, keys, TextSource(unit=unit, **source))
    except InstrumentFault:
        return None


@pytest.mark.parametrize(
    ("frame", "unit", "scpi", "elsewhere"),
    [
        *[
            ("250 MV", "V", 0.25, None),
            ("12.5 MA", "A", 0.0125, None),
            ("2 MW", "W", 0.002, None),
            ("2 MW", "MW", 2, 2),
        ],
        *[
            ("47 PF", "nF", 0.047, 0.047),
            ("2 MOHM", "ohm", 2e6, None),
            ("2 MHZ", "kHz", 2000, None),
            ("2 MPA", "Pa", None, None),
        ],
        *[("60.0 HZ", "rpm", 3600, 3600), ("600 rpm", "Hz", 10, 10), ("60 rpm", "rad/s", 6.2831853, 6.2831853)],
        *[("1 Hz", "rad/s", None, None), ("12.0 VAC", "VDC", None, None), ("12.0 VAC", "V", 12, 12)],
        *[("120 gr", "g", None, None), ("120 gr", "gr", 120, 120), ("120 gn", "g", 7.7758692, 7.7758692)],
        *[("1.5 KOHM", "ohm", 1500, 1500), ("1.5 kOhm", "Ω", 1500, 1500), ("250 mVDC", "V", 0.25, 0.25)],
        *[
            ("2 KG", "g", 2000, 2000),
            ("1 lbF", "N", 4.4482216, 4.4482216),
            ("2 Nm", "N*cm", 200, 200),
            ("2 Nm", "mm", None, None),
        ],
        *[
            ("5 UM", "mm", 0.005, 0.005),
            ("5 MM", "µm", 5000, 5000),
            ("10 mil", "mm", 0.254, 0.254),
            ("1 IN", "mm", 25.4, 25.4),
        ],
        *[
            ("20 C", "K", 293.15, 293.15),
            ("68 F", "degC", 20, 20),
            ("1 psi", "kPa", 6.8947573, 6.8947573),
            ("3 dB", "V", None, None),
        ],
        *[("2 t", "kg", 2000, 2000), ("500 kg", "t", 0.5, 0.5), ("90 min", "h", 1.5, 1.5), ("2 mv", "V", None, None)],
        *[
            ("0.5 A", "MA", None, None),
            ("5 UV", "MV", None, None),
            ("500 kW", "MW", 0.5, 0.5),
            ("1 IN", "MM", 25.4, 25.4),
        ],
        *[("3 dBm", "mW", None, None), ("3 dBm", "dBW", -27, -27), ("2 barg", "bara", None, None)],
        *[("2 Vpp", "Vrms", None, None), ("2 ton", "kg", None, None), ("2 psig", "psi", 2, 2)],
        *[("500 W", "megawatt", 0.0005, 0.0005), ("2.0E-03NADC", "A", 0.002, None), ("2.0E+09NOHM", "ohm", None, None)],
    ],
)
def test_spellings(frame, unit, scpi, elsewhere):
    assert [read(frame, unit), read(frame, unit, PLAIN)] == pytest.approx([scpi, elsewhere])


POWERS = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1, "k": 1e3, "M": 1e6, "G": 1e9}


@settings(max_examples=1500)
@given(
    st.sampled_from(["V", "A", "ohm", "W", "F", "H", "Hz", "s", "g", "N", "Pa", "J", "S"]),
    st.sampled_from(list(POWERS)),
    st.sampled_from(list(POWERS)),
    st.sampled_from([str, str.upper]),
    st.booleans(),
)
def test_a_unit_is_read_rightly_or_refused(base, prefix, wanted, case, scpi):
    spelt = case(prefix + base)
    if scpi and spelt.isupper() and prefix == ("m" if base in ("ohm", "Hz") else "M") and base != "Pa":
        return  # SCPI cannot spell these so.
    if spelt == "MS" and base == "s":
        return  # No instrument counts megaseconds.
    value = read(f"2.5 {spelt}", wanted + base, SCPI if scpi else PLAIN)
    assert (
        value is None
        or spelt == wanted + base
        or value == pytest.approx(2.5 * POWERS[prefix] / POWERS[wanted], rel=1e-9, abs=0)
    )
    assert value is not None or spelt.isupper() or "G" in (prefix, wanted) or base not in "VAWFHJS"


def test_scale_never_meets_a_conversion_unasked():
    loop = {"scale": 0.625, "offset": -2.5}
    assert [read(frame, "bar", **loop) for frame in ("12.0", "12.0 mA")] == [5, None]
    assert read("0.012 A", "bar", reply_unit="mA", **loop) == 5
    assert read("250 mV", "V", scale=0.001) is None


@pytest.mark.parametrize(("kind", "right"), [("sum", 0x68), ("negated-sum", 0x98), ("xor", 0x42)])
def test_checksum_sign_and_exponent(kind, right):
    keys = SerialKeys(driver="serial", port="unused", checksum=kind)
    pattern = r"(?P<checked>(?P<sign>.)(?P<value>\d+)E(?P<exponent>.\d))\*(?P<checksum>..)"
    assert [read(f"-125E-1*{given:02X}", "", keys, pattern=pattern) for given in (right, right + 1)] == [-12.5, None]
