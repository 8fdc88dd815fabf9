"""Commands for setting a station up and inspecting at a bench."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from gaugeline.cli.limits import show_limits
from gaugeline.cli.options import Json, Simulate, StationPath, with_author
from gaugeline.cli.output import ask_operator, emit, print_note, say, show_verdict
from gaugeline.cli.terminal import attach_operator
from gaugeline.common.errors import UsageError


def init(
    example: Annotated[
        str, Argument(help="resistors, checkweigher, shafts, fixture, scanner, bench, thermometers, demo or service.")
    ] = "resistors",
    output: Annotated[Path | None, Option("--output", "-o", help="Where to write it. [default: station.toml]")] = None,
) -> None:
    """Write a commented station file."""
    from gaugeline.cli import examples

    source = examples.example(example)
    output = output or Path("station.toml" if source.suffix == ".toml" else source.name)
    try:
        with output.open("xb") as file:
            file.write(source.read_bytes())
    except OSError as error:
        raise UsageError(f"{output}: cannot create it ({error.strerror}); choose another --output") from None
    say(
        f"Wrote {output}."
        + (f" Try: gaugeline inspect {output} --simulate --count 5" if source.suffix == ".toml" else "")
    )


def check(
    path: StationPath,
    offline: Annotated[bool, Option("--offline", help="Only validate the file.")] = False,
    limits: Annotated[
        bool, Option("--limits", help="Only validate the file, and print every recipe's limits as they were read.")
    ] = False,
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Validate a station file, then talk to each instrument."""
    from gaugeline.bench.checkup import check_instruments
    from gaugeline.judging.preflight import load_checked
    from gaugeline.opening import open_instruments
    from gaugeline.stationfile.crosscheck import file_warnings

    file, failed = load_checked(path), False
    if as_json:
        emit({"station": file.station.name, "ok": True})
    else:
        say(f"{path} is valid. Channels: {', '.join(file.channels)}. Recipes: {', '.join(file.recipes) or 'none'}.")
    for caution in file_warnings(file):
        print_note(f"Warning: {caution}.")
    if limits:
        show_limits(file, as_json=as_json)
    if offline or limits:
        return
    with open_instruments(file, simulate=simulate) as pool:
        for found in check_instruments(file, pool):
            failed |= not found.ok
            if as_json:
                emit(found)
                continue
            say(f"{found.instrument}: " + (f"ok {found.identity or ''}".strip() if found.ok else "FAULT"))
            lines = [reading.fault or f"{reading.channel}: {reading}" for reading in found.readings]
            for line in lines or ([found.fault] if found.fault else []):
                say(f"  {line}")
    raise Exit(3 if failed else 0)


def read(
    path: StationPath,
    channel: Annotated[str, Argument(help="The channel to read.")],
    count: Annotated[int, Option(min=1, help="How many readings.")] = 1,
    trace: Annotated[bool, Option("--trace", help="Show the bytes on the wire.")] = False,
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Show a channel's uncorrected readings."""
    from gaugeline.bench.checkup import take_reading
    from gaugeline.bench.wiring import wire_channels
    from gaugeline.opening import open_instruments
    from gaugeline.stationfile.loader import load

    file, failed = load(path), False
    read_by = [file.channels[name].instrument for name in file.measured_channels([file.require("channel", channel)])]
    binary = all(file.instruments[name].driver == "modbus" for name in read_by)

    def show_bytes(link: str, direction: str, data: bytes) -> None:
        print_note(f"{link} {direction} {data.hex(' ') if binary else repr(data)[1:]}")

    with open_instruments(file, simulate=simulate, trace=show_bytes if trace else None) as pool:
        attach_operator(pool, simulated=simulate)
        source = wire_channels(file, pool)[0][channel]
        for _ in range(count):
            reading = take_reading(source)
            failed |= bool(reading.fault)
            emit(reading) if as_json else say(f"{'fault: ' if reading.fault else ''}{reading}")
    raise Exit(3 if failed else 0)


@with_author
def inspect(
    path: StationPath,
    part: Annotated[str | None, Option(metavar="ID", help="The part's id.")] = None,
    count: Annotated[int, Option(min=1, help="How many inspections.")] = 1,
    recipe: Annotated[str | None, Option(metavar="NAME", help="Change to this recipe, from now on.")] = None,
    tag: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Kept, if the station file lists it.")] = None,
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Inspect parts, calibrating first where that is due."""
    import sys

    from gaugeline.bench.prompts import run_procedure
    from gaugeline.inspection.request import Request, check_part_id
    from gaugeline.inspection.rule_cache import BLOCKING
    from gaugeline.judging.preflight import load_checked
    from gaugeline.opening import open_station
    from gaugeline.records.tags import parse_tags

    file, part, status = load_checked(path), check_part_id(part), 0
    if not file.recipes:
        raise UsageError(f"{path} has no recipe; add [recipes.NAME.characteristics.CHANNEL] with its limits")
    recipe = None if recipe is None else file.require("recipe", recipe)
    request = Request(part, recipe, tags=parse_tags(tag))
    with open_station(file, simulate=simulate) as station:
        attach_operator(station.pool, simulated=simulate)
        if unfinished := station.unfinished():
            print_note(f"Recorded as a fault: {station.inspect(unfinished).reason}")
        station.apply_request(request)
        for _ in range(count):
            # With nobody at a terminal, a calibration that needs an operator is a fault instead.
            if simulate or sys.stdin.isatty():
                run_procedure(
                    station.run_due_procedures(), lambda prompt: ask_operator(prompt.text, simulated=simulate)
                )
            verdict = station.inspect(request)
            show_verdict(verdict, as_json=as_json)
            status = max(status, {"accept": 0, "reject": 1, "fault": 3}[verdict.verdict])
            if station.journal_failure:
                print_note(f"error: {station.journal_failure}")
                raise Exit(3)
        if any(kind in BLOCKING for kind, _ in station.alarms.active):
            print_note(f"error: the station is blocked: {station.blocking_fault()} with `gaugeline clear`")
            status = 3
    raise Exit(status)


@with_author
def clear(path: StationPath, simulate: Simulate = False, as_json: Json = False) -> None:
    """Clear a station's alarms, once their causes are mended."""
    from gaugeline.opening import open_station
    from gaugeline.stationfile.loader import load

    with open_station(load(path), simulate=simulate) as station:
        for alarm in station.clear():
            emit(alarm) if as_json else say(f"Cleared: {alarm.message}")
        for alarm in station.alarms.active.values():
            print_note(f"Still in force: {alarm.message}")
        raise Exit(1 if station.alarms.active else 0)
