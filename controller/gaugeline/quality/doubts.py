"""Verdicts that a stuck sensor, a moved gauge or a failed check has put in doubt."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from gaugeline.calibration.drift import suspects
from gaugeline.records.alarms import Alarm, AlarmKind, AlarmState
from gaugeline.records.calibration import Calibration
from gaugeline.records.doubt_index import DoubtIndex
from gaugeline.records.reader import Reader


@dataclass
class Doubt:
    cause: str
    time: str
    span: range
    """The `seq` of the verdicts whose values cannot be trusted."""
    channel: str | None
    """None where it is the station as a whole."""
    suspects: set[int] | None = None
    """The accepted ones that might now fail; None for all."""
    parts: list[str] = field(default_factory=list)
    """Those of them that a report covers."""


def doubts_in(journal: Reader, since: str) -> Iterator[Doubt]:
    """Each is found only afterwards, so all that were recorded since then count."""
    for alarm in journal.entries(Alarm):
        if alarm.doubted and alarm.state is AlarmState.RAISED and alarm.time >= since:
            stuck, span = alarm.kind is AlarmKind.STUCK, range(alarm.doubted[0], alarm.doubted[1] + 1)
            cause = f"{alarm.subject} was stuck" if stuck else f"the check {alarm.subject} failed"
            yield Doubt(cause, alarm.time, span, alarm.subject if stuck else None)
    for later in journal.backwards(Calibration):
        if later.time < since:
            break
        if later.suspects:
            earlier, cause = (
                journal.get(Calibration, later.since),
                f"{later.channel} moved by {later.moved:.2g} {later.unit}",
            )
            span = range(earlier.after_verdict + 1, later.after_verdict + 1)
            yield Doubt(
                cause.rstrip(), later.time, span, later.channel, {one.seq for one in suspects(journal, earlier, later)}
            )


def exact_doubts(journal: Reader, *, live: bool = False) -> DoubtIndex:
    """The doubts of a journal. Where an older format did not list a moved gauge's suspects, they are found again."""

    def find_suspects(earlier: Calibration, later: Calibration) -> Iterator[int]:
        return (suspect.seq for suspect in suspects(journal, earlier, later))

    return DoubtIndex(journal, live=live, find_suspects=find_suspects)
