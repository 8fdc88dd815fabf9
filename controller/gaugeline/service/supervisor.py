"""Keeps a station running in a child process and writes its log, as systemd and journald do on Linux.

The Windows service uses it. The supervisor holds a file lock for as long as the station should run. The child stops
when that lock is free, so it stops cleanly even if the supervisor is killed.
"""

import json
import logging
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

from gaugeline.common.clock import stamp
from gaugeline.common.files import locking
from gaugeline.daemon.systemd import WATCHDOG_VARIABLE
from gaugeline.service.definition import RESTART_SECONDS, STOP_SECONDS

LOG_BYTES = 10_000_000
OLD_LOGS = 5
STARTING = "starting the station"
ENDED = "the station ended"
_POLL_SECONDS = 0.1


def log_path(station: Path) -> Path:
    return station.with_suffix(".log")


class RotatingLog(RotatingFileHandler):
    """A log that goes on in the same file if it cannot be renamed, which on Windows a viewer can prevent."""

    def doRollover(self) -> None:
        # The first rename is the one that can fail. The older logs must not be shifted unless it succeeds.
        path, aside = Path(self.baseFilename), Path(f"{self.baseFilename}.0")
        if self.stream is not None:
            self.stream.close()
        with suppress(OSError):
            path.replace(aside)
            for number in range(self.backupCount, 0, -1):
                with suppress(FileNotFoundError):
                    Path(f"{path}.{number - 1}").replace(f"{path}.{number}")
        self.stream = self._open()

    def write(self, line: str) -> None:
        self.handle(logging.makeLogRecord({"msg": line}))

    def write_event(self, level: str, event: str, **fields: object) -> None:
        """Write an entry of the supervisor's own, in the form of the station's entries."""
        self.write(json.dumps({**fields, "event": event, "level": level, "timestamp": stamp(time.time())}))


def supervise(station: Path, arguments: list[str], watchdog_seconds: int, stop: threading.Event) -> None:
    """Run `gaugeline ARGUMENTS`, and start it again whenever it ends, until `stop` is set."""
    lock = station.with_name(f"{station.name}.service.lock")
    command = [sys.executable, "-P", "-m", "gaugeline.service.supervisor", str(lock), *arguments]
    variables = os.environ | {WATCHDOG_VARIABLE: str(watchdog_seconds), "PYTHONIOENCODING": "utf-8"}
    with closing(RotatingLog(log_path(station), maxBytes=LOG_BYTES, backupCount=OLD_LOGS, encoding="utf-8")) as log:
        while not stop.is_set():
            status = _run_once(command, variables, lock, log, stop)
            if status is not None and not stop.is_set():
                log.write_event("error", ENDED, status=status)
            stop.wait(RESTART_SECONDS)


def _run_once(
    command: list[str], variables: dict[str, str], lock: Path, log: RotatingLog, stop: threading.Event
) -> int | None:
    """Returns the child's exit status, or None if the lock was taken and no child was started."""
    with ExitStack() as holding:
        if not holding.enter_context(locking(lock)):
            return None
        child = subprocess.Popen(
            command,
            cwd=lock.parent,
            env=variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # The verdicts are in the journal.
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        log.write_event("info", STARTING, pid=child.pid)

        def copy_to_log() -> None:
            assert child.stderr is not None
            with child.stderr as lines:
                for line in lines:
                    log.write(line.rstrip("\n"))

        copier = threading.Thread(target=copy_to_log, name="log", daemon=True)
        copier.start()
        while child.poll() is None and not stop.is_set():
            stop.wait(_POLL_SECONDS)
    try:
        child.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        child.kill()
    copier.join(5)
    return child.wait()


def _stop_when_free(lock: Path) -> None:
    while True:
        time.sleep(_POLL_SECONDS)
        with suppress(OSError), locking(lock) as is_free:
            if is_free:
                break
    signal.raise_signal(signal.SIGINT)


def _run_child() -> None:
    """The arguments are the lock, and then those of the `gaugeline` command."""
    lock = Path(sys.argv.pop(1))
    # A process that was started in the background may have inherited an order to ignore SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_stop_when_free, args=(lock,), name="supervisor", daemon=True).start()
    runpy.run_module("gaugeline", run_name="__main__")


if __name__ == "__main__":
    _run_child()
