"""The worker's state and its one function, with no thread and no station."""

from collections import Counter, deque

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from gaugeline.daemon.state import (
    MAX_WAITING,
    CommandEnded,
    CommandRequested,
    PartEnded,
    PartMissed,
    PartRequested,
    Reloading,
    Started,
    StationRead,
    StopRequested,
    WorkerState,
    next_state,
)
from gaugeline.daemon.status import Snapshot, State
from gaugeline.daemon.tally import Tally
from gaugeline.records.fault import Code
from gaugeline.records.verdict import Outcome, Verdict


def snapshot(recipe="a", blocked=None, lot=""):
    lists = ("recipes", "channels", "instruments", "calibrations", "groups", "alarms", "advice", "requires")
    return Snapshot(
        blocked=blocked,
        blocked_by=None,
        tags={"lot": lot},
        station="s",
        simulated=False,
        recipe=recipe,
        prompt=None,
        checks={},
        marks=0,
        **{name: [] for name in lists},
    )


def verdict(outcome=Outcome.ACCEPT, seq=1, part="P", recipe="a", attempt=1):
    return Verdict(
        seq=seq,
        station="s",
        part=part,
        recipe=recipe,
        verdict=outcome,
        fault=Code.LINK if outcome is Outcome.FAULT else None,
        characteristics=[],
        recipe_version=1,
        attempt=attempt,
    )


def after(*events):
    state = WorkerState(snapshot(), last_seq=0)
    for event in events:
        state = next_state(state, event)
    return state


ACCEPT, REJECT = verdict(), verdict(Outcome.REJECT)
BLOCKED = snapshot(blocked="not calibrated")


@pytest.mark.parametrize(
    ("events", "state"),
    [
        ([], State.STARTING),
        ([PartRequested()], State.STARTING),
        ([Started()], State.READY),
        ([Started(), CommandRequested()], State.READY),
        ([Started(), PartRequested()], State.BUSY),
        ([Started(), PartRequested(), PartEnded(ACCEPT)], State.READY),
        ([Started(), StationRead(BLOCKED, False)], State.BLOCKED),
        ([Started(), StationRead(BLOCKED, True)], State.BUSY),
        ([Started(), StationRead(BLOCKED, True, maintenance_tried=True)], State.BLOCKED),
        ([Started(), StationRead(BLOCKED, True, maintenance_tried=True), StationRead(BLOCKED, True)], State.BLOCKED),
        ([Started(), StationRead(BLOCKED, True, maintenance_tried=True), StationRead(snapshot(), False)], State.READY),
        ([Started(), StopRequested(0)], State.BLOCKED),
        ([StopRequested(0), Started()], State.BLOCKED),
    ],
)
def test_the_state_that_is_shown(events, state):
    assert after(*events).shown(occupied=False) is state


def test_a_long_job_is_busy():
    assert after(Started()).shown(occupied=True) is State.BUSY


@pytest.mark.parametrize(
    ("event", "accept_stands", "reject_stands"),
    [
        (StationRead(snapshot(), False), True, True),
        (CommandRequested(), True, True),
        (StationRead(BLOCKED, True), True, True),
        (StationRead(BLOCKED, True, maintenance_tried=True), False, True),
        (StationRead(BLOCKED, False), False, True),
        (StationRead(snapshot(recipe="b"), False), False, False),
        (StationRead(snapshot(lot="L7"), False), False, False),
        (PartRequested(), False, False),
        (PartMissed(busy=False), False, False),
        (Reloading(), False, False),
    ],
)
def test_what_ends_a_verdict(event, accept_stands, reject_stands):
    for own, stands in [(ACCEPT, accept_stands), (REJECT, reject_stands)]:
        state = after(Started(), PartRequested(), PartEnded(own), event, StationRead(snapshot(), False))
        assert (state.standing, state.last) == (own if stands else None, own)


def test_a_second_stop_does_not_extend_the_first():
    assert after(StopRequested(5), StopRequested(9)).stop_time == 5


def test_a_verdict_that_was_not_recorded_leaves_the_last_number():
    unrecorded = verdict(Outcome.FAULT, seq=0)
    assert after(PartRequested(), PartEnded(verdict(seq=7)), PartRequested(), PartEnded(unrecorded)).last_seq == 7


def test_yields_leave_out_faults_and_the_first_pass_leaves_out_later_attempts():
    tally = Tally()
    assert (tally.accepted_share, tally.first_pass_yield, tally.last) == (None, None, None)
    for own in [REJECT, verdict(attempt=2), ACCEPT, ACCEPT, verdict(Outcome.FAULT)]:
        tally = tally.including(own, 0.5)
    assert (tally.accepted_share, tally.first_pass_yield, tally.seconds) == (3 / 4, 2 / 3, 2.5)
    assert tally.faults == {"link": 1}


def test_a_slow_client_gets_the_latest_500_verdicts():
    tally = Tally()
    for seq in range(1, 601):
        tally = tally.including(verdict(seq=seq), 0)
    assert [own.seq for own in tally.since(597)] == [598, 599, 600]
    assert [own.seq for own in tally.since(0)] == list(range(101, 601))
    assert tally.since(600) == ()


class Line(RuleBasedStateMachine):
    """Follows which part lies on the gauge, as a person who watches the line would."""

    def __init__(self):
        super().__init__()
        self.state = after(Started())
        self.on_the_gauge = 0
        self.queue = deque()
        self.commands = 0
        self.refused = 0
        self.stopped = False
        self.outcomes = Counter()

    def happens(self, event):
        self.state = next_state(self.state, event)

    @rule(count=st.sampled_from([1, 1, 1, MAX_WAITING]))
    def parts_come(self, count):
        for _ in range(count):
            self.on_the_gauge += 1
            has_room = len(self.queue) < MAX_WAITING and not self.stopped
            assert (self.state.refusal(PartRequested()) is None) == has_room
            self.happens(PartRequested())
            if has_room:
                self.queue.append(self.on_the_gauge)
            else:
                self.refused += 1

    @rule()
    def a_part_is_not_measured(self):
        self.on_the_gauge += 1
        self.happens(PartMissed(busy=False))

    @precondition(lambda self: self.queue)
    @rule(outcome=st.sampled_from([Outcome.ACCEPT, Outcome.REJECT, Outcome.FAULT, None]))
    def a_part_ends(self, outcome):
        part = self.queue.popleft()
        if outcome is None:
            self.happens(PartEnded(None))
            return
        self.outcomes[outcome] += 1
        own = verdict(outcome, self.outcomes.total(), str(part), self.state.snapshot.recipe)
        self.happens(PartEnded(own))
        if part == self.on_the_gauge and not self.state.snapshot.blocked:
            assert self.state.standing is own

    @rule()
    def a_command_comes(self):
        self.happens(CommandRequested())
        if self.commands < MAX_WAITING and not self.stopped:
            self.commands += 1
        else:
            self.refused += 1
            self.on_the_gauge += 1

    @precondition(lambda self: self.commands)
    @rule()
    def a_command_ends(self):
        self.commands -= 1
        self.happens(CommandEnded())

    @rule(recipe=st.sampled_from("ab"), blocked=st.sampled_from([None, "why"]), due=st.booleans(), tried=st.booleans())
    def the_station_changes(self, recipe, blocked, due, tried):
        self.happens(StationRead(snapshot(recipe, blocked), due, tried))

    @precondition(lambda self: self.outcomes.total() > 2)
    @rule()
    def a_stop_comes(self):
        self.stopped = True
        self.happens(StopRequested(0))

    @invariant()
    def only_the_verdict_of_the_part_on_the_gauge_stands(self):
        standing = self.state.standing
        if standing:
            assert (standing.part, standing.recipe) == (str(self.on_the_gauge), self.state.snapshot.recipe)

    @invariant()
    def a_blocked_station_shows_no_accept(self):
        if self.state.shown(occupied=False) is State.BLOCKED and not self.stopped and self.state.standing:
            assert self.state.standing.verdict is not Outcome.ACCEPT

    @invariant()
    def ready_means_that_a_part_would_be_measured_at_once(self):
        if self.state.shown(occupied=False) is State.READY:
            assert not (self.queue or self.stopped or self.state.snapshot.blocked)

    @invariant()
    def everything_is_counted_once(self):
        state = self.state
        assert (state.parts_waiting, state.commands_waiting) == (len(self.queue), self.commands)
        assert (state.refused, state.last_seq) == (self.refused, self.outcomes.total())
        assert Counter(state.tally.verdicts) == self.outcomes


TestLine = Line.TestCase
TestLine.settings = settings(max_examples=100, stateful_step_count=40, deadline=None, derandomize=True)
