"""The arguments by which a command chooses a journal, and verdicts in it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gaugeline.cli.output import print_note

if TYPE_CHECKING:
    from gaugeline.records.reader import Reader, Selection

Source = Annotated[Path, Argument(metavar="STATION", help="The station file, a journal or an archive.")]
Simulated = Annotated[bool, Option("--simulate", help="Read the journal of simulated runs.")]
Since = Annotated[str | None, Option(metavar="TIME", help="From this ISO date or time; local unless it has a zone.")]
Until = Annotated[str | None, Option(metavar="TIME", help="Before this time, or to the end of this date.")]
Lot = Annotated[str | None, Option(help="Only parts with this tag lot, or with none and an id that starts so.")]


def open_reader(source: Path, simulate: bool) -> "Reader":
    from gaugeline.journal_audit.source import open_source

    return open_source(source, simulate=simulate)


def note_archives(journal: "Reader", since: str | None) -> None:
    """Warn if verdicts that the user may expect have been moved to an archive."""
    from gaugeline.records.archive import Archive

    archived = journal.cut().id
    records = [record for record in journal.entries(Archive) if record.head and record.last <= archived]
    files = [record.file for record in records if record.may_hold(since)]
    if files:
        print_note(f"Note: older verdicts are left out, because they were moved to {', '.join(files)}.")


@dataclass(frozen=True)
class Filters:
    """The flags that choose verdicts."""

    since: Since = None
    until: Until = None
    recipe: Annotated[str | None, Option(metavar="NAME", help="Only parts inspected under this recipe.")] = None
    part: Annotated[str | None, Option(metavar="ID", help="Only this part.")] = None
    lot: Lot = None
    tag: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Only parts with this tag.")] = None

    def selection(self) -> "Selection":
        from gaugeline.journal_audit.source import period
        from gaugeline.records.reader import Selection
        from gaugeline.records.tags import parse_tags

        start, end = period(self.since, self.until, prefix="--")
        return Selection(start, end, self.recipe, self.part, self.lot, parse_tags(self.tag) or None)
