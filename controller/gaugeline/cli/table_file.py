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
    from gaugeline.studies.plan_readings import PlantReadings
    from gaugeline.tables.sheet import Sheet

Column = Annotated[
    list[str] | None, Option("--column", "--value", help="The readings. [default: the only numeric column]")
]


@dataclass(frozen=True)
class TableFlags:
    """The flags that say how to read a CSV or xlsx file."""

    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark, where the file leaves it open.")] = None
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Use only such rows.")] = None


@contextmanager
def open_table(path: Path, columns: list[str | None], flags: TableFlags) -> Iterator["Sheet"]:
    from gaugeline.metrology.correction import Implausible
    from gaugeline.tables.sheet import Sheet

    table = Sheet(path, [name for name in columns if name], sheet=flags.sheet, decimal=flags.decimal)
    try:
        for condition in flags.where or ():
            if "=" not in condition:
                raise UsageError(f"--where: {condition!r} has no = sign; write COLUMN=VALUE")
            table.keep(*condition.split("=", 1))
        yield table
    except Implausible as error:
        raise UsageError(f"{path}: {error}") from None
    finally:
        for note in table.notes:
            print_note(note)


def readings_with_gaps(
    table: "Sheet", columns: list[str] | None, subgroup: str | None = None
) -> tuple["PlantReadings", list[object] | None]:
    """The readings of some columns, row by row and without the gaps, and the subgroup of each.

    With several columns and no column of subgroups, each row is one.
    """
    import numpy as np

    from gaugeline.studies.plan_readings import PlantReadings

    chosen = [table.column(name) for name in columns] if columns else [table.only_numeric_column("--column")]
    if len(set(chosen)) < len(chosen):
        raise UsageError("--column: one is given twice; remove it")
    parts = [table.without_gaps(column) for column in chosen]
    rows = np.concatenate([part.row_numbers for part in parts])
    order = np.argsort(rows, kind="stable")
    values = np.concatenate([part.readings(column) for part, column in zip(parts, chosen, strict=True)])[order]
    groups: list[object] | None = None
    if subgroup:
        labels = [label for part in parts for label in part.labels(subgroup)]
        groups = [labels[index] for index in order.tolist()]
    elif len(chosen) > 1:
        groups = rows[order].tolist()
    name = " to ".join(table.heading(column) for column in dict.fromkeys([chosen[0], chosen[-1]]))
    units = {part.unit_of(column) for part, column in zip(parts, chosen, strict=True)} - {""}
    if len(units) > 1:
        raise table.refusal(f"the columns are in different units, {' and '.join(sorted(units))}; choose those of one")
    gaps = sum(part.gaps for part in parts)
    return PlantReadings(values, name, gaps, unit="".join(units), repeated_ids=parts[0].repeated_ids()), groups
