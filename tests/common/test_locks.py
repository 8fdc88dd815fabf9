"""The lock on a station, between real processes."""

import subprocess
import sys

import pytest

from gaugeline.common.errors import UsageError
from gaugeline.common.files import locking, owning
from tests.support import eventually

THIS_RELEASE = """
from gaugeline.common.files import owning
held = owning(Path(sys.argv[1]))
held.__enter__()
"""
# The system calls with which release 0.1.0 took the lock.
OLDER_RELEASE = """
descriptor = os.open(sys.argv[1] + ".lock", os.O_RDONLY | os.O_CREAT)
if sys.platform == "win32":
    import msvcrt
    msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
"""
releases = pytest.mark.parametrize("release", [THIS_RELEASE, OLDER_RELEASE], ids=["this", "older"])


def holder(release, journal):
    script = f"import os, sys\nfrom pathlib import Path\n{release}\nprint('held', flush=True)\nsys.stdin.read()"
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", script, journal], text=True, **pipes)


def is_free(path):
    with locking(path) as free:
        return free


@releases
def test_another_process_holds_the_station_until_it_is_killed(release, tmp_path):
    with holder(release, tmp_path / "line.db") as other:
        assert other.stdout.readline() == "held\n"
        with pytest.raises(UsageError, match="already running"), owning(tmp_path / "line.db"):
            pass
        other.kill()
    assert eventually(lambda: is_free(tmp_path / "line.db.lock"))


@releases
def test_another_process_cannot_take_a_station_that_this_one_holds(release, tmp_path):
    with owning(tmp_path / "line.db"), holder(release, tmp_path / "line.db") as other:
        assert other.communicate()[0] == ""
    with holder(release, tmp_path / "line.db") as other:
        assert other.communicate()[0] == "held\n"


def test_a_refused_attempt_in_the_same_process_leaves_the_lock_held(tmp_path):
    with locking(tmp_path / "lock") as first:
        assert (first, is_free(tmp_path / "lock"), is_free(tmp_path / "lock")) == (True, False, False)
    assert is_free(tmp_path / "lock")
