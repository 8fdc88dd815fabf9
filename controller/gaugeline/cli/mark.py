"""The `mark` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gaugeline.cli.filters import open_reader
from gaugeline.cli.options import By, Json
from gaugeline.cli.output import emit, say


def mark(
    station: Annotated[Path, Argument(metavar="STATION", help="The station file, or its journal.")],
    why: Annotated[str, Option(metavar="TEXT", help="The reason, such as the number of the concession.")],
    seq: Annotated[int | None, Option(metavar="N", help="The verdict to mark.")] = None,
    part: Annotated[str | None, Option(metavar="ID", help="The part to mark.")] = None,
    kind: Annotated[str | None, Option("--as", metavar="KIND", help="void, concession, rework, scrap or note.")] = None,
    withdraw: Annotated[int | None, Option(metavar="MARK", help="Withdraw the mark with this number.")] = None,
    by: By = None,
    simulate: Annotated[bool, Option("--simulate", help="Use the journal of simulated runs.")] = False,
    as_json: Json = False,
) -> None:
    """Record that a verdict is void, or a concession, rework, scrap or note. The station may be running."""
    from gaugeline.inspection.request import check_part_id
    from gaugeline.records.mark_handover import hand_over
    from gaugeline.records.marking import MarkRequest

    with open_reader(station, simulate) as journal:
        path = journal.path
    request = MarkRequest(kind=kind, seq=seq, part=check_part_id(part), withdraw=withdraw, by=by, why=why)
    marked = hand_over(path, request)
    if as_json:
        emit(marked)
        return
    say(f"Recorded {marked.text}.")
    for sentence in marked.effects:
        say(sentence)
