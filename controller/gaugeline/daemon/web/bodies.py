"""The bodies of HTTP requests."""

from typing import Literal

from pydantic import ConfigDict, Field

from gaugeline.stationfile.common import Number, Size
from gaugeline_drivers.keys import Keys


class _Body(Keys):
    """A request's JSON body. A field that is not known is refused."""

    # FastAPI prints a warning among the JSON logs for a model that is built late.
    model_config = ConfigDict(defer_build=False)


class Change(_Body):
    """Who asks for a change, and why. Both go into the history. The name is stated, not proved."""

    by: str | None = None
    why: str | None = None


class FromAPerson(_Body):
    """With `review`, a typed value that is far off must be confirmed, and the verdict waits so many seconds.

    In that time the last reading can be taken back. A program leaves it out.
    """

    review: float | None = Field(None, ge=0, le=600)


class Inspect(FromAPerson):
    """The part to inspect. The recipe stays in use for later parts."""

    part: str | None = None
    recipe: str | None = None
    tags: dict[str, str] | None = None


class Tags(_Body):
    """The tags to change."""

    tags: dict[str, str]


class Answer(FromAPerson):
    """The operator's answer to the question whose number is `step`."""

    step: int
    text: str = Field("", max_length=200)
    take_back: bool = False
    give_up: bool = False


class Recipe(Change):
    """The recipe to use."""

    name: str


class Calibrate(Change):
    """The channel to calibrate. Without one, the recipe's channels are calibrated."""

    channel: str | None = None


class Prove(Change):
    """The check part to run. Without one, those that are due are run, or else all."""

    check: str | None = None


class Continue(_Body):
    """The prompt that the operator has carried out."""

    step: int | None = None


class Clear(Change):
    """Which alarms to clear. An empty body clears all that a person may clear."""

    kind: str | None = None
    subject: str | None = None


class Compare(Change):
    """The group to compare, and the external calibration of one member if there is a new one."""

    group: str
    calibrated: str | None = None
    error: Number = 0.0
    uncertainty: Size | None = None


class Mark(Change):
    """`as` with the `seq` of a verdict or a `part`, or else the number of a mark to `withdraw`. `why` is required."""

    kind: str | None = Field(None, alias="as")
    seq: int | None = None
    part: str | None = None
    withdraw: int | None = None


class Reload(Change):
    """With the `digest` of a preview, the reload is refused if the file has other changes by now."""

    digest: str | None = None


class Disturb(_Body):
    """What the simulator is to do."""

    action: Literal["fault", "drift", "mend", "press"]
    instrument: str = ""
    fault: str = ""
    channel: str = ""
    amount: Number | None = None
