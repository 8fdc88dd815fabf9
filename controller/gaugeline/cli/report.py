"""The `report` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gaugeline.cli import options
from gaugeline.cli.filters import Filters, Simulated, Source, open_reader
from gaugeline.cli.options import Json
from gaugeline.cli.output import emit, progress, say


@options.with_groups
def report(
    *,
    station: Source,
    output: Annotated[Path, Option("--output", "-o", help="The HTML file to write.")] = Path("report.html"),
    filters: Filters,
    simulate: Simulated = False,
    as_json: Json = False,
) -> None:
    """Write a printable HTML report for a shift or a lot; with --part, a certificate."""
    from gaugeline.common.files import drafting
    from gaugeline.quality.report import render_report

    selection = filters.selection()
    with open_reader(station, simulate) as journal, drafting(output) as draft, progress("Reporting"):
        draft.write_text(render_report(journal, selection), "utf-8")
    emit({"report": str(output)}) if as_json else say(f"Wrote {output}.")
