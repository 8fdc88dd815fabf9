"""Fills the templates that the report and the certificates are printed from."""

from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from gaugeline.common import figures
from gaugeline.common.version import VERSION
from gaugeline.judging.budget import left_out
from gaugeline.judging.judge import JUDGES
from gaugeline.lots.bad_parts import count_text
from gaugeline.records.format import Row
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import releases_in_words
from gaugeline.reports.summary import LISTED, TAG_VALUES, Summary

_MOST_SPANS = 8


def tables_by_rule(summary: Summary) -> dict[str, list[list[LimitTable]]]:
    """For each rule in words, the tables of each series that it decided."""
    rules: dict[str, list[list[LimitTable]]] = {}
    for series in summary.series:
        own: dict[str, list[LimitTable]] = {}
        for table in summary.tables(series):
            judge = JUDGES[table.basis.kind]
            if judge.decides:
                own.setdefault(judge.rule_in_words(table), []).append(table)
        for words, tables in own.items():
            rules.setdefault(words, []).append(tables)
    return rules


def _selection_in_words(selection: Selection) -> list[tuple[str, str]]:
    """Each filter that was given, and its value."""
    filters = [
        ("lot", selection.lot),
        *(selection.tags or {}).items(),
        ("recipe", selection.recipe),
        ("part", selection.part),
        ("time, from", selection.since and _moment(selection.since)),
        ("time, until", selection.until and _moment(selection.until)),
    ]
    return [(name, value) for name, value in filters if value is not None]


def _spans(numbers: list[int]) -> str:
    """Numbers in the form 1–3, 7."""
    known = set(numbers)
    starts = sorted(number for number in known if number - 1 not in known)
    ends = sorted(number for number in known if number + 1 not in known)
    spans = [f"{start}–{end}" if end > start else str(start) for start, end in zip(starts, ends, strict=True)]
    if len(spans) > _MOST_SPANS:
        spans = [*spans[: _MOST_SPANS - 2], "…", spans[-1]]
    return ", ".join(spans)


def _moment(time: str) -> str:
    return time[:19].replace("T", " ")


def _two_digits(value: float | None) -> str:
    return "-" if value is None else f"{value:.2g}"


def _index(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _chance(share: float | None) -> str:
    """A small probability, which is never printed as zero."""
    if share is None:
        return "-"
    if share < 0.0001:
        return "< 0.01%"
    return f"{100 * share:.2f}%" if share < 0.01 else figures.percent(share)


@cache
def templates() -> Environment:
    pages = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")), autoescape=True, undefined=StrictUndefined
    )
    pages.filters |= {
        "measured": figures.measured,
        "ppm": figures.ppm,
        "percent": figures.percent,
        "chance": _chance,
        "count_text": count_text,
        "index": _index,
        "moment": _moment,
        "short": _two_digits,
        "spans": _spans,
        "thousands": "{:,}".format,
    }
    pages.globals |= {
        "judges": JUDGES,
        "left_out": left_out,
        "listed": LISTED,
        "releases_in_words": releases_in_words,
        "tag_values": TAG_VALUES,
        "version": VERSION,
    }
    return pages


def render(template: str, journal: Reader, selection: Selection, head: Row | None, **values: object) -> str:
    """`head` is the journal's last record when the reading began."""
    values |= {
        "head": head,
        "lot_chosen_by": journal.settled(selection).lot_in_words(),
        "selection": _selection_in_words(selection),
    }
    return templates().get_template(template).render(values)
