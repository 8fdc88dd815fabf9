"""Puts the daemon together: the worker, and the servers and threads around it."""

import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from gaugeline.common.clock import Clock
from gaugeline.common.log import log
from gaugeline.common.signals import handling_stop
from gaugeline.daemon import systemd
from gaugeline.daemon.forward.follower import Follower
from gaugeline.daemon.forward.mqtt import Publisher
from gaugeline.daemon.forward.postgresql import Copier
from gaugeline.daemon.forward.printer import Printer
from gaugeline.daemon.part_search import PartSearch
from gaugeline.daemon.plc.opening import open_plc
from gaugeline.daemon.risk_watcher import RiskWatcher
from gaugeline.daemon.web.access import read_tokens
from gaugeline.daemon.web.api import build_app
from gaugeline.daemon.web.guard import Guard
from gaugeline.daemon.web.server import WebServer, listen
from gaugeline.daemon.web.tls import read_tls
from gaugeline.daemon.web.views import Views
from gaugeline.daemon.worker import Busy, Worker
from gaugeline.opening import open_journal
from gaugeline.records.author import Author
from gaugeline.records.journal import Journal
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from gaugeline.stationfile.listen import is_loopback, split_address
from gaugeline.stationfile.model import StationFile


@dataclass(frozen=True)
class Daemon:
    """An open station whose page and PLC link are up. It inspects parts once `serve` is called."""

    worker: Worker
    journal: Journal
    url: str
    plc: str | None

    def serve(self) -> None:
        """Run on the main thread until SIGTERM or Ctrl-C."""
        # At the default of 5 ms, a busy page could keep the PLC's answer waiting that long.
        sys.setswitchinterval(0.001)
        with (
            _signal_thread() as run_soon,
            handling_stop(lambda: run_soon(self._stop), on_sighup=lambda: run_soon(self._reload)),
        ):
            log("info", "listening", page=self.url, plc=self.plc)
            self.worker.run(self._announce_start)
            systemd.notify("STOPPING=1")
            if self.plc:
                time.sleep(0.2)  # This gives the PLC time to read its last answer.
            log("info", "stopped")

    def _announce_start(self) -> None:
        systemd.end_start()
        systemd.notify("READY=1")
        log("info", "started", page=self.url, plc=self.plc, blocked=self.worker.snapshot.blocked)

    def _stop(self) -> None:
        systemd.end_start()
        self.worker.stop()

    def _reload(self) -> None:
        try:
            self.worker.reload(Author(by="signal SIGHUP"))
        except Busy as error:
            log("error", "reload refused", reason=str(error))


@contextmanager
def _signal_thread() -> Iterator[Callable[[Callable[[], None]], None]]:
    """Yields a function with which a signal handler passes its work to another thread.

    A handler can interrupt the main thread in the middle of a change of the worker's state, so it must not make a
    change itself. Putting something in a SimpleQueue is safe at any moment.
    """
    pending: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()

    def run_pending() -> None:
        for work in iter(pending.get, None):
            work()

    threading.Thread(target=run_pending, name="signals", daemon=True).start()
    try:
        yield pending.put
    finally:
        pending.put(None)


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
    address = file.http.listen
    if simulate and not expose and not is_loopback(address):
        # A simulated accept must not reach a real line unless someone asked for that.
        address = f"127.0.0.1:{split_address(address)[1]}"
    tokens = read_tokens(file)
    tls = read_tls(file)
    with ExitStack() as stack:
        journal = stack.enter_context(open_journal(file, clock, simulate=simulate))
        listener = stack.enter_context(listen(address))
        worker = stack.enter_context(closing(Worker(file, journal, clock, simulate=simulate)))
        reader = stack.enter_context(Reader(journal.path))
        views = Views(worker, reader, stack.enter_context(closing(RiskWatcher(worker, journal.path))))
        stack.enter_context(closing(Follower(journal.path, Printer(journal.head(), show))))
        if file.mqtt and not simulate:
            publisher = Publisher(file, views.status)
            worker.followers["mqtt"] = stack.enter_context(closing(Follower(journal.path, publisher)))
        if file.database and not simulate:
            worker.followers["database"] = stack.enter_context(closing(Follower(journal.path, Copier(file))))
        plc = stack.enter_context(open_plc(file, worker, journal.path, reader, simulate=simulate, expose=expose))
        by_id, by_lot = (stack.enter_context(closing(PartSearch(journal.path))) for _ in range(2))
        app = build_app(worker, views, reader, stack.enter_context(Reader(journal.path)), by_id, by_lot)
        web = stack.enter_context(closing(WebServer(Guard(app, tokens, file.http.hosts), listener, tls)))
        stack.callback(worker.stop)
        yield Daemon(worker, journal, web.url, plc)
