"""The operator of a hand gauge, at a terminal."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from gaugeline.bench.operator import Operator, Question, TakeBack
from gaugeline.bench.prompts import Prompt
from gaugeline.cli.output import ask_operator, print_note
from gaugeline.common.console import line_is_waiting
from gaugeline.records.fault import Code, Fault

if TYPE_CHECKING:
    from gaugeline.bench.instruments import InstrumentPool

_REVIEW_SECONDS = 4.0


class Terminal(Operator):
    """Shows each question on standard error, and takes the answer from standard input."""

    waits = True

    def __init__(self) -> None:
        # A script that pipes readings in must not be asked anything that it does not expect.
        self.review = _REVIEW_SECONDS if sys.stdin.isatty() else None

    def show(self, question: Question | None) -> None:
        if question is None:
            return
        if question.refused is not None:
            print_note(f"Not counted: {question.refused!r}")
        if question.meanings:
            values = " or ".join(f"{value:.12g}" for value in question.meanings)
            print_note(f"It can mean {values}; add a 0 to its decimals, or leave out the thousands mark")
        if question.far_off:
            print_note(f"{question.far_off} is far off. Type the right value, or the same again to confirm it")
        if question.answer == "review":
            hint = f"Enter, or wait {question.seconds:g} s"
        elif question.answer == "done":
            hint = "then press Enter"
        elif question.button:
            hint = "press its button"
        elif question.answer == "yes or no":
            hint = "yes or no"
        elif question.unit:
            hint = f"type it in {question.unit}"
        else:
            hint = "type it"
        if question.last:
            hint += f"; < takes back {question.last}"
        print_note(f"{question} [{hint}]")

    def typed(self, question: Question) -> str | None:
        if (question.button or question.answer == "review") and not line_is_waiting():
            return None
        line = sys.stdin.readline()
        if not line:
            raise Fault(Code.INTERRUPTED, f"the input ended before {question.name} was given")
        if line.strip() == "<" and question.last:
            raise TakeBack
        return line.strip()


def attach_operator(pool: "InstrumentPool", *, simulated: bool) -> None:
    """Send the questions to the terminal, unless the simulator answers them."""
    if not simulated:
        pool.operator = Terminal()


def prompter(*, simulated: bool) -> Callable[[Prompt], None]:
    """A function that asks the person at the terminal to place or remove a standard or a check part."""
    return lambda prompt: ask_operator(prompt.text, simulated=simulated)
