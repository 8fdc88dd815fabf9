"""The files of the record.

A station writes only its own list. It keeps one copy beside its journal, and one in each folder that all stations of
the computer read. Whoever finishes or gives up a clean-up of another list leaves a mark there, for each instrument.
"""

import hashlib
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from gaugeline.bench.sharing.folders import open_to_all, read_common_file
from gaugeline.bench.undone.entries import Owed, OwedList, new_id, without_commands
from gaugeline.common.files import give_to_the_folders_owner, locking, sync_folder

_PAGE = 4096
_TRIES = 20
_SECONDS_OF_A_TICK = 2.0
_SECONDS_TO_KEEP_A_MARK = 30 * 86400
_DECODER = msgspec.json.Decoder(OwedList)


class ListFile:
    """One copy of this station's list. It stays open, because it is written several times for each part."""

    def __init__(self, path: Path, *, is_common: bool = False) -> None:
        """In a common folder the file must be new, because another user may have put a link in its place."""
        self.path = path
        self._is_common = is_common
        self._descriptor: int | None = None
        self._size = _PAGE

    def write(self, text: bytes, *, sync: bool) -> None:
        if self._descriptor is None:
            flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0) | (os.O_EXCL if self._is_common else 0)
            self._descriptor = os.open(self.path, flags, 0o644)
            size = os.fstat(self._descriptor).st_size
            self._size = max(size, _PAGE)
            with suppress(OSError):
                if not size:
                    self.path.chmod(0o644)  # Other users' stations must read it, whatever the umask.
                if not self._is_common:
                    give_to_the_folders_owner(self.path)
                sync_folder(self.path.parent)
        # One write covers the whole file, so that no kill can leave a part of the old text behind.
        self._size = max(len(text), self._size)
        os.lseek(self._descriptor, 0, os.SEEK_SET)
        os.write(self._descriptor, text.ljust(self._size))
        if sync:
            os.fsync(self._descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def mark_of(owed: Owed, address: str) -> str:
    return f"{owed.id}.{hashlib.sha256(address.encode()).hexdigest()[:16]}.done"


class CommonFolder:
    """A folder with every station's list. A list's lock file is locked for as long as its station is open."""

    def __init__(self, path: Path, addresses: set[str]) -> None:
        self.path = path
        self._name = os.fspath(path)
        self._addresses = addresses
        self._lock = ExitStack()
        self._of_no_concern: set[str] = set()
        self._listed: set[str] = set()
        self._listed_at: float | None = None
        self._file = self._new_list()
        with suppress(OSError):
            for mark in path.glob("*.done"):
                if time.time() - mark.stat().st_mtime > _SECONDS_TO_KEEP_A_MARK:
                    mark.unlink()

    def _new_list(self) -> ListFile:
        name = f"{new_id()}.json"
        self._of_no_concern.add(name)
        return ListFile(self.path / name, is_common=True)

    def write(self, text: bytes, *, sync: bool) -> None:
        if not self._file.path.exists():  # It is new, or the system has removed it as an old temporary file.
            self.close(keep=False)
            self._file = self._new_list()
            open_to_all(self.path)
            self._lock.enter_context(locking(self._file.path.with_suffix(".lock")))
        self._file.write(text, sync=sync)

    def close(self, *, keep: bool) -> None:
        self._file.close()
        self._lock.close()
        if not keep:
            _remove(self._file.path)

    def mark(self, names: Iterable[str]) -> None:
        for name in names:
            with suppress(OSError):  # Then another station runs the clean-up once more.
                (open_to_all(self.path) / name).touch(exist_ok=False)

    def names(self) -> list[str]:
        """Those that may concern this station. A mark is left out once `of_others` has been given it."""
        try:
            changed = os.stat(self._name).st_mtime  # noqa: PTH116
            if changed != self._listed_at:
                # A folder's time moves in ticks, so only a listing from well after its last change can be used again.
                # Some file systems of Windows do not keep that time at all.
                is_settled = os.name != "nt" and time.time() - changed > _SECONDS_OF_A_TICK
                self._listed = set(os.listdir(self._name))  # noqa: PTH208
                self._listed_at = changed if is_settled else None
        except OSError:
            return []
        self._listed -= self._of_no_concern
        return sorted(self._listed)

    def of_others(self, names: Iterable[str], marks: set[str]) -> Iterator[Owed]:
        """What other lists have. Nothing of a station that has ended is under way, and its finished list is removed."""
        for name in names:
            if not name.endswith(".json"):
                self._of_no_concern.add(name)
                continue
            path = self.path / name
            is_open = _is_locked(path.with_suffix(".lock"))
            found = _read(path)
            if found is None:
                if not is_open:
                    self._of_no_concern.add(name)
            elif not is_open and all(mark_of(owed, one) in marks for owed in found.owed for one in owed.addresses):
                _remove(path)
                self._of_no_concern.add(name)
            elif found.addresses.isdisjoint(self._addresses):
                self._of_no_concern.add(name)
            else:
                yield from (owed if is_open else replace(owed, under_way=False) for owed in found.owed)


def _is_locked(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with locking(path) as is_free:
                return not is_free
    return False


def _read(path: Path) -> OwedList | None:
    """None for a list that is not whole. It is being made for a step that has not begun."""
    for tries_left in reversed(range(_TRIES)):
        try:
            text, is_trusted = read_common_file(path)
            found = _DECODER.decode(text)
            return found if is_trusted else replace(found, owed=list(map(without_commands, found.owed)))
        except FileNotFoundError:
            break
        except (msgspec.DecodeError, PermissionError) as error:
            if isinstance(error, PermissionError) and not tries_left:
                raise
            time.sleep(0.001)  # Its station may be writing or removing it at this moment.
    return None


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink(missing_ok=True)
        path.with_suffix(".lock").unlink()
