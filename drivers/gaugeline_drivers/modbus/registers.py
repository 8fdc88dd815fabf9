"""Numbers in Modbus registers, and the station file's keys that describe them. No I/O."""

import math
import struct
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, Self

from pydantic import Field, model_validator

from gaugeline_drivers.binary import STRUCT_CODES, no_reading, number_in, reorder, size_of
from gaugeline_drivers.keys import (
    Address,
    ByteOrder,
    InstrumentKeys,
    Keys,
    LineKeys,
    RegisterType,
    Scale,
    Source,
    port_identity,
)
from gaugeline_drivers.status import StatusKeys, scaled, shifted

MAX_REGISTERS = 125


class Register(Keys):
    """The place of one number in a device, and how the number is laid out there."""

    address: Address
    type: RegisterType = "uint16"
    order: ByteOrder = "ABCD"
    scale: Scale = 1.0

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + self.words > 0x10000:
            raise ValueError(f"a {self.type} at address {self.address} runs past 65535; lower the address")
        return self

    @property
    def words(self) -> int:
        """The number of registers."""
        return size_of(self.type) // 2

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    @property
    def count_value(self) -> float:
        """The step between two values of a whole-number type. It is 0 for a float."""
        return 0.0 if self.is_float else abs(self.scale)


class RegisterSource(Source, Register):
    """The keys of a channel on a Modbus device."""

    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    offset: float = 0.0
    status: StatusKeys | None = None
    exponent_address: Address | None = None
    decimals_address: Address | None = None
    bit: int | None = Field(None, ge=0, le=15)

    @model_validator(mode="after")
    def _is_one_request(self) -> Self:
        status = self.status
        if status and (status.address is None or status.field is not None or status.unit or status.measured):
            raise ValueError("the status of a register has an address, and no field, measured or unit")
        if self.is_bit and (len(self.span) > 1 or status):
            raise ValueError(f"a {self.table} is one bit, so it has no type or flags; remove them")
        is_plain = len(self.span) == 1 and (self.type, self.scale, self.offset) == ("uint16", 1, 0)
        if self.bit is not None and (self.is_bit or status or not is_plain):
            raise ValueError("`bit` reads 1 or 0 from one register; remove type, scale, offset and status")
        if len(self.span) > MAX_REGISTERS:
            raise ValueError(
                f"the value and its flags are over {MAX_REGISTERS} registers apart, too far for one request"
            )
        return self

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def status_may_be_swapped(self) -> bool:
        """Whether the value has the bytes of each register swapped, and the status does not say if it has too."""
        return self.order in ("BADC", "DCBA") and self.status is not None and self.status.order is None

    @cached_property
    def span(self) -> range:
        """The registers of one reading. They are read in one request, so that they are all of the same moment."""
        status_address = self.status.address if self.status else None
        flags = [at for at in (status_address, self.exponent_address, self.decimals_address) if at is not None]
        addresses = [self.address, self.address + self.words - 1, *flags]
        return range(min(addresses), max(addresses) + 1)


def adjoining_groups(sources: Sequence[RegisterSource], indexes: Sequence[int]) -> list[list[int]]:
    """Group the sources whose registers adjoin or overlap. A gap may hold registers that the device does not have."""
    groups: list[list[int]] = []
    table = ""
    covered = range(0)
    for index in sorted(indexes, key=lambda index: (sources[index].table, sources[index].span.start)):
        source = sources[index]
        joined = range(covered.start, max(covered.stop, source.span.stop))
        adjoins = source.table == table and source.span.start <= covered.stop
        if adjoins and len(joined) <= MAX_REGISTERS and not source.is_bit:
            groups[-1].append(index)
            covered = joined
        else:
            groups.append([index])
            table = source.table
            covered = source.span
    return groups


class RegisterWrite(Register):
    """A value to write into a register."""

    value: float

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        encode(self.value, self)
        return self


class BlockKeys(Keys):
    """The `block` table: registers that a device gives only all together."""

    address: Address
    count: int = Field(ge=1, le=MAX_REGISTERS)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + self.count > 0x10000:
            raise ValueError("runs past register 65535; lower the address or the count")
        return self

    @property
    def span(self) -> range:
        return range(self.address, self.address + self.count)

    def holds(self, source: RegisterSource) -> bool:
        return not source.is_bit and source.span.start in self.span and source.span[-1] in self.span


class ModbusKeys(InstrumentKeys, LineKeys):
    """The table of an instrument with the driver `modbus`."""

    host: str | None = Field(None, min_length=1)
    port: int | str = 502
    framing: Literal["tcp", "rtu", "ascii"] | None = None
    device_id: int = Field(1, ge=0, le=255)
    setup: list[RegisterWrite] = Field(default_factory=list)
    probe: bool = True
    block: BlockKeys | None = None

    @model_validator(mode="after")
    def _one_transport(self) -> Self:
        if (self.host is None) != isinstance(self.port, str):
            raise ValueError('give host and a port number for TCP, or port = "/dev/..." alone for RTU')
        if isinstance(self.port, int) and not 0 < self.port <= 0xFFFF:
            raise ValueError("port must be from 1 to 65535")
        if self.host is None and self.framing == "tcp":
            raise ValueError('a serial port carries RTU frames; remove framing = "tcp"')
        if self.rtu and self.device_id == 0:
            raise ValueError("device_id 0 is a broadcast, which no device answers; give the device's own")
        return self

    @property
    def rtu(self) -> bool:
        """Whether the frames are those of a serial line, RTU or ASCII. Such frames have no transaction number."""
        return self.host is None or self.framing in ("rtu", "ascii")

    def endpoint(self) -> str:
        return port_identity(self.port) if isinstance(self.port, str) else f"{self.host}:{self.port}"


def decode(words: Sequence[int], source: RegisterSource) -> float:
    """The reading in `words`, which are the registers of the source's span."""
    first = source.span.start
    own = words[source.address - first : source.address - first + source.words]
    data = reorder(struct.pack(f">{len(own)}H", *own), source.order)
    status = source.status
    flags = 0
    if status and status.address is not None:
        flags = status.number_in(words[status.address - first].to_bytes(2))
        status.check(flags)  # This comes first, because a value that has not settled may be anything.
    number = number_in(data, source.type, source.invalid)
    value = number if source.bit is None else float(int(number) >> source.bit & 1)
    if status:
        value, _ = status.apply(flags, value)
    if source.exponent_address is not None:
        value = shifted(value, _signed(words[source.exponent_address - first]))
    if source.decimals_address is not None:
        value = shifted(value, -_signed(words[source.decimals_address - first]))
    value = scaled(value, source.scale, source.offset)
    if not abs(value) < 1e100:
        raise no_reading(number, data)
    return value


def _signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word


def _pack(number: float, register: Register) -> bytes:
    """The bytes of a number, highest first. Raises OverflowError or struct.error if it does not fit."""
    size = 2 * register.words
    if not math.isfinite(number):
        raise OverflowError
    if register.is_float:
        return struct.pack(f">{STRUCT_CODES[register.type]}", number)
    whole = round(number)
    if register.type.startswith("bcd"):
        return int(str(whole), 16).to_bytes(size)
    if register.type.startswith("signmag"):
        data = bytearray(abs(whole).to_bytes(size, signed=True))
        if whole < 0:
            data[0] |= 0x80
        return bytes(data)
    return struct.pack(f">{STRUCT_CODES[register.type]}", whole)


def encode(value: float, register: Register) -> list[int]:
    """The registers that hold `value`. Raises ValueError if it does not fit."""
    try:
        data = _pack(value / register.scale, register)
    except (struct.error, OverflowError):
        raise ValueError(f"{value:g} does not fit a {register.type}; check type and scale") from None
    return list(struct.unpack(f">{register.words}H", reorder(data, register.order)))
