"""The rules of the PLC handshake, as a pure state machine: `step` takes a state and an event, and gives the next.

A link turns what happens on its protocol into events, and shows the PLC the answer that the state holds.

    state            event                                   next
    any              request 0                               no open request
    any              another number                          open, and the part is inspected (unless busy)
    open             the same request again                  the same
    open, pending    the same number, another part id        open, and answered with a fault
    open             Inspected, with its ticket              open, with the answer
    open, answered   Delivered                               delivered

A link that polls can miss what the PLC does. The rules for that are in `_polled`.
"""

from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import assert_never

from gaugeline.daemon.plc.answer import FAULT, Answer


@dataclass(frozen=True)
class PlcRequest:
    """What the PLC asks for. The number 0 asks for nothing, and acknowledges the last answer."""

    number: int
    recipe: int = 0
    part: str = ""


class Delivery(StrEnum):
    """How far an answer has got with a PLC that the station polls."""

    PENDING = auto()
    DELIVERED = auto()
    WITHDRAWN = auto()
    """The PLC changed the part id afterwards, so the answer was taken back."""


@dataclass(frozen=True)
class OpenRequest:
    """The request that the station has taken and the PLC has not yet acknowledged. It is kept on disk."""

    request: PlcRequest
    ticket: str
    """A random name that goes into the verdict. It ties the verdict to this request, since numbers come again."""
    after_seq: int
    """The last verdict before this request, which is where a restart begins to look for its verdict."""
    counted: bool = False
    """Its number is higher than that of the request before, so this PLC counts and does not repeat one number."""
    delivery: Delivery = Delivery.PENDING
    second_try: bool = False
    """The part is measured again, because its first answer could not be delivered."""


@dataclass(frozen=True)
class HandshakeState:
    """All that the station knows about the handshake."""

    open: OpenRequest | None = None
    last_number: int = 0
    """The number of the last request that was taken, or 0 if there has never been one."""
    answer: Answer | None = None
    """The answer to the open request, once its verdict is in the journal."""
    unsure: bool = False
    """The station has not watched the PLC all the time since it took the open request."""

    @property
    def answer_to_deliver(self) -> Answer | None:
        """What a link that polls must now write to the PLC."""
        if self.open and self.open.delivery is Delivery.PENDING and not self.unsure:
            return self.answer
        return None


@dataclass(frozen=True)
class Readiness:
    """What the station would do with a new request at this moment."""

    busy: bool
    ticket: str
    last_seq: int


@dataclass(frozen=True)
class Written:
    """The PLC has written a request to the station."""

    request: PlcRequest
    station: Readiness


@dataclass(frozen=True)
class Polled:
    """The station has read the PLC's request, and the answer's number and the verdict that stand beside it."""

    request: PlcRequest
    shown_number: int
    shown_verdict: int
    station: Readiness


@dataclass(frozen=True)
class ContactLost:
    """For a while, the station could not see what the PLC did."""


@dataclass(frozen=True)
class Inspected:
    """A verdict is in the journal."""

    ticket: str
    answer: Answer


@dataclass(frozen=True)
class Delivered:
    """The PLC has confirmed the write of the answer to the open request."""


@dataclass(frozen=True)
class Restarted:
    """The station has started with the state from its disk, and has looked for the answer in the journal."""

    answer: Answer | None


Event = Written | Polled | ContactLost | Inspected | Delivered | Restarted


class Effect(StrEnum):
    """What the station must do after a step, besides keeping the state."""

    NOTHING = auto()
    INSPECT = auto()
    """Inspect the part of the open request."""
    FAULT_REUSED = auto()
    """Record a fault for the open request, because its number was already in use for another part or recipe."""
    FAULT_INTERRUPTED = auto()
    """Record a fault for the open request, because the station stopped in the middle of it."""
    FAULT_LINK = auto()
    """Record a fault for the open request, because two answers to it could not be delivered."""
    BUSY = auto()
    """The request was not taken. The PLC must write it again, or leave it standing."""


Transition = tuple[HandshakeState, Effect]


def step(state: HandshakeState, event: Event) -> Transition:
    match event:
        case Written():
            return _written(state, event)
        case Polled():
            return _polled(state, event)
        case ContactLost():
            return replace(state, unsure=state.open is not None), Effect.NOTHING
        case Inspected():
            # With another ticket, it is the verdict for a request that the PLC has given up.
            if state.open and state.open.ticket == event.ticket:
                state = replace(state, answer=event.answer)
            return state, Effect.NOTHING
        case Delivered():
            return _with_delivery(state, Delivery.DELIVERED)
        case Restarted():
            if state.open is None:
                return state, Effect.NOTHING
            cut_short = event.answer is None and state.open.delivery is Delivery.PENDING
            effect = Effect.FAULT_INTERRUPTED if cut_short else Effect.NOTHING
            return replace(state, answer=event.answer, unsure=True), effect
        case _:
            assert_never(event)


def _written(state: HandshakeState, event: Written) -> Transition:
    request = event.request
    if request.number == 0:
        return _closed(state), Effect.NOTHING
    if state.open and state.open.request == request:
        return state, Effect.NOTHING
    if state.open and state.open.request.number == request.number:
        return _opened(state, request, event.station), Effect.FAULT_REUSED
    if event.station.busy:
        return state, Effect.BUSY
    return _opened(state, request, event.station), Effect.INSPECT


def _polled(state: HandshakeState, event: Polled) -> Transition:
    request, current = event.request, state.open
    if request.number == 0:
        return _closed(state), Effect.NOTHING
    if current is None or current.request.number != request.number:
        if state.last_number == 0 and event.shown_number == request.number:
            # The station has lost its file, or has replaced another one. This request has had its answer.
            return _with_delivery(_opened(state, request, event.station), Delivery.DELIVERED)
        return _new_polled_request(state, event)
    if current.delivery is Delivery.WITHDRAWN:
        return state, Effect.NOTHING
    if _shows_the_answer(state, current, event):
        if request != current.request:
            return _with_delivery(state, Delivery.WITHDRAWN)
        return _with_delivery(state, Delivery.DELIVERED)
    if request != current.request:
        if state.unsure or current.delivery is Delivery.DELIVERED:
            return _new_polled_request(state, event)
        return _opened(state, request, event.station), Effect.FAULT_REUSED
    still_inspecting = state.answer is None and current.delivery is Delivery.PENDING
    if not state.unsure or still_inspecting:
        return state, Effect.NOTHING
    if state.answer and _is_the_same_request(current, state.answer):
        return _with_delivery(state, Delivery.PENDING)
    if current.delivery is Delivery.DELIVERED:
        return _new_polled_request(state, event)
    # A PLC that gives reads and refuses writes must not have its part measured over and over.
    if current.second_try:
        return _opened(state, request, event.station), Effect.FAULT_LINK
    return _new_polled_request(state, event, second_try=True)


def _shows_the_answer(state: HandshakeState, current: OpenRequest, event: Polled) -> bool:
    if event.shown_number != current.request.number:
        return False
    if state.answer is None:
        return current.delivery is Delivery.DELIVERED
    # While the station watches, it knows that it has not yet written this answer. What stands there is an old one.
    may_be_ours = state.unsure or current.delivery is Delivery.DELIVERED
    return may_be_ours and event.shown_verdict == state.answer.verdict


def _is_the_same_request(current: OpenRequest, answer: Answer) -> bool:
    """After a gap, the PLC shows the same request without its answer. It may have gone on to another part meanwhile.

    A part id speaks against that, and so does a PLC that counts. An answer that was delivered and has vanished
    shows that the PLC has restarted, and then both are needed. Otherwise the part is measured again, which is safe.
    """
    has_part_id = bool(current.request.part)
    if current.delivery is Delivery.DELIVERED:
        return has_part_id and current.counted
    return has_part_id or current.counted or answer.verdict == FAULT


def _new_polled_request(state: HandshakeState, event: Polled, *, second_try: bool = False) -> Transition:
    if event.station.busy:
        return _closed(state), Effect.BUSY
    return _opened(state, event.request, event.station, second_try=second_try), Effect.INSPECT


def _opened(
    state: HandshakeState, request: PlcRequest, station: Readiness, *, second_try: bool = False
) -> HandshakeState:
    counted = 0 < state.last_number < request.number
    taken = OpenRequest(request, station.ticket, station.last_seq, counted, second_try=second_try)
    return HandshakeState(taken, request.number)


def _closed(state: HandshakeState) -> HandshakeState:
    return HandshakeState(last_number=state.last_number)


def _with_delivery(state: HandshakeState, delivery: Delivery) -> Transition:
    if state.open is None:
        return state, Effect.NOTHING
    return replace(state, open=replace(state.open, delivery=delivery), unsure=False), Effect.NOTHING
