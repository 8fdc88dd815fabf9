"""An open station, and all that a command, the daemon or a program may ask of it."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from gaugeline.bench.channel import Channel
from gaugeline.bench.cleanups import STANDARDS_BY_HAND
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.prompts import Procedure, Prompt, run_procedure, with_prompts_after
from gaugeline.bench.run import Run
from gaugeline.bench.steps import NO_CONDITIONS, Conditions
from gaugeline.bench.wiring import wire_channels
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.scheduler import CalibrationScheduler
from gaugeline.calibration.trim import Trimming, TrimRequest
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.log import log
from gaugeline.inspection.checks import Checks
from gaugeline.inspection.inspector import Findings, PartInspector, interrupted
from gaugeline.inspection.noise_evidence import noise_advice
from gaugeline.inspection.readiness import Readiness
from gaugeline.inspection.recipes import Recipes
from gaugeline.inspection.recording import Recorder
from gaugeline.inspection.request import Request
from gaugeline.inspection.rule_cache import DecisionRule, DecisionRuleCache
from gaugeline.judging.part import Judgement
from gaugeline.monitors.monitors import Monitors
from gaugeline.records.alarms import CLEANUP, Alarm, AlarmKind, Alarms
from gaugeline.records.author import current_author
from gaugeline.records.calibration import BY_HAND, Calibration, Note, TrimStage
from gaugeline.records.fault import Code, Fault
from gaugeline.records.given_up import GivenUp
from gaugeline.records.group import Comparison
from gaugeline.records.journal import Journal
from gaugeline.records.mark import Mark, MarkKind
from gaugeline.records.mark_handover import MarkInbox
from gaugeline.records.marking import Marked, MarkRequest, record_mark
from gaugeline.records.tags import KeptTags, respell_tags
from gaugeline.records.verdict import Check, Verdict
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.keys import suggest

T = TypeVar("T")
_PROMPTS_FOR_A_CHECK = 2


class Station:
    """The engine, with its calibrations, alarms and journal. One thread at a time may use it."""

    def __init__(self, file: StationFile, pool: InstrumentPool, journal: Journal) -> None:
        self.file = file
        self.pool = pool
        self.journal = journal
        self.clock = pool.clock
        self.simulator = pool.simulator
        self.alarms = Alarms(journal, self.clock)
        kept = journal.in_force(KeptTags, "station")
        tags = kept.tags if kept and kept.tags else {}
        journal.tags = {name: value for name, value in tags.items() if name in file.station.tags}

        self._rig = Rig(file, pool, *wire_channels(file, pool), journal, self.alarms, self.clock, self.simulator)
        self.executor = self._rig.executor
        self._recipes = Recipes(file, journal)
        self._scheduler = CalibrationScheduler(self._rig, lambda: self.recipe)
        self.calibrations = self._scheduler.calibrations
        self.groups = self._scheduler.groups
        self.monitors = Monitors(file, self.alarms, journal)
        self._rules = DecisionRuleCache(self._rig, self._scheduler, self._recipes, self.monitors.process.falling_back)
        self._recorder = Recorder(self._rig, self._recipes)
        self._readiness = Readiness(self._rig, self._scheduler)
        self._inspector = PartInspector(self._rig, self._rules, self.monitors, self._readiness)
        self._checks = Checks(self._rig, self._inspect_check_part)
        self._inbox = MarkInbox(journal.path)
        self._may_have_unfinished_part = True
        self._noise_advice: list[str] = []
        self._advised_rules: list[DecisionRule] | None = None

    # One part's path.

    def inspect(self, request: Request | None = None, ask: Callable[[Prompt], None] | None = None) -> Verdict:
        """Inspect one part. Only the verdict that this returns may be published.

        With `ask`, an operator is first led through any calibration or check that is due.
        Raises UsageError for a wrong id, tag or recipe, unless the request comes from the line.
        """
        request = request or Request()
        if self._may_have_unfinished_part and not request.refusal:
            self._may_have_unfinished_part = False
            unfinished = self.unfinished()  # It is recorded first, under its own recipe and tags.
            if unfinished:
                self.inspect(unfinished)
        self.take_waiting_mark()
        request = self.apply_request(request)
        if ask and not request.refusal:
            try:
                run_procedure(self.run_due_procedures(), ask)
            except Fault as fault:
                request = replace(request, refusal=fault)
            except JournalError as error:
                request = replace(request, refusal=Fault(Code.JOURNAL, str(error)))
        recipe = self._recipes.current
        outputs = self._inspector.program(recipe).latching_outputs if recipe else None
        with self.executor.owing(outputs) as outputs_are_set:
            attempt, findings = self._measure(request)
            if request.before_record:
                request.before_record()
            verdict = self._recorder.record(request, attempt, findings.judgement)
            failure = self._run_verdict_actions(verdict, findings)
            if failure is None:
                outputs_are_set()
        try:
            if failure:
                self._block_for_a_failed_action(verdict, failure)
            self.monitors.see_verdict(verdict)
        except JournalError as error:
            self._recorder.failure = str(error)
        if findings.interrupt:
            raise findings.interrupt
        return verdict

    def _measure(self, request: Request) -> tuple[int, Findings]:
        """Which attempt at the part this is, and what came of it. Whatever goes wrong is a fault."""
        attempt = 0
        try:
            attempts = self._recipes.attempts(request.part)
            attempt = attempts.all + 1 if attempts else 0
            if request.refusal:
                raise request.refusal
            self._finish_cleanups()
            recipe = self._rules.open_recipe()
            program = self._inspector.program(recipe)
            self._recipes.admit(request, attempts)
            self._scheduler.run_due(recipe)
            rules = self._rules.recorded()  # This raises if the station is blocked, before any check part is run.
            if program.keys.checks or self.alarms.active:
                self._checks.run_due(recipe)
                self._checks.require(recipe)
            if program.needs_operator and not request.ticket:
                # This note lets a restart record the part, which a person may have spent minutes on.
                self.journal.append(Note(part=request.part, verdict=self.journal.count(Verdict) + 1))
            findings = self._inspector.inspect(program, rules, request)
            # Another station may have been killed meanwhile, with the gate open that this part will pass.
            if (findings.judgement.fault or program.verdict_actions) and not findings.interrupt:
                try:
                    self._finish_cleanups()
                except Fault as fault:
                    if not findings.judgement.fault:
                        findings.judgement = Judgement.of_fault(fault, findings.judgement.results)
            return attempt, findings
        except Fault as fault:
            return attempt, Findings.of_fault(fault)
        except JournalError as error:
            return attempt, Findings.of_fault(Fault(Code.JOURNAL, str(error)))
        except (KeyboardInterrupt, SystemExit) as error:
            return attempt, Findings.of_fault(interrupted(), interrupt=error)
        except Exception as error:  # A mistake of ours is still a fault, never a verdict or a dead line.
            log("error", "inspection failed", exc_info=True)
            message = f"internal error {error!r}; please report it with the log"
            return attempt, Findings.of_fault(Fault(Code.INTERNAL, message))

    def _run_verdict_actions(self, verdict: Verdict, findings: Findings) -> Fault | None:
        if verdict.recipe is None:
            return None
        actions = self._inspector.program(verdict.recipe).verdict_actions.get((verdict.verdict, verdict.grade))
        if not actions:
            return None
        attempt = self.executor.run_verdict_actions(actions, findings.run or Run())
        findings.interrupt = findings.interrupt or attempt.interrupt
        return attempt.fault

    def _block_for_a_failed_action(self, verdict: Verdict, fault: Fault) -> None:
        if not self.alarms.message(AlarmKind.ACTION, verdict.station):
            problem = f"on_{verdict.verdict} failed, so a part may have gone the wrong way: {fault}"
            self.alarms.raise_alarm(AlarmKind.ACTION, verdict.station, f"{problem}. Then clear the alarm")
        self.put_to_rest()

    def _finish_cleanups(self) -> None:
        """Run what a fault or a kill has left undone. While that fails, the station is blocked."""
        try:
            self.executor.finish_cleanups()
        except Fault as fault:
            if not self.alarms.message(AlarmKind.ACTION, CLEANUP):
                cure = "It is tried again. If it cannot succeed, put the fixture right and run `gaugeline give-up`"
                self.alarms.raise_alarm(AlarmKind.ACTION, CLEANUP, f"{fault}. {cure}")
            raise
        if self.alarms.active:
            self.alarms.end(AlarmKind.ACTION, CLEANUP)

    def put_to_rest(self) -> None:
        """The same, where there is no part to give the fault to. The alarm then says what is left."""
        with suppress(Fault):
            self._finish_cleanups()

    def apply_request(self, request: Request) -> Request:
        """Check it, keep its tags, and change to the recipe that it or its part's code names."""
        if request.refusal:
            return request
        try:
            request = request.checked(self.file)
        except UsageError as error:
            if request.trigger is None:
                raise
            is_unknown = request.recipe is not None and request.recipe not in self.file.recipes
            refusal = Fault(Code.RECIPE if is_unknown else Code.REQUEST, str(error))
            return replace(request, part=request.part if is_unknown else None, tags=None, refusal=refusal)
        if not (request.tags or request.recipe or self._recipes.codes):
            return request
        try:
            if request.tags:
                self.keep_tags(request.tags)
            recipe, part = self._recipes.for_scan(request.part, request.recipe)
            if recipe and recipe != self.recipe:
                self.choose(recipe)
        except JournalError as error:
            return replace(request, refusal=Fault(Code.JOURNAL, str(error)))
        except Fault as fault:
            return replace(request, refusal=fault)
        return request if part == request.part else replace(request, part=part)

    def unfinished(self) -> Request | None:
        """A part that was being measured by hand when the station last stopped, and that has no record yet."""
        note = self.journal.latest(Note, BY_HAND)
        if not note or (note.verdict or 0) <= self.journal.count(Verdict):
            return None
        reason = f"the station stopped in the middle of {note.part or 'a part'}; measure it again"
        return Request(note.part, refusal=Fault(Code.INTERRUPTED, reason))

    # The recipe and the tags.

    @property
    def recipe(self) -> str | None:
        return self._recipes.current

    def choose(self, recipe: str) -> None:
        self._recipes.choose(recipe)

    def keep_tags(self, tags: Mapping[str, str]) -> dict[str, str]:
        """Keep those of them that the station file lists. An empty value ends a tag."""
        listed = self.file.station.tags
        tags = self.journal.tags | respell_tags(tags, listed)
        kept = {name: tags[name] for name in listed if tags.get(name)}
        if kept != self.journal.tags:
            self.journal.append(KeptTags(tags=kept))
            self.journal.tags = kept
        return kept

    # Questions. They touch no instrument, and record nothing.

    @property
    def journal_failure(self) -> str | None:
        return self._recorder.failure

    @property
    def marks_made(self) -> int:
        with suppress(JournalError):  # The status must go out even while the journal cannot be read.
            return self.journal.count(Mark)
        return 0

    def channel(self, name: str) -> Channel:
        return self._rig.channels[name]

    def blocking_fault(self) -> Fault | None:
        """Why the station is blocked, and what to do."""
        try:
            self._rules.current()
            self._checks.require(self._recipes.require())
        except Fault as fault:
            return fault
        except JournalError as error:
            return Fault(Code.JOURNAL, str(error))
        return Fault(Code.JOURNAL, self.journal_failure) if self.journal_failure else None

    def advice(self) -> list[str]:
        """What does not block the station, but would improve it or soon will block it."""
        found = self.calibrations.lapsing() + self.monitors.process.advice(self.alarms)
        with suppress(Fault, JournalError):
            rules = self._rules.current()
            found += [rule.advice for rule in rules if rule.advice]
            if self._advised_rules is not rules:
                self._noise_advice = list(noise_advice(self.file, self._recipes.require(), self.journal))
                self._advised_rules = rules
            found += self._noise_advice
        return list(dict.fromkeys(found))

    def checks_due(self, *, for_operator: bool = False) -> list[str]:
        """With `for_operator`, only those that wait for an operator."""
        if self.recipe is None or (for_operator and self._checks.failure()):
            return []
        unattended = self._checks.due_unattended(self.recipe) if for_operator else []
        return [keys.name for keys in self._checks.due(self.recipe) if keys not in unattended]

    def awaiting_operator(self) -> list[str]:
        """The channels whose calibration is due and needs an operator."""
        return self._scheduler.awaiting_operator(self.recipe) if self.recipe else []

    def needs_maintenance(self) -> bool:
        if self._rules.blocked_by:
            return False
        if self.executor.owes_cleanup:
            return True
        recipe = self.recipe
        return bool(recipe and (self._scheduler.has_work(recipe) or self._checks.due_unattended(recipe)))

    # Between parts.

    def maintain(self) -> None:
        """Try a failed journal again, finish clean-ups, pick up instruments, and calibrate what is due."""
        try:
            self._recorder.retry()
            self.put_to_rest()
            self._readiness.reconnect()
            if self.recipe and not self.executor.owes_cleanup:
                self._scheduler.run_due(self.recipe)
                with suppress(Fault):
                    self._rules.recorded()
                    self._checks.run_due(self.recipe)
        except JournalError as error:
            self._recorder.failure = str(error)

    def block(self, reason: str | None) -> None:
        """Give no verdict while an operator has standards on the gauge."""
        self._rules.blocked_by = reason

    def clear(self, kind: str | None = None, subject: str | None = None) -> list[Alarm]:
        cleared = self.alarms.clear(kind, subject)
        for alarm in cleared:
            self._scheduler.clear_backoff(alarm.subject)
        if any(alarm.kind is AlarmKind.STANDARD for alarm in cleared):  # That says that the standards are off.
            for undone in self.pool.undone.left():
                if undone.is_ours and undone.name == STANDARDS_BY_HAND:
                    self.pool.undone.settle(undone)
        self.put_to_rest()
        return cleared

    def give_up(self) -> list[GivenUp]:
        """Stop trying the clean-ups that still fail, because a person has put the fixture right."""
        if not current_author().why:
            raise UsageError("why: giving up a clean-up needs a reason; say how the fixture was put right")
        records = []
        for undone, fault in self.executor.try_cleanups():
            owed = undone.owed
            record = GivenUp(
                cleanup=owed.name, station=owed.station, instruments=sorted(undone.instruments), fault=str(fault)
            )
            records.append(self.journal.append(record))
            self.pool.undone.settle(undone)
        self.put_to_rest()
        return records

    def mark(self, request: MarkRequest) -> Marked:
        marked = record_mark(self.journal, request)
        if marked.kind in (MarkKind.VOID, MarkKind.WITHDRAWN):
            self.monitors.see_the_parts_again()
        return marked

    def take_waiting_mark(self) -> None:
        """Record what `gaugeline mark` has left. That command finds the mark, or the reason to refuse it, by itself."""
        request = self._inbox.take() if self._inbox.is_filled else None
        if request:
            try:
                self.mark(request)
            except (UsageError, JournalError) as error:
                log("error", "mark not recorded", reason=str(error))

    # Procedures, which may pause for an operator.

    def run_due_procedures(self) -> Procedure[None]:
        """Whatever is due and needs an operator."""
        channels = self.awaiting_operator()
        if channels:
            yield from self.calibrate(channels)
        checks = self.checks_due(for_operator=True)
        if checks:
            with suppress(Fault):  # The part's own fault then says what is in the way.
                yield from self.prove(checks)

    def calibrate(
        self, channels: list[str] | None, *, whole_station: bool = True, conditions: Conditions = NO_CONDITIONS
    ) -> Procedure[list[Calibration]]:
        """These channels; or else all that have standards, in the station or in the current recipe.

        `conditions` are the steps of a characteristic, which then run around the readings of each standard.
        """
        if channels is None:
            used = self._scheduler.channels_of(self.recipe) if self.recipe else ()
            channels = [name for name in self.calibrations.keys if whole_station or name in used]
        return self._on_channels(channels, self.calibrations.calibrate_all(channels), conditions)

    def trim(self, channel: str, request: TrimRequest, show: Callable[[TrimStage], None]) -> Procedure[list[TrimStage]]:
        trimming = Trimming(self._rig, self.calibrations, channel, self.recipe, show)
        return self._on_channels([channel], trimming.run(request))

    def _on_channels(
        self, channels: Iterable[str], procedure: Procedure[T], conditions: Conditions = NO_CONDITIONS
    ) -> Procedure[T]:
        self._finish_cleanups()
        with self._scheduler.working_on(channels, conditions):
            outcome = yield from procedure
        self._rules.ask_to_confirm_a_step()
        return outcome

    def compare(
        self, name: str, calibrated: str | None = None, error: float = 0.0, uncertainty: float | None = None
    ) -> Comparison:
        """A round of a group standard, after recording the external calibration of a member, if one is named."""
        group = self.groups[self.file.require("group", name)]
        if calibrated is not None:
            group.certify(calibrated, error, uncertainty)
        self._finish_cleanups()
        with self._scheduler.working_on(group.keys.channels):
            return group.compare()

    def prove(self, names: list[str] | None = None) -> Procedure[list[Check]]:
        """Run these of the recipe's checks, or all."""
        self._finish_cleanups()
        recipe = self._rules.open_recipe()
        known = {keys.name: keys for keys in self.file.recipes[recipe].checks}
        if not known:
            raise UsageError(f"recipe {recipe} has no check; add one to its checks")
        for name in names or ():
            if name not in known:
                raise UsageError(f"recipe {recipe} has no check called {name!r}; {suggest(name, known)}")
        self._scheduler.run_due(recipe)
        self._rules.current()  # This raises if the station is blocked, before the operator is asked for anything.
        todo = [known[name] for name in names or known]
        records = []
        for done, keys in enumerate(todo, 1):
            later_prompts = _PROMPTS_FOR_A_CHECK * sum(not later.select for later in todo[done:])
            records.append((yield from with_prompts_after(self._checks.run(recipe, keys), later_prompts)))
        return records

    def _inspect_check_part(self, name: str, present: Callable[[], None]) -> Verdict:
        reason = self._rules.blocked_by
        self._rules.blocked_by = None  # It is this check that the station is blocked for.
        try:
            findings = self._inspector.inspect_check_part(self._rules.open_recipe(), name, present)
        finally:
            self._rules.blocked_by = reason
        draft = self._recorder.draft(findings.judgement)
        self.monitors.see_check_part(draft)
        if findings.interrupt:
            raise findings.interrupt
        return draft
