"""The values of a recipe's recorded parts, for `plan --from-journal`."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gaugeline.decision.uncertainty import Array
from gaugeline.judging.judge import JUDGES
from gaugeline.monitors.risk_errors import ErrorModel
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Verdict

_LATEST = 5000
"""The most parts of a characteristic that are used."""
_SEARCHED = 20_000
"""Where the user chose no parts: how many of the journal's last verdicts are looked at."""


def recorded_values(journal: Reader, selection: Selection) -> tuple[dict[tuple[str, str], Array], int]:
    """By recipe and characteristic, two rows: the value of each part, and the noise of that value.

    Only first attempts count, since retests would count the doubtful parts twice. It also gives how many
    void verdicts were left out.
    """
    model_of = lru_cache(maxsize=256)(lambda seq: ErrorModel(journal.get(LimitTable, seq)))
    seen: dict[tuple[str, str], deque[tuple[float, float]]] = {}
    newest: dict[tuple[str, str], ErrorModel] = {}
    marks = MarkIndex(journal, live=False)
    void = 0
    for verdict in map(marks.counted, _chosen(journal, selection)):
        void += verdict is None
        if verdict is None or verdict.verdict is Outcome.FAULT or verdict.attempt > 1:
            continue
        for result in verdict.characteristics:
            if result.value is None or not JUDGES[result.kind].has_limits:
                continue
            key, model = (verdict.recipe or "", result.name), model_of(result.table)
            if key not in newest or newest[key].table.basis.gauge.unit != result.unit:
                seen[key] = deque(maxlen=_LATEST)
            seen[key].append((result.value, model.noise_of(result)))
            newest[key] = model
    return {key: np.array(seen[key]).T for key in seen}, void


def _chosen(journal: Reader, selection: Selection) -> Iterable[Verdict]:
    if replace(selection, recipe=None) != Selection():
        return journal.verdicts(selection)
    latest = journal.entries(Verdict, max(journal.count(Verdict) - _SEARCHED, 0))
    return filter(selection.admits, latest)
