"""The engine thread: it owns the instruments and the journal's writer, and takes jobs from a bounded queue."""

import queue
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Literal, TypeVar

from gaugeline.common.clock import Clock
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.log import log
from gaugeline.inspection.request import Request
from gaugeline.inspection.station import Station
from gaugeline.judging.preflight import load_checked
from gaugeline.line.forward.follower import Follower
from gaugeline.line.heartbeat import TICK, Heartbeat
from gaugeline.line.procedure_runner import ProcedureRunner
from gaugeline.line.status import RecipeName, State, snapshot
from gaugeline.line.tally import Tally
from gaugeline.line.triggers import OwnTriggers
from gaugeline.line.web_operator import WebOperator
from gaugeline.opening import open_on
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.fault import Code, Fault
from gaugeline.records.journal import Journal
from gaugeline.records.verdict import Outcome, Verdict
from gaugeline.stationfile.model import StationFile

T = TypeVar("T")
MAX_WAITING = 8
_RETRY = 2.0


class Phase(Enum):
    STARTING = auto()
    SERVING = auto()
    STOPPING = auto()


class MaintenanceState(Enum):
    """The calibrations and rounds that the station does by itself."""

    DONE = auto()
    DUE = auto()
    FAILING = auto()
    """Tried, and still due. They are tried again at a slower pace."""


class Busy(Exception):
    """The station cannot take another request now."""


class _Stopping(BaseException):
    """Ends a calibration that would hold up a stop."""


@dataclass(frozen=True)
class _Job:
    work: Callable[[], Any]
    future: Future[Any]
    kind: Literal["part", "command", "signal"]


class Worker:
    def __init__(self, file: StationFile, journal: Journal, clock: Clock, *, simulate: bool) -> None:
        self._journal, self._clock, self._simulate = journal, clock, simulate
        self._jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._waiting = {"part": 0, "command": 0, "signal": 0}
        self._lock, self._stack = threading.Lock(), ExitStack()
        self._phase, self._chores = Phase.STARTING, MaintenanceState.DONE
        self._next_retry = 0.0
        self.standing: Verdict | None = None
        """The last verdict, until something happens after which it could be taken for another part's."""
        self.overtaken = False
        self.last_seq = journal.count(Verdict)
        self.tally, self.procedures, self.heartbeat = Tally(), ProcedureRunner(), Heartbeat(clock)
        self.followers: dict[str, Follower] = {}
        self.operator = WebOperator(lambda: self.stopping)
        self.on_verdict: Callable[[Verdict], None] = lambda verdict: None
        self._at_beat: Callable[[], None] = lambda: None
        self._open(file)

    def _open(self, file: StationFile) -> None:
        opening = open_on(self._journal, file, self._clock, simulate=self._simulate, beat=self._beat)
        self._station: Station = self._stack.enter_context(opening)
        self.file, self.simulator = file, self._station.simulator
        self._station.pool.operator = self.operator
        self.recipes = [RecipeName(name, recipe.number) for name, recipe in file.recipes.items()]
        self.numbered = {recipe.number: name for name, recipe in file.recipes.items() if recipe.number}
        self._triggers = OwnTriggers(file.trigger, self._station.pool)
        self._refresh()

    def close(self) -> None:
        self.procedures.cancel(self._station)
        self._stack.close()

    # From any thread. The first two take no lock, so a signal handler may call them.

    def stop(self) -> None:
        self._phase = Phase.STOPPING

    def reload_soon(self) -> None:
        self._jobs.put(_Job(self.reload, Future(), "signal"))

    @property
    def stopping(self) -> bool:
        return self._phase is Phase.STOPPING

    @property
    def parts_waiting(self) -> int:
        return self._waiting["part"]

    @property
    def state(self) -> State:
        if self._phase is Phase.STARTING:
            return State.STARTING
        if self.parts_waiting or self._chores is MaintenanceState.DUE:
            return State.BUSY
        if self.snapshot.blocked or self.stopping:
            return State.BLOCKED
        return State.BUSY if self.heartbeat.occupied else State.READY

    def turn_away(self) -> None:
        """A part was presented and not measured."""
        self.tally.refused += 1
        self.withdraw()

    def withdraw(self) -> None:
        """No verdict may stand until the next part's, not even that of a part under way."""
        self.standing, self.overtaken = None, True

    def submit(self, command: Callable[[Station], T]) -> Future[T]:
        return self._enqueue(_Job(lambda: command(self._station), Future(), "command"))

    def trigger(self, request: Request) -> Future[Verdict]:
        return self._enqueue(_Job(lambda: self._inspect(request), Future(), "part"))

    def keep_tags(self, tags: Mapping[str, str]) -> Future[dict[str, str]]:
        def change(station: Station) -> dict[str, str]:
            before = station.journal.tags
            if (kept := station.keep_tags(tags)) != before:
                self.standing = None  # A part's id may have been scanned into a tag.
            return kept

        return self.submit(change)

    def _enqueue(self, job: _Job) -> Future[Any]:
        with self._lock:
            if self.stopping or self._waiting[job.kind] >= MAX_WAITING:
                self.turn_away()
                raise Busy("the station is stopping" if self.stopping else f"{MAX_WAITING} requests are waiting")
            self._waiting[job.kind] += 1
            self.overtaken &= job.kind != "part"
            self._jobs.put(job)
        return job.future

    # On the engine thread.

    def run(self, started: Callable[[], None] = lambda: None) -> None:
        if unfinished := self._station.unfinished():
            self._inspect(unfinished)
        self._maintain()
        if not self.stopping:
            self._phase = Phase.SERVING
        started()
        heeded = -1
        while not self.stopping:
            job = None
            self.heartbeat.rest()
            with suppress(queue.Empty):
                job = self._jobs.get(timeout=min(TICK, self._triggers.wait()))
            self.heartbeat.work()
            self._perform(job) if job else self._maintain()
            if self._chores is MaintenanceState.DUE:
                self._maintain()
            if heeded != (heeded := self.heartbeat.count):
                self._heed_the_followers()
            if (trigger := self._triggers.fired()) and not self.procedures.prompt:
                with suppress(Busy):
                    self.trigger(Request(trigger=trigger))
        with self._lock:
            waiting = [self._jobs.get() for _ in range(self._jobs.qsize())]
        for job in waiting:
            self._perform(job)

    def _perform(self, job: _Job) -> None:
        result, error = None, None
        wanted = job.future.set_running_or_notify_cancel()
        try:
            result = job.work() if wanted else None
        except Exception as failure:
            error = failure
        self._refresh()
        # Ready before the answer is out, so that a prompt next request is not refused.
        with self._lock:
            self._waiting[job.kind] -= 1
        if error:
            job.future.set_exception(error)
        elif wanted:
            job.future.set_result(result)

    def _inspect(self, request: Request) -> Verdict:
        started = self._clock.monotonic()
        if self.stopping and not request.refusal:
            refusal = Fault(Code.INTERRUPTED, "the station stopped before this part was measured")
            request = replace(request, refusal=refusal)
        if self._station.pool.by_hand:  # The operator must see the recipe that the part's code chose.
            request = self._station.apply_request(request)
            self._refresh()
        verdict = self._station.inspect(request)
        if verdict.seq:
            self.last_seq = verdict.seq
        else:
            log("error", "unrecorded fault", part=verdict.part, reason=verdict.reason)
        self.standing = verdict
        self.tally.add(verdict, self._clock.monotonic() - started)
        self.on_verdict(verdict)
        return verdict

    def _maintain(self) -> None:
        self._refresh()
        if self.procedures.prompt or (
            self._clock.monotonic() < self._next_retry and self._chores is not MaintenanceState.DUE
        ):
            return
        self._at_beat = self._give_way_to_a_stop
        try:
            self._station.maintain()
        except _Stopping:
            pass
        except Exception:
            log("error", "upkeep failed", exc_info=True)
        self._at_beat = lambda: None
        self._next_retry = self._clock.monotonic() + _RETRY
        self._refresh(tried=True)

    def _heed_the_followers(self) -> None:
        """Only this thread may record their alarms."""
        alarms = self._station.alarms
        for subject in ("mqtt", "database"):
            follower, standing = self.followers.get(subject), alarms.message(AlarmKind.FORWARDING, subject)
            trouble, fork = (follower.trouble, follower.take_fork()) if follower else (None, None)
            message = trouble and f"records wait in the journal: {trouble}"
            if not fork and (message == standing or (follower and not (message or follower.tried))):
                continue
            with suppress(JournalError):  # The next part shows that.
                if fork:
                    alarms.raise_alarm(AlarmKind.FORK, subject, fork)
                elif message:
                    alarms.raise_alarm(AlarmKind.FORWARDING, subject, message)
                else:
                    alarms.end(AlarmKind.FORWARDING, subject)
            self._refresh()

    def _refresh(self, *, tried: bool = False) -> None:
        due = self._station.needs_maintenance()
        self.snapshot = snapshot(self._station, self.recipes, self.procedures.prompt)
        failing = tried or self._chores is MaintenanceState.FAILING
        self._chores = (
            MaintenanceState.DONE if not due else MaintenanceState.FAILING if failing else MaintenanceState.DUE
        )
        blocked, last = self.snapshot.blocked and self._chores is not MaintenanceState.DUE, self.standing
        if last and (last.recipe != self.snapshot.recipe or (blocked and last.verdict is Outcome.ACCEPT)):
            self.standing = None

    def _beat(self) -> None:
        self.heartbeat.beat()
        self._at_beat()

    def _give_way_to_a_stop(self) -> None:
        if self.stopping:
            self._at_beat = lambda: None  # The switch must still go back to the part.
            raise _Stopping

    def reload(self) -> None:
        """Take up the edited station file, or refuse it and run on."""
        old = self.file
        try:
            new = load_checked(old.path, self.heartbeat.beat)
            old.check_reloadable(new)
            self.standing = None
            self.close()
            try:
                self._open(new)
            except (UsageError, JournalError):
                self._open(old)
                raise
        except (UsageError, JournalError) as error:
            log("error", "reload refused", reason=str(error))
            raise
        self._next_retry = 0.0
        log("info", "reloaded", file=str(old.path))
