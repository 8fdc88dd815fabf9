"""The one reader of numbers in text, for replies, typed values and tables. No I/O."""

import re

_FULL_WIDTH = {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_IN_ASCII = str.maketrans(_FULL_WIDTH | dict.fromkeys("−–—‒‐‑", "-") | {"…": "..", "\u3000": " "})
_GROUP_MARKS = " '’\u00a0\u202f\u2009"
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?:[{_GROUP_MARKS}{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?)"
    )
    for mark, other in (".,", ",.")
}
_WITH_UNIT = re.compile(r"([-+]? *[0-9.,]++(?:[eE][-+]?[0-9]+)?+) *((?:1/|[^-+.,'’\d\s]).*)?")


def in_ascii(text: str) -> str:
    """The text with plain digits, marks and minus signs. Unicode's own normal form would turn 10² into 102."""
    return text if text.isascii() else text.translate(_IN_ASCII)


def read_number(text: str, mark: str) -> float | None:
    """The value of `text` if `mark` is the decimal mark."""
    text = in_ascii(text)
    if len(text) > 100 or not _NUMBERS[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(",", "."))


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit of a text such as "12.5 mm". Any other text comes back whole, with no unit."""
    found = _WITH_UNIT.fullmatch(in_ascii(text).strip())
    return (found[1].replace(" ", ""), found[2] or "") if found else (text, "")


def readings_of(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that makes it a number: both for 12 and for 1,234."""
    return {mark: value for mark in ".," if (value := read_number(text, mark)) is not None}
