"""The kinds of alarm, and for each what it blocks, who clears it and what it puts in doubt."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from gaugeline.records.fault import Code


class AlarmKind(StrEnum):
    """What an alarm is about."""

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
    COPIES = auto()


# The values of the next three classes are the words of the table in docs/reference/alarms.md.


class Blocks(Enum):
    """What gives `fault` while the alarm is in force."""

    NOTHING = "nothing"
    STATION = "all parts and check parts"
    PARTS = "all parts"
    CHANNEL = "the channel"
    CALIBRATION = "the channel, until it is calibrated"
    """The fault comes from the missing calibration. The alarm only explains it."""


class ClearedBy(Enum):
    """Who normally ends the alarm."""

    PERSON = "a person"
    STATION = "only the station"
    EITHER = "the station or a person"


class Doubts(Enum):
    """What can no longer be trusted of the parts that the alarm names."""

    NOTHING = "nothing"
    VERDICTS = "verdicts, but no values"
    CHANNEL = "verdicts, and their values of the channel"
    ALL_VALUES = "verdicts, and all their values"
    PERIOD = "some accepts, and all values of the channel since its last calibration"


@dataclass(frozen=True)
class AlarmPolicy:
    """One row of the table."""

    cleared_by: ClearedBy
    blocks: Blocks = Blocks.NOTHING
    fault: Code | None = None
    """What a blocked part gets."""
    doubts: Doubts = Doubts.NOTHING
    doubt_reason: str = "an alarm was raised for {}"
    """The braces stand for the alarm's subject."""

    @property
    def clearable(self) -> bool:
        return self.cleared_by is not ClearedBy.STATION


ALARM_TABLE = {
    AlarmKind.STUCK: AlarmPolicy(ClearedBy.PERSON, Blocks.CHANNEL, Code.STUCK, Doubts.CHANNEL, "{} was stuck"),
    AlarmKind.ACTION: AlarmPolicy(ClearedBy.PERSON, Blocks.STATION, Code.ACTION),
    AlarmKind.STANDARD: AlarmPolicy(ClearedBy.PERSON, Blocks.STATION, Code.CALIBRATION),
    AlarmKind.CHECK: AlarmPolicy(ClearedBy.EITHER, Blocks.PARTS, Code.CHECK, Doubts.ALL_VALUES, "the check {} failed"),
    AlarmKind.JUMP: AlarmPolicy(ClearedBy.PERSON, Blocks.CALIBRATION),
    AlarmKind.CALIBRATION: AlarmPolicy(ClearedBy.STATION, Blocks.CALIBRATION),
    AlarmKind.MEMBER: AlarmPolicy(ClearedBy.STATION, Blocks.CALIBRATION),
    AlarmKind.NOISE: AlarmPolicy(ClearedBy.PERSON, doubts=Doubts.CHANNEL, doubt_reason="{} was noisier than declared"),
    AlarmKind.COPIES: AlarmPolicy(ClearedBy.PERSON),
    AlarmKind.PROCESS: AlarmPolicy(ClearedBy.PERSON),
    AlarmKind.RISK: AlarmPolicy(
        ClearedBy.PERSON, doubts=Doubts.VERDICTS, doubt_reason="the risk of a wrong accept for {} was above the plan"
    ),
    AlarmKind.MOVED: AlarmPolicy(ClearedBy.PERSON, doubts=Doubts.PERIOD),
    AlarmKind.REJECTS: AlarmPolicy(ClearedBy.EITHER),
    AlarmKind.FAULTS: AlarmPolicy(ClearedBy.EITHER),
    AlarmKind.FORWARDING: AlarmPolicy(ClearedBy.STATION),
    AlarmKind.FORK: AlarmPolicy(ClearedBy.PERSON),
}
