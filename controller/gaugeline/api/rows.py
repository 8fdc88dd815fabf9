"""`gaugeline.results`: the journal's results as rows."""

import os
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from gaugeline.api.arguments import check_texts
from gaugeline.journal_audit.source import period
from gaugeline.records.reader import Selection
from gaugeline.records.tags import check_tags
from gaugeline.reports.export import as_dicts


def results(
    station: str | os.PathLike[str],
    *,
    since: str | date | None = None,
    until: str | date | None = None,
    recipe: str | None = None,
    part: str | None = None,
    lot: str | None = None,
    tags: Mapping[str, str] | None = None,
    simulate: bool = False,
) -> Iterator[dict[str, Any]]:
    """One dict for each result, oldest first, with the columns of the CSV export.

    `station` is a station file, a journal or an archive. The rows are read as they are needed, and the station may be
    running meanwhile. A date for `until` includes that day.
    """
    check_texts(recipe=recipe, part=part, lot=lot)
    start, end = period(since, until)
    selection = Selection(start, end, recipe, part, lot, check_tags(tags or {}) or None)
    return as_dicts(Path(station), selection, simulate=simulate)
