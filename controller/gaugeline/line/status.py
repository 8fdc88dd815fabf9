"""The station's status, as a frozen copy, so that other threads never touch the station."""

from enum import StrEnum, auto

import msgspec
from msgspec.structs import asdict

from gaugeline.bench.operator import Question
from gaugeline.calibration.calibrations import CalibrationStatus
from gaugeline.calibration.groups import GroupStatus
from gaugeline.inspection.station import Station
from gaugeline.records.alarms import Alarm
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Code
from gaugeline.records.verdict import Outcome, Verdict


class State(StrEnum):
    """In the order of their numbers in PLC register 100."""

    STARTING = auto()
    READY = auto()
    BUSY = auto()
    BLOCKED = auto()


class RecipeName(Fields, frozen=True):
    name: str
    number: int | None


class InstrumentStatus(Fields, frozen=True):
    name: str
    ok: bool
    fault: str | None


class ActiveAlarm(Alarm, frozen=True, kw_only=True):
    clearable: bool


class Step(Fields, frozen=True):
    """What the operator is asked to do."""

    step: int
    channel: str
    text: str
    action: str
    what: str
    where: str
    left: int


class Snapshot(Fields, frozen=True, kw_only=True):
    blocked: str | None
    blocked_by: Code | None
    tags: dict[str, str]
    station: str
    simulated: bool
    recipe: str | None
    recipes: list[RecipeName]
    prompt: Step | None
    channels: list[str]
    instruments: list[InstrumentStatus]
    calibrations: list[CalibrationStatus]
    groups: list[GroupStatus]
    alarms: list[ActiveAlarm]
    checks: dict[str, bool]
    advice: list[str]


class Status(Snapshot, frozen=True, kw_only=True):
    state: State
    alive: bool
    seq: int
    counts: dict[Outcome, int]
    accepted_share: float | None = msgspec.field(name="yield")
    first_pass_yield: float | None
    readings_per_part: float | None
    standing: bool
    question: Question | None
    last: Verdict | None


def snapshot(station: Station, recipes: list[RecipeName], prompt: Step | None) -> Snapshot:
    file, pool, calibrations = station.file, station.pool, station.calibrations
    due, blocking_fault = station.checks_due(), station.blocking_fault()
    return Snapshot(
        blocked=str(blocking_fault) if blocking_fault else None,
        blocked_by=blocking_fault.code if blocking_fault else None,
        tags={name: station.journal.tags.get(name, "") for name in file.station.tags},
        station=file.station.name,
        simulated=station.simulator.simulated,
        recipe=station.recipe,
        recipes=recipes,
        prompt=prompt,
        channels=list(file.channels),
        instruments=[
            InstrumentStatus(name, driver.connected and not pool.last_faults[name], pool.last_faults[name])
            for name, driver in pool.drivers.items()
        ],
        calibrations=[calibrations.status(name) for name in calibrations.keys],
        groups=[group.status() for group in station.groups.values()],
        checks={
            keys.name: keys.name in due for keys in (file.recipes[station.recipe].checks if station.recipe else ())
        },
        advice=station.advice(),
        alarms=[
            ActiveAlarm(**asdict(alarm), clearable=alarm.kind.clearable) for alarm in station.alarms.active.values()
        ],
    )
