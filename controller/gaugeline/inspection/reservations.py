"""Works out from which step to which a part needs each instrument, and puts Acquire and Release there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from gaugeline.bench.channel import Channel
from gaugeline.bench.executor import Executor
from gaugeline.bench.steps import (
    Acquire,
    Cleanup,
    Measure,
    Parallel,
    Reconnect,
    Release,
    Send,
    Step,
    Steps,
    WaitUntil,
    WithCleanup,
    commanded_by,
)
from gaugeline.stationfile.model import StationFile

_NOT_SHARED: tuple[str, ...] = ()
"""In place of a group of shared instruments, this stands for all the others."""


@dataclass
class _Span:
    """The steps during which a part needs one instrument."""

    first: tuple[int, int]
    """The place of a step, and within a Measure the place among its `before` steps."""
    last: int


def with_reservations(
    file: StationFile,
    executor: Executor,
    body: Sequence[Step],
    cleanup: Cleanup | None,
    channels: Mapping[str, Channel],
    *,
    may_go_back: bool,
) -> Steps:
    """The whole run of a part. `may_go_back` says that an operator can take a reading back, and so repeat steps."""
    spans = _spans(executor, body, cleanup, channels)
    shared = {name: span for name, span in spans.items() if name in executor.pool.shared.names}
    # A shared relay that the clean-up opens may connect this nest to any of the others until then.
    if may_go_back or any(span.last == len(body) for span in shared.values()):
        shared = {name: _Span(span.first, len(body)) for name, span in shared.items()}
    actions = [step for one in body for step in _actions_in(one)]
    awaited = [step.channel for step in actions if isinstance(step, WaitUntil)]
    used = [executor.channels[name] for name in file.dependencies([*(c.name for c in channels.values()), *awaited])]
    switches = [name for one in used for own in one.measured_channels for s in own.switches for name in s.instruments]
    set_up = list(dict.fromkeys([*switches, *commanded_by(actions)]))

    def acquire(group: Sequence[str]) -> Acquire:
        def belongs(instruments: Sequence[str]) -> bool:
            own = shared.keys() & instruments
            return not own.isdisjoint(group) if group else not own

        names = tuple(channel.name for channel in used if belongs(channel.needed_instruments))
        return Acquire(tuple(group), names, tuple(name for name in set_up if belongs([name])))

    acquires = {shared[group[0]].first: acquire(group) for group in _overlapping(shared)}
    start: list[Step] = [acquire(_NOT_SHARED)]
    steps: list[Step] = []
    for place, step in enumerate(body):
        for (at, inner), taking in acquires.items():
            if at == place and inner:
                assert isinstance(step, Measure)
                step = replace(step, before=(*step.before[:inner], taking, *step.before[inner:]))
            elif at == place:
                (steps if place else start).append(taking)
        steps.append(step)
        done = tuple(name for name, span in shared.items() if span.last == place)
        if done:
            steps.append(Release(checked=done, freed=done))
    rest = tuple(name for name in spans if name not in shared or shared[name].last == len(body))
    steps.append(Release(checked=rest, freed=()))
    # Nothing has been sent before the first step, so there is nothing to clean up if the instruments are absent.
    return (*start, WithCleanup(tuple(steps), cleanup)) if cleanup else (*start, *steps)


def _actions_in(step: Step) -> Steps:
    if isinstance(step, Measure):
        return (*step.before, *step.between, *(step.after.steps if step.after else ()))
    return (step,)


def _read_by(step: Step, channels: Mapping[str, Channel]) -> list[str]:
    if isinstance(step, Parallel):
        return [name for steps in step.lists for one in steps for name in _read_by(one, channels)]
    if isinstance(step, Measure):
        return [name for one in step.names for name in channels[one].needed_instruments]
    return []


def _spans(
    executor: Executor, body: Sequence[Step], cleanup: Cleanup | None, channels: Mapping[str, Channel]
) -> dict[str, _Span]:
    spans: dict[str, _Span] = {}

    def need(instruments: Sequence[str], place: int, inner: int = 0, until: int = 0) -> None:
        for name in instruments:
            span = spans.setdefault(name, _Span((place, inner), place))
            span.last = max(span.last, place, until)

    readings = [_read_by(step, channels) for step in body]
    last_reading = max(place for place, read in enumerate(readings) if read)
    for place, step in enumerate(body):
        if isinstance(step, Reconnect):
            need(executor.instruments_of(step.steps), place)
            continue
        actions = _actions_in(step)
        # A characteristic's own commands may connect the nest to what it reads, so only its first waits come earlier.
        before = step.before if isinstance(step, Measure) else ()
        start = next((n for n, action in enumerate(before) if isinstance(action, Send)), len(before))
        for inner, action in enumerate(actions):
            need(executor.instruments_of([action]), place, min(inner, start))
        need(readings[place], place, start)
        # What an instrument was told, such as a voltage or a relay, may matter to every later reading. That ends
        # only where the characteristic's own clean-up tells it something else.
        undone = commanded_by(step.after.steps) if isinstance(step, Measure) and step.after else []
        need([name for name in commanded_by(actions) if name not in undone], place, until=last_reading)
    if cleanup:
        need(executor.instruments_of(cleanup.steps), len(body))
    return spans


def _overlapping(spans: Mapping[str, _Span]) -> list[list[str]]:
    """Instruments whose spans overlap are acquired together, so that a station never waits while it has one."""
    groups: list[list[str]] = []
    end = -1
    for name in sorted(spans, key=lambda name: spans[name].first):
        if spans[name].first[0] > end:
            groups.append([])
        groups[-1].append(name)
        end = max(end, spans[name].last)
    return groups
