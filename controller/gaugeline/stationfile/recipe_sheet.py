"""The sheet of a recipe table: which sheet it is, what its columns are, and how it writes numbers."""

import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.recipes import CharacteristicKeys
from gaugeline.stationfile.tolerances import numbers_in
from gaugeline.tables.cells import Cell, fold, text_of
from gaugeline.tables.grid import Grid, read_grids
from gaugeline.tables.layout import find_header, is_number
from gaugeline.tables.numbers import possible_marks
from gaugeline.tables.workbook import MissingResult
from gaugeline_drivers.text.numbers import readings_of
from gaugeline_drivers.text.unit_table import is_known

NAMES = ("recipe", "characteristic")
OF_THE_RECIPE = {
    "number",
    "code",
    "part_number",
    "drawing",
    "customer",
    "like",
    "id_pattern",
    "max_attempts",
    "require",
    "ordered",
    "stop_at_reject",
    "constants",
}
SIZES = {"lower", "upper", "nominal", "tolerance", "plus", "minus", "classes", "mean", "sd"}
"""The columns whose numbers are in the unit of the characteristic."""
TEXTS = {*NAMES, "code", "part_number", "drawing", "customer", "like", "channel", "formula", "unit", "prompt"}
TEXTS |= {"id_pattern", "require", "before", "between", "after"}
WORDS = {"rule", "shape"}
SWITCHES = {"ordered", "stop_at_reject", "early_reject", "reseat", "record_only", "expect"}
PROCESS = ("mean", "sd", "shape")
_TABLES = ("constants", "classes")
_KEYS = {*NAMES, *OF_THE_RECIPE, *CharacteristicKeys.model_fields, *PROCESS, "plus", "minus"} - {"process"}
_SIDES = {"+": "plus", "plus": "plus", "-": "minus", "−": "minus", "–": "minus", "minus": "minus"}
_ONE_SIDE = re.compile(r"(?:tolerance|tol\.?)? ?[(\[]?(plus|minus|[-+−–])[)\]]? ?(?:tolerance|tol\.?)?")
# Without one of these columns no limit is misread, so a heading such as "Drawing no" is not taken for a misspelling.
_HARMLESS_TO_MISS = {"part_number", "drawing", "customer", "formula", "record_only", "unit", "plus", "minus"}
_LOOKS_LIKE_A_LIMIT = re.compile(r"\b(?:m(?:in|ax)(?:imum|imal)?|[ul][st]l|limits?|lower|upper|low|high|[ou][gst]g)\b")
_LOOKS_LIKE_A_DEVIATION = re.compile(r"\b(?:tol|toleranz|tolerances?|dev|deviation)\b|±")
_LOOKS_LIKE_A_UNIT = re.compile(r"\b(?:unit[sé]?|uom|u/m|unidad)\b|einheit|单位")
_EMPTY = ("", "-", "–", "—")


@dataclass(frozen=True)
class Column:
    """A column that is a key of the station file."""

    index: int
    heading: str
    key: str
    name: str = ""
    """The A of classes.A."""
    unit: str = ""
    """The unit in the heading, as in "nominal (mm)"."""


def _texts(grid: Grid) -> set[str]:
    return {fold(cell) for _, row in grid.head[:200] for cell in row}


def _choose_sheet(grids: list[Grid], path: Path, name: str | None) -> Grid:
    if name is not None:
        named = [grid for grid in grids if fold(grid.name) == fold(name)]
        if len(named) == 1:
            return named[0]
        problem = f"has no sheet called {name!r}"
    else:
        # A sheet of notes is passed over. One that may be the table with a misspelt heading is not.
        candidates = [grid for grid in grids if _texts(grid) & set(NAMES)]
        before = grids[: grids.index(candidates[0])] if candidates else grids
        if len(grids) == 1:
            return grids[0]
        if len(candidates) == 1 and not any(is_number(text) for grid in before for text in _texts(grid)):
            return candidates[0]
        problem = "has several sheets that may hold the recipes"
    if not grids[0].name:
        raise UsageError(f"{path}: a CSV file has no sheets; remove recipe_sheet from [station]")
    names = ", ".join(repr(grid.name) for grid in grids)
    raise UsageError(f'{path}: {problem}; write recipe_sheet = "..." in [station], with one of {names}')


class RecipeSheet:
    """The rows of a recipe table, by column."""

    def __init__(self, path: Path, sheet: str | None, decimal: str | None) -> None:
        self.notes: list[str] = []
        self._grid = _choose_sheet(read_grids(path, as_shown=True, notes=self.notes), path, sheet)
        self.place = self._grid.place
        header = find_header(self._grid.head, NAMES) or 0
        header_number, headings = self._grid.head[header]
        if header:
            self.notes.append(f"{self.place}: row {header_number} is the header; rows above it are skipped")
        self._header_length = self._grid.lengths[header]
        self._indexes = range(header + 1, len(self._grid.cells))
        self._rows: list[list[Cell]] = self._grid.cells[header + 1 :].tolist()
        self._headings = [text_of(cell) for cell in headings]
        self.columns = self._find_columns(self._headings)
        if not self._rows:
            raise UsageError(f"{self.place}: there are no rows under the header; add one for each characteristic")
        self._declared_mark = decimal
        self._mark = decimal or self._mark_of_the_numbers()
        minus = [text_of(row[column.index]) for column in self.columns if column.key == "minus" for row in self._rows]
        self.has_negative_minus = any(re.match("[-−–].*[1-9]", text) for text in minus)

    def bad_cell(self, row: int, column: Column, problem: str) -> UsageError:
        return UsageError(f"{self.place}, row {row}, column {column.heading!r}: {problem}")

    def _find_columns(self, headings: list[str]) -> list[Column]:
        columns: dict[tuple[str, str], Column] = {}
        for index, heading in enumerate(headings):
            column = self._column(index, heading) if heading else None
            if column is None:
                continue
            first = columns.setdefault((column.key, column.name), column)
            if first is not column:
                raise UsageError(
                    f"{self.place}: the columns {first.heading!r} and {heading!r} are both {column.key}; remove one, "
                    f"or for two deviations call them plus and minus"
                )
        missing = " or ".join(repr(name) for name in NAMES if (name, "") not in columns)
        if missing:
            found = ", ".join(f"{heading!r:.40}" for heading in headings[:20] if heading)
            raise UsageError(
                f"{self.place}: no column is called {missing}; its columns are {found}. A table needs the columns "
                "recipe (the part number), characteristic (what is measured, such as the name of a channel), "
                "and either lower and upper, or nominal and tolerance"
            )
        used = {column.index for column in columns.values()}
        for index, heading in enumerate(headings):
            if heading and index not in used:
                self._place_other_column(index, heading, columns)
        return list(columns.values())

    def _column(self, index: int, heading: str) -> Column | None:
        text = fold(heading)
        bracket = re.search(r"[(\[] *([^()\[\]]*?) *[)\]]$", heading)
        table, _, name = heading.partition(".")
        if fold(table) == "constants" and bracket:
            return Column(index, heading, "constants", name.removesuffix(bracket[0]).strip(), bracket[1])
        if fold(table) in _TABLES and name.strip():
            return Column(index, heading, fold(table), name.strip())
        unit = ""
        if bracket and fold(bracket[1]) not in _SIDES:
            text = fold(heading[: bracket.start()])
            unit = re.sub(r"^(?:±|\+/?-)? *(?:in +)?", "", bracket[1])
        side = _ONE_SIDE.fullmatch(text)
        key = _SIDES[side[1]] if side else re.sub(r"^process[ .]", "", text).replace(" ", "_")
        if key in _KEYS and key not in _TABLES:
            return Column(index, heading, key, unit=unit if key in SIZES else "")

        near = difflib.get_close_matches(key, _KEYS - _HARMLESS_TO_MISS, 1, 0.7)
        if near:
            form = f"{near[0]}.NAME" if near[0] in _TABLES else near[0]
            raise UsageError(
                f"{self.place}: the column {heading!r} is no key; did you mean {form!r}? If not, rename it"
            )
        return None

    def _place_other_column(self, index: int, heading: str, columns: dict[tuple[str, str], Column]) -> None:
        """Leave out a column that is no key, unless it holds units, or a limit that a row may lack."""
        text = re.sub(r" *[(\[].*[)\]]$", "", fold(heading))
        rows = [row for row in self._rows if row[index] not in _EMPTY]
        if _LOOKS_LIKE_A_UNIT.search(text):
            units = {text_of(row[index]) for row in rows}
            if any(is_known(unit) for unit in units):
                if ("unit", "") in columns:
                    raise UsageError(f"{self.place}: {heading!r} is a second column of units; remove one")
                columns["unit", ""] = Column(index, heading, "unit")
                return
        complete = [{"lower", "upper"}, {"plus", "minus"}]
        if not _LOOKS_LIKE_A_DEVIATION.search(text):
            complete.append({"tolerance"})
        if _LOOKS_LIKE_A_LIMIT.search(text) or _LOOKS_LIKE_A_DEVIATION.search(text):
            for row in rows:
                filled = {column.key for column in columns.values() if row[column.index] not in _EMPTY}
                if not any(keys <= filled for keys in complete):
                    raise UsageError(
                        f"{self.place}: the column {heading!r} is no key, but may belong to the limits; call it "
                        "lower, upper, nominal, tolerance, plus or minus. If it is none of these, call it remark"
                    )
        self.notes.append(f"{self.place}: the column {heading!r} is no key, and is left out")

    def rows(self) -> Iterator[tuple[int, dict[Column, Cell]]]:
        """The number of each row, and its cells that hold anything."""
        for index, cells in zip(self._indexes, self._rows, strict=True):
            number = int(self._grid.numbers[index])
            self._check_shape(number, cells, int(self._grid.lengths[index]))
            filled = {column: cells[column.index] for column in self.columns if cells[column.index] not in _EMPTY}
            for column, cell in filled.items():
                if isinstance(cell, MissingResult):
                    cure = "open the workbook in a spreadsheet program and save it, or type the value"
                    raise self.bad_cell(number, column, f"the formula {cell!r:.40} has no stored result; {cure}")
            yield number, filled

    def _check_shape(self, number: int, cells: list[Cell], length: int) -> None:
        """Refuse a row in which a part of a limit may have slipped into another column."""
        too_long = bool(self._grid.delimiter) and any(cell != "" for cell in cells[len(self._headings) :])
        for column in self.columns:
            following = column.index + 1
            if column.key not in SIZES or following >= len(cells) or cells[following] == "":
                continue
            if self._grid.delimiter == "," and length > self._header_length and text_of(cells[following])[0].isdigit():
                too_long = True
            has_heading = following < len(self._headings) and self._headings[following] != ""
            if not has_heading and not too_long:
                problem = f"{text_of(cells[following])!r:.40} stands beside it with no heading; give that column one"
                raise self.bad_cell(number, column, problem)
        if too_long:
            raise UsageError(
                f"{self.place}, row {number}: {length} cells under {len(self._headings)} headings; "
                f"with decimal commas, separate the columns by semicolons"
            )

    def _mark_of_the_numbers(self) -> str | None:
        """None if the table uses both marks. Names and codes have no say, since 4711.01 is no decimal number."""
        indexes = [column.index for column in self.columns if column.key not in TEXTS | WORDS | SWITCHES]
        cells = {row[index] for row in self._rows for index in indexes}
        texts = [cell for cell in cells if isinstance(cell, str)]
        possible = [possible_marks(digits) for text in texts for digits in numbers_in(text)]
        sure = {marks.pop() for marks in possible if len(marks) == 1}
        if not sure:
            return "," if self._grid.delimiter == ";" else "."
        return sure.pop() if len(sure) == 1 else None

    def number(self, digits: str) -> float:
        """The value of a number with no sign. Raises ValueError with the cure."""
        readings = {value for mark, value in readings_of(digits).items() if self._declared_mark in (None, mark)}
        if not readings or max(readings) >= 1e100:
            rule = f" with {self._declared_mark!r} as decimal mark" if self._declared_mark else ""
            raise ValueError(f"{digits!r:.40} is not a number{rule}; correct it")
        if len(readings) > 1 and (self._mark is None or self._mark not in digits):
            raise ValueError(
                f"{digits!r} may hold a decimal mark or a thousands mark; "
                f'write recipe_decimal = "." or recipe_decimal = "," in [station]'
            )
        return min(readings)  # The larger reading takes the mark for a thousands mark.
