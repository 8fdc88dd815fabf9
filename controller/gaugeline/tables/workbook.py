"""The visible sheets of an xlsx workbook, as rows of cells."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any, Self
from xml.etree.ElementTree import iterparse

from gaugeline.common.errors import UsageError
from gaugeline.tables.cells import Cell, trimmed, visible

MAX_CELLS = 5_000_000
_MAX_UNPACKED_MEGABYTES = 100
_FORMAT_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|General|[eE][-+]|.', re.DOTALL)


class FormattedNumber(float):
    """A number whose format adds to its meaning, as in 5%, 20 µm or the code 00471."""

    shown: str
    """What the cell shows, but with all digits and a decimal point."""

    def __new__(cls, value: float, shown: str) -> Self:
        number = super().__new__(cls, value)
        number.shown = shown
        return number


class MissingResult(str):
    """The text of a formula whose result the workbook does not hold."""


class TypedSum(float):
    """The result of a formula such as =+0.2-0.1, which is what a spreadsheet makes of a typed tolerance."""


def read_workbook(data: bytes, path: Path, *, as_shown: bool) -> list[tuple[str, list[list[Cell]]]]:
    """Each sheet's name and rows. With `as_shown`, formats, merged cells and formulas are looked at too."""
    import openpyxl

    cells = 0
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_MEGABYTES << 20:
                raise UsageError(f"{path}: unpacks to over {_MAX_UNPACKED_MEGABYTES} MB; save the table alone as CSV")
            warnings.simplefilter("ignore")  # The warnings are about styles and extensions, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = []
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    continue
                sheet.reset_dimensions()  # Some programs state a wrong size.
                rows = []
                for row in sheet.iter_rows(values_only=not as_shown):
                    cells += len(row) + 1
                    if cells > MAX_CELLS:
                        raise UsageError(f"{path}: over {MAX_CELLS:,} cells; save the table alone as CSV")
                    rows.append(trimmed([_as_shown(cell) if as_shown else _plain(cell) for cell in row]))
                if as_shown:
                    # In read-only mode, openpyxl gives neither merged ranges nor a formula beside its result.
                    with archive.open(sheet._worksheet_path) as source:  # type: ignore[attr-defined]
                        _apply_formulas_and_merges(source, rows, calculated=_was_calculated(archive))
                sheets.append((sheet.title, rows))
    except UsageError:
        raise
    except Exception as error:  # A damaged workbook raises any of a dozen types.
        raise UsageError(f"{path}: not a readable xlsx workbook ({error!r:.80}); save it again") from None
    return sheets


def _was_calculated(archive: zipfile.ZipFile) -> bool:
    """False if the program that wrote the workbook has left the formulas for the spreadsheet to calculate."""
    if "xl/workbook.xml" not in archive.namelist():
        return True
    return not re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))


def _plain(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else visible(str(value)).strip()


def _as_shown(cell: Any) -> Cell:
    value = _plain(cell.value)
    if isinstance(value, str) or cell.number_format == "General":
        return value
    if re.fullmatch("00+", cell.number_format) and value.is_integer():
        return FormattedNumber(value, f"{value:0{len(cell.number_format)}.0f}")
    shown = _formatted(value, cell.number_format)
    return value if shown == f"{value:.15g}" else FormattedNumber(value, shown)


def _formatted(value: float, number_format: str) -> str:
    """The number, with the text that its format puts before and after it."""
    sections: list[list[str]] = [[]]
    for token in _FORMAT_TOKEN.findall(number_format):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    tokens = sections[0]
    digits = [n for n, token in enumerate(tokens) if token in ("0", "#", "?", "General")]
    if not digits:
        return f"{value:.15g}"

    def text(part: list[str]) -> str:
        literal = (token.strip('"').removeprefix("\\") for token in part if token[0] not in "_*[." or token[:2] == "[$")
        return "".join(literal).strip()

    before = text(tokens[: digits[0]])
    after = text(tokens[digits[-1] + 1 :])
    if before == "+" and value <= 0:
        before = ""
    if after.startswith(","):  # This shows thousands, so the cell holds another number than the user sees.
        return f"{value:.15g} shown as {number_format}"
    number = 100 * value if "%" in tokens else value
    return f"{before}{number:.15g}{after}"


def _apply_formulas_and_merges(source: IO[bytes], rows: list[list[Cell]], *, calculated: bool) -> None:
    from openpyxl.utils.cell import coordinate_to_tuple

    def put(row: int, column: int, cell: Cell) -> None:
        cells = rows[row - 1]
        cells.extend([""] * (column - len(cells)))
        cells[column - 1] = cell

    width = max(map(len, rows), default=0)
    merged = 0
    for _, element in iterparse(source):
        tag = element.tag.rpartition("}")[2]
        if tag == "row":
            element.clear()
        elif tag == "c" and len(element) and element[0].tag.endswith("}f"):
            row, column = coordinate_to_tuple(element.attrib["r"])
            formula = element[0].text or ""
            result = element.findtext("{*}v")
            # A program that cannot calculate stores nothing or 0, and asks the spreadsheet to calculate on opening.
            if (not result and element.get("t") != "str") or (not calculated and result in (None, "", "0")):
                put(row, column, MissingResult(f"={formula}"))
            elif result and re.fullmatch(r"[-+]?[0-9.]+%? *[-+/][-+/0-9.% ]+", formula):
                put(row, column, TypedSum(result))
        elif tag == "mergeCell":
            corners = element.attrib["ref"].split(":")
            top, left = coordinate_to_tuple(corners[0])
            bottom, right = coordinate_to_tuple(corners[-1])
            if top > len(rows) or left > len(rows[top - 1]):
                continue
            for row in range(top, min(bottom, len(rows)) + 1):
                for column in range(left, min(right, width) + 1):
                    put(row, column, rows[top - 1][left - 1])
                    merged += 1
            if merged > MAX_CELLS:
                raise ValueError("too many merged cells")
