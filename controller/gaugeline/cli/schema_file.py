"""The schema's file beside a station file, and the line with which the station file points an editor to it."""

import json
import os
from pathlib import Path

from gaugeline.cli.output import as_argument, print_note
from gaugeline.common.errors import UsageError
from gaugeline.common.files import drafting
from gaugeline.common.version import VERSION

NAME = "gaugeline.schema.json"


def pointer_to(schema: Path) -> str:
    return f"#:schema ./{schema.name}"


def _written_by(path: Path) -> str | None:
    """The release that wrote this schema. None for any other file."""
    from gaugeline.stationfile.schema import TITLE

    try:
        found = json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return None
    return str(found.get("$comment")) if isinstance(found, dict) and found.get("title") == TITLE else None


def write_schema(path: Path) -> None:
    """It replaces an earlier schema, and no other file."""
    from gaugeline.stationfile.schema import station_schema

    if os.path.lexists(path) and not _written_by(path):
        raise UsageError(f"{path} exists, and is not a schema that Gaugeline wrote; rename that file")
    with drafting(path) as draft:
        draft.write_text(json.dumps(station_schema(), indent=1) + "\n", "utf-8")


def create_station_file(path: Path, text: str) -> None:
    """Write a new station file, with the schema beside it. The station does not need that, so it may fail."""
    schema = path.with_name(NAME) if path.name else path
    try:
        with path.open("x", encoding="utf-8") as file:
            try:
                write_schema(schema)
                file.write(f"{pointer_to(schema)}\n\n")
            except UsageError as error:
                print_note(f"Note: your editor gets no help with the keys, because {error}.")
            file.write(text)
    except OSError as error:
        raise UsageError(f"{path}: cannot create it ({error.strerror}); choose another --output") from None


def note_an_outdated_schema(station: Path) -> None:
    schema = station.with_name(NAME)
    release = _written_by(schema)
    if release not in (None, VERSION):
        renew = f"gaugeline init schema --output {as_argument(schema)}"
        print_note(f"Note: your editor knows the keys of Gaugeline {release}. To renew them, run: {renew}")
