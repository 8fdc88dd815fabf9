"""A driver that takes its readings from a function of the user's own Python program."""

import math
import reprlib
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Protocol, runtime_checkable

from pydantic import Field

from gaugeline_drivers.base import Driver, Ports
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.keys import InstrumentKeys, Source
from gaugeline_drivers.text.units import convert

DRIVER_NAME = "python function"
# SCPI meters give 9.9E37 for an overload and 9.91E37 for "not a number", and most Python drivers pass these on.
_SCPI_OVERLOAD = 9e37
_LONGEST_UNIT = 16


@runtime_checkable
class _Quantity(Protocol):
    """A number with a unit, as Pint makes it. It may come from any unit registry."""

    @property
    def magnitude(self) -> object: ...

    @property
    def units(self) -> object: ...


def call(function: Callable[[], object]) -> object:
    """What the function returns. Any exception from it becomes an InstrumentFault."""
    try:
        return function()
    except InstrumentFault:
        raise
    except Exception as error:
        cause = Cause.TIMEOUT if isinstance(error, TimeoutError) else Cause.INSTRUMENT
        raise InstrumentFault(cause, f"the function raised {type(error).__name__}: {error!s:.300}") from None


def as_reading(returned: object, unit: str) -> float:
    """A function's result as a number in `unit`. Raises InstrumentFault if it is no reading."""
    if isinstance(returned, float) or not isinstance(returned, _Quantity):
        return _as_number(returned)
    number = _as_number(returned.magnitude)
    # Pint's full names cannot be read two ways, as "MV" can.
    its_unit = format(returned.units, "D")
    if len(its_unit) > _LONGEST_UNIT:
        its_unit = format(returned.units, "~C")
    if unit:
        return convert(number, its_unit, unit)
    if its_unit != "dimensionless":
        raise InstrumentFault(Cause.INSTRUMENT, f"the function returned a quantity in {its_unit}; give `unit`")
    return number


def _as_number(returned: object) -> float:
    if type(returned) is float and -_SCPI_OVERLOAD < returned < _SCPI_OVERLOAD:
        return returned
    if getattr(returned, "shape", None) == () and hasattr(returned, "__getitem__"):
        returned = returned[()]  # A NumPy array of no dimensions. Its item() would turn a masked value into 0.
    is_a_duration = getattr(getattr(returned, "dtype", None), "kind", "") == "m"  # NumPy counts it as a whole number.
    if isinstance(returned, bool) or is_a_duration or not isinstance(returned, Real | Decimal):
        problem = f"the function returned {reprlib.repr(returned)}; make it return one number"
        raise InstrumentFault(Cause.GARBLED, problem)
    try:
        number = float(returned)
    except OverflowError:
        number = math.inf
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise InstrumentFault(Cause.GARBLED, "the function returned NaN (not a number); check the instrument")
    if abs(number) >= _SCPI_OVERLOAD:
        raise InstrumentFault(Cause.OVERLOAD, f"the function returned {number:g}, an overload; check part and range")
    return number


class CallableKeys(InstrumentKeys):
    """The instrument that stands for one channel's function. The loader makes it; a station file cannot."""

    function: Callable[[], object] | None = Field(None, exclude=True)
    """None if the file was opened by a program that has no function for this channel."""
    replaces: str | None = None
    """The instrument that the file gives this channel. Commands that name no instrument still go there."""
    go_no_go: bool = False
    """The channel is only ever expected to be true or false, so a bool is a reading."""


class CallableDriver(Driver):
    """Calls one function for each reading."""

    keys_model = CallableKeys

    def __init__(self, name: str, keys: CallableKeys, ports: Ports) -> None:
        super().__init__(name, keys, ports)
        # All functions share one link, so they are called in turn. Most drivers are not safe to use from two threads.
        self.link = DRIVER_NAME
        self._keys = keys

    def connect(self) -> None:
        self.connected = True
        self.connections = 1

    def close(self) -> None:
        self.connected = False

    def read(self, source: Source) -> float:
        try:
            returned = self._call()
            if self._keys.go_no_go and isinstance(returned, bool):
                return float(returned)
            is_scaled = (getattr(source, "scale", 1), getattr(source, "offset", 0)) != (1, 0)
            if is_scaled and isinstance(returned, _Quantity):
                problem = "a quantity with a unit cannot also be scaled; remove scale and offset from the channel"
                raise InstrumentFault(Cause.INSTRUMENT, problem)
            return as_reading(returned, source.unit)
        except InstrumentFault as fault:
            raise fault.at(self.name) from None

    def read_text(self, source: Source) -> str:
        try:
            returned = self._call()
            if not isinstance(returned, str):
                problem = f"the function returned {reprlib.repr(returned)}; make it return a text"
                raise InstrumentFault(Cause.GARBLED, problem)
            return returned.strip()
        except InstrumentFault as fault:
            raise fault.at(self.name) from None

    def _call(self) -> object:
        if self._keys.function is None:
            problem = "this channel has no instrument; give it one, or a function with gaugeline.Station(read=...)"
            raise InstrumentFault(Cause.LINK, problem)
        return call(self._keys.function)
