"""Commands that read, check, copy and restore the journal. All but `restore` work beside a running daemon."""

import re
import sys
from collections import Counter
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

from gaugeline.cli import options
from gaugeline.cli.filters import Filters, Simulated, Source, note_archives, open_reader
from gaugeline.cli.options import Json, StationPath
from gaugeline.cli.output import emit, print_note, progress, say, show, table
from gaugeline.common.errors import JournalError, UsageError

if TYPE_CHECKING:
    from gaugeline.journal_audit.verify import Verification
    from gaugeline.records.reader import Reader

_LISTED = 20


@options.with_groups
def export(
    *,
    station: Source,
    format: Annotated[Literal["jsonl", "csv", "dfq"] | None, Option(help="[default: by --output, or jsonl]")] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="[default: standard output]")] = None,
    semicolons: Annotated[bool, Option("--semicolons", help="CSV with semicolons and decimal commas.")] = False,
    filters: Filters,
    simulate: Simulated = False,
    as_json: Json = False,
) -> None:
    """Write verdicts as JSON Lines, CSV or Q-DAS DFQ."""
    from gaugeline.common.files import drafting
    from gaugeline.reports.dfq import as_dfq
    from gaugeline.reports.export import as_csv, as_jsonl

    kind: str | None = format
    if kind is None and output and not as_json:
        kind = output.suffix[1:].lower()
    if kind in ("xlsx", "xls", "ods", "pdf", "html"):
        raise UsageError(f"--output: export does not write {kind}; use .csv, which Excel opens, or `gaugeline report`")
    if (semicolons and kind != "csv") or (as_json and kind in ("csv", "dfq")):
        raise UsageError("--semicolons goes with --format csv, and --json with --format jsonl")
    selection = filters.selection()
    with open_reader(station, simulate) as journal:
        note_archives(journal, selection.since)
        if next(journal.verdicts(selection), None) is None:
            print_note("No verdict matches; check the filters.")
        elif (settled := journal.settled(selection)).ids in ("separated", "joined"):
            print_note(f"Note: the parts were chosen by {settled.lot_in_words()}.")
        if kind == "dfq":
            chunks = as_dfq(journal, selection)
        elif kind == "csv":
            chunks = as_csv(journal, selection, semicolons=semicolons)
        else:
            chunks = as_jsonl(journal, selection)
        if output is None:
            sys.stdout.buffer.writelines(chunks)
            sys.stdout.buffer.flush()
            return
        with drafting(output) as draft, draft.open("wb") as file, progress("Exporting"):
            file.writelines(chunks)


def verify(
    station: Source,
    head: Annotated[str | None, Option(metavar="HASH", help="A head hash kept from an earlier run.")] = None,
    archive: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Also check this archive, and that it belongs to the journal.")
    ] = None,
    database: Annotated[bool, Option("--database", help="Also compare it with the database's copy.")] = False,
    simulate: Simulated = False,
    as_json: Json = False,
) -> None:
    """Check the hash chain, and decide every verdict again from its raw readings."""
    from gaugeline.journal_audit.source import is_journal
    from gaugeline.journal_audit.verify import verify as verify_journal

    if head is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", head):
        raise UsageError("--head: a head hash is 64 hexadecimal digits; copy it whole")
    if database and (simulate or is_journal(station)):
        raise UsageError("--database needs the station file, and a journal that is not simulated")
    for path in archive or ():
        if not is_journal(path):
            raise UsageError(f"--archive: {path} is missing or is no archive; check its name")
    with open_reader(station, simulate) as journal:
        with progress("Verifying", _records_to_verify(journal)) as advance:
            found = verify_journal(journal, head.lower() if head else None, advance, archive or ())
        if database and found.ok:
            found = _with_the_database(found, journal, station)
    if as_json:
        emit(found)
    else:
        _show_verification(found, head_was_given=head is not None)
    raise Exit(0 if found.ok else 1)


def _records_to_verify(journal: "Reader") -> int | None:
    try:
        last = journal.head()
        return last.id - journal.cut().id if last else 0
    except JournalError:  # The verification itself says what is wrong.
        return None


def _with_the_database(found: "Verification", journal: "Reader", station: Path) -> "Verification":
    from msgspec.structs import replace

    from gaugeline.database.recovery import compare
    from gaugeline.database.store import connected
    from gaugeline.stationfile.loader import load

    with connected(load(station)) as database, progress("Comparing"):
        agreement = compare(journal, database)
    return replace(found, ok=not agreement.problem, problem=agreement.problem, database=agreement)


def _show_verification(found: "Verification", *, head_was_given: bool) -> None:
    if found.database:
        for note in found.database.notes:
            say(f"Note: {note}.")
    if not found.ok:
        say(f"FAILED: {found.problem}.\nThe first {found.records} records agree with each other.")
        return
    say(f"{found.records} records chain, and all {found.verdicts} verdicts follow from their readings.")
    if found.archives:
        say(f"That includes {', '.join(found.archives)}, of the same chain.")
    elif found.archived:
        say(f"The {found.archived} verdicts before these were archived. To check them too, add --archive FILE.")
    say(f"Head hash: {found.head}")
    if found.database:
        say(f"The database holds the first {found.database.records} records alike.")
    elif head_was_given:
        say("The chain passes through the given head, so nothing up to it has been changed or removed.")
    else:
        say("Whoever can write the file could cut its end or rebuild the whole chain unseen.")
        say("Keep this hash elsewhere, and give it to --head later to rule that out.")


@options.with_groups
def replay(
    *,
    station: StationPath,
    under: Annotated[
        str | None, Option(metavar="RECIPE", help="Decide by this recipe. [default: each part's own]")
    ] = None,
    rule: options.RuleFlags,
    filters: Filters,
    simulate: Simulated = False,
    as_json: Json = False,
) -> None:
    """Decide recorded readings again, under the file's recipes as they are now or another rule."""
    from gaugeline.journal_audit.replay import Replay
    from gaugeline.records.reader import Reader
    from gaugeline.stationfile.loader import load
    from gaugeline.studies.arguments import rule_from

    flags = asdict(rule)
    other = rule_from(flags) if any(value is not None for value in flags.values()) else None
    file = load(station)
    changes: Counter[tuple[str, str]] = Counter()
    listed: list[tuple[object, ...]] = []
    with Reader(file.journal_path(simulated=simulate)) as journal:
        again = Replay(journal, file, file.require("recipe", under) if under else None, other)
        for row in again.run(filters.selection()):
            changes[row.verdict, row.replayed] += 1
            if as_json:
                emit(row)
            elif row.verdict != row.replayed and len(listed) < _LISTED:
                listed.append((row.part or "-", row.seq, row.verdict, row.replayed))
    if as_json:
        return
    changed = sum(count for (then, now), count in changes.items() if then != now)
    say(f"{changed} of {changes.total()} verdicts would change or cannot be told.\n")
    meanings = {"undecided": "needs more readings", "unmeasured": "its channels were not read"}
    table(
        ("recorded", "replayed", "parts"),
        [(then, meanings.get(now, now), n) for (then, now), n in sorted(changes.items())],
    )
    if listed:
        say(f"\nThe first {len(listed)}; --json gives every part:" if changed > len(listed) else "")
        table(("part", "seq", "recorded", "replayed"), listed)


def backup(
    station: Source,
    target: Annotated[Path | None, Argument(help="The copy. [default: a dated name, here]")] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="The same, as a flag.")] = None,
    simulate: Simulated = False,
    as_json: Json = False,
) -> None:
    """Make a consistent copy of the journal, even while the daemon runs."""
    from gaugeline.common.files import drafting
    from gaugeline.records.reader import Reader
    from gaugeline.records.verdict import Verdict

    with open_reader(station, simulate) as journal:
        target = target or output or Path()
        if target.is_dir():
            target /= f"{journal.path.stem}-{datetime.now().astimezone():%Y%m%d-%H%M%S}.db"
        if target.exists():
            raise UsageError(f"{target}: already exists, and a backup overwrites nothing; choose another name")
        with drafting(target) as draft, progress("Copying"):
            journal.copy_to(draft)
    with Reader(target) as copy:
        last = copy.head()
        verdicts = copy.count(Verdict) - copy.cut().verdicts
    head = last.hash.hex() if last else None
    text = f"Wrote {target}: {verdicts} verdicts, head hash {head}."
    show({"backup": str(target), "verdicts": verdicts, "head": head}, text, as_json=as_json)


def restore(
    station: StationPath,
    journal: Annotated[str | None, Option(metavar="ID", help="Which, where the database has several.")] = None,
    as_json: Json = False,
) -> None:
    """Rebuild a lost journal from the database."""
    from gaugeline.common.files import owning
    from gaugeline.database import recovery
    from gaugeline.database.store import connected
    from gaugeline.stationfile.loader import load

    file = load(station)
    target = file.journal_path(simulated=False)
    with owning(target), connected(file) as database:
        found = recovery.choose(database, journal)
        with progress("Restoring", found.last) as advance:
            recovery.restore(database, found, target, advance)
    if as_json:
        emit({"restored": str(target), "journal": found.journal, "records": found.last, "until": found.time})
    else:
        say(f"Wrote {target}: {found.last} records, the last at {found.time}.")
        say("Later ones may be lost, so the station is blocked until its recipe is chosen and its gauge calibrated.")


def schema() -> None:
    """Print the SQL that makes the database's tables and views."""
    from gaugeline.database.store import SCHEMA

    say(SCHEMA.read_text("utf-8"))
