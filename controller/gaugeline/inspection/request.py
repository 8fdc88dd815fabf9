"""The request to inspect one part."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from gaugeline.common.errors import UsageError
from gaugeline.records.fault import Fault
from gaugeline.records.tags import check_tags, respell_tags
from gaugeline.stationfile.model import StationFile

MAX_PART_ID = 64
# Python's own strip() would also take off the group separator of a GS1 code.
_SPACES = " \t\r\n\u00a0"


def is_legible(part: str) -> bool:
    """A GS1 code has the group separator between its fields."""
    return part.replace("\x1d", "").isprintable()


def check_part_id(part: str | None) -> str | None:
    """The id without spaces at its ends, or None if nothing is left. Raises UsageError."""
    if part is None:
        return None
    if not isinstance(part, str):
        raise UsageError(f"part id {part!a:.80}: give it as text")
    # An accent may be sent as a character of its own, or joined to its letter.
    part = unicodedata.normalize("NFC", part.strip(_SPACES))
    if len(part) > MAX_PART_ID or not is_legible(part):
        raise UsageError(f"part id {part!a:.80}: give at most {MAX_PART_ID} printable characters")
    return part or None


@dataclass(frozen=True)
class Request:
    """One part that is to be inspected, and what its trigger wants to find in the verdict."""

    part: str | None = None
    recipe: str | None = None
    """Change to this one first."""
    trigger: str | None = None
    """What on the line asked for it. None for a command or a program."""
    number: int = 0
    ticket: str | None = None
    """With `number`, how a PLC's request finds its verdict again."""
    refusal: Fault | None = None
    """Answer with this fault instead of measuring."""
    before_record: Callable[[], None] | None = None
    tags: Mapping[str, str] | None = None

    def checked(self, file: StationFile) -> "Request":
        """With its id and tags as they are recorded. Raises UsageError."""
        part = check_part_id(self.part)
        if self.recipe is not None:
            file.require("recipe", self.recipe)
        if self.tags:
            return replace(self, part=part, tags=respell_tags(check_tags(self.tags), file.station.tags))
        return self if part == self.part else replace(self, part=part)
