"""Prints each study: its conclusion, then its figures, then any lines for the station file."""

import math
from collections.abc import Sequence

from gaugeline.cli.output import conclude, say, table
from gaugeline.cli.paste import show_channel_lines, show_lines
from gaugeline.cli.study import conclusions
from gaugeline.common.clock import format_duration
from gaugeline.common.figures import measured, percent, ppm
from gaugeline.stationfile.channels import ChannelKeys
from gaugeline.studies.bias import LinearityStudy, Type1Study
from gaugeline.studies.fit import CorridorStudy, FitStudy
from gaugeline.studies.group import GroupStudy
from gaugeline.studies.noise import NoiseStudy
from gaugeline.studies.variation import CapabilityStudy, RrStudy


def _short(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def _sd(value: float, count: int) -> str:
    """With the digits that so many readings support."""
    return measured(value, value / math.sqrt(2 * max(count - 1, 1)))


def _interval(ends: Sequence[float] | None) -> str:
    return f"{ends[0]:.6g} to {ends[1]:.6g}" if ends else "none"


def show_fit(study: FitStudy) -> None:
    conclude(conclusions.of_fit(study))
    say(f"A {study.method} through {study.n} points; residual sd {_sd(study.residual_sd, study.n)}\n")
    terms = zip(("constant", "x", "x^2"), study.coefficients, study.coefficient_sds, strict=False)
    table(("term", "coefficient", "sd"), [(name, measured(value, sd), f"{sd:.2g}") for name, value, sd in terms])
    lack = study.lack_of_fit
    say("\nLack of fit: " + (f"F = {lack.f:.3g}, p = {lack.p:.2g}." if lack else "no repeats to test it by."))
    for point in study.at:
        say(f"At x = {point.x:.12g}: y = {measured(point.y, point.uncertainty)}, u = {point.uncertainty:.2g}")
    for point in study.readings:
        say(f"Reading {point.y:.12g}: x = {measured(point.x, point.uncertainty)}, u = {point.uncertainty:.2g}")


def show_corridor(study: CorridorStudy) -> None:
    conclude(conclusions.of_corridor(study))
    for side, line, knots in (("Lower", study.lower, study.lower_knots), ("Upper", study.upper, study.upper_knots)):
        formula = f"{line[0]:.6g} {line[1]:+.6g}·x, " if line else ""
        say(f"{side} side: {formula}through " + ", ".join(f"({x:g}, {y:g})" for x, y in knots))
    if study.inverse:
        say("The values behind a reading y:\n  " + "\n  ".join(study.inverse))
    for point in study.at:
        say(f"At x = {point.x:.12g}: readings from {_interval(point.readings)}")
    for reading in study.readings:
        say(f"Reading {reading.y:.12g}: enclosure {_interval(reading.enclosure)}")
    if len(study.readings) > 1:
        width = f", width {study.algebraic_width:.6g}" if study.algebraic else ""
        say(f"Algebraic solution for the range of these readings: {_interval(study.algebraic)}{width}")


def show_noise(study: NoiseStudy, channel: ChannelKeys | None) -> None:
    conclude(conclusions.of_noise(study))
    rows = [
        ("readings", study.n),
        ("mean", measured(study.mean, study.sd / study.n**0.5)),
        ("sd", _sd(study.sd, study.n)),
        ("lag-1 autocorrelation", f"{study.lag1:.2f}"),
        ("drift per reading", f"{study.drift:.2g}"),
        ("resolution", _short(study.resolution)),
    ]
    table((), rows)
    if len(study.allan) > 5:
        say()
        means = [
            (point.readings, format_duration(point.seconds) if point.seconds else "-", f"{point.deviation:.2g}")
            for point in study.allan
        ]
        table(("mean of", "lasting", "Allan deviation"), means)
    say(f"\n{study.verdict}")
    if study.stability == 0:
        say("Between two calibrations it moves no more than noise explains, so it needs no `stability`.")
    elif study.stability and channel and not channel.calibration:
        say(f"It wanders by {study.stability:.2g} in that time. It has no standards, so count that in `systematic`.")
    show_channel_lines(study.channel_lines, channel)


def show_type1(study: Type1Study, channel: ChannelKeys | None) -> None:
    conclude(conclusions.of_type1(study))
    bias = f"{measured(study.bias, study.sd / study.n**0.5)} (p = {study.p:.2g})"
    rows = [("loadings", str(study.n)), ("bias", bias), ("sd", f"{study.sd:.3g}")]
    if study.noise is not None:
        rows += [("of that, noise", f"{study.noise:.2g}"), ("of that, seating", f"{study.seating:.2g}")]
    table((), [*rows, ("Cg", f"{study.cg:.2f}"), ("Cgk", f"{study.cgk:.2f}")])
    say(f"\n{study.verdict}")
    show_channel_lines(study.channel_lines, channel)


def show_linearity(study: LinearityStudy) -> None:
    conclude(conclusions.of_linearity(study))
    rows = [(f"{master.reference:.12g}", measured(master.bias, study.residual_sd)) for master in study.masters[:30]]
    table(("master", "mean bias"), rows)
    intercept = measured(study.intercept, study.intercept_sd)
    slope = measured(abs(study.slope), study.slope_sd)
    say(f"\nbias = {intercept} {'-' if study.slope < 0 else '+'} {slope}·reference; R² {_short(study.r2)}")
    show_channel_lines(study.channel_lines)


def show_rr(study: RrStudy) -> None:
    conclude(conclusions.of_rr(study))
    say(f"Parts: {study.parts}. Operators: {study.operators}. Trials: {study.trials}.\n")
    sources = {
        "repeatability": study.repeatability,
        "reproducibility": study.reproducibility,
        "GRR": study.grr,
        "part": study.part,
        "total": study.total,
    }
    rows = []
    for name, sd in sources.items():
        of_total = sd / study.total if study.total else None
        of_tolerance = 6 * sd / study.tolerance if study.tolerance else None
        rows.append((name, f"{sd:.3g}", percent(of_total), percent(of_tolerance)))
    table(("source", "sd", "of total sd", "6 sd of tolerance"), rows)
    if study.interaction_p is not None:
        say(f"\nInteraction p = {study.interaction_p:.3g}: {'pooled' if study.pooled else 'kept'}.")
    say(f"Distinct categories: {study.ndc or 'cannot be told'}; 5 or more is usual.")
    show_channel_lines(study.channel_lines)


def show_capability(study: CapabilityStudy) -> None:
    conclude(conclusions.of_capability(study))
    rows = [
        ("values", str(study.n), f"({study.left_out} gaps left out)" if study.left_out else ""),
        ("mean", measured(study.mean, study.sd_overall / study.n**0.5), ""),
        ("sd within", _sd(study.sd_within, study.n), ""),
        ("sd overall", _sd(study.sd_overall, study.n), ""),
    ]
    doubts = f"({', '.join(study.doubts)})" if study.doubts else ""
    for name, index in (("Cp", study.cp), ("Cpk", study.cpk), ("Pp", study.pp), ("Ppk", study.ppk)):
        if index is not None:
            rows.append((name, f"{index:.2f}", doubts))
    fitted = study.fitted
    rows.append(("shape", fitted.shape or "none", f"({fitted.why_not})" if fitted.why_not else ""))
    if fitted.ppk is not None:
        rows.append(("Ppk of that shape", f"{fitted.ppk:.2f}", ""))
        rows.append(("outside, predicted", f"{ppm(fitted.predicted_outside)} ppm", ""))
    if fitted.observed_outside is not None:
        rows.append(("outside, observed", f"{ppm(fitted.observed_outside)} ppm", ""))
    table((), rows)
    if fitted.is_not_normal:
        say("\nRisks that are planned with the line below will be wrong, because it describes a normal process.")
        say("To see the true risks, give this file to `gaugeline plan --from`.")
    if study.process_sd:
        process = f"process = {{ mean = {measured(study.mean, study.process_sd / 10)}, sd = {study.process_sd:.3g} }}"
        show_lines("For the recipe:", ["# If the characteristic already has a process, delete its old line.", process])


def show_group(study: GroupStudy) -> None:
    conclude(conclusions.of_group(study))
    rows = []
    for name, member in study.members.items():
        state = "differs" if member.differs else ""
        if name in study.failed:
            state = "FAILED"
        sd = "-" if member.sd is None else f"{member.sd:.2g}"
        rows.append((name, state, measured(member.error, member.uncertainty), sd))
    table(("member", "state", "error", "sd"), rows)
    say()
    if study.value is not None:
        say(f"Group value {measured(study.value, (study.residual_sd or 0) / 5)}.")
    if study.f is not None:
        say(f"Between members: F = {study.f:.3g}, p = {study.p:.2g}.")
    if study.residual_sd is not None:
        say(f"Residual sd {study.residual_sd:.3g}.")
    if study.stability:
        test = study.stability
        verdict = "alike" if test.stable else f"{test.largest} scatters more than the rest"
        say(f"Scatter: {verdict} (Cochran's G {test.g:.4f}, limit {test.critical:.4f}).")
    if study.interval:
        shared = percent(study.shared_drift)
        say(f"Group interval {format_duration(study.interval)}, assuming that {shared} of the drift is shared.")
