"""What a driver plug-in builds on.

A station file names a Driver subclass beside it as "module:Class". A package registers one in the entry point group
gaugeline.drivers.
"""

from gaugeline_drivers.base import Driver
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.keys import InstrumentKeys, Source

__all__ = ["Cause", "Driver", "InstrumentFault", "InstrumentKeys", "Source"]
