"""Reads a table of readings as people save it, and gives its columns by name."""

import copy
import difflib
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gaugeline.common.errors import UsageError
from gaugeline.tables.cells import Cell, Row, fold, text_of
from gaugeline.tables.grid import Grid, read_grids
from gaugeline.tables.layout import find_header, gaps_in, is_number, labelled_rows, odd_rows, rows_of_units
from gaugeline.tables.numbers import plain_numbers, possible_marks, unit_after
from gaugeline_drivers.text.numbers import in_ascii, read_number

_OVERLOAD = 9e37
_HEAD = 1000
_SERIAL_NUMBER = re.compile(r"(serial|serien|s/?n|part|teil|id|barcode|dmc)[ _.-]*(id|no\.?|nr\.?|number|nummer|#)?")
_VOID = re.compile(r"(^|; )void by .* at \d{4}-")
"""In the column `marks` of a file that `gaugeline export` wrote."""


def _commonest_mark(cells: Iterable[Cell]) -> str | None:
    found = (possible_marks(text) for text in cells if isinstance(text, str))
    votes = Counter(marks.pop() for marks in found if len(marks) == 1)
    return votes.most_common(1)[0][0] if votes else None


def _choose_sheet(grids: list[Grid], path: Path, wanted: Sequence[str], sheet: str | None) -> Grid:
    def fits(grid: Grid) -> bool:
        cells = [cell for _, row in grid.head[:200] for cell in row]
        return set(map(fold, wanted)) <= set(map(fold, cells)) and sum(map(is_number, cells)) > 2

    if sheet is not None:
        found = [grid for grid in grids if fold(grid.name) == fold(sheet)]
    else:
        found = grids if len(grids) == 1 else [grid for grid in grids if fits(grid)]
    if len(found) != 1:
        names = ", ".join(repr(grid.name) for grid in grids if grid.name) or "none: it is not a workbook"
        raise UsageError(f"{path}: cannot tell which sheet to read; give --sheet, one of {names}")
    return found[0]


class Sheet:
    """The readings in one sheet of a table, without its titles, units and summary rows."""

    def __init__(
        self, path: Path, wanted: Sequence[str] = (), *, sheet: str | None = None, decimal: str | None = None
    ) -> None:
        grid = _choose_sheet(read_grids(path), path, wanted, sheet)
        self.place = grid.place
        self._delimiter = grid.delimiter
        self._decimal = decimal
        header = find_header(grid.head, wanted)
        start = 0 if header is None else header + 1
        self._body = grid.cells[start:]
        self._numbers = grid.numbers[start:]
        self.notes: list[str] = []
        """What was skipped or is in doubt, for the user to see."""
        self.gaps = 0
        """The rows that were left out because they stand where a reading should."""
        self.above = [text_of(cell) for cell in grid.head[header - 1][1]] if header else []
        """The row over the header, which may group its columns."""
        if header is None:
            self.names = [str(n + 1) for n in range(max(len(cells) for _, cells in grid.head))]
        else:
            self.names = [text_of(cell) for cell in grid.head[header][1]]
            if header:
                self._note(f"row {grid.head[header][0]} is the header; rows above it are skipped")
        if len(self.names) == 1:  # With one column, an empty row may be a missing reading.
            filled = grid.numbers[header or 0 :]
            before_gaps = filled[:-1][np.diff(filled) > 1]
            if len(before_gaps):
                self.gaps += int(filled[-1] - filled[0] + 1 - len(filled))
                self._note(f"empty rows are skipped, the first of them row {before_gaps[0] + 1}")
        self._leave_out_what_is_no_reading(grid.head[start:])
        if self.has("marks"):
            self._leave_out_void_results()
        if not len(self._body):
            raise self.refusal("there are no rows under the header; add the readings")
        if grid.delimiter:
            self._refuse_rows_longer_than_the_header()

    def _note(self, text: str) -> None:
        self.notes.append(f"{self.place}: {text}")

    def _refuse_rows_longer_than_the_header(self) -> None:
        too_long = np.flatnonzero((self._body[:, len(self.names) :] != "").any(axis=1))
        if len(too_long):
            length = np.flatnonzero(self._body[too_long[0]] != "")[-1] + 1
            raise UsageError(
                f"{self.place}, row {self._numbers[too_long[0]]}: {length} cells under {len(self.names)} headings; "
                f"with decimal commas, separate the columns by semicolons"
            )

    def _listed(self, rows: dict[int, str]) -> str:
        text = "row " if len(rows) == 1 else "rows "
        text += ", ".join(f"{self._numbers[index]} ({rows[index]})" for index in sorted(rows)[:8])
        if len(rows) > 8:
            text += f" and {len(rows) - 8} more"
        return text

    def _leave_out_what_is_no_reading(self, head: list[Row]) -> None:
        # In one column, a word such as Mean stands over its figure. Dropping the word would leave the figure.
        left_out, doubtful = labelled_rows(self._body, self.names) if len(self.names) > 1 else ({}, {})
        left_out |= dict.fromkeys(range(rows_of_units(head)), "units")
        self.gaps += rows_of_units(head)
        odd = odd_rows(self._body[:, : len(self.names)])
        doubtful = {index: word for index, word in (odd | doubtful).items() if index not in left_out}
        if doubtful:
            self._note(f"counted as readings: {self._listed(doubtful)}; delete any that is not one")
        if left_out:
            self._note(f"left out, as no readings: {self._listed(left_out)}")
            self._drop(list(left_out))

    def _leave_out_void_results(self) -> None:
        cells = self._body[:, [fold(name) for name in self.names].index("marks")]
        void = {index: "void" for index, cell in enumerate(cells) if _VOID.search(text_of(cell))}
        if void:
            self._note(f"left out, as marked: {self._listed(void)}")
            self._drop(list(void))

    def _drop(self, indexes: list[int]) -> None:
        self._body = np.delete(self._body, indexes, axis=0)
        self._numbers = np.delete(self._numbers, indexes)

    def refusal(self, problem: str) -> UsageError:
        return UsageError(f"{self.place}: {problem}")

    def bad_cell(self, number: int, name: str | int, problem: str) -> UsageError:
        return UsageError(f"{self.place}, row {number}, column {self.heading(name)!r}: {problem}")

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, self.names)

    def heading(self, name: str | int) -> str:
        return self.names[self.column(name)] or str(self.column(name) + 1)

    def column(self, name: str | int) -> int:
        """The index of a column that is given by its heading, its number as text, or that index."""
        if isinstance(name, int):
            return name
        folded = [fold(heading) for heading in self.names]
        if folded.count(fold(name)) > 1:
            raise self.refusal(f"two columns are called {name!r}; rename one, or give its number")
        if fold(name) in folded:
            return folded.index(fold(name))
        if name.isdecimal() and 0 < int(name) <= len(folded):
            return int(name) - 1
        near = difflib.get_close_matches(name, self.names, n=1)
        cure = f"did you mean {near[0]!r}?" if near else f"its columns are {self.listing()}"
        raise self.refusal(f"no column is called {name!r}; {cure}")

    def listing(self) -> str:
        return ", ".join(f"{name!r:.40}" for name in self.names[:20] if name)

    def records(self, names: Sequence[str]) -> Iterator[tuple[int, dict[str, Cell]]]:
        """Each row's number and its cells in these columns, some of which may be empty."""
        columns = {name: self.column(name) for name in names}
        for number, row in zip(self._numbers.tolist(), self._body.tolist(), strict=True):
            yield number, {name: row[index] for name, index in columns.items()}

    def _cells(self, name: str | int, *, merged: bool = False) -> Iterator[tuple[int, Cell]]:
        above = None
        for number, cell in zip(map(int, self._numbers), self._body[:, self.column(name)], strict=True):
            if cell != "":
                above = cell
            elif above is None or not merged:
                raise self.bad_cell(number, name, "the cell is empty; fill it in, or delete the row")
            yield number, above

    def _sample(self, index: int, count: int = _HEAD) -> tuple[list[Cell], str]:
        """A column's first cells without the unit that most of them end in, and that unit."""
        cells = [cell for cell in self._body[:count, index].tolist() if cell != ""]
        units = Counter(unit_after(text_of(cell)).strip() for cell in cells[:50])
        unit = next((unit for unit, uses in units.items() if 2 * uses > units.total()), "")
        return [text_of(cell).removesuffix(unit).rstrip() for cell in cells] if unit else cells, unit

    def numeric_columns(self) -> list[int]:
        return [index for index in range(len(self.names)) if any(map(is_number, self._sample(index, 50)[0]))]

    def _is_counter(self, index: int) -> bool:
        """Whether the column goes up in even steps, as a counter or a clock does."""
        cells = self._sample(index, 50)[0]
        values = [cell if isinstance(cell, float) else read_number(cell, self._tables_mark or ".") for cell in cells]
        steps = [b - a for a, b in pairwise(value for value in values if value is not None)]
        return len(steps) > 1 and 4 * sum(abs(step - steps[-1]) < 1e-6 * steps[-1] for step in steps) > 3 * len(steps)

    def only_numeric_column(self, option: str) -> int:
        """The column to read when the user named none."""
        if len(self.names) == 1:
            return 0
        numeric = self.numeric_columns()
        readings = [index for index in numeric if not self._is_counter(index)]
        if len(readings) != 1:
            raise self.refusal(f"say which column to read with {option}; it has {self.listing()}")
        if len(numeric) > 1:
            self._note(f"reading the column {self.heading(readings[0])!r}, since the others only count")
        return readings[0]

    def keep(self, name: str, value: str) -> None:
        """Keep only the rows where a column has this value."""
        labels = self.labels(name)
        unwanted = {label for label in set(labels) if fold(label) != fold(value)}
        if unwanted == set(labels):
            raise self.refusal(f"no row has {name} = {value}; the column holds {', '.join(sorted(unwanted)[:8])}")
        self._drop([index for index, label in enumerate(labels) if label in unwanted])

    def without_gaps(self, name: str | int) -> "Sheet":
        """A sheet of the rows in which this column has a reading. Its notes go to this one."""
        index = self.column(name)
        column = self._body[:, index]
        gaps = np.flatnonzero(gaps_in(column, self.names[index])).tolist()
        if len(gaps) == len(column):
            raise self.refusal(f"the column {self.heading(name)!r} holds no readings; choose another with --column")
        rest = copy.copy(self)
        if gaps:
            rows = self._listed({gap: text_of(column[gap]) or "empty" for gap in gaps})
            self._note(f"left out of {self.heading(name)!r}, as gaps: {len(gaps):,} of {len(column):,} cells; {rows}")
            rest._drop(gaps)
            rest.gaps += len(gaps)
        return rest

    @property
    def row_numbers(self) -> NDArray[np.intp]:
        """As a spreadsheet shows them."""
        return self._numbers

    def labels(self, name: str | int, *, merged: bool = False) -> list[str]:
        """Names of parts, operators or members. Names that differ only in case or spacing get the first spelling."""
        spellings: dict[str, str] = {}
        by_cell: dict[Cell, str] = {}  # Folding is slow, and a column has few different cells.
        labels = []
        for _, cell in self._cells(name, merged=merged):
            if cell not in by_cell:
                by_cell[cell] = spellings.setdefault(fold(cell), text_of(cell))
            labels.append(by_cell[cell])
        return labels

    def numbers(self, name: str | int) -> list[float]:
        return self._floats(name).tolist()

    def _floats(self, name: str | int) -> "array[float]":
        sample, unit = self._sample(self.column(name))
        text = self._body[:, self.column(name)]
        if unit:
            text = text.astype(np.dtypes.StringDType())
            bare = np.strings.rstrip(np.strings.replace(text, unit, "", 1))
            for index in np.flatnonzero(
                ~np.strings.endswith(text, unit) | (np.strings.rstrip(bare, "0123456789") == bare)
            ):
                problem = f"{text[index]!r:.40} is not in {unit}, as the rest are; correct the cell"
                raise self.bad_cell(self._numbers[index], name, problem)
            text = bare
        mark = self._decimal or _commonest_mark(sample) or self._tables_mark
        values = plain_numbers(text, mark or self._usual_mark)
        if values is not None and abs(values).max() < _OVERLOAD:
            return array("d", values.tobytes())
        cells = [(number, cell) for (number, _), cell in zip(self._cells(name), text, strict=True)]
        mark = mark or self._mark_from_all_rows(name, cells)
        return array("d", (self._read(number, name, cell, mark) for number, cell in cells))

    def readings(self, name: str | int) -> Sequence[float]:
        """The numbers of a column that holds one quantity. A value far from all others gets a note."""
        values = self._floats(name)
        some = sorted(values[:: len(values) // _HEAD + 1])
        low, high = some[len(some) // 10], some[-1 - len(some) // 10]
        data = np.asarray(values)
        far = np.flatnonzero(np.maximum(low - data, data - high) > 10 * (high - low or np.inf))
        if len(far) == 1:
            row = f"row {self._numbers[far[0]]} holds {data[far[0]]:.9g}"
            self._note(f"{row}, which is far from the rest; delete it if it is no reading")
        elif len(far):
            rows = self._listed({int(index): f"{data[index]:.9g}" for index in far})
            self._note(f"far from the rest: {rows}; delete any that is no reading")
        return values

    def unit_of(self, name: str | int) -> str:
        """The unit that stands in the cells of a column, if one does."""
        return self._sample(self.column(name))[1]

    def repeated_ids(self) -> tuple[str, int] | None:
        """A column of serial numbers in which some come again, and how many rows are such repeats."""
        for index, name in enumerate(self.names):
            if _SERIAL_NUMBER.fullmatch(fold(name)):
                ids = self._body[:, index][self._body[:, index] != ""]
                repeats = len(ids) - len(set(ids.tolist()))
                if 0 < 2 * repeats < len(ids):  # With more repeats, the column names the kind of part.
                    return name, repeats
        return None

    def _read(self, number: int, name: str | int, cell: Cell, mark: str) -> float:
        value = cell if isinstance(cell, float) else read_number(cell, mark)
        if value is None:
            problem = f"{cell!r:.40} is not a number with {mark!r} as decimal mark; correct the cell"
            raise self.bad_cell(number, name, problem)
        if not abs(value) < _OVERLOAD:
            raise self.bad_cell(number, name, f"{value:g} is how a meter says overload; delete the row")
        return value

    @cached_property
    def _tables_mark(self) -> str | None:
        return _commonest_mark(self._body[:_HEAD].ravel()[: 5 * _HEAD].tolist())

    @property
    def _usual_mark(self) -> str:
        return "," if self._delimiter == ";" else "."

    def _mark_from_all_rows(self, name: str | int, cells: Iterable[tuple[int, Cell]]) -> str:
        """The decimal mark of a column whose first rows leave it open."""
        doubt = None
        for number, cell in cells:
            if isinstance(cell, float):
                continue
            marks = possible_marks(cell)
            if len(marks) == 1:
                return marks.pop()
            if doubt is None and marks and re.search("[.,]", in_ascii(cell)) and self._usual_mark not in in_ascii(cell):
                problem = f"{cell!r} may hold a decimal mark or a thousands mark; give --decimal . or --decimal ,"
                doubt = self.bad_cell(number, name, problem)
        if doubt:
            raise doubt
        return self._usual_mark
