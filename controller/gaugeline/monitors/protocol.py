"""What every monitor does."""

from collections.abc import Callable
from typing import Protocol

from gaugeline.records.alarms import Alarm, Alarms
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Verdict

Tables = Callable[[int], LimitTable]
"""From a result's `table` to that record."""


class Monitor(Protocol):
    """Learns from the journal's records, in their order. So it needs no code of its own to survive a restart."""

    def see_verdict(self, verdict: Verdict, alarms: Alarms | None) -> None:
        """`alarms` is None for an old verdict that is shown again after a restart, since that may raise nothing."""

    def see_alarm(self, alarm: Alarm) -> None:
        """An alarm of any kind was raised or cleared."""
