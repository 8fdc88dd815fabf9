"""Commands that keep the gauge true."""

import math
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

from gaugeline.cli.options import Json, Simulate, StationPath, StepsOf, StepsRecipe, finite, positive, with_author
from gaugeline.cli.output import conclude, emit, print_note, progress, say, show, table
from gaugeline.cli.terminal import attach_operator, prompter
from gaugeline.common.clock import format_duration
from gaugeline.common.errors import UsageError
from gaugeline.common.figures import measured, percent, ppm

if TYPE_CHECKING:
    from gaugeline.calibration.drift import DriftRate, Suspect
    from gaugeline.inspection.station import Station
    from gaugeline.records.calibration import Calibration, TrimStage
    from gaugeline.records.group import Comparison
    from gaugeline.stationfile.model import StationFile

OptionalChannel = Annotated[str | None, Argument(help="One channel. [default: all that have standards]")]


def _show_calibration(record: "Calibration", station: "Station") -> None:
    from gaugeline.api.calibration_wording import calibration_conclusion
    from gaugeline.judging.corrections import points

    conclude(calibration_conclusion(record, station.file, station.recipe))
    if not record.accepted:
        return
    found = points(record)
    span = max(point.value for point in found) - min(point.value for point in found)
    u = max(math.hypot(point.scatter, point.uncertainty) for point in found)
    gain = measured(record.gain, u / span if span else None)
    say(f"{record.channel}: calibration {record.seq}, gain {gain}, offset {measured(record.offset, u)}")
    rows = []
    for point in found:
        reading = measured(point.indication, point.scatter)
        error = measured(point.indication - point.value, point.scatter)
        rows.append((point.name, measured(point.value, point.uncertainty), reading, error))
    table(("standard", "value", "mean reading", "error"), rows)
    if record.residual_sd is not None:
        fit = record.lack_of_fit
        say(f"  Residual sd {record.residual_sd:.3g}" + (f", lack of fit p = {fit.p:.2g}." if fit else "."))
        if fit and fit.p < 0.001:
            say("  The curve misses the standards, which widens the uncertainty; check them, or try another method.")
    if record.miss_rate is not None:
        say(f"  A new reading misses the corridor about {percent(record.miss_rate)} of the time, before margin.")
    if record.moved:
        say(f"  It has moved by {record.moved:.3g} {record.unit} since calibration {record.since}.")


def _show_suspects(suspects: "list[Suspect]") -> None:
    if not suspects:
        return
    say(f"Parts accepted before the gauge was found moved, which might now fail: {len(suspects)}")
    rows = [(s.part or "-", s.seq, s.time, measured(s.value), measured(s.value_now)) for s in suspects]
    table(("part", "seq", "time", "value then", "value now"), rows)


@with_author
def calibrate(
    path: StationPath,
    channel: OptionalChannel = None,
    characteristic: StepsOf = None,
    recipe: StepsRecipe = None,
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Read the standards, and journal the calibration."""
    from gaugeline.bench.prompts import run_procedure
    from gaugeline.bench.steps import NO_CONDITIONS
    from gaugeline.calibration.drift import recent_suspects
    from gaugeline.cli.channel_choice import choose_channel
    from gaugeline.opening import open_station
    from gaugeline.records.entry import plain
    from gaugeline.stationfile.loader import load

    file = load(path)
    conditions = NO_CONDITIONS
    if characteristic or recipe:
        channel, conditions = choose_channel(file, channel, characteristic, recipe)
    with open_station(file, simulate=simulate) as station:
        attach_operator(station.pool, simulated=simulate)
        procedure = station.calibrate([channel] if channel else None, conditions=conditions)
        if any(map(station.calibrations.needs_operator, station.calibrations.keys)):
            records = run_procedure(procedure, prompter(simulated=simulate))
        else:
            with progress("Reading the standards"):
                records = run_procedure(procedure)
        for record in records:
            suspects = list(recent_suspects(station.journal, record.channel)) if record.suspects else []
            if as_json:
                emit(plain(record) | {"suspect_parts": suspects})
                continue
            _show_calibration(record, station)
            _show_suspects(suspects)
    raise Exit(0 if all(record.accepted for record in records) else 3)


@with_author
def prove(
    path: StationPath,
    check: Annotated[str | None, Argument(help="One check. [default: all of the recipe's]")] = None,
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Run the recipe's known good and known bad parts."""
    from gaugeline.bench.prompts import run_procedure
    from gaugeline.judging.preflight import load_checked
    from gaugeline.opening import open_station

    with open_station(load_checked(path), simulate=simulate) as station:
        attach_operator(station.pool, simulated=simulate)
        records = run_procedure(station.prove([check] if check else None), prompter(simulated=simulate))
        for record in records:
            meaning = "as it should be" if record.passed else "which is WRONG"
            show(record, f"{record.part}: {record.verdict}ed, {meaning}", as_json=as_json)
        if not all(record.passed for record in records):
            print_note(f"Blocked: {station.blocking_fault()}")
            raise Exit(1)


@with_author
def trim(
    path: StationPath,
    channel: Annotated[str, Argument(help="The channel whose instrument is trimmed.")],
    method: Annotated[Literal["direct", "multiplicative", "additive", "auto"], Option(help="How.")] = "direct",
    cycles: Annotated[int, Option(min=1, max=100, help="multiplicative, additive: cycles of two stages.")] = 3,
    target: Annotated[float, Option(callback=positive, help="auto: probability of a wrong decision to reach.")] = 1e-3,
    dry_run: Annotated[bool, Option("--dry-run", help="Read the standards and predict, but write nothing.")] = False,
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Write an instrument's gain and offset so that its standards read true."""
    from gaugeline.bench.prompts import run_procedure
    from gaugeline.calibration.trim import TrimRequest
    from gaugeline.opening import open_station
    from gaugeline.stationfile.loader import load

    def show_stage(stage: "TrimStage") -> None:
        low, high = (f"{limit:.7g}" if limit is not None else "-" for limit in stage.limits)
        wrong = f"wrong decisions {ppm(stage.wrong_decision)} ppm"
        if not stage.stage:
            print_note(f"{channel} as found: applied limits {low} to {high}, {wrong}. Method: {stage.method}.")
        else:
            name = f"stage {stage.stage}, {stage.action}{' (predicted)' if stage.predicted else ''}"
            show(stage, f"{name}: applied limits {low} to {high}, {wrong}", as_json=as_json)

    ask = prompter(simulated=simulate)
    file = load(path)
    file.require("channel", channel)
    with open_station(file, simulate=simulate) as station:
        attach_operator(station.pool, simulated=simulate)
        last = run_procedure(station.trim(channel, TrimRequest(method, cycles, target, dry_run), show_stage), ask)[-1]
        if dry_run:
            return
        record = run_procedure(station.calibrate([channel]), ask)[-1]
    if not as_json:
        _show_calibration(record, station)
    elif not record.accepted:
        print_note(f"error: the calibration after the trim was refused: {record.reason}")
    missed = method == "auto" and last.wrong_decision > target
    if missed:
        print_note(
            f"The trim missed its target: {ppm(last.wrong_decision)} ppm, not {ppm(target)}. Try --method direct."
        )
    raise Exit(int(missed) if record.accepted else 3)


@with_author
def compare(
    path: StationPath,
    group: Annotated[str, Argument(help="The group standard.")],
    calibrated: Annotated[str | None, Option(metavar="MEMBER", help="First record its external calibration.")] = None,
    error: Annotated[float | None, Option(callback=finite, help="How much too high that found it to read.")] = None,
    uncertainty: Annotated[float | None, Option(min=0, callback=finite, help="Its standard uncertainty.")] = None,
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Run one round of a group standard."""
    from gaugeline.opening import open_station
    from gaugeline.stationfile.loader import load

    if calibrated is None and (error, uncertainty) != (None, None):
        raise UsageError("--error and --uncertainty describe an external calibration; add --calibrated MEMBER")
    file = load(path)
    with open_station(file, simulate=simulate) as station, progress("Comparing"):
        found = station.compare(group, calibrated, error or 0.0, uncertainty)
        problems = [station.groups[group].problem(member) for member in file.groups[group].channels]
    if as_json:
        emit(found)
    else:
        _show_round(found)
    for problem in dict.fromkeys(filter(None, problems)):
        print_note(f"Blocked: {problem}")
    raise Exit(1 if any(problems) else 0)


def _show_round(found: "Comparison") -> None:
    u = found.uncertainty
    stability = found.stability
    value = f"{measured(found.value, u)} ± {measured(u, u)} {found.unit}"
    say(f"{found.group}: round {found.seq}, " + (f"value {value}" if u else "too few sound members for a value"))
    rows = []
    for name, member in found.members.items():
        state = "differs" if member.differs else "agrees"
        if member.failed:
            state = "FAILED"
        if member.stability and not member.stability.stable:
            state += ", unsteady"
        figures = [measured(figure, u) for figure in (member.error, member.sd, member.uncertainty)]
        rows.append((name, state, *figures, member.due_alone[:10], (member.due or "-")[:10]))
    table(("member", "state", "error", "sd", "uncertainty", "due alone", "due in group"), rows)
    verdict = "alike" if stability.stable else f"{stability.largest} scatters more than the rest"
    say(f"Scatter: {verdict} (Cochran's G {stability.g:.3f}, limit {stability.critical:.3f}).")
    if found.interval:
        say(
            f"The group is due on {found.due[:10]}. Its interval is {format_duration(found.interval)}, "
            f"assuming that {percent(found.shared_drift)} of the drift is shared, which it cannot see."
        )
    for warning in found.warnings:
        print_note(f"Warning: {warning}.")


def drift(
    path: StationPath,
    channel: OptionalChannel = None,
    budget: Annotated[float | None, Option(callback=positive, help="The drift allowed between calibrations.")] = None,
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Show drift from the calibration history, and the parts that a moved gauge put in doubt."""
    from msgspec.structs import replace

    from gaugeline.calibration import drift as history
    from gaugeline.calibration.stability import Stabilities
    from gaugeline.judging.preflight import planned_inputs
    from gaugeline.records.entry import plain
    from gaugeline.records.reader import Reader
    from gaugeline.stationfile.loader import load

    file = load(path)
    names = [file.require("channel", channel)] if channel else list(file.channels)
    calibrated = [name for name in names if file.channels[name].calibration]
    if not calibrated:
        raise UsageError(f"{path}: drift is found from calibrations; give the channel a calibration table")
    with Reader(file.journal_path(simulated=simulate)) as journal:
        stabilities = Stabilities(journal, file)
        for name in calibrated:
            allowed = budget or _drift_budget(file, name)
            used_by = file.characteristic_on(name)
            advice = stabilities.advice(planned_inputs(file, *used_by, stabilities)) if used_by else None
            found = history.drift(journal, name, allowed)
            found = replace(found, stability=stabilities(name, file.limits_of(name)), advice=advice)
            suspects = list(history.recent_suspects(journal, name))
            if as_json:
                emit(plain(found) | {"suspect_parts": suspects})
                continue
            _show_drift(name, found, allowed)
            _show_suspects(suspects)


def _drift_budget(file: "StationFile", channel: str) -> float:
    """The file's own budget, or else a twentieth of the tolerance, or else the noise."""
    keys = file.channels[channel]
    limits = file.limits_of(channel)
    if keys.calibration and keys.calibration.drift_budget:
        return keys.calibration.drift_budget
    if len(limits) == 2:
        return (limits[1] - limits[0]) / 20
    if not keys.noise:
        raise UsageError(f"{channel}: there is no tolerance or noise to judge drift by; give --budget")
    return keys.noise


def _show_drift(channel: str, found: "DriftRate", allowed: float) -> None:
    if found.rate is None:
        say(f"{channel}: a rate needs 3 calibrations with the same settings; there are {found.calibrations}.")
    else:
        say(
            f"{channel}: {found.rate:+.3g} ± {found.rate_uncertainty:.2g} {found.unit} an hour at "
            f"standard {found.standard}, from {found.calibrations} calibrations over "
            f"{format_duration(3600 * (found.hours or 0))}."
        )
        if found.every:
            say(f'To keep it within {allowed:.3g}: every = "{format_duration(max(found.every, 1))}"')
        else:
            say("That is no more than noise explains, and the history is too short to advise an interval.")
    if found.stability:
        say(f"Its stability, counted in every verdict, is {found.stability:.2g}. {found.advice or ''}".strip())
