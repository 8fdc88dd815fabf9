"""An unfinished clean-up as it is written down, so that any station can read it."""

import secrets
from typing import Annotated

import msgspec
from msgspec.structs import replace

Id = Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{16}$")]
"""It becomes part of a file's name."""


def new_id() -> str:
    return secrets.token_hex(8)


class OwedAction(msgspec.Struct, frozen=True):
    """One action of a clean-up."""

    instrument: str | None
    """Its name in its own station's file. None for a wait."""
    address: str | None
    """How other stations know the instrument. None if they cannot reach it."""
    keys: dict[str, object]


class Owed(msgspec.Struct, frozen=True, kw_only=True):
    """One clean-up, from the first action that is not known to be done."""

    id: Id = msgspec.field(default_factory=new_id)
    name: str
    station: str
    journal: str
    actions: list[OwedAction]
    addresses: set[str]
    """The instruments that no station may trust until it is done."""
    is_needed_whole: bool
    """Each action matters to each of those instruments, as when a relay connects a part to a meter."""
    needs_person: str | None = None
    under_way: bool = False
    """Its station has not yet come to it."""


class OwedList(msgspec.Struct, frozen=True):
    """The contents of one station's file."""

    addresses: set[str]
    """Of all the station's instruments."""
    owed: list[Owed]


def without_commands(owed: Owed) -> Owed:
    """What is kept of a clean-up that any user may have written. It blocks its instruments, and sends nothing."""
    cause = "another user wrote it down, so this station does not send its commands; start that station"
    return replace(owed, journal="", actions=[], is_needed_whole=False, needs_person=cause)


def from_an_old_journal_file(text: bytes, station: str, journal: str) -> list[Owed]:
    """Read the file that older releases kept beside the journal."""
    found = []
    for name, tables in msgspec.json.decode(text, type=dict[str, list[dict[str, object]]]).items():
        actions = [OwedAction(str(table.pop("instrument", "")) or None, None, table) for table in tables]
        found.append(_old(name, station, journal, actions, set()))
    return found


def from_an_old_port_file(text: bytes, addresses: set[str]) -> list[Owed]:
    """Read the file that older releases kept for a shared port, which has the instruments with these addresses."""
    found = []
    for key, actions in msgspec.json.decode(text, type=dict[str, list[OwedAction]]).items():
        journal, _, name = key.partition(": ")
        found.append(_old(name, journal, journal, actions, addresses))
    return found


def _old(name: str, station: str, journal: str, actions: list[OwedAction], addresses: set[str]) -> Owed:
    whole = ".characteristics." in name or not name.startswith("recipes.")
    return Owed(
        name=name, station=station, journal=journal, actions=actions, addresses=addresses, is_needed_whole=whole
    )
