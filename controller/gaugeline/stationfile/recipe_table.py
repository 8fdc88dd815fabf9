"""Recipes from a CSV or xlsx table, with a row for each characteristic and the station file's keys as columns."""

import copy
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.functions import tables_in
from gaugeline.stationfile.recipe_row import RecipeRow
from gaugeline.stationfile.recipe_sheet import RecipeSheet
from gaugeline.tables.cells import fold
from gaugeline_drivers.keys import suggest
from gaugeline_drivers.text.numbers import split_unit

Table = dict[str, Any]
"""A table of the station file, as TOML gives it."""
_LIMITS = {"lower", "upper", "tolerance"}
_NOT_LENT_BY_A_CHARACTERISTIC = {*_LIMITS, "nominal", "classes", "process"}
_NOT_LENT_BY_A_RECIPE = ("number", "code", "part_number", "drawing", "customer")


@dataclass
class RecipeTable:
    """What a recipe table adds to a station file."""

    recipes: dict[str, Table] = field(default_factory=dict)
    rows: dict[tuple[str, ...], str] = field(default_factory=dict)
    """The place of each recipe, and of each of its characteristics."""
    notes: list[str] = field(default_factory=list)


def _text_in(holder: Table, key: str) -> str:
    found = holder.get(key)
    return found if isinstance(found, str) else ""


def _spelt_as_in(known: Collection[str], name: str) -> str:
    """The one known name that differs from this one only in case or spacing, or else the name itself."""
    if not name or name in known:
        return name
    alike = [other for other in known if fold(other) == fold(name)]
    return alike[0] if len(alike) == 1 else name


class _TableReader:
    """Collects the rows of a sheet into recipes."""

    def __init__(self, sheet: RecipeSheet, station_file: Table) -> None:
        self._sheet = sheet
        self._channels = tables_in(station_file, "channels")
        self._written = tables_in(station_file, "recipes")
        self._table = RecipeTable(notes=sheet.notes)

    def read(self) -> RecipeTable:
        lacking: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name, rows in self._rows_by_recipe().items():
            like = next((_spelt_as_in(self._written, row.text("like")) for row in rows if row.text("like")), None)
            if like is not None and like not in self._written:
                cure = suggest(like, self._written)
                raise UsageError(f"{rows[0].place}: like: the station file has no recipe {like!r}; {cure}")
            model = self._written[like] if like else {}
            recipe = self._recipe(name, rows, model)
            if like:
                recipe = _built_on(copy.deepcopy(model), recipe)
                for characteristic in tables_in(model, "characteristics"):
                    if characteristic not in recipe["characteristics"]:
                        lacking[like, characteristic].append(name)
            self._table.recipes[name] = recipe
        for (like, characteristic), names in lacking.items():
            who = names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"
            note = f"{characteristic!r} of {like} has no row, and is not measured, for {who}"
            self._table.notes.append(f"{self._sheet.place}: {note}")
        return self._table

    def _rows_by_recipe(self) -> dict[str, list[RecipeRow]]:
        rows: dict[str, list[RecipeRow]] = defaultdict(list)
        spellings: dict[str, str] = {}
        name = ""
        for number, cells in self._sheet.rows():
            row = RecipeRow(self._sheet, number, cells)
            name = row.text("recipe") or name  # An empty cell continues the recipe above it.
            if not (name and row.text("characteristic")):
                raise row.refusal("characteristic" if name else "recipe", "the cell is empty; fill it in")
            if name in self._written:
                raise row.refusal("recipe", f"the station file has a recipe {name!r} too; rename one")
            first = spellings.setdefault(fold(name).replace(" ", "").replace("–", "-"), name)
            if first != name:
                problem = f"{name!r} and {first!r} differ only in case or spacing; spell them alike, or rename one"
                raise row.refusal("recipe", problem)
            rows[name].append(row)
        return rows

    def _recipe(self, name: str, rows: list[RecipeRow], model: Table) -> Table:
        recipe: Table = {"characteristics": {}}
        places = self._table.rows
        places[name,] = rows[0].place
        for row in rows:
            characteristic, of_recipe, keys = self._read_row(row, tables_in(model, "characteristics"))
            if (name, characteristic) in places:
                problem = f"{name} has {characteristic!r} already, in {places[name, characteristic]}"
                raise row.refusal("characteristic", problem)
            places[name, characteristic] = row.place
            recipe["characteristics"][characteristic] = keys
            for (key, inner), value in of_recipe.items():
                holder = recipe.setdefault(key, {}) if inner else recipe
                first = holder.setdefault(inner or key, value)
                if first != value and key in ("part_number", "drawing", "customer"):
                    holder[key] = ", ".join(dict.fromkeys([*first.split(", "), *str(value).split(", ")]))
                elif first != value:
                    raise row.refusal(key, f"{name} already has {first!r} here; give it once", inner)
        recipe.pop("like", None)
        return recipe

    def _read_row(self, row: RecipeRow, lent: dict[str, Table]) -> tuple[str, dict[tuple[str, str], object], Table]:
        """The name of the row's characteristic, the row's values for the recipe, and the characteristic's keys."""
        name = _spelt_as_in(lent, row.text("characteristic"))
        model = lent.get(name, {})
        if row.text("formula") or "formula" in model:
            return name, *row.keys(_text_in(model, "unit") or row.text("unit"))
        if name not in lent and not row.text("channel"):
            name = _spelt_as_in(self._channels, name)
        channel = _spelt_as_in(self._channels, row.text("channel")) or _text_in(model, "channel") or name
        of_recipe, keys = row.keys(_text_in(self._channels.get(channel, {}), "unit"))
        keys.pop("unit", None)  # It has been held against the unit of the channel.
        if "channel" in keys:
            keys["channel"] = channel
        return name, of_recipe, keys


def _built_on(model: Table, recipe: Table) -> Table:
    """The recipe, with all of the model that does not belong to one part number."""
    lent = tables_in(model, "characteristics")
    own = recipe["characteristics"]
    names = [*own, *(name for name, keys in lent.items() if "expect" in keys)]
    if any(keys.get("record_only") for keys in lent.values()):
        # A formula must come after the results that it uses, so the model's order is kept.
        names = [*(name for name, keys in lent.items() if name in names or keys.get("record_only")), *names]
    characteristics = {}
    for name in names:
        keys = {key: value for key, value in lent.get(name, {}).items() if key not in _NOT_LENT_BY_A_CHARACTERISTIC}
        if _LIMITS & own.get(name, {}).keys():
            keys.pop("record_only", None)
        characteristics[name] = keys | own.get(name, {})
    built = {key: value for key, value in model.items() if key not in _NOT_LENT_BY_A_RECIPE} | recipe
    if isinstance(model.get("constants"), dict):
        built["constants"] = model["constants"] | recipe.get("constants", {})
        for name, lent_constant in model["constants"].items():
            if isinstance(lent_constant, str) and isinstance(built["constants"][name], float):
                built["constants"][name] = f"{built['constants'][name]!r} {split_unit(lent_constant)[1]}"
    return built | {"characteristics": characteristics}


def read_recipe_table(path: Path, station_file: Table) -> RecipeTable:
    """`station_file` gives the units of the channels, the recipes that `like` names, and the keys of [station]."""
    station = station_file["station"]
    decimal = station.get("recipe_decimal")
    if decimal not in (None, ".", ","):
        return RecipeTable()  # The check of the station file reports it.
    sheet = RecipeSheet(path, _text_in(station, "recipe_sheet") or None, decimal)
    return _TableReader(sheet, station_file).read()
