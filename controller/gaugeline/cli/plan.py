"""The `plan` command."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from gaugeline.cli import options
from gaugeline.cli.output import emit, print_note, say, table
from gaugeline.common.errors import UsageError
from gaugeline.common.figures import measured, percent, ppm, tolerance_text

_HEADINGS = ("false accepts, ppm", "false rejects, ppm", "readings", "accepted on a limit")
_CURES = {
    "noise": "More readings, or a quieter gauge, would help.",
    "calibration": "Better standards, or more readings of them, would help; more readings of the part will not.",
    "stability": "Calibrating more often would help; more readings will not.",
    "resolution": "A finer display would help; more readings will not.",
}


@options.with_groups
def plan(
    *,
    station: Annotated[Path | None, Argument(help="A station file. Flags override it, or stand alone.")] = None,
    recipe: Annotated[str | None, Option(help="Only this recipe.")] = None,
    characteristic: Annotated[str | None, Option(help="Only this characteristic.")] = None,
    lower: options.Lower = None,
    upper: options.Upper = None,
    noise: Annotated[float | None, Option(help="Standard deviation of repeated readings.")] = None,
    noise_shape: Annotated[str | None, Option(help="normal or rectangular.")] = None,
    systematic: Annotated[float | None, Option(help="Standard uncertainty that repeats do not reduce.")] = None,
    resolution: Annotated[float | None, Option(help="The step of the display.")] = None,
    mean: Annotated[float | None, Option("--mean", "--process-mean", help="Mean of the process.")] = None,
    sd: Annotated[float | None, Option("--sd", "--process-sd", help="Standard deviation of the process.")] = None,
    shape: Annotated[str | None, Option("--shape", "--process-shape", help="normal, rectangular or gamma.")] = None,
    rule: options.RuleFlags,
    residual_risk: Annotated[
        float | None, Option(callback=options.positive, help="Find the fewest stages with so few wrong decisions.")
    ] = None,
    plot: options.Plot = None,
    simulate: Annotated[
        bool, Option("--simulate", help="Take the stability from the journal of simulated runs.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Show a rule's limits and risks, with no instrument."""
    from gaugeline.stationfile.loader import load
    from gaugeline.studies.arguments import basis_from
    from gaugeline.studies.plan_sheet import plan_sheet, planned_cases

    process = {key: value for key, value in {"mean": mean, "sd": sd, "shape": shape}.items() if value is not None}
    flags: dict[str, Any] = {"lower": lower, "upper": upper, "process": process or None, **asdict(rule)}
    flags |= {"noise": noise, "noise_shape": noise_shape, "systematic": systematic, "resolution": resolution}
    if station:
        cases = planned_cases(load(station), recipe, characteristic, flags, simulated=simulate)
        if not cases:
            raise UsageError(f"{station}: there is no such characteristic to plan; check its [recipes] tables")
    elif noise is None or (lower, upper) == (None, None):
        raise UsageError("give a station file, or --noise with --lower, --upper or both")
    else:
        cases = [(None, basis_from(flags), None)]
    planned, missed = [], False
    for name, basis, advice in cases:
        sheet, found = plan_sheet(basis, residual_risk)
        planned.append((sheet := {"recipe": name, **sheet, "advice": advice}, found))
        emit(sheet) if as_json else _show(sheet)
        if sheet["error"]:
            print_note(f"error: {basis.name}: {sheet['error']}")
        if residual_risk and not basis.process:
            print_note(f"{basis.name}: --residual-risk needs the process; give --mean and --sd")
        if sheet.get("residual_risk") and not sheet["fewest_stages"]:
            print_note(f"{basis.name}: --residual-risk is out of reach; lower the uncertainty")
            missed = True
    if plot:
        from gaugeline.cli.study.plots import plot_plans

        plot_plans(plot, [(sheet, found) for sheet, found in planned if found])
    raise Exit(2 if any(sheet["error"] for sheet, _ in planned) else int(missed))


def _figures(row: dict[str, Any]) -> list[str]:
    readings = "-" if row["mean_readings"] is None else f"{row['mean_readings']:.2f}"
    return [ppm(row["false_accept"]), ppm(row["false_reject"]), readings, percent(row["accept_at_limit"])]


def _show(sheet: dict[str, Any]) -> None:
    name = f"{sheet['recipe']}, {sheet['characteristic']}: " if sheet["recipe"] else "Tolerance "
    if sheet["rule"] == "expect":
        say(f"{name}go or no-go, which has no planned risks; prove it with a known bad check part.\n")
        return
    setting = "".join(f", {key} {sheet[key]:.4g}" for key in ("guard", "confidence") if key in sheet)
    say(f"{name}{tolerance_text(sheet['lower'], sheet['upper'], sheet['unit'])}; {sheet['rule']} rule{setting}\n")
    if sheet["rule"] == "interval":
        say("The interval rule assumes no distribution, so it has no planned risks.")
    if sheet["limits"]:
        _show_limits(sheet)
    if sheet["error"]:
        return
    if "rules" in sheet:
        _show_risks(sheet)
    say("\nFor the recipe:\n\n" + "\n".join(sheet["recipe_lines"]) + "\n")


def _show_limits(sheet: dict[str, Any]) -> None:
    def interval(ends: list[float | None] | None, u: float) -> str:
        low, high = (measured(end, u / 10) for end in ends or (None, None))
        return (
            "nothing"
            if not ends
            else f"up to {high}"
            if low == "-"
            else f"from {low}"
            if high == "-"
            else f"{low} to {high}"
        )

    rows = []
    for stage, u in zip(sheet["limits"], sheet["uncertainty"], strict=True):
        rest = "measure again" if stage["keep"] == [None, None] else f"again within {interval(stage['keep'], u)}"
        rows.append(
            (
                stage["reading"],
                f"{u:.3g}",
                interval(stage["accept"], u),
                "reject" if stage["keep"] == stage["accept"] else rest,
            )
        )
    table(("reading", "uncertainty", "accept a mean of", "otherwise"), rows)
    if budget := sheet["budget"]:
        say()
        table(
            ("after the last reading", "uncertainty", "share"),
            [(t["term"], f"{t['uncertainty']:.3g}", percent(t["share"])) for t in budget],
        )
        cure = _CURES.get(sheet["limited_by"], "More readings will not help much.")
        say(f"\nThe result is limited by {sheet['limited_by']}. {cure}")
    if sheet["advice"]:
        say(sheet["advice"])
    if sheet["capability"]:
        say(f"Measurement capability Cm = {sheet['capability']:.2f}.")


def _show_risks(sheet: dict[str, Any]) -> None:
    say()
    if not sheet["process"]:
        table(("rule", _HEADINGS[-1]), [(row["rule"], _figures(row)[-1]) for row in sheet["rules"]])
        say("\nFalse accepts and false rejects need the process: its mean and sd.")
        return
    table(("rule", *_HEADINGS), [(row["rule"], *_figures(row)) for row in sheet["rules"]])
    if worst := sheet.get("worst_rounding"):
        say(
            "\nThe display is coarse, and these risks are averages over where its steps fall. At worst: "
            f"{ppm(worst['false_accept'])} ppm false accepts, or {ppm(worst['false_reject'])} ppm false rejects."
        )
    if (sample := sheet["fixed_sample"]) and len(sheet["limits"]) > 1:
        say(f"\nA fixed sample matches these risks with {sample['readings']} readings, guard {sample['guard']:.2f}.")
    say()
    lengths = sheet["by_max_readings"]
    table(
        (f"{lengths[0]['rule']}, most readings", *_HEADINGS), [(row["max_readings"], *_figures(row)) for row in lengths]
    )
    if risk := sheet["residual_risk"]:
        needed = (
            f"{sheet['fewest_stages']} stages keep" if sheet["fewest_stages"] else "No number of stages up to 50 keeps"
        )
        say(f"\n{needed} wrong decisions within {ppm(risk)} ppm.")
    say()
    table(
        ("if the process mean moves", *_HEADINGS[:3]), [(row["shift"], *_figures(row)[:3]) for row in sheet["shifted"]]
    )
