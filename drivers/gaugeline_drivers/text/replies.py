"""Turns one frame of text into a number, or into a fault that says why it is not a reading. No I/O."""

import re
from collections.abc import Callable
from functools import cache, reduce
from operator import xor

from gaugeline_drivers.faults import Cause, InstrumentFault, show
from gaugeline_drivers.status import FailedReading, FailedText, StatusKeys, scaled, shifted
from gaugeline_drivers.text.decimal_mark import (
    DECLARE_THE_MARK,
    has_comma_between_digits,
    parse_number,
    split_fields,
    unclear_comma,
)
from gaugeline_drivers.text.encodings import value_of
from gaugeline_drivers.text.fields import chosen_field, reply_fields, unit_beside, words_beside
from gaugeline_drivers.text.keys import NUMBER, PLAIN, TextKeys, TextSource
from gaugeline_drivers.text.patterns import finds, match_groups
from gaugeline_drivers.text.profile import shipped
from gaugeline_drivers.text.units import convert

CHECKSUMS: dict[str, Callable[[bytes], int]] = {
    "xor": lambda data: reduce(xor, data, 0),
    "sum": lambda data: sum(data) & 0xFF,
    "negated-sum": lambda data: -sum(data) & 0xFF,
    "negated-sum-7": lambda data: -sum(data) & 0x7F,
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_BARE_NUMBER = re.compile(r"[-+]?[0-9]{1,30}(?:\.[0-9]{0,30})?(?:[eE][-+]?[0-9]{1,3})?")
_BINARY_BLOCK = re.compile(rb"(?::?[A-Z][A-Z0-9:]* )?#[1-9]\d")


def likely_cause(data: bytes, keys: TextKeys) -> str:
    """The usual reason why these bytes do not make a frame."""
    if is_binary_block(data):
        return 'it is a binary block; give the type of its numbers, such as type = "float32"'
    if not data.isascii():
        return "high-bit bytes suggest 7E1 read as 8N1, a wrong baudrate, or noise on the line"
    if b"\0" in data:
        return "zero bytes suggest a parity error or a wrong baudrate"
    if not data:
        return "check power, cable, address and write_termination"
    return f"the reply was cut short, or read_termination {show(keys.read_termination)} is wrong"


def is_binary_block(data: bytes) -> bool:
    return _BINARY_BLOCK.match(data) is not None


def parse_reply(frame: str, keys: TextKeys, source: TextSource, asked: str = "") -> float:
    """The reading in `frame`, in the source's unit. `asked` is the command that the frame answers."""
    try:
        if _BARE_NUMBER.fullmatch(frame) and frame != asked and _takes_a_bare_number(keys, source):
            number, unit = float(frame), ""  # Most replies are this simple, and `dissect` would find the same.
            refuse_code(number, keys, source)
        else:
            number, unit = dissect(frame, keys, source, asked)
        value = in_channel_unit(number, unit, keys, source)
        return FailedReading(value, number.word) if isinstance(number, FailedReading) else value
    except InstrumentFault as fault:
        raise fault.about(frame) from None


def _takes_a_bare_number(keys: TextKeys, source: TextSource) -> bool:
    """Whether no key gives a reply that is only a number any other meaning."""
    if source.pattern or source.field or source.status or keys.status or keys.checksum or keys.prefix or keys.decimal:
        return False
    if keys.unsettled or keys.overload or keys.error or keys.units:
        return False
    return keys.separator in ("", ",") and keys.pattern in _plain_patterns()


@cache
def _plain_patterns() -> tuple[object, ...]:
    return PLAIN, shipped("scpi").keys["pattern"]


def parse_text(frame: str, keys: TextKeys, source: TextSource) -> str:
    """The text that a go/no-go channel reads: the reply, one field of it, or its pattern's value."""
    try:
        text, checked = _text_in(frame, keys, source)
    except InstrumentFault as fault:
        raise fault.about(frame) from None
    text = text.strip().strip('"')
    if isinstance(checked, FailedReading):
        text = FailedText(text)
        text.word = checked.word
    return text


def _text_in(frame: str, keys: TextKeys, source: TextSource) -> tuple[str, float | None]:
    """The text, and what its status makes of a number."""
    _refuse_unsettled(frame, keys)
    _refuse_error(frame, keys)
    if not frame.replace("\t", "").isprintable():
        raise not_a_reading(frame, keys, "")
    fields = split_fields(frame, keys.separator, keys.decimal)
    groups: dict[str, str] = {}
    if source.pattern:
        groups = match_groups(source.pattern, frame, keys.decimal) or {}
        if not groups:
            raise not_a_reading(frame, keys, "")
        text = groups["value"]
    elif source.field is None:
        text = frame
    elif source.field < len(fields):
        text = fields[source.field]
    else:
        raise not_a_reading(frame, keys, "")
    _refuse_overload(text.strip(" "), keys)
    # The instrument's own `status` belongs to its readings. A text may be the reply to another query.
    is_a_testers_result = keys.one_result and (keys.stream or source.query in (None, keys.query))
    status = source.status or (keys.status if is_a_testers_result else None)
    if status is None:
        return text, None
    status_text = _status_text(status, frame, keys, "", groups)
    return text, _apply_status(status, status_text, 0.0, None, is_tester=keys.one_result)[0]


def is_other_line(frame: str, keys: TextKeys, source: TextSource) -> bool:
    """Whether this is a line of a printout that the channel does not read, such as the tare."""
    return (
        finds(keys.printout, frame, keys.decimal)
        and match_groups(source.pattern or keys.pattern, frame, keys.decimal) is None
        and not finds(keys.unsettled, frame, keys.decimal)
    )


def is_from_another_gauge(frame: str, keys: TextKeys, source: TextSource, asked: str) -> bool:
    """Whether a multiplexer or a wireless receiver says that this frame is from another of its gauges."""
    groups = match_groups(source.pattern or keys.pattern, frame, keys.decimal)
    return groups is not None and _names_another_gauge(groups, asked)


def _names_another_gauge(groups: dict[str, str], asked: str) -> bool:
    gauge = groups.get("asked", "")
    return gauge != "" and gauge.lstrip("0") != asked.lstrip("0")


def advice_on(frame: str, keys: TextKeys, source: TextSource, asked: str) -> str | None:
    """A warning for a reply that gave a reading, but holds something else that the station file should name."""
    if source.pattern or source.type:
        return None
    fields = reply_fields(frame, keys, asked)
    index = source.field_index(keys)
    if source.field is None and len(fields) > 1 and re.fullmatch(NUMBER, fields[index].strip()):
        return (
            f"it sends {len(fields)} bare numbers, {show(frame)}, and field {index} is taken; give the channel a field"
        )
    if keys.separator == "," and not (source.status or keys.status) and words_beside(fields, keys, source):
        return (
            f"it sends words beside the reading, {show(frame)}, and they are not checked; "
            'if one says whether the reading is good, write status = { field = ..., ok = ["..."] }'
        )
    return None


def in_channel_unit(number: float, unit: str, keys: TextKeys, source: TextSource) -> float:
    """Convert a number that the instrument gave in `unit`, and apply the channel's scale and offset."""
    if unit:
        wanted = source.reply_unit or source.unit
        is_scaled = source.scale != 1 or source.offset != 0
        if is_scaled and not source.reply_unit and unit != wanted:
            raise InstrumentFault(
                Cause.INSTRUMENT, f"it has the unit {unit!r}; say with reply_unit which one scale is for"
            )
        number = convert(number, unit, wanted, upper_case=keys.upper_case_units)
    value = scaled(number, source.scale, source.offset)
    if not abs(value) <= 1e100:
        raise InstrumentFault(Cause.OVERLOAD, "no instrument reads so high")
    return value


def dissect(frame: str, keys: TextKeys, source: TextSource, asked: str) -> tuple[float, str]:
    """The number and its unit, as the instrument means them."""
    if asked and frame.strip() == asked and not keys.echo:
        raise not_a_reading(frame, keys, asked)
    _refuse_unsettled(frame, keys)
    if not keys.separator:
        _refuse_overload(frame, keys)
    _refuse_error(frame, keys)
    status = source.status or keys.status
    if status and status.is_word and status.field is not None:
        # This comes first, because a tester that is still busy may send dashes in place of the number.
        status.check_word(_status_text(status, frame, keys, asked, {}), may_have_failed=keys.one_result)

    groups = _groups_of_the_reading(frame, keys, source, asked)
    if _names_another_gauge(groups, asked):
        raise InstrumentFault(Cause.GARBLED, "that is another channel's frame")
    if keys.checksum:
        _check_sum(keys.checksum, groups["checked"], groups["checksum"])
    value = _value_in(groups, keys, source)
    if value is None:
        raise not_a_reading(frame, keys, asked)
    unit = groups.get("unit", "").strip()
    unit = keys.units.get(unit, unit)
    if not unit and _may_have_a_unit_field(frame, keys, source):
        unit = unit_beside(reply_fields(frame, keys, asked), keys, source)
    if status:
        status_text = _status_text(status, frame, keys, asked, groups)
        value, unit_in_status = _apply_status(status, status_text, value, source.field, is_tester=keys.one_result)
        unit = unit_in_status or unit
    return value, unit


def _may_have_a_unit_field(frame: str, keys: TextKeys, source: TextSource) -> bool:
    """A channel that is scaled and has no `reply_unit` converts the number itself."""
    if source.pattern or not keys.separator or keys.separator not in frame:
        return False
    is_scaled = source.scale != 1 or source.offset != 0
    return bool(source.reply_unit or (source.unit and not is_scaled))


def _groups_of_the_reading(frame: str, keys: TextKeys, source: TextSource, asked: str) -> dict[str, str]:
    pattern = source.pattern or keys.pattern
    if source.pattern:
        text = frame
    else:
        field = chosen_field(reply_fields(frame, keys, asked), keys, source)
        # Under a profile, a control character is damage, unless the frame has a fixed shape or a checksum.
        is_damaged = keys.profile and not (keys.frame or keys.checksum) and _CONTROL_CHARACTER.search(frame)
        if field is not None:
            _refuse_overload(field.strip(" "), keys)
        if field is None or is_damaged:
            raise not_a_reading(frame, keys, asked)
        text = field
    groups = match_groups(pattern, text, keys.decimal)
    if groups is None:
        raise not_a_reading(frame, keys, asked)
    if "," in text and keys.decimal != "." and "," not in pattern and not (source.type or source.format):
        _refuse_half_a_number(groups["value"].strip(), text)
    return groups


def _refuse_half_a_number(value: str, text: str) -> None:
    """A loose pattern, such as one that ends in .*, may match only the digits on one side of a comma."""
    digits = value.lstrip("+- ")
    if digits.isdecimal() and re.search(rf"(?<![\d.]){digits},\d|\d,{digits}(?![\d.])", text):
        raise unclear_comma()


def _value_in(groups: dict[str, str], keys: TextKeys, source: TextSource) -> float | None:
    """The number, with the sign and the power of ten that a frame may give apart from it."""
    value = value_of(groups["value"], keys, source)
    if value is None:
        return None
    refuse_code(value, keys, source)
    sign = groups.get("sign", "").strip()
    if sign not in ("", "+", "-"):
        return None
    if sign == "-":
        value = -abs(value)
    if not groups.get("exponent"):
        return value
    exponent = parse_number(groups["exponent"], keys.decimal)
    if exponent is None or not exponent.is_integer():
        return None
    return shifted(value, int(exponent)) if exponent else value


def refuse_code(number: float, keys: TextKeys, source: TextSource) -> None:
    """Raise for a number that the instrument sends in place of a reading."""
    if number in source.invalid or (keys.overload_from and abs(number) >= keys.overload_from):
        raise InstrumentFault(Cause.OVERLOAD, "that means overload or no reading; check part and range")


def _check_sum(kind: str, checked: str, given: str) -> None:
    """The frame gives its checksum as one raw byte, or as two hexadecimal digits."""
    expected = CHECKSUMS[kind](checked.encode("latin-1", "replace"))
    if given != chr(expected) and given.upper() != f"{expected:02X}":
        raise InstrumentFault(
            Cause.GARBLED, f"its checksum should be {expected:#04x}; check the cable and the line's settings"
        )


def _status_text(status: StatusKeys, frame: str, keys: TextKeys, asked: str, groups: dict[str, str]) -> str:
    if status.field is None:
        if "status" not in groups:  # A channel's own pattern need not repeat where the instrument's finds it.
            groups = match_groups(keys.pattern, frame, keys.decimal) or {}
        text = groups.get("status", "")
    else:
        # A channel with its own pattern may ask a query whose reply does not have the prefix.
        has_prefix = frame.startswith(keys.prefix)
        fields = reply_fields(frame, keys, asked) if has_prefix else split_fields(frame, keys.separator, keys.decimal)
        if status.field >= len(fields):
            raise InstrumentFault(Cause.GARBLED, f"its status is missing, because it has no field {status.field}")
        text = fields[status.field]
    return text.strip().strip('"') if status.is_word else text


def _apply_status(
    status: StatusKeys, text: str, value: float, field: int | None, *, is_tester: bool
) -> tuple[float, str]:
    if status.is_word:
        status.check_word(text, may_have_failed=is_tester)
        return FailedReading(value, text) if text in status.failed else value, ""
    return status.apply(_status_number(status, text), value, field)


def _status_number(status: StatusKeys, text: str) -> int:
    if status.format == "bytes" and text:
        return status.number_in(text.encode("latin-1", "replace"))
    if status.format == "hex" and re.fullmatch(r" *(?:0[xX])?[0-9A-Fa-f]+ *", text):
        digits = text.strip(" ").lower().removeprefix("0x")
        return status.number_in(int(digits, 16).to_bytes((len(digits) + 1) // 2))
    if status.format == "integer" and re.fullmatch(r" *[-+]?[0-9]{1,20} *", text):
        return int(text)
    if status.format == "number":
        number = parse_number(text, None)
        if number is not None and number.is_integer():
            return int(number)
    raise InstrumentFault(
        Cause.GARBLED,
        f"its status {show(text)} is not a whole number; check status, and that the profile is for this model",
    )


def _refuse_unsettled(frame: str, keys: TextKeys) -> None:
    if finds(keys.unsettled, frame, keys.decimal):
        raise InstrumentFault(Cause.UNSETTLED, "the reading has not settled")


def _refuse_overload(text: str, keys: TextKeys) -> None:
    if finds(keys.overload, text, keys.decimal):
        raise InstrumentFault(Cause.OVERLOAD, "the instrument is out of range; check part and range")


def _refuse_error(frame: str, keys: TextKeys) -> None:
    if finds(keys.error, frame):
        raise InstrumentFault(Cause.INSTRUMENT, "the instrument reports an error; see its manual")


def not_a_reading(frame: str, keys: TextKeys, asked: str) -> InstrumentFault:
    data = frame.encode("latin-1", "replace")
    if asked and frame.strip() == asked:
        hint = "the instrument echoes; set echo = true"
    elif keys.frame and not frame.isascii() and keys.bytesize == 8:
        hint = f"in hex it is {data[:48].hex(' ')}; check frame and pattern"
    elif not frame.isascii() or "\0" in frame or is_binary_block(data):
        hint = likely_cause(data, keys)
    elif keys.decimal is None and "." not in frame and has_comma_between_digits(frame):
        hint = f"look at its comma: {DECLARE_THE_MARK}, and check the profile or pattern"
    else:
        hint = "check the profile or pattern"
    return InstrumentFault(Cause.GARBLED, f"that is not a reading; {hint}")
