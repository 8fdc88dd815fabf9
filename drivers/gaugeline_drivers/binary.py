"""Numbers as raw bytes, in Modbus registers and in IEEE 488.2 blocks. No I/O."""

import sys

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
    words = [data[start : start + 2] for start in range(0, len(data), 2)]
    if order in ("BADC", "DCBA"):
        words = [word[::-1] for word in words]
    if order in ("CDAB", "DCBA"):
        words.reverse()
    return b"".join(words)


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
