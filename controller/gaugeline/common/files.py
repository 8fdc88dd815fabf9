"""Writes a file so that it appears whole or not at all, and locks files."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gaugeline.common.errors import JournalError, UsageError


def publish(draft: Path, target: Path) -> None:
    """Rename a finished file to `target`, so that it survives a power cut."""
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    draft.replace(target)
    sync_folder(target.parent)


def sync_folder(path: Path) -> None:
    """Make the names of its files survive a power cut."""
    if sys.platform != "win32":  # Windows cannot open a folder to sync it.
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. It replaces `target` only if the block ends without an error."""
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # A pipe or a device is written to, never replaced.
        return
    draft = target.with_name(f".{target.name}.{os.getpid()}{target.suffix}")
    try:
        if target.is_file():
            _refuse_to_replace_station_data(target)
        draft.touch()
        yield draft
        publish(draft, target)
    except OSError as error:
        cure = "check the folder and its disk"
        if sys.platform == "win32" and isinstance(error, PermissionError) and target.is_file():
            cure = "close the program that has it open, or choose another name"
        raise UsageError(f"{target}: cannot write it ({error.strerror}); {cure}") from None
    finally:
        if draft.exists():
            draft.unlink()


def _refuse_to_replace_station_data(target: Path) -> None:
    with target.open("rb") as file:
        is_journal = file.read(15) == b"SQLite format 3"
    if is_journal or target.name.lower().endswith((".toml", "-wal", "-shm")):
        raise UsageError(f"{target}: that is a journal or a station file; choose another name")


def give_to_the_folders_owner(path: Path) -> None:
    """If root made the file, give it to the owner of its folder, so that the station's user can still write it."""
    if sys.platform != "win32" and os.geteuid() == 0:
        folder = path.parent.stat()
        with suppress(OSError):
            os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


@contextmanager
def locking(path: Path) -> Iterator[bool]:
    """Try to lock a file, without waiting. Yields True if this block now holds the lock.

    The file is opened only for reading, so a lock file that another user made can still be locked.
    """
    import filelock  # It is slow to import, and most commands take no lock.

    is_new = not path.exists()
    descriptor = os.open(path, os.O_RDONLY | os.O_CREAT if is_new else os.O_RDONLY)
    with ExitStack() as stack:
        stack.callback(os.close, descriptor)
        if is_new:
            with suppress(OSError):
                path.chmod(0o644)
        is_locked = filelock.lock_descriptor(descriptor, blocking=False)
        if is_locked:
            # Windows may take some time to release the lock of a file that is only closed.
            stack.callback(filelock.unlock_descriptor, descriptor)
        yield is_locked


@contextmanager
def owning(journal: Path) -> Iterator[None]:
    """Hold the lock that lets only one process run a station. The system releases it even after a crash."""
    path = Path(f"{journal.resolve()}.lock")
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            free = stack.enter_context(locking(path))
        except OSError as error:
            raise JournalError(f"{path}: {error.strerror}; check the owner and rights of it and its folder") from None
        if not free:
            raise UsageError(
                f"another process is already running this station ({path}); stop it first, or use its page or API"
            )
        yield
