"""The engine thread of the daemon."""

import queue
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from gaugeline.bench.simulator_hooks import SimulatorHooks
from gaugeline.common.clock import Clock
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.log import log
from gaugeline.common.signals import allowed_grace
from gaugeline.daemon.follower_alarms import update_follower_alarms
from gaugeline.daemon.forward.follower import Follower
from gaugeline.daemon.heartbeat import TICK, Heartbeat
from gaugeline.daemon.procedure_runner import ProcedureRunner
from gaugeline.daemon.state import (
    CommandEnded,
    CommandRequested,
    Event,
    FileRead,
    Maintenance,
    PartEnded,
    PartMissed,
    PartRequested,
    Reloading,
    Started,
    StationRead,
    StopRequested,
    WorkerState,
    next_state,
)
from gaugeline.daemon.status import Snapshot, State, take_snapshot
from gaugeline.daemon.triggers import OwnTriggers
from gaugeline.daemon.web_operator import WebOperator
from gaugeline.inspection.file_changes import FileChanges, changes_of_file
from gaugeline.inspection.inspector import interrupted
from gaugeline.inspection.request import Request
from gaugeline.inspection.station import Station
from gaugeline.judging.preflight import load_checked
from gaugeline.opening import open_on
from gaugeline.records.author import Author, changed_by
from gaugeline.records.fault import Code, Fault
from gaugeline.records.journal import Journal
from gaugeline.records.verdict import Verdict
from gaugeline.stationfile.model import StationFile

T = TypeVar("T")
STOP_GRACE = 60.0
"""After a stop is requested, a part or a command has this many seconds to finish before it is interrupted.

A service is killed after 90 seconds, so the rest is left for the clean-up.
"""
_MAINTENANCE_INTERVAL = 2.0


class Busy(Exception):
    """The station cannot take another request now."""


class _Interrupted(KeyboardInterrupt):
    """Ends a command or maintenance that would hold up a stop. It is no fault, so it raises no alarm."""


@dataclass(frozen=True)
class _Interruption:
    """What to raise in the current job if it still runs `grace` seconds after a stop was requested."""

    grace: float
    error: BaseException


class Worker:
    """Owns the station, and runs parts and commands on it one at a time, in the order in which they were requested."""

    def __init__(self, file: StationFile, journal: Journal, clock: Clock, *, simulate: bool) -> None:
        self.heartbeat = Heartbeat(clock)
        self.procedures = ProcedureRunner()
        # The operator must see the recipe that the part's code chose, so each question brings a new snapshot.
        self.operator = WebOperator(stopping=lambda: self.stopping, before_question=self._read_station)
        self.followers: dict[str, Follower] = {}
        self.on_verdict: Callable[[Verdict], None] = lambda verdict: None
        self.plc_trouble: Callable[[], str | None] = lambda: None
        self._clock = clock
        self._open_station = partial(open_on, journal, clock=clock, simulate=simulate, beat=self._beat)
        # A SimpleQueue of Python 3.11 can wait for ever when its timeout is very short, and the timer would then stop.
        self._jobs: queue.Queue[Callable[[], None]] = queue.Queue()
        self._lock = threading.RLock()
        self._stack = ExitStack()
        self._next_maintenance = 0.0
        self._interruption: _Interruption | None = None
        self._open(file)
        self.current = WorkerState(take_snapshot(self._station, None), journal.count(Verdict))

    def _open(self, file: StationFile) -> None:
        station = self._stack.enter_context(self._open_station(file))
        station.pool.operator = self.operator
        self._triggers = OwnTriggers(file.trigger, station.pool)
        self._station = station

    def close(self) -> None:
        self.procedures.cancel(self._station)
        self._stack.close()

    def _apply(self, event: Event) -> None:
        """The only place where the state changes."""
        with self._lock:
            self.current = next_state(self.current, event)

    # Any thread may use the following.

    @property
    def file(self) -> StationFile:
        return self._station.file

    @property
    def simulator(self) -> SimulatorHooks:
        return self._station.simulator

    @property
    def numbered(self) -> dict[int, str]:
        """The names of the recipes, by their numbers."""
        return {recipe.number: recipe.name for recipe in self.snapshot.recipes if recipe.number}

    @property
    def snapshot(self) -> Snapshot:
        return self.current.snapshot

    @property
    def parts_waiting(self) -> int:
        return self.current.parts_waiting

    @property
    def stopping(self) -> bool:
        return self.current.stopping

    @property
    def state(self) -> State:
        return self.current.shown(occupied=self.heartbeat.occupied)

    def stop(self) -> None:
        self._apply(StopRequested(self._clock.monotonic()))

    def withdraw(self) -> None:
        """A part was presented and not measured. No verdict stands until the next part has its own."""
        self._apply(PartMissed(busy=False))

    def turn_away(self) -> None:
        """Like `withdraw`, for a part that was refused because the station was busy."""
        self._apply(PartMissed(busy=True))

    def trigger(self, request: Request, review: float | None = None) -> Future[Verdict]:
        """Queue a part. `review` is the operator's. Raises Busy."""
        future: Future[Verdict] = Future()
        self._enqueue(PartRequested(), partial(self._run_part, request, review, future))
        return future

    def submit(self, command: Callable[[Station], T], author: Author | None = None) -> Future[T]:
        """Queue a command, which runs between parts. What it changes is recorded as the author's. Raises Busy."""
        future: Future[T] = Future()
        self._enqueue(CommandRequested(), partial(self._run_command, command, author, future))
        return future

    def keep_tags(self, tags: Mapping[str, str]) -> Future[dict[str, str]]:
        return self.submit(lambda station: station.keep_tags(tags))

    def preview_reload(self) -> Future[FileChanges]:
        """What a reload would change now. A bad file is refused."""
        return self.submit(lambda station: changes_of_file(station.file, self._edited(station.file)))

    def reload(self, author: Author, digest: str | None = None) -> Future[FileChanges]:
        """Use the edited station file from the next part on. A bad file is refused, and the old one stays in use.

        With the `digest` of a preview, a file that has other changes by now is refused too.
        """
        return self.submit(partial(self._reload, digest), author)

    def _enqueue(self, request: PartRequested | CommandRequested, job: Callable[[], None]) -> None:
        with self._lock:
            refusal = self.current.refusal(request)
            self._apply(request)
            if refusal:
                raise Busy(refusal)
            self._jobs.put(job)

    # Only the engine thread may use the following.

    def run(self, started: Callable[[], None] = lambda: None) -> None:
        """Work until `stop` is called, and then answer every request that still waits."""
        unfinished = self._station.unfinished()
        if unfinished:
            with suppress(Busy):
                self.trigger(unfinished)
                self._run_waiting_jobs()
        self._maintain()
        self._apply(Started(self._station.journal.find(Verdict, self.current.last_seq)))
        started()
        last_beat = -1
        while not self.stopping:
            self._run_next_job()
            if self.heartbeat.count != last_beat:
                last_beat = self.heartbeat.count
                if update_follower_alarms(self._station.alarms, self.followers):
                    self._read_station()
            self._poll_triggers()
        self._run_waiting_jobs()

    def _poll_triggers(self) -> None:
        # Reading an input can wait for an instrument that another station has.
        with suppress(Busy, _Interrupted), self._interruptible(0.0, _Interrupted()):
            trigger = self._triggers.fired()
            if trigger and not self.procedures.prompt:
                self.trigger(Request(trigger=trigger))

    def _run_next_job(self) -> None:
        self.heartbeat.rest()
        try:
            job = self._jobs.get(timeout=min(TICK, self._triggers.wait()))
        except queue.Empty:
            job = self._maintain
        self.heartbeat.work()
        job()
        if self.current.maintenance is Maintenance.DUE:
            self._maintain()

    def _run_waiting_jobs(self) -> None:
        for _ in range(self._jobs.qsize()):
            self._jobs.get()()

    def _run_part(self, request: Request, review: float | None, future: Future[Verdict]) -> None:
        if not future.set_running_or_notify_cancel():
            self._apply(PartEnded(None))
            return
        start = self._clock.monotonic()
        try:
            with self.operator.measuring_a_part(review, request.is_withdrawn):
                verdict = self._inspect(request)
        except Exception as error:
            self._finish(PartEnded(None))
            future.set_exception(error)
        else:
            self._finish(PartEnded(verdict, self._clock.monotonic() - start))
            future.set_result(verdict)

    def _run_command(self, command: Callable[[Station], T], author: Author | None, future: Future[T]) -> None:
        if not future.set_running_or_notify_cancel():
            self._apply(CommandEnded())
            return
        signature = changed_by(author.by, author.why) if author else nullcontext()
        try:
            with signature, self._interruptible(STOP_GRACE, _Interrupted()):
                result = command(self._station)
        except (Exception, _Interrupted) as error:
            self._finish(CommandEnded())
            future.set_exception(Busy("the station is stopping") if isinstance(error, _Interrupted) else error)
        else:
            self._finish(CommandEnded(changed=author is not None))
            future.set_result(result)

    def _finish(self, event: PartEnded | CommandEnded) -> None:
        """This comes before the answer goes out, so that a request that follows at once finds the station ready."""
        self._read_station()
        self._apply(event)

    def _inspect(self, request: Request) -> Verdict:
        if self.stopping and not request.refusal:
            refusal = Fault(Code.INTERRUPTED, "the station stopped before this part was measured")
            request = replace(request, refusal=refusal)
        with self._interruptible(STOP_GRACE, interrupted()):
            verdict = self._station.inspect(request)
        if not verdict.seq:
            log("error", "unrecorded fault", part=verdict.part, reason=verdict.reason)
        self.on_verdict(verdict)
        return verdict

    def _maintain(self) -> None:
        self._station.take_waiting_mark()
        self._read_station()
        is_time = self.current.maintenance is Maintenance.DUE or self._clock.monotonic() >= self._next_maintenance
        if self.procedures.prompt or self.stopping or not is_time:
            return
        try:
            with suppress(_Interrupted), self._interruptible(0.0, _Interrupted()):
                self._station.maintain()
        except Exception:
            log("error", "maintenance failed", exc_info=True)
        self._next_maintenance = self._clock.monotonic() + _MAINTENANCE_INTERVAL
        self._read_station(maintenance_tried=True)

    def _read_station(self, *, maintenance_tried: bool = False) -> None:
        due = self._station.needs_maintenance()
        self._apply(StationRead(take_snapshot(self._station, self.procedures.prompt), due, maintenance_tried))

    @contextmanager
    def _interruptible(self, grace: float, error: BaseException) -> Iterator[None]:
        self._interruption = _Interruption(grace, error)
        try:
            yield
        finally:
            self._interruption = None

    def _beat(self) -> None:
        """The station calls this before every exchange with an instrument, and all through every wait."""
        self.heartbeat.beat()
        interruption = self._interruption
        if interruption is None or not self._station.pool.interruptible:
            return
        stop_time = self.current.stop_time
        if stop_time is not None and self._clock.monotonic() >= stop_time + allowed_grace(interruption.grace):
            self._interruption = None  # Interrupt only once, so that the clean-up can run.
            raise interruption.error

    def _edited(self, old: StationFile) -> StationFile:
        try:
            new = load_checked(old.path, self._beat)
            old.check_reloadable(new)
        except UsageError as error:
            self._apply(FileRead(str(error)))
            raise
        self._apply(FileRead(None))
        return new

    def _reload(self, digest: str | None, station: Station) -> FileChanges:
        old = station.file
        try:
            new = self._edited(old)
            found = changes_of_file(old, new)
            if digest not in (None, found.digest):
                raise UsageError(f"{old.path} was edited again after its changes were shown; look at them again")
            for change in found.changes:
                log("info", "reload changes", change=change.text)
            self._apply(Reloading())
            self.close()
            try:
                self._open(new)
            except (UsageError, JournalError):
                self._open(old)
                raise
        except (UsageError, JournalError) as error:
            log("error", "reload refused", reason=str(error))
            self._apply(FileRead(str(error)))
            raise
        self._next_maintenance = 0.0
        log("info", "reloaded", file=str(old.path))
        return found
