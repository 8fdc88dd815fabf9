"""Writes into a formula the conversions that its units need, and says what had to be assumed for that."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.unit_check import Misfit, UnitCheck, is_pure_number
from gaugeline_drivers.text.unit_table import choose_from, meanings, split_remark, temperature_zero

_USUAL_OF_A_CONSTANT = ("A", "V", "ohm", "W", "s")
"""Lengths and masses are not here, because people write them in mm and g as often as in m and kg."""
_OF_A_RATIO = {"1", "%", "‰", "ppm", "ppb"}
_GIVE_UNITS = 'write each constant with its unit, such as "12 V" or "2.5 bar/V"'
_OF_AN_ANGLE = re.compile(r"(?:sin|cos|tan|radians|degrees) *\(")
_DIVISOR = re.compile(r"/ *([0-9.]+(?:[eE][-+]?[0-9]+)?)")
_A_NUMBER = "the_number"
_MOST_MEANINGS = 64


class Checked(NamedTuple):
    """A formula as it is computed, and why it may still be wrong."""

    text: str
    warnings: list[str]


def _meanings_in(spellings: list[str], *, has_angle: bool) -> Iterator[dict[str, str]]:
    """Each way to read the units of one formula. If all inputs are spelt alike, it does not matter what they mean."""
    plain = {spelling: split_remark(spelling)[0] for spelling in spellings}
    try:
        choices = {name: meanings(name) for name in plain.values()}
    except ValueError:
        if has_angle or len(set(plain.values()) - _OF_A_RATIO) > 1:
            raise
        choices = {name: [name] for name in plain.values()}
    for name, other in product(choices, repeat=2):
        # PSI beside psi and mv beside mV are slips, but MV beside mV may not be.
        is_slip = not name.startswith("M") and (other in choices[name] or (choices[name] == [name] and other < name))
        if name != other and name.casefold() == other.casefold() and is_slip:
            plain = {spelling: other if own == name else own for spelling, own in plain.items()}
    for chosen in islice(product(*choices.values()), _MOST_MEANINGS):
        symbols = dict(zip(choices, chosen, strict=True))
        yield {spelling: symbols[name] for spelling, name in plain.items()}


def _units_to_try(check: UnitCheck) -> list[str]:
    """The units that a constant may have if it multiplies or divides a reading. Any other is a sensor's gain."""
    inputs = list(check.units.values())
    if temperature_zero(check.result) is not None:
        return []
    per_degree = [f"1/{unit}" for unit in inputs if temperature_zero(unit) is not None]
    if check.result in inputs or any(map(is_pure_number, inputs)):  # Such a formula corrects or scales its reading.
        return per_degree
    above, _, below = check.result.partition("/")
    if below and is_pure_number(check.result):
        return [below] if {above, below} & set(inputs) else []
    if is_pure_number(check.result):
        return [] if check.result_remark == "rh" else [*inputs, check.gives]
    if check.has_offset:
        return per_degree
    return [*({below} & {"h", "min", "day"}), *_USUAL_OF_A_CONSTANT, *per_degree]


def _with_bare_constants(check: UnitCheck, formula: str) -> Checked:
    """Gives each constant that has no unit the one that the formula needs, where the formula does not fit without."""
    bare = [name for name in check.constants if name not in check.units]
    try:
        check.run(formula)
    except ValueError:
        # Only a constant that is added to the one unit of all inputs is clear enough to lift a refusal.
        tried = check.assuming(formula, {}) if len(set(check.units.values())) == 1 else None
        if tried is None:
            raise
        return Checked(tried.text, [_what_was_taken(tried)])
    if not bare or (check.fits and not is_pure_number(check.result)):
        return Checked(check.text, check.warnings)
    for guess in [{}, *({name: unit} for unit in _units_to_try(check) for name in bare if not check.fits)]:
        tried = check.assuming(formula, guess)
        if tried:
            is_plain = tried.text == formula and set(guess.values()).isdisjoint(_USUAL_OF_A_CONSTANT)
            return Checked(tried.text, [] if is_plain else [_what_was_taken(tried)])
    as_written = f"its constants are taken to give {check.result}, so the factor is 1; {_GIVE_UNITS}"
    return Checked(check.text, check.warnings if check.fits else [as_written])


def _what_was_taken(check: UnitCheck) -> str:
    taken = ", ".join(f"`{name}` is taken to be in {unit}" for name, unit in check.assumed.items())
    return f"{taken}, so the factor is {check.factor:.10g}; {_GIVE_UNITS}"


@lru_cache(maxsize=1024)
def _checked(
    formula: str, units: tuple[tuple[str, str], ...], result: str, constants: tuple[tuple[str, float], ...]
) -> Checked:
    spellings = list(dict.fromkeys(filter(None, [*dict(units).values(), result])))
    outcomes: list[tuple[bool, dict[str, str], Checked | ValueError]] = []
    for symbols in _meanings_in(spellings, has_angle=_OF_AN_ANGLE.search(formula) is not None):
        check = UnitCheck(dict(units), result, symbols, dict(constants))
        try:
            outcome = _with_bare_constants(check, formula)
            outcomes.append((check.fits or outcome.text != formula, symbols, outcome))
        except ValueError as error:
            outcomes.append((not isinstance(error, Misfit), symbols, error))
    # As in a reply, a meaning counts only if it is of the right kind: C is no coulomb beside K.
    fitting = [one for one in outcomes if one[0]]
    (_, symbols, first), *others = fitting or sorted(outcomes, key=lambda one: isinstance(one[2], ValueError))[:1]
    for _, other_symbols, other in others:
        if getattr(first, "text", None) != getattr(other, "text", None):
            spelling = next(one for one in spellings if symbols[one] != other_symbols[one])
            raise ValueError(choose_from(spelling, meanings(spelling)))
    if isinstance(first, ValueError):
        raise first
    parsed(first.text)  # The factors may have made it too long.
    return first


def _with_its_divisors(formula: str, units: tuple[tuple[str, str], ...], result: str) -> Checked:
    """The 12 of `v / 12` may be in volts, and the formula then lacks the factor 100 for a result in %."""
    doubts = []
    for number in dict.fromkeys(_DIVISOR.findall(formula)):
        named, count = re.subn(rf"(?<![\w.]){re.escape(number)}(?![\w.])", _A_NUMBER, formula)
        with suppress(ValueError):
            as_constant = _checked(named, units, result, ((_A_NUMBER, float(number)),))
            if as_constant.text == named:
                continue
            # In `(v - 12) / 12` there is no doubt, because the same number is taken from the reading.
            if count == 2 and re.search(rf"- *{_A_NUMBER}|{_A_NUMBER} *-", named) and is_pure_number(result):
                text, *warnings = (one.replace(_A_NUMBER, number) for one in (as_constant.text, *as_constant.warnings))
                return Checked(text, warnings)
            doubts.append(
                f"the number {number} is taken to give {result}, with no further factor; "
                'if it is a quantity, make it a constant with its unit, such as "12 V"'
            )
    return Checked(formula, doubts)


def in_units(
    formula: str, units: Mapping[str, str], result_unit: str | None, constants: Mapping[str, float] | None = None
) -> Checked:
    """The same formula, or one with conversion factors written in. Raises ValueError with the cure.

    `units` gives the unit of each name that has one. `earlier(x)` has the unit of x, and `hours_since(x)` is in hours.
    """
    names = parsed(formula).names
    found = {name: units.get(name) or units.get(name.removeprefix("earlier(").removesuffix(")")) for name in names}
    found |= {name: "hour" for name in names if name.startswith("hours_since(")}
    known = tuple((name, unit) for name, unit in found.items() if unit)
    values = tuple((name, value) for name, value in (constants or {}).items() if name in names)
    try:
        checked = _checked(formula, known, result_unit or "", values)
        if result_unit and not (values or checked.warnings) and checked.text == formula:
            return _with_its_divisors(formula, known, result_unit)
        return checked
    except ArithmeticError:
        raise ValueError("has numbers that are too large or too small to check its units; simplify it") from None
