"""Makes a part's verdict, and journals it."""

from msgspec.structs import replace

from gaugeline.calibration.rig import Rig
from gaugeline.common.clock import stamp
from gaugeline.common.errors import JournalError
from gaugeline.common.version import VERSION
from gaugeline.inspection.recipes import Recipes
from gaugeline.inspection.request import Request
from gaugeline.judging.inputs import declared_inputs
from gaugeline.judging.judge import faulted
from gaugeline.judging.part import Judgement
from gaugeline.records.calibration import Note
from gaugeline.records.fault import Code, Fault
from gaugeline.records.verdict import Verdict


class Recorder:
    """Writes a part's judgement to the journal, as its verdict."""

    def __init__(self, rig: Rig, recipes: Recipes) -> None:
        self._file = rig.file
        self._journal = rig.journal
        self._clock = rig.clock
        self._recipes = recipes
        self._simulated = rig.simulator.simulated
        self.failure: str | None = None
        """Why the journal cannot be written, until it can."""

    def record(self, request: Request, attempt: int, judgement: Judgement) -> Verdict:
        """A verdict that cannot be recorded becomes a fault."""
        recipe = self._recipes.current
        try:
            version = self._recipes.version(recipe) if recipe else None
            verdict = self._journal.append(self._verdict(request, attempt, judgement, version))
        except JournalError as error:
            self.failure = str(error)
            unrecorded = self._verdict(request, attempt, Judgement.of_fault(Fault(Code.JOURNAL, str(error))), None)
            return replace(unrecorded, time=stamp(self._clock.wall()))
        self.failure = None
        return verdict

    def draft(self, judgement: Judgement) -> Verdict:
        """A verdict that is not recorded as one, for a check part."""
        return self._verdict(Request(), 0, judgement, self._recipes.version(self._recipes.require()))

    def retry(self) -> None:
        """Find out whether a journal that failed works again. Raises JournalError if not."""
        if self.failure:
            self._journal.append(Note(recovered_from=self.failure))
            self.failure = None

    def _verdict(self, request: Request, attempt: int, judgement: Judgement, version: int | None) -> Verdict:
        recipe = self._recipes.current
        results, reason, code = judgement.results, judgement.reason, judgement.fault
        assert judgement.outcome
        if code and not results and recipe:
            names = self._file.recipes[recipe].characteristics
            results = [faulted(declared_inputs(self._file, recipe, name), [], Fault(code, reason)) for name in names]
        return Verdict(
            station=self._file.station.name,
            part=request.part,
            recipe=recipe,
            verdict=judgement.outcome,
            reason=reason,
            fault=code,
            characteristics=results,
            recipe_version=version,
            attempt=attempt,
            trigger=request.trigger,
            request=request.number,
            ticket=request.ticket,
            simulated=self._simulated,
            tags=self._tags(request) if request.tags or self._journal.tags else None,
            grade=judgement.grade,
            release=VERSION,
        )

    def _tags(self, request: Request) -> dict[str, str] | None:
        tags = {**self._journal.tags, **(request.tags or {})}
        return {name: value for name, value in tags.items() if value} or None
