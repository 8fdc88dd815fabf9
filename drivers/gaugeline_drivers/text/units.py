"""Converts the unit in a reply to the channel's unit. A spelling that can be read in two ways is never guessed."""

import re
import unicodedata
from functools import cache, lru_cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.status import tidy

if TYPE_CHECKING:
    from pint import UnitRegistry

_PREFIXES = {"p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "h": 2, "k": 3, "M": 6, "G": 9, "T": 12}
_ELECTRICAL = "pnumkM"
# pint's name, its spellings in proper case, and the prefixes that instruments use with it.
_UNITS = [
    ("volt", "V volt volts", _ELECTRICAL),
    ("ampere", "A amp amps", _ELECTRICAL),
    ("ohm", "ohm Ohm ohms Ohms Ω", "numkMGT"),
    ("watt", "W", _ELECTRICAL),
    ("farad", "F", _ELECTRICAL),
    ("henry", "H", _ELECTRICAL),
    ("siemens", "S", _ELECTRICAL),
    ("coulomb", "C coul", "pnum"),
    ("tesla", "T", "num"),
    ("hertz", "Hz", "mkMGT"),
    ("second", "s sec secs", "pnum"),
    ("meter", "m", "numck"),
    ("gram", "g", "numkM"),
    ("newton", "N", "umckM"),
    ("newton*meter", "Nm N·m N.m N-m", "mckM"),
    ("newton*centimeter", "Ncm", ""),
    ("joule", "J", _ELECTRICAL),
    ("pascal", "Pa", "mhkMG"),
    ("bar", "bar", "m"),
    ("liter", "l L", "um"),
    ("kelvin", "K", "m"),
    ("degC", "C degC °C cel", ""),
    ("degF", "F degF °F", ""),
    ("psi", "psi", ""),
    ("inch", "in inch", "u"),
    ("thou", "mil mils thou", ""),
    ("minute", "min", ""),
    ("pound", "lb lbs", ""),
    ("ounce", "oz", ""),
    ("force_pound", "lbf lbF", ""),
    ("force_ounce", "ozf ozF", ""),
    ("force_gram", "gf gF", "k"),
    ("force_pound*inch", "lbfin lbFin", ""),
    ("carat", "ct", ""),
    ("grain", "gn gr", ""),
    ("gram", "gr", ""),
    # Against hertz a turn is a cycle, and against rad/s it is 2π.
    ("1/minute", "rpm", ""),
    ("revolution/minute", "rpm", ""),
]
_WITH_SUFFIX = re.compile(r"(.*?(?:[VvAa]|(?i:volts?)))[ _]?((?i:AC|DC))|(.*(?i:ohm))[24]W")
_SPACE_AFTER_PREFIX = re.compile(r"^([pnumkKMGT]) +(?=(?:(?i:ohms?|hz)|[ΩVAWF])$)")
_ELECTROMETER_UNITS = ("NADC", "NVDC", "NOHM", "NCOUL")


class Meaning(NamedTuple):
    """One thing that the spelling of a unit may stand for."""

    name: str
    """The unit's name in pint."""
    power: int
    """The power of ten of its prefix."""


class Conversion(NamedTuple):
    """value × scale + offset."""

    scale: float
    offset: float


_SAME = Conversion(1.0, 0.0)


@cache
def _registry() -> "UnitRegistry[float]":
    import pint  # This takes half a second, and most replies already have the channel's unit.

    return pint.UnitRegistry()


@cache
def _spellings() -> list[tuple[str, Meaning]]:
    return [
        (prefix + spelling, Meaning(name, _PREFIXES.get(prefix, 0)))
        for name, spellings, prefixes in _UNITS
        for spelling in spellings.split()
        for prefix in ("", *prefixes)
    ]


def _split_suffix(unit: str) -> tuple[str, str]:
    """The unit without AC, DC or the number of wires, and "AC", "DC" or ""."""
    unit = unicodedata.normalize("NFKC", unit).replace("μ", "u")
    unit = _SPACE_AFTER_PREFIX.sub(r"\1", unit)
    found = _WITH_SUFFIX.fullmatch(unit)
    if not found:
        return unit, ""
    return found[1] or found[3], (found[2] or "").upper()


def _meanings(unit: str, *, typed: bool, upper_case: bool) -> set[Meaning]:
    """All that a spelling may stand for. If it is all in capitals, its case counts only where a person `typed` it."""
    if unit == "M" and not typed:
        return set()  # Instruments write a lone M for millimetres, metric, megohms and memory.
    exact = {meaning for spelling, meaning in _spellings() if spelling == unit}
    if exact and (typed or not unit.isupper()):
        return exact
    alike = {meaning for spelling, meaning in _spellings() if spelling.lower() == unit.lower()}
    may_be_mega_or_peta = unit[0] in "MP"
    if may_be_mega_or_peta and not unit.isupper():
        # In mixed case the capital may be meant, so it is not taken for milli or pico.
        alike = {meaning for meaning in alike if meaning.power == 0}
    if unit.islower():
        # It may be a unit of its own: t and h are not only tesla and henry.
        alike.add(Meaning(unit, 0))
    if upper_case and unit.isupper():
        alike = set(filter(_scpi_allows, alike))
    if alike or (may_be_mega_or_peta and unit.isupper() and not typed):
        return alike
    return {Meaning(unit, 0)}


def _scpi_allows(meaning: Meaning) -> bool:
    """In SCPI, M is milli, except in MOHM and MHZ. Pressure gauges break this rule, so MPA keeps both meanings."""
    if meaning.name == "pascal":
        return True
    if meaning.name in ("ohm", "hertz"):
        return meaning.power != -3
    return meaning.power != 6


def _conversion(source: Meaning, target: Meaning) -> Conversion | None:
    """None unless the two units measure the same quantity, and a straight line leads from one to the other."""
    if source.name == target.name:
        return Conversion(10.0 ** (source.power - target.power), 0.0)
    try:
        units = _registry()
        if units.get_root_units(source.name)[1] != units.get_root_units(target.name)[1]:
            return None
        quantities = [units.Quantity(number * 10.0**source.power, source.name) for number in (0, 1, 1e6)]
        zero, one, million = (float(quantity.m_as(target.name)) for quantity in quantities)
    except Exception:  # pint's parser raises many unrelated types.
        return None
    scale = (million - zero) / 1e6
    if not abs(zero + scale - one) <= 1e-9 * (abs(zero) + abs(scale)):
        return None
    return Conversion(tidy(scale / 10.0**target.power), zero / 10.0**target.power)


@lru_cache(maxsize=256)
def _conversions(unit: str, wanted: str, upper_case: bool) -> set[Conversion]:
    source, current = _split_suffix(unit)
    target, wanted_current = _split_suffix(wanted)
    mixes_ac_and_dc = current and wanted_current and current != wanted_current
    if not wanted or len(unit) > 16 or mixes_ac_and_dc:
        return set()
    if source == target:
        return {_SAME}
    sources = _meanings(source, typed=False, upper_case=upper_case)
    if unit in _ELECTROMETER_UNITS:
        # This N may be nano, or it may say that the reading is normal.
        sources |= {Meaning(meaning.name, 0) for meaning in sources}
    targets = _meanings(target, typed=True, upper_case=False)
    if source.isupper() and target[0] == "M":
        # The channel's MV may have been copied from an instrument that means millivolts.
        targets |= _meanings(target, typed=False, upper_case=False)
    possible = (_conversion(*pair) for pair in product(sources, targets))
    return {conversion for conversion in possible if conversion is not None}


@lru_cache(maxsize=256)
def is_a_unit(word: str) -> bool:
    """Whether a word that stands alone is surely a unit. A capital, such as G or N, may as well mean gross or net."""
    spellings = {"ft", *(spelling for spelling, _ in _spellings())}
    if any(word[:cut] in spellings and word[cut:] in spellings for cut in range(2, len(word) - 1)):
        return True  # A torque, such as kgfcm.
    parts = re.split(r"[-.·*/]", _split_suffix(word)[0])
    if len(parts) == 1 and len(word) == 1 and word.isupper():
        return False
    return any(part in spellings for part in parts) and all(part.isalpha() or part in spellings for part in parts)


def would_change(word: str, wanted: str, *, upper_case: bool) -> bool:
    """Whether a value in `wanted` would be another if this word were its unit."""
    is_short_word = word.isalpha() and len(word) <= 8
    return is_short_word and bool(_conversions(word, wanted, upper_case) - {_SAME})


def convert(value: float, unit: str, wanted: str, *, upper_case: bool = False) -> float:
    """Convert `value` from `unit` to `wanted`. With `upper_case`, a unit in capitals follows SCPI's rule."""
    found = _conversions(unit, wanted, upper_case)
    if len(found) > 1:
        cure = f"spell the channel's unit {unit!r} too, write its prefix out, or set the instrument to another"
        raise InstrumentFault(Cause.INSTRUMENT, f"its unit {unit!r} can be read two ways against {wanted!r}; {cure}")
    if not found:
        cure = "check the instrument's function and the channel's unit"
        if unit == "M":
            cure = 'say what it means in the instrument\'s table, as in units = { M = "mm" }'
        raise InstrumentFault(
            Cause.INSTRUMENT, f"its unit {unit!r} does not convert to the channel's unit {wanted!r}; {cure}"
        )
    (conversion,) = found
    if conversion == _SAME:
        return value
    return tidy(value * conversion.scale + conversion.offset)
