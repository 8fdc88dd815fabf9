"""Alarms. They are recorded when raised and when cleared, so they stay in force through a restart."""

from collections.abc import Callable, Iterable
from enum import StrEnum, auto

from msgspec.structs import replace

from gaugeline.common.clock import Clock, stamp
from gaugeline.common.log import log
from gaugeline.records.alarm_table import ALARM_TABLE, AlarmPolicy, Blocks
from gaugeline.records.alarm_table import AlarmKind as AlarmKind
from gaugeline.records.author import NOBODY, Author, check_author, current_author
from gaugeline.records.doubt import Runs, runs_of
from gaugeline.records.entry import Entry
from gaugeline.records.fault import Fault
from gaugeline.records.journal import Journal
from gaugeline.records.part_ids import part_key
from gaugeline.records.verdict import Outcome, Verdict

CLEANUP = "clean-up"
"""The subject of the `action` alarm that lasts while something is left undone."""


class AlarmState(StrEnum):
    """Whether an alarm record begins or ends the alarm."""

    RAISED = auto()
    CLEARED = auto()


class Alarm(Entry, frozen=True, kw_only=True):
    """Says that an alarm was raised or cleared."""

    KIND = "alarm"
    kind: AlarmKind
    subject: str
    state: AlarmState
    message: str
    value: float | None = None
    """What a stuck sensor reads."""
    against: list[str] | None = None
    """The members of a group whose certificates contradict this one."""
    doubted: list[int] | None = None
    """The first and last `seq` of the verdicts that it puts in doubt."""
    verdicts: Runs | None = None
    """Exactly which verdicts those are. Formats 1 and 2 lack this."""
    parts: list[str] | None = None
    """The accepted ones among them, by id or else as #seq. At most the last 500 are named."""
    step_to: int | None = None
    """For a `jump`: the accepted calibration whose step a person confirms by clearing the alarm."""
    by_itself: bool = False
    """It ended because its cause did, and no person cleared it."""

    @property
    def key(self) -> str:
        return self.subject

    @property
    def policy(self) -> AlarmPolicy:
        return ALARM_TABLE[self.kind]

    @property
    def may_be_cleared(self) -> bool:
        return self.policy.clearable and (self.kind, self.subject) != (AlarmKind.ACTION, CLEANUP)

    def clears(self, kind: AlarmKind) -> bool:
        return self.kind is kind and self.state is AlarmState.CLEARED


def raised(kind: AlarmKind, subject: str, message: str) -> Alarm:
    return Alarm(kind=kind, subject=subject, state=AlarmState.RAISED, message=message)


def doubting(alarm: Alarm, verdicts: Iterable[Verdict]) -> Alarm:
    """Give the alarm with these verdicts in doubt. They must come oldest first."""
    numbers = []
    names: dict[str | int, str] = {}
    for verdict in verdicts:
        numbers.append(verdict.seq)
        if verdict.verdict is Outcome.ACCEPT:
            names[part_key(verdict.part, verdict.seq)] = verdict.part or f"#{verdict.seq}"
    if not numbers:
        return alarm
    accepted = len(names)
    parts = list(names.values())[-500:]
    message = alarm.message
    if accepted > 12:
        last_five = ", ".join(parts[-5:])
        message += f". Accepted parts in doubt: {accepted} from verdict {numbers[0]} on, the last being {last_five}"
    elif accepted:
        message += f". Accepted parts in doubt: {', '.join(parts)}"
    doubted = [numbers[0], numbers[-1]]
    return replace(alarm, message=message, doubted=doubted, verdicts=runs_of(numbers), parts=parts or None)


class Alarms:
    """The alarms that are in force. Each change is recorded in the journal."""

    def __init__(self, journal: Journal, clock: Clock) -> None:
        self._journal = journal
        self._clock = clock
        self.active: dict[tuple[AlarmKind, str], Alarm] = {}
        """By kind and subject."""
        self.on_record: Callable[[Alarm], None] = lambda alarm: None
        for alarm in journal.entries(Alarm):
            if alarm.state is AlarmState.RAISED:
                self.active[alarm.kind, alarm.subject] = alarm
            else:
                self.active.pop((alarm.kind, alarm.subject), None)

    def message(self, kind: AlarmKind, subject: str) -> str | None:
        alarm = self.active.get((kind, subject))
        return alarm.message if alarm else None

    def fault(self, blocks: Blocks, subject: str | None = None) -> Fault | None:
        """The fault of the oldest alarm that blocks this. For a channel, `subject` is its name."""
        for alarm in self.active.values():
            policy = alarm.policy
            if policy.blocks is blocks and policy.fault and subject in (None, alarm.subject):
                return Fault(policy.fault, alarm.message)
        return None

    def raise_alarm(self, kind: AlarmKind, subject: str, message: str) -> None:
        self.add(raised(kind, subject, message))

    def add(self, alarm: Alarm) -> None:
        """Raise the alarm, unless the very same one is in force."""
        key = (alarm.kind, alarm.subject)
        known = self.active.get(key)
        if known and known.message == alarm.message and alarm.doubted in (None, known.doubted):
            return
        # The alarm is in force at once, even if the journal then fails.
        self.active[key] = replace(alarm, time=stamp(self._clock.wall()))
        log("warning", "alarm", kind=alarm.kind, subject=alarm.subject, message=alarm.message)
        self.active[key] = self._journal.append(alarm)
        self.on_record(alarm)

    def end(self, kind: AlarmKind, subject: str) -> None:
        """End an alarm whose cause has gone."""
        alarm = self.active.get((kind, subject))
        if alarm:
            self._record_the_end(alarm, NOBODY)

    def clear(self, kind: str | None = None, subject: str | None = None) -> list[Alarm]:
        """Clear, in a person's name, the alarms that a person may clear, or only those that match."""
        author = current_author()
        if author is NOBODY:
            author = check_author(None, None)
        found = [
            alarm
            for alarm in self.active.values()
            if alarm.may_be_cleared and kind in (None, alarm.kind) and subject in (None, alarm.subject)
        ]
        for alarm in found:
            self._record_the_end(alarm, author)
        return found

    def _record_the_end(self, alarm: Alarm, author: Author) -> None:
        cleared = Alarm(
            kind=alarm.kind,
            subject=alarm.subject,
            state=AlarmState.CLEARED,
            message=alarm.message,
            by=author.by,
            why=author.why,
            step_to=alarm.step_to,
            by_itself=author is NOBODY,
        )
        self._journal.append(cleared)
        del self.active[alarm.kind, alarm.subject]
        self.on_record(cleared)
