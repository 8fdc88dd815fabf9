"""The request to inspect one part."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from gaugeline.common.errors import UsageError
from gaugeline.records.fault import Fault
from gaugeline.records.labels import CONTROL_CODES, MAX_SCAN, Label, read_label
from gaugeline.records.tags import check_tags, respell_tags
from gaugeline.stationfile.model import StationFile

MAX_PART_ID = 64
# Python's own strip() would also take off the group separator of a GS1 code.
_SPACES = " \t\r\n\u00a0"
_WITHOUT_CODES = dict.fromkeys(map(ord, CONTROL_CODES))


def is_legible(scan: str) -> bool:
    """A label has control codes between its fields."""
    return scan.translate(_WITHOUT_CODES).isprintable()


def read_scan(scan: str | None) -> Label | None:
    """The part's id, with what else its label says. None if there are only spaces. Raises UsageError."""
    if scan is None:
        return None
    if not isinstance(scan, str):
        raise UsageError(f"part id {scan!a:.80}: give it as text")
    try:
        # An accent may be sent as a character of its own, or joined to its letter.
        label = read_label(unicodedata.normalize("NFC", scan[: MAX_SCAN + 1].strip(_SPACES)))
    except ValueError as error:
        raise UsageError(f"label {scan!a:.80}: {error}") from None
    if len(scan) > MAX_SCAN or len(label.part) > MAX_PART_ID or not label.part.replace("\x1d", "").isprintable():
        raise UsageError(f"part id {scan!a:.80}: give at most {MAX_PART_ID} printable characters")
    return label if label.part else None


def check_part_id(scan: str | None) -> str | None:
    label = read_scan(scan)
    return label.part if label else None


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
    is_withdrawn: Callable[[], bool] = lambda: False
    """Whether the PLC has given it up, so that another part may be in the fixture."""

    def checked(self, file: StationFile) -> "Request":
        """With its id and tags as they are recorded. Raises UsageError."""
        label = read_scan(self.part) or Label("")
        part = label.part or None
        if self.recipe is not None:
            file.require("recipe", self.recipe)
        tags = self.tags
        if label.lot or label.serial:
            of_the_label = {name: value for name, value in (("lot", label.lot), ("serial", label.serial)) if value}
            tags = {**of_the_label, **(tags or {})}
        if tags:
            return replace(self, part=part, tags=respell_tags(check_tags(tags), file.station.tags))
        return self if part == self.part else replace(self, part=part)
