"""Spells a reading so that it fits a station file's own regular expression."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from importlib import import_module
from itertools import islice, permutations
from operator import xor
from typing import Any

from gaugeline_sim.formats import Shown
from gaugeline_sim.layout import Layout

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


@dataclass(frozen=True)
class Slot:
    """Where one channel's reading stands in a frame, and how it is written there."""

    pattern: str
    format: str | None = None
    layout: Layout | None = None
    checksum: str | None = None

    def _match(self, frame: str) -> re.Match[str] | None:
        return re.fullmatch(self.pattern, frame, re.DOTALL)

    def _texts(self, shown: Shown) -> Iterator[str]:
        """The texts to try for the group `value`."""
        sign_is_apart = "sign" in re.compile(self.pattern).groupindex
        number = abs(shown.value) if sign_is_apart else shown.value
        if self.layout:
            data = self.layout.pack(number)
            three_bytes = data[:3] if self.layout.order == "DCBA" else data[1:]
            for one in (data, three_bytes) if len(data) == 4 and abs(number) < 2**23 else (data,):
                yield from (one.hex().upper(), one.hex()) if self.format else (one.decode("latin-1"),)
        elif self.format == "hex":
            yield from (f"{round(number):0{width}{case}}" for width in range(1, 17) for case in "Xx")
        else:
            for text in _values(shown, sign_is_apart=sign_is_apart):
                yield text[::-1] if self.format == "reversed" else text

    def alone(self, shown: Shown) -> str:
        """The shortest frame with this reading. Raises ValueError where no usual spelling fits the pattern."""
        numbers, nodes = _parsed(self.pattern)
        texts = {"unit": shown.unit, "asked": shown.asked, "status": shown.status, "sign": shown.sign, "exponent": "0"}
        for value in self._texts(shown):
            texts["value"] = value
            frame = _shortest(nodes, {number: texts[name] for name, number in numbers.items() if name in texts})
            match = self._match(frame)
            if match and match["value"] == value:
                return self.with_checksum(frame)
        raise ValueError(f"cannot spell {shown.value:g} to fit {self.pattern!r}")

    def put_into(self, frame: str, shown: Shown) -> str | None:
        """The frame with this reading in its place, or None if it has no such place."""
        match = self._match(frame)
        for value in self._texts(shown) if match else ():
            assert match
            texts = {"value": value, "unit": shown.unit, "sign": shown.sign, "status": shown.status}
            changed = frame
            for name in sorted(texts.keys() & match.re.groupindex, key=match.start, reverse=True):
                if texts[name] and match.start(name) >= 0:
                    changed = changed[: match.start(name)] + texts[name] + changed[match.end(name) :]
            if self.value_in(changed) == value:
                return changed
        return None

    def value_in(self, frame: str) -> str | None:
        match = self._match(frame)
        return match["value"] if match else None

    def with_checksum(self, frame: str) -> str:
        match = self._match(frame)
        if not (self.checksum and match and {"checked", "checksum"} <= match.re.groupindex.keys()):
            return frame
        data = match["checked"].encode("latin-1", "replace")
        sums = {"sum": sum(data) % 256, "negated-sum": -sum(data) % 256, "negated-sum-7": -sum(data) % 128}
        check = sums.get(self.checksum, reduce(xor, data, 0))
        text = f"{check:02X}" if len(match["checksum"]) == 2 else chr(check)
        return frame[: match.start("checksum")] + text + frame[match.end("checksum") :]


@cache
def _parsed(pattern: str) -> tuple[Mapping[str, int], Any]:
    return re.compile(pattern).groupindex, _PARSER.parse(pattern)


def frame_for_all(readings: Sequence[tuple[Slot, Shown]], examples: Sequence[str]) -> str | None:
    """One frame that holds each reading where its own pattern looks for it, if one is found.

    It is made from one of the examples, or else from the shortest frames of the single readings.
    """
    for start in _starting_points(readings, examples):
        frame: str | None = start
        values = []
        for slot, shown in readings:
            frame = frame and slot.put_into(frame, shown)
            values.append(frame and slot.value_in(frame))
        if frame and values == [slot.value_in(frame) for slot, _ in readings]:
            return readings[0][0].with_checksum(frame)
    return None


def _starting_points(readings: Sequence[tuple[Slot, Shown]], examples: Sequence[str]) -> Iterator[str]:
    yield from examples
    own = [slot.alone(shown) for slot, shown in readings]
    yield from own
    for order in islice(permutations(own), 24):
        yield from ("".join(order), " ".join(order))
