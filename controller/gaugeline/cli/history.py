"""The `history` command."""

import textwrap
from datetime import datetime
from typing import Annotated

from typer import Option

from gaugeline.cli.filters import Simulated, Since, Source, Until, open_reader
from gaugeline.cli.options import Json
from gaugeline.cli.output import emit, say


def history(
    station: Source,
    since: Since = None,
    until: Until = None,
    recipe: Annotated[str | None, Option(metavar="NAME", help="Only changes to this recipe.")] = None,
    simulate: Simulated = False,
    as_json: Json = False,
) -> None:
    """List changed limits and rules, cleared alarms and clean-ups given up: when, who and why."""
    from gaugeline.journal_audit.source import period
    from gaugeline.records.history import changes

    start, end = period(since, until, prefix="--")
    with open_reader(station, simulate) as journal:
        found = changes(journal)
    if start:
        found = [change for change in found if change.time >= start]
    if end:
        found = [change for change in found if change.time < end]
    if recipe:
        found = [change for change in found if change.recipe == recipe]
    if as_json:
        for change in found:
            emit(change)
        return
    if not found:
        say("No change matches." if start or end or recipe else "Nothing has been changed since the journal began.")
    for change in found:
        local_time = datetime.fromisoformat(change.time).astimezone()
        say(f"{local_time:%Y-%m-%d %H:%M:%S %z}  {change.author}")
        say(textwrap.fill(change.text, 100, initial_indent="  ", subsequent_indent="    ", break_long_words=False))
