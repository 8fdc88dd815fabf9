"""The base of every table in a station file, and the keys that all drivers share."""

import datetime
import difflib
import os
import re
from collections.abc import Collection, Iterable
from functools import cache
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError


def suggest(word: str, known: Iterable[str]) -> str:
    """Advice for a misspelt name: the nearest known name, or a list of them all."""
    names = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), names, n=1)
    if near:
        return f"did you mean '{names[near[0]]}'?"
    return f"choose from {', '.join(sorted(names.values()))}" if names else "none is defined"


def port_identity(port: str) -> str:
    """One name for a serial port, however the station file spells it."""
    if "://" in port:
        return port
    # On Windows, realpath takes COM10 and above for files in the current folder.
    windows_port = re.fullmatch(r"(?:[\\/]{2}\.[\\/])?COM(\d+):?", port, re.IGNORECASE)
    if windows_port:
        return f"COM{windows_port[1]}"
    return os.path.realpath(port)


class Keys(BaseModel):
    """A table that takes only its own keys, each of exactly its type."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    @cache
    def _known_keys(cls) -> Collection[str]:
        """A key that Python reserves, such as `with`, is the alias of its field."""
        fields = cls.__pydantic_fields__
        by_name = cls.model_config.get("populate_by_name") or cls.model_config.get("validate_by_name")
        return dict.fromkeys([*(field.alias or name for name, field in fields.items()), *(fields if by_name else ())])

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        known = cls._known_keys()
        for key in table:
            if key not in known:
                context = {"key": key, "cure": suggest(key, known)}
                raise PydanticCustomError("unknown_key", "unknown key; {cure}", context)
        return table


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"not a regular expression ({error}); write it in 'single quotes'") from None
    return pattern


def _captures_value(pattern: str) -> str:
    if "value" not in re.compile(pattern).groupindex:
        raise ValueError("needs a group named value, such as (?P<value>[-+0-9.]+)")
    return pattern


def _fits_the_wire(text: str) -> str:
    if any(ord(character) > 0xFF for character in text):
        raise ValueError("holds a character that is not one byte; retype it in plain ASCII")
    return text


def _one_line(text: str) -> str:
    if "\n" in text or "\r" in text:
        raise ValueError("holds a line break; give each command as its own string, without its terminator")
    return text


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ValueError("would make every reading the same; give the value of one count")
    return scale


Regex = Annotated[str, Field(max_length=500), AfterValidator(_compiles)]
ValuePattern = Annotated[Regex, AfterValidator(_captures_value)]
WireText = Annotated[str, Field(max_length=1000), AfterValidator(_fits_the_wire)]
Command = Annotated[WireText, AfterValidator(_one_line)]
Scale = Annotated[float, AfterValidator(_not_zero)]
Address = Annotated[int, Field(ge=0, le=0xFFFF)]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
BlockType = Literal["int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64"]
"""The type of one sample in a binary block."""
RegisterType = Literal[
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "float32",
    "float64",
    "bcd16",
    "bcd32",
    "signmag16",
    "signmag32",
]


class InstrumentKeys(Keys):
    """An [instruments.NAME] table. A driver adds its own keys."""

    driver: str
    timeout: float = Field(2.0, gt=0, le=600)
    shared: bool = False
    serial_number: str | None = Field(None, max_length=64)
    valid_until: datetime.date | None = None
    one_result: bool = False

    @property
    def by_hand(self) -> bool:
        """Whether a person gives its readings, with a data button or a keyboard."""
        return False

    @property
    def longest_call(self) -> float:
        """The seconds for which its driver may keep the station waiting."""
        # A reading after a fault waits for quiet and sends a probe first. Six timeouts cover all of that.
        startup: float = getattr(self, "startup", 0.0)
        return 6 * self.timeout + startup

    @property
    def pushes_results(self) -> bool:
        """Whether it is a tester that cannot be asked, and sends something only when it has tested a part."""
        return False

    def endpoint(self) -> str | None:
        """The port or address that this instrument uses. None if two instruments cannot compete for it."""
        return None


class Source(Keys):
    """The keys of a [channels.NAME] table that tell a driver what to read."""

    unit: str = Field("", max_length=32)
    invalid: list[float] = Field(default_factory=list)


class LineKeys(Keys):
    """The settings of a serial line."""

    baudrate: int = Field(9600, ge=50, le=12_000_000)
    bytesize: Literal[5, 6, 7, 8] = 8
    parity: Literal["N", "E", "O", "M", "S"] = "N"
    stopbits: Literal[1, 2] = 1
    rtscts: bool = False
    xonxoff: bool = False
    dtr: bool | None = None
    rts: bool | None = None
    echo: bool = False
    startup: float = Field(0.0, ge=0, le=30)
    pace: float = Field(0.0, ge=0, le=10)
