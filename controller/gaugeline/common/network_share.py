"""Finds out whether a file lies on another computer."""

import re
import sys
from pathlib import Path, PurePath

_MOUNTS = Path("/proc/self/mounts")
_NETWORK_TYPES = re.compile(
    r"nfs4?|cifs|smb3|smbfs|9p|afs|ceph|lustre|davfs|vboxsf|fuse\.(sshfs|glusterfs|rclone|s3fs)"
)
_REMOTE_DRIVE = 4


def is_on_a_network_share(path: Path) -> bool:
    """False also where the system does not say."""
    path = path.resolve()
    if sys.platform == "win32":
        import ctypes

        return bool(ctypes.windll.kernel32.GetDriveTypeW(path.anchor) == _REMOTE_DRIVE) or path.drive.startswith("\\\\")
    try:
        mounts = _MOUNTS.read_text("utf-8", "surrogateescape")
    except OSError:
        return False
    return _NETWORK_TYPES.fullmatch(_file_system_of(path, mounts)) is not None


def _file_system_of(path: PurePath, mounts: str) -> str:
    """The type of the deepest mount that holds the path. Of two on one folder, the later hides the earlier."""
    types = {}
    for line in mounts.split("\n"):
        fields = line.split(" ")
        if len(fields) > 2:
            # The table writes a space in a name as \040.
            folder = re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), fields[1])
            types[PurePath(folder)] = fields[2]
    return next((types[folder] for folder in (path, *path.parents) if folder in types), "")
