"""The person who measures by hand, as the engine sees them: on a page, at a terminal, or not there."""

from typing import Literal

from gaugeline.records.entry import Fields
from gaugeline.records.fault import Code, Fault

_WHY_AGAIN = {
    "near-limit": "it is near a limit",
    "outside": "it is outside the limits",
    "rule": "the rule needs several readings",
}


class Question(Fields, frozen=True, kw_only=True):
    """A reading that the operator is asked for."""

    name: str
    channel: str
    unit: str = ""
    text: str | None = None
    """The characteristic's `prompt`."""
    answer: Literal["number", "yes or no", "text", "done", "review"]
    """With `done`, no reading is asked for. The operator only says that the part has been loaded again.

    With `review`, all readings are there, and the last can still be taken back for `seconds`.
    """
    seconds: float = 0.0
    button: bool = False
    part: str | None = None
    number: int = 0
    of: int = 0
    """How many characteristics the part has. This one is the `number`-th."""
    again: bool = False
    reading: int = 0
    most: int = 0
    """How many readings the characteristic may need. This one is the `reading`-th."""
    because: Literal["near-limit", "outside", "rule"] | None = None
    """Why it is asked for again."""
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
    likely: tuple[float | None, float | None] | None = None
    """A typed value outside this range is probably a typing error. None is an open end."""
    far_off: str | None = None
    """What was just typed. It counts only if it is given again."""
    restricted: bool = False
    """It belongs to a calibration or a check, so the operator's token may not answer it."""
    step: int = 0

    def __str__(self) -> str:
        if self.answer == "done":
            return f"Take {self.part or 'the part'} out, and load it again"
        if self.answer == "review":
            return f"The last reading was {self.last}"
        if self.text:
            text = self.text
        else:
            text = f"{self.name}?" if self.answer == "yes or no" else f"Measure {self.name}"
            if self.of > 0 and self.channel != self.name:
                text += f": {self.channel}"
        if self.of > 1:
            text = f"({self.number} of {self.of}) {text}"
        if not (self.again or self.reseat):
            return text
        task = "Take the part out, load it again, and measure it again" if self.reseat else "Measure it again"
        why = (
            f", since {_WHY_AGAIN[self.because]} (reading {self.reading} of at most {self.most})"
            if self.because
            else ""
        )
        return f"{text}. {task}{why}"


class TakeBack(Exception):
    """The operator withdraws the last reading, because it was a mistake."""


class Operator:
    """The default operator: takes only presses of a gauge's data button."""

    waits = False
    """True if `typed` waits until there is an answer."""
    review: float | None = None
    """For how many seconds a part's last reading can be taken back.

    None stands for a program, which is also never asked to confirm a value.
    """

    def show(self, question: Question | None) -> None:
        pass

    def typed(self, question: Question) -> str | None:
        """What has been typed, if anything yet. Raises TakeBack, or Fault if the part is given up."""
        if question.button:
            return None
        task = "needs the part loaded again" if question.answer == "done" else "must be typed"
        raise Fault(Code.INTERRUPTED, f"{question.name} {task}, and nobody is there; use the page or a terminal")
