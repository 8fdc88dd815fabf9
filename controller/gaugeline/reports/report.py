"""The report on a shift or a lot, as one HTML file that needs no other and prints well."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from markupsafe import Markup

from gaugeline.lots.bad_parts import no_verdict_matches
from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.variation.capability import DOUBTS, Capability, capability
from gaugeline.metrology.variation.control import limits_from, signals
from gaugeline.metrology.variation.shapes import Fitted
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.recipe import LimitTable
from gaugeline.records.with_archives import WithArchives
from gaugeline.reports import charts
from gaugeline.reports.certificate import render_part_certificate
from gaugeline.reports.pages import render, tables_by_rule
from gaugeline.reports.shape import FEWEST_FOR_STATISTICS, fitted_shape, shape_in_words
from gaugeline.reports.summary import Series, Summary
from gaugeline.stationfile.model import StationFile

_MOST_WITH_LARGE_CHARTS = 8


@dataclass(frozen=True)
class _Section:
    """What the report says about one series. The figures are None where it has no measured values."""

    series: Series
    uncertainty: float | None
    """The largest term of its uncertainty, which says how many digits to print."""
    formula: str | None
    signals: Counter[str]
    capability: Capability | None = None
    fitted: Fitted | None = None
    least: float | None = None
    mean: float | None = None
    greatest: float | None = None
    bar: Markup | None = None
    chart: Markup | None = None


def _capability(series: Series, tables: list[LimitTable], fitted: Fitted | None) -> Capability | None:
    if len(series.values) < FEWEST_FOR_STATISTICS:
        return None
    try:
        found = capability(
            series.values, series.first.lower, series.first.upper, has_long_tail=bool(fitted and fitted.is_skewed)
        )
    except Implausible:
        return None
    declared_skewed = any(table.basis.process and table.basis.process.shape == "gamma" for table in tables)
    if declared_skewed and "skewed" not in found.doubts:
        return replace(found, doubts=["skewed", *found.doubts])
    return found


def _section(series: Series, tables: list[LimitTable], layout: charts.Layout) -> _Section:
    values, formula = series.values, tables[-1].basis.results
    terms = tables[-1].terms if tables[-1].basis.near else {}
    uncertainty = max(terms.values(), default=None) or series.first.uncertainty
    section = _Section(series, uncertainty, formula.declared if formula else None, Counter())
    if not (series.judge.has_quantity and values):
        return section
    fitted = fitted_shape(series)
    found = _capability(series, tables, fitted)
    control = limits_from(values) if found else None
    marked = signals(values, control) if control else {}
    bar = chart = None
    if series.limits:
        bar = Markup(charts.spread_bar(values, series.first.lower, series.first.upper))
    if len(values) > 1:
        chart = Markup(charts.series_charts(values, series.times, series.limits, control, marked, layout, fitted))
    return replace(
        section,
        signals=Counter(marked.values()),
        capability=found,
        fitted=fitted,
        least=min(values),
        mean=float(np.mean(values)),
        greatest=max(values),
        bar=bar,
        chart=chart,
    )


def _archived_verdicts(journal: Reader, selection: Selection) -> int:
    """How many verdicts were moved to archives, if the selection may reach back to them."""
    archived = journal.cut().verdicts
    if selection.since is not None and journal.last_before(selection.since) > archived:
        return 0
    return archived


def render_report(journal: Reader, selection: Selection, file: StationFile | None = None) -> str:
    """The report, or the certificate if the selection names a part. `file` is for the certificate's heading."""
    if selection.part is not None:
        return render_part_certificate(journal, selection, file)
    with WithArchives(journal.path) as whole:
        return _report(journal, whole, selection)


def _report(journal: Reader, whole: WithArchives, selection: Selection) -> str:
    """It covers the verdicts of one file. The archives only add to what is known about their parts."""
    head = journal.head()
    verdicts = journal.verdicts(selection, head)
    first = next(verdicts, None)
    if first is None:
        raise no_verdict_matches(whole, selection)
    summary = Summary.of(whole, selection, first, verdicts)
    layout = charts.LARGE if len(summary.series) <= _MOST_WITH_LARGE_CHARTS else charts.COMPACT
    sections = [_section(series, summary.tables(series), layout) for series in summary.series]
    sections.sort(key=lambda section: section.series.rejected, reverse=True)
    judged = [section.capability for section in sections if section.capability and section.series.limits]
    cautions = {caution for found in judged for caution in found.doubts}
    return render(
        "report.html",
        journal,
        selection,
        head,
        summary=summary,
        lot=summary.lot_reader.figures(),
        archived=_archived_verdicts(journal, selection),
        sections=sections,
        shape_in_words=shape_in_words,
        rules=tables_by_rule(summary),
        cautions={name: words for name, words in DOUBTS.items() if name in cautions},
    )
