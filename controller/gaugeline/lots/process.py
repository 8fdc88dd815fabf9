"""The process that a recipe's recorded parts came from, for `plan --from-journal`."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from gaugeline.common.figures import measured
from gaugeline.decision.lot import FEWEST_PARTS
from gaugeline.decision.process import Process
from gaugeline.decision.uncertainty import Array
from gaugeline.judging.judge import JUDGES
from gaugeline.monitors.risk_tally import ErrorModel
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Verdict

_LATEST = 5000
"""The most parts of a characteristic that are used."""
_SEARCHED = 20_000
"""Where the user chose no parts: how many of the journal's last verdicts are looked at."""


@dataclass(frozen=True)
class SeenProcess:
    """The true values of one characteristic, as its readings show them. The gauge's noise is taken out."""

    process: Process | None
    """None with too few parts."""
    parts: int
    sentence: str


def seen_processes(journal: Reader, selection: Selection) -> dict[tuple[str, str], SeenProcess]:
    """By recipe and characteristic, from first attempts: retests would count the doubtful parts twice."""
    model_of = lru_cache(maxsize=256)(lambda seq: ErrorModel(journal.get(LimitTable, seq)))
    seen: dict[tuple[str, str], deque[tuple[float, float, float]]] = {}
    newest: dict[tuple[str, str], ErrorModel] = {}
    for verdict in _chosen(journal, selection):
        if verdict.verdict is Outcome.FAULT or verdict.attempt > 1:
            continue
        for result in verdict.characteristics:
            if result.value is None or not JUDGES[result.kind].has_limits:
                continue
            key, model = (verdict.recipe or "", result.name), model_of(result.table)
            if key not in newest or newest[key].table.basis.gauge.unit != result.unit:
                seen[key] = deque(maxlen=_LATEST)
            first_reading = result.raw[0] if result.raw else result.value
            seen[key].append((result.value, model.noise_of(result), first_reading))
            newest[key] = model
    return {key: _process_of(np.array(seen[key]), newest[key].table) for key in seen}


def _chosen(journal: Reader, selection: Selection) -> Iterable[Verdict]:
    if replace(selection, recipe=None) != Selection():
        return journal.verdicts(selection)
    latest = journal.entries(Verdict, max(journal.count(Verdict) - _SEARCHED, 0))
    return filter(selection.admits, latest)


def _process_of(results: Array, table: LimitTable) -> SeenProcess:
    """`results` has a row for each part: its value, the noise of that value, and its first reading."""
    values, noise, first_readings = results.T
    basis = table.basis
    parts = len(values)
    if parts < FEWEST_PARTS:
        too_few = f"The journal has only {parts} parts for {basis.name}; at least {FEWEST_PARTS} are needed."
        return SeenProcess(None, parts, too_few)
    if not np.ptp(values):
        return SeenProcess(None, parts, f"All {parts} parts gave the same value of {basis.name}, so it has no spread.")
    mean, sd = _normal_fit(values, noise)
    shape = basis.process.shape if basis.process else "normal"
    if shape == "gamma" and mean <= 0:
        shape = "normal"
    unit = f" {basis.gauge.unit}".rstrip()
    sentence = (
        f"The last {parts:,} parts show a process of {basis.name} with the mean {measured(mean, sd)}{unit} "
        f"and the sd {sd:.3g}{unit}, without the gauge's noise."
    )
    if shape == "normal" and not _looks_normal(first_readings):
        sentence += " Their values are not normal, so the planned risks are rough; `gaugeline lot` needs no shape."
    return SeenProcess(Process(mean, sd, shape), parts, sentence)


def _normal_fit(values: Array, noise: Array) -> tuple[float, float]:
    """By maximum likelihood. Plain moments would be biased, because the rule stops early on some values."""
    centre, spread = float(np.mean(values)), float(np.std(values))
    scaled, noise_variance = (values - centre) / spread, (noise / spread) ** 2

    def mean_for(log_sd: float) -> float:
        return float(np.average(scaled, weights=1 / (math.exp(2 * log_sd) + noise_variance)))

    def misfit(log_sd: float) -> float:
        variance = math.exp(2 * log_sd) + noise_variance
        return float((np.log(variance) + (scaled - mean_for(log_sd)) ** 2 / variance).sum())

    # A spread of under a tenth of the values' own cannot be told from none.
    log_sd = float(minimize_scalar(misfit, bounds=(math.log(0.1), math.log(3)), method="bounded").x)
    return centre + spread * mean_for(log_sd), spread * math.exp(log_sd)


def _looks_normal(first_readings: Array) -> bool:
    """By the largest distance from the normal curve. Final values would not do, because the rule distorts them."""
    shares = np.sort(ndtr((first_readings - first_readings.mean()) / (first_readings.std() or 1.0)))
    furthest = float(np.abs(shares - (np.arange(len(shares)) + 0.5) / len(shares)).max())
    return furthest < 0.02 + 1 / math.sqrt(len(shares))
