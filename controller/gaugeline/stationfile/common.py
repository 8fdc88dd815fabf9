"""Types that several tables of the station file share."""

import json
import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, cast

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from gaugeline.common.clock import DURATION, format_duration, parse_duration
from gaugeline.metrology.formula import parsed
from gaugeline_drivers.keys import Keys

_PARTS = r" *([1-9]\d{0,8}) *parts? *"
# A validator that takes more than its field's type states that as `json_schema_input_type`, for the editor's schema.
DurationText = Annotated[str, Field(pattern=f"^{DURATION}$")]
_GivenDuration = Annotated[float, Field(gt=0)] | DurationText
_GivenInterval = _GivenDuration | Annotated[str, Field(pattern=f"^{_PARTS}$")]


def _name(text: str) -> str:
    if not (0 < len(text) <= 64 and text.isprintable() and text.strip()):
        raise ValueError("a name is 1 to 64 printable characters")
    return text


def _ordered(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError("give two numbers, [low, high], the lower first")
    return ends


def _computable(number: float) -> float:
    if number and not 1e-30 <= abs(number) <= 1e30:
        raise ValueError("must be between 1e-30 and 1e30 in size; use another unit")
    return number


def _formula(text: str) -> str:
    parsed(text)
    return text


@dataclass(frozen=True)
class Every:
    """An interval in time, in parts, or whichever ends first."""

    seconds: float | None
    parts: int | None

    @classmethod
    def parse(cls, given: Any) -> "Every":
        seconds, parts = [], []
        items = given if isinstance(given, list) and given else [given]
        for item in items:
            count = re.fullmatch(_PARTS, item) if isinstance(item, str) else None
            if count:
                parts.append(int(count[1]))
                continue
            try:
                seconds.append(parse_duration(item))
            except ValueError as error:
                raise ValueError(f'{error}, or "100 parts"') from None
        return cls(min(seconds, default=None), min(parts, default=None))

    def used(self, seconds: float, parts: int) -> float:
        """The share of it that has passed."""
        return max(seconds / (self.seconds or math.inf), parts / (self.parts or math.inf))

    def times(self, factor: float) -> "Every":
        seconds = max(self.seconds * factor, 1) if self.seconds else None
        parts = max(int(self.parts * factor), 1) if self.parts else None
        return Every(seconds, parts)

    def words(self) -> list[str]:
        words = []
        if self.seconds:
            words.append(format_duration(self.seconds))
        if self.parts:
            words.append(f"{self.parts} parts")
        return words

    def __str__(self) -> str:
        """As the station file has it."""
        return json.dumps(self.words() if self.seconds and self.parts else self.words()[0])


Recurring = Annotated[
    Every,
    PlainValidator(Every.parse, json_schema_input_type=_GivenInterval | list[_GivenInterval]),
    PlainSerializer(lambda every: every.words() if every.parts else every.seconds),
]
Name = Annotated[str, AfterValidator(_name)]
Duration = Annotated[float, BeforeValidator(parse_duration, json_schema_input_type=_GivenDuration)]
Number = Annotated[float, AfterValidator(_computable)]
Size = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Range = Annotated[list[Number], AfterValidator(_ordered), Field(json_schema_extra={"minItems": 2, "maxItems": 2})]
Probability = Annotated[float, Field(ge=1e-12, lt=1)]
FormulaText = Annotated[str, AfterValidator(_formula)]
NoiseShape = Literal["normal", "rectangular"]


class ProcessKeys(Keys):
    """The distribution of the parts' true values."""

    mean: Number
    sd: Positive
    shape: Literal["normal", "rectangular", "gamma"] = "normal"

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.shape == "gamma" and self.mean < self.sd / 10:
            raise ValueError("a gamma process needs a positive mean of at least a tenth of its sd")
        if self.sd < 1e-12 * abs(self.mean):
            raise ValueError("sd is too small beside the mean to compute with; check both")
        return self


def _expected(given: Any) -> bool | str | list[str]:
    texts = given if isinstance(given, list) else [given]
    are_texts = 1 <= len(texts) <= 100 and all(isinstance(text, str) and text.strip() for text in texts)
    if not (isinstance(given, bool) or are_texts):
        raise ValueError('must be true, false, a text such as "PASS", or a list of up to 100 texts')
    return cast(bool | str | list[str], given)


Expected = Annotated[bool | str | list[str], PlainValidator(_expected, json_schema_input_type=bool | str | list[str])]
