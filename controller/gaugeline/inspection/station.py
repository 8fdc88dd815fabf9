"""An open station: the engine and what stands around it, and all that a command or the daemon may ask of them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from gaugeline.bench.channel import Channel
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.prompts import Procedure, with_prompts_after
from gaugeline.bench.simulator_hooks import SimulatorHooks
from gaugeline.bench.wiring import wire_channels
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.scheduler import CalibrationScheduler
from gaugeline.calibration.trim import Trimming, TrimRequest
from gaugeline.common.clock import Clock
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.inspection.checks import Checks
from gaugeline.inspection.engine import Engine
from gaugeline.inspection.inspector import PartInspector
from gaugeline.inspection.monitors import Monitors
from gaugeline.inspection.readings.measuring import Measuring
from gaugeline.inspection.recipes import Recipes
from gaugeline.inspection.recording import Recorder
from gaugeline.inspection.request import Request
from gaugeline.inspection.rule_cache import DecisionRuleCache
from gaugeline.records.alarms import Alarm, Alarms
from gaugeline.records.calibration import BY_HAND, Calibration, Note, TrimStage
from gaugeline.records.fault import Code, Fault
from gaugeline.records.group import Comparison
from gaugeline.records.journal import Journal
from gaugeline.records.tags import KeptTags
from gaugeline.records.verdict import Check, Verdict
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.keys import suggest


class Station:
    """Used by one thread at a time."""

    def __init__(
        self, file: StationFile, pool: InstrumentPool, journal: Journal, clock: Clock, simulator: SimulatorHooks
    ) -> None:
        self.file, self.pool, self.journal, self.clock, self.simulator = file, pool, journal, clock, simulator
        self.alarms = Alarms(journal, clock)
        self._rig = rig = Rig(file, pool, *wire_channels(file, pool, simulator), journal, self.alarms, clock, simulator)
        self._recipes = Recipes(file, journal)
        self._scheduler = CalibrationScheduler(rig, lambda: self.recipe)
        kept = journal.in_force(KeptTags, "station")
        journal.tags = {
            name: value for name, value in ((kept and kept.tags) or {}).items() if name in file.station.tags
        }
        self.calibrations, self.groups = self._scheduler.calibrations, self._scheduler.groups
        self._rulings, self._recorder = (
            DecisionRuleCache(rig, self._scheduler, self._recipes),
            Recorder(rig, self._recipes),
        )
        self._watches = Monitors(file, self.alarms, journal)
        self._measuring = Measuring(rig, self._watches)
        self._examiner = PartInspector(self._scheduler, self._rulings, self._measuring, self._watches)
        self._checks = Checks(rig, self._examine_a_check_part)
        self._engine = Engine(
            rig, self._scheduler, self._recipes, self._checks, self._examiner, self._watches, self._recorder
        )

    def _examine_a_check_part(self, present: Callable[[], None]) -> Verdict:
        hold, self._rulings.hold = self._rulings.hold, None  # It is this check that the station waits for.
        try:
            return self._recorder.draft(*self._examiner.examine(self._rulings.open_recipe(), present))
        finally:
            self._rulings.hold = hold

    def close(self) -> None:
        self._measuring.close()

    @property
    def recipe(self) -> str | None:
        return self._recipes.current

    @property
    def journal_failure(self) -> str | None:
        return self._recorder.failure

    def channel(self, name: str) -> Channel:
        return self._rig.channels[name]

    def choose(self, recipe: str) -> None:
        self._recipes.choose(recipe)

    def keep_tags(self, tags: Mapping[str, str]) -> dict[str, str]:
        """Those of them that the station file lists. An empty value ends one."""
        kept = {
            name: value for name in self.file.station.tags if (value := tags.get(name, self.journal.tags.get(name)))
        }
        if kept != self.journal.tags:
            self.journal.append(KeptTags(tags=kept))
            self.journal.tags = kept
        return kept

    def apply_request(self, request: Request) -> Request:
        """Take up its tags, and the recipe that it or its part's code names."""
        if request.refusal or not (request.tags or request.recipe or self._recipes.codes):
            return request
        try:
            if request.tags:
                self.keep_tags(request.tags)
            recipe, part = self._recipes.for_scan(request.part, request.recipe)
            if recipe and recipe != self.recipe:
                self.choose(recipe)
        except (UsageError, JournalError, Fault) as error:
            code = Code.JOURNAL if isinstance(error, JournalError) else Code.RECIPE
            return replace(request, refusal=Fault(code, str(error)))
        return request if part == request.part else replace(request, part=part)

    def inspect(self, request: Request | None = None) -> Verdict:
        return self._engine.inspect(self.apply_request(request or Request()))

    def unfinished(self) -> Request | None:
        """A part that was being measured by hand when the station last stopped, and that is owed its fault."""
        note = self.journal.latest(Note, BY_HAND)
        if not note or (note.verdict or 0) <= self.journal.count(Verdict):
            return None
        reason = f"the station stopped in the middle of {note.part or 'a part'}; measure it again"
        return Request(note.part, refusal=Fault(Code.INTERRUPTED, reason))

    def blocking_fault(self) -> Fault | None:
        """Why the station is blocked, and what to do."""
        try:
            self._rulings.current()
            self._checks.require(self._recipes.require())
        except Fault as fault:
            return fault
        except JournalError as error:
            return Fault(Code.JOURNAL, str(error))
        return Fault(Code.JOURNAL, self.journal_failure) if self.journal_failure else None

    def advice(self) -> list[str]:
        """What does not block the station, but would improve it or soon will block it."""
        found = self.calibrations.lapsing()
        with suppress(Fault, JournalError):
            found += [ruling.advice for ruling in self._rulings.current() if ruling.advice]
        return list(dict.fromkeys(found))

    def checks_due(self, *, by_hand: bool = False) -> list[str]:
        due = self._checks.due(self.recipe) if self.recipe else []
        alone = self._checks.due_unattended(self.recipe) if self.recipe and by_hand else []
        return [keys.name for keys in due if keys not in alone and not (by_hand and self._checks.failure())]

    def prove(self, names: list[str] | None = None) -> Procedure[list[Check]]:
        """Run these of the recipe's checks, or all."""
        recipe, records = self._rulings.open_recipe(), []
        known = {keys.name: keys for keys in self.file.recipes[recipe].checks}
        for name in names or known or [""]:
            if name not in known:
                raise UsageError(
                    f"recipe {recipe} has no check{f' called {name!r}' * bool(name)}; {suggest(name, known)}"
                )
        self._scheduler.run_due(recipe)
        self._rulings.current()
        todo = [known[name] for name in names or known]
        for n, keys in enumerate(todo, 1):
            more = 2 * sum(not later.select for later in todo[n:])
            records.append((yield from with_prompts_after(self._checks.run(recipe, keys), more)))
        return records

    def run_due_procedures(self) -> Procedure[None]:
        """Whatever is due and needs an operator."""
        if due := self.awaiting_operator():
            yield from self.calibrate(due)
        if due := self.checks_due(by_hand=True):
            with suppress(Fault):  # The part's own fault then says what is in the way.
                yield from self.prove(due)

    def hold(self, reason: str | None) -> None:
        """Give no verdict while an operator has standards on the gauge."""
        self._rulings.hold = reason

    def needs_maintenance(self) -> bool:
        recipe = None if self._rulings.hold else self.recipe
        return bool(recipe and (self._scheduler.has_work(recipe) or self._checks.due_unattended(recipe)))

    def maintain(self) -> None:
        """Between parts: try a failed journal again, pick up instruments, and calibrate what is due."""
        try:
            self._recorder.retry()
            self._measuring.reconnect()
            if self.recipe:
                self._scheduler.run_due(self.recipe)
                with suppress(Fault):
                    self._rulings.current()
                    self._checks.run_due(self.recipe)
        except JournalError as error:
            self._recorder.failure = str(error)

    def awaiting_operator(self) -> list[str]:
        return self._scheduler.awaiting_operator(self.recipe) if self.recipe else []

    def calibrate(self, channels: list[str] | None, *, whole_station: bool = True) -> Procedure[list[Calibration]]:
        """These channels; or else all that have standards, in the station or in the current recipe."""
        if channels is None:
            used = self._scheduler.channels_of(self.recipe) if self.recipe else ()
            channels = [name for name in self.calibrations.keys if whole_station or name in used]
        return self.calibrations.calibrate_all(channels)

    def trim(self, channel: str, request: TrimRequest, show: Callable[[TrimStage], None]) -> Procedure[list[TrimStage]]:
        return Trimming(self._rig, self.calibrations, channel, self.recipe, show).run(request)

    def compare(
        self, name: str, calibrated: str | None = None, error: float = 0.0, uncertainty: float | None = None
    ) -> Comparison:
        """A round of a group standard, after recording the external calibration of a member, if one is named."""
        group = self.groups[self.file.require("group", name)]
        if calibrated is not None:
            group.certify(calibrated, error, uncertainty)
        return group.compare()

    def clear(self, kind: str | None = None, subject: str | None = None) -> list[Alarm]:
        cleared = self.alarms.clear(kind, subject)
        for alarm in cleared:
            self._watches.reset(alarm)
            self._scheduler.clear_backoff(alarm.subject)
        return cleared
