"""Reads an instrument's accuracy, as its data sheet writes it."""

import re

from gaugeline.decision.uncertainty import Accuracy
from gaugeline_drivers.text.numbers import in_ascii, read_number, split_unit
from gaugeline_drivers.text.units import conversions

_EXAMPLES = 'write it like "0.01% + 0.02", "50 ppm + 2 mV", "0.1% + 3 digits" or "0.01% + 0.002% of 10"'
_SHARE = re.compile(r"(%|ppm) *(?:of )?(?:the )?(.*)", re.IGNORECASE)
_OF_THE_READING = {"", "reading", "rdg", "rd", "value"}
_STEPS = {"digit", "digits", "dgt", "count", "counts"}
# A plus sign inside a number such as 1e+3 does not begin a term.
_PLUS = re.compile(r"(?<![0-9.][eE])\+")


def accuracy_from(given: str | float, unit: str, step: float, zero: float) -> Accuracy:
    """`step` is that of the display, and `zero` the channel's value when the instrument reads 0. Raises ValueError."""
    if not isinstance(given, str):
        return Accuracy(0.0, given, zero)
    text = in_ascii(given).strip().removeprefix("±").removeprefix("+/-").removeprefix("+-").strip()
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    shares = []
    constant = 0.0
    terms = _PLUS.split(text)
    if sum(not _split(term)[1] for term in terms) > 1:
        raise ValueError(f"two of its numbers have no unit, so they may be percentages; {_EXAMPLES}")
    for term in terms:
        number, rest = _split(term)
        if rest in ("%", "ppm") and unit.lower().startswith(rest):
            raise ValueError(f'on a channel in {unit}, write "{number:g}" or "{number:g} {rest} of reading"')
        share = None if rest.replace(" ", "").lower() == unit.replace(" ", "").lower() else _SHARE.fullmatch(rest)
        of = share[2].lower().removesuffix(".") if share else ""
        if share and of in _OF_THE_READING:
            shares.append(number / (100 if share[1] == "%" else 1e6))
        elif share:
            if not of[0].isdigit():
                raise ValueError(f'the size of {share[2]!r} is not known; write its value, as in "0.002% of 10"')
            constant += number / (100 if share[1] == "%" else 1e6) * _in_unit(*_split(share[2]), unit)
        elif rest.lower().removesuffix(".") in _STEPS:
            if not step:
                raise ValueError(f"{term.strip()!r} needs the step of the display; give resolution")
            constant += number * step
        else:
            constant += _in_unit(number, rest, unit)
    if len(shares) > 1:
        raise ValueError('it has two shares of the reading; if one is of the range, write it as in "0.002% of 10"')
    if shares and shares[0] >= 1:
        raise ValueError(f"it is as large as the reading; {_EXAMPLES}")
    return Accuracy(sum(shares), constant, zero)


def _split(term: str) -> tuple[float, str]:
    digits, rest = split_unit(term.strip())
    number = read_number(digits, ".")
    if number is None or "," in digits or not 0 <= number < 1e100:
        raise ValueError(f"{term.strip()!r:.40} is not a size with a decimal point; {_EXAMPLES}")
    return number, rest.strip()


def _in_unit(size: float, unit: str, wanted: str) -> float:
    """A size is a difference, so the offset between two scales of temperature does not count."""
    if unit in ("", wanted):
        return size
    found = conversions(unit, wanted) if wanted else set()
    if len(found) != 1:
        raise ValueError(f"{unit!r:.20} does not convert to the channel's unit; {_EXAMPLES}")
    return size * next(iter(found)).scale
