"""The `archive` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gaugeline.cli.options import By, Json, StationPath, Why
from gaugeline.cli.output import emit, print_note, progress, say
from gaugeline.common.errors import UsageError

if TYPE_CHECKING:
    from gaugeline.records.reader import Reader


def archive(
    station: StationPath,
    before: Annotated[str, Option(metavar="DATE", help="Move the records from before this date or time.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The archive, which is a new file.")],
    by: By = None,
    why: Why = None,
    simulate: Annotated[bool, Option("--simulate", help="Use the journal of simulated runs.")] = False,
    as_json: Json = False,
) -> None:
    """Move old records from the journal of a stopped station into a file of their own."""
    from gaugeline.common.clock import Clock
    from gaugeline.daemon.forward.mqtt import check_published
    from gaugeline.daemon.forward.postgresql import check_copied
    from gaugeline.journal_audit import archive as archiving
    from gaugeline.journal_audit.source import is_journal, journal_time
    from gaugeline.journal_audit.waiting import later_tests
    from gaugeline.records.author import changed_by
    from gaugeline.stationfile.loader import load

    if is_journal(station):
        raise UsageError(f"{station} is a journal; give the station file, which says what the station still needs")
    time = journal_time("--before", before)
    file = load(station)

    def check_taken(journal: "Reader", last: int) -> None:
        if file.mqtt and not simulate:
            check_published(journal, last)
        if file.database and not simulate:
            check_copied(file, journal, last)

    request = archiving.ArchiveRequest(
        journal=file.journal_path(simulated=simulate),
        before=time,
        output=output,
        later_tests=later_tests(file),
        check_taken=check_taken,
    )
    with changed_by(by, why), progress("Archiving"):
        done = archiving.archive(request, Clock())
    if done.not_freed:
        print_note(f"Warning: the journal's file could not be made smaller ({done.not_freed}); run this again later.")
    if as_json:
        emit(done)
    elif done.archive is None:
        say(f"The journal holds no verdict from before {before}, so nothing was moved.")
    else:
        say(f"Moved {done.verdicts} verdicts to {done.archive}. Keep that file: the journal no longer has them.")
        say(f"The journal went from {done.bytes_before / 1e6:.1f} MB to {done.bytes_after / 1e6:.1f} MB.")
        if done.kept_for_earlier:
            say(
                f"{done.kept_for_earlier} of those verdicts also stay in the journal, because earlier() may still ask "
                f"for them: their {done.waiting_parts} parts wait for a later test, or were tested lately."
            )
        say(f"Head hash of the archive: {done.head}")
