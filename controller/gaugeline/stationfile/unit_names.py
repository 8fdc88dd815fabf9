"""What the name of a unit means, as a person types it in a station file or a recipe table."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

# Pint does not know these spellings, or gives them a meaning that nobody at a test bench has in mind.
_RESPELT = [
    (r"(?<=[VA%m])[ _]?(?:AC|DC|ac|dc|rms|RMS|pp|pk|TIR|FS|RH)$", ""),
    (r"(?:Ohms?|OHMS?|Ω)(?:[24]W)?", "ohm"),
    (r"\bK(?=ohm|g\b|Hz|Pa)", "k"),
    (r"\b([kM]) ohm", r"\1ohm"),
    (r"\bmils?\b", "thou"),
    (r"\b([mckM]?N)[-.]?(c?m)\b", r"\1*\2"),
    (r"\bMM\b", "mm"),
    (r'^"$', "inch"),
    (r"° ?(?=[CF]\b)", "deg"),
    (r"°", "deg"),
    (r"(?<=m)([23])\b", r"^\1"),
]
_PLAIN = re.compile(r"(?:[^\W\d]|[%‰/*·() ]|\^-?[1-4](?![\d^])|^1/)+")
TEMPERATURE_ZEROS = {"K": 0.0, "kelvin": 0.0, "degC": 273.15, "celsius": 273.15, "degF": 255.37, "fahrenheit": 255.37}
"""Where each temperature scale has its zero, in kelvin."""


@dataclass(frozen=True)
class UnitSize:
    """A unit as a multiple of base units. A unit of temperature stands for a difference of temperatures."""

    scale: float
    base: dict[str, float]
    """The exponent of each base unit. The radian counts as one."""


def respelt(unit: str) -> str:
    """The unit as Pint spells it."""
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("μ", "u").strip()
    for pattern, replacement in _RESPELT:
        unit = re.sub(pattern, replacement, unit)
    return unit


@cache
def _registry() -> Any:
    import pint  # The import takes half a second, and most stations never need it.

    return pint.UnitRegistry()


@lru_cache(maxsize=256)
def size_of(unit: str) -> UnitSize | None:
    """None for a unit that Pint does not know, and for a logarithmic one. Give it the result of `respelt`."""
    if "dB" in unit or "**" in unit or not _PLAIN.fullmatch(unit):
        return None
    try:
        scale, base = _registry().get_root_units(unit, check_nonmult=False)
        exponents = dict(_registry().Quantity(1, base).unit_items())
    except Exception:  # Pint's parser raises many unrelated types.
        return None
    if "count" in exponents:  # The counts of a converter have a size that only the user knows.
        return None
    return UnitSize(float(scale), exponents)


def factor_between(source: str, target: str) -> float | None:
    """What turns a difference in one unit into the other. None if they are not known to be of one kind."""
    source = respelt(source)
    target = respelt(target)
    if source == target:
        return 1.0
    source_size = size_of(source)
    target_size = size_of(target)
    if source_size is None or target_size is None or source_size.base != target_size.base:
        return None
    return float(f"{source_size.scale / target_size.scale:.14g}")
