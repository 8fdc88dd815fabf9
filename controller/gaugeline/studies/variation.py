"""Where variation comes from, and whether it fits the tolerance: gauge R&R, and capability."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Literal

from gaugeline.common.errors import UsageError
from gaugeline.decision.uncertainty import Array
from gaugeline.metrology.variation import capability as indices
from gaugeline.metrology.variation.anova import GaugeRR, gauge_rr
from gaugeline.metrology.variation.seating import seating_to_declare
from gaugeline.metrology.variation.shapes import Fitted, fitted
from gaugeline.studies.result import StudyResult

Grade = Literal["acceptable", "marginal", "not acceptable"]


@dataclass(frozen=True, kw_only=True)
class RrStudy(GaugeRR, StudyResult):
    """A gauge R&R study, with its grade."""

    tolerance: float | None
    share: float
    """6 GRR as a share of the tolerance. Without limits, GRR as a share of the total sd."""
    verdict: Grade
    seating: float
    """The repeatability less the gauge's noise, with the operators' share."""
    channel_lines: list[str]


@dataclass(frozen=True, kw_only=True)
class CapabilityStudy(indices.Capability, StudyResult):
    """How the spread of the parts compares with their limits."""

    lower: float | None
    upper: float | None
    fitted: Fitted
    left_out: int
    """The gaps in the file."""


def _check_limits(lower: float | None, upper: float | None) -> None:
    if lower is not None and upper is not None and lower >= upper:
        raise UsageError("--lower is not below --upper; swap them")


def rr(
    parts: list[str],
    operators: list[str],
    values: list[float],
    lower: float | None,
    upper: float | None,
    noise: float = 0.0,
) -> RrStudy:
    _check_limits(lower, upper)
    width = None if lower is None or upper is None else upper - lower
    found = gauge_rr(parts, operators, values)
    if width:
        share = 6 * found.grr / width
    elif found.total:
        share = found.grr / found.total
    else:
        share = 1.0
    grade: Grade
    if share > 0.3 or not found.repeatability:
        grade = "not acceptable"
    elif share >= 0.1:
        grade = "marginal"
    else:
        grade = "acceptable"
    warnings = [] if found.repeatability else ["all repeats are equal, so the display is too coarse for this study"]
    if noise > 1.5 * found.repeatability > 0:
        warnings.append("--noise is well over the repeatability, which includes it; check its value and its unit")
    # The noise is a part of the repeatability, so it cannot explain away the differences between operators.
    explained = min(noise, found.repeatability)
    declared = seating_to_declare(found.grr, len(values) - found.parts * found.operators, explained)
    note = "" if noise else "    # with the noise; give --noise to take that out"
    return RrStudy(
        **asdict(found),
        tolerance=width,
        share=share,
        verdict=grade,
        seating=math.sqrt(max(found.grr**2 - explained**2, 0.0)),
        channel_lines=[f"seating = {declared:.3g}{note}"] if found.repeatability else [],
        warnings=warnings,
    )


def capability(
    values: Sequence[float] | Array,
    lower: float | None,
    upper: float | None,
    subgroups: Sequence[object] | None,
    gauge_noise: float,
    left_out: int = 0,
) -> CapabilityStudy:
    _check_limits(lower, upper)
    shape = fitted(values, lower, upper)
    found = indices.capability(values, lower, upper, subgroups, gauge_noise, has_long_tail=shape.is_skewed)
    warnings = [] if found.process_sd else ["the noise explains all the spread, so the process cannot be estimated"]
    warnings += [indices.DOUBTS[doubt] for doubt in found.doubts]
    if lower is None and upper is None:
        warnings.append("the indices need --lower, --upper or both")
    return CapabilityStudy(
        **asdict(found), lower=lower, upper=upper, fitted=shape, left_out=left_out, warnings=warnings
    )
