"""The person who measures by hand, as the engine sees them: on a page, at a terminal, or not there."""

from typing import Literal

from gaugeline.records.entry import Fields
from gaugeline.records.fault import Code, Fault


class Question(Fields, frozen=True, kw_only=True):
    """A reading that the operator is asked for."""

    name: str
    channel: str
    unit: str = ""
    text: str | None = None
    """The characteristic's `prompt`."""
    answer: Literal["number", "yes or no", "text", "done"]
    """With `done`, no reading is asked for. The operator only says that the part has been loaded again."""
    button: bool = False
    part: str | None = None
    number: int = 0
    of: int = 0
    """How many characteristics the part has. This one is the `number`-th."""
    again: bool = False
    reseat: bool = False
    """The part must be taken out and loaded again first."""
    last: str | None = None
    """The reading that can be taken back."""
    refused: str | None = None
    """What was just pressed or typed, and not counted."""
    meanings: list[float] | None = None
    """The two values that it may have, if that is why it was not counted."""
    limits: tuple[float, float] | None = None
    """The limits of this very reading, if it has both."""
    step: int = 0

    def __str__(self) -> str:
        if self.answer == "done":
            return f"Take {self.part or 'the part'} out, and load it again"
        if self.text:
            text = self.text
        else:
            text = f"{self.name}?" if self.answer == "yes or no" else f"Measure {self.name}"
            if self.of > 0 and self.channel != self.name:
                text += f": {self.channel}"
        if self.of > 1:
            text = f"({self.number} of {self.of}) {text}"
        if self.reseat:
            return f"{text}. Take the part out, load it again, and measure it again"
        return f"{text}. Measure it again" if self.again else text


class TakeBack(Exception):
    """The operator withdraws the last reading, because it was a mistake."""


class Operator:
    """The default operator: takes only presses of a gauge's data button."""

    waits = False
    """True if `typed` waits until there is an answer."""

    def show(self, question: Question | None) -> None:
        pass

    def typed(self, question: Question) -> str | None:
        """What has been typed, if anything yet. Raises TakeBack, or Fault if the part is given up."""
        if question.button:
            return None
        task = "needs the part loaded again" if question.answer == "done" else "must be typed"
        raise Fault(Code.INTERRUPTED, f"{question.name} {task}, and nobody is there; use the page or a terminal")
