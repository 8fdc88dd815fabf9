"""The grammar of a tolerance and of a size, as drawings write them. What can be read in two ways is refused."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from gaugeline_drivers.text.numbers import in_ascii, read_number

ReadNumber = Callable[[str], float]
"""Gives the value of a number with no sign. Raises ValueError with the cure."""

_DIGITS = r"(?:[0-9]+(?:[.,][0-9]+)*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_UNIT = r"""(?!to\b)(?:[^\W\d_]|[%‰°"])(?:[^\W\d_]|[%°·*]|/(?=[^\W\d_]))*"""
_DIAMETER = "[Øø⌀∅φΦϕ]"
_SIZE = re.compile(rf"(?:{_DIAMETER} ?)?([-+]?) ?([0-9.,'’ ]*[0-9][.,]?(?:[eE][-+]?[0-9]+)?) ?({_UNIT})?")
_BOTH_WAYS = re.compile(rf"(?:±|\+ ?/? ?-|-/\+)? ?({_DIGITS}) ?({_UNIT})?")
_ONE_OF_TWO = rf"([-+]?) ?({_DIGITS})(?![0-9]|[.,][0-9]) ?({_UNIT})?"
_TWO = re.compile(rf"{_ONE_OF_TWO} ?(/|;|,|\.\.\.?|~|to|) ?{_ONE_OF_TWO}")
_RANGE_MARKS = ("..", "...", "~", "to")
_SHARES = {"%": Decimal("0.01"), "‰": Decimal("0.001"), "ppm": Decimal("1e-6")}
_FORMS = "write ±0.1, or both deviations with their signs, as in +0.1/-0.2 or +0.1/0"
_LONGEST = 80


@dataclass(frozen=True)
class Size:
    """A number, and the unit that was written after it."""

    value: float
    unit: str = ""
    sign: str = ""
    """The sign as it was written."""

    @property
    def is_share(self) -> bool:
        return self.unit in _SHARES

    def share_of(self, nominal: float | None) -> float:
        if not nominal:
            raise ValueError(f"a tolerance in {self.unit} needs a nominal that is not 0; give one, or write a number")
        return float(Decimal(repr(self.value)) * _SHARES[self.unit] * Decimal(repr(abs(nominal))))


def _cleaned(text: str) -> str:
    if len(text) > _LONGEST:
        raise ValueError(f"{text!r:.40} is too long for a number; correct it")
    return " ".join(in_ascii(text).split())


def _size(sign: str, digits: str, unit: str | None, number: ReadNumber) -> Size:
    value = number(digits)
    return Size(-value if sign == "-" and value else value, unit or "", sign)


def numbers_in(text: str) -> list[str]:
    """The numbers in a cell, without their signs."""
    return re.findall(_DIGITS, in_ascii(text[:_LONGEST]))


def read_size(text: str, number: ReadNumber) -> Size:
    """One number, as in 12, -0.5 mm or Ø12."""
    found = _SIZE.fullmatch(_cleaned(text))
    if not found:
        raise ValueError(f"{text!r:.40} is not a number; correct it")
    return _size(found[1], found[2].strip(), found[3], number)


def _two_sizes(found: re.Match[str], number: ReadNumber) -> tuple[Size, Size]:
    """A unit at the end belongs to both."""
    return _size(found[1], found[2], found[3] or found[7], number), _size(found[5], found[6], found[7], number)


def read_range(text: str, number: ReadNumber) -> tuple[Size, Size]:
    """The two ends of a class, the lower first."""
    cleaned = _cleaned(text).removeprefix("[").removesuffix("]").strip()
    cleaned = re.sub(r"(?<=[0-9]) +(?=[0-9])", ";", cleaned)
    found = _TWO.fullmatch(cleaned)
    # Between two numbers, a dash may be a minus sign or the word "to".
    if not found or (not found[4] and found[5] != "+"):
        raise ValueError(f"{text!r:.40} is not a range; write both ends, as in 11.9..12.1")
    low, high = sorted(_two_sizes(found, number), key=lambda size: size.value)
    return low, high


def read_tolerance(text: str, number: ReadNumber) -> tuple[Size, Size]:
    """The lower and the upper deviation from the nominal."""
    cleaned = _cleaned(text)
    is_list = cleaned[:1] + cleaned[-1:] == "[]"
    if is_list:
        cleaned = cleaned[1:-1].strip()
    both_ways = _BOTH_WAYS.fullmatch(cleaned)
    if both_ways:
        size = _size("", both_ways[1], both_ways[2], number)
        if size.value == 0:
            raise ValueError(f"{text!r:.40} allows no deviation at all; {_FORMS}")
        return Size(-size.value, size.unit), size
    if re.fullmatch(rf"[-+] ?{_DIGITS} ?(?:{_UNIT})?", cleaned):
        raise ValueError(f"{text!r:.40} has one side only; {_FORMS}")
    found = _TWO.fullmatch(cleaned)
    if not found:
        raise ValueError(f"{text!r:.40} is not a tolerance; {_FORMS}")
    first, second = _two_sizes(found, number)
    if not _signs_are_clear(first, second, found[4], cleaned, is_list=is_list):
        cure = _FORMS if first.sign or second.sign else f"{_FORMS}. Limits go in lower and upper"
        raise ValueError(f"{text!r:.40} can be read in two ways; {cure}")
    if first.value == second.value or (second.value and first.unit != second.unit):
        raise ValueError(f"{text!r:.40} needs two different deviations in one unit; {_FORMS}")
    return (first, second) if first.value < second.value else (second, first)


def _signs_are_clear(first: Size, second: Size, separator: str, text: str, *, is_list: bool) -> bool:
    if second.value and not second.sign:
        # A range goes upwards, so in -0.1..0.2 the order gives the sign. In +0.1/0.2 or 0/0.2 nothing does.
        if separator in _RANGE_MARKS or is_list or (separator in (",", ";") and first.value <= 0):
            return first.value < second.value
        is_fraction = re.fullmatch(r"- ?[0-9]+ ?/ ?[0-9]+\D*", text) and first.value != -second.value
        return first.value < 0 and not is_fraction and bool(separator or " " in text)
    if first.value and not first.sign:
        # The upper deviation often has no plus, as in 0.1/-0.2. In 0.1-0.2, the dash may mean "to".
        return second.value <= 0 and bool(separator)
    if not separator and second.sign == "-" and first.sign != "+":
        # In 0-0.2 and -0.1 - 0.2, the dash may mean "to".
        return bool(re.search(r" -[0-9.,]", text))
    return bool(separator or second.sign or " " in text)


def look_like_limits(low: float, high: float, nominal: float | None) -> bool:
    """Whether two deviations both lie nearer to the nominal than to 0."""
    return nominal is not None and all(abs(value - nominal) < abs(value) for value in (low, high))


def with_decimal_point(digits: str) -> float:
    value = read_number(digits, ".")
    if value is None or "," in digits or not value < 1e100:
        raise ValueError(f"{digits!r} is not a number; write it with a decimal point")
    return value


def deviations_from_text(text: str, nominal: float | None) -> list[float]:
    """A tolerance that a station file gives as text, such as "1%" or "+0.1/-0.2". Raises ValueError with the cure."""
    deviations = []
    for size in read_tolerance(text, with_decimal_point):
        if size.unit and not size.is_share:
            raise ValueError(f"{text!r:.40} has a unit; write it as a number in the unit of its channel")
        deviations.append(size.share_of(nominal) if size.is_share else size.value)
    if look_like_limits(deviations[0], deviations[1], nominal):
        raise ValueError(f"{text!r:.40} looks like limits, not deviations; put limits in lower and upper")
    return deviations
