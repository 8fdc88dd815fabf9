"""The handshake's state machine alone, between a model of a PLC and a model of the rest of the station."""

import itertools
import struct
import zlib
from collections import Counter
from contextlib import closing

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from gaugeline.daemon.plc.answer import ACCEPT, FAULT, REJECT, Answer
from gaugeline.daemon.plc.handshake import (
    ContactLost,
    Delivered,
    Delivery,
    Effect,
    HandshakeState,
    Inspected,
    OpenRequest,
    PlcRequest,
    Polled,
    Readiness,
    Restarted,
    Written,
    step,
)
from gaugeline.daemon.plc.request_file import RequestFile, Saved

NONE = PlcRequest(0)


class Station(RuleBasedStateMachine):
    """The worker and the journal. An answer's `grade` here carries the serial number of the part it was made for."""

    def __init__(self):
        super().__init__()
        self.state = HandshakeState()
        self.queue, self.journal = [], {}
        self.tickets = map(str, itertools.count())
        self.serial = 0
        self.inspections = Counter()

    def readiness(self):
        return Readiness(bool(self.queue), next(self.tickets), len(self.journal))

    def apply(self, event):
        self.state, effect = step(self.state, event)
        if effect is Effect.INSPECT:
            assert not self.queue
            self.inspections[self.serial] += 1
        if effect not in (Effect.NOTHING, Effect.BUSY):
            self.queue.append((self.state.open, effect, self.serial))
        return effect

    def finish(self, verdict=ACCEPT, *, killed=False):
        request, effect, serial = self.queue.pop(0)
        assert request.ticket not in self.journal
        answer = Answer(request.request.number, verdict if effect is Effect.INSPECT else FAULT, grade=serial)
        self.journal[request.ticket] = answer
        if killed:
            self.restart()
        else:
            self.apply(Inspected(request.ticket, answer))

    @precondition(lambda self: self.queue)
    @rule(verdict=st.sampled_from([ACCEPT, REJECT]), killed=st.sampled_from([False, False, True]))
    def record_a_verdict(self, verdict, killed):
        self.finish(verdict, killed=killed)

    @rule()
    def kill(self):
        self.restart()

    def restart(self):
        self.queue.clear()
        self.state = HandshakeState(self.state.open, self.state.last_number)
        self.apply(Restarted(self.state.open and self.journal.get(self.state.open.ticket)))

    @invariant()
    def an_answer_is_in_the_journal(self):
        assert self.state.answer is None or self.state.answer == self.journal[self.state.open.ticket]


class WithAPlcThatWrites(Station):
    """This PLC follows no rules at all."""

    accepted = NONE

    @rule(number=st.integers(0, 2), part=st.sampled_from("AB"))
    def write(self, number, part):
        request = PlcRequest(number, 0, part) if number else NONE
        before, is_new = self.state, request != self.accepted
        self.serial += is_new
        effect = self.apply(Written(request, self.readiness()))
        if effect is Effect.BUSY or not is_new:
            assert self.state == before
            self.serial -= is_new
            return
        if number:
            assert effect is (Effect.FAULT_REUSED if number == self.accepted.number else Effect.INSPECT)
        self.accepted = request

    @invariant()
    def the_answer_is_to_the_last_request(self):
        answer = self.state.answer
        assert answer is None or (answer.request, answer.grade) == (self.accepted.number, self.serial)
        assert max(self.inspections.values(), default=0) <= 1

    @invariant()
    def no_request_is_forgotten(self):
        assert bool(self.state.answer or self.queue) or self.accepted == NONE


class WithAPlcThatIsPolled(Station):
    """This PLC follows the manual. Each write of the station is a step of its own, so anything can come between."""

    @initialize(counts=st.booleans(), has_part_ids=st.booleans())
    def program(self, counts, has_part_ids):
        self.counts, self.has_part_ids = counts, has_part_ids
        self.request, self.count = NONE, 0
        self.shown_number, self.shown = 0, Answer()
        self.writes = []
        self.watched = self.zero_was_seen = False

    def next_number(self):
        return self.count + 1 if self.counts else 1

    def may_ask(self):
        # One that pulses holds 0 for a poll. The manual says what a count that has started again cannot show.
        is_held = self.counts or (self.request == NONE and (self.zero_was_seen or not self.watched))
        is_in_use = self.state.open and self.state.open.request.number == self.next_number()
        if self.counts and is_in_use and self.state.open.counted and not self.has_part_ids:
            return False
        return is_held and self.shown_number != self.next_number()

    @precondition(may_ask)
    @rule()
    def ask(self):
        self.serial += 1
        self.count = self.next_number()
        self.request = PlcRequest(self.count, 0, f"P{self.serial}" if self.has_part_ids else "")

    @precondition(lambda self: self.request != NONE)
    @rule()
    def acknowledge_or_give_up(self):
        self.request, self.zero_was_seen = NONE, False

    @rule(loses=st.sets(st.sampled_from(["request", "answer", "verdict"])))
    def restart_the_plc(self, loses):
        self.drop_the_link()
        if "request" in loses:
            self.request, self.count = NONE, 0
        if "answer" in loses:
            self.shown_number = 0
        if "verdict" in loses:
            self.shown = Answer()

    @rule()
    def drop_the_link(self):
        self.writes, self.watched = [], False
        self.apply(ContactLost())

    def restart(self):
        self.writes, self.watched = [], False
        super().restart()

    @rule(steps=st.integers(1, 5))
    def work(self, steps):
        for _ in range(steps):
            self.write() if self.writes else self.poll()
            self.the_plc_never_takes_another_parts_verdict()

    @rule(
        steps=st.sampled_from([12, 1, 2, 7, 8]),
        killed=st.booleans(),
        loses=st.sampled_from([(), ("request", "answer", "verdict")]),
    )
    def begin_a_part_and_go_on_unseen(self, steps, killed, loses):
        """Single steps rarely line up by chance, so this rule plays the sequences in which mistakes can happen."""
        self.acknowledge_or_give_up()
        self.work(8)
        if self.may_ask():
            self.ask()
        for _ in range(steps):
            self.finish() if self.queue else self.work(1)
        self.restart_the_plc(loses)
        if killed:
            self.restart()
        self.acknowledge_or_give_up()
        if self.may_ask():
            self.ask()
        self.work(5)

    def poll(self):
        self.watched, self.zero_was_seen = True, self.request == NONE
        self.apply(Polled(self.request, self.shown_number, self.shown.verdict, self.readiness()))
        if self.state.answer_to_deliver:
            self.writes = [0, self.state.answer_to_deliver, self.state.answer_to_deliver.request, Delivered()]
        elif not (self.state.open and self.state.open.delivery is Delivery.DELIVERED):
            self.writes = [0, Answer()]

    def write(self):
        match self.writes.pop(0):
            case int(number):
                self.shown_number = number
            case Answer() as answer:
                self.shown = answer
            case event:
                self.apply(event)

    @invariant()
    def the_plc_never_takes_another_parts_verdict(self):
        if self.request != NONE and self.shown_number == self.request.number and self.shown.verdict in (ACCEPT, REJECT):
            assert self.shown.grade == self.serial
            assert self.shown in self.journal.values()

    @invariant()
    def a_counted_request_with_a_part_id_is_inspected_once(self):
        if (
            self.has_part_ids
            and self.state.open
            and self.state.open.counted
            and self.state.open.request == self.request
        ):
            assert self.inspections[self.serial] <= 1

    def teardown(self):
        """Once the trouble ends, a standing request gets its answer, and no more than one."""
        if not hasattr(self, "request"):
            return
        for _ in range(2):
            recorded = len(self.journal)
            for _ in range(5):
                self.work(4)
                while self.queue:
                    self.finish()
        assert len(self.journal) == recorded
        self.the_plc_never_takes_another_parts_verdict()
        assert self.shown_number == self.request.number or self.state.open.delivery is Delivery.WITHDRAWN


TestAPlcThatWrites = WithAPlcThatWrites.TestCase
TestAPlcThatIsPolled = WithAPlcThatIsPolled.TestCase
TestAPlcThatIsPolled.settings = settings(max_examples=200, stateful_step_count=25)


def polled(state, request, shown=(0, 0), *, busy=False):
    return step(state, Polled(request, *shown, Readiness(busy, "new", 0)))


def answered(request, delivery=Delivery.DELIVERED):
    return HandshakeState(OpenRequest(request, "old", 0, delivery=delivery), 7, Answer(7, ACCEPT))


@pytest.mark.parametrize(
    ("delivery", "part", "counted", "is_written_again"),
    [
        (Delivery.PENDING, "", False, False),
        (Delivery.PENDING, "", True, True),
        (Delivery.PENDING, "A", False, True),
        (Delivery.DELIVERED, "", True, False),
        (Delivery.DELIVERED, "A", False, False),
        (Delivery.DELIVERED, "A", True, True),
    ],
)
def test_the_manuals_table_of_the_same_number_after_a_gap(delivery, part, counted, is_written_again):
    request, accept = PlcRequest(7, 0, part), Answer(7, ACCEPT)
    state, _ = step(HandshakeState(OpenRequest(request, "old", 0, counted, delivery), 7), Restarted(accept))
    assert state.answer_to_deliver is None
    state, effect = polled(state, request)
    assert (state.answer_to_deliver, effect) == (
        (accept, Effect.NOTHING) if is_written_again else (None, Effect.INSPECT)
    )


def test_a_plc_that_clears_the_answer_itself_is_not_answered_again():
    before = answered(PlcRequest(7))
    assert polled(before, PlcRequest(7)) == (before, Effect.NOTHING)
    assert before.answer_to_deliver is None


def test_an_answer_does_not_stay_beside_another_part_id():
    state, effect = polled(answered(PlcRequest(7, 0, "A")), PlcRequest(7, 0, "B"), (7, ACCEPT))
    assert (state.open.delivery, effect) == (Delivery.WITHDRAWN, Effect.NOTHING)
    assert polled(state, PlcRequest(7, 0, "B")) == (state, Effect.NOTHING)


def test_a_part_id_that_changes_before_the_answer_is_a_fault():
    state, effect = polled(answered(PlcRequest(7, 0, "A"), Delivery.PENDING), PlcRequest(7, 0, "B"))
    assert (state.answer, state.open.ticket, effect) == (None, "new", Effect.FAULT_REUSED)


def test_a_station_without_its_file_leaves_an_answered_request_alone():
    state, effect = polled(HandshakeState(), PlcRequest(7), (7, ACCEPT))
    assert (state.open.delivery, effect) == (Delivery.DELIVERED, Effect.NOTHING)
    assert step(state, Restarted(None))[1] is Effect.NOTHING


def test_a_plc_that_refuses_every_write_does_not_get_its_part_measured_for_ever():
    state, effects = HandshakeState(), []
    for _ in range(6):
        state, effect = polled(step(state, ContactLost())[0], PlcRequest(1))
        effects.append(effect)
        if effect is not Effect.NOTHING:
            state, _ = step(state, Inspected("new", Answer(1, ACCEPT if effect is Effect.INSPECT else FAULT)))
    assert effects == [Effect.INSPECT, Effect.INSPECT, Effect.FAULT_LINK, *[Effect.NOTHING] * 3]
    assert state.answer_to_deliver.verdict == FAULT


def test_the_file_keeps_the_largest_request_and_reads_damage_as_acknowledged(tmp_path):
    request = OpenRequest(PlcRequest(2**64 - 1, -(2**63), "\U00020000" * 64), "f" * 16, 2**62, True, Delivery.WITHDRAWN)
    saved, path = Saved(request, 2**64 - 1, (0xFFFF,) * 18), tmp_path / "a.plc"
    with closing(RequestFile(path)) as file:
        assert file.load() == Saved()
        file.save(saved)
        assert (file.load(), path.stat().st_size) == (saved, 512)
    path.write_bytes(path.read_bytes().replace(b"ffff", b"fffe"))
    with closing(RequestFile(path)) as file:
        assert file.load() == Saved()


def test_a_file_of_the_first_version_keeps_its_request(tmp_path):
    registers = (7, 2, 0x4131, *[0] * 15)
    record = struct.pack(">36HQ8s", *registers, *registers, 41, bytes(range(8)))
    (tmp_path / "a.plc").write_bytes(record + zlib.crc32(record).to_bytes(4))
    with closing(RequestFile(tmp_path / "a.plc")) as file:
        assert file.load() == Saved(OpenRequest(PlcRequest(7, 2, "A1"), "0001020304050607", 41), 7, registers)
