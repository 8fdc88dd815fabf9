"""What a station's procedures work with."""

from dataclasses import dataclass, field

from gaugeline.bench.channel import Channel, Switch
from gaugeline.bench.executor import Executor
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.simulator_hooks import SimulatorHooks
from gaugeline.bench.steps import Conditions
from gaugeline.common.clock import Clock
from gaugeline.records.alarms import Alarms
from gaugeline.records.journal import Journal
from gaugeline.stationfile.model import StationFile


@dataclass(frozen=True)
class Rig:
    """The instruments, channels and journal of one open station."""

    file: StationFile
    pool: InstrumentPool
    channels: dict[str, Channel]
    switches: dict[tuple[str, ...], Switch]
    executor: Executor
    journal: Journal
    alarms: Alarms
    clock: Clock
    simulator: SimulatorHooks
    conditions: dict[str, Conditions] = field(default_factory=dict)
    """By channel, the steps that the present calibration runs around each standard."""
