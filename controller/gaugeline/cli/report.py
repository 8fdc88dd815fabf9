"""The `report` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gaugeline.cli import options
from gaugeline.cli.filters import Filters, Simulated, Source, note_archives, open_reader
from gaugeline.cli.options import Json
from gaugeline.cli.output import print_note, progress, show

if TYPE_CHECKING:
    from gaugeline.records.reader import Reader, Selection
    from gaugeline.stationfile.model import StationFile


def station_file_at(source: Path) -> "StationFile | None":
    """None if the user named a journal."""
    from gaugeline.journal_audit.source import is_journal
    from gaugeline.stationfile.loader import load

    return None if is_journal(source) else load(source)


def note_no_certificate(journal: "Reader", part: "Selection | None" = None) -> None:
    """Warn if the page makes no statement, since nobody may look at it before it is sent."""
    from gaugeline.lots.bad_parts import needs_archives
    from gaugeline.records.with_archives import WithArchives

    with WithArchives(journal.path) as whole:
        if whole.is_archive:
            cure = "Put it beside the journal, and give the station file instead."
            print_note(f"Warning: no part is certified, because an archive lacks all later verdicts and marks. {cure}")
        elif part and (archives := whole.lacks_for(part)):
            print_note(f"Warning: the part is not certified. {needs_archives(archives)}")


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
    from gaugeline.reports.report import render_report

    selection = filters.selection()
    file = station_file_at(station) if selection.part is not None else None
    with open_reader(station, simulate) as journal, drafting(output) as draft, progress("Reporting"):
        if selection.part is None:
            note_archives(journal, selection.since)
        draft.write_text(render_report(journal, selection, file), "utf-8")
        if selection.part is not None:
            note_no_certificate(journal, selection)
    show({"report": str(output)}, f"Wrote {output}.", as_json=as_json)
