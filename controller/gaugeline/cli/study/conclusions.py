"""The sentences with which each study begins: what it means for the user's parts, and what to do next."""

from gaugeline.common.figures import percent, ppm
from gaugeline.decision.uncertainty import normal_cdf
from gaugeline.metrology.variation.shapes import Fitted
from gaugeline.studies.bias import CAPABLE_INDEX, SIGNIFICANT, LinearityStudy, Type1Study, is_too_coarse
from gaugeline.studies.fit import CorridorStudy, FitStudy
from gaugeline.studies.group import GroupStudy
from gaugeline.studies.noise import NoiseStudy
from gaugeline.studies.variation import CapabilityStudy, RrStudy

# A tolerance of 16 sd is a measurement capability Cm of 4, which is the usual demand on a single reading.
_TOLERANCE_IN_SDS = 16
_STANDARDS_NEEDED = {"one-point": "one standard", "two-point": "two standards", "quadratic": "four standards or more"}


def of_fit(study: FitStudy) -> str:
    if study.lack_of_fit and study.lack_of_fit.p < 0.01:
        other = "quadratic" if study.method == "line" else "corridor --piecewise"
        return (
            f"A {study.method} does not describe this gauge: it misses the standards by more than their repeats "
            f"scatter. Check the standards' values, or try --method {other}."
        )
    scatter = f"The readings lie around this {study.method} with an sd of {study.residual_sd:.2g}."
    if not study.lack_of_fit:
        return f"{scatter} To learn whether a {study.method} is the right shape, read each standard several times."
    return f"{scatter} Their own scatter explains that, so the {study.method} method suits this gauge's calibration."


def of_corridor(study: CorridorStudy) -> str:
    advice = "Use the corridor method with the interval rule."
    if study.miss_rate > 0.05:
        advice = "That is too often to rely on, so take more readings of the standards; 80 bring it under 5%."
    return (
        f"All {study.n} readings lie between the two sides below. "
        f"A new reading will lie outside about {percent(study.miss_rate)} of the time. {advice}"
    )


def of_noise(study: NoiseStudy) -> str:
    if not study.sd:
        return (
            "All readings are equal. Either the display is too coarse to show the noise, or the instrument repeats an "
            "old value. Check that it measures each time, and write its smallest step as `resolution`."
        )
    if study.coarse:
        finding = "The display is coarser than the noise, so more readings of a part will not help."
    else:
        finding = (
            f"Repeated readings scatter with an sd of {study.noise:.2g}, so one reading is good enough for a "
            f"tolerance that is {_TOLERANCE_IN_SDS * study.noise:.2g} wide or more."
        )
    if study.drifts:
        return f"{finding} But the readings drift. Let the gauge and the part warm up, and repeat this study."
    if study.correlated:
        return f"{finding} But each reading is like the last one, so the channel needs an `interval` between repeats."
    return f"{finding} Put the lines below in the station file, then run `gaugeline plan`."


def of_type1(study: Type1Study) -> str:
    width = f"a tolerance that is {study.tolerance:g} wide"
    if study.capable:
        advice = "Put the lines below in the station file."
        if study.p < SIGNIFICANT:
            advice = f"It has a small bias of {study.bias:.2g}, which a calibration would remove."
        return f"The gauge is good enough for {width}. {advice}"
    start = f"The gauge is not good enough for {width}"
    if is_too_coarse(study.resolution, study.tolerance):
        return f"{start}: its display is too coarse. A step of {0.05 * study.tolerance:.2g} or less would help most."
    if study.cg >= CAPABLE_INDEX:
        direction = "high" if study.bias > 0 else "low"
        return f"{start}: it reads {abs(study.bias):.2g} too {direction}. Calibrate it, and repeat this study."
    allowed = 0.2 * study.tolerance / (6 * CAPABLE_INDEX)
    if study.noise is None or study.seating is None:
        advice = "To learn whether the instrument or the fixture causes that, read twice at each loading (--second)."
    elif study.seating > study.noise:
        advice = "Most of that comes from how the part is seated, so a better fixture would help most, or `reseat`."
    else:
        advice = "Most of that is the instrument's noise, so a longer measuring time or more readings would help most."
    return f"{start}: its readings scatter with an sd of {study.sd:.3g}, and {allowed:.3g} is allowed. {advice}"


def of_linearity(study: LinearityStudy) -> str:
    if study.method is None:
        return f"{study.verdict} The gauge needs no correction over this range."
    worst = max(study.masters, key=lambda master: abs(master.bias))
    return (
        f"{study.verdict} Uncorrected, a part near {worst.reference:g} reads wrong by {abs(worst.bias):.2g}. "
        f"Give the channel a calibration with {_STANDARDS_NEEDED[study.method]}."
    )


def of_rr(study: RrStudy) -> str:
    whole = "the tolerance" if study.tolerance else "the total sd"
    if not study.repeatability:
        return "The gauge is not acceptable: its display is too coarse to show any scatter. Use a finer display."
    finding = (
        f"The gauge is {study.verdict}: its own variation (GRR) is {percent(study.share)} of {whole}. "
        "Under 10% is acceptable, and up to 30% is marginal."
    )
    if study.verdict == "acceptable":
        return f"{finding} You can use it for these parts."
    if study.reproducibility > study.repeatability:
        return f"{finding} The operators differ, so one way of working, or a fixture, would help most."
    return f"{finding} Repeats by one operator differ, so a better fixture or a quieter instrument would help most."


def _of_another_shape(fitted: Fitted, normal_ppk: float, *, is_stable: bool) -> str:
    start = f"The values are not normal, so the usual Ppk of {normal_ppk:.2f} misleads."
    seen = f"The observed share outside the limits is {ppm(fitted.observed_outside)} ppm"
    if fitted.ppk is None:
        return f"{start} No other shape fits them either: look at them with --plot. {seen}."
    verdict = "capable" if fitted.ppk >= CAPABLE_INDEX else f"not capable ({CAPABLE_INDEX} is usual)"
    if not is_stable:
        verdict = "not stable, so this describes these parts only"
    return (
        f"{start} The shape that fits is {fitted.shape}, and its Ppk is {fitted.ppk:.2f}: the process is {verdict}. "
        f"{seen}, and that shape predicts {ppm(fitted.predicted_outside)} ppm."
    )


def of_capability(study: CapabilityStudy) -> str:
    if study.cpk is None or study.ppk is None:
        advice = "Give --lower, --upper or both to compare that with the limits."
        if study.lower is not None or study.upper is not None:
            advice = "They scatter too little to compute the indices, so use a finer display."
        return f"The parts have a mean of {study.mean:.6g} and an sd of {study.sd_overall:.2g}. {advice}"
    if study.fitted.is_not_normal:
        return _of_another_shape(study.fitted, study.ppk, is_stable="unstable" not in study.doubts)
    outside = 0.0
    if study.lower is not None:
        outside += normal_cdf((study.lower - study.mean) / study.sd_overall)
    if study.upper is not None:
        outside += normal_cdf((study.mean - study.upper) / study.sd_overall)
    expected = f"Expect about {outside * 1e6:,.0f} parts in a million outside the limits."
    if outside < 1e-6:
        expected = "Expect fewer than one part in a million outside the limits."
    if study.doubts:
        return (
            f"Cpk is {study.cpk:.2f}, but it says little about the parts to come ({', '.join(study.doubts)}). "
            "Remove the cause that the warning names, and repeat this study."
        )
    if study.cpk >= CAPABLE_INDEX:
        return f"The process is capable: Cpk is {study.cpk:.2f}. {expected} Put the line below in the recipe."
    advice = "Less spread in the process would help most."
    if study.cp is None or study.cp >= CAPABLE_INDEX:
        advice = "Moving the mean away from the nearer limit would help most."
    return f"The process is not capable: Cpk is {study.cpk:.2f}, and {CAPABLE_INDEX} is usual. {expected} {advice}"


def of_group(study: GroupStudy) -> str:
    if study.warnings:
        return "The members disagree, and there is no majority to say which is right. Have one of them calibrated."
    if study.failed:
        return (
            f"Further from the group than allowed: {', '.join(study.failed)}. Have each calibrated before you use it."
        )
    differing = [name for name, member in study.members.items() if member.differs]
    if differing:
        return (
            f"These members differ from the rest by more than chance: {', '.join(differing)}. "
            "Correct them by the errors below, or have them calibrated."
        )
    if study.residual_sd is None:
        return "The members' errors are below. To learn whether they are more than chance, measure more pairs."
    return "No member stands out, so none needs a correction. An error that all of them share cannot be seen here."
