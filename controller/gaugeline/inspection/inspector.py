"""Measures and judges whatever is on the gauge, a part or a check part. It records nothing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

from gaugeline.bench.run import Run
from gaugeline.bench.steps import Acquire, steps_before_readings
from gaugeline.calibration.rig import Rig
from gaugeline.inspection.earlier import EarlierTests
from gaugeline.inspection.part_run import PartRun
from gaugeline.inspection.part_testers import awaiting_the_testers
from gaugeline.inspection.program import Program, compile_recipe
from gaugeline.inspection.readiness import Readiness
from gaugeline.inspection.request import Request
from gaugeline.inspection.rule_cache import DecisionRule, DecisionRuleCache
from gaugeline.judging.part import Judgement
from gaugeline.judging.series import ReadingSeries
from gaugeline.monitors.monitors import Monitors
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.clock_jumps import ClockWatch
from gaugeline.records.fault import Code, Fault
from gaugeline.records.verdict import Verdict
from gaugeline.stationfile.command_text import text_for


@dataclass(slots=True)
class Findings:
    """What came of one part's run."""

    judgement: Judgement
    run: Run | None = None
    interrupt: BaseException | None = None
    """A request to stop, which is raised again when the part has been recorded."""

    @classmethod
    def of_fault(cls, fault: Fault, interrupt: BaseException | None = None) -> "Findings":
        return cls(Judgement.of_fault(fault), None, interrupt)


def interrupted() -> Fault:
    return Fault(Code.INTERRUPTED, "the station was stopped in the middle of this part; measure it again")


class PartInspector:
    """Runs a recipe's steps on one part, under the rules in force."""

    def __init__(self, rig: Rig, rules: DecisionRuleCache, monitors: Monitors, readiness: Readiness) -> None:
        self._rig = rig
        self._rules = rules
        self._monitors = monitors
        self._readiness = readiness
        self._clock = ClockWatch(rig.journal, rig.clock)
        self._earlier = EarlierTests(rig.journal, self._clock)
        self.program: Callable[[str], Program] = lru_cache(maxsize=64)(partial(compile_recipe, rig.file, rig.executor))

    def inspect(self, program: Program, rules: list[DecisionRule], request: Request) -> Findings:
        part = request.part
        run = self._new_run(program, rules, part, audit_at=self._rig.journal.count(Verdict) + 1)
        if program.with_texts:
            run.texts = self._texts(program, part, request.tags or {})
        self._clock.now()  # A jump is recorded before the next verdict, whose time a later test may need.
        if program.earlier:
            tests = self._earlier.of(part, program.name, program.earlier)
            run.earlier = partial(self._earlier.sources, tests, set(program.keys.names))
            run.earlier()  # A part is not measured if its hours cannot be told.
        if self._rig.simulator.simulated:
            self._rig.simulator.new_part(program.name, {name: one.value for name, one in run.earlier().items()})
        return self._run(program, run)

    def inspect_check_part(self, recipe: str, name: str, present: Callable[[], None]) -> Findings:
        """`present` puts it on the gauge, and its name is its id. The caller reserves the shared instruments."""
        program = self.program(recipe)
        run = self._new_run(program, self._rules.recorded(), None, audit_at=None)
        run.texts = self._texts(program, name, {})
        run.is_switched_in = any(check.select for check in program.keys.checks if check.name == name)
        # Preparing a channel switches it back to the part, so all of that must come first.
        for step in steps_before_readings(program.steps):
            if isinstance(step, Acquire):
                run.prepare(step)
        present()
        return self._run(program, run)

    def _texts(self, program: Program, part: str | None, tags: Mapping[str, str]) -> dict[str, str]:
        """What goes into the commands. Raises Fault, so that no step is run for a part whose text cannot be sent."""
        tags = {**self._rig.journal.tags, **tags}
        found = {}
        for action in program.with_texts:
            terminator = getattr(self._rig.file.instruments[action.instrument or ""], "write_termination", "")
            for source in action.texts.values():
                try:
                    found[source] = text_for(source, part, tags, action.allow, terminator)
                except ValueError as error:
                    raise Fault(Code.REQUEST, str(error)) from None
        return found

    def _new_run(self, program: Program, rules: list[DecisionRule], part: str | None, audit_at: int | None) -> PartRun:
        def check_rules() -> None:
            if self._rules.current() is not rules:
                raise Fault(Code.CALIBRATION, "a calibration changed during the part; measure it again")

        series = {}
        for rule in rules:
            name = rule.judge.basis.name
            every = program.audit.get(name)
            is_noisy = (AlarmKind.NOISE, rule.judge.basis.channel) in self._rig.alarms.active
            is_due = bool(every and audit_at and (audit_at % every == 0 or is_noisy))
            audit = is_due and rule.is_audited
            series[name] = ReadingSeries(rule.judge, rule.table, audit=audit, confirm=bool(every))
        self._readiness.new_part()
        return PartRun(self._rig, self._monitors, self._readiness, program, series, check_rules, part)

    def _run(self, program: Program, run: PartRun) -> Findings:
        fault = interrupt = None
        try:
            if program.tester_exchanges:
                with awaiting_the_testers(self._rig, program, run):
                    self._rig.executor.run(program.steps, run)
            else:
                self._rig.executor.run(program.steps, run)
        except Fault as error:
            # An action that lacks a result is only the consequence of that result's own fault.
            fault = (run.first_fault() or error) if error.code is Code.FORMULA else error
        except (KeyboardInterrupt, SystemExit) as error:
            fault, interrupt = interrupted(), error
        return Findings(run.judgement(fault), run, interrupt)
