"""What a table's rows are: its header, a row of units, and rows that sum the others up."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugeline.tables.cells import Cell, Row, fold, text_of
from gaugeline.tables.numbers import possible_marks, unit_after

_SPOILT = re.compile(
    r"[-+]?[\d.,]+\S{0,3}|#[a-z/0]+[!?]?|n/?a|nan|[-+]?(inf|infinity|∞)|[-?]+|null|none|missing|overload|ol|err"
    r"|(about|approx\.?|ca\.?|[<>~≈]) ?[-+]?\d[\d.,]*|[-+]?\d+[.,]\d+ \S+"
)
OPERATOR = r"(operator|appraiser|inspector|prüfer|operador)( ?(/ ?trial( ?#)?|name|id))?"
_UNIT = re.compile(
    r"[(\[].{1,12}[)\]]|[kmμunp]?(m|g|v|a|s|n|w|f|h|hz|pa|ohms?|ω|bar)([ad]c)?"
    r"|(°|deg ?)[cf]?|%|in(ch)?|sec|volts|rpm|psi"
)
_SUMMARY = re.compile(
    r"(?:(?:part|grand|overall|sample|process|total) )?"
    r"(?:(?P<also_a_name>max|min|nominal|target|total|sd)|upper|lower|mean|sum|ave"
    r"|m(?:ax|in)imum|[ul][stc]l|avg|averages?|x[- ]?bar|x̄"
    r"|(?:mean ?)?[-+±] ?\d ?(?:s|sd|sigma|σ)|m(?:ax|in)\.? (?:tol|limit|spec|value)\w*"
    r"|(?:upper|lower|high|low)(?: spec\w*\.?| tol\w*\.?)?(?: limit)|(?:upper|lower) (?:spec|tol)\w*"
    r"|[-+±]? ?tol(?:erance)?\.? ?[-+]?"
    r"|st(?:andar)?d?\.? ?dev\w*(?:\.[sp])?|std|sigma|variance|median"
    r"|r[- ]?bar|range|count|[cp]pk?|nominal value"
    r"|soll(?:wert|mass)?|nennmass|[ou][gst]g|toleranz|mittelwert|standardabweichung|stabw|spannweite|summe|anzahl"
    r"|media|promedio|rango|desviación\D*|平均值?|标准差|最[大小]值|极差|[上下]限)[.:=]?(?: ?[(\[].*[)\]]:?)?"
)
_GAP = re.compile(
    r"|#(n/a|nv|div/0!|value!|wert!|ref!|num!|null!)|n[./]? ?[ad]\.?|k\. ?a\.?|nan|<na>|\\n|[-–—?.*]+|null|none|missing"
    r"|blank|empty|no (data|value|reading)|not (measured|tested|available)"
)


def gaps_in(cells: NDArray[Any], heading: str) -> NDArray[np.bool_]:
    """Where a column says that it has no reading. A heading or a unit does so too, as where two logs were joined."""
    text = cells.astype(np.dtypes.StringDType(), copy=False)
    # Only cells with no digit at either end are looked at one by one.
    unclear = np.flatnonzero((np.strings.strip(text, "0123456789") == text) | (text == heading))
    words = text[unclear].tolist()
    gaps = {word for word in set(words) if _GAP.fullmatch(fold(word)) or _UNIT.fullmatch(fold(word))}
    if not is_number(heading):
        gaps.add(heading)
    found = np.zeros(len(cells), dtype=bool)
    found[unclear] = [word in gaps for word in words]
    # Right under the heading, any words are a unit or a remark.
    found[0] |= not (_looks_like_data(cells[0]) or re.search(r"\d[.,]\d", text[0]))
    return found


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(possible_marks(cell))


def _looks_like_data(cell: Cell) -> bool:
    """A number, or a spoilt one such as #N/A. Neither may be taken for a header or a title."""
    return is_number(cell) or bool(_SPOILT.fullmatch(fold(cell)) or unit_after(text_of(cell)))


def _numbers_its_columns(cells: list[Cell], below: list[list[Cell]]) -> bool:
    """Whether the row is a header such as `Sample,1,2,3`, above readings that are not such counts."""
    counts = [text_of(cell) for cell in cells if _looks_like_data(cell)]
    if len(counts) < 2 or not all(re.fullmatch("[0-9]{1,3}", count) for count in counts):
        return False
    counting = all(int(now) in (1, int(before) + 1) for before, now in pairwise(["0", *counts])) and "2" in counts
    labelled = not _looks_like_data(cells[0]) and all(is_number(row[0]) for row in below)
    return counting and (len(counts) > 2 or labelled or any(re.search("[.,]", text_of(row[-1])) for row in below))


def _filled(cells: list[Cell]) -> int:
    return sum(cell != "" for cell in cells)


def _row_with_names(rows: list[list[Cell]], wanted: Sequence[str]) -> int | None:
    names = {fold(name) for name in wanted if not name.isdecimal()}
    if not names:
        return None
    for index, (cells, below) in enumerate(pairwise([*rows, []])):
        # A title above the header may be the same word as the heading.
        if names <= set(map(fold, cells)) and not names <= set(map(fold, below)):
            return index
    return None


def find_header(head: list[Row], wanted: Sequence[str]) -> int | None:
    """The index of the header row, or None if the data start at once."""
    rows = [cells for _, cells in head[:200]]
    named = _row_with_names(rows, wanted)
    if named is not None:
        return named
    width = Counter(_filled(cells) for cells in rows[len(rows) // 2 :]).most_common(1)[0][0]
    full_rows = [index for index, cells in enumerate(rows) if _filled(cells) >= width]
    first = full_rows[0]
    if _numbers_its_columns(rows[first], rows[first + 1 : first + 4]):
        return first
    rows_of_words = [index for index in full_rows if not any(map(_looks_like_data, rows[index]))]
    if not rows_of_words or full_rows.index(rows_of_words[0]) > 3:
        return None
    header = rows_of_words[0]
    if width != 1:
        return header
    if header != first:
        return None
    # In a table of one column, titles are as wide as the header. The header is then the last of them.
    while header + 1 in rows_of_words and not re.search(r"\d[.,]\d+$", text_of(rows[header + 1][-1])):
        header += 1
    return header


def _holds_a_number(cells: list[Cell]) -> bool:
    return any(is_number(cell) or re.search(r"\d[.,]\d", text_of(cell)) for cell in cells)


def rows_of_units(body: list[Row]) -> int:
    """How many rows a logger has put between its header and its readings."""
    rows = [cells for _, cells in body[:4]]
    count = next((n for n, cells in enumerate(rows) if _holds_a_number(cells)), 0)
    if count == 0:
        return 0
    beside_the_label = rows[0][1:] or rows[0]
    has_a_unit = any(_UNIT.fullmatch(fold(cell)) for cell in beside_the_label)
    spoilt = any(_looks_like_data(cell) and cell != "-" for cells in rows[:count] for cell in cells)
    return count if has_a_unit and not spoilt else 0


@lru_cache(maxsize=1024)
def summary_word(cell: str) -> re.Match[str] | None:
    return _SUMMARY.fullmatch(fold(cell)) if len(cell) < 40 else None


def _shape(cell: Cell) -> str:
    return "0" if is_number(cell) else re.sub(r"[^\W\d_]+", "a", re.sub(r"[-+]?\d+([.,]\d+)?", "0", text_of(cell)))


def odd_rows(cells: NDArray[Any]) -> dict[int, str]:
    """By index, rows whose label is unlike those of the rest: a word among numbers, or nothing."""
    found: dict[int, str] = {}
    rows = sorted({*range(min(len(cells), 1000)), *range(max(len(cells) - 20, 0), len(cells))})
    for column in range(min(cells.shape[1] - 1, 2)):
        shapes = [_shape(cells[index, column]) for index in rows]
        for usual, count in Counter(shapes).most_common(1):
            odd = (index for index, shape in zip(rows, shapes, strict=True) if shape != usual)
            # In a column of readings, a word such as n/a is a gap and no label.
            odd = (
                index for index in odd if cells[index, column] == "" or not _GAP.fullmatch(fold(cells[index, column]))
            )
            if usual and 4 * count > 3 * len(rows):
                found = {index: text_of(cells[index, column]) or "no label" for index in odd} | found
    # A row with no number, such as one of units, is never taken for a reading.
    return {index: label for index, label in found.items() if any(map(_looks_like_data, cells[index].tolist()))}


def _summary_words(cells: NDArray[Any]) -> dict[int, tuple[int, str]]:
    """By row index, the column and the text of the first word such as Mean or USL."""
    found: dict[int, tuple[int, str]] = {}
    for column in range(cells.shape[1]):
        text = cells[:, column].astype(np.dtypes.StringDType(), copy=False)
        # Only cells that start with a letter, or with a sign as +3s does, are looked at one by one.
        signed = (text < "0") & (text != "") & (np.strings.rstrip(text, "0123456789") == text)
        for index in np.flatnonzero((text >= "A") | signed).tolist():
            if summary_word(text[index]):
                found.setdefault(index, (column, text[index]))
    return found


def labelled_rows(cells: NDArray[Any], names: list[str]) -> tuple[dict[int, str], dict[int, str]]:
    """By index, the rows that start with a word such as Mean, and then those where it may be a name or a remark."""
    labelled = _summary_words(cells)
    uses = Counter(fold(word) for _, word in labelled.values())
    people = {n for n, name in enumerate(names) if re.fullmatch(OPERATOR, fold(name))}
    others = [index for index in range(len(cells)) if index not in labelled] if labelled else []
    # In a column of words, such as a status, such a word counts only above or below all the readings.
    columns_of_words = {
        column
        for column in {column for column, _ in labelled.values()}
        if 2 * sum(bool(re.fullmatch(r"\D+", text_of(cells[index, column]))) for index in others[:50])
        > len(others[:50])
    }

    def starts_its_row(index: int) -> bool:
        column = labelled[index][0]
        among = column in columns_of_words and others[0] < index < others[-1]
        return (column == 0 or cells[index, 0] == "") and not among

    def may_be_a_name(column: int, word: str) -> bool:
        match = summary_word(word)
        return bool(match and match["also_a_name"]) and (uses[fold(word)] > 1 or column in people)

    candidates = sorted(filter(starts_its_row, labelled))
    found = {index for index in candidates if not may_be_a_name(*labelled[index])}
    # A word that may be a name, such as Max, is no name when it stands next to another summary row.
    for before, index in chain(pairwise(candidates), pairwise(candidates[::-1])):
        column, word = labelled[index]
        other_column, other = labelled[before]
        beside = abs(index - before) == 1 and before in found and column == other_column
        if beside and word != other and uses[fold(word)] <= uses[fold(other)]:
            found.add(index)
    return {n: labelled[n][1] for n in found}, {n: word for n, (_, word) in labelled.items() if n not in found}
