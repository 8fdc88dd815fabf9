"""What the worker knows, as one frozen value, and the one function that changes it.

Nothing here touches a thread, a clock or the station, so all of it can be tested alone.
"""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import assert_never

from gaugeline.daemon.status import Snapshot, State
from gaugeline.daemon.tally import Tally
from gaugeline.records.fault import Code
from gaugeline.records.verdict import Outcome, Verdict

MAX_WAITING = 8


class Maintenance(Enum):
    """The state of the calibrations and checks that the station does by itself."""

    DONE = auto()
    DUE = auto()
    FAILING = auto()
    """The work was tried and is still due. It is tried again at a slower pace."""


@dataclass(frozen=True)
class WorkerState:
    """Everything that other threads may know about the worker, at one moment."""

    snapshot: Snapshot
    last_seq: int
    """The number of the last verdict in the journal."""
    started: bool = False
    stop_time: float | None = None
    """When the stop was requested, on the monotonic clock."""
    maintenance: Maintenance = Maintenance.DONE
    parts_waiting: int = 0
    """This includes the part that is being measured."""
    commands_waiting: int = 0
    standing: Verdict | None = None
    """The last verdict, for as long as nobody could take it for the verdict of another part."""
    overtaken: bool = False
    """A newer part than those waiting was presented and not measured, so their verdicts must not stand."""
    interrupted: Verdict | None = None
    """The part that the last stop or crash cut short, until the next part comes."""
    reload_refused: str | None = None
    refused: int = 0
    tally: Tally = field(default_factory=Tally)

    @property
    def stopping(self) -> bool:
        return self.stop_time is not None

    @property
    def last(self) -> Verdict | None:
        return self.tally.last

    def refusal(self, request: "PartRequested | CommandRequested") -> str | None:
        """Why this request cannot be queued now. None means that it can."""
        waiting = self.parts_waiting if isinstance(request, PartRequested) else self.commands_waiting
        if self.stopping:
            return "the station is stopping"
        if waiting >= MAX_WAITING:
            return f"{MAX_WAITING} requests are waiting"
        return None

    def shown(self, *, occupied: bool) -> State:
        """The state that the page and the PLC see. `occupied` says that the engine thread is in a long job."""
        if not self.started and not self.stopping:
            return State.STARTING
        if self.parts_waiting or self.maintenance is Maintenance.DUE:
            return State.BUSY
        if self.snapshot.blocked or self.stopping:
            return State.BLOCKED
        return State.BUSY if occupied else State.READY


@dataclass(frozen=True)
class Started:
    """The work that was due at the start has been tried."""

    last_in_journal: Verdict | None = None


@dataclass(frozen=True)
class StopRequested:
    """The daemon was told to stop."""

    time: float


@dataclass(frozen=True)
class PartRequested:
    """A trigger asks for a part to be inspected."""


@dataclass(frozen=True)
class PartEnded:
    """The oldest waiting part has left the queue. It has no verdict if its request was cancelled or invalid."""

    verdict: Verdict | None
    seconds: float = 0.0


@dataclass(frozen=True)
class CommandRequested:
    """Someone asks for work between parts, such as a calibration or a change of recipe."""


@dataclass(frozen=True)
class CommandEnded:
    """The oldest waiting command has left the queue. `changed` says that a person changed something with it."""

    changed: bool = False


@dataclass(frozen=True)
class FileRead:
    """The edited station file was read for a reload."""

    refusal: str | None


@dataclass(frozen=True)
class PartMissed:
    """A part was presented and not measured. `busy` says that the station had no room for it."""

    busy: bool


@dataclass(frozen=True)
class StationRead:
    """The engine thread has taken a new snapshot of the station."""

    snapshot: Snapshot
    maintenance_due: bool
    maintenance_tried: bool = False


@dataclass(frozen=True)
class Reloading:
    """Another station file is about to take effect."""


Event = (
    Started
    | StopRequested
    | PartRequested
    | PartEnded
    | CommandRequested
    | CommandEnded
    | PartMissed
    | StationRead
    | Reloading
    | FileRead
)


def next_state(state: WorkerState, event: Event) -> WorkerState:
    match event:
        case PartRequested() | CommandRequested() if state.refusal(event):
            # A refused command counts too, because it may have carried a part's id in a tag.
            return next_state(state, PartMissed(busy=True))
        case PartRequested():
            return replace(
                state, parts_waiting=state.parts_waiting + 1, standing=None, overtaken=False, interrupted=None
            )
        case PartEnded():
            return _after_part(state, event)
        case PartMissed():
            refused = state.refused + 1 if event.busy else state.refused
            return replace(state, standing=None, overtaken=True, refused=refused)
        case CommandRequested():
            return replace(state, commands_waiting=state.commands_waiting + 1)
        case CommandEnded():
            # A fault's advice, such as to calibrate, may no longer be true.
            is_outdated = event.changed and state.standing is not None and state.standing.verdict is Outcome.FAULT
            standing = None if is_outdated else state.standing
            return replace(state, commands_waiting=state.commands_waiting - 1, standing=standing)
        case FileRead():
            return replace(state, reload_refused=event.refusal)
        case StationRead():
            return _after_reading(state, event)
        case Reloading():
            return replace(state, standing=None)
        case Started():
            last = event.last_in_journal
            was_cut_short = last is not None and last.fault is Code.INTERRUPTED and not state.parts_waiting
            return replace(state, started=True, interrupted=last if was_cut_short else None)
        case StopRequested():
            return state if state.stopping else replace(state, stop_time=event.time)
        case _:
            assert_never(event)


def _after_part(state: WorkerState, event: PartEnded) -> WorkerState:
    verdict, waiting = event.verdict, state.parts_waiting - 1
    if verdict is None:
        return replace(state, parts_waiting=waiting)
    is_newest_part = waiting == 0 and not state.overtaken
    stands = is_newest_part and _still_holds(verdict, state.snapshot, state.maintenance)
    return replace(
        state,
        parts_waiting=waiting,
        last_seq=verdict.seq or state.last_seq,
        tally=state.tally.including(verdict, event.seconds),
        standing=verdict if stands else None,
    )


def _after_reading(state: WorkerState, event: StationRead) -> WorkerState:
    if not event.maintenance_due:
        maintenance = Maintenance.DONE
    elif event.maintenance_tried or state.maintenance is Maintenance.FAILING:
        maintenance = Maintenance.FAILING
    else:
        maintenance = Maintenance.DUE
    # A change of tags ends the verdict, because the next part's id may have been scanned into a tag.
    same_tags = event.snapshot.tags == state.snapshot.tags
    stands = state.standing is not None and same_tags and _still_holds(state.standing, event.snapshot, maintenance)
    return replace(state, snapshot=event.snapshot, maintenance=maintenance, standing=state.standing if stands else None)


def _still_holds(verdict: Verdict, snapshot: Snapshot, maintenance: Maintenance) -> bool:
    """A verdict ends with its recipe. An accept also ends when the station is blocked and cannot mend that itself."""
    if verdict.recipe != snapshot.recipe:
        return False
    blocked = snapshot.blocked is not None and maintenance is not Maintenance.DUE
    return not (blocked and verdict.verdict is Outcome.ACCEPT)
