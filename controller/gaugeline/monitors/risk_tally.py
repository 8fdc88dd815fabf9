"""Sorts verdicts into the bins from which a lot's bad parts are estimated. `lot` and the alarm `risk` share it."""

import math
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gaugeline.decision.lot import LotRisk
from gaugeline.decision.lot_bins import Bins
from gaugeline.decision.lot_calibrations import RiskAcrossCalibrations, share_that_averages_out
from gaugeline.decision.uncertainty import Tolerance
from gaugeline.monitors.risk_errors import Calibrations, ErrorModel, NoNumber, errors_by_calibration
from gaugeline.records.part_ids import fold_id
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Result, Verdict

_AGREEMENT = 4.0
"""Two attempts that differ by more standard uncertainties than this are not of one value: the part was reworked."""
_CLOSE = 3.0
"""The parts within so many standard uncertainties of a limit are those that a calibration's error can decide."""
_KEPT_RETESTS = 300
_SAMPLED = 1000


@dataclass(frozen=True, slots=True)
class Attempt:
    """One attempt's result, and its errors."""

    model: ErrorModel
    result: Result


class SeriesTally:
    """One characteristic under one recipe and one pair of limits."""

    def __init__(self, recipe: str, first: Result) -> None:
        self.recipe, self.name, self.unit = recipe, first.name, first.unit
        self.lower, self.upper = first.lower, first.upper
        self.tolerance = Tolerance.of(first.lower, first.upper)
        self.bins = Bins(self.tolerance)
        self.uses: list[_TableUse] = []
        self.retests: list[tuple[Attempt, Attempt]] = []
        """The first two attempts at some of the parts that were measured again."""

    @property
    def parts(self) -> int:
        return sum(use.parts for use in self.uses)

    @property
    def accepted(self) -> int:
        return sum(use.accepted for use in self.uses)

    @property
    def models(self) -> list[ErrorModel]:
        return [use.model for use in self.uses if use.parts]

    @property
    def no_number(self) -> NoNumber | None:
        return next((model.no_number for model in self.models if model.no_number), None)

    def planned(self) -> tuple[float, float] | None:
        """The bad parts accepted and the good parts rejected that the plan expects. None without a process."""
        bad = good = 0.0
        for use in self.uses:
            risks = use.model.table.risks
            if risks:
                bad += use.parts * risks.false_accept
                good += use.parts * risks.false_reject
            elif use.parts:
                return None
        return bad, good

    def risk(self) -> LotRisk:
        """Needs at least one part, and `no_number` to be None."""
        noise = max(model.own for model in self.models)
        shared = math.sqrt(sum(use.parts * use.model.shared**2 for use in self.uses) / self.parts)
        # However many calibrations a lot has, few may have measured the parts that matter.
        averaged = share_that_averages_out((use.close, use.by_calibration) for use in self.uses)
        return RiskAcrossCalibrations(self.bins.filled(), self.tolerance, noise, shared, averaged)


class _TableUse:
    """How many of a series' parts one table decided."""

    def __init__(self, series: SeriesTally, table: LimitTable, calibrations: Calibrations) -> None:
        self.series = series
        self.model = ErrorModel(table)
        self.by_calibration = {} if self.model.no_number else errors_by_calibration(table, calibrations)
        self.renewed = math.fsum(size**2 for size in self.by_calibration.values())
        self.close_within = _CLOSE * table.uncertainty
        self.parts = self.accepted = self.close = 0


class LotTally:
    """Takes a lot's verdicts in order. After `merge_retests`, each part counts once."""

    def __init__(self, table: Callable[[int], LimitTable], calibrations: Calibrations, only: str | None = None) -> None:
        """With `only`, other characteristics than that one are passed over."""
        self._table, self._calibrations, self._only = table, calibrations, only
        self.series: dict[tuple[str, str, float | None, float | None], SeriesTally] = {}
        self.parts = self.accepted = self.faults = self.retested = 0
        self.left_out = 0
        """The accepted parts whose readings are in doubt. They count as parts, but are in no series."""
        self.first_attempts: set[int] = set()
        """After `merge_retests`: the `seq` of a fair sample of the first attempts at parts that have an id."""
        self._uses: dict[int, _TableUse | None] = {}
        self._doubted: set[int] = set()
        # Of each verdict with a part id. A million ids as text would take too much memory.
        self._id_hashes = array("q")
        self._seqs = array("q")

    def add(self, verdict: Verdict, *, in_doubt: bool = False) -> None:
        if verdict.verdict is Outcome.FAULT:
            self.faults += 1
            return
        if verdict.part:
            self._id_hashes.append(hash(fold_id(verdict.part)))
            self._seqs.append(verdict.seq)
            if in_doubt:
                self._doubted.add(verdict.seq)
        self._count(verdict, in_doubt, 1)

    def _count(self, verdict: Verdict, in_doubt: bool, count: int) -> None:
        accepted = verdict.verdict is Outcome.ACCEPT
        self._count_part(accepted, in_doubt, count)
        if in_doubt:
            return
        for result in verdict.characteristics:
            use = self._use(verdict, result)
            if use:
                noise = use.model.noise_of(result)
                self._count_result(use, result, result.value or 0.0, noise, accepted, verdict.seq, count)

    def _count_part(self, accepted: bool, in_doubt: bool, count: int) -> None:
        self.parts += count
        if accepted:
            self.accepted += count
            if in_doubt:
                self.left_out += count

    def _count_result(
        self, use: _TableUse, result: Result, value: float, noise: float, accepted: bool, seq: int, count: int
    ) -> None:
        model = use.model
        use.parts += count
        if accepted:
            use.accepted += count
        if model.no_number:
            return
        series, rejected = use.series, result.verdict is Outcome.REJECT
        series.bins.add(value, max(noise, model.shared / 4), model.reach, accepted, rejected, seq, count, use.renewed)
        if use.renewed:
            tolerance = series.tolerance
            if abs(value - tolerance.lower) < use.close_within or abs(value - tolerance.upper) < use.close_within:
                use.close += count

    def _use(self, verdict: Verdict, result: Result) -> _TableUse | None:
        """None for a result that was not judged, and for a characteristic that is passed over."""
        if result.verdict is not Outcome.ACCEPT and result.verdict is not Outcome.REJECT:
            return None
        if result.table not in self._uses:
            self._uses[result.table] = self._new_use(verdict.recipe or "", result)
        return self._uses[result.table]

    def _new_use(self, recipe: str, result: Result) -> _TableUse | None:
        if self._only not in (None, result.name):
            return None
        key = (recipe, result.name, result.lower, result.upper)
        if key not in self.series:
            self.series[key] = SeriesTally(recipe, result)
        use = _TableUse(self.series[key], self._table(result.table), self._calibrations)
        use.series.uses.append(use)
        return use

    def merge_retests(
        self, verdict_at: Callable[[int], Verdict], is_reworked: Callable[[Verdict], bool] = lambda verdict: False
    ) -> None:
        """Replace the attempts at each part by one part that has all their readings, and the last verdict.

        `is_reworked` says whether the part was changed after an attempt. Those readings are of another value.
        """
        places = np.linspace(0, len(self._seqs) - 1, min(len(self._seqs), _SAMPLED)).round().astype(int)
        self.first_attempts = {self._seqs[place] for place in places} - self._doubted
        for seqs in self._retests():
            attempts = [verdict_at(seq) for seq in seqs]
            for attempt in attempts:
                self._count(attempt, attempt.seq in self._doubted, -1)
            self._count_once(attempts, is_reworked)
        self._id_hashes, self._seqs = array("q"), array("q")

    def _retests(self) -> Iterator[list[int]]:
        """The `seq` of the verdicts of each part that has several."""
        hashes = np.asarray(self._id_hashes)
        ordered = np.sort(hashes)
        repeated = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
        del ordered
        if not len(repeated):
            return
        nearest = np.minimum(np.searchsorted(repeated, hashes), len(repeated) - 1)
        places = np.flatnonzero(repeated[nearest] == hashes)
        del nearest
        places = places[np.argsort(hashes[places], kind="stable")]
        seqs = np.asarray(self._seqs)[places]
        start = 0
        for end in np.searchsorted(hashes[places], repeated, side="right"):
            yield seqs[start:end].tolist()
            start = end

    def _count_once(self, attempts: list[Verdict], is_reworked: Callable[[Verdict], bool]) -> None:
        by_recipe: dict[str | None, list[Verdict]] = {}
        for attempt in attempts:
            by_recipe.setdefault(attempt.recipe, []).append(attempt)
        finals = [own[-1] for own in by_recipe.values()]
        accepted = all(final.verdict is Outcome.ACCEPT for final in finals)
        in_doubt = any(final.seq in self._doubted for final in finals)
        self._count_part(accepted, in_doubt, 1)
        if len(attempts) > len(finals):
            self.retested += 1
        for own in by_recipe.values():
            self.first_attempts.difference_update(attempt.seq for attempt in own[1:])
        if in_doubt:
            return
        for own in by_recipe.values():
            sound = [attempt for attempt in own[:-1] if not (attempt.seq in self._doubted or is_reworked(attempt))]
            for results in self._newest_first([*sound, own[-1]]):
                use, last = results[0]
                value, noise = _pooled(results)
                self._count_result(use, last, value, noise, accepted, own[-1].seq, 1)
                if len(results) > 1:
                    _keep_retest(results[-1], results[-2])

    def _newest_first(self, attempts: list[Verdict]) -> list[list[tuple[_TableUse, Result]]]:
        """For each characteristic, its results in these attempts."""
        by_name: dict[str, list[tuple[_TableUse, Result]]] = {}
        for attempt in reversed(attempts):
            for result in attempt.characteristics:
                use = self._use(attempt, result)
                if use:
                    by_name.setdefault(result.name, []).append((use, result))
        return list(by_name.values())


def _keep_retest(first: tuple[_TableUse, Result], second: tuple[_TableUse, Result]) -> None:
    """A formula is passed over, since the results behind it show the seating."""
    series = second[0].series
    is_measured = all(result.raw and not use.model.no_number for use, result in (first, second))
    if is_measured and first[0].series is series and len(series.retests) < _KEPT_RETESTS:
        series.retests.append((Attempt(first[0].model, first[1]), Attempt(second[0].model, second[1])))


def _pooled(newest_first: list[tuple[_TableUse, Result]]) -> tuple[float, float]:
    """The value and its noise from all attempts, back to the last one that disagrees."""
    use, last = newest_first[0]
    value, noise = last.value or 0.0, use.model.noise_of(last)
    for earlier_use, earlier in newest_first[1:]:
        earlier_noise = earlier_use.model.noise_of(earlier)
        difference = (earlier.value or 0.0) - value
        allowed = _AGREEMENT * math.hypot(noise, earlier_noise, use.model.shared)
        if not (noise and earlier_noise) or earlier.unit != last.unit or abs(difference) > allowed:
            break
        share = noise**2 / (noise**2 + earlier_noise**2)
        value += share * difference
        noise = earlier_noise * math.sqrt(share)
    return value, noise
