"""Verdicts in words, for the terminal and for `print`."""

import textwrap

from gaugeline.common.terminal_text import WIDTH, printable
from gaugeline.judging.judge import JUDGES
from gaugeline.records.verdict import Result, Verdict

_INDENT = " " * 16
_LINES_FOR_GOOD_RESULTS = 3
_ROOM_FOR_THE_REST = len("  and 49 more")


def value_and_count(result: Result) -> str:
    text = JUDGES[result.kind].value_in_words(result)
    return f"{text} (n={len(result.raw)})" if text and len(result.raw) > 1 else text


def _has_failed(result: Result) -> bool:
    return result.verdict in ("reject", "fault")


def _importance(result: Result) -> tuple[bool, bool]:
    return _has_failed(result), JUDGES[result.kind].decides


def verdict_in_words(verdict: Verdict) -> str:
    """The verdict and its reason, then every result that failed, then as many others as fit in three lines.

    Of those others, the ones that were judged come before the ones that were only recorded.
    """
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

    results = [result for result in verdict.characteristics if value_and_count(result)]
    results.sort(key=_importance, reverse=True)
    for index, result in enumerate(results):
        text = printable(f"{result.name} {value_and_count(result)}")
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
