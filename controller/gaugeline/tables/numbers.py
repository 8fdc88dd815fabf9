"""Numbers as spreadsheets write them, with either decimal mark."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugeline_drivers.text.numbers import readings_of


def possible_marks(text: str) -> set[str]:
    """The decimal marks under which `text` is a number that can be computed with."""
    return {mark for mark, value in readings_of(text).items() if abs(value) < 1e100}


def unit_after(text: str) -> str:
    """The g of "1500.052 g"; empty if the text is no number with a unit."""
    found = re.fullmatch(r"(.{0,40}?\d)(\s*(?:[^\W\d_]|[°%])[^\s\d]{0,9})", text)
    return found[2] if found and possible_marks(found[1]) else ""


def plain_numbers(cells: NDArray[Any], mark: str) -> NDArray[np.float64] | None:
    """A whole column at once. None if any cell needs a closer look."""
    if cells.dtype == object or any((np.strings.find(cells, odd) >= 0).any() for odd in {*".,_"} - {mark}):
        return None
    try:
        return np.asarray((cells if mark == "." else np.strings.replace(cells, ",", ".")).astype(float))
    except (ValueError, RuntimeWarning):
        return None
