"""The operator of a hand gauge, on the page: the engine thread asks, and an HTTP request answers."""

import threading
from collections.abc import Callable
from secrets import randbelow

from msgspec.structs import replace

from gaugeline.bench.operator import Operator, Question, TakeBack
from gaugeline.line.procedure_runner import Conflict
from gaugeline.records.fault import Code, Fault


class WebOperator(Operator):
    def __init__(self, stopping: Callable[[], bool]) -> None:
        self._stopping, self._lock = stopping, threading.Lock()
        self._step = randbelow(10**9)  # So that an answer from before a restart fits no question after it.
        self._said: str | Exception | None = None
        self.question: Question | None = None

    def show(self, question: Question | None) -> None:
        with self._lock:
            self._step += 1
            self.question, self._said = question and replace(question, step=self._step), None

    def typed(self, question: Question) -> str | None:
        if self._stopping():
            raise Fault(Code.INTERRUPTED, f"the station stopped before {question.name} was measured")
        if isinstance(said := self._said, Exception):
            raise said
        return said

    def answer(self, step: int, text: str = "", *, take_back: bool = False, give_up: bool = False) -> None:
        """`step` names the question that the operator saw, so that a reading never counts for another."""
        with self._lock:
            if not self.question or step != self._step or self._said is not None:
                raise Conflict("that question is no longer asked, so the answer was not counted")
            if take_back and not self.question.last:
                raise Conflict("there is no reading to take back")
            given_up = Fault(Code.INTERRUPTED, f"the operator gave up at {self.question.name}")
            self._said = given_up if give_up else TakeBack() if take_back else text
