"""The noise study: what repeats of one part show, over seconds and over hours."""

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from gaugeline.common.clock import parse_duration
from gaugeline.common.errors import UsageError
from gaugeline.metrology.stability import allan, wander_in
from gaugeline.metrology.variation.noise import Noise, study_noise
from gaugeline.records.entry import Fields
from gaugeline.studies.result import StudyResult

# The noise is taken within stretches of so many readings. Over a longer log the sd would include the wander.
_STRETCH = 200
_READINGS_A_PART = 4


class AllanPoint(Fields, frozen=True, kw_only=True):
    """The Allan deviation of means of so many readings."""

    readings: int
    seconds: float | None
    deviation: float


@dataclass(frozen=True, kw_only=True)
class NoiseStudy(Noise, StudyResult):
    """The figures of `Noise`, and what follows from them for the channel."""

    coarse: bool = False
    """A field here, so that `--json` prints it."""
    interval: float | None
    noise: float
    allan: list[AllanPoint]
    stability: float | None
    verdict: str
    channel_lines: list[str]


def noise(values: Sequence[float], period: float | None, every: str | None) -> NoiseStudy:
    """`period` is the seconds between the readings, and `every` the time between calibrations."""
    found = study_noise(values)
    stretches = np.array_split(np.subtract(values, values[0]), max(len(values) // _STRETCH, 1))
    short_term = math.sqrt(np.mean([stretch.var(ddof=1) for stretch in stretches]))
    interval = found.spacing * period if found.correlated and period else None
    stability = None
    if every:
        apart = _readings_in(every, period)
        if 2 * apart + 10 > len(values):
            raise UsageError(f"--every: {every} is {apart} readings, and the log must hold twice that; log for longer")
        stability = wander_in(values, apart, short_term)

    lines = [f"noise = {short_term:.3g}"]
    if found.resolution:
        lines.append(f"resolution = {found.resolution:g}")
    if interval:
        lines.append(f"interval = {interval:.2g}")
    if stability:
        lines.append(f"calibration.stability = {stability:.2g}")
    deviations = allan(values)
    return NoiseStudy(
        **asdict(found),
        coarse=found.coarse,
        interval=interval,
        noise=short_term,
        allan=[AllanPoint(readings=n, seconds=n * period if period else None, deviation=sd) for n, sd in deviations],
        stability=stability,
        verdict=_verdict(deviations, len(values)),
        channel_lines=lines,
        warnings=_warnings(found, interval),
    )


def _readings_in(every: str, period: float | None) -> int:
    counted = re.fullmatch(r" *([1-9]\d{0,8}) *(reading|part)s? *", every)
    if counted:
        return int(counted[1]) * (_READINGS_A_PART if counted[2] == "part" else 1)
    try:
        seconds = parse_duration(float(every) if re.fullmatch(r"\d+\.?\d*", every) else every)
    except ValueError as error:
        raise UsageError(f'--every: {error}, or "100 parts" or "400 readings"') from None
    if period is None:
        raise UsageError("--every as a duration needs the seconds between the readings; give --period")
    return max(round(seconds / period), 1)


def _warnings(found: Noise, interval: float | None) -> list[str]:
    warnings = []
    if found.correlated:
        cure = "use the interval shown" if interval else f"set interval to {found.spacing} times their spacing"
        warnings.append(f"the readings are correlated: six in a row are worth {found.worth_of_six:.1f}; {cure}")
    if found.coarse:
        cure = "" if found.resolution else "; give its resolution"
        warnings.append(f"the display is too coarse for repeats to help: it keeps showing the same rounding{cure}")
    if found.drifts:
        warnings.append(f"the readings drift by {found.drift:.2g} each, which inflates sd; let the gauge warm up")
    return warnings


def _verdict(deviations: list[tuple[int, float]], count: int) -> str:
    """A mean of n readings of pure noise improves with the root of n. The longest means are too few to judge by."""
    for n, sd in deviations:
        if 16 * n <= count and sd * math.sqrt(n) > 2 * deviations[0][1]:
            return f"The gauge wanders: a mean of {n} readings or more gains far less than it should. Calibrate often."
    if count < 5 * _STRETCH:
        return "This log is too short to show how the gauge wanders; the station learns that as it calibrates."
    return "The gauge is steady over this log: means improve as they should."
