"""Readings that are typed, by a person or by a gauge that acts as a keyboard."""

from typing import Literal

from gaugeline_drivers.base import Driver
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.keys import InstrumentKeys, Source
from gaugeline_drivers.text.numbers import readings_of, split_unit


class KeyboardKeys(InstrumentKeys):
    """The table of an instrument with the driver `keyboard`."""

    decimal: Literal[".", ","] | None = None

    @property
    def by_hand(self) -> bool:
        return True


class KeyboardDriver(Driver):
    """A driver with no link, because the station asks its operator for each reading."""

    keys_model = KeyboardKeys

    def connect(self) -> None:
        self.connected = True
        self.connections = 1

    def close(self) -> None:
        self.connected = False

    def read(self, source: Source) -> float:
        raise InstrumentFault(Cause.LINK, f"{self.name}: its readings are typed")


def typed_numbers(text: str, decimal: str | None) -> tuple[set[float], str]:
    """The values that a typed text may have, and its unit. 1,234 has two, unless the decimal mark is declared."""
    digits, unit = split_unit(text)
    readings = {} if " " in digits else readings_of(digits)
    mark = decimal or "."
    # A declared comma does not make 12.500 thousands for sure, because people also type a decimal point.
    if mark in readings and (mark in digits or decimal == "."):
        return {readings[mark]}, unit
    return set(readings.values()), unit
