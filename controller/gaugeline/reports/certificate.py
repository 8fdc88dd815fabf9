"""Certificates of conformity for a part and for a lot.

They hold what ISO/IEC 17025, section 7.8.6, and ILAC G8 ask of a statement of conformity: which results it covers,
which specification they meet, and the decision rule with its risk.
"""

import time
from dataclasses import dataclass
from itertools import chain

from gaugeline.common.clock import stamp
from gaugeline.lots.bad_parts import Lot, as_chosen, no_verdict_matches
from gaugeline.records.history import Change, changes, changes_between
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.verdict import Outcome
from gaugeline.reports.certificate_coverage import Coverage
from gaugeline.reports.certificate_equipment import instruments_used, standards_used
from gaugeline.reports.pages import render, tables_by_rule
from gaugeline.reports.shape import ppk_in_words
from gaugeline.reports.summary import Summary
from gaugeline.stationfile.model import StationFile


@dataclass(frozen=True)
class Heading:
    """Who issues a certificate, for whom, and of what."""

    number: str
    issued: str
    company: str | None
    customers: list[str]
    drawings: list[str]
    versions: list[RecipeVersion]


def _number(journal: Reader, summary: Summary) -> str:
    """The journal's id and the verdicts: by these a certificate's records can be found again."""
    first, last = summary.first, summary.last
    verdicts = str(first.seq) if first.seq == last.seq else f"{first.seq}-{last.seq}"
    return f"{last.journal or journal.identities()[0][0]}/{verdicts}"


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

    return Heading(
        _number(journal, summary), stamp(time.time()), company, recipe_key("customer"), recipe_key("drawing"), versions
    )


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


def render_part_certificate(journal: Reader, selection: Selection, file: StationFile | None = None) -> str:
    head = journal.head()
    attempts = list(journal.verdicts(selection, head))
    if not attempts:
        raise no_verdict_matches(journal)
    # A fault is no verdict on the part, so the last accept or reject stands.
    final = next((verdict for verdict in reversed(attempts) if not verdict.fault), attempts[-1])
    judged = [verdict for verdict in journal.verdicts(Selection(part=selection.part), head) if not verdict.fault]
    last_by_recipe = {verdict.recipe: verdict for verdict in judged}
    rejected_elsewhere = [
        verdict for verdict in last_by_recipe.values() if verdict.verdict is Outcome.REJECT and verdict.seq != final.seq
    ]
    summary = Summary.of(journal, final)
    return render(
        "certificate_part.html",
        journal,
        selection,
        head,
        final=final,
        others=[verdict for verdict in attempts if verdict is not final],
        rejected_elsewhere=rejected_elsewhere,
        changes=changes_between(journal, [verdict for verdict in judged if verdict.seq <= final.seq]),
        **_shared_sections(journal, summary, file),
    )


def _changes_during(journal: Reader, summary: Summary) -> list[Change]:
    """The changes of limits and rules between the lot's first verdict and its last."""
    recipes = {series.recipe for series in summary.series}
    return [
        change
        for change in changes(journal)
        if change.what in ("limits", "rule")
        and change.recipe in recipes
        and summary.first.time < change.time <= summary.last.time
    ]


def render_lot_certificate(
    journal: Reader, selection: Selection, file: StationFile | None = None, size: int | None = None
) -> tuple[Lot, str]:
    """The lot's figures, and its certificate. With `size`, the parts are a sample from a lot of so many."""
    head = journal.head()
    verdicts = journal.verdicts(selection, head)
    first = next(verdicts, None)
    if first is None:
        raise no_verdict_matches(journal)
    summary = Summary(journal, first)
    coverage = Coverage(journal, summary.doubt_index)
    for verdict in chain([first], verdicts):
        summary.add(verdict)
        if coverage.add(verdict):
            summary.add_conforming(verdict)

    lot = as_chosen(summary.lot_reader.figures(), journal, selection, size)
    estimates = {(one.recipe, one.name, one.lower, one.upper): one for one in lot.characteristics}
    sections = _shared_sections(journal, summary, file)
    page = render(
        "certificate_lot.html",
        journal,
        selection,
        head,
        lot=lot,
        estimates=estimates,
        ppk_in_words=ppk_in_words,
        coverage=coverage,
        changes=_changes_during(journal, summary),
        **sections,
    )
    return lot, page
