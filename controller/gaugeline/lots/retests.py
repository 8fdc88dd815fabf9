"""Finds the characteristics whose retests differ by more than their stated uncertainty."""

import math
from collections.abc import Sequence

import numpy as np

from gaugeline.decision.lot_retests import Retests, unstated_seating
from gaugeline.decision.uncertainty import SEATING
from gaugeline.monitors.risk_tally import Attempt, SeriesTally
from gaugeline.records.entry import Fields
from gaugeline.records.verdict import Verdict


class Disagreement(Fields, frozen=True, kw_only=True):
    """Retests that differ from their first results by clearly more than the stated uncertainty allows."""

    retests: int
    """How many were compared."""
    channel: str
    seating: float
    """What would explain them. It includes the seating that the channel states."""

    def sentence(self, characteristic: str, *, cure: bool = True) -> str:
        finding = (
            f"The {self.retests} retests of {characteristic} differ from their first results by more than the stated "
            "uncertainty allows, so the true risk may be much higher."
        )
        if not cure:
            return finding
        line = f"`seating = {self.seating:.2g}` under [channels.{self.channel}]"
        return f"{finding} Unless those parts were reworked, write {line}."


def disagreement(series: SeriesTally, first_attempts: Sequence[Verdict]) -> Disagreement | None:
    """`first_attempts` are a fair sample of the lot's."""
    results = (verdict.result(series.name) for verdict in first_attempts if verdict.recipe == series.recipe)
    values = [one.value for one in results if one and one.value is not None and one.unit == series.unit]
    if not (values and series.retests):
        return None
    first = np.array([_row(one, other) for one, other in series.retests]).T
    second = np.array([_row(one, other) for other, one in series.retests]).T
    retests = Retests(first[0], second[0], first[1], second[1], first[2], second[2])
    unstated = unstated_seating(retests, np.array(values))
    if unstated is None:
        return None
    table = series.retests[-1][1].model.table
    seating = math.hypot(unstated, table.terms.get(SEATING, 0.0))
    return Disagreement(retests=len(series.retests), channel=table.basis.channel, seating=seating)


def _row(attempt: Attempt, other: Attempt) -> tuple[float, float, int]:
    """Its value, the variance that it does not share with the other attempt, and its loadings."""
    model, result = attempt.model, attempt.result
    differing = ["resolution", "stability"]
    if result.calibration != other.result.calibration:
        differing.append("calibration")
    sizes = [size for term, size in model.table.terms.items() if term.partition(" of ")[0] in differing]
    # A difference that is far smaller than the shared error changes no figure.
    variance = max(math.hypot(model.noise_of(result), *sizes), model.shared / 10) ** 2
    return result.value or 0.0, variance, len(result.raw) if model.table.basis.reseat else 1
