"""The operator of a hand gauge, at a terminal."""

import select
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.operator import Operator, Question, TakeBack
from gaugeline.cli.output import print_note
from gaugeline.records.fault import Code, Fault

if TYPE_CHECKING:
    pass


class Terminal(Operator):
    waits = True

    def show(self, question: Question | None) -> None:
        if question is None:
            return
        if question.refused is not None:
            print_note(f"Not counted: {question.refused!r}")
        typed = f"type it{f' in {question.unit}' * bool(question.unit)}"
        how = "press its button" if question.button else "yes or no" if question.answer == "yes or no" else typed
        print_note(f"{question} [{how}{f'; < takes back {question.last}' * bool(question.last)}]")

    def typed(self, question: Question) -> str | None:
        if question.button:
            with suppress(OSError, ValueError):  # Windows cannot wait on both.
                if sys.stdin.isatty() and select.select([sys.stdin], [], [], 0)[0]:
                    return self._line(question)
            return None
        return self._line(question)

    def _line(self, question: Question) -> str:
        if not (line := sys.stdin.readline()):
            raise Fault(Code.INTERRUPTED, f"the input ended before {question.name} was given")
        if line.strip() == "<" and question.last:
            raise TakeBack
        return line.strip()


def attach_operator(pool: "InstrumentPool", *, simulated: bool) -> None:
    """The simulator measures by hand itself."""
    if not simulated:
        pool.operator = Terminal()
