"""The folders in which the stations of one computer leave files for each other."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def shared_folder() -> Path:
    """One folder for all users, and also for a service that has a temporary folder of its own."""
    if sys.platform == "win32":
        return _open_to_all(Path(os.environ.get("PROGRAMDATA", tempfile.gettempdir()), "gaugeline", "shared"))
    return _open_to_all(Path("/dev/shm" if Path("/dev/shm").is_dir() else "/tmp", "gaugeline"))


def lasting_folders() -> list[Path]:
    """Where the shared folder is emptied by a restart of the computer: one that is not, if there is any."""
    if sys.platform != "win32":
        with suppress(OSError):
            return [_open_to_all(Path("/var/tmp/gaugeline"))]
    return []


def _open_to_all(folder: Path) -> Path:
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            folder.chmod(0o777)
    return folder
