"""Reads GS1 and ISO 15434 labels, so that one label gives one id however the scanner is set. No I/O."""

import re
from typing import NamedTuple

GROUP_SEPARATOR = "\x1d"
CONTROL_CODES = "\x1d\x1e\x04"
"""Those that a label may hold: the group and record separators, and the end of transmission."""
MAX_SCAN = 1000
GS1_PREFIXES = ("]d2", "]C1", "]Q3", "]e0", "]J1", "]d1", "]C0", "]Q1")
"""A scanner may send one of these first, to say which kind of code it has read. The last three lack GS1's mark."""
SEPARATOR_SPELLINGS = (GROUP_SEPARATOR, "<GS>", "{GS}", "[GS]", "␝")

_SPELT_OUT = re.compile(r"[<{\[](GS|RS|EOT)[>}\]]|([␝␞␄])", re.IGNORECASE)
_CODES = {"GS": "\x1d", "RS": "\x1e", "EOT": "\x04", "␝": "\x1d", "␞": "\x1e", "␄": "\x04"}
_PREFIX = "|".join(map(re.escape, GS1_PREFIXES))
_GS1 = re.compile(rf"(?:{_PREFIX})?\x1d?(01[0-9]{{14}}\x1d?[0-9]{{2}}[\x1d!-~]+)", re.IGNORECASE)
_GS1_START = re.compile(rf"(?:{_PREFIX})?\x1d?(01.*)", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"\(([0-9]{2,4})\)")
_ISO_15434 = re.compile(r"(?:\]..)?\[\)>(.*)", re.DOTALL)
# The length of a GS1 field that needs no separator after it, by its first two digits.
_FIXED = {"00": 20, "01": 16, "02": 16, "03": 16, "04": 18, "20": 4, "41": 16}
_FIXED |= {str(n): 8 for n in range(11, 20)} | {str(n): 10 for n in range(31, 37)}
_DATES_AND_SERIAL = re.compile(r"(?:1[13567][0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9])*21(.{1,20})")
_DATA_IDENTIFIER = re.compile(r"([0-9]{0,3}[A-Z])(.+)")
_SEND_SEPARATORS = "set the scanner to send the group separator (GS)"


class Label(NamedTuple):
    """What a scan says."""

    part: str
    lot: str | None = None
    serial: str | None = None


def read_label(scan: str) -> Label:
    """Any other scan is the id as it stands. Raises ValueError, with the cause and the cure."""
    envelope = _ISO_15434.fullmatch(_with_control_codes(scan)) if "[)>" in scan else None
    if envelope:
        return _read_iso_15434(envelope[1])
    data = gs1_data(scan)
    return _read_gs1(data) if data else Label(scan)


def gs1_data(scan: str) -> str | None:
    """The fields of a GS1 label that begins with its product number, with the separators that were sent."""
    if len(scan) < 19 or scan[0] not in "0](\x1d<{[␝":
        return None
    text = _with_control_codes(scan)
    if text.startswith("(01)"):
        text = _IN_BRACKETS.sub("\x1d\\1", text)
    found = _GS1.fullmatch(text)
    if found is None:
        return None
    product = [int(digit) for digit in found[1][2:16]]
    has_its_check_digit = (3 * sum(product[0::2]) + sum(product[1::2])) % 10 == 0
    return found[1] if has_its_check_digit else None


def as_in_an_id(start: str) -> str:
    """The start of a GS1 label, such as a recipe's code, without what its id leaves out. Other text stays as it is."""
    found = _GS1_START.fullmatch(_IN_BRACKETS.sub("\\1", _with_control_codes(start)))
    return found[1].replace(GROUP_SEPARATOR, "") if found else start


def _with_control_codes(scan: str) -> str:
    return _SPELT_OUT.sub(lambda found: _CODES[(found[1] or found[2]).upper()], scan)


def _read_gs1(data: str) -> Label:
    fields: dict[str, str] = {}
    groups = data.strip(GROUP_SEPARATOR).split(GROUP_SEPARATOR)
    for group in groups:
        while group[:2] in _FIXED:
            group = group[_FIXED[group[:2]] :]
        fields.setdefault(group[:2], group[2:])
    lot, serial = fields.get("10"), fields.get("21")
    if lot and not serial and len(groups) == 1:
        # The separator after the lot may be missing, and the serial number would then be part of this field.
        ends = [end for end in range(1, 21) if _DATES_AND_SERIAL.fullmatch(lot, end)]
        if len(ends) > 1:
            raise ValueError(f"its lot may be {lot[: ends[0]]} or {lot[: ends[1]]}; {_SEND_SEPARATORS}")
        if ends:
            rest = _DATES_AND_SERIAL.fullmatch(lot, ends[0])
            assert rest
            lot, serial = lot[: ends[0]], rest[1]
    return Label("".join(groups), lot or None, serial or None)


def _read_iso_15434(body: str) -> Label:
    kind, *fields = re.split("[\x1d\x1e]", body.strip(CONTROL_CODES))
    if not fields:
        raise ValueError(f"the fields of this label cannot be told apart; {_SEND_SEPARATORS}")
    if kind == "05":
        return _read_gs1(GROUP_SEPARATOR.join(fields))
    if kind != "06":
        raise ValueError(f"it is a label of the format {kind!a:.10}, and only 05 and 06 are read; scan another code")
    found: dict[str, str] = {}
    for field in filter(None, map(_DATA_IDENTIFIER.fullmatch, fields)):
        found.setdefault(field[1], field[2].strip())
    serial = found.get("S") or found.get("25S")
    if not serial:
        raise ValueError("this label has no serial number (S or 25S); scan the label of the part itself")
    number = found.get("P") or found.get("1P")
    return Label(f"{number}-{serial}" if number else serial, found.get("1T") or found.get("T"), serial)
