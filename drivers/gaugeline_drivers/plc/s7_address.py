"""The absolute addresses of a Siemens PLC, such as DB10.DBD4. No I/O."""

import re
from dataclasses import dataclass
from functools import lru_cache

from gaugeline_drivers.plc.variables import size_of

DATA_BLOCK = 0x84
# E and A are the German letters for inputs and outputs.
_AREAS = {"I": 0x81, "E": 0x81, "Q": 0x82, "A": 0x82, "M": 0x83}
_ADDRESS = re.compile(
    r"%?(?:DB(?P<block>[0-9]{1,5})\.DB|(?P<area>[IEQAM]))(?P<width>[XBWD]?)(?P<byte>[0-9]{1,5})(?:\.(?P<bit>[0-7]))?"
)
# Siemens has no letter for a string or for eight bytes, so these are given by the place where they start.
_TYPES = {
    "X": ("bool",),
    "B": ("uint8", "int8", "string", "int64", "uint64", "float64"),
    "W": ("int16", "uint16"),
    "D": ("float32", "int32", "uint32", "int64", "uint64", "float64"),
}


@dataclass(frozen=True)
class S7Address:
    """A place in the memory of a Siemens PLC."""

    area: int
    block: int
    byte: int
    bit: int
    types: tuple[str, ...]
    """The types that a variable at this address can have."""

    def bits(self, type: str) -> range:
        """The bits of its area that a variable takes up. Of a string, only the two bytes of its lengths are known."""
        first = 8 * self.byte + self.bit
        if type == "bool":
            return range(first, first + 1)
        return range(first, first + 8 * (2 if type == "string" else size_of(type)))


@lru_cache(maxsize=4096)
def parse_address(text: str) -> S7Address:
    """Raises ValueError."""
    found = _ADDRESS.fullmatch(text.strip().upper())
    width = (found["width"] or "X") if found else ""
    if not found or (width == "X") != (found["bit"] is not None):
        raise ValueError(
            f'{text!r:.80} is no S7 address; write it like "DB10.DBD4", "DB10.DBW2", "DB10.DBX0.1" or "MW20". '
            "A name from TIA Portal works only over OPC UA"
        )
    block, byte = int(found["block"] or 0), int(found["byte"])
    if byte > 0xFFFF or (found["block"] and not 0 < block <= 0xFFFF):
        raise ValueError(f"{text!r} is outside the memory of a PLC; blocks are 1 to 65535, and bytes 0 to 65535")
    return S7Address(_AREAS.get(found["area"], DATA_BLOCK), block, byte, int(found["bit"] or 0), _TYPES[width])
