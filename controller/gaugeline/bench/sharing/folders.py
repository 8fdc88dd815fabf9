"""The folders in which the stations of one computer leave files for each other."""

import hashlib
import os
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_CHOSEN_FOLDER = "GAUGELINE_UNDONE_FOLDER"
_LONGEST_FILE = 1 << 22


def shared_folder() -> Path:
    """One folder for all users, and also for a service that has a temporary folder of its own."""
    if sys.platform == "win32":
        return open_to_all(Path(os.environ.get("PROGRAMDATA", tempfile.gettempdir()), "gaugeline", "shared"))
    return open_to_all(Path("/dev/shm" if Path("/dev/shm").is_dir() else "/tmp", "gaugeline"))


def undone_folders() -> list[Path]:
    """Where the stations keep what is left undone.

    On Linux no one folder will do. A restart empties the shared one, and a service may have a /var/tmp of its own.
    """
    chosen = os.environ.get(_CHOSEN_FOLDER)
    return [Path(chosen)] if chosen else [folder / "undone" for folder in _common_folders()]


def read_common_file(path: Path) -> tuple[bytes, bool]:
    """Its text, and whether a station may send the commands in it. A link or a pipe has no text. Raises OSError."""
    if not stat.S_ISREG(path.lstat().st_mode):
        return b"", False
    if sys.platform == "win32":  # There, only the rights of the folder keep other users out.
        return path.read_bytes(), True
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
        found = os.fstat(file.fileno())
        text = file.read(_LONGEST_FILE) or b""
    chosen = os.environ.get(_CHOSEN_FOLDER)
    is_in_a_closed_folder = bool(chosen and path.parent == Path(chosen) and not _anyone_writes(path.parent.stat()))
    return text, (found.st_uid in (0, os.geteuid()) or is_in_a_closed_folder) and not _anyone_writes(found)


def _anyone_writes(found: os.stat_result) -> bool:
    return bool(found.st_mode & stat.S_IWOTH)


def port_name(address: str) -> str:
    """The start of the names of a shared port's files."""
    return hashlib.sha256(address.encode()).hexdigest()[:24]


def old_port_files(address: str) -> list[Path]:
    """Where older releases kept the unfinished clean-ups of a shared port."""
    return [folder / f"{port_name(address)}.cleanup" for folder in _common_folders()]


def _common_folders() -> list[Path]:
    found = []
    with suppress(OSError):
        found.append(shared_folder())
    if sys.platform != "win32":
        with suppress(OSError):
            found.append(open_to_all(Path("/var/tmp/gaugeline")))
    return found


def open_to_all(folder: Path) -> Path:
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            folder.chmod(0o777)
    return folder
