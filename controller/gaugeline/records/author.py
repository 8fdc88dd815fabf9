"""Who makes a change, and why. The name is stated, not proved."""

import getpass
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from gaugeline.common.errors import UsageError

MAX_BY = 64
MAX_WHY = 500


class Author(NamedTuple):
    """The person behind a change, and their reason."""

    by: str = ""
    why: str = ""


NOBODY = Author()
_author: ContextVar[Author] = ContextVar("author", default=NOBODY)


def check_author(by: str | None, why: str | None) -> Author:
    """Validate what a person gave. Without a name, the author is the account that runs this program."""
    name = " ".join((by or "").split())
    reason = " ".join((why or "").split())
    if len(name) > MAX_BY or not name.isprintable():
        raise UsageError(f"by: give a name of at most {MAX_BY} printable characters")
    if len(reason) > MAX_WHY or not reason.isprintable():
        raise UsageError(f"why: give a reason of at most {MAX_WHY} printable characters")
    return Author(name or _account(), reason)


@contextmanager
def changed_by(by: str | None, why: str | None = None) -> Iterator[None]:
    """Name the author of every change that this thread records inside the block."""
    token = _author.set(check_author(by, why))
    try:
        yield
    finally:
        _author.reset(token)


def current_author() -> Author:
    """The author that `changed_by` has named, or NOBODY."""
    return _author.get()


def _account() -> str:
    try:
        name = getpass.getuser()
    except (OSError, KeyError, ImportError):  # A container may run under a user that has no name.
        name = "unknown"
    return f"account {name!a}".replace("'", "")
