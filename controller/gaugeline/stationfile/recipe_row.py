"""One row of a recipe table, as keys of the station file."""

import math
import re
from typing import Any

from gaugeline.stationfile.recipe_sheet import (
    OF_THE_RECIPE,
    PROCESS,
    SIZES,
    SWITCHES,
    TEXTS,
    WORDS,
    Column,
    RecipeSheet,
)
from gaugeline.stationfile.tolerances import ReadNumber, Size, look_like_limits, read_range, read_size, read_tolerance
from gaugeline.tables.cells import Cell, fold, text_of
from gaugeline.tables.workbook import FormattedNumber, TypedSum
from gaugeline_drivers.text.numbers import split_unit
from gaugeline_drivers.text.unit_table import split_remark
from gaugeline_drivers.text.units import conversions

_WHOLE = {"number", "max_attempts", "readings", "min_readings", "max_readings"}
_DEVIATIONS = {"tolerance", "plus", "minus"}
_TRUTH = dict.fromkeys(("true", "yes", "1", "wahr"), True) | dict.fromkeys(("false", "no", "0", "falsch"), False)


def _is_same_unit(unit: str, wanted: str, *, is_difference: bool) -> bool:
    found = conversions(unit, wanted)
    return bool(found) and all(math.isclose(scale, 1) and (is_difference or not offset) for scale, offset in found)


def _name_in(cell: Cell) -> str:
    """A code keeps the zeros that its format puts before it."""
    if isinstance(cell, FormattedNumber) and cell.shown.isdecimal():
        return cell.shown
    return text_of(cell).replace("\u00a0", " ")


class RecipeRow:
    """Reads the cells of one row. Nothing is converted, so every unit in the row must be that of the characteristic."""

    def __init__(self, sheet: RecipeSheet, number: int, cells: dict[Column, Cell]) -> None:
        self._sheet = sheet
        self._number = number
        self._cells = cells
        self.place = f"{sheet.place}, row {number}"
        self._texts = {column.key: _name_in(cell) for column, cell in cells.items() if column.key in TEXTS}
        self._unit = ""
        self._nominal: float | None = None

    def text(self, key: str) -> str:
        return self._texts.get(key, "")

    def refusal(self, key: str, problem: str, name: str = "") -> Exception:
        column = next(column for column in self._sheet.columns if (column.key, column.name) == (key, name))
        return self._sheet.bad_cell(self._number, column, problem)

    def keys(self, unit: str) -> tuple[dict[tuple[str, str], object], dict[str, Any]]:
        """The recipe's values by key and name, and the characteristic's keys. `unit` is the characteristic's."""
        self._unit = unit
        of_recipe: dict[tuple[str, str], object] = {}
        keys: dict[str, Any] = {}
        # The unit and the nominal come first, because the other cells are read with them.
        for column in sorted(self._cells, key=lambda column: (column.key != "unit", column.key != "nominal")):
            try:
                value = self._value(column, self._cells[column])
            except ValueError as error:
                raise self._sheet.bad_cell(self._number, column, str(error)) from None
            if column.key in OF_THE_RECIPE:
                of_recipe[column.key, column.name] = value
            elif column.key in PROCESS:
                keys.setdefault("process", {})[column.key] = value
            elif column.name:
                keys.setdefault(column.key, {})[column.name] = value
            elif column.key not in ("recipe", "characteristic"):
                keys[column.key] = value
            self._nominal = keys.get("nominal")
        self._join_sides(keys)
        self._check_limits(keys)
        return of_recipe, keys

    def _value(self, column: Column, cell: Cell) -> object:
        if column.key == "unit":
            self._check_unit(self.text("unit"), "the row", is_difference=False)
        if column.key == "require":
            return [name.strip() for name in re.split("[,;\n]", self.text("require")) if name.strip()]
        if column.key in TEXTS:
            return self.text(column.key)
        if column.key in SWITCHES:
            return _TRUTH.get(fold(cell), text_of(cell))
        if column.key in WORDS:
            return fold(cell)

        number: ReadNumber = self._sheet.number if isinstance(cell, str) else float
        text = cell.shown if isinstance(cell, FormattedNumber) else text_of(cell)
        if column.key == "tolerance":
            if isinstance(cell, TypedSum):
                raise ValueError(
                    f"the spreadsheet has calculated it to {text}; type an apostrophe before the tolerance"
                )
            return [self._in_unit(size, column, text) for size in read_tolerance(text, number)]
        if column.key == "classes":
            return [self._in_unit(size, column, text) for size in read_range(text, number)]
        if column.key == "constants":
            digits, unit = split_unit(text)
            size = read_size(digits, number)
            unit = unit or size.unit or column.unit
            return f"{size.value!r} {unit}" if unit else size.value
        size = read_size(text, number)
        if column.key == "minus":
            # A table may write the lower deviations with their minus signs or without, but not both.
            if size.sign or size.value == 0:
                return self._in_unit(size, column, text)
            if self._sheet.has_negative_minus:
                raise ValueError(f"{text} has no sign, but others in this column have; write -{text}, or '+{text}")
            return -self._in_unit(size, column, text)
        if column.key in SIZES:
            return self._in_unit(size, column, text)
        if size.unit:
            raise ValueError(f"{text!r:.40} is not a number; write it without a unit")
        return int(size.value) if column.key in _WHOLE and size.value.is_integer() else size.value

    def _in_unit(self, size: Size, column: Column, text: str) -> float:
        is_difference = column.key in (*_DEVIATIONS, "sd")
        stated = Size(size.value, size.unit or column.unit)
        if stated.is_share and column.key in _DEVIATIONS:
            if split_remark(self._unit)[0] != stated.unit:
                return stated.share_of(self._nominal)
            if size.unit:
                raise ValueError(
                    f"{text!r:.40} may be a share of the nominal, or a number in the unit {self._unit}; "
                    f"write the deviation with no unit"
                )
        self._check_unit(size.unit, repr(text), is_difference=is_difference)
        self._check_unit(column.unit, repr(column.heading), is_difference=is_difference)
        return size.value

    def _check_unit(self, unit: str, what: str, *, is_difference: bool) -> None:
        if not unit:
            return
        if not self._unit and (unit[0].isalpha() or unit[0] in '°"') and len(unit) > 1:
            self._unit = unit  # The channel has no unit, so the row need only agree with itself.
        if not _is_same_unit(unit, self._unit, is_difference=is_difference):
            if not self._unit:
                raise ValueError(f"{what} is in {unit!r}, but the channel has no unit; give the channel its unit")
            raise ValueError(
                f"{what} is not in {self._unit!r}, but in {unit!r}; nothing is converted, "
                f"so write the numbers in {self._unit}"
            )

    def _join_sides(self, keys: dict[str, Any]) -> None:
        """Makes one tolerance of the columns plus and minus."""
        sides = {side: keys.pop(side) for side in ("minus", "plus") if side in keys}
        if not sides:
            return
        given = next(iter(sides))
        if len(sides) == 1:
            raise self.refusal(given, "the row has one side only; give plus and minus, and write 0 for no deviation")
        if "tolerance" in keys:
            raise self.refusal(given, "the row has a tolerance too; give one of the two")
        if sides["minus"] >= sides["plus"]:
            raise self.refusal(given, "the lower deviation is not below the upper one; write both with their signs")
        keys["tolerance"] = [sides["minus"], sides["plus"]]

    def _check_limits(self, keys: dict[str, Any]) -> None:
        """Refuse deviations that stand in the columns for limits, and limits that stand in that for deviations."""
        nominal = self._nominal
        if not nominal:
            return
        limits = {key: keys[key] for key in ("lower", "upper") if key in keys}
        lower = limits.get("lower", -math.inf)
        upper = limits.get("upper", math.inf)
        if lower <= nominal <= upper:
            near_zero = len(limits) == 1 and all(abs(limit) <= abs(nominal) / 10 for limit in limits.values())
            looks_like_deviations = near_zero or (bool(limits) and lower == -upper)
        else:
            looks_like_deviations = all(abs(limit) < abs(limit - nominal) for limit in limits.values())
        if looks_like_deviations:
            raise self.refusal(
                next(iter(limits)),
                f"beside the nominal {nominal:.12g}, this looks like a deviation; put deviations in tolerance, "
                f"or if it is a limit, leave the nominal empty",
            )
        low, high = keys.get("tolerance", (0, 0))
        around_the_nominal = low * high > 0 and low <= nominal <= high
        if around_the_nominal or look_like_limits(low, high, nominal):
            key = "tolerance" if any(column.key == "tolerance" for column in self._cells) else "plus"
            raise self.refusal(key, "these look like limits, not deviations; put limits in lower and upper")
        if min(-low, high) >= abs(nominal):
            self._sheet.notes.append(f"{self.place}: the tolerance is as large as the nominal; check its unit")
