"""What a driver plug-in builds on. Register its Driver subclass in the entry point group gaugeline.drivers."""

from drivers.base import Driver
from drivers.faults import Cause, InstrumentFault
from drivers.keys import InstrumentKeys, Source

__all__ = ["Cause", "Driver", "InstrumentFault", "InstrumentKeys", "Source"]
