"""The `lot` command."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gaugeline.cli import options
from gaugeline.cli.filters import Filters, Simulated, Source, open_reader
from gaugeline.cli.options import Json
from gaugeline.cli.output import emit, print_note, progress, say, table
from gaugeline.cli.report import note_no_certificate, station_file_at
from gaugeline.common.errors import UsageError
from gaugeline.common.figures import measured, percent, tolerance_text

if TYPE_CHECKING:
    from gaugeline.lots.bad_parts import Lot, LotCharacteristic
    from gaugeline.records.reader import Reader, Selection

_STATES = {
    "concession": "Released by concession",
    "scrapped": "Scrapped",
    "no_verdict": "Without a valid result",
    "needs_archive": "With verdicts in an absent archive",
}


@options.with_groups
def lot(
    *,
    station: Source,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE.html", help="Also write the lot's certificate.")
    ] = None,
    size: Annotated[
        int | None, Option(metavar="N", help="The parts are a random sample from a lot of so many.")
    ] = None,
    show_rejects: Annotated[
        bool, Option("--show-rejects", help="Also count and name the rejected and scrapped parts on the certificate.")
    ] = False,
    filters: Filters,
    simulate: Simulated = False,
    as_json: Json = False,
) -> None:
    """Say how many of a lot's accepted parts are bad, and write its certificate."""
    from gaugeline.lots.bad_parts import assess_lot, needs_archives

    if output and output.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--output: the certificate is HTML; name it {output.stem}.html, and print it to get a PDF")
    selection = filters.selection()
    with open_reader(station, simulate) as journal, progress("Reading the lot"):
        if output:
            found = _certify(station, journal, selection, size, output, show_rejects)
        else:
            found = assess_lot(journal, selection, size)
    if found.archives:
        print_note(f"Warning: these figures are incomplete, and no part is certified. {needs_archives(found.archives)}")
        print_note("If all these parts were first inspected after that archive ends, you can give --since instead.")
    if as_json:
        emit(found)
        return
    _show(found)
    if output:
        say(f"\nWrote {output}.")


def _certify(
    station: Path, journal: "Reader", selection: "Selection", size: int | None, output: Path, show_rejects: bool
) -> "Lot":
    from gaugeline.common.files import drafting
    from gaugeline.reports.certificate import render_lot_certificate

    with drafting(output) as draft:
        found, page = render_lot_certificate(
            journal, selection, station_file_at(station), size, show_rejects=show_rejects
        )
        draft.write_text(page, "utf-8")
    note_no_certificate(journal)
    return found


def _paragraph(text: str) -> None:
    """A line for the station file is never broken, so that it can be copied."""
    say(textwrap.fill(text.replace(" = ", "\0=\0"), 100).replace("\0", " "))


def _show(found: "Lot") -> None:
    for text in (found.sentence, *found.cautions(), found.sample_sentence, _counts(found)):
        if text:
            _paragraph(text)
    _show_characteristics(found.characteristics)
    if found.measure_again:
        say("\nThe accepted parts that are most worth measuring again:\n")
        rows = [
            (
                one.part or f"#{one.seq}",
                one.characteristic,
                f"{measured(one.value, one.uncertainty)} {one.unit}".rstrip(),
                percent(one.chance_bad),
            )
            for one in found.measure_again
        ]
        table(("part", "characteristic", "value", "chance that it is bad"), rows)


def _counts(found: "Lot") -> str:
    text = f"Parts: {found.inspected:,}. Accepted: {found.accepted:,}."
    others = {state: count for state, count in found.states.items() if state in _STATES}
    text += f" {'Not accepted' if others else 'Rejected'}: {found.inspected - found.accepted:,}."
    for state, count in others.items():
        text += f" {_STATES[state]}: {count:,}."
    if found.retested:
        text += f" Tested again, and counted once: {found.retested:,}."
    if found.faults:
        text += f" Faults, not counted: {found.faults:,}."
    if found.void:
        text += f" Void, not counted: {found.void:,}."
    if found.left_out:
        text += f" Accepted but in doubt, and in no figure: {found.left_out:,}; `gaugeline report` names them."
    if found.chosen_by:
        text += f" Chosen by {found.chosen_by}."
    if found.simulated:
        text += " These parts were simulated."
    return text


def _show_characteristics(characteristics: "list[LotCharacteristic]") -> None:
    from gaugeline.lots.bad_parts import count_text

    rows = [
        (
            _label(one, characteristics),
            count_text(one.expected_bad),
            f"{one.at_most_bad:,}",
            count_text(one.planned_bad),
            count_text(one.expected_good_rejected),
            count_text(one.planned_good_rejected),
        )
        for one in characteristics
        if not one.no_number
    ]
    if not rows:
        return  # The first sentence has said it all.
    say()
    table(("characteristic", "bad accepted", "at most", "planned", "good rejected", "planned"), rows)
    without = [one for one in characteristics if one.no_number]
    if without:
        say()
    for one in without:
        _paragraph(f"No number for {_label(one, characteristics)}: {one.note}.")


def _label(one: "LotCharacteristic", characteristics: "list[LotCharacteristic]") -> str:
    """Its name, with the recipe and the limits where they are needed to tell it from another."""
    label = one.name
    if any(other.recipe != one.recipe for other in characteristics):
        label = f"{one.recipe}: {label}"
    if sum((other.recipe, other.name) == (one.recipe, one.name) for other in characteristics) > 1:
        label += f" ({tolerance_text(one.lower, one.upper, one.unit)})"
    return label
