"""One part's readings and results, while the executor runs its steps."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from gaugeline.bench.channel import Channel, Exchange, exchanges
from gaugeline.bench.manual_entry import wait_until_loaded_again
from gaugeline.bench.run import Run
from gaugeline.bench.sampling import Sampler
from gaugeline.bench.steps import Acquire, Compute, Measure, Reconnect, Release, Steps, Wait
from gaugeline.calibration.rig import Rig
from gaugeline.inspection.part_questions import PartQuestions
from gaugeline.inspection.part_testers import Moment, TesterResults
from gaugeline.inspection.program import Program
from gaugeline.inspection.readiness import Readiness
from gaugeline.judging.part import Judgement, judge_part
from gaugeline.judging.series import ReadingSeries
from gaugeline.monitors.monitors import Monitors
from gaugeline.records.fault import Code, Fault
from gaugeline.records.verdict import Outcome, Result, ResultSource

_SECONDS_BETWEEN_COPIES = 0.02


class PartRun(Run):
    """Reads each characteristic of one part until its judge decides."""

    earlier: Callable[[], Mapping[str, ResultSource]] = dict
    """Gives the part's earlier results, and the hours up to now. Raises Fault."""
    is_switched_in = False
    """It is a check part that steps have selected, so no person can load it again."""
    _prepared: tuple[Acquire, ...] = ()

    def __init__(
        self,
        rig: Rig,
        monitors: Monitors,
        readiness: Readiness,
        program: Program,
        series: dict[str, ReadingSeries],
        check_rules: Callable[[], None],
        part: str | None,
    ) -> None:
        """`check_rules` is called when an instrument has connected anew, since it may turn out to be another."""
        self.series = series
        self._rig = rig
        self._monitors = monitors
        self._readiness = readiness
        self._program = program
        self._check_rules = check_rules
        self._part = part
        self._from_journal: dict[str, Mapping[str, ResultSource]] = {}
        self._testers = TesterResults()
        self._questions = PartQuestions(rig.pool, program, series, part)

    # The instruments.

    def prepare(self, step: Acquire) -> None:
        if step in self._prepared:  # A check part is prepared early, and a reading that is taken back repeats steps.
            return
        self._prepared += (step,)
        if self._readiness.prepare(step):
            self._check_rules()
        absent = self._readiness.absent
        # Nobody should be asked to measure a part that cannot pass.
        if absent and (self._program.needs_operator or absent.keys() >= self._program.measured_instruments):
            raise next(iter(absent.values()))
        if step.set_up:
            self._readiness.rely_on(step.set_up)

    def steps_to_repeat(self, step: Reconnect) -> Steps:
        return self._readiness.steps_after_a_hang_up(step.steps)

    def check_unchanged(self, step: Release) -> None:
        for series in self.series.values():
            if series.decided and series.decided.fault:
                return  # The fault of a reading says more.
        self._readiness.check_unchanged(step.checked)

    # The readings.

    def read_round(self, step: Measure, names: Sequence[str]) -> Sequence[str]:
        first = self.series[names[0]]
        if not first.raw:
            self._rig.simulator.start_characteristic(names[0])
        elif all(self.series[name].copies_since is not None for name in names):
            self._rig.pool.wait(_SECONDS_BETWEEN_COPIES)
        elif first.judge.basis.reseat:
            self._reseat(step, names[0])
        # Audits and copies are not part of the record's readings, so the watch for a stuck sensor does not get them.
        watched = not first.raw or not all(self._is_extra(name) for name in names)
        moment = None
        if len(names) > 1:
            channels = self._program.channels
            measured = dict.fromkeys(one for name in names for one in channels[name].measured_channels)
            needed = exchanges(self._rig.pool, list(measured), self._program.texts)
            moment = self._read_together(needed, names[0], watched)
        waiting = []
        for name in names:
            self._read(name, moment, watched)
            if self.series[name].wants_reading:
                waiting.append(name)
        return waiting

    def _reseat(self, step: Measure, name: str) -> None:
        """Have the part loaded again, unless the steps `between` have done that. A wait alone loads nothing."""
        channel = self._program.channels[name]
        if not self.is_switched_in and all(isinstance(one, Wait) for one in step.between):
            self._questions.must_reseat = channel.needs_operator
            if not channel.needs_operator:
                wait_until_loaded_again(self._rig.pool, name, channel.name, self._part)
                self._rig.executor.run(step.between)  # The part must settle after this loading too.
        self._rig.simulator.reseat(name)

    def _is_extra(self, name: str) -> bool:
        return self.series[name].awaits_audit or self.series[name].awaits_change

    def _read(self, name: str, moment: Moment | None, watched: bool) -> None:
        series = self.series[name]
        channel = self._program.channels[name]
        sampler = values = None
        readings_before = len(series.raw)
        try:
            if series.judge.basis.reads_text:
                series.add_text(self._read_text(name, channel, moment))
            else:
                if series.judge.derived:
                    sampler = self._sampler(name, channel, moment, watched)
                    reading, values = series.judge.derived.read(sampler)
                    channel.checked(reading, part=True)
                else:
                    moment = moment or self._read_together([channel.measured_channels[0].alone], name, watched)
                    reading = _or_raise(moment[channel.name])
                if series.is_copy(reading, sampler):
                    sampler = None
                    self._skip_a_copy(series, channel)
                else:
                    series.add(reading, values, sampler)
        except Fault as fault:
            series.fail(fault, sampler)
            if fault.code is Code.INTERRUPTED and not channel.needs_operator:
                raise
        if channel.needs_operator:
            self._questions.answered(name, with_a_reading=len(series.raw) > readings_before)

    def _skip_a_copy(self, series: ReadingSeries, channel: Channel) -> None:
        now = self._rig.clock.monotonic()
        series.copies += 1
        if series.copies_since is None:
            series.copies_since = now
            return
        timeout = max(self._rig.file.instruments[name].timeout for name in channel.instruments)
        if now - series.copies_since > timeout:
            message = (
                f"{channel.name}: it gave the same reading for {timeout:g} s, and this part is too near a limit for "
                "one reading. If the instrument holds its last result, start a new measurement in `between`, or set "
                "`interval` to the time between its updates. If its display is steady, give `resolution`"
            )
            raise Fault(Code.COPIES, message)

    def _read_text(self, name: str, channel: Channel, moment: Moment | None) -> str:
        if moment is None and channel.name in self._program.tester_exchanges:
            moment = self._of_a_tester(channel.name, watched=True)
        if moment is not None:
            text = moment[channel.name]
            if isinstance(text, Fault):
                raise text
            return str(text)
        measured = channel.measured_channels[0]
        if measured.keys.instrument in self._readiness.absent:
            raise self._readiness.absent[measured.keys.instrument]
        return measured.read_text(partial(self._questions.question, name))

    def _sampler(self, name: str, channel: Channel, moment: Moment | None, watched: bool) -> Sampler:
        known: dict[tuple[str, ...], list[Exchange]] = {}

        def read(names: Sequence[str]) -> dict[str, float]:
            if not moment and tuple(names) not in known:
                wanted = [one for one in channel.measured_channels if one.name in names]
                known[tuple(names)] = exchanges(self._rig.pool, wanted)
            found = moment or self._read_together(known[tuple(names)], name, watched)
            return {one: _or_raise(found[one]) for one in names}

        return Sampler(self._rig.executor, read, part=True)

    def _read_together(self, needed: Sequence[Exchange], name: str, watched: bool) -> Moment:
        found: dict[str, float | str | Fault] = {}
        for exchange in needed:
            first = exchange.channels[0]
            if first.needs_operator:  # A person is never absent or stuck, and a fault ends the questions.
                (found[first.name],) = exchange.read(part=True, ask=partial(self._questions.question, name))
            elif first.name in self._program.tester_exchanges:
                for channel in exchange.channels:
                    found |= self._of_a_tester(channel.name, watched=watched)
            else:
                found |= self._read_exchange(exchange, watched=watched)
        return found

    def _of_a_tester(self, channel: str, *, watched: bool) -> Moment:
        exchange = self._program.tester_exchanges[channel]
        return self._testers.of(exchange, partial(self._read_exchange, watched=watched))

    def _read_exchange(self, exchange: Exchange, *, watched: bool) -> dict[str, float | str | Fault]:
        absent = self._readiness.absent
        found: dict[str, float | str | Fault] = {}
        try:
            if exchange.instrument in absent:
                raise absent[exchange.instrument]
            values = exchange.read_with_text() if exchange.has_text else exchange.read(part=True)
            for channel, value in zip(exchange.channels, values, strict=True):
                if watched and not isinstance(value, (Fault, str)):
                    value = self._monitors.reading(channel.name, value)
                found[channel.name] = value
        except Fault as fault:
            if fault.code is Code.INTERRUPTED:
                raise
            if not exchange.channels[0].driver.connected:  # Its other characteristics need not each wait for a timeout.
                absent[exchange.instrument] = fault
            return dict.fromkeys((channel.name for channel in exchange.channels), fault)
        return found

    def take_back(self, steps: Steps, position: int) -> int:
        self.is_over = False
        name = self._questions.take_back()
        back = next(n for n, step in enumerate(steps) if isinstance(step, Measure) and name in step.names)
        self.series[name].take_back()
        # What came after it is read or computed again, because it may have been of the wrong feature too.
        for step in steps[back + 1 : position + 1]:
            if isinstance(step, Measure | Compute):
                later = step.names[0] if isinstance(step, Measure) else step.name
                self.series[later].take_back(len(self.series[later].raw))
                self._from_journal.pop(later, None)
        return back

    # The results.

    def measured(self, step: Measure) -> None:
        self._stop_if_settled(step.names[0])

    def compute(self, step: Compute) -> None:
        try:
            self._from_journal[step.name] = self.earlier()
        except Fault as fault:
            self.series[step.name].fail(fault)
        self._stop_if_settled(step.name)

    def _stop_if_settled(self, name: str) -> None:
        if not (self._program.needs_operator or self._program.keys.stop_at_reject):
            return
        result = self.series[name].decided or self._results_so_far()[-1]
        if result.verdict is Outcome.REJECT:
            self.is_over = self._program.keys.stop_at_reject
        elif result.verdict is Outcome.FAULT:
            # After a fault by hand, the next press may be meant for anything.
            self.is_over = self._program.needs_operator
        self._questions.review_if_nothing_more_is_asked(is_over=self.is_over)

    def _results_so_far(self) -> list[Result]:
        return judge_part(self.series, self._from_journal).results

    def values(self) -> Mapping[str, float]:
        found = dict(self._program.constants)
        with suppress(Fault):  # An action that needs the value then says that it is lacking.
            found |= {name: source.value for name, source in self.earlier().items()}
        return found | {result.name: result.value for result in self._results_so_far() if result.value is not None}

    def first_fault(self) -> Fault | None:
        return next((Fault(result.fault, result.reason) for result in self._results_so_far() if result.fault), None)

    def judgement(self, fault: Fault | None) -> Judgement:
        """`fault` is what ended the run."""
        if fault or not self.is_over:
            judgement = judge_part(self.series, self._from_journal, fault)
            if judgement.outcome is Outcome.ACCEPT and self._testers.failure:
                return judge_part(self.series, self._from_journal, self._testers.failure)
            return judgement
        # The rest was not measured, and is left out. After a fault, readings that were taken back stay on record.
        fault = self.first_fault()
        readings: dict[str, ReadingSeries | None] = dict(self.series)
        for name, series in reversed(self.series.items()):
            if series.decided or name in self._from_journal or (fault and series.withdrawn):
                break
            readings[name] = None
        return judge_part(readings, self._from_journal, fault)


def _or_raise(found: float | str | Fault) -> float:
    if isinstance(found, Fault):
        raise found
    assert not isinstance(found, str)
    return found
