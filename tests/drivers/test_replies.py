import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.faults import InstrumentFault
from drivers.replies import parse_reply
from drivers.text_keys import TextSource, VisaKeys

SCPI = VisaKeys(driver="visa", resource="unused")


@pytest.mark.parametrize(
    "frame", ["nan", "inf", "-Infinity", "1_0", "", "+", "1.2.3", "1e", "1e999", "0x10", "1 2", "١٢", "1.0\0", "A,1,2"]
)
def test_what_float_would_take_or_half_take_is_no_reading(frame):
    with pytest.raises(InstrumentFault):
        parse_reply(frame, SCPI, TextSource(unit="V"))


def test_an_identity_does_not_lend_its_serial_number():
    with pytest.raises(InstrumentFault):
        parse_reply("Maker,34465A,12345,1", SCPI, TextSource(field=2))


def test_a_number_listed_as_invalid_is_no_reading():
    with pytest.raises(InstrumentFault, match="no reading"):
        parse_reply("-9.99E+02", SCPI, TextSource(invalid=[-999.0]))


def test_a_temperature_converts_with_its_offset():
    assert parse_reply("212 DEGF", SCPI, TextSource(unit="degC")) == pytest.approx(100)


@given(st.floats(-1e30, 1e30), st.sampled_from(["{:+.17E}", "{!r}", "{: .17e}"]))
def test_any_number_reads_back_exactly(value, spelling):
    assert parse_reply(spelling.format(value), SCPI, TextSource()) == value
