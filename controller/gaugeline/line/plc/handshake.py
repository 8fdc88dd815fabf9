"""The PLC handshake: what the registers hold, and what a write to them starts."""

import os
import threading
from collections.abc import Sequence
from concurrent.futures import Future

from gaugeline.inspection.request import Request
from gaugeline.line.plc.open_request import INPUTS, OpenRequest, RequestFile
from gaugeline.line.plc.registers import STATION, TAGS, answer_words, text_in
from gaugeline.line.plc.tags import TagRegisters
from gaugeline.line.status import State
from gaugeline.line.worker import Busy, Worker
from gaugeline.records.fault import Code, Fault
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.verdict import Verdict

_STATES = {state: number for number, state in enumerate(State)}
_NO_ANSWER = answer_words(None)


class Handshake:
    def __init__(self, worker: Worker, store: RequestFile, journal: Reader) -> None:
        self._worker, self._store = worker, store
        self._lock = threading.RLock()
        self._inputs, self._open = store.load()
        self._answer, self._tags = _NO_ANSWER, TagRegisters(worker)
        if self._open:
            self._recover(self._open, journal)

    def _recover(self, request: OpenRequest, journal: Reader) -> None:
        later = journal.following(Verdict, request.after_seq, 100)
        if verdict := next((v for v in later if v.ticket == request.ticket.hex()), None):
            version = verdict.grade and verdict.recipe_version and journal.get(RecipeVersion, verdict.recipe_version)
            declared = version.recipe["characteristics"].values() if version else ()
            classes = dict.fromkeys(name for keys in declared for name in keys.get("classes", ()))
            self._answer = answer_words(verdict, list(classes))
        else:
            self._start(request, Fault(Code.INTERRUPTED, "the station stopped in the middle of this request"))

    def read(self, address: int, count: int) -> list[int]:
        """All from one moment, so that 102 onward always belong together."""
        worker, answer = self._worker, self._answer
        recipe = worker.file.recipes.get(worker.snapshot.recipe or "")
        station = [_STATES[worker.state], worker.heartbeat.count, *answer]
        station[5] = (recipe and recipe.number) or 0
        if address >= STATION:
            return station[address - STATION :][:count]
        return [*self._inputs, *[0] * (TAGS - INPUTS), *self._tags.words, *station][address : address + count]

    def is_writable(self, address: int, count: int) -> bool:
        """One write may span the request and the tags."""
        end = address + count
        return end <= INPUTS or (TAGS < end <= self._tags.end and not INPUTS <= address < TAGS)

    def write(self, address: int, values: Sequence[int]) -> None:
        """Raises Busy, ValueError or OSError."""
        if address + len(values) > TAGS:
            self._tags.write(max(address - TAGS, 0), values[max(TAGS - address, 0) :])
        if address < INPUTS:
            self._write_request(address, values[: INPUTS - address])

    def _write_request(self, address: int, values: Sequence[int]) -> None:
        """On disk when it returns. Raises Busy, and then nothing has changed, or OSError."""
        with self._lock:
            before = self._inputs, self._open, self._answer
            inputs = (*self._inputs[:address], *values, *self._inputs[address + len(values) :])
            request, refusal = self._open, None
            if inputs[0] == 0:
                request = None
            elif address == 0 and (request is None or inputs != request.registers):
                if request and request.registers[0] == inputs[0]:
                    refusal = Fault(Code.REQUEST, f"request {inputs[0]} came again with another part id or recipe")
                elif self._worker.parts_waiting:
                    self._worker.turn_away()
                    raise Busy
                request = OpenRequest(inputs, self._worker.last_seq, os.urandom(8))
            if (inputs, request) == before[:2]:
                return
            self._store.save(inputs, request)
            self._inputs = inputs
            if request is not self._open:
                self._open, self._answer = request, _NO_ANSWER
                try:
                    if request:
                        self._start(request, refusal)
                except Busy:
                    self._inputs, self._open, self._answer = before
                    self._store.save(*before[:2])
                    raise
            self._store.sync()  # Meanwhile the part is measured. Its record waits for the lock.

    def _await_sync(self) -> None:
        with self._lock:
            pass

    def _start(self, request: OpenRequest, refusal: Fault | None) -> None:
        number, wanted, *words = request.registers
        text, recipe = "", self._worker.numbered.get(wanted)
        try:
            text = text_in(words)
        except ValueError as error:
            refusal = refusal or Fault(Code.REQUEST, f"the part id {error}")
        if wanted and recipe is None:
            refusal = refusal or Fault(Code.RECIPE, f"no recipe has the number {wanted}; check register 1")
        if self._worker.state is State.STARTING:
            refusal = refusal or Fault(Code.STARTING, "the station is still starting; wait for 1 in register 100")

        def answer(done: Future[Verdict]) -> None:
            verdict = done.result()
            keys = self._worker.file.recipes.get(verdict.recipe or "")
            with self._lock:
                if self._open is request:  # Otherwise the PLC has given up on it.
                    self._answer = answer_words(verdict, keys.class_names if keys else ())

        asked = Request(text or None, recipe, "plc", number, request.ticket.hex(), refusal, self._await_sync)
        self._worker.trigger(asked).add_done_callback(answer)
