"""Arguments and flags that several commands share."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from gaugeline.records.author import changed_by


def finite(value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and abs(value) < 1e100):
        raise BadParameter("give a finite number")
    return value


def positive(value: float | None) -> float | None:
    if value is not None and not 1e-100 < value < 1e100:
        raise BadParameter("give a finite number above 0")
    return value


StationPath = Annotated[Path, Argument(metavar="STATION", help="The station file.")]
Simulate = Annotated[bool, Option("--simulate", help="Use the simulator, and a journal of its own.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]
Lower = Annotated[float | None, Option(help="Lower limit.", callback=finite)]
Upper = Annotated[float | None, Option(help="Upper limit.", callback=finite)]
StepsOf = Annotated[
    str | None, Option("--characteristic", metavar="NAME", help="Run this characteristic's steps around the readings.")
]
StepsRecipe = Annotated[
    str | None,
    Option("--recipe", metavar="NAME", help="That characteristic's recipe. [default: the first that has it]"),
]
By = Annotated[str | None, Option(metavar="NAME", help="Who does this, for the history. [default: your account]")]
Why = Annotated[str | None, Option(metavar="TEXT", help="The reason, for the history.")]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter that is a dataclass into flags, one for each of its fields."""
    groups: dict[str, Any] = {}
    flags: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flags.extend(inspect.signature(groups[name]).parameters.values())
        else:
            flags.append(parameter)

    @wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            values = {field.name: given.pop(field.name) for field in fields(group)}
            given[name] = group(**values)
        command(**given)

    return _with_parameters(run, flags)


def with_author(command: Callable[..., None]) -> Callable[..., None]:
    """Add --by and --why. Every change that the command records is signed with them."""

    @wraps(command)
    def run(*, by: str | None, why: str | None, **given: Any) -> None:
        with changed_by(by, why):
            command(**given)

    flags = list(inspect.signature(command).parameters.values())
    flags.append(inspect.Parameter("by", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=By))
    flags.append(inspect.Parameter("why", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Why))
    return _with_parameters(run, flags)


def _with_parameters(function: Callable[..., None], flags: list[inspect.Parameter]) -> Callable[..., None]:
    """typer makes a command's flags from its signature."""
    flags = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags]
    function.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    function.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return function


@dataclass(frozen=True)
class RuleFlags:
    """The flags that choose a decision rule."""

    rule: Annotated[str | None, Option(help="simple, guard-band, adaptive or optimal.")] = None
    readings: Annotated[int | None, Option(help="simple, guard-band: readings to average.")] = None
    guard: Annotated[float | None, Option(help="guard-band: its width, in standard uncertainties.")] = None
    confidence: Annotated[float | None, Option(help="adaptive: probability of conformity that accepts.")] = None
    accept_at_limit: Annotated[float | None, Option(help="adaptive: how often a part on a limit may pass.")] = None
    min_readings: Annotated[int | None, Option(help="The fewest readings; 2 shows a spike.")] = None
    max_readings: Annotated[int | None, Option(help="adaptive, optimal: the most readings of a part.")] = None
    early_reject: Annotated[
        bool | None, Option("--early-reject", help="adaptive: also reject as soon as it is sure.")
    ] = None
    false_accept: Annotated[float | None, Option(help="guard-band, optimal: target, as a share of all parts.")] = None
    false_reject: Annotated[float | None, Option(help="optimal: target, as a share of all parts.")] = None
