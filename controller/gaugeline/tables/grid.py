"""A CSV or xlsx file as rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from gaugeline.common.errors import UsageError
from gaugeline.common.textfile import decode, read_bytes
from gaugeline.tables.cells import Cell, Row, trimmed, visible
from gaugeline.tables.workbook import read_workbook

MAX_MEGABYTES = 20
_MAX_CELLS_WITH_GAPS = 12_000_000
_HEAD_ROWS = 1000
_ONE_COLUMN = "\x1f"
"""The separator for a file that has only one column. No text holds it."""


class Grid:
    """The rows of a sheet that hold anything. They are in arrays, since a large file would not fit in lists."""

    def __init__(self, name: str, rows: Iterator[Sequence[Cell]], path: Path, delimiter: str = "") -> None:
        self.name = name
        self.place = f"{path}, sheet {name!r}" if name else str(path)
        self.delimiter = delimiter
        """Empty for a sheet of a workbook."""
        dtype = np.dtypes.StringDType() if delimiter else np.dtype(object)
        blocks = []
        lengths: list[int] = []
        width = 0
        while block := list(islice(rows, 2000)):
            lengths += map(len, block)
            widths = set(lengths[-len(block) :])
            width = max(width, *widths)
            if width * len(lengths) > _MAX_CELLS_WITH_GAPS:
                raise UsageError(
                    f"{path}: {len(lengths):,} rows by {width:,} columns are too many; save the table alone"
                )
            if widths != {width}:
                block = [[*row, *[""] * (width - len(row))] for row in block]
            cells = np.array(block, dtype).reshape(len(block), width)
            blocks.append(np.strings.strip(cells) if delimiter else cells)

        cells = np.full((len(lengths), width), "", dtype)
        start = 0
        while blocks:  # Each block is freed as soon as it is copied.
            copied = blocks.pop(0)
            cells[start : start + len(copied), : copied.shape[1]] = copied
            start += len(copied)
        filled = (cells != "").any(axis=1)
        self.cells = cells if filled.all() else cells[filled]
        self.numbers = np.flatnonzero(filled) + 1
        """The number of each row, as a spreadsheet shows it."""
        self.lengths = np.array(lengths, np.int32)[filled]
        """How many cells each row had in the file, with the empty ones."""
        self.head: list[Row] = [(int(self.numbers[n]), self.row(n)) for n in range(min(len(self.cells), _HEAD_ROWS))]

    def row(self, index: int) -> list[Cell]:
        return trimmed(self.cells[index].tolist())


def read_grids(path: Path, *, as_shown: bool = False, notes: list[str] | None = None) -> list[Grid]:
    """One for a CSV file, or one for each visible sheet of a workbook that holds anything."""
    data = read_bytes(path, MAX_MEGABYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UsageError(f"{path}: an old .xls or a protected workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        grids = [Grid(name, iter(rows), path) for name, rows in read_workbook(data, path, as_shown=as_shown)]
    else:
        grids = [_read_csv(decode(data, path, notes), path)]
    if not any(grid.head for grid in grids):
        raise UsageError(f"{path}: the file is empty; it needs a header row, and rows under it")
    return [grid for grid in grids if grid.head]


def _read_csv(text: str, path: Path) -> Grid:
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _delimiter(text[:200_000].split("\n")[:500])
    lines = io.TextIOWrapper(io.BytesIO(visible(text).encode()), "utf-8")
    try:
        return Grid("", csv.reader(lines, delimiter=delimiter, skipinitialspace=True), path, delimiter)
    except UsageError:
        raise
    except (csv.Error, TypeError, ValueError) as error:
        raise UsageError(f"{path}: not a table ({error}); look for an unclosed quote") from None


def _delimiter(sample: list[str]) -> str:
    """The first separator that most rows hold. The comma is tried late, since it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "q", line.strip(" ")) for line in sample if line.strip(' \t,;|"')]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line.strip("\t") for line in lines) >= len(lines):
            return delimiter
    if 2 * sum("," in line for line in lines) >= len(lines):
        return _ONE_COLUMN if _is_one_column_of_decimal_commas(lines) else ","
    # Spaces set the columns apart if the header has as many words as the rows.
    word_counts = Counter(len(line.split()) for line in lines)
    numeric = sum(bool(re.fullmatch(r"(\S+ +)+\S*\d[.,]\d\S*( +\S+)*", line[:200])) for line in lines)
    return " " if len(word_counts) == 1 and 2 * numeric > len(lines) else _ONE_COLUMN


def _is_one_column_of_decimal_commas(lines: list[str]) -> bool:
    """Such a column looks like two columns, except that its header has no comma."""
    first_number = next((n for n, line in enumerate(lines) if re.fullmatch(r"[-+−]?[\d.]+,\d+\S*", line)), 0)
    header = next((line for line in reversed(lines[:first_number]) if re.search(r"[^\W\d_]", line)), None)
    if header is not None:
        return "," not in header
    return all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in lines)
