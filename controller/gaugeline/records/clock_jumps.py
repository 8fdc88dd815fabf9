"""Notices when the computer's clock is set, because the time between two records is then not what they say."""

from gaugeline.common.clock import Clock, seconds_at, stamp
from gaugeline.records.entry import Entry
from gaugeline.records.journal import Journal
from gaugeline.records.verdict import Verdict

_SMALLEST_JUMP = 60.0
_HARMLESS_SHARE = 0.001
"""A jump may be this share of the time that is measured."""


class ClockJump(Entry, frozen=True, kw_only=True):
    """The clock was set while the station ran, or it was behind the journal when the station started."""

    KIND, TAGGED = "clock", False
    KEY = "clock"
    was: str
    """The time before the jump."""
    after_verdict: int


class ClockWatch:
    """Gives the time of day, and records each jump of it."""

    def __init__(self, journal: Journal, clock: Clock) -> None:
        self._journal = journal
        self._clock = clock
        last = (journal.head(), journal.find(Verdict, journal.count(Verdict)))
        self._last_recorded = max((seconds_at(record.time) for record in last if record), default=0.0)
        self._offset: float | None = None
        """From the steady clock to the time of day. It is set at the first part, so a computer may boot first."""

    def now(self) -> float:
        """Raises JournalError."""
        now = self._clock.wall()
        steady = self._clock.monotonic()
        expected = max(now, self._last_recorded) if self._offset is None else steady + self._offset
        if abs(now - expected) > _SMALLEST_JUMP:
            self._journal.append(ClockJump(was=stamp(expected), after_verdict=self._journal.count(Verdict)))
        self._offset = now - steady
        return now

    def problem_since(self, verdict: Verdict, now: float) -> str | None:
        """Why the time from this verdict up to now cannot be told, and what to do."""
        then = seconds_at(verdict.time)
        dated = f"the earlier test (verdict {verdict.seq}) is dated {verdict.time[:19]} UTC"
        if now <= then:
            return f"{dated}, which is not in the past; set this computer's clock"
        cure = "check the clock, and repeat that test"
        harmless = max(_HARMLESS_SHARE * (now - then), _SMALLEST_JUMP)
        # Older formats did not record jumps, but the records just before the verdict may show one.
        times_before = [self._journal.latest_time_before(verdict)]
        for jump in self._journal.backwards(ClockJump):
            if jump.after_verdict < verdict.seq:
                times_before.append(jump.was)
            elif abs(seconds_at(jump.time) - seconds_at(jump.was)) > harmless:
                return f"the clock jumped from {jump.was[:19]} to {jump.time[:19]} UTC after the earlier test; {cure}"
        # The clock may have been put right while the station was off, which leaves no record.
        for time in times_before:
            if then + harmless < seconds_at(time) <= now:
                return f"the clock jumped: {dated}, but an older record is dated {time[:19]}; {cure}"
        return None
