"""One cell of a table, and its text."""

import re
import unicodedata

Cell = str | float
Row = tuple[int, list[Cell]]
"""The row's number as a spreadsheet shows it, and its cells without the empty ones at the end."""


def text_of(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def fold(cell: Cell) -> str:
    """The text in a form for comparing, in which case and spacing make no difference."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", text_of(cell))).strip().casefold()


def visible(text: str) -> str:
    return text.replace("\u200b", "").replace("\ufeff", "")


def trimmed(cells: list[Cell]) -> list[Cell]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells
