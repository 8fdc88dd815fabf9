"""Opens the journal that a user names, and reads the period that they ask for."""

from datetime import date, datetime, timedelta
from pathlib import Path

from gaugeline.common.clock import stamp
from gaugeline.common.errors import UsageError
from gaugeline.records.reader import Reader

Moment = str | date | datetime


def is_journal(path: Path) -> bool:
    """Whether the file is a journal or an archive, and not a station file."""
    if not path.is_file():
        return False
    if path.suffix == ".db":
        return True
    with path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"


def open_source(source: Path, *, simulate: bool = False) -> Reader:
    """Open a journal or an archive, or else the journal of a station file."""
    if is_journal(source):
        return Reader(source)
    from gaugeline.stationfile.loader import load  # This takes time, and a journal alone does not need it.

    return Reader(load(source).journal_path(simulated=simulate))


def journal_time(name: str, moment: Moment, *, end_of_day: bool = False) -> str:
    """Give a date or time in the journal's form. It is local unless it has a zone. `name` is for the message."""
    text = moment.isoformat() if isinstance(moment, date) else str(moment).strip()
    try:
        parsed = datetime.fromisoformat(text)
        is_a_date = len(text) <= len("2026-03-02")
        if end_of_day and is_a_date:
            parsed += timedelta(days=1)
        return stamp(parsed.timestamp())
    except (ValueError, OverflowError, OSError):
        raise UsageError(f"{name}: {text!r} is no date or time; write it like 2026-03-02 or 2026-03-02T06:00") from None


def period(since: Moment | None, until: Moment | None, *, prefix: str = "") -> tuple[str | None, str | None]:
    """Give both ends in the journal's form. A date for `until` includes that day."""
    start = None if since is None else journal_time(f"{prefix}since", since)
    end = None if until is None else journal_time(f"{prefix}until", until, end_of_day=True)
    if start and end and start >= end:
        raise UsageError(f"{prefix}since is not before {prefix}until; swap them")
    return start, end
