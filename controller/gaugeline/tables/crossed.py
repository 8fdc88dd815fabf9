"""The readings of a gauge R&R study, in any of the layouts that forms have."""

import re
from collections.abc import Iterable

from gaugeline.tables.cells import fold, text_of
from gaugeline.tables.layout import OPERATOR, summary_word
from gaugeline.tables.sheet import Sheet

_PART = r"(part|sample|piece|teil|pieza)( ?(no|nr|number|id|#)\.?)?"
_TRIAL = r"(trial|run|rep(eat|licate)?|messung|versuch|ensayo)( ?(no|nr|number|#)\.?)?"
_ASIDE = r"r|(ref(erence)?|master|temp\w*|date|time)\b.*"

Crossed = tuple[list[str], list[str], list[float]]
"""Each reading's part, operator and value."""


def _column(sheet: Sheet, given: str | None, pattern: str) -> int | None:
    if given:
        return sheet.column(given)
    return next((n for n, name in enumerate(sheet.names) if re.fullmatch(pattern, fold(name))), None)


def _stem(label: str) -> str:
    """The A of A1, of "A trial 2" and of "Trial 2 A"."""
    without_trial = re.sub(rf"(?i)\b{_TRIAL}[-_ ]*\d+", "", label)
    if without_trial != label:
        return without_trial.strip("-_ ./,")
    numbered = re.fullmatch(r"(.*?)[-_ ./#]*\d+", label)
    return numbered[1] if numbered else label


def _holds_readings(heading: str) -> bool:
    word = summary_word(heading)
    return not (re.fullmatch(_ASIDE, fold(heading)) or word) or fold(heading) in ("max", "sd")


def _filled_in(labels: Iterable[str]) -> list[str]:
    """An empty label is part of a merged cell, and takes the label before it."""
    filled = []
    last = ""
    for label in labels:
        last = label or last
        filled.append(last)
    return filled


def _check_trial_numbers(sheet: Sheet, trials: int) -> None:
    for row, cells in sheet.records([sheet.heading(trials)]):
        label = text_of(cells[sheet.heading(trials)])
        if not re.search(r"\d", label):
            raise sheet.bad_cell(row, trials, f"{label!r} is no trial's number; correct it, or delete the row")


def _have_one_stem(sheet: Sheet, columns: list[int]) -> bool:
    return len({fold(_stem(sheet.names[n])) for n in columns}) == 1


def _operators_across(sheet: Sheet, columns: list[int], *, has_trial_column: bool) -> list[str]:
    """The operator of each column of readings."""
    stems = [_stem(sheet.names[n]) for n in columns]
    if not _have_one_stem(sheet, columns):
        return stems
    headings = [sheet.heading(n) for n in columns]
    if len(set(headings)) < len(headings):  # The trials repeat under the operators' names.
        above = _filled_in(sheet.above + [""] * len(sheet.names))
        return [above[n] for n in columns]
    if has_trial_column or re.fullmatch(f"{OPERATOR}|op\\.?", fold(stems[0])):
        return headings
    return ["one operator"] * len(columns)


def crossed(sheet: Sheet, part: str | None, operator: str | None, value: str | None) -> Crossed:
    """The arguments name the columns that the user chose. The others are found by their headings."""
    part_column = _column(sheet, part, _PART)
    operator_column = _column(sheet, operator, OPERATOR)
    trial_column = _column(sheet, None, _TRIAL)
    numeric = [n for n in sheet.numeric_columns() if n not in (part_column, operator_column, trial_column)]
    across = [n for n in numeric if _holds_readings(sheet.names[n])]
    if sheet.has("min") or part_column is None or operator_column is not None:  # Then Max is no operator.
        across = [n for n in across if not summary_word(sheet.names[n])]
    if value or sheet.has("value") or len(across) < 2:  # Each row holds one reading.
        values = sheet.numbers(value or (across[0] if len(across) == 1 else "value"))
        parts = sheet.labels("part" if part_column is None else part_column)
        return parts, sheet.labels("operator" if operator_column is None else operator_column), values

    if trial_column is not None:
        _check_trial_numbers(sheet, trial_column)
    headings = [sheet.heading(n) for n in across]
    if part_column is not None and operator_column is None:
        names = _operators_across(sheet, across, has_trial_column=trial_column is not None)
        down = sheet.labels(part_column, merged=True)
        parts = down * len(across)
        operators = [name for name in names for _ in down]
        layout = f"the readings of {', '.join(dict.fromkeys(names))}"
    elif operator_column is not None and _have_one_stem(sheet, across):
        down = sheet.labels(operator_column, merged=True)
        if "/" in sheet.names[operator_column]:  # Under Operator/Trial stand "A 1", "2", "3", "B 1".
            down = _filled_in(map(_stem, down))
        operators = down * len(across)
        if part_column is None:
            parts = [name for name in headings for _ in down]
            layout = "parts"
        else:
            parts = sheet.labels(part_column, merged=True) * len(across)
            layout = "trials"
    else:
        raise sheet.refusal(f"say which columns to read with --part, --operator and --value; it has {sheet.listing()}")
    unused = "".join(f"; {sheet.heading(n)!r} is left out" for n in numeric if n not in across)
    sheet.notes.append(f"{sheet.place}: the columns {headings[0]!r} to {headings[-1]!r} are taken as {layout}{unused}")
    return parts, operators, [reading for n in across for reading in sheet.numbers(n)]
