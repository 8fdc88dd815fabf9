"""Makes a part's verdict, and journals it."""

from msgspec.structs import replace

from gaugeline.calibration.rig import Rig
from gaugeline.common.clock import stamp
from gaugeline.common.errors import JournalError
from gaugeline.inspection.recipes import Recipes
from gaugeline.inspection.request import Request
from gaugeline.judging.judge import faulted
from gaugeline.judging.preflight import declared_inputs
from gaugeline.records.calibration import Note
from gaugeline.records.fault import Code, Fault
from gaugeline.records.verdict import Outcome, Result, Verdict, grade_of, overall


class Recorder:
    def __init__(self, rig: Rig, recipes: Recipes) -> None:
        self._file, self._journal, self._clock, self._recipes = rig.file, rig.journal, rig.clock, recipes
        self._simulated = rig.simulator.simulated
        self.failure: str | None = None
        """Why the journal cannot be written, until it can."""

    def record(self, request: Request, attempt: int, results: list[Result], fault: Fault | None) -> Verdict:
        """`fault` is that of the part as a whole. A verdict that cannot be recorded becomes a fault."""
        recipe = self._recipes.current
        try:
            version = self._recipes.version(recipe) if recipe else None
            verdict = self._journal.append(self._verdict(request, attempt, results, fault, version))
            self.failure = None
        except JournalError as error:
            self.failure = str(error)
            unrecorded = self._verdict(request, attempt, [], Fault(Code.JOURNAL, str(error)), None)
            verdict = replace(unrecorded, time=stamp(self._clock.wall()))
        return verdict

    def draft(self, results: list[Result], fault: Fault | None) -> Verdict:
        return self._verdict(Request(), 0, results, fault, self._recipes.version(self._recipes.require()))

    def retry(self) -> None:
        """Find out whether a journal that failed works again. Raises JournalError if not."""
        if self.failure:
            self._journal.append(Note(recovered_from=self.failure))
            self.failure = None

    def _verdict(
        self, request: Request, attempt: int, results: list[Result], fault: Fault | None, version: int | None
    ) -> Verdict:
        recipe = self._recipes.current
        if fault and not results and recipe:
            names = self._file.recipes[recipe].characteristics
            results = [faulted(declared_inputs(self._file, recipe, name), [], fault) for name in names]
        classes = self._file.recipes[recipe].classes if recipe else None
        outcome, code, reason = overall(result.verdict for result in results), None, ""
        if fault:
            outcome, code, reason = Outcome.FAULT, fault.code, str(fault)
        elif outcome is Outcome.FAULT:
            code, reason = next((result.fault, result.reason) for result in results if result.fault)
        elif outcome is Outcome.REJECT:
            reason = "; ".join(f"{result.name}: {result.reason}" for result in results if result.verdict is outcome)
        return Verdict(
            station=self._file.station.name,
            part=request.part,
            recipe=recipe,
            verdict=outcome,
            reason=reason,
            fault=code,
            characteristics=results,
            recipe_version=version,
            attempt=attempt,
            trigger=request.trigger,
            request=request.number,
            ticket=request.ticket,
            simulated=self._simulated,
            tags={name: value for name, value in {**self._journal.tags, **(request.tags or {})}.items() if value}
            or None,
            grade=grade_of(results, classes) if classes and outcome is Outcome.ACCEPT else None,
        )
