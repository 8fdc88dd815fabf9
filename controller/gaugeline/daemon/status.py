"""The station's status, as a frozen copy, so that other threads never touch the station."""

from enum import StrEnum, auto

import msgspec
from msgspec.structs import asdict

from gaugeline.bench.operator import Question
from gaugeline.calibration.calibrations import CalibrationStatus
from gaugeline.calibration.groups import GroupStatus
from gaugeline.decision.table import StageLimits
from gaugeline.inspection.station import Station
from gaugeline.judging.judges.wording import OnPage
from gaugeline.records.alarm_table import Blocks
from gaugeline.records.alarms import Alarm
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Code
from gaugeline.records.verdict import Outcome, Result, Verdict


class State(StrEnum):
    """What the station is doing. The members are in the order of their numbers in PLC register 100."""

    STARTING = auto()
    READY = auto()
    BUSY = auto()
    BLOCKED = auto()


class RecipeName(Fields, frozen=True):
    """A recipe that can be chosen, with its number for the PLC."""

    name: str
    number: int | None


class InstrumentStatus(Fields, frozen=True):
    """Whether an instrument answers, and its last fault if it does not."""

    name: str
    ok: bool
    fault: str | None


class ActiveAlarm(Alarm, frozen=True, kw_only=True):
    """An alarm that is on, and whether a person may clear it."""

    clearable: bool
    explains_block: bool
    """It is the reason why the station is blocked."""


class OperatorPrompt(Fields, frozen=True):
    """One step of a calibration or a check that the operator is asked to do."""

    step: int
    channel: str
    text: str
    action: str
    what: str
    where: str
    left: int


class ShownResult(Result, frozen=True, kw_only=True):
    """A result with what the operator's page shows of it."""

    shown: OnPage


class Explanation(Result, frozen=True, kw_only=True):
    """A result with the running mean after each reading, and the limits that each mean was held to."""

    means: list[float]
    stages: list[StageLimits] | None
    rule: str


class RecentRisk(Fields, frozen=True, kw_only=True):
    """How many of a recipe's recently accepted parts are bad, as estimated from their readings."""

    recipe: str
    parts: int
    accepted: int
    """Parts that are in doubt are left out, here and in the estimate."""
    expected_bad: float
    at_most_bad: int
    planned_bad: float | None
    missing: list[str]
    """Those of `seating` and `accuracy` that these figures leave out."""


class Snapshot(Fields, frozen=True, kw_only=True):
    """A copy of what the station knows, which the engine thread takes between jobs."""

    blocked: str | None
    blocked_by: Code | None
    tags: dict[str, str]
    station: str
    simulated: bool
    recipe: str | None
    recipes: list[RecipeName]
    prompt: OperatorPrompt | None
    channels: list[str]
    instruments: list[InstrumentStatus]
    calibrations: list[CalibrationStatus]
    groups: list[GroupStatus]
    alarms: list[ActiveAlarm]
    checks: dict[str, bool]
    advice: list[str]
    requires: list[str]
    """What the recipe needs with each part: `part` for its id, and the names of tags."""
    marks: int
    """How many marks the journal has."""
    by_hand: bool = False
    """A person gives some of the recipe's readings."""


class Status(Snapshot, frozen=True, kw_only=True):
    """The answer to `GET /api/status`: the snapshot, and what the worker knows."""

    state: State
    alive: bool
    seq: int
    counts: dict[Outcome, int]
    accepted_share: float | None = msgspec.field(name="yield")
    first_pass_yield: float | None
    readings_per_part: float | None
    risk: RecentRisk | None
    plc_trouble: str | None
    """Why a PLC that the station polls cannot be reached."""
    version: str
    reload_refused: str | None
    """Why the edited station file is not in use."""
    interrupted: Verdict | None
    """The part that the last stop or crash cut short, until the next part comes."""
    standing: bool
    question: Question | None
    last: Verdict | None
    explanation: list[Explanation] | None = None
    """That of `last`, for a client that asked for it."""


def take_snapshot(station: Station, prompt: OperatorPrompt | None) -> Snapshot:
    file, pool, calibrations = station.file, station.pool, station.calibrations
    checks = file.recipes[station.recipe].checks if station.recipe else []
    due = station.checks_due()
    blocking_fault = station.blocking_fault()
    return Snapshot(
        blocked=str(blocking_fault) if blocking_fault else None,
        blocked_by=blocking_fault.code if blocking_fault else None,
        tags={name: station.journal.tags.get(name, "") for name in file.station.tags},
        station=file.station.name,
        simulated=station.simulator.simulated,
        recipe=station.recipe,
        recipes=[RecipeName(name, recipe.number) for name, recipe in file.recipes.items()],
        prompt=prompt,
        channels=list(file.channels),
        instruments=[
            InstrumentStatus(name, pool.is_up(name) and not fault, fault) for name, fault in pool.last_faults.items()
        ],
        calibrations=[calibrations.status(name) for name in calibrations.keys],
        groups=[group.status() for group in station.groups.values()],
        checks={check.name: check.name in due for check in checks},
        advice=station.advice(),
        requires=file.recipes[station.recipe].require if station.recipe else [],
        marks=station.marks_made,
        by_hand=bool(station.recipe and file.needs_operator(file.recipes[station.recipe].channels.values())),
        alarms=[_active_alarm(alarm, str(blocking_fault or "")) for alarm in station.alarms.active.values()],
    )


def _active_alarm(alarm: Alarm, blocked: str) -> ActiveAlarm:
    cause = alarm.subject if alarm.policy.blocks is Blocks.CALIBRATION else alarm.message
    return ActiveAlarm(**asdict(alarm), clearable=alarm.may_be_cleared, explains_block=cause in blocked)
