"""`gaugeline init`: write an example, or the schema for an editor."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gaugeline.cli import examples, schema_file
from gaugeline.cli.output import as_argument, say
from gaugeline.common.errors import UsageError

_CHOICES = f"One of: {', '.join(examples.names())}. Or schema, to renew an editor's help with the keys."


def init(
    example: Annotated[str, Argument(help=_CHOICES)] = "resistors",
    output: Annotated[Path | None, Option("--output", "-o", help="Where to write it. [default: station.toml]")] = None,
) -> None:
    """Write a commented station file."""
    if example == "schema":
        output = output or Path(schema_file.NAME)
        schema_file.write_schema(output)
        say(f"Wrote {output}. To use it, a station file beside it begins with this line:")
        say(schema_file.pointer_to(output))
        return
    source = examples.example(example)
    if source.suffix != ".toml":
        _copy(source, output or Path(source.name))
        return
    output = output or Path("station.toml")
    text = source.read_text("utf-8")
    schema_file.create_station_file(output, text)
    own_flags = re.search(r"gaugeline inspect \S+ (--simulate .*)", text)  # An example may need a part's id.
    say(f"Wrote {output}.")
    say(f"Try: gaugeline inspect {as_argument(output)} {own_flags[1] if own_flags else '--simulate --count 5'}")


def _copy(source: Path, output: Path) -> None:
    try:
        with output.open("xb") as file:
            file.write(source.read_bytes())
    except OSError as error:
        raise UsageError(f"{output}: cannot create it ({error.strerror}); choose another --output") from None
    say(f"Wrote {output}.")
