import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.text.keys import SerialKeys, TextSource, VisaKeys
from gaugeline_drivers.text.replies import dissect, in_channel_unit, parse_reply

SCPI = VisaKeys(driver="visa", resource="GPIB::1")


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


@pytest.mark.parametrize(("frame", "field"), [("+5,90000000E+00", None), ("5,9", None), ("+5,9E+00,+1.0E+00", 1)])
def test_a_decimal_comma_does_not_part_fields(frame, field):
    with pytest.raises(InstrumentFault, match="decimal mark"):
        parse_reply(frame, SCPI, TextSource(field=field))


@pytest.mark.parametrize(("frame", "field", "value"), [("5,9", 1, 9), ("+5,+9", None, 5), ("0,1.5E+00", 1, 1.5)])
def test_whole_numbers_may_still_be_fields(frame, field, value):
    assert parse_reply(frame, SCPI, TextSource(field=field)) == value


@given(
    st.from_regex(r"\A[-+]?[0-9]{1,12}(\.[0-9]{0,9})?([eE][-+]?[0-9]{1,3})?\Z"),
    st.sampled_from([SCPI, SerialKeys(driver="serial", port="loop://")]),
    st.sampled_from([TextSource(unit="V"), TextSource(field=0, scale=0.1, offset=2.0, invalid=[0.0, 1.0])]),
)
def test_the_short_way_for_a_bare_number_gives_what_the_long_way_does(frame, keys, source):
    def outcome(parse):
        try:
            return parse()
        except InstrumentFault as fault:
            return fault.cause

    long_way = outcome(lambda: in_channel_unit(*dissect(frame, keys, source, "READ?"), keys, source))
    assert outcome(lambda: parse_reply(frame, keys, source, "READ?")) == long_way
