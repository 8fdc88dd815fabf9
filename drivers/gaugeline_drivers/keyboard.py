"""Readings that are typed, by a person or by a gauge that acts as a keyboard."""

from gaugeline_drivers.base import Driver
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.keys import InstrumentKeys, Source
from gaugeline_drivers.text.keys import TextKeys, TextSource
from gaugeline_drivers.text.replies import parse_reply

_PLAIN = TextKeys.model_construct(driver="keyboard")


class KeyboardKeys(InstrumentKeys):
    """The table of an instrument with the driver `keyboard`."""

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


def typed_number(text: str, unit: str) -> float:
    """The number in a typed text, which may have either decimal mark and a unit. Raises InstrumentFault."""
    return parse_reply(text.strip().replace(",", ".").replace("−", "-"), _PLAIN, TextSource(unit=unit))
