"""Opens a CSV or xlsx file of readings as the flags say, for the studies and for `plan`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from gaugeline.cli.output import print_note
from gaugeline.common.errors import UsageError

if TYPE_CHECKING:
    from gaugeline.tables.sheet import Sheet


