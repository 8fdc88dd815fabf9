"""Why a part got no verdict."""

from enum import StrEnum, auto


class Code(StrEnum):
    """A verdict's `fault`. The order gives the numbers of PLC register 104, so new ones go last."""

    TIMEOUT = auto()
    LINK = auto()
    GARBLED = auto()
    OVERLOAD = auto()
    UNSETTLED = auto()
    INSTRUMENT = auto()
    STUCK = auto()
    CALIBRATION = auto()
    ACTION = auto()
    JOURNAL = auto()
    RECIPE = auto()
    STARTING = auto()
    REQUEST = auto()
    INTERRUPTED = auto()
    INTERNAL = auto()
    SCATTER = auto()
    EMPTY = auto()
    ATTEMPTS = auto()
    CHECK = auto()
    FORMULA = auto()
    TURN = auto()
    CONDITION = auto()
    EARLIER = auto()
    COPIES = auto()
    SCRAPPED = auto()
    REQUIRED = auto()

    @property
    def number(self) -> int:
        return list(Code).index(self) + 1


class Fault(Exception):
    """Something that keeps a part from getting a verdict. The message names the cause and the cure."""

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(message)
        self.code = code

    def during(self, what: str) -> "Fault":
        return Fault(self.code, f"{what}: {self}")
