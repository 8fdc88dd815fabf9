"""The flags that an instrument sends with a reading, and exact scaling of the reading. No I/O."""

import math
from decimal import Decimal
from typing import Annotated, Generic, Literal, Self, TypeVar

from pydantic import Field, PlainValidator, field_validator, model_validator

from gaugeline_drivers.binary import reorder
from gaugeline_drivers.faults import Cause, InstrumentFault, show
from gaugeline_drivers.keys import Address, ByteOrder, Keys

Mask = Annotated[int, Field(ge=0)]
T = TypeVar("T")
_Good = list[int] | list[str]
_PLACE_KEYS = {"address", "field", "format", "order"}


def _is_list_of(kind: type, given: object) -> bool:
    return isinstance(given, list) and bool(given) and all(type(item) is kind for item in given)


def _numbers_or_words(given: object) -> object:
    if given is None or _is_list_of(int, given) or _is_list_of(str, given):
        return given
    raise ValueError('must be a list of whole numbers, such as [0], or a list of words, such as ["PASS"]')


def _mask_or_words(given: object) -> object:
    if (type(given) is int and given >= 0) or _is_list_of(str, given):
        return given
    raise ValueError('must be a mask of bits, such as 0x04, or a list of words, such as ["TEST"]')


class FailedReading(float):
    """A true reading of a part that the tester itself has failed. It must never lead to an accept."""

    word: str

    def __new__(cls, value: float, word: str) -> Self:
        reading = super().__new__(cls, value)
        reading.word = word
        return reading


class FailedText(str):
    """The same, for a text in the tester's result."""

    word = ""


class Bits(Keys, Generic[T]):
    """A table that says what each value of some bits of the status means."""

    mask: Mask
    values: dict[str, T]

    @field_validator("values")
    @classmethod
    def _keys_in_decimal(cls, values: dict[str, T]) -> dict[str, T]:
        try:
            return {str(int(bits, 0)): meaning for bits, meaning in values.items()}
        except ValueError:
            raise ValueError("each key is the masked status, such as 0x0100") from None

    def meaning(self, status: int) -> T:
        bits = str(status & self.mask)
        if bits not in self.values:
            raise InstrumentFault(Cause.INSTRUMENT, f"its status {status:#x} names an unknown unit or decimal point")
        return self.values[bits]


class StatusKeys(Keys):
    """The `status` table: where the instrument's status is, and what it means. It is a number or a word."""

    address: Address | None = None
    field: int | None = Field(None, ge=0, le=255)
    format: Literal["number", "integer", "hex", "bytes"] = "number"
    order: ByteOrder | None = None
    ok: Annotated[_Good | None, PlainValidator(_numbers_or_words, json_schema_input_type=_Good)] = None
    unsettled: Annotated[int | list[str], PlainValidator(_mask_or_words, json_schema_input_type=Mask | list[str])] = 0
    failed: list[str] = Field(default_factory=list)
    fault: Mask = 0
    stable: Mask = 0
    required: Mask = 0
    measured: list[Mask] = Field(default_factory=list)
    negative: Mask = 0
    decimals: Bits[Annotated[int, Field(ge=-20, le=20)]] | None = None
    unit: Bits[str] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.model_fields_set - _PLACE_KEYS:
            raise ValueError("says nothing about the status; give ok, or masks such as fault")
        if self.is_word:
            for_numbers = self.model_fields_set - {"field", "ok", "unsettled", "failed"}
            if for_numbers:
                raise ValueError(f"ok lists words, so the status is no number; remove {min(for_numbers)}")
            if self.unsettled and not isinstance(self.unsettled, list):
                raise ValueError('ok lists words, so unsettled must list words too, such as ["TEST"]')
            if set(self.failed) & set(self.ok or ()):
                raise ValueError("one word is in both ok and failed; remove it from one")
        elif self.failed:
            raise ValueError('failed lists words, so ok must list the good words, such as ["PASS"]')
        elif self.order and self.address is None and self.format not in ("hex", "bytes"):
            raise ValueError('order is for a register, or for format = "hex" or "bytes"; remove it')
        elif isinstance(self.unsettled, list):
            raise ValueError('unsettled lists words, so ok must list the good words, such as ["PASS"]')
        if (self.stable | self.required) & (self.fault | self._unsettled_mask):
            raise ValueError("one bit is in stable or required, and also in unsettled or fault; remove it from one")
        return self

    @property
    def is_word(self) -> bool:
        return self.ok is not None and isinstance(self.ok[0], str)

    @property
    def _unsettled_mask(self) -> int:
        return self.unsettled if isinstance(self.unsettled, int) else 0

    def number_in(self, data: bytes) -> int:
        return int.from_bytes(reorder(data, self.order or "ABCD"))

    def check_word(self, word: str, *, may_have_failed: bool = False) -> None:
        """Raise unless the status is one of the words in `ok`, or in `failed` if that is allowed."""
        if may_have_failed and word in self.failed:
            return
        if isinstance(self.unsettled, list) and word in self.unsettled:
            raise InstrumentFault(Cause.UNSETTLED, f"its status {show(word)} says that it has not settled")
        if word not in (self.ok or ()):
            good = " or ".join(str(one) for one in self.ok or ())
            raise InstrumentFault(
                Cause.INSTRUMENT, f"its status is {show(word)} and not {good}; look that word up in its manual"
            )

    def apply(self, status: int, number: float, field: int | None = None) -> tuple[float, str]:
        """The number with its sign and decimal point, and its unit. Raises if the status flags it."""
        self.check(status, field)
        if status & self.negative:
            number = -abs(number)
        if self.decimals:
            number = shifted(number, -self.decimals.meaning(status))
        return number, self.unit.meaning(status) if self.unit else ""

    def check(self, status: int, field: int | None = None) -> None:
        flagged = status & self.fault or self.required & ~status
        if not flagged and (status & self._unsettled_mask or self.stable & ~status):
            raise InstrumentFault(Cause.UNSETTLED, f"its status {status:#x} says that it has not settled")
        if flagged or (self.ok and status not in self.ok):
            raise InstrumentFault(
                Cause.INSTRUMENT, f"its status {status} ({status:#x}) flags it as bad; see its manual"
            )
        if field is not None and field < len(self.measured) and self.measured[field] & ~status:
            raise InstrumentFault(
                Cause.INSTRUMENT,
                f"its status {status:#x} says that field {field} was not measured, so it may be a setpoint; "
                "turn that measurement on in setup, or choose another field",
            )


def shifted(number: float, exponent: int) -> float:
    """The number times a power of ten."""
    if abs(exponent) > 40:
        raise InstrumentFault(Cause.GARBLED, f"{exponent} is not a likely power of ten")
    return tidy(number * 10.0**exponent)


def tidy(value: float) -> float:
    """Remove a rounding error. 12345 × 0.001 must be 12.345, not 12.345000000000001, because a limit may be 12.345."""
    return float(f"{value:.15g}")


def scaled(number: float, scale: float, offset: float) -> float:
    """number × scale + offset, worked out in decimal so that it has no rounding error."""
    if (scale == 1 and offset == 0) or not math.isfinite(number):
        return number
    return float(Decimal(repr(number)) * Decimal(repr(scale)) + Decimal(repr(offset)))
