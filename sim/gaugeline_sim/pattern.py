"""Spells a reading so that it fits a station file's own regular expression."""

import re
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

from gaugeline_sim.formats import Shown

# The standard library has no public parser for its patterns, and the private one has no type annotations.
_PARSER = import_module("re._parser")
_CATEGORIES = {"CATEGORY_DIGIT": "0", "CATEGORY_SPACE": " ", "CATEGORY_NOT_WORD": " "}


def _shortest(nodes: Any, groups: dict[int, str]) -> str:
    """The shortest text that fits the parsed pattern, with the given groups filled in."""
    text = ""
    for operator, argument in nodes:
        match operator.name:
            case "LITERAL":
                text += chr(argument)
            case "RANGE":
                text += chr(argument[0])
            case "CATEGORY":
                text += _CATEGORIES.get(argument.name, "x")
            case "ANY" | "NOT_LITERAL" | "NEGATE":
                text += "x"
            case "IN":
                text += _shortest(argument[:1], groups)
            case "BRANCH":
                text += _shortest(argument[1][0], groups)
            case "SUBPATTERN":
                text += groups[argument[0]] if argument[0] in groups else _shortest(argument[3], groups)
            case "MAX_REPEAT" | "MIN_REPEAT":
                text += _shortest(argument[2], groups) * argument[0]
    return text


def shortest_match(pattern: str) -> str:
    return _shortest(_PARSER.parse(pattern), {})


def _magnitudes(shown: Shown) -> Iterator[str]:
    """The usual ways to write the number without its sign, with the most exact first."""
    yield shown.size
    yield f"{abs(shown.value):.8E}"
    for decimals in (shown.decimals, 6, 5, 4, 3, 2, 1, 0):
        for width in (1, *range(decimals + 3, decimals + 9)):
            yield f"{abs(shown.value):0{width}.{decimals}f}"


def _values(shown: Shown, *, sign_is_apart: bool) -> Iterator[str]:
    """The texts to try for the group `value`."""
    if shown.text is not None:
        yield shown.text
        return
    minus = "-" if shown.value < 0 and not sign_is_apart else ""
    for magnitude in _magnitudes(shown):
        yield minus + magnitude
        if not sign_is_apart:
            yield shown.sign + magnitude
        yield minus + magnitude.replace(".", ",")


def speller(pattern: str) -> Callable[[Shown], str]:
    """A function that turns a reading into a frame. It raises ValueError where no usual spelling fits the pattern."""
    compiled = re.compile(pattern)
    nodes = _PARSER.parse(pattern)

    def spell(shown: Shown) -> str:
        texts = {"unit": shown.unit, "asked": shown.asked, "status": shown.status, "sign": shown.sign, "exponent": "0"}
        for value in _values(shown, sign_is_apart="sign" in compiled.groupindex):
            texts["value"] = value
            groups = {number: texts[name] for name, number in compiled.groupindex.items() if name in texts}
            frame = _shortest(nodes, groups)
            match = compiled.fullmatch(frame)
            if match and match["value"] == value:
                return frame
        raise ValueError(f"cannot spell {shown.value:g} to fit {pattern!r}")

    return spell
