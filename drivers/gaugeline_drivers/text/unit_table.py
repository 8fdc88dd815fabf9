"""The one table of units: what a spelling may mean in a reply, a typed value, a formula or a recipe table."""

import re
import unicodedata
from collections import defaultdict
from functools import cache, lru_cache
from itertools import product
from typing import Any, NamedTuple

_PREFIXES = {"p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "": 0, "h": 2, "k": 3, "M": 6, "G": 9, "T": 12}
_ELECTRICAL = "pnumkM"
# The symbol that Pint knows, the spellings in proper case, and the prefixes in use. Pint reads all other units itself.
_UNITS = [
    *((symbol, symbol, _ELECTRICAL) for symbol in ("W", "F", "H", "S", "J", "VA", "Wh")),
    *((symbol, symbol, "") for symbol in ("psi", "min", "oz", "ct", "ft", "rpm", "ppm", "atm", "mmHg", "inHg")),
    ("V", "V volt volts", _ELECTRICAL),
    ("A", "A amp amps", _ELECTRICAL),
    ("Ah", "Ah", "um"),
    ("ohm", "ohm Ohm ohms Ohms Ω", "numkMGT"),
    ("C", "C coul", "pnum"),
    ("T", "T", "num"),
    ("Hz", "Hz", "mkMGT"),
    ("s", "s sec secs", "pnum"),
    ("m", "m", "numck"),
    ("g", "g", "numkM"),
    ("N", "N", "umckM"),
    ("N*m", "Nm N·m N.m N-m", "mckM"),
    ("N*cm", "Ncm N.cm N-cm", "mckM"),
    ("Pa", "Pa", "mhkMG"),
    ("bar", "bar", "m"),
    ("torr", "torr Torr", "m"),
    ("l", "l L", "um"),
    ("K", "K", "m"),
    ("degC", "C degC °C cel", ""),
    ("degF", "F degF °F far", ""),
    ("deg", "deg °", ""),
    ("rad", "rad", "um"),
    ("in", 'in inch "', "u"),
    ("thou", "mil mils thou", ""),
    ("lb", "lb lbs", ""),
    ("lbf", "lbf lbF", ""),
    ("ozf", "ozf ozF", ""),
    ("gf", "gf gF", "k"),
    ("lbf*in", "lbfin lbFin", ""),
    ("grain", "gn", ""),
]
_UNKNOWN_TO_PINT = ("kgs = kg", "ppb = 1e-9", "sccm = slm / 1000", "lpm = liter / minute")
SYMBOLS = {prefix + symbol: (symbol, _PREFIXES[prefix]) for symbol, _, used in _UNITS for prefix in ("", *used)}
"""Each symbol without its prefix, and the prefix's power of ten."""
UNCLEAR = {
    "gr": "g or gn (grains)",
    "°k": "K",
    **dict.fromkeys(("ton", "tons"), "t (1000 kg), short_ton, long_ton or tf (force)"),
    **dict.fromkeys(("grad", "grads"), "deg, degC or gon"),
}
"""Words that are never converted, and what to write in their place."""
_TEMPERATURE_ZEROS = {"degC": 273.15, "degF": 459.67 / 1.8, "K": 0.0, "degR": 0.0}
_WORD = re.compile(r"((?:[mck]?N[-.]c?m\b|H2O|[^\W\d]|°)+)")
_PLAIN = re.compile(r"(?:H2O|[^\W\d]|[%‰/*·() ]|\^-?[1-4](?![\d^])|(?<![^(])1 ?/)+")
_REMARK = re.compile(
    r"""(?:(?<=[va%m])|(?<=volt)|(?<=volts))[ _]?\(?(ac|dc|rms|eff|p-?p|pk-?pk|pk|peak|tir|fs|rh)\)?$
    | (?:(?<=psi)|(?<=bar)|(?<=pa))[ _]?\(?([gad]|abs)\)?$
    | (?:(?<=ohm)|(?<=Ω))([24]w)$""",
    re.VERBOSE | re.IGNORECASE,
)
_SAME_REMARK = {"ac": "rms", "eff": "rms", "pkpk": "pp", "peak": "pk", "abs": "a", "d": "", "2w": "", "4w": ""}


class UnitSize(NamedTuple):
    """A unit as a multiple of base units."""

    scale: float
    base: dict[str, float]
    """The exponent of each base unit. The radian counts as one."""


@cache
def spellings() -> dict[str, set[str]]:
    """The symbols that each spelling in proper case stands for."""
    found = defaultdict(set)
    for symbol, names, prefixes in _UNITS:
        for prefix, name in product(("", *prefixes), names.split()):
            found[prefix + name].add(prefix + symbol)
    return dict(found)


def split_remark(unit: str) -> tuple[str, str]:
    """The unit itself, and what it says of the quantity: "rms" for VAC, "pp" for Vpp, "g" for barg, or else ""."""
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("μ", "u").strip()
    unit = re.sub(r"^([pnumkKMGT]) +(?=(?:(?i:ohms?|hz)|[ΩVAWF])$)|(°|(?i:deg)) +(?=[CFK]\b)", r"\1\2", unit)
    found = _REMARK.search(unit)
    if not found:
        return unit, ""
    remark = "".join(found.groups("")).lower().replace("-", "")
    return unit[: found.start()], _SAME_REMARK.get(remark, remark)


def _scpi_allows(symbol: str) -> bool:
    """In SCPI, M is milli, except in MOHM and MHZ. Pressure gauges break this rule, so MPA keeps both meanings."""
    plain, power = SYMBOLS[symbol]
    return plain == "Pa" or power != (-3 if plain in ("ohm", "Hz") else 6)


def _is_a_name_in_another_case(word: str) -> bool:
    """As in GRAMS or Inches. A short word may be a symbol, where the case matters."""
    is_long_enough = len(word) > (5 if word[0] == "M" else 4) or word.lower() == "kgs"
    return is_long_enough and (word.istitle() or word.isupper()) and not size_of(word) and bool(size_of(word.lower()))


def _meanings_of_word(word: str, *, sent: bool, scpi: bool) -> set[str]:
    if word.lower() in UNCLEAR:
        raise ValueError(f"the unit {word!r} is not clear; write {UNCLEAR[word.lower()]}")
    exact = spellings().get(word, set())
    # The case of a word in capitals says nothing if an instrument sent it. A person may have copied its MV.
    if exact and not (word.isupper() and (sent or word[0] == "M")):
        return exact
    alike = {symbol for name, symbols in spellings().items() if name.lower() == word.lower() for symbol in symbols}
    if not (alike or sent) and _is_a_name_in_another_case(word):
        return {word.lower()}
    if not word.isupper():
        if word[0] == "m" and not word.islower():
            alike = {symbol for symbol in alike if SYMBOLS[symbol][1] != 6}
        # It may be a unit of its own: t and h are not only tesla and henry.
        return alike | {word} if not alike or size_of(word) else alike
    if sent and (word == "M" or (word[0] in "MP" and not alike)):
        return set()  # Instruments write a lone M for millimetres, metric, megohms and memory.
    if not sent:
        return exact | set(filter(_scpi_allows, alike)) or {word}
    return set(filter(_scpi_allows, alike) if scpi else alike) or {word}


@lru_cache(maxsize=1024)
def meanings(unit: str, *, sent: bool = False, scpi: bool = False) -> list[str]:
    """All that a spelling may stand for, in Pint's symbols. Raises ValueError with the cure for one that is unclear.

    `sent` says that an instrument wrote it, and `scpi` that the instrument's capitals follow SCPI's rule.
    """
    unit = split_remark(unit)[0]
    unit = re.sub(r" ?\*\* ?|(?:(?<=[msMS])|(?<=in)|(?<=ft))(?=[23]\b)", "^", re.sub("^/", "1/", unit))
    pieces = [unit] if unit in spellings() else _WORD.split(unit)
    if len(pieces) > 13:
        return [unit]
    choices = [
        _meanings_of_word(piece, sent=sent, scpi=scpi) if _WORD.fullmatch(piece) or piece == '"' else {piece}
        for piece in filter(None, pieces)
    ]
    if len(choices) > 1:
        choices = [{f"({one})" if one in SYMBOLS and "*" in one else one for one in choice} for choice in choices]
    return sorted("".join(chosen) for chosen in product(*choices))


def is_known(unit: str) -> bool:
    try:
        return any(size_of(symbol) for symbol in meanings(unit))
    except ValueError:
        return True


def choose_from(unit: str, symbols: list[str]) -> str:
    """The cure for a spelling that has several meanings."""
    symbols = [symbol for symbol in symbols if symbol in SYMBOLS] or symbols
    names = [_WORD.sub(lambda word: _clear_spelling(word[0]), symbol) for symbol in symbols]
    return f"the unit {unit!r} can be read in more than one way; write {' or '.join(names)}"


def _clear_spelling(symbol: str) -> str:
    return symbol if meanings(symbol) == [symbol] or not size_of(symbol) else str(_registry().get_name(symbol))


@cache
def _registry() -> Any:
    import pint  # The import takes half a second, and most stations never need it.

    registry: Any = pint.UnitRegistry()
    for definition in _UNKNOWN_TO_PINT:
        registry.define(definition)
    return registry


@lru_cache(maxsize=1024)
def size_of(symbol: str) -> UnitSize | None:
    """None for a unit that Pint does not know, and for a logarithmic one. A temperature counts as a difference."""
    if re.search("dB|decibel", symbol) or not _PLAIN.fullmatch(symbol):
        return None
    try:
        scale, base = _registry().get_root_units(symbol, check_nonmult=False)
        exponents = dict(_registry().Quantity(1, base).unit_items())
    except Exception:  # Pint's parser raises many unrelated types.
        return None
    # The counts of a converter have a size that only the user knows.
    return None if "count" in exponents else UnitSize(float(scale), exponents)


@lru_cache(maxsize=1024)
def temperature_zero(symbol: str) -> float | None:
    """Where a temperature scale has its zero, in kelvin. None for any other unit."""
    size = size_of(symbol) if symbol not in SYMBOLS and symbol.replace("_", "").isalpha() else None
    if size and size.base == {"kelvin": 1}:
        symbol = _registry().get_symbol(symbol).replace("°", "deg")
    return _TEMPERATURE_ZEROS.get(symbol)
