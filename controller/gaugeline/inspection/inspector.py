"""Judges whatever is on the gauge, a part or a check part, by the tables in force."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from gaugeline.calibration.scheduler import CalibrationScheduler
from gaugeline.inspection.monitors import Monitors
from gaugeline.inspection.readings.measuring import Measuring
from gaugeline.inspection.rule_cache import DecisionRuleCache
from gaugeline.records.fault import Fault
from gaugeline.records.verdict import Result


@dataclass(frozen=True)
class PartInspector:
    scheduler: CalibrationScheduler
    rulings: DecisionRuleCache
    measuring: Measuring
    watches: Monitors

    def examine(
        self, recipe: str, present: Callable[[], None] | None = None, part: str | None = None
    ) -> tuple[list[Result], Fault | None]:
        """The results, and any fault of the part as a whole. `present` switches a check part in."""
        absent = self.measuring.prepare(recipe, self.scheduler.calibrated_identity)
        rulings = self.rulings.current()  # Preparing may have found an instrument changed.
        if present:
            present()
        results, fault = self.measuring.measure(recipe, [ruling.judge for ruling in rulings], absent, part)
        judged = list(zip(rulings, results, strict=False))  # It may have stopped early.
        for ruling, result in judged:
            self.watches.result(recipe, ruling.judge, result, of_the_process=present is None)
        return [replace(result, table=ruling.table) for ruling, result in judged], fault
