"""Verdicts in words, for the terminal and for `print`."""

import re
import textwrap
from typing import TYPE_CHECKING

from gaugeline.common.figures import measured

if TYPE_CHECKING:
    from gaugeline.records.verdict import Result, Verdict

WIDTH = 100
_INDENT = " " * 16
_LINES_FOR_GOOD_RESULTS = 3
_ROOM_FOR_THE_REST = len("  and 49 more")


def printable(text: str) -> str:
    """Control characters are escaped, so that an instrument's reply or a file's cell cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


def value_in_words(result: "Result") -> str:
    if result.value is None:
        return ""
    if result.is_go_no_go:
        return result.text or ("go" if result.verdict == "accept" else "no-go")
    text = measured(result.value, result.uncertainty)
    if result.uncertainty:
        text += f" ± {measured(result.uncertainty, result.uncertainty)}"
    if result.unit:
        text += f" {result.unit}"
    if len(result.raw) > 1:
        text += f" (n={len(result.raw)})"
    return text


def _has_failed(result: "Result") -> bool:
    return result.verdict in ("reject", "fault")


def verdict_in_words(verdict: "Verdict") -> str:
    """The verdict and its reason, then every result that failed, then as many others as fit in three lines."""
    head = [f"{verdict.seq or '-':>6}", verdict.verdict.upper().ljust(6)]
    if verdict.part:
        head.append(verdict.part)
    if verdict.attempt > 1:
        head.append(f"attempt {verdict.attempt}")
    if verdict.grade:
        head.append(f"class {verdict.grade}")
    if verdict.simulated:
        head.append("[simulated]")
    if verdict.reason:
        head.append(verdict.reason)
    lines = textwrap.wrap(printable("  ".join(head)), WIDTH, subsequent_indent=_INDENT)

    results = [result for result in verdict.characteristics if result.value is not None]
    results.sort(key=_has_failed, reverse=True)
    for index, result in enumerate(results):
        text = printable(f"{result.name} {value_in_words(result)}")
        room = WIDTH - len(lines[-1])
        reserved = 0 if result is results[-1] else _ROOM_FOR_THE_REST
        if len(text) + 2 + reserved <= room:
            lines[-1] += f"  {text}"
        elif len(lines) < _LINES_FOR_GOOD_RESULTS or _has_failed(result) or room < _ROOM_FOR_THE_REST:
            lines += textwrap.wrap(text, WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)
        else:
            lines[-1] += f"  and {len(results) - index} more"
            break
    return "\n".join(lines)
