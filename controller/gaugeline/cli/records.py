"""Commands that read the journal. All work beside a running daemon."""

import sys
from collections import Counter
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Exit, Option

from gaugeline.cli import options
from gaugeline.cli.filters import Filters, Simulated, Source, open_reader
from gaugeline.cli.options import Json, StationPath
from gaugeline.cli.output import emit, print_note, progress, say, table
from gaugeline.cli.report import report
from gaugeline.common.errors import JournalError, UsageError

__all__ = ["report"]  # Until main.py takes it from cli/report.py.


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
    from gaugeline.quality import export as formats

    kind = format or (output.suffix[1:].lower() if output and not as_json else "")
    if kind in ("xlsx", "xls", "ods", "pdf", "html"):
        raise UsageError(f"--output: export does not write {kind}; use .csv, which Excel opens, or `gaugeline report`")
    if (semicolons and kind != "csv") or (as_json and kind in ("csv", "dfq")):
        raise UsageError("--semicolons goes with --format csv, and --json with --format jsonl")
    selection = filters.selection()
    with open_reader(station, simulate) as journal:
        head = journal.head()
        if next(journal.verdicts(selection), None) is None:
            print_note("No verdict matches; check the filters.")
        if kind == "dfq":
            chunks = formats.as_dfq(lambda: journal.verdicts(selection, head) if head else ())
        elif kind == "csv":
            chunks = formats.as_csv(journal.verdicts(selection, head), journal.tag_names(), semicolons=semicolons)
        else:
            chunks = formats.as_jsonl(journal.verdicts(selection))
        if output is None:
            sys.stdout.buffer.writelines(chunks)
            sys.stdout.buffer.flush()
            return
        with drafting(output) as draft, draft.open("wb") as file, progress("Exporting"):
            file.writelines(chunks)


def verify(
    station: Source,
    head: Annotated[str | None, Option(metavar="HASH", help="A head hash kept from an earlier run.")] = None,
    database: Annotated[bool, Option("--database", help="Also compare it with the database's copy.")] = False,
    simulate: Simulated = False,
    as_json: Json = False,
) -> None:
    """Check the hash chain, and decide every verdict again from its raw readings."""
    import re

    from msgspec.structs import replace

    from gaugeline.quality import verify as audit
    from gaugeline.quality.database import connected
    from gaugeline.quality.recovery import compare
    from gaugeline.stationfile.loader import load

    if head is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", head):
        raise UsageError("--head: a head hash is 64 hexadecimal digits; copy it whole")
    if database and (simulate or station.suffix == ".db"):
        raise UsageError("--database needs the station file, and a journal that is not simulated")
    with open_reader(station, simulate) as journal:
        try:
            total = getattr(journal.head(), "id", 0)
        except JournalError:
            total = None
        with progress("Verifying", total) as advance:
            found = audit.verify(journal, head and head.lower(), advance)
        if database and found.ok:
            with connected(load(station)) as copy, progress("Comparing"):
                agreement = compare(journal, copy)
            found = replace(found, ok=not agreement.problem, problem=agreement.problem, database=agreement)
            for note in agreement.notes if not as_json else ():
                say(f"Note: {note}.")
    if as_json:
        emit(found)
    elif found.ok:
        say(f"{found.records} records chain, and all {found.verdicts} verdicts follow from their readings.")
        say(f"Head hash: {found.head}")
        say(
            f"The database holds the first {found.database.records} records alike."
            if found.database
            else "The chain passes through the given head, so nothing up to it has been changed or removed."
            if head
            else "Whoever can write the file could cut its end or rebuild the whole chain unseen.\n"
            "Keep this hash elsewhere, and give it to --head later to rule that out."
        )
    else:
        say(f"FAILED: {found.problem}.\nThe first {found.records} records agree with each other.")
    raise Exit(0 if found.ok else 1)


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
    from gaugeline.quality.replay import Replay
    from gaugeline.records.reader import Reader
    from gaugeline.stationfile.loader import load
    from gaugeline.studies.arguments import rule_from

    flags = asdict(rule)
    other = rule_from(flags) if any(value is not None for value in flags.values()) else None
    file, changes = load(station), Counter[tuple[str, str]]()
    listed: list[tuple[object, ...]] = []
    with Reader(file.journal_path(simulated=simulate)) as journal:
        again = Replay(journal, file, under and file.require("recipe", under), other)
        for row in again.run(filters.selection()):
            changes[row.verdict, row.replayed] += 1
            if as_json:
                emit(row)
            elif row.verdict != row.replayed and len(listed) < 20:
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
        head, verdicts = copy.head(), copy.count(Verdict)
    found = {"backup": str(target), "verdicts": verdicts, "head": head.hash.hex() if head else None}
    emit(found) if as_json else say("Wrote {backup}: {verdicts} verdicts, head hash {head}.".format(**found))


def restore(
    station: StationPath,
    journal: Annotated[str | None, Option(metavar="ID", help="Which, where the database has several.")] = None,
    as_json: Json = False,
) -> None:
    """Rebuild a lost journal from the database."""
    from gaugeline.common.files import owning
    from gaugeline.quality import recovery
    from gaugeline.quality.database import connected
    from gaugeline.stationfile.loader import load

    file = load(station)
    with owning(target := file.journal_path(simulated=False)), connected(file) as database:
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
    from gaugeline.quality.database import SCHEMA

    say(SCHEMA.read_text("utf-8"))
