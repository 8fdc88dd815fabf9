"""What commands print: results on standard output, and everything else on standard error."""

import os
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gaugeline.common.errors import UsageError
from gaugeline.common.terminal_text import WIDTH, printable

if TYPE_CHECKING:
    from gaugeline.records.verdict import Verdict

_COLOURS = {"accept": "1;32", "reject": "1;31", "fault": "1;33"}


def say(text: str = "", *, colour: tuple[str, str] | None = None) -> None:
    """Print with one write, so that a kill leaves no half line. `colour` is a word and its ANSI code."""
    text = printable(text)
    if colour and sys.stdout.isatty() and "NO_COLOR" not in os.environ:
        text = text.replace(colour[0], f"\x1b[{colour[1]}m{colour[0]}\x1b[0m", 1)
    sys.stdout.write(text + "\n")
    sys.stdout.flush()


def print_note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def emit(data: object) -> None:
    from gaugeline.records.entry import as_json

    say(as_json(data))


def show(data: object, text: str, *, as_json: bool) -> None:
    """Print one result: its data for a program, or its text for a person."""
    if as_json:
        emit(data)
    else:
        say(text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], write: Callable[[str], None] = say) -> None:
    """Columns that are never cut or wrapped: the first to the left, the rest to the right."""
    lines = [[str(cell) for cell in row] for row in rows]
    if header:
        lines.insert(0, list(header))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        cells = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
        write("  ".join(["", first.ljust(widths[0]), *cells]).rstrip())


def as_argument(path: Path) -> str:
    """For a command that the user is to paste. Double quotes work in the shells of both Linux and Windows."""
    return str(path) if re.fullmatch(r"[\w./\\:-]+", str(path)) else f'"{path}"'


def conclude(sentences: str) -> None:
    """A paragraph, and an empty line after it."""
    say(textwrap.fill(sentences, WIDTH, break_on_hyphens=False) + "\n")


def show_verdict(verdict: "Verdict", *, as_json: bool) -> None:
    from gaugeline.api.wording import verdict_in_words

    if as_json:
        emit(verdict)
    else:
        say(verdict_in_words(verdict), colour=(verdict.verdict.upper(), _COLOURS[verdict.verdict]))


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
