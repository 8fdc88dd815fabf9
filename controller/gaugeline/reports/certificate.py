"""Certificates of conformity for a part and for a lot.

They hold what ISO/IEC 17025, section 7.8.6, and ILAC G8 ask of a statement of conformity: which results it covers,
which specification they meet, and the decision rule with its risk.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from itertools import chain

from gaugeline.common.clock import stamp
from gaugeline.lots.bad_parts import Lot, as_chosen, no_verdict_matches
from gaugeline.lots.part_state import PartState, PartStates, State
from gaugeline.records.history import changes_between
from gaugeline.records.mark import MarkKind
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.verdict import Verdict
from gaugeline.records.with_archives import WithArchives
from gaugeline.reports.certificate_contents import Contents, is_conditional
from gaugeline.reports.certificate_equipment import instruments_used, standards_used
from gaugeline.reports.pages import render, tables_by_rule
from gaugeline.reports.shape import process_figures
from gaugeline.reports.summary import Summary
from gaugeline.stationfile.model import StationFile


@dataclass(frozen=True)
class Heading:
    """Who issues a certificate, for whom, and of what."""

    company: str | None
    customers: list[str]
    part_numbers: list[str]
    drawings: list[str]
    versions: list[RecipeVersion]


@dataclass(frozen=True)
class Issue:
    """What differs between two prints of the same content, and the number that does not."""

    number: str
    date: str


def _heading(journal: Reader, summary: Summary, file: StationFile | None) -> Heading:
    used = {table.recipe_version for table in summary.tables()}
    if summary.last.recipe_version:
        used.add(summary.last.recipe_version)
    versions = [journal.get(RecipeVersion, seq) for seq in sorted(used)]
    company = file.station.company if file else None
    if not company and versions:
        company = versions[-1].company

    def recipe_key(key: str) -> list[str]:
        """As it was when the parts were inspected. If it was not set then, as the station file has it now."""
        values = []
        for version in versions:
            value = version.recipe.get(key)
            if not value and file and version.name in file.recipes:
                value = getattr(file.recipes[version.name], key)
            if value and value not in values:
                values.append(value)
        return values

    return Heading(company, recipe_key("customer"), recipe_key("part_number"), recipe_key("drawing"), versions)


def _shared_sections(journal: Reader, summary: Summary, file: StationFile | None) -> dict[str, object]:
    """The values of the template that both certificates extend."""
    heading = _heading(journal, summary, file)
    return {
        "summary": summary,
        "heading": heading,
        "rules": tables_by_rule(summary),
        "instruments": instruments_used(journal, summary, heading.versions, file),
        "standards": standards_used(summary, heading.versions),
    }


def _numbered(page: Callable[..., str], journal: Reader, summary: Summary, not_shown: bytes = b"") -> str:
    """The number names the journal and the verdicts, by which the records are found, and ends in a hash of the page."""
    content = sha256(page(issue=None).encode() + not_shown).hexdigest()[:8]
    first, last = summary.first, summary.last
    verdicts = str(first.seq) if first.seq == last.seq else f"{first.seq}-{last.seq}"
    number = f"{last.journal or journal.identities()[0][0]}/{verdicts}/{content}"
    return page(issue=Issue(number, stamp(time.time())[:10]))


def _withheld(journal: WithArchives, selection: Selection, archives: list[str], part: PartState | None = None) -> str:
    """The page that stands in for a certificate while some of the records are not at hand."""
    return render("certificate_withheld.html", journal, selection, journal.head(), archives=archives, part=part)


def render_part_certificate(journal: Reader, selection: Selection, file: StationFile | None = None) -> str:
    """The selection chooses the recipes whose results are shown. The statement always rests on all of them."""
    with WithArchives(journal.path) as whole:
        head = whole.head()
        part = PartStates(whole).of(selection.part or "")
        if part and (part.archives or whole.is_archive):
            return _withheld(whole, selection, part.archives, part)
        chosen = list(filter(whole.settled(selection).chooses, part.verdicts)) if part else []
        if not (part and chosen):
            raise no_verdict_matches(whole, selection)
        recipes = {verdict.recipe for verdict in chosen}
        shown = [verdict for verdict in part.standing if verdict.recipe in recipes]
        first, *rest = shown or chosen[-1:]
        summary = Summary.of(whole, Selection(part=selection.part), first, rest)
        judged = [verdict for verdict in part.verdicts if not verdict.fault]
        page = partial(
            render,
            "certificate_part.html",
            whole,
            selection,
            head,
            part=part,
            shown=shown,
            others=[verdict for verdict in part.verdicts if verdict not in shown],
            void=[mark.verdict for mark in part.marked(MarkKind.VOID)],
            marks=[mark for mark in part.marks if mark.kind is not MarkKind.CONCESSION],
            is_conditional=is_conditional,
            not_measured=partial(_not_measured, whole),
            changes=changes_between(whole, judged),
            **_shared_sections(whole, summary, file),
        )
        return _numbered(page, whole, summary)


def _not_measured(journal: Reader, part: PartState) -> list[str]:
    """The characteristics that its tests left out, because they stopped at a reject."""
    return [name for verdict in part.standing for name in _left_out(journal, verdict)]


def _left_out(journal: Reader, verdict: Verdict) -> list[str]:
    names = journal.get(RecipeVersion, verdict.recipe_version or 0).recipe["characteristics"]
    return [name for name in names if not verdict.result(name)]


def render_lot_certificate(
    journal: Reader,
    selection: Selection,
    file: StationFile | None = None,
    size: int | None = None,
    *,
    show_rejects: bool = False,
) -> tuple[Lot, str]:
    """The lot's figures, and its certificate. With `size`, the parts are a sample from a lot of so many."""
    with WithArchives(journal.path) as whole:
        head = whole.head()
        verdicts = whole.verdicts(selection, head)
        first = next(verdicts, None)
        if first is None:
            raise no_verdict_matches(whole, selection)
        summary = Summary(whole, selection, first)
        contents = Contents(summary)
        for verdict in chain([first], verdicts):
            found = summary.add(verdict)
            if found:
                contents.add(verdict, found)
        lot = as_chosen(summary.lot_reader.figures(), whole, selection, size)
        if lot.archives or whole.is_archive:
            return lot, _withheld(whole, selection, lot.archives)

        # A sample is judged by its rejects, so it must show them.
        show_rejects = show_rejects or bool(lot.sample_sentence)
        shown = list(State) if show_rejects else [State.CONFORMING, State.CONCESSION, State.IN_DOUBT]
        page = partial(
            render,
            "certificate_lot.html",
            whole,
            selection,
            head,
            lot=lot,
            estimates={(one.recipe, one.name, one.lower, one.upper): one for one in lot.characteristics},
            processes=[process_figures(series) for series in summary.series],
            contents=contents,
            show_rejects=show_rejects,
            marks=contents.marks,
            not_measured=partial(_not_measured, whole),
            changes=[one for one in changes_between(whole, summary.ends) if one.what in ("limits", "rule")],
            **_shared_sections(whole, summary, file),
        )
        all_ids = b"".join(contents.names[state].digest.digest() for state in shown)
        return lot, _numbered(page, whole, summary, all_ids)
