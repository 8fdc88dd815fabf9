"""Runs steps. Parts, check parts, calibrations, `read` and the studies all come through here."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import assert_never

from gaugeline.bench.channel import Channel
from gaugeline.bench.cleanups import VerdictActions
from gaugeline.bench.commands import send, wait_until
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.operator import TakeBack
from gaugeline.bench.run import Run
from gaugeline.bench.steps import (
    Acquire,
    Cleanup,
    Compute,
    Measure,
    Parallel,
    Reconnect,
    Release,
    Send,
    Step,
    Steps,
    Wait,
    WaitUntil,
    WithCleanup,
    compile_actions,
    resolved,
)
from gaugeline.bench.undone.record import Undone
from gaugeline.common.log import log
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.model import StationFile

_ACTIONS_ONLY = Run()
_NOTHING_OWED = nullcontext(lambda: None)
_NOTICEABLE_WAIT = 5.0


@dataclass
class Attempt:
    """What went wrong in a list of steps that was run to its end."""

    retry_from: int | None = None
    """The place of the first step that is not known to be done."""
    fault: Fault | None = None
    interrupt: BaseException | None = None

    def note_interrupt(self, error: BaseException) -> None:
        if self.interrupt:
            raise error  # A user who interrupts twice does not want to wait.
        self.interrupt = error

    def raise_error(self, during: str | None = None) -> None:
        if self.interrupt:
            raise self.interrupt
        if self.fault:
            raise self.fault.during(during) if during else self.fault


class Executor:
    """Runs steps in order, reserves the instruments that they name, and always runs the clean-up."""

    def __init__(self, file: StationFile, pool: InstrumentPool, channels: Mapping[str, Channel]) -> None:
        self.pool = pool
        self.channels = channels
        self.simulator = pool.simulator
        self._undone = pool.undone
        self._threads = ThreadPoolExecutor(max(len(file.instruments), 1), "link")
        self._acquired: list[str] = []
        """The shared instruments between their Acquire and their Release."""
        pool.at_close.append(self._threads.shutdown)

    def run(self, steps: Steps, run: Run = _ACTIONS_ONLY) -> None:
        """Run the steps until one fails. Raises that Fault, when the clean-ups among the steps have run."""
        try:
            self._run_steps(steps, run)
        finally:
            if self._acquired:
                self._give_back(self._acquired)

    def _run_steps(self, steps: Steps, run: Run) -> None:
        position = 0
        while position < len(steps):
            try:
                self._run_step(steps[position], run)
                position += 1
            except TakeBack:
                position = run.take_back(steps, position)

    def _run_step(self, step: Step, run: Run) -> None:
        match step:
            case Measure():
                if not run.is_over:
                    self._measure(step, run)
            case Acquire():
                if not run.is_over:
                    if self.pool.shared.names:
                        self._acquired += self._take(set(step.instruments).difference(self._acquired))
                    run.prepare(step)
            case Release():
                run.check_unchanged(step)
                if self._acquired:
                    self._give_back(step.freed)
            case Send():
                send(self.pool, step, run)
            case Wait():
                self.pool.wait(step.seconds, self.pool.drivers)
            case WaitUntil():
                with self.simulator.meeting(step):
                    wait_until(self.pool, self.channels[step.channel], step)
            case Compute():
                if not run.is_over:
                    run.compute(step)
            case Parallel():
                self._side_by_side(step, run)
            case WithCleanup():
                with self.cleaning_up(step.cleanup, run):
                    self._run_steps(step.steps, run)
            case Reconnect():
                self._run_steps(run.steps_to_repeat(step), run)
            case _:
                assert_never(step)

    def _measure(self, step: Measure, run: Run) -> None:
        if step.after is None:
            self._read_in_rounds(step, run)
        else:
            with self.cleaning_up(step.after, run):
                self._read_in_rounds(step, run)
        run.measured(step)

    def _read_in_rounds(self, step: Measure, run: Run) -> None:
        if step.before:
            self._run_steps(step.before, run)
        waiting = run.read_round(step, step.names)
        while waiting:
            self._run_steps(step.between, run)
            waiting = run.read_round(step, waiting)

    def _side_by_side(self, step: Parallel, run: Run) -> None:
        others = [self._threads.submit(self._run_steps, steps, run) for steps in step.lists[1:]]
        try:
            self._run_steps(step.lists[0], run)
        finally:
            errors = [other.exception() for other in others]
        for error in errors:
            if error:
                raise error

    # Shared instruments.

    @contextmanager
    def reserving(self, instruments: Iterable[str]) -> Iterator[None]:
        """Keep those that are shared for the whole block. Name all that it needs, or two stations may block."""
        taken = self._take(instruments)
        try:
            yield
        finally:
            self.pool.shared.give_back(taken)

    def _take(self, instruments: Iterable[str]) -> list[str]:
        shared = self.pool.shared
        if not shared.names:
            return []
        wanted = set(instruments)
        if all(map(shared.is_available, wanted)):
            return shared.take(wanted)  # Nothing can have been left on an instrument that this station has reserved.
        taken = shared.take(wanted)
        try:
            needed = {action.instrument or "" for one in self._left_by_others(taken) for action in one.actions}
            if not all(map(shared.is_available, needed)):
                # They are all taken again together, because no station may wait for one while it has another.
                shared.give_back(taken)
                taken = []
                taken = shared.take(wanted | needed)
            for undone in self._left_by_others(taken):
                self._finish(undone)
            shared.give_back(name for name in taken if name not in wanted)
            taken = [name for name in taken if name in wanted]
            self._undone.note_reservation()
        except BaseException:
            shared.give_back(taken)
            raise
        return taken

    def _left_by_others(self, reserved: Collection[str]) -> list[Undone]:
        return [one for one in self._undone.left(reserved) if not one.is_ours and set(one.instruments) & set(reserved)]

    def _give_back(self, instruments: Iterable[str]) -> None:
        done = [name for name in instruments if name in self._acquired]
        self._acquired = [name for name in self._acquired if name not in done]
        self.pool.shared.give_back(done)

    def instruments_of(self, steps: Iterable[Step]) -> list[str]:
        """The instruments that the steps of an action list use."""
        found: list[str] = []
        for step in steps:
            if isinstance(step, Send):
                found.append(step.instrument)
            elif isinstance(step, WaitUntil):
                found += self.channels[step.channel].needed_instruments
        return list(dict.fromkeys(found))

    # Clean-up.

    @contextmanager
    def cleaning_up(self, cleanup: Cleanup | None, run: Run = _ACTIONS_ONLY) -> Iterator[None]:
        """Run the clean-up when the block ends, however it ends. The block's own fault comes first."""
        if cleanup is None:
            yield
            return
        try:
            self._undone.begin(cleanup)
            yield
        except TakeBack:
            self._clean_up(cleanup, run)
            raise
        except BaseException:
            with suppress(Fault):  # It stays owed, and blocks the station if it fails again.
                self._clean_up(cleanup, run)
            raise
        else:
            self._clean_up(cleanup, run)

    def _clean_up(self, cleanup: Cleanup, run: Run) -> None:
        needed = self.pool.shared.names.intersection(self.instruments_of(cleanup.steps))
        if not all(map(self.pool.shared.is_available, needed)):
            self._give_back(self._acquired)  # A station that waits for one instrument must not keep another.
        attempt = Attempt(retry_from=0)
        # The record is ended before another station can get the instruments.
        with self._uninterrupted(), ExitStack() as stack:
            try:
                stack.enter_context(self.reserving(needed))
                attempt = self._try_all(cleanup.steps, run)
            finally:
                rest = []
                if attempt.retry_from is not None:
                    # The numbers are filled in now, because the part's results are gone when this is tried again.
                    actions = resolved(cleanup.actions[attempt.retry_from :], None, run.values(), run.texts)
                    rest = [action for action in actions if not action.formulas]
                self._undone.end(cleanup, rest or None)
        attempt.raise_error("after")

    def run_despite_faults(self, steps: Steps) -> None:
        """Try every step, even after a fault or an interrupt, and then raise the first of those."""
        with self._uninterrupted(), self.reserving(self.instruments_of(steps)):
            self._try_all(steps, _ACTIONS_ONLY).raise_error()

    def owing(self, cleanup: Cleanup | None) -> AbstractContextManager[Callable[[], None]]:
        """The clean-up stays owed after the block, unless the block calls what this yields."""
        return _NOTHING_OWED if cleanup is None else self._owing(cleanup)

    @contextmanager
    def _owing(self, cleanup: Cleanup) -> Iterator[Callable[[], None]]:
        with suppress(Fault):  # A full disk must not keep a reject from its bin.
            self._undone.begin(cleanup)
        try:
            yield partial(self._undone.end, cleanup, None)
        finally:
            self._undone.end(cleanup, cleanup.actions)

    def run_verdict_actions(self, actions: VerdictActions, run: Run) -> Attempt:
        """Stop at a fault, but not at Ctrl-C, which must not leave a gate half way. No command is sent twice."""
        attempt = Attempt()
        try:
            instruments = self.instruments_of(actions.steps)
            with self._uninterrupted(), self.reserving(instruments), self.owing(actions.rest) as is_at_rest:
                for step in actions.steps:
                    self._run_despite_an_interrupt(step, run, attempt)
                if attempt.fault is None:
                    is_at_rest()
        except Fault as fault:
            attempt.fault = fault
        return attempt

    def _run_despite_an_interrupt(self, step: Step, run: Run, attempt: Attempt) -> None:
        try:
            self._run_step(step, run)
        except (KeyboardInterrupt, SystemExit) as error:
            attempt.note_interrupt(error)
            if isinstance(step, Send):
                attempt.fault = Fault(Code.INTERRUPTED, "the station was stopped during one of its commands")
            else:
                self._run_step(step, run)

    @contextmanager
    def _uninterrupted(self) -> Iterator[None]:
        before = self.pool.interruptible
        self.pool.interruptible = False
        try:
            yield
        finally:
            self.pool.interruptible = before

    def _try_all(self, steps: Steps, run: Run) -> Attempt:
        attempt = Attempt()
        confirmed = position = 0
        while position < len(steps):
            step = steps[position]
            try:
                self._run_step(step, run)
            except (KeyboardInterrupt, SystemExit) as error:
                attempt.note_interrupt(error)
                position = confirmed
                continue
            except Fault as fault:
                attempt.fault = attempt.fault or fault
                # A number that could not be computed for this part can never be computed later.
                if attempt.retry_from is None and fault.code is not Code.FORMULA:
                    attempt.retry_from = confirmed
            position += 1
            if not isinstance(step, Send) or step.confirm:
                confirmed = position
        return attempt

    # What a fault or a kill has left undone, at this station or at another.

    @property
    def owes_cleanup(self) -> bool:
        try:
            return bool(self._undone.left())
        except Fault:
            return True

    def finish_cleanups(self) -> None:
        """Run all of it. Raises Fault if something is still left."""
        for _, fault in self.try_cleanups():
            raise fault

    def try_cleanups(self) -> list[tuple[Undone, Fault]]:
        """Run all of it, the innermost first. Gives what is still left, each with its fault."""
        failed = []
        for undone in self._undone.left():
            needed = [*undone.instruments, *self.instruments_of(compile_actions(undone.actions))]
            try:
                with self.pool.shared.reserving(needed):
                    for still in self._undone.left():  # Another station may have run it while this one waited.
                        if still.owed.id == undone.owed.id:
                            self._finish(still)
            except Fault as fault:
                failed.append((undone, fault))
        return failed

    def _finish(self, undone: Undone) -> None:
        what = f"the clean-up {undone.name} did not finish"
        seconds = sum(action.wait or 0.0 for action in undone.actions)
        if seconds > _NOTICEABLE_WAIT:
            log("warning", f"{what}, so it is run now; that takes {seconds:g} s")
        try:
            with self._uninterrupted():
                self._try_all(compile_actions(undone.actions), _ACTIONS_ONLY).raise_error()
        except Fault as fault:
            raise fault.during(what) from None
        if undone.out_of_reach:
            missing = undone.out_of_reach[0]
            if undone.is_ours:
                raise Fault(Code.ACTION, f"{what}, and its {missing} is no longer in the station file; put it back")
            raise Fault(Code.ACTION, f"{what}, and only that station can work its {missing}; start that station")
        if undone.owed.needs_person:
            raise Fault(Code.ACTION, f"{undone.name} did not finish, and {undone.owed.needs_person}")
        log("warning", f"the clean-up {undone.name} was left unfinished, and has now been run")
        self._undone.settle(undone)
