"""Numbers as raw bytes, in Modbus registers, in binary frames and in IEEE 488.2 blocks. No I/O."""

import math
import struct
import sys
from collections.abc import Collection
from functools import cache

from gaugeline_drivers.faults import Cause, InstrumentFault

STRUCT_CODES = {
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
_SMALLEST_NORMAL = {"float32": 2.0**-126, "float64": sys.float_info.min}


def reorder(data: bytes, order: str) -> bytes:
    """Change one number's bytes from the device's order to highest byte first. The same call changes them back."""
    if order == "ABCD" or len(data) == 1:
        return data
    if len(data) % 2:
        return data[::-1]  # Three bytes have no words to swap.
    words = [data[start : start + 2] for start in range(0, len(data), 2)]
    if order in ("BADC", "DCBA"):
        words = [word[::-1] for word in words]
    if order in ("CDAB", "DCBA"):
        words.reverse()
    return b"".join(words)


@cache
def size_of(type: str) -> int:
    """In bytes. The name of each type ends in its number of bits."""
    return int("".join(filter(str.isdecimal, type))) // 8


def number_in(data: bytes, type: str, invalid: Collection[float]) -> float:
    """The number in these bytes, which are highest first. Raises if it is none, or is a code for no reading."""
    number = _unpack(data, type)
    if invalid and not _spellings(number, data, type).isdisjoint(invalid):
        raise no_reading(number, data)
    if math.isnan(number) and type.startswith("bcd"):
        problem = f"got {data.hex(' ', 2)}, but BCD has only the digits 0 to 9"
        raise InstrumentFault(Cause.GARBLED, f"{problem}; check type and the sensor")
    if not math.isfinite(number):
        raise no_reading(number, data)
    try:
        refuse_subnormal(number, type)
    except InstrumentFault as fault:
        raise InstrumentFault(fault.cause, f"got {data.hex(' ', 2)}: {fault}") from None
    return number


def no_reading(number: float, data: bytes) -> InstrumentFault:
    return InstrumentFault(
        Cause.OVERLOAD, f"got {data.hex(' ', 2)} ({number:.10g}), which means no reading; check the sensor"
    )


def _spellings(number: float, data: bytes, type: str) -> set[float]:
    """The ways in which `invalid` may name this number."""
    if type == "float32":
        return {number, *float32_spellings(number)}
    if type == "float64":
        return {number}
    # A manual gives 0x8000 for an int16 that holds -32768.
    return {number, float(int.from_bytes(data))}


def _unpack(data: bytes, type: str) -> float:
    """NaN if the bytes are not a number of that type."""
    if type.startswith("bcd"):
        digits = data.hex()
        return float(digits) if digits.isdecimal() else math.nan
    if type.startswith("signmag"):
        sign, magnitude = divmod(int.from_bytes(data), 2 ** (8 * len(data) - 1))
        return float(-magnitude if sign else magnitude)
    if type.startswith("float"):
        return float(struct.unpack(f">{STRUCT_CODES[type]}", data)[0])
    return float(int.from_bytes(data, signed=type.startswith("int")))


def refuse_subnormal(number: float, type: str) -> None:
    """No instrument measures a subnormal number, but a round value with its bytes in the wrong order is one."""
    if 0 < abs(number) < _SMALLEST_NORMAL.get(type, 0):
        raise InstrumentFault(
            Cause.GARBLED,
            f"{number:.2g} is too small to be a {type} reading; the bytes are probably swapped, so try another order",
        )


def float32_spellings(number: float) -> set[float]:
    """The numbers that a manual may print for this float32, such as -9999.9 for -9999.900390625."""
    return {float(f"{number:.{digits}g}") for digits in (6, 7, 8)}
