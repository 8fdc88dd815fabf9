"""Prints every recipe's limits as the station understood them, to hold against the drawing."""

from decimal import Decimal
from typing import TYPE_CHECKING

from gaugeline.cli.output import emit, say, table

if TYPE_CHECKING:
    from gaugeline.stationfile.model import StationFile
    from gaugeline.stationfile.recipes import CharacteristicKeys

_HEADER = ("characteristic", "nominal", "deviations", "lower", "upper", "unit", "row")


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.15g}"


def _deviations(keys: "CharacteristicKeys") -> str:
    """They are worked out from the limits, since the limits are what decides."""
    if keys.record_only:
        return "only recorded"
    if keys.expect is not None:
        return (
            f"expects {keys.expect!r}" if isinstance(keys.expect, str | list) else f"expects {str(keys.expect).lower()}"
        )
    if keys.nominal is None or len(keys.limits) < 2:
        return "-"
    low, high = (float(Decimal(repr(limit)) - Decimal(repr(keys.nominal))) for limit in keys.limits)
    return f"±{high:.15g}" if low == -high else f"{high:+.15g}/{low:+.15g}"


def show_limits(file: "StationFile", *, as_json: bool) -> None:
    for recipe_name, recipe in file.recipes.items():
        lines = []
        for name, keys in recipe.characteristics.items():
            unit = file.unit_of(recipe_name, name)
            place = file.rows.get((recipe_name, name))
            row = int(place.rpartition(" ")[2]) if place else None
            if as_json:
                facts = keys.model_dump(include={"nominal", "lower", "upper", "expect", "record_only", "classes"})
                emit({"recipe": recipe_name, "characteristic": name, **facts, "unit": unit, "row": row})
                continue
            limits = [_number(keys.lower), _number(keys.upper)]
            lines.append([name, _number(keys.nominal), _deviations(keys), *limits, unit, row or "-"])
            for grade, (low, high) in keys.classes.items():
                lines.append([f"  class {grade}", "", "", _number(low), _number(high), unit, ""])
        if not as_json:
            say(f"\nRecipe {recipe_name}" + (f", drawing {recipe.drawing}" if recipe.drawing else ""))
            table(_HEADER, lines)
