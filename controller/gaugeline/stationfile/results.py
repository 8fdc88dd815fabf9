"""Formulas over the results of a part: what their names stand for, their units, and their usual values."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from gaugeline.metrology.formula import parsed
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.recipes import RecipeKeys
from gaugeline.stationfile.units import in_units
from gaugeline.stationfile.usual import accuracy_depends_on_value, guess

_OF_AN_EARLIER_TEST = re.compile(r"(earlier|hours_since)\((.+)\)")
_ASSUMED_HOURS = 24.0


class Reference(NamedTuple):
    """What one name in a formula stands for."""

    kind: Literal["result", "earlier", "hours_since"]
    characteristic: str


def reference(name: str) -> Reference:
    found = _OF_AN_EARLIER_TEST.fullmatch(name)
    if found is None:
        return Reference("result", name)
    return Reference("earlier" if found[1] == "earlier" else "hours_since", found[2])


def constants_of(recipe: RecipeKeys) -> dict[str, float]:
    if "pi" in recipe.characteristics:
        return dict(recipe.constants)
    return {"pi": math.pi} | recipe.constants


def earlier_results_of(recipe: RecipeKeys) -> list[str]:
    """The characteristics whose results from an earlier test this recipe needs."""
    references = [reference(name) for name in recipe.names]
    return list(dict.fromkeys(found.characteristic for found in references if found.kind != "result"))


def units_of(file: StationFile, recipe: str, names: Iterable[str]) -> dict[str, str]:
    """The unit of each of these names that stands for a result, and of the constants that have one."""
    units = dict(file.recipes[recipe].constant_units)
    for name in names:
        kind, characteristic = reference(name)
        if kind == "earlier":
            units[name] = file.unit_of(file.other_recipes_with(characteristic, recipe)[0], characteristic)
        elif kind == "result" and name in file.recipes[recipe].characteristics:
            units[name] = file.unit_of(recipe, name)
    return units


def formula_in_units(file: StationFile, recipe: str, name: str) -> str:
    """A characteristic's formula, with the factors that its units need. Raises ValueError."""
    keys = file.recipes[recipe].characteristics[name]
    assert keys.formula
    return in_units(keys.formula, units_of(file, recipe, keys.names), keys.unit, file.recipes[recipe].constants).text


def measured_behind(recipe: RecipeKeys, name: str) -> list[str]:
    """The measured results, earlier results and hours from which a characteristic is computed in the end."""
    needed = {name}
    for other, keys in reversed(recipe.characteristics.items()):
        if other in needed and keys.formula:
            needed.update(keys.names)
    measured = [other for other in recipe.channels if other in needed]
    return [*measured, *sorted(other for other in needed if reference(other).kind != "result")]


def with_formulas(file: StationFile, recipe: str, name: str, values: Mapping[str, float]) -> dict[str, float]:
    """The values, and those of every formula up to the named one that they are enough for. Raises Implausible."""
    found = constants_of(file.recipes[recipe]) | dict(values)
    for other, keys in file.recipes[recipe].characteristics.items():
        if keys.formula and other not in values and found.keys() >= set(keys.names):
            found[other] = parsed(formula_in_units(file, recipe, other)).value(found)
        if other == name:
            break
    return found


def solved_for(
    file: StationFile, recipe: str, name: str, values: Mapping[str, float], free: str, target: float
) -> dict[str, float]:
    """The values, with the one called `free` moved so that the formula gives about `target`. Raises Implausible."""
    known = with_formulas(file, recipe, name, values)
    moved = parsed(formula_in_units(file, recipe, name)).solved(known, free, target)
    return {**values, free: moved}


def usual_results(file: StationFile, recipe: str, name: str) -> tuple[dict[str, float], str | None]:
    """The usual value of everything behind a formula, and what had to be assumed for that. Raises Implausible."""
    characteristics = file.recipes[recipe].characteristics
    keys = characteristics[name]
    values: dict[str, float] = {}
    unknown: list[str] = []
    assumption = None
    for one in measured_behind(file.recipes[recipe], name):
        kind, characteristic = reference(one)
        if kind == "hours_since":
            hours = keys.typical_hours or max(other.typical_hours or 0.0 for other in characteristics.values())
            values[one] = hours or _ASSUMED_HOURS
            if not hours:
                assumption = f"{one} is taken as {_ASSUMED_HOURS:g}; give typical_hours"
            continue
        owner = recipe if kind == "result" else file.other_recipes_with(characteristic, recipe)[0]
        values[one], is_known = _usual_result(file, owner, characteristic)
        if not is_known:
            unknown.append(one)
    free = [one for one in unknown if one in keys.names]
    if free and keys.usual is not None:
        values = solved_for(file, recipe, name, values, free[-1], keys.usual)
        unknown.remove(free[-1])
    formulas = [parsed(other.formula) for other in characteristics.values() if other.formula]
    results = [one for one in file.recipes[recipe].names if reference(one).kind != "hours_since"]
    results = [one for one in results if one not in constants_of(file.recipes[recipe])]
    has_share = any(accuracy_depends_on_value(file, one) for one in file.recipes[recipe].channels.values())
    if unknown and (has_share or not all(formula.is_linear(results) for formula in formulas)):
        assumption = f"{unknown[0]} is taken as {values[unknown[0]]:.6g}; give it its usual value, as nominal"
    return with_formulas(file, recipe, name, values), assumption


def _usual_result(file: StationFile, recipe: str, name: str) -> tuple[float, bool]:
    keys = file.recipes[recipe].characteristics[name]
    if keys.usual is not None:
        return keys.usual, True
    if keys.formula:
        return 1.0, False
    channel = keys.channel or name
    how_well, value = guess(file, recipe, channel)
    return (value if how_well else 1.0), file.channels[channel].typical is not None
