"""What commands print: results on standard output, and everything else on standard error."""

import os
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from gaugeline.common.errors import UsageError
from gaugeline.common.figures import measured

if TYPE_CHECKING:
    from gaugeline.records.verdict import Result, Verdict

_WIDTH, _INDENT = 100, " " * 16
_COLOURS = {"accept": "1;32", "reject": "1;31", "fault": "1;33"}


def _harmless(text: str) -> str:
    """An instrument's reply or a file's cell must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


def say(text: str = "", *, colour: tuple[str, str] | None = None) -> None:
    """In one write, so that a kill leaves no half line. `colour` is a word and its code."""
    text = _harmless(text)
    if colour and sys.stdout.isatty() and "NO_COLOR" not in os.environ:
        text = text.replace(colour[0], f"\x1b[{colour[1]}m{colour[0]}\x1b[0m", 1)
    sys.stdout.write(text + "\n")
    sys.stdout.flush()


def print_note(text: str) -> None:
    print(_harmless(text), file=sys.stderr, flush=True)


def emit(data: object) -> None:
    from gaugeline.records.entry import as_json

    say(as_json(data))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], write: Callable[[str], None] = say) -> None:
    """Columns that are never cut or wrapped: the first to the left, the rest to the right."""
    lines = [[str(cell) for cell in row] for row in ([header] if header else []) + list(rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        cells = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
        write("  ".join(["", first.ljust(widths[0]), *cells]).rstrip())


def _result_in_words(own: "Result") -> str:
    if own.is_go_no_go:
        return f"{own.name} {own.text or ('go' if own.verdict == 'accept' else 'no-go')}"
    uncertainty = f" ± {measured(own.uncertainty, own.uncertainty)}" if own.uncertainty else ""
    repeats = f" (n={len(own.raw)})" * (len(own.raw) > 1)
    return f"{own.name} {measured(own.value, own.uncertainty)}{uncertainty} {own.unit}".rstrip() + repeats


def show_verdict(verdict: "Verdict", *, as_json: bool) -> None:
    """The reason, then what failed, then as much of the rest as three lines hold."""
    if as_json:
        emit(verdict)
        return
    word = verdict.verdict.upper().ljust(6)
    marks = [f"attempt {verdict.attempt}" * (verdict.attempt > 1), verdict.grade and f"class {verdict.grade}"]
    head = [f"{verdict.seq or '-':>6}", word, verdict.part, *marks, "[simulated]" * verdict.simulated, verdict.reason]
    lines = textwrap.wrap(_harmless("  ".join(filter(None, head))), _WIDTH, subsequent_indent=_INDENT)
    results = sorted(
        (own for own in verdict.characteristics if own.value is not None), key=lambda own: own.verdict == "accept"
    )
    for n, own in enumerate(results):
        text, spare = _harmless(_result_in_words(own)), len("  and 49 more") * (n + 1 < len(results))
        if len(lines[-1]) + 2 + len(text) + spare <= _WIDTH:
            lines[-1] += f"  {text}"
        elif len(lines) < 3 or own.verdict != "accept" or len(lines[-1]) + len("  and 49 more") > _WIDTH:
            lines += textwrap.wrap(text, _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)
        else:
            lines[-1] += f"  and {len(results) - n} more"
            break
    say("\n".join(lines), colour=(word, _COLOURS[verdict.verdict]))


@contextmanager
def progress(what: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and nothing elsewhere. Gives a function that takes the count so far."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(what), total=total)
        yield lambda done: bar.update(task, completed=done)


def ask_operator(text: str, *, simulated: bool) -> None:
    if simulated:
        print_note(f"{text} (the simulator does it)")
        return
    print(f"{text}, then press Enter: ", end="", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        print_note("")
        raise UsageError("this needs an operator, but the input has ended; run it at a terminal, or add select")
