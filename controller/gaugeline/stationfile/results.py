"""The names by which a formula refers to the results of a part."""

import math
import re
from typing import Literal, NamedTuple

from gaugeline.stationfile.recipes import RecipeKeys

_OF_AN_EARLIER_TEST = re.compile(r"(earlier|hours_since)\((.+)\)")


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
    found = {"pi": math.pi} | recipe.constants
    return {
        name: value for name, value in found.items() if name in recipe.constants or name not in recipe.characteristics
    }


def earlier_results_of(recipe: RecipeKeys) -> list[str]:
    """The characteristics whose results from an earlier test this recipe needs."""
    references = [reference(name) for name in recipe.names]
    return list(dict.fromkeys(found.characteristic for found in references if found.kind != "result"))
