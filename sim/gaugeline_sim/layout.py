"""How a simulated device lays a number out in bytes, in registers or in a binary block."""

import struct
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Layout:
    """A number's type and byte order, and the value of one count."""

    type: str = "uint16"
    order: str = "ABCD"
    scale: float = 1.0
    offset: float = 0.0

    @property
    def size(self) -> int:
        """In bytes. The name of each type ends in its number of bits."""
        return int("".join(filter(str.isdecimal, self.type))) // 8

    def pack(self, value: float) -> bytes:
        """Raises ValueError if the value does not fit."""
        try:
            return self._swap(self._highest_first((value - self.offset) / self.scale))
        except (struct.error, OverflowError) as error:
            raise ValueError(str(error)) from None

    def _highest_first(self, number: float) -> bytes:
        if self.type.startswith("float"):
            return struct.pack(">" + STRUCT_CODES[self.type], number)
        count = round(number)
        if self.type.startswith("bcd"):
            if not 0 <= count < 100**self.size:
                raise OverflowError(count)
            return bytes.fromhex(f"{count:0{2 * self.size}d}")
        if self.type.startswith("signmag"):
            if abs(count) >= self._sign_bit:
                raise OverflowError(count)
            return (self._sign_bit - count if count < 0 else count).to_bytes(self.size)
        return struct.pack(">" + STRUCT_CODES[self.type], count)

    def unpack(self, data: bytes) -> float:
        data = self._swap(data)
        if self.type.startswith("bcd"):
            count = int(data.hex())
        elif self.type.startswith("signmag"):
            count = int.from_bytes(data)
            if count >= self._sign_bit:
                count = self._sign_bit - count
        else:
            (count,) = struct.unpack(">" + STRUCT_CODES[self.type], data)
        return float(count) * self.scale

    @property
    def _sign_bit(self) -> int:
        return 1 << (8 * self.size - 1)

    def _swap(self, data: bytes) -> bytes:
        if len(data) == 1:
            return data
        # DCBA has all bytes reversed. BADC has the two bytes of each pair swapped. CDAB has both.
        if self.order in ("DCBA", "CDAB"):
            data = data[::-1]
        if self.order in ("BADC", "CDAB"):
            data = bytes(data[index ^ 1] for index in range(len(data)))
        return data
