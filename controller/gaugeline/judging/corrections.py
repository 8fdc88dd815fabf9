"""From a calibration record to the correction that it stands for. Nothing but the record is needed."""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, stdev

from msgspec.structs import replace
from scipy.special import chdtri

from gaugeline.decision.uncertainty import rounding_term
from gaugeline.metrology.correction import Correction, Implausible, Offset, OnePoint, Point
from gaugeline.metrology.corridor import Corridor
from gaugeline.metrology.least_squares import Curve, Fit
from gaugeline.metrology.two_point import TwoPoint, nearest_pair
from gaugeline.records.calibration import Calibration, Standard
from gaugeline.records.recipe import GroupCorrection
from gaugeline.stationfile.channels import DEGREES
from gaugeline.stationfile.model import StationFile

THROUGH_STANDARDS = ("one-point", "two-point")
"""The methods whose uncertainty grows with the distance from the standards, so they may decide beyond them."""
_CHECK = "check that no standard is swapped, missing or unsettled"


def points(record: Calibration) -> list[Point]:
    found = []
    for standard in record.standards:
        raw = standard.raw
        noise = record.noise
        if noise is None:
            noise = stdev(raw) if len(raw) > 1 else 0.0
        scatter = math.hypot(noise / math.sqrt(len(raw)), rounding_term(noise, record.resolution))
        found.append(Point(standard.value, standard.uncertainty, fmean(raw), scatter, standard.name))
    return found


def nearest(record: Calibration, limits: list[float]) -> tuple[int, ...]:
    """The indexes of the standards that decide at these limits."""
    values = [standard.value for standard in record.standards]
    if record.method == "one-point":
        return (min(range(len(values)), key=lambda n: abs(values[n] - fmean(limits or values))),)
    return nearest_pair(values, limits)


def line(record: Calibration, limits: list[float]) -> OnePoint | TwoPoint:
    """The line through the standards nearest these limits."""
    found = points(record)
    used = [found[n] for n in nearest(record, limits)]
    return TwoPoint(*used) if len(used) == 2 else OnePoint(used[0], record.gain_uncertainty or 0.0)


def correction(record: Calibration, limits: list[float]) -> Correction:
    if record.method in DEGREES:
        return Curve(points(record), DEGREES[record.method])
    return line(record, limits)


def correction_by(record: Calibration | None, group: GroupCorrection | None, limits: list[float]) -> Correction:
    if record:
        return correction(record, limits)
    return Offset(group.correction, group.uncertainty) if group else Offset()


def corridor(record: Calibration, *, bowed: bool = True) -> Corridor:
    x, y = _values_and_readings(record)
    return Corridor.around(x, y, piecewise=bool(record.piecewise), margin=record.margin or 0.0, bowed=bowed)


def _values_and_readings(record: Calibration) -> tuple[list[float], list[float]]:
    standards = record.standards
    return [s.value for s in standards for _ in s.raw], [r for s in standards for r in s.raw]


def summarised(record: Calibration, limits: list[float]) -> Calibration:
    """The record with its gain, offset and other figures. Raises Implausible if it gives no usable correction."""
    if record.method in THROUGH_STANDARDS:
        through = line(record, limits)
        return replace(record, gain=through.gain, offset=through.offset)
    offset, gain = Fit(*_values_and_readings(record), 1).coefficients
    record = replace(record, gain=gain, offset=offset)
    if record.method == "corridor":
        band = corridor(record)
        band.rises()  # It raises if the corridor cannot be inverted.
        return replace(record, lower=band.lower, upper=band.upper, miss_rate=band.miss_rate)
    correction(record, limits)  # It raises if the curve cannot be inverted.
    fit = Fit(*_values_and_readings(record), DEGREES[record.method])
    record = replace(record, coefficients=fit.coefficients, coefficient_sds=fit.coefficient_sds)
    return replace(record, residual_sd=fit.residual_sd, lack_of_fit=fit.lack_of_fit())


@dataclass(frozen=True)
class GainEstimate:
    """A calibration's gain, and its standard uncertainty."""

    gain: float
    uncertainty: float

    @property
    def differs_from_one(self) -> bool:
        """False if the noise and the standards' uncertainty can explain the difference, at 95%."""
        return abs(self.gain - 1) > max(2 * self.uncertainty, 1e-12)


def gain_estimate(record: Calibration, limits: list[float]) -> GainEstimate | None:
    """The gain that `summarised` gives at these limits. None for a one-point calibration, which measures none."""
    if record.method == "one-point":
        return None
    used = list(zip(points(record), record.standards, strict=True))
    if record.method == "two-point":
        used = [used[n] for n in nearest(record, limits)]
    # The slope of the least-squares line is a weighted sum of the mean indications.
    centre = fmean([point.value for point, _ in used], [len(standard.raw) for _, standard in used])
    spread = math.fsum(len(standard.raw) * (point.value - centre) ** 2 for point, standard in used)
    if spread == 0:
        return None
    weighted = [(point, len(standard.raw) * (point.value - centre) / spread) for point, standard in used]
    gain = math.fsum(weight * (point.indication - used[0][0].indication) for point, weight in weighted)
    terms = [weight * math.hypot(point.scatter, gain * point.uncertainty) for point, weight in weighted]
    return GainEstimate(gain, math.hypot(*terms))


def unjudged(file: StationFile, channel: str, standards: list[Standard]) -> Calibration:
    """A record of these readings, not yet checked or dated."""
    keys = file.channels[channel]
    assert keys.calibration
    has_corridor = keys.has_corridor
    return Calibration(
        channel=channel,
        station=file.station.name,
        method=keys.calibration.method,
        accepted=True,
        gain=None,
        offset=None,
        unit=keys.unit,
        noise=keys.noise,
        resolution=keys.step,
        standards=standards,
        fingerprint=file.fingerprint(channel),
        setup=file.setup(channel),
        knobs=None,
        after_verdict=0,
        margin=keys.calibration.margin if has_corridor else None,
        piecewise=keys.calibration.piecewise if has_corridor else None,
        gain_uncertainty=keys.calibration.gain_uncertainty if keys.calibration.method == "one-point" else None,
    )


def check_steady(record: Calibration) -> None:
    """Refuse readings that scatter far beyond the declared noise."""
    if record.noise is None:
        return
    for standard in record.standards:
        raw = standard.raw
        if len(raw) < 2:
            continue
        # The bound is three times the noise, or more where few readings could reach that by chance.
        factor = max(3.0, math.sqrt(chdtri(len(raw) - 1, 1e-6) / (len(raw) - 1)))
        if stdev(raw) > factor * max(record.noise, record.resolution / 2, 1e-12 * abs(raw[0])):
            raise Implausible(
                f"the readings of standard {standard.name!r} scatter by {stdev(raw):.3g}, far beyond "
                f"noise = {record.noise:g}; let it settle, check its contacts, or correct noise"
            )


def check_plausible(record: Calibration, max_gain_error: float | None) -> None:
    check_steady(record)
    found = sorted(zip(points(record), record.standards, strict=True), key=lambda pair: pair[0].value)
    rising = found[-1][0].indication >= found[0][0].indication
    # Other methods also serve sensors whose indication is not in the unit of the value.
    limit = max_gain_error or (0.2 if record.method in THROUGH_STANDARDS else math.inf)
    for (low, first), (high, second) in pairwise(found):
        both = f"standards {first.name!r} and {second.name!r}"
        gain = TwoPoint(low, high).gain
        if abs(gain - 1) > limit:
            raise Implausible(f"{both} give a gain of {gain:.4g}, past max_gain_error = {limit:g}; {_CHECK}")
        apart = abs(high.indication - low.indication) > 3 * math.hypot(low.scatter, high.scatter)
        if (gain > 0) != rising or not (apart or record.method == "corridor"):
            raise Implausible(f"{both} read alike or in the wrong order; {_CHECK}")
