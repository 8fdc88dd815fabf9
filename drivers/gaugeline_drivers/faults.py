"""What can go wrong between the station and an instrument."""

from enum import StrEnum
from typing import TypeVar

T = TypeVar("T")


class Cause(StrEnum):
    """The kind of a fault. It becomes the fault code of the verdict."""

    TIMEOUT = "timeout"
    LINK = "link"
    GARBLED = "garbled"
    OVERLOAD = "overload"
    UNSETTLED = "unsettled"
    INSTRUMENT = "instrument"


class InstrumentFault(Exception):
    """An exchange gave no reading. The message says why, in words for the person at the station."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause

    def at(self, instrument: str, sent: str | None = None) -> "InstrumentFault":
        """The same fault, naming the instrument and the request."""
        request = f"sent {sent}, " if sent else ""
        return InstrumentFault(self.cause, f"{instrument}: {request}{self}")

    def about(self, reply: str) -> "InstrumentFault":
        """The same fault, showing the reply that caused it."""
        return InstrumentFault(self.cause, f"got {show(reply)}: {self}")


def or_raise(found: T | InstrumentFault) -> T:
    """For a caller that cannot go on where a fault was returned in place of a value."""
    if isinstance(found, InstrumentFault):
        raise found
    return found


def show(data: bytes | str) -> str:
    """Bytes from the wire, short and safe to print."""
    text = data.decode("latin-1") if isinstance(data, bytes) else data
    return ascii(text[:80]) + ("..." if len(text) > 80 else "")
