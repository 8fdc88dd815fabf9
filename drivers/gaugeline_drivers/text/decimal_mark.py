"""Numbers in text. A comma may be a decimal mark, a thousands mark or a separator, and is never guessed. No I/O."""

import re
from collections.abc import Sequence

from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.text.numbers import readings_of

_PADDING = re.compile(r"^([-+]?) *(?:0+(?=[0-9]))?")
_COMMA_BETWEEN_DIGITS = re.compile(r"(?<=\d),(?=\d)")
_OTHER_COMMA = re.compile(r"(?<!\d),|,(?!\d)")
_SPLIT_NUMBER = re.compile(r" *[-+]? *\d+,\d+(?P<exponent>[eE][-+]?\d+)?[^.]*")
_NUMBER_WITH_POINT = re.compile(r" *[-+]? *\d*\.\d+[^.]*")

DECLARE_THE_MARK = 'if it is a decimal mark, write decimal = "," for the instrument; if not, write decimal = "."'


def unclear_comma() -> InstrumentFault:
    return InstrumentFault(Cause.GARBLED, f"that comma can be read in two ways; {DECLARE_THE_MARK}")


def has_comma_between_digits(text: str) -> bool:
    return _COMMA_BETWEEN_DIGITS.search(text) is not None


def with_points(text: str) -> str:
    """The text with a point for each decimal comma, so that a pattern written for points fits it."""
    return _COMMA_BETWEEN_DIGITS.sub(".", text)


def parse_number(text: str, decimal: str | None) -> float | None:
    """The number, or None if the text is none. Raises if its mark is unclear, or is not the declared one."""
    # A balance puts brackets around a digit that is not verified.
    text = _PADDING.sub(r"\1", text.strip(" ").replace("[", "").replace("]", ""))
    # On a wire, a space or an odd character in a number is damage, and never groups its digits.
    readings = {} if re.search("[^-+.,0-9eE]", text) else readings_of(text)
    if decimal == "," and "." in text and ("," not in text or "," not in readings):
        raise InstrumentFault(Cause.GARBLED, 'it has a point, but decimal = "," says that its mark is a comma')
    if decimal == "." and "," in text and "." not in readings:
        raise InstrumentFault(Cause.GARBLED, 'it has a comma, but decimal = "." says that its mark is a point')
    if decimal or "," not in text:
        return readings.get(decimal or ".")
    if "." in readings:
        raise unclear_comma()
    return None if "." in text else readings.get(",")


def split_fields(text: str, separator: str, decimal: str | None) -> list[str]:
    if not separator:
        return [text]
    if separator == "," and decimal == ",":
        return _OTHER_COMMA.split(text)
    return text.split(separator)


def refuse_split_number(fields: Sequence[str], index: int, *, chosen: bool) -> None:
    """Raise if a decimal comma may have been taken for a separator, at or before the field `index`.

    `chosen` says that the user gave the index. A reply that has no such field unless each comma separates, or that
    has a decimal point in another number, is then clear.
    """
    for first in range(min(index + 1, len(fields) - 1)):
        split = _SPLIT_NUMBER.fullmatch(f"{fields[first]},{fields[first + 1]}")
        if not split:
            continue
        if split["exponent"] or not chosen:
            raise unclear_comma()
        uses_points = any(_NUMBER_WITH_POINT.fullmatch(field) for field in fields)
        if index < len(fields) - 1 and not uses_points:
            raise unclear_comma()
