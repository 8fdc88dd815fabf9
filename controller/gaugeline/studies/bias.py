"""Studies of a gauge against masters: type 1, and linearity."""

import math
from dataclasses import dataclass
from statistics import fmean, stdev

import numpy as np
from scipy.special import stdtr

from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.least_squares import Fit
from gaugeline.metrology.statistics import LackOfFit
from gaugeline.metrology.variation.noise import study_noise
from gaugeline.metrology.variation.seating import seating_from, seating_to_declare
from gaugeline.records.entry import Fields
from gaugeline.studies.result import StudyResult

CAPABLE_INDEX = 1.33
SIGNIFICANT = 0.05
_USUAL_LOADINGS = 25


@dataclass(frozen=True, kw_only=True)
class Type1Study(StudyResult):
    """The scatter and bias of a gauge on one master, against a tolerance of this width."""

    n: int
    mean: float
    reference: float
    tolerance: float
    bias: float
    sd: float
    cg: float
    cgk: float
    p: float
    """The chance of so large a bias from scatter alone."""
    resolution: float | None
    noise: float | None
    seating: float | None
    seating_to_declare: float
    """With a margin for the number of loadings."""
    capable: bool
    verdict: str
    channel_lines: list[str]


class MasterBias(Fields, frozen=True, kw_only=True):
    """The mean bias on one master."""

    reference: float
    bias: float


@dataclass(frozen=True, kw_only=True)
class LinearityStudy(StudyResult):
    """The straight line of bias against the masters' values."""

    n: int
    intercept: float
    slope: float
    intercept_sd: float
    slope_sd: float
    r2: float | None
    residual_sd: float
    p_slope: float
    p_bias: float
    lack_of_fit: LackOfFit | None
    masters: list[MasterBias]
    verdict: str
    method: str | None
    """The calibration method that corrects this bias."""
    channel_lines: list[str]


def _p_value(estimate: float, sd: float, dof: int) -> float:
    if not sd:
        return float(estimate == 0)
    return 2 * float(stdtr(dof, -abs(estimate) / sd))


def is_too_coarse(resolution: float | None, width: float) -> bool:
    return resolution is not None and resolution > 0.05 * width


def type1(first: list[float], second: list[float] | None, reference: float, width: float) -> Type1Study:
    """One master, loaded again and again. A second reading at each loading tells its seating from the noise."""
    n = len(first)
    sd = stdev(first) if n >= 3 else 0.0
    if not sd:
        raise Implausible("a type 1 study needs at least 3 readings that differ; 25 to 50 is usual, on a fine display")
    bias = fmean(first) - reference
    resolution = study_noise(first).resolution
    cg = 0.2 * width / (6 * sd)
    cgk = (0.1 * width - abs(bias)) / (3 * sd)
    p = _p_value(bias, sd / math.sqrt(n), n - 1)

    noise = seating = None
    declared = seating_to_declare(sd, n - 1, 0.0)
    lines = [f"seating = {declared:.3g}    # with the noise; read twice at each loading to tell them apart"]
    if second:
        noise = math.sqrt(fmean((a - b) ** 2 for a, b in zip(first, second, strict=True)) / 2)
        variance_of_means = float(np.var(np.add(first, second) / 2, ddof=1))
        seating = math.sqrt(max(variance_of_means - noise**2 / 2, 0.0))
        declared = seating_from(list(zip(first, second, strict=True)), noise)
        lines = [f"noise = {noise:.3g}", f"seating = {declared:.3g}"]

    failures = [f"{name} is under {CAPABLE_INDEX}" for name, i in (("Cg", cg), ("Cgk", cgk)) if i < CAPABLE_INDEX]
    if is_too_coarse(resolution, width):
        failures.append("the resolution is over 5% of the tolerance")
    verdict = f"Not capable: {', and '.join(failures)}." if failures else "Capable."
    if p < SIGNIFICANT:
        verdict += " The bias is real; calibrate it out."
    return Type1Study(
        n=n,
        mean=bias + reference,
        reference=reference,
        tolerance=width,
        bias=bias,
        sd=sd,
        cg=cg,
        cgk=cgk,
        p=p,
        resolution=resolution,
        noise=noise,
        seating=seating,
        seating_to_declare=declared,
        capable=not failures,
        verdict=verdict,
        channel_lines=lines,
        warnings=[f"{n} loadings are few; 25 to 50 is usual"] if n < _USUAL_LOADINGS else [],
    )


def linearity(references: list[float], values: list[float]) -> LinearityStudy:
    biases = [value - reference for reference, value in zip(references, values, strict=True)]
    fit = Fit(references, biases, 1)
    if not fit.dof:
        raise Implausible("two readings leave nothing to judge a line by; read five masters several times each")
    intercept, slope = fit.coefficients
    total_squares = float(np.var(biases)) * len(biases)
    p_slope = _p_value(slope, fit.coefficient_sds[1], fit.dof)
    p_bias = _p_value(fmean(biases), fit.residual_sd / math.sqrt(len(biases)), fit.dof)
    lack = fit.lack_of_fit()
    if lack and lack.p < 0.01:
        verdict, method = "Not linear: the bias follows no straight line.", "quadratic"
    elif p_slope < SIGNIFICANT:
        verdict, method = "The bias changes over the range, along a line that two standards correct.", "two-point"
    elif p_bias < SIGNIFICANT:
        verdict, method = "Linear, with a constant bias that one standard corrects.", "one-point"
    else:
        verdict, method = "Linear, with no bias that these readings show.", None
    by_master: dict[float, list[float]] = {}
    for reference, bias in zip(references, biases, strict=True):
        by_master.setdefault(reference, []).append(bias)
    return LinearityStudy(
        n=len(values),
        intercept=intercept,
        slope=slope,
        intercept_sd=fit.coefficient_sds[0],
        slope_sd=fit.coefficient_sds[1],
        r2=1 - float(fit.residuals @ fit.residuals) / total_squares if total_squares else None,
        residual_sd=fit.residual_sd,
        p_slope=p_slope,
        p_bias=p_bias,
        lack_of_fit=lack,
        masters=[MasterBias(reference=master, bias=fmean(by_master[master])) for master in sorted(by_master)],
        verdict=verdict,
        method=method,
        channel_lines=[f'calibration.method = "{method}"'] if method else [],
        warnings=[],
    )
