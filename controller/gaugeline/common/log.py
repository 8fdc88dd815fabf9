"""The log, on standard error: plain lines on a terminal or in a notebook, and JSON lines elsewhere.

It never configures `logging` or structlog globally, because those belong to the program that imports Gaugeline.
"""

import sys
import threading
import time
from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager
from functools import cache
from typing import Any

_only_warnings = threading.Event()


class _StandardError:
    """The place to which structlog writes."""

    def write_line(self, line: str) -> None:
        sys.stderr.write(line + "\n")  # This is one write, so that threads do not mix their lines.
        sys.stderr.flush()

    info = warning = error = write_line


def _for_a_person(_logger: object, level: str, entry: MutableMapping[str, Any]) -> str:
    """For example: 14:02:11 warning: alarm (kind: stuck, subject: bore)"""
    event = entry.pop("event")
    traceback = entry.pop("exception", None)
    line = f"{time.strftime('%H:%M:%S')} {event if level == 'info' else f'{level}: {event}'}"
    details = ", ".join(f"{name}: {value}" for name, value in entry.items() if value is not None)
    if details:
        line += f" ({details})"
    # A field may hold an instrument's reply, which must not be able to steer the terminal.
    line = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)
    return f"{line}\n{traceback}" if traceback else line


@cache
def _logger(for_a_person: bool) -> Any:
    import structlog  # It is imported at the first message, because most commands have none.

    processors: list[Any] = [structlog.processors.format_exc_info]
    if for_a_person:
        processors.append(_for_a_person)
    else:
        processors.append(structlog.processors.add_log_level)
        processors.append(structlog.processors.TimeStamper(fmt="iso"))
        processors.append(structlog.processors.JSONRenderer())
    return structlog.wrap_logger(_StandardError(), processors=processors, wrapper_class=structlog.BoundLogger)


@contextmanager
def only_warnings_for_a_person() -> Iterator[None]:
    """In every thread, drop the entries of level "info", and write the others as plain lines even to a pipe."""
    _only_warnings.set()
    try:
        yield
    finally:
        _only_warnings.clear()


def log(level: str, event: str, **fields: object) -> None:
    """Write one entry. The level is "info", "warning" or "error"."""
    if sys.stderr is None:  # A Windows program without a console has none.
        return
    if level == "info" and _only_warnings.is_set():
        return
    try:
        in_notebook = "ipykernel" in sys.modules
        for_a_person = _only_warnings.is_set() or in_notebook or sys.stderr.isatty()
        getattr(_logger(for_a_person), level)(event, **fields)
    except (OSError, ValueError):  # A closed or full log must not stop the line.
        return
