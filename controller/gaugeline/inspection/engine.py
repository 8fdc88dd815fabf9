"""One part's path: read, correct, decide, journal, act."""

from dataclasses import dataclass

from gaugeline.calibration.rig import Rig
from gaugeline.calibration.scheduler import CalibrationScheduler
from gaugeline.common.errors import JournalError
from gaugeline.common.log import log
from gaugeline.inspection.checks import Checks
from gaugeline.inspection.inspector import PartInspector
from gaugeline.inspection.monitors import Monitors
from gaugeline.inspection.recipes import Recipes
from gaugeline.inspection.recording import Recorder
from gaugeline.inspection.request import Request
from gaugeline.inspection.verdict_actions import run_verdict_actions
from gaugeline.records.calibration import Note
from gaugeline.records.fault import Code, Fault
from gaugeline.records.verdict import Result, Verdict


@dataclass(frozen=True)
class Engine:
    rig: Rig
    scheduler: CalibrationScheduler
    recipes: Recipes
    checks: Checks
    examiner: PartInspector
    watches: Monitors
    recorder: Recorder

    def inspect(self, request: Request) -> Verdict:
        """Only the verdict that this returns may be published."""
        results, attempt = list[Result](), 0
        try:
            attempt = self.recipes.attempt(request.part)
            results, fault = ([], request.refusal) if request.refusal else self._examine(request, attempt)
        except Fault as refusal:
            fault = refusal
        except JournalError as error:
            fault = Fault(Code.JOURNAL, str(error))
        except Exception as error:  # A mistake of ours is still a fault, never a verdict or a dead line.
            log("error", "inspection failed", exc_info=True)
            fault = Fault(Code.INTERNAL, f"internal error {error!r}; please report it with the log")
        request.before_record()
        verdict = self.recorder.record(request, attempt, results, fault)
        try:
            run_verdict_actions(self.rig, verdict)
            self.watches.verdict(verdict)
        except JournalError as error:
            self.recorder.failure = str(error)
        return verdict

    def _examine(self, request: Request, attempt: int) -> tuple[list[Result], Fault | None]:
        """The results, and any fault of the part as a whole."""
        recipe = self.examiner.rulings.open_recipe()
        self.recipes.check_attempt(request.part, attempt)
        self.scheduler.run_due(recipe)
        self.examiner.rulings.current()  # A blocked station touches nothing.
        self.checks.run_due(recipe)
        self.checks.require(recipe)
        self.rig.simulator.new_part(recipe)
        if self.examiner.measuring.is_by_hand(recipe) and not request.ticket:  # So that a restart can answer it.
            self.rig.journal.append(Note(part=request.part, verdict=self.rig.journal.count(Verdict) + 1))
        return self.examiner.examine(recipe, part=request.part)
