"""Profiles: files of keys that could all be written in an [instruments.NAME] table."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NotRequired, TypedDict, cast

from gaugeline_drivers.keys import suggest

_SHIPPED = Path(__file__).parents[1] / "profiles"
_NOT_KEYS = ("source", "recognise", "transcript")


class Exchange(TypedDict):
    """One entry of a profile's transcript: a reply, and the value or the fault that it must give."""

    request: NotRequired[str]
    reply: str
    channel: NotRequired[dict[str, object]]
    value: NotRequired[float]
    fault: NotRequired[str]


@dataclass(frozen=True)
class Profile:
    """The contents of one profile's file."""

    keys: dict[str, object]
    recognise: str | None
    """Matches the reply to *IDN?. `connect` sends the query of such a profile to no other instrument."""
    transcript: list[Exchange]

    @classmethod
    def of(cls, table: Mapping[str, object]) -> "Profile":
        """The table's own key `profile` may name a shipped profile to build on."""
        keys = {key: value for key, value in table.items() if key not in _NOT_KEYS}
        if "profile" in keys:
            base = shipped(str(keys.pop("profile")))
            keys = base.keys | keys
        recognise = str(table["recognise"]) if "recognise" in table else None
        return cls(keys, recognise, cast("list[Exchange]", table.get("transcript", [])))


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


@cache
def shipped(name: str) -> Profile:
    if name not in shipped_names():
        raise ValueError(f"no profile is called {name!r:.60}; {suggest(name, shipped_names())}")
    return Profile.of(tomllib.loads((_SHIPPED / f"{name}.toml").read_text("utf-8")))


def is_file(profile: str) -> bool:
    return profile.lower().endswith(".toml")


def better_profile(identity: str, in_use: str | None) -> str | None:
    """The shipped profile that was made for this model, if another shipped profile is in use."""
    if not identity or in_use is None or is_file(in_use):
        return None
    for name in shipped_names():
        recognise = shipped(name).recognise
        if recognise and name != in_use and re.search(recognise, identity):
            return name
    return None
