"""Alarms: journalled when raised and when cleared, so that they outlive a restart."""

from collections import deque
from collections.abc import Iterable
from enum import StrEnum, auto

from msgspec.structs import replace

from gaugeline.common.clock import Clock, stamp
from gaugeline.common.log import log
from gaugeline.records.entry import Entry
from gaugeline.records.journal import Journal
from gaugeline.records.verdict import Outcome, Verdict


class AlarmKind(StrEnum):
    STUCK = auto()
    NOISE = auto()
    PROCESS = auto()
    REJECTS = auto()
    FAULTS = auto()
    MOVED = auto()
    ACTION = auto()
    STANDARD = auto()
    CALIBRATION = auto()
    MEMBER = auto()
    JUMP = auto()
    CHECK = auto()
    FORWARDING = auto()
    FORK = auto()
    RISK = auto()

    @property
    def clearable(self) -> bool:
        """By a person. The others end only when their cause does."""
        return self not in (AlarmKind.CALIBRATION, AlarmKind.MEMBER, AlarmKind.FORWARDING)


class AlarmState(StrEnum):
    RAISED = auto()
    CLEARED = auto()


class Alarm(Entry, frozen=True, kw_only=True):
    KIND = "alarm"
    kind: AlarmKind
    subject: str
    state: AlarmState
    message: str
    value: float | None = None
    """What a stuck sensor reads."""
    against: list[str] | None = None
    """The members whose certificates contradict this one."""
    doubted: list[int] | None = None
    """The first and last `seq` of the verdicts that it puts in doubt."""
    parts: list[str] | None = None
    """The accepted ones among them, by id or else as #seq; at most the last 500."""

    @property
    def key(self) -> str:
        return self.subject


def raised(kind: AlarmKind, subject: str, message: str) -> Alarm:
    return Alarm(kind=kind, subject=subject, state=AlarmState.RAISED, message=message)


def doubting(alarm: Alarm, verdicts: Iterable[Verdict]) -> Alarm:
    """The alarm, naming the accepted ones of these verdicts, which come oldest first."""
    count, span, parts = 0, list[int](), deque[str](maxlen=500)
    for verdict in verdicts:
        span = [span[0] if span else verdict.seq, verdict.seq]
        if verdict.verdict is Outcome.ACCEPT:
            count += 1
            parts.append(verdict.part or f"#{verdict.seq}")
    names = list(parts)
    shown = ", ".join(
        names if count <= 12 else [f"{count} from verdict {span[0]} on, the last being {names[-5]}", *names[-4:]]
    )
    message = f"{alarm.message}. Accepted parts in doubt: {shown}" if count else alarm.message
    return replace(alarm, message=message, doubted=span or None, parts=names or None)


class Alarms:
    def __init__(self, journal: Journal, clock: Clock) -> None:
        self._journal, self._clock = journal, clock
        self.active: dict[tuple[AlarmKind, str], Alarm] = {}
        """By kind and subject."""
        for alarm in journal.entries(Alarm):
            self.active[alarm.kind, alarm.subject] = alarm
            if alarm.state is AlarmState.CLEARED:
                del self.active[alarm.kind, alarm.subject]

    def message(self, kind: AlarmKind, subject: str) -> str | None:
        alarm = self.active.get((kind, subject))
        return alarm.message if alarm else None

    def raise_alarm(self, kind: AlarmKind, subject: str, message: str) -> None:
        self.add(raised(kind, subject, message))

    def add(self, alarm: Alarm) -> None:
        key = alarm.kind, alarm.subject
        if self.message(*key) == alarm.message:
            return
        # In force at once, even if the journal then fails.
        self.active[key] = replace(alarm, time=stamp(self._clock.wall()))
        log("warning", "alarm", kind=alarm.kind, subject=alarm.subject, message=alarm.message)
        self.active[key] = self._journal.append(alarm)

    def end(self, kind: AlarmKind, subject: str) -> None:
        if message := self.message(kind, subject):
            self._journal.append(Alarm(kind=kind, subject=subject, state=AlarmState.CLEARED, message=message))
            del self.active[kind, subject]

    def clear(self, kind: str | None = None, subject: str | None = None) -> list[Alarm]:
        """Clear the alarms that a person may, or only those that match."""
        found = [a for a in self.active.values() if kind in (None, a.kind) and subject in (None, a.subject)]
        found = [alarm for alarm in found if alarm.kind.clearable]
        for alarm in found:
            self.end(alarm.kind, alarm.subject)
        return found
