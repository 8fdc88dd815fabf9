"""What a station's procedures work with."""

from dataclasses import dataclass

from gaugeline.bench.channel import Channel, Switch
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.simulator_hooks import SimulatorHooks
from gaugeline.common.clock import Clock
from gaugeline.records.alarms import Alarms
from gaugeline.records.journal import Journal
from gaugeline.stationfile.model import StationFile


@dataclass(frozen=True)
class Rig:
    file: StationFile
    pool: InstrumentPool
    channels: dict[str, Channel]
    switches: dict[tuple[str, ...], Switch]
    journal: Journal
    alarms: Alarms
    clock: Clock
    simulator: SimulatorHooks
