"""A simulated operator, who measures what is asked."""

from collections.abc import Callable

from gaugeline.bench.operator import Operator, Question


class SimulatedOperator(Operator):
    """Presses the data button, or types what the display shows, as soon as a question comes."""

    def __init__(
        self, press: Callable[[str], None], display: Callable[[str], float], texts: Callable[[str], str]
    ) -> None:
        self._press = press
        self._display = display
        self._texts = texts

    def show(self, question: Question | None) -> None:
        if question and question.button:
            self._press(question.channel)

    def typed(self, question: Question) -> str | None:
        if question.button:
            return None
        if question.answer == "done":
            return ""
        shown = self._display(question.channel)
        if question.answer == "text":
            return self._texts(question.channel) if shown else "NO"
        return f"{shown:.12g}"
