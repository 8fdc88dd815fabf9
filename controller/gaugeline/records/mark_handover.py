"""Gets a mark into a journal that another process may be writing.

Only one process writes a journal. If there is one, the request is left in a file beside the journal, and that process
takes it. The person is answered from the journal itself, so a kill of either process can never report a mark that is
not there. A request that is taken twice gives one mark.
"""

import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from gaugeline.common.clock import Clock
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.files import give_to_the_folders_owner, owning
from gaugeline.records.entry import from_json
from gaugeline.records.journal import Journal
from gaugeline.records.marking import Marked, MarkRequest, draft_mark, record_mark, with_effects
from gaugeline.records.reader import Reader

PATIENCE = 60.0
"""How many seconds a request waits. A running station takes it between two parts."""
_POLL = 0.1
_LAST_LOOK = 2.0


class MarkInbox:
    """The file that holds one waiting request. If a second one replaces it, its sender leaves it again."""

    def __init__(self, journal: Path) -> None:
        self._path = Path(f"{journal.resolve()}.mark")
        self._name = os.fspath(self._path)

    @property
    def is_filled(self) -> bool:
        return os.access(self._name, os.F_OK)

    def take(self) -> MarkRequest | None:
        """A request whose sender was killed long ago is dropped, since nobody expects it any more."""
        try:
            age = time.time() - self._path.stat().st_mtime
            text = self._path.read_bytes()
            self._path.unlink()
            return from_json(MarkRequest, text) if age < 2 * PATIENCE else None
        except (OSError, ValueError, msgspec.DecodeError):
            return None

    def leave(self, request: MarkRequest) -> None:
        draft = Path(f"{self._path}.{os.getpid()}")
        try:
            draft.write_bytes(msgspec.json.encode(request))
            draft.chmod(0o644)
            give_to_the_folders_owner(draft)
            with suppress(PermissionError):  # Windows refuses this while the station reads another request.
                draft.replace(self._path)
        except OSError as error:
            cure = "run this as the station's user, or mark the part on the page"
            raise JournalError(f"{self._path}: {error.strerror}; {cure}") from None
        finally:
            with suppress(OSError):
                draft.unlink()

    def take_back(self, request: MarkRequest) -> None:
        with suppress(OSError):
            if self._path.read_bytes() == msgspec.json.encode(request):
                self._path.unlink()


def hand_over(path: Path, request: MarkRequest, patience: float = PATIENCE) -> Marked:
    """Returns only when the mark is on disk. Raises UsageError or JournalError."""
    with Reader(path) as journal:
        mark = draft_mark(journal, request)
    # The verdict and the author are settled now, because the part may be tested again while the request waits.
    request = replace(request, by=mark.by, seq=None if mark.withdraws else mark.verdict)
    inbox = MarkInbox(path)
    deadline = time.monotonic() + patience
    try:
        while time.monotonic() < deadline:
            marked = _record_if_free(path, request) or _find_recorded(path, request)
            if marked:
                return marked
            if not inbox.is_filled:
                inbox.leave(request)
            time.sleep(_POLL)
    finally:
        inbox.take_back(request)
    time.sleep(min(_LAST_LOOK, patience))  # The station may have taken it in the last moment.
    marked = _find_recorded(path, request)
    if marked:
        return marked
    raise JournalError(
        f"journal {path}: the program that runs this station did not record the mark within {patience:g} seconds, so "
        "nothing was marked; finish the part that it is measuring, look at its log, or stop it, and try again"
    )


def _record_if_free(path: Path, request: MarkRequest) -> Marked | None:
    with ExitStack() as stack:
        try:
            stack.enter_context(owning(path))
        except UsageError:
            return None
        return record_mark(stack.enter_context(Journal(path, Clock())), request)


def _find_recorded(path: Path, request: MarkRequest) -> Marked | None:
    with Reader(path) as journal:
        mark = draft_mark(journal, request)
        return with_effects(journal, mark) if mark.seq else None
