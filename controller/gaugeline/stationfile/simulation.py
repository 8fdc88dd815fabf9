"""The [simulation] table: what the station does not know about its instruments."""

from typing import Literal

from pydantic import Field

from gaugeline.stationfile.common import Number, ProcessKeys, Range, Size
from gaugeline_drivers.keys import Keys

WireFault = Literal["late", "cut", "garbled", "missing", "overload", "drop"]


class SimulatedChannelKeys(Keys):
    """The errors of a simulated gauge, and the parts that come to it."""

    gain_error: Number = 0.0
    offset: Number = 0.0
    curvature: Number = 0.0
    drift: Number = 0.0
    wander: Size = 0.0
    noise: Size | None = None
    seating: Size | None = None
    resolution: Size | None = None
    saturation: Range | None = None
    gain_step: Size | None = None
    offset_step: Size | None = None
    stuck: bool = False
    hold: float = Field(0.0, ge=0, le=1e9)
    log: str | None = None
    log_column: str | None = None
    log_scale: Number = 1.0
    spike_rate: float = Field(0.0, ge=0, le=1)
    spike: Number | None = None
    settling: Size = 0.0
    empty_rate: float = Field(0.0, ge=0, le=1)
    value: Number | None = None
    process: ProcessKeys | None = None


class SimulatedInstrumentKeys(Keys):
    """The speed and the faults of a simulated instrument."""

    latency: float = Field(0.0, ge=0, le=600)
    period: float = Field(0.02, ge=0.001, le=600)
    fault_rate: float = Field(0.0, ge=0, le=1)
    faults: list[WireFault] | None = Field(None, min_length=1)


class SimulationKeys(Keys):
    """The [simulation] table."""

    seed: int = 1
    channels: dict[str, SimulatedChannelKeys] = Field(default_factory=dict)
    instruments: dict[str, SimulatedInstrumentKeys] = Field(default_factory=dict)
