"""Sorts the terms of a table's uncertainty by which parts of a lot share them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from enum import StrEnum, auto

from gaugeline.decision.lot_bins import reach_of_limits
from gaugeline.decision.lot_calibrations import LASTING_WANDER
from gaugeline.decision.uncertainty import is_seating, rounding_term
from gaugeline.judging import corrections
from gaugeline.judging.error_terms import NOISE, calibration_behind
from gaugeline.judging.judge import JUDGES
from gaugeline.records.calibration import Calibration
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Result

Calibrations = Callable[[int], Calibration]
"""From a calibration's `seq` to that record."""


class NoNumber(StrEnum):
    """Why a characteristic's bad parts are not estimated."""

    FEW_PARTS = auto()
    GO_NO_GO = auto()
    INTERVAL_RULE = auto()
    RECTANGULAR_NOISE = auto()
    NO_UNCERTAINTY = auto()
    UNPLANNED_FORMULA = auto()
    NOISE_ALARM = auto()


class ErrorModel:
    """The errors of the results that one table of limits decided."""

    def __init__(self, table: LimitTable) -> None:
        self.table = table
        self.noise = table.terms.get(NOISE, 0.0)
        """New for each reading."""
        self.seating = math.hypot(*(size for term, size in table.terms.items() if is_seating(term)))
        """New for each attempt, and the same for all its readings."""
        self.own = math.hypot(self.noise, self.seating)
        if table.basis.gauge.reseated:
            self.noise, self.seating = self.own, 0.0
        others = (size for term, size in table.terms.items() if term != NOISE and not is_seating(term))
        self.shared = math.hypot(*others)
        """The same for all parts of a calibration."""
        self.reach = reach_of_limits(self.own, self.shared)
        self.no_number = self._why_no_number()

    def _why_no_number(self) -> NoNumber | None:
        basis = self.table.basis
        judge = JUDGES[basis.kind]
        if not judge.has_limits:
            return NoNumber.GO_NO_GO
        if not judge.has_risks:
            return NoNumber.INTERVAL_RULE
        noise = self.table.terms.get(NOISE, 0.0)
        if basis.gauge.noise_shape == "rectangular" and 2 * noise**2 > self.table.uncertainty**2:
            return NoNumber.RECTANGULAR_NOISE
        if basis.results and basis.results.assumption:
            return NoNumber.UNPLANNED_FORMULA
        if not (self.own or self.shared):
            return NoNumber.NO_UNCERTAINTY
        return None

    def noise_of(self, result: Result) -> float:
        """The sd of the result's value from the errors that are new for each attempt: noise and seating."""
        if result.raw:
            return math.sqrt(self.noise**2 / len(result.raw) + self.seating**2)
        # A formula has no readings of its own. What its uncertainty holds beyond the shared error is its own.
        return math.sqrt(max((result.uncertainty or 0.0) ** 2 - self.shared**2, self.own**2 / 50))


def errors_by_calibration(table: LimitTable, calibrations: Calibrations) -> dict[int, float]:
    """By the `seq` of each calibration behind a table, the standard uncertainty that the next one draws anew."""
    variances: dict[int, float] = defaultdict(float)
    terms = _of_a_formula(table) if table.basis.results else _of_a_channel(table, calibrations)
    for seq, readings, stability in terms:
        variances[seq] += readings**2 + (1 - LASTING_WANDER) * stability**2
    return {seq: math.sqrt(variance) for seq, variance in variances.items()}


def _of_a_channel(table: LimitTable, calibrations: Calibrations) -> Iterator[tuple[int, float, float]]:
    """Of each calibration: its `seq`, the uncertainty from its readings, and its stability."""
    basis, terms = table.basis, table.terms
    if basis.calibration:
        record = calibrations(basis.calibration)
        share = min(_share_of_readings(record, basis.near, value, with_standards=True) for value in basis.near)
        yield record.seq, share * terms.get("calibration", 0.0), terms.get("stability", 0.0)
    for name, link in (basis.derivation.channels if basis.derivation else {}).items():
        if link.calibration and name != basis.channel:
            # An input's standards are terms of their own.
            share = _share_of_readings(calibrations(link.calibration), [link.usual], link.usual, with_standards=False)
            readings = share * terms.get(f"calibration of {name}", 0.0)
            yield link.calibration, readings, terms.get(f"stability of {name}", 0.0)


def _share_of_readings(record: Calibration, near: list[float], value: float, *, with_standards: bool) -> float:
    """The sd from the noise of a calibration's readings, over the uncertainty of its correction at a value."""
    if rounding_term(record.noise or 0.0, record.resolution):
        return 0.0  # A steady display rounds a standard in the same way each time.
    correction = corrections.correction(record, near)
    weights = correction.weights(value)
    readings = math.fsum((weight * point.scatter / correction.slope(point.value)) ** 2 for point, weight in weights)
    total = correction.uncertainty(value) ** 2
    if not with_standards:
        total -= math.fsum((weight * point.uncertainty) ** 2 for point, weight in weights)
    return math.sqrt(min(readings / total, 1.0)) if total > 0 else 0.0


def _of_a_formula(table: LimitTable) -> Iterator[tuple[int, float, float]]:
    """The same from a formula's terms, which name their calibrations."""
    latest: dict[str, int] = {}
    for term, size in table.terms.items():
        if found := calibration_behind(term):
            channel, seq = found
            latest[channel] = seq
            if f"resolution of {channel}" not in table.terms:
                yield seq, size, 0.0
    for channel, seq in latest.items():
        yield seq, 0.0, table.terms.get(f"stability of {channel}", 0.0)
