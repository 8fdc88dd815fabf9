"""Converts a value from one unit to another. A spelling that can be read in two ways is never guessed."""

import re
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.status import tidy
from gaugeline_drivers.text.unit_table import (
    SYMBOLS,
    UNCLEAR,
    meanings,
    size_of,
    spellings,
    split_remark,
    temperature_zero,
)

_ELECTROMETER_UNITS = ("NADC", "NVDC", "NOHM", "NCOUL")
# These are units too, but in a reply they mostly mean in, minimum, no good, net, gross, tare, stable, high and low.
_USUAL_CODES = {"IN", "MIN", "NG", "NT", "GS", "PF", "G", "N", "T", "S", "H", "L", "C", "K", "J", "M"}
_METER_UNITS = {"PCT": "%", "SIE": "S", "DB": "dB", "DBM": "dBm", "DBV": "dBV", "%": "%"}
_LEVELS = {("dBm", "dBW"): -30.0, ("dBW", "dBm"): 30.0}


class Conversion(NamedTuple):
    """value × scale + offset."""

    scale: float
    offset: float = 0.0


SAME = Conversion(1.0)


def _conversion(source: str, target: str) -> Conversion | None:
    """None unless the two symbols measure the same quantity."""
    (plain, power), (wanted, wanted_power) = (SYMBOLS.get(symbol, (symbol, 0)) for symbol in (source, target))
    if plain == wanted or (source, target) in _LEVELS:
        return Conversion(10.0 ** (power - wanted_power), _LEVELS.get((source, target), 0.0))
    size, wanted_size = size_of(source), size_of(target)
    if size is None or wanted_size is None:
        return None
    if size.base != wanted_size.base:
        # Against hertz a turn is a cycle, and against rad/s it is 2π.
        in_cycles = ["1/min" if symbol == "rpm" else symbol for symbol in (source, target)]
        return _conversion(*in_cycles) if "rpm" in (source, target) else None
    shift = (temperature_zero(source) or 0.0) - (temperature_zero(target) or 0.0)
    return Conversion(float(f"{size.scale / wanted_size.scale:.14g}"), round(shift / wanted_size.scale, 12))


@lru_cache(maxsize=256)
def conversions(unit: str, wanted: str, *, sent: bool = False, scpi: bool = False) -> set[Conversion]:
    """Each way in which `unit` may convert to `wanted`. Raises ValueError with the cure if one of them is unclear."""
    source, remark = split_remark(unit)
    target, wanted_remark = split_remark(wanted)
    if not wanted or (sent and len(unit) > 16) or (remark and wanted_remark and remark != wanted_remark):
        return set()
    if source == target:
        return {SAME}
    sources = meanings(source, sent=sent, scpi=scpi)
    if unit in _ELECTROMETER_UNITS:
        # This N may be nano, or it may say that the reading is normal.
        sources = [*sources, *(SYMBOLS[symbol][0] for symbol in sources)]
    targets = meanings(target)
    if target.startswith("M"):
        # The channel's MV may have been copied from an instrument that means millivolts, unless that has small letters.
        keeps_case = target in spellings() and not source.isupper()
        targets = list(spellings()[target]) if keeps_case else [*targets, *meanings(target, sent=True)]
    possible = (_conversion(*pair) for pair in product(sources, targets))
    return {conversion for conversion in possible if conversion is not None}


@lru_cache(maxsize=256)
def is_a_unit(word: str) -> bool:
    """Whether a word that stands alone is surely a unit. A capital, such as G or N, may as well mean gross or net."""
    known = spellings().keys() | UNCLEAR.keys()
    if any(word[:cut] in known and word[cut:] in known for cut in range(2, len(word) - 1)):
        return True  # A torque, such as kgfcm.
    parts = re.split(r"[-.·*/]", split_remark(word)[0])
    if len(parts) == 1 and len(word) == 1 and word.isupper():
        return False
    return any(part in known for part in parts) and all(part.isalpha() or part in known for part in parts)


def would_change(word: str, wanted: str, *, upper_case: bool) -> bool:
    """Whether a value in `wanted` would be another if this word were its unit."""
    try:
        return (
            word.isalpha() and len(word) <= 8 and bool(conversions(word, wanted, sent=True, scpi=upper_case) - {SAME})
        )
    except ValueError:
        return word.lower() in UNCLEAR


@lru_cache(maxsize=256)
def may_be_another_unit(word: str, wanted: str, *, upper_case: bool) -> bool:
    """Whether the word names a unit in any case, as OHM and VAC_PLUS_DC do, and that unit is not `wanted`."""
    first = word.partition("_")[0]
    unit = _METER_UNITS.get(first.upper(), first)
    plain = split_remark(unit)[0].lower()
    is_unit = first.upper() in _METER_UNITS or any(plain == spelling.lower() for spelling in spellings())
    if not is_unit or word.upper() in _USUAL_CODES:
        return False
    try:
        return SAME not in conversions(unit, wanted, sent=True, scpi=upper_case)
    except ValueError:
        return True


def convert(value: float, unit: str, wanted: str, *, upper_case: bool = False) -> float:
    """Convert `value` from an instrument's `unit`. With `upper_case`, a unit in capitals follows SCPI's rule."""
    try:
        found = conversions(unit, wanted, sent=True, scpi=upper_case)
    except ValueError as error:
        cure = f"{error}, as the channel's unit or in the instrument's units"
        raise InstrumentFault(Cause.INSTRUMENT, f"its unit {unit!r} does not convert to {wanted!r}: {cure}") from None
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
    return value if conversion == SAME else tidy(value * conversion.scale + conversion.offset)
