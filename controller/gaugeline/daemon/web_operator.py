"""Hand readings through the page."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from secrets import randbelow

from msgspec.structs import replace

from gaugeline.bench.operator import Operator, Question, TakeBack
from gaugeline.daemon.procedure_runner import Conflict
from gaugeline.records.fault import Code, Fault

NO_LONGER_ASKED = "that question is no longer asked, so the answer was not counted"


class WebOperator(Operator):
    """The operator at the page: the engine thread asks for a reading, and an HTTP request answers."""

    def __init__(self, stopping: Callable[[], bool], before_question: Callable[[], None]) -> None:
        self.question: Question | None = None
        self._restricted = True
        self._is_withdrawn: Callable[[], bool] = lambda: False
        self._stopping = stopping
        self._before_question = before_question
        self._lock = threading.Lock()
        # The first number is random, so that an answer from before a restart fits no question after it.
        self._step = randbelow(10**9)
        self._answer: str | Exception | None = None

    @contextmanager
    def measuring_a_part(self, review: float | None, is_withdrawn: Callable[[], bool]) -> Iterator[None]:
        """Any question outside this block belongs to a calibration or a check."""
        self._restricted, self.review = False, review
        self._is_withdrawn = is_withdrawn
        try:
            yield
        finally:
            self._restricted, self.review = True, None
            self._is_withdrawn = lambda: False

    def show(self, question: Question | None) -> None:
        if question:
            self._before_question()
        with self._lock:
            self._step += 1
            self._answer = None
            self.question = replace(question, step=self._step, restricted=self._restricted) if question else None

    def typed(self, question: Question) -> str | None:
        if self._stopping():
            if question.answer == "review" and self._answer is None:
                return ""  # The part has all its readings, so it can have its verdict.
            raise Fault(Code.INTERRUPTED, f"the station stopped before {question.name} was measured")
        if question.reseat and self._is_withdrawn():
            raise Fault(Code.INTERRUPTED, f"the PLC gave up while {question.name} waited for a new loading")
        answer = self._answer
        if isinstance(answer, Exception):
            raise answer
        return answer

    def answer(
        self, step: int, review: float | None, text: str = "", *, take_back: bool = False, give_up: bool = False
    ) -> None:
        """`step` names the question that the operator saw, so that a reading never counts for another question."""
        with self._lock:
            if not self.question or step != self._step or self._answer is not None:
                raise Conflict(NO_LONGER_ASKED)
            if take_back and not self.question.last:
                raise Conflict("there is no reading to take back")
            self.review = review
            if give_up:
                self._answer = Fault(Code.INTERRUPTED, f"the operator gave up at {self.question.name}")
            elif take_back:
                self._answer = TakeBack()
            else:
                self._answer = text
