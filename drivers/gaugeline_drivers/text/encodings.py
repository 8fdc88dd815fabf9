"""A pattern's value that is not a plain decimal number: raw bytes, hex digits, or digits in reverse. No I/O."""

import re

from gaugeline_drivers.binary import number_in, reorder, size_of
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.text.decimal_mark import parse_number
from gaugeline_drivers.text.keys import TextKeys, TextSource

_HEX = re.compile(r" *(?:0[xX])?([0-9A-Fa-f]{1,16}) *")


def value_of(text: str, keys: TextKeys, source: TextSource) -> float | None:
    """The number that the text stands for, or None if it is none."""
    if source.format == "reversed":
        return parse_number(text[::-1], keys.decimal)
    if source.format == "hex":
        found = _HEX.fullmatch(text)
        if not found:
            return None
        if not source.type:
            return float(int(found[1], 16))
        # With a digit lost, the sign and the order of the bytes would be wrong.
        return None if len(found[1]) % 2 else _typed(bytes.fromhex(found[1]), source.type, source)
    if source.type:
        return _typed(text.encode("latin-1", "replace"), source.type, source)
    return parse_number(text, keys.decimal)


def _typed(data: bytes, type: str, source: TextSource) -> float:
    size = size_of(type)
    # Many frames hold a whole number in three bytes, and no type has that size.
    is_short_integer = (len(data), size) == (3, 4) and type != "float32" and source.order in ("ABCD", "DCBA")
    if len(data) != size and not is_short_integer:
        raise InstrumentFault(
            Cause.GARBLED, f"its value has {len(data)} bytes, but a {type} has {size}; check pattern and type"
        )
    return number_in(reorder(data, source.order), type, source.invalid)
