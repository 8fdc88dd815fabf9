"""A calibration curve from readings of standards: a least-squares fit, or a corridor."""

from dataclasses import dataclass
from itertools import pairwise

from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.corridor import Corridor
from gaugeline.metrology.least_squares import Fit
from gaugeline.metrology.statistics import LackOfFit
from gaugeline.records.entry import Fields
from gaugeline.stationfile.channels import DEGREES
from gaugeline.studies.result import StudyResult

Pair = tuple[float, float]


class FitPoint(Fields, frozen=True, kw_only=True):
    """A point on the curve. The uncertainty is that of the coordinate that was worked out."""

    x: float
    y: float
    uncertainty: float


@dataclass(frozen=True, kw_only=True)
class FitStudy(StudyResult):
    """A least-squares curve. Its coefficients start with the constant."""

    method: str
    n: int
    coefficients: list[float]
    coefficient_sds: list[float]
    residual_sd: float
    lack_of_fit: LackOfFit | None
    at: list[FitPoint]
    readings: list[FitPoint]


class Enclosure(Fields, frozen=True, kw_only=True):
    """The values that could have given the reading y."""

    y: float
    enclosure: Pair | None


class ExpectedReadings(Fields, frozen=True, kw_only=True):
    """The readings that the value x can give."""

    x: float
    readings: Pair | None


@dataclass(frozen=True, kw_only=True)
class CorridorStudy(StudyResult):
    """Two lines that bound all readings. `lower` and `upper` are their coefficients, unless they are piecewise."""

    method: str
    n: int
    lower: Pair | None
    upper: Pair | None
    lower_knots: list[Pair]
    upper_knots: list[Pair]
    miss_rate: float
    readings: list[Enclosure]
    inverse: list[str]
    at: list[ExpectedReadings]
    algebraic: Pair | None
    algebraic_width: float | None


def fit(x: list[float], y: list[float], method: str, at: list[float], readings: list[float]) -> FitStudy:
    curve = Fit(x, y, DEGREES[method])
    if not curve.dof:
        raise Implausible(f"a {method} through {len(x)} points leaves no residual to judge it by; add points")
    evaluated = [FitPoint(x=value, y=curve.at(value), uncertainty=curve.uncertainty_at(value)) for value in at]
    inverted = []
    for reading in readings:
        value = curve.invert(reading)
        inverted.append(FitPoint(x=value, y=reading, uncertainty=curve.uncertainty_at(value) / abs(curve.slope(value))))
    beyond = [point.x for point in evaluated + inverted if not min(x) <= point.x <= max(x)]
    return FitStudy(
        method=method,
        n=len(x),
        coefficients=curve.coefficients,
        coefficient_sds=curve.coefficient_sds,
        residual_sd=curve.residual_sd,
        lack_of_fit=curve.lack_of_fit(),
        at=evaluated,
        readings=inverted,
        warnings=[f"x = {value:g} lies outside the data, so it is extrapolated" for value in beyond],
    )


def _inverse_formulas(found: Corridor) -> list[str]:
    """The values behind a reading y, as a formula for each end and each piece."""
    lines = []
    sides = (found.upper_knots, found.lower_knots) if found.rises() else (found.lower_knots, found.upper_knots)
    for sign, knots in zip("≥≤", sides, strict=True):
        for (x0, y0), (x1, y1) in pairwise(knots):
            slope = (y1 - y0) / (x1 - x0)
            line = f"x {sign} (y {slope * x0 - y0:+.10g}) / {slope:.10g}"
            if len(knots) > 2:
                line += f", for y from {min(y0, y1):.10g} to {max(y0, y1):.10g}"
            lines.append(line)
    return lines


def corridor(
    x: list[float], y: list[float], at: list[float], readings: list[float], *, piecewise: bool
) -> CorridorStudy:
    found = Corridor.around(x, y, piecewise=piecewise)
    warnings = []
    inverse = []
    try:
        inverse = _inverse_formulas(found)
    except Implausible as error:
        if readings:
            raise
        warnings.append(str(error))
    algebraic = found.algebraic(min(readings), max(readings)) if readings else None
    return CorridorStudy(
        method="corridor",
        n=len(x),
        lower=None if piecewise else found.lower,
        upper=None if piecewise else found.upper,
        lower_knots=found.lower_knots,
        upper_knots=found.upper_knots,
        miss_rate=found.miss_rate,
        readings=[Enclosure(y=reading, enclosure=found.enclosure(reading)) for reading in readings],
        inverse=inverse,
        at=[ExpectedReadings(x=value, readings=found.readings_at(value)) for value in at],
        algebraic=algebraic,
        algebraic_width=algebraic[1] - algebraic[0] if algebraic else None,
        warnings=warnings,
    )
