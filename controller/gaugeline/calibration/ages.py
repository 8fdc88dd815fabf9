"""How old a record is, on a computer whose clock may be wrong at boot and be corrected later."""

import math

from gaugeline.common.clock import Clock, seconds_at, stamp
from gaugeline.records.entry import Entry
from gaugeline.records.reader import Reader

_SLACK = 60.0
_UNSET_BEFORE = seconds_at("2024-01-01T00:00:00Z")


def clock_problem(clock: Clock, latest: str) -> str | None:
    """Why the clock cannot be believed, given a time that is known to have passed."""
    now = clock.wall()
    if now < seconds_at(latest) - _SLACK:
        problem = f"is behind the journal's {latest[:19]}"
    elif now < _UNSET_BEFORE:
        problem = "has not been set"
    else:
        return None
    return f"this computer's clock ({stamp(now)[:19]} UTC) {problem}; set the clock"


class Age:
    """The age of one record. It follows a clock that steps ahead, and it never shrinks."""

    def __init__(self, clock: Clock, recalled: tuple[Entry, Reader] | None = None) -> None:
        """`recalled` is a record from the journal. Without it, the record was made just now."""
        self._clock = clock
        if recalled:
            record, journal = recalled
            self._made_at = math.inf  # On the monotonic clock. It is set once the wall clock can be believed.
            self._dated = seconds_at(record.time)
            self._latest = journal.latest_time(record)
        else:
            self._made_at = clock.monotonic()
            self._dated = math.inf
            self._latest = ""

    def why_unknown(self) -> str | None:
        return clock_problem(self._clock, self._latest) if self._made_at == math.inf else None

    def seconds(self) -> float | None:
        """None while the age is unknown."""
        if self.why_unknown():
            return None
        now = self._clock.monotonic()
        self._made_at = min(self._made_at, now - max(self._clock.wall() - self._dated, 0.0))
        return now - self._made_at
