"""The bodies of HTTP requests."""

from typing import Literal

from controller.station.file.common import Number, Size
from drivers.keys import Keys


class Inspect(Keys):
    part: str | None = None
    recipe: str | None = None


class Recipe(Keys):
    name: str


class Calibrate(Keys):
    channel: str | None = None


class Continue(Keys):
    step: int | None = None


class Clear(Keys):
    kind: str | None = None
    subject: str | None = None


class Compare(Keys):
    group: str
    calibrated: str | None = None
    error: Number = 0.0
    uncertainty: Size | None = None


class Disturb(Keys):
    action: Literal["fault", "drift", "mend"]
    instrument: str = ""
    fault: str = ""
    channel: str = ""
    amount: Number | None = None
