"""The flags with which `plan` sets today's rule beside ours."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gaugeline.cli.options import finite, positive
from gaugeline.common.errors import UsageError
from gaugeline.decision import MAX_READINGS

if TYPE_CHECKING:
    from gaugeline.decision.shown_process import ShownProcess
    from gaugeline.judging.inputs import DecisionInputs
    from gaugeline.reports.savings import SavingsStatement


@dataclass(frozen=True)
class SavingsFlags:
    """The flags that give the costs, and the plant's rule of today."""

    cost_bad: Annotated[float | None, Option(callback=positive, help="The cost of a bad part that is shipped.")] = None
    cost_scrap: Annotated[float | None, Option(callback=positive, help="The cost of a good part that is scrapped.")] = (
        None
    )
    cost_reading: Annotated[float | None, Option(min=0, callback=finite, help="The cost of a reading.")] = None
    cost_loading: Annotated[
        float | None, Option(min=0, callback=finite, help="The cost of loading a part again. With it, reseat is tried.")
    ] = None
    parts_a_year: Annotated[float | None, Option(callback=positive, help="[default: figures for a million parts]")] = (
        None
    )
    currency: Annotated[str | None, Option(metavar="TEXT", help="Printed after each sum of money.")] = None
    today_readings: Annotated[
        int | None, Option(min=1, max=MAX_READINGS, help="Today's rule: the readings that it averages. [default: 1]")
    ] = None
    today_guard: Annotated[
        float | None,
        Option(callback=finite, help="Today's rule: how far inside the limits, in their unit. [default: 0]"),
    ] = None
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write one HTML page for a manager.")
    ] = None

    def __post_init__(self) -> None:
        costs = (self.cost_bad, self.cost_scrap, self.cost_reading, self.cost_loading, self.currency)
        if any(cost is not None for cost in costs) and not (self.cost_bad and self.cost_scrap):
            raise UsageError("to compare the rules in money, give both --cost-bad and --cost-scrap")
        if self.output and self.output.suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"--output: the page is HTML, so end {self.output} in .html; a browser prints it as PDF")

    @property
    def given(self) -> bool:
        return self != SavingsFlags()

    def statement(self, inputs: "DecisionInputs", shown: "ShownProcess | None") -> "SavingsStatement":
        from gaugeline.decision.costs import Costs, Today
        from gaugeline.reports.savings import SavingsStatement
        from gaugeline.studies.savings import comparison_for

        today = Today(self.today_readings or 1, self.today_guard or 0.0)
        costs = None
        if self.cost_bad and self.cost_scrap:
            costs = Costs(self.cost_bad, self.cost_scrap, self.cost_reading or 0.0, self.cost_loading or 0.0)
        may_reseat = inputs.reseat or self.cost_loading is not None
        comparison = comparison_for(inputs, today, costs, shown, may_reseat=may_reseat)
        return SavingsStatement(inputs, comparison, today, shown, self.parts_a_year, self.currency or "")
