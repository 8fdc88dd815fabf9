"""Single readings that are shown and not recorded, for `gaugeline read` and `gaugeline check`."""

from collections.abc import Iterator

from gaugeline.bench.channel import Channel, InstrumentChannel
from gaugeline.bench.executor import Executor
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.plain_readings import take_readings, under_conditions
from gaugeline.bench.plc_check import check_plc_variables
from gaugeline.bench.steps import NO_CONDITIONS, Conditions
from gaugeline.bench.wiring import wire_channels
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.abilities import WritesVariables
from gaugeline_drivers.base import Driver
from gaugeline_drivers.text.keys import TextKeys


class Reading(Fields, frozen=True, kw_only=True):
    """One uncorrected reading, or its fault."""

    channel: str
    value: float | None = None
    unit: str | None = None
    text: str | None = None
    fault: str | None = None
    cause: Code | None = None

    def __str__(self) -> str:
        if self.value is None:
            return self.fault or self.text or ""
        return f"{self.value:.12g} {self.unit}"


class Checkup(Fields, frozen=True, kw_only=True):
    """What one instrument said when it was checked."""

    instrument: str
    ok: bool
    identity: str | None
    fault: str | None
    readings: list[Reading]


def shown_reading(executor: Executor, channel: Channel, conditions: Conditions = NO_CONDITIONS) -> Reading:
    try:
        if isinstance(channel, InstrumentChannel) and channel.gives_text:
            with under_conditions(executor, [channel], conditions):
                return Reading(channel=channel.name, text=channel.read_text())
        ((value,),) = take_readings(executor, [channel], 1, conditions)
        return Reading(channel=channel.name, value=value, unit=channel.keys.unit)
    except Fault as fault:
        return Reading(channel=channel.name, fault=str(fault), cause=fault.code)


def check_instruments(file: StationFile, pool: InstrumentPool) -> Iterator[Checkup]:
    channels, _, executor = wire_channels(file, pool)
    for name in file.instruments:
        own = [one for one in channels.values() if one.keys.instrument == name and not one.needs_operator]
        if file.instruments[name].pushes_results:  # It sends nothing until it has tested a part.
            own = []
        readings = [shown_reading(executor, channel) for channel in own]
        fault = next((reading.fault for reading in readings if reading.fault), None)
        identity = None
        if not fault:
            identity, fault = _identify(file, pool, name, has_been_read=bool(own))
        fault = fault or _wrong_variable(file, pool, name)
        yield Checkup(instrument=name, ok=not fault, identity=identity, fault=fault, readings=readings)


def _identify(
    file: StationFile, pool: InstrumentPool, name: str, *, has_been_read: bool
) -> tuple[str | None, str | None]:
    """What the instrument calls itself, and any fault. One that gives readings need not know the probe."""
    try:
        identity = pool.use(name, lambda driver: driver.identify())
    except Fault as fault:
        return None, None if has_been_read else str(fault)
    keys = file.instruments[name]
    if not (has_been_read or identity) and isinstance(keys, TextKeys) and keys.probe and not keys.stream:
        return None, f"{name}: it does not answer {keys.probe}; check power, cable and address"
    return identity, None


def _wrong_variable(file: StationFile, pool: InstrumentPool, name: str) -> str | None:
    """The fault of the first variable that the station would use in vain. Nothing is written."""
    driver = pool.drivers[name]
    if not isinstance(driver, WritesVariables):
        return None
    written = {
        (action.variable, action.variable_type): None
        for action, instrument in file.all_actions()
        if action.variable and instrument == name
    }

    def check(_: Driver) -> None:
        check_plc_variables(file, pool.drivers[name])
        for variable, type in written:
            driver.check_variable(variable, type)

    try:
        pool.use(name, check)
    except Fault as fault:
        return str(fault)
    return None
