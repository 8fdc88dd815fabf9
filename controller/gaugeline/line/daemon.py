"""Assembles the daemon around its engine thread."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from gaugeline.common.clock import Clock
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.log import log
from gaugeline.line import systemd
from gaugeline.line.forward.follower import Follower
from gaugeline.line.forward.mqtt import Publisher
from gaugeline.line.forward.postgresql import Copier
from gaugeline.line.forward.printer import Printer
from gaugeline.line.plc.handshake import Handshake
from gaugeline.line.plc.open_request import RequestFile
from gaugeline.line.plc.server import PlcServer
from gaugeline.line.signals import handling_signals
from gaugeline.line.web.api import build_app
from gaugeline.line.web.guard import Guard
from gaugeline.line.web.server import WebServer, listen
from gaugeline.line.web.views import Views
from gaugeline.line.worker import Busy, Worker
from gaugeline.opening import open_journal
from gaugeline.records.journal import Journal
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from gaugeline.stationfile.http import check_token
from gaugeline.stationfile.listen import is_loopback
from gaugeline.stationfile.loader import read_secret
from gaugeline.stationfile.model import StationFile


@dataclass(frozen=True)
class Daemon:
    worker: Worker
    journal: Journal
    url: str
    plc: str | None

    def serve(self) -> None:
        """Run on the main thread until SIGTERM or Ctrl-C, which let the current part finish."""
        worker = self.worker
        # At the default of 5 ms, a busy page could keep the PLC's answer waiting that long.
        sys.setswitchinterval(0.001)

        def started() -> None:
            systemd.notify("READY=1")
            log("info", "started", page=self.url, plc=self.plc, blocked=worker.snapshot.blocked)

        def reload() -> None:
            try:
                worker.reload()
            except Busy as error:
                log("error", "reload refused", reason=str(error))

        with handling_signals({"SIGTERM": worker.stop, "SIGINT": worker.stop, "SIGHUP": reload}):
            log("info", "listening", page=self.url, plc=self.plc)
            worker.run(started)
        systemd.notify("STOPPING=1")
        if self.plc:
            time.sleep(0.2)  # For the PLC to read its last answer.
        log("info", "stopped")


@contextmanager
def open_daemon(
    file: StationFile,
    show: Callable[[Verdict], None],
    *,
    simulate: bool,
    expose: bool = False,
    clock: Clock | None = None,
) -> Iterator[Daemon]:
    clock = clock or Clock()

    def address(declared: str) -> str:
        """A simulated accept must not reach a real PLC unless someone asked for that."""
        return declared if expose or not simulate or is_loopback(declared) else f"127.0.0.1:{declared.split(':')[-1]}"

    token = _token(file)
    with ExitStack() as stack:
        journal = stack.enter_context(open_journal(file, clock, simulate=simulate))
        listener = stack.enter_context(listen(address(file.http.listen)))
        worker = stack.enter_context(closing(Worker(file, journal, clock, simulate=simulate)))
        reader = stack.enter_context(Reader(journal.path))
        views, plc = Views(worker, reader), None
        stack.enter_context(closing(Follower(journal.path, Printer(journal.head(), show))))
        if file.mqtt and not simulate:
            publisher = Publisher(file, views.status)
            worker.followers["mqtt"] = stack.enter_context(closing(Follower(journal.path, publisher)))
        if file.database and not simulate:
            worker.followers["database"] = stack.enter_context(closing(Follower(journal.path, Copier(file))))
        if file.plc:
            try:
                store = stack.enter_context(closing(RequestFile(Path(f"{journal.path}.plc"))))
            except OSError as error:
                raise JournalError(f"{journal.path}.plc: {error.strerror}; check its folder and disk") from None
            listening = address(file.plc.listen)
            keys = file.plc if listening == file.plc.listen else type(file.plc)(listen=listening)
            plc = stack.enter_context(closing(PlcServer(keys, Handshake(worker, store, reader)))).address
        app = Guard(build_app(worker, views, reader, stack.enter_context(Reader(journal.path))), token, file.http.hosts)
        web = stack.enter_context(closing(WebServer(app, listener)))
        stack.callback(worker.stop)
        yield Daemon(worker, journal, web.url, plc)


def _token(file: StationFile) -> str | None:
    if file.http.token_file is None:
        return file.http.token
    token = read_secret(file, file.http.token_file)
    try:
        return check_token(token)
    except ValueError as error:
        raise UsageError(f"{file.beside(file.http.token_file)}: {error}") from None
