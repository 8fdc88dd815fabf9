"""Runs the handshake's state machine: it keeps the state on disk, and hands the requests to the worker."""

import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass

from gaugeline.daemon.plc.answer import Answer, answer_for
from gaugeline.daemon.plc.handshake import (
    Effect,
    Event,
    HandshakeState,
    Inspected,
    OpenRequest,
    Readiness,
    Restarted,
    step,
)
from gaugeline.daemon.plc.request_file import RequestFile, Saved
from gaugeline.daemon.status import State
from gaugeline.daemon.worker import Busy, Worker
from gaugeline.inspection.request import Request, is_legible
from gaugeline.records.fault import Code, Fault
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.verdict import Verdict

_MOST_VERDICTS_BETWEEN = 100


@dataclass(frozen=True)
class Details:
    """What a link has found out about a request, beyond what the state machine needs."""

    problem: str | None = None
    """Why the request cannot be carried out."""
    tags: Mapping[str, str] | None = None
    registers: tuple[int, ...] | None = None
    """Registers to keep on disk in the same write as the state."""


_NO_DETAILS = Details()


class HandshakeRunner:
    """The state machine with its file and its worker. One link calls it, and the engine thread adds the answers."""

    def __init__(self, worker: Worker, file: RequestFile, journal: Reader) -> None:
        self._worker = worker
        self._file = file
        self._lock = threading.RLock()
        self._saved = file.load()
        self.state = HandshakeState(self._saved.open, self._saved.last_number)
        self.on_answer: Callable[[], None] = lambda: None
        """Called on the engine thread when a verdict has come."""
        if self.state.open:
            self.apply(Restarted(_answer_in(journal, self.state.open)))

    @property
    def registers(self) -> tuple[int, ...]:
        return self._saved.registers

    def readiness(self, *, busy: bool = False) -> Readiness:
        current = self._worker.current
        return Readiness(busy or current.parts_waiting > 0, os.urandom(8).hex(), current.last_seq)

    def apply(self, event: Event, details: Details = _NO_DETAILS) -> Effect:
        """The new state is on disk when this returns.

        Raises OSError. Raises Busy if the worker does not take the request, and then nothing has changed.
        """
        with self._lock:
            state_before, saved_before = self.state, self._saved
            state, effect = step(self.state, event)
            registers = details.registers if details.registers and effect is not Effect.BUSY else self.registers
            self._keep(state, Saved(state.open, state.last_number, registers))
            if state.open and effect not in (Effect.NOTHING, Effect.BUSY):
                try:
                    self._start(state.open, effect, details)
                except Busy:
                    self._keep(state_before, saved_before)
                    raise
            if self._saved != saved_before:
                self._file.sync()  # The part is measured meanwhile. Its verdict waits for the lock to be recorded.
            return effect

    def keep_registers(self, registers: tuple[int, ...]) -> None:
        """Keep registers whose change starts nothing. Raises OSError."""
        with self._lock:
            if registers != self.registers:
                self._keep(self.state, Saved(self.state.open, self.state.last_number, registers))
                self._file.sync()

    def _keep(self, state: HandshakeState, saved: Saved) -> None:
        if saved != self._saved:
            self._file.save(saved)
            self._saved = saved
        self.state = state

    def _start(self, open_request: OpenRequest, effect: Effect, details: Details) -> None:
        asked = open_request.request
        request = Request(
            part=asked.part if asked.part and is_legible(asked.part) else None,
            recipe=self._worker.numbered.get(asked.recipe),
            trigger="plc",
            number=asked.number,
            ticket=open_request.ticket,
            refusal=self._refusal(open_request, effect, details),
            before_record=self._wait_for_the_disk,
            tags=details.tags,
            is_withdrawn=lambda: getattr(self.state.open, "ticket", None) != open_request.ticket,
        )
        self._worker.trigger(request).add_done_callback(lambda done: self._inspected(open_request.ticket, done))

    def _refusal(self, open_request: OpenRequest, effect: Effect, details: Details) -> Fault | None:
        asked = open_request.request
        if effect is Effect.FAULT_INTERRUPTED:
            return Fault(Code.INTERRUPTED, "the station stopped in the middle of this request")
        if effect is Effect.FAULT_REUSED:
            return Fault(Code.REQUEST, f"request {asked.number} came again with another part id or recipe")
        if effect is Effect.FAULT_LINK:
            return Fault(
                Code.LINK, f"the answer to request {asked.number} could not be written to the PLC; see the log"
            )
        if details.problem:
            return Fault(Code.REQUEST, details.problem)
        if asked.recipe and asked.recipe not in self._worker.numbered:
            return Fault(Code.RECIPE, f"no recipe has the number {asked.recipe}; check the number that the PLC gives")
        if self._worker.state is State.STARTING:
            return Fault(Code.STARTING, "the station is still starting; wait for 1 in register 100")
        return None

    def _wait_for_the_disk(self) -> None:
        with self._lock:
            pass

    def _inspected(self, ticket: str, done: Future[Verdict]) -> None:
        verdict = done.result()
        recipe = self._worker.file.recipes.get(verdict.recipe or "")
        self.apply(Inspected(ticket, answer_for(verdict, recipe.class_names if recipe else ())))
        self.on_answer()


def _answer_in(journal: Reader, open_request: OpenRequest) -> Answer | None:
    for verdict in journal.following(Verdict, open_request.after_seq, _MOST_VERDICTS_BETWEEN):
        if verdict.ticket == open_request.ticket:
            return answer_for(verdict, _class_names(journal, verdict))
    return None


def _class_names(journal: Reader, verdict: Verdict) -> list[str]:
    """As they were when the verdict was given. The station file may have changed since."""
    version = journal.get(RecipeVersion, verdict.recipe_version) if verdict.recipe_version else None
    if version is None:
        return []
    names = [name for keys in version.recipe["characteristics"].values() for name in keys.get("classes", ())]
    return list(dict.fromkeys(names))
