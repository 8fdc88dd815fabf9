"""A PLC's variables, their types, and the values that fit them. No I/O."""

import math
import struct
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator

from gaugeline_drivers import binary
from gaugeline_drivers.keys import suggest

Value = bool | int | float | str

STRUCT_CODES = {"bool": "?", **binary.STRUCT_CODES}
INTEGERS = tuple(name for name in STRUCT_CODES if "int" in name)
FLOATS = ("float32", "float64")
TYPES = (*STRUCT_CODES, "string")
# A PLC programmer knows the types by their names in IEC 61131-3.
_IEC_NAMES = {
    "sint": "int8",
    "usint": "uint8",
    "byte": "uint8",
    "int": "int16",
    "uint": "uint16",
    "word": "uint16",
    "dint": "int32",
    "udint": "uint32",
    "dword": "uint32",
    "lint": "int64",
    "ulint": "uint64",
    "real": "float32",
    "lreal": "float64",
}


def type_named(name: str) -> str:
    """Our name for a type, given either that or the PLC's name for it. Raises ValueError."""
    found = _IEC_NAMES.get(name.lower(), name.lower())
    if found not in TYPES:
        raise ValueError(f"no type is called {name!r:.40}; {suggest(name, TYPES)}")
    return found


TypeName = Annotated[str, AfterValidator(type_named)]


@dataclass(frozen=True)
class Variable:
    """One variable of a PLC."""

    name: str
    type: str | None = None
    """The type that the station file gives. If it is None, the PLC is asked."""
    is_label: bool = False
    """It holds a part id or a tag. A PLC cuts a text that is too long, so a string that is full is then refused."""


def size_of(type: str) -> int:
    return struct.calcsize(f"<{STRUCT_CODES[type]}")


def range_of(type: str) -> range:
    """The numbers that an integer type can hold."""
    count = 1 << 8 * size_of(type)
    return range(count) if type.startswith("u") else range(-count // 2, count // 2)


def converted(value: bool | int | float, type: str) -> bool | int | float:
    """The value as a variable of this type takes it. Raises ValueError if it would have to be changed to fit."""
    if type == "bool" and value in (0, 1):
        return bool(value)
    if type in INTEGERS and math.isfinite(value) and value == int(value) and int(value) in range_of(type):
        return int(value)
    if type == "float64" or (type == "float32" and not abs(value) > 3.4e38):
        return float(value)
    raise ValueError(f"{value} does not fit a variable of type {type}; change the value or the type")


def as_displayed(number: float) -> float:
    """The shortest decimal number with the same float32. So 10.1 stays 10.1, which matters on a limit."""
    if not abs(number) < 3.4e38:
        return number
    bits = struct.pack("f", number)
    for digits in (6, 7, 8):
        shorter = float(f"{number:.{digits}g}")
        if struct.pack("f", shorter) == bits:
            return shorter
    return number
