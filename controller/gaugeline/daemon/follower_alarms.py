"""Turns the trouble of the threads that forward records into alarms."""

from collections.abc import Mapping
from contextlib import suppress

from gaugeline.common.errors import JournalError
from gaugeline.daemon.forward.follower import Follower
from gaugeline.records.alarms import AlarmKind, Alarms

_DESTINATIONS = ("mqtt", "database")


def update_follower_alarms(alarms: Alarms, followers: Mapping[str, Follower]) -> bool:
    """Says whether an alarm changed. Only the engine thread may call this, because it writes to the journal."""
    before = dict(alarms.active)
    for destination in _DESTINATIONS:
        with suppress(JournalError):  # The next part reports a journal that cannot be written.
            _update(alarms, destination, followers.get(destination))
    return alarms.active != before


def _update(alarms: Alarms, destination: str, follower: Follower | None) -> None:
    if follower is None:  # The destination may have been taken out of the station file.
        alarms.end(AlarmKind.FORWARDING, destination)
        return
    trouble = follower.trouble
    fork = follower.take_fork()
    if fork:
        alarms.raise_alarm(AlarmKind.FORK, destination, fork)
    elif trouble:
        alarms.raise_alarm(AlarmKind.FORWARDING, destination, f"records wait in the journal: {trouble}")
    elif follower.tried:
        alarms.end(AlarmKind.FORWARDING, destination)
