"""Commands for setting a station up and inspecting at a bench."""

import sys
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from gaugeline.cli.limits import show_limits
from gaugeline.cli.options import Json, Simulate, StationPath, StepsOf, StepsRecipe, with_author
from gaugeline.cli.output import emit, print_note, say, show_verdict
from gaugeline.cli.schema_file import note_an_outdated_schema
from gaugeline.cli.terminal import attach_operator, prompter
from gaugeline.common.errors import JournalError, UsageError

if TYPE_CHECKING:
    from gaugeline.bench.checkup import Checkup
    from gaugeline.stationfile.model import StationFile

_EXIT_STATUS = {"accept": 0, "reject": 1, "fault": 3}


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
    from gaugeline.common.clock import Clock
    from gaugeline.inspection.station_warnings import station_warnings
    from gaugeline.judging.preflight import load_checked
    from gaugeline.opening import open_instruments

    file = load_checked(path, need_sources=False)
    if as_json:
        emit({"station": file.station.name, "ok": True})
    else:
        say(f"{path} is valid. Channels: {', '.join(file.channels)}. Recipes: {', '.join(file.recipes) or 'none'}.")
    for warning in [*station_warnings(file, Clock()), *_access_warnings(file)]:
        print_note(f"Warning: {warning}.")
    for advice in _noise_advice(file, simulate=simulate):
        print_note(f"Note: {advice}.")
    _show_changes(file, simulate=simulate, as_json=as_json)
    note_an_outdated_schema(path)
    for_python = _channels_for_python(file)
    if for_python:
        print_note(
            f"Note: no instrument is given for {', '.join(for_python)}. So only a Python program can run this station, "
            'with gaugeline.Station(read=...). For the commands, write instrument = "..." in each channel.'
        )
    if limits:
        show_limits(file, as_json=as_json)
    if offline or limits:
        return
    # The database comes first, because it can be checked while a daemon has the instruments.
    all_ok = simulate or _check_database(file, as_json=as_json)
    functions = {file.channels[name].instrument for name in for_python}
    with open_instruments(file, simulate=simulate) as pool:
        for checkup in check_instruments(file, pool):
            if checkup.instrument in functions:
                continue
            all_ok = all_ok and checkup.ok
            if as_json:
                emit(checkup)
            else:
                _show_checkup(checkup)
    raise Exit(0 if all_ok else 3)


def _channels_for_python(file: "StationFile") -> list[str]:
    from gaugeline_drivers.callables import CallableKeys

    instruments = file.instruments
    return [name for name, keys in file.channels.items() if isinstance(instruments.get(keys.instrument), CallableKeys)]


def _noise_advice(file: "StationFile", *, simulate: bool) -> list[str]:
    from gaugeline.inspection.noise_evidence import noise_advice
    from gaugeline.records.reader import Reader

    path = file.journal_path(simulated=simulate)
    # Whoever checks a file may lack the right to read the journal. The page then still says it.
    with suppress(JournalError, UsageError), Reader(path) if path.exists() else nullcontext() as journal:
        return list(dict.fromkeys(advice for name in file.recipes for advice in noise_advice(file, name, journal)))
    return []


def _show_changes(file: "StationFile", *, simulate: bool, as_json: bool) -> None:
    from gaugeline.inspection.file_changes import changes_since_last_use
    from gaugeline.records.reader import Reader

    path = file.journal_path(simulated=simulate)
    if not path.exists():
        return
    try:
        with Reader(path) as journal:
            changes = changes_since_last_use(journal, file)
    except JournalError as error:
        print_note(f"Note: the file could not be compared with its last use: {error}.")
        return
    if changes and as_json:
        emit({"changes": changes})
    elif changes:
        say("Changed since its last use:")
        for change in changes:
            say(f"  {change.text}")


def _access_warnings(file: "StationFile") -> list[str]:
    """These are only warnings, because the person who checks may lack the right to read the daemon's secrets."""
    from gaugeline.daemon.web.access import read_tokens
    from gaugeline.daemon.web.tls import read_tls

    warnings = []
    for read_secrets in (read_tokens, read_tls):
        try:
            read_secrets(file)
        except UsageError as error:
            warnings.append(str(error))
    return warnings


def _check_database(file: "StationFile", *, as_json: bool) -> bool:
    if not file.database:
        return True
    from gaugeline.database.store import check_database

    found = check_database(file)
    if as_json:
        emit(found)
        return found.ok
    say(f"database {found.database}: {'ok' if found.ok else 'FAULT'}")
    if found.fault or found.note:
        say(f"  {found.fault or found.note}")
    return found.ok


def _show_checkup(checkup: "Checkup") -> None:
    state = f"ok {checkup.identity or ''}".strip() if checkup.ok else "FAULT"
    say(f"{checkup.instrument}: {state}")
    for reading in checkup.readings:
        say(f"  {reading.fault or f'{reading.channel}: {reading}'}")
    if checkup.fault and not any(reading.fault for reading in checkup.readings):
        say(f"  {checkup.fault}")


def read(
    path: StationPath,
    channel: Annotated[str | None, Argument(help="The channel to read. [default: the only one]")] = None,
    count: Annotated[int, Option(min=1, help="How many readings.")] = 1,
    characteristic: StepsOf = None,
    recipe: StepsRecipe = None,
    trace: Annotated[bool, Option("--trace", help="Show the bytes on the wire.")] = False,
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Show a channel's uncorrected readings."""
    from gaugeline.bench.checkup import shown_reading
    from gaugeline.bench.wiring import wire_channels
    from gaugeline.cli.channel_choice import choose_channel
    from gaugeline.opening import open_instruments
    from gaugeline.stationfile.loader import load

    file = load(path)
    channel, conditions = choose_channel(file, channel, characteristic, recipe)
    read_by = [file.channels[name].instrument for name in file.measured_channels([channel])]
    binary = all(file.instruments[name].driver == "modbus" for name in read_by)

    def show_bytes(link: str, direction: str, data: bytes) -> None:
        print_note(f"{link} {direction} {data.hex(' ') if binary else repr(data)[1:]}")

    failed = False
    with open_instruments(file, simulate=simulate, trace=show_bytes if trace else None) as pool:
        attach_operator(pool, simulated=simulate)
        channels, _, executor = wire_channels(file, pool)
        for _ in range(count):
            reading = shown_reading(executor, channels[channel], conditions)
            if reading.fault:
                failed = True
            if as_json:
                emit(reading)
            else:
                say(f"fault: {reading}" if reading.fault else str(reading))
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
    from gaugeline.inspection.request import Request
    from gaugeline.judging.preflight import load_checked
    from gaugeline.opening import open_station
    from gaugeline.records.alarm_table import Blocks
    from gaugeline.records.tags import parse_tags
    from gaugeline.records.verdict import Verdict

    file = load_checked(path)
    if not file.recipes:
        raise UsageError(f"{path} has no recipe; add [recipes.NAME.characteristics.CHANNEL] with its limits")
    request = Request(part, recipe, tags=parse_tags(tag))
    # With nobody at a terminal, a calibration that needs an operator gives a fault instead.
    ask = prompter(simulated=simulate) if simulate or sys.stdin.isatty() else None
    status = 0
    with open_station(file, simulate=simulate) as station:
        attach_operator(station.pool, simulated=simulate)
        unfinished = station.unfinished()
        if unfinished:
            print_note(f"Recorded as a fault: {station.inspect(unfinished).reason}")
        for _ in range(count):
            before = station.journal.count(Verdict)
            try:
                verdict = station.inspect(request, ask)
            except KeyboardInterrupt:
                with suppress(OSError):  # The terminal may be closed.
                    for recorded in station.journal.entries(Verdict, before):
                        show_verdict(recorded, as_json=as_json)
                raise
            show_verdict(verdict, as_json=as_json)
            status = max(status, _EXIT_STATUS[verdict.verdict])
            if station.journal_failure:
                print_note(f"error: {station.journal_failure}")
                raise Exit(3)
        if station.alarms.fault(Blocks.STATION):
            can_be_cleared = any(alarm.may_be_cleared for alarm in station.alarms.active.values())
            cure = " (`gaugeline clear`)" if can_be_cleared else ""
            print_note(f"error: the station is blocked: {station.blocking_fault()}{cure}")
            status = 3
    raise Exit(status)


@with_author
def clear(path: StationPath, simulate: Simulate = False, as_json: Json = False) -> None:
    """Clear a station's alarms, once their causes are mended."""
    from gaugeline.opening import open_station
    from gaugeline.stationfile.loader import load

    with open_station(load(path), simulate=simulate) as station:
        for alarm in station.clear():
            if as_json:
                emit(alarm)
            else:
                say(f"Cleared: {alarm.message}")
        for alarm in station.alarms.active.values():
            print_note(f"Still in force: {alarm.message}")
        raise Exit(1 if station.alarms.active else 0)


@with_author
def give_up(path: StationPath, simulate: Simulate = False, as_json: Json = False) -> None:
    """Give up a clean-up that cannot succeed, once the fixture is put right by hand. Needs --why."""
    from gaugeline.opening import open_station
    from gaugeline.stationfile.loader import load

    with open_station(load(path), simulate=simulate) as station:
        records = station.give_up()
    for record in records:
        if as_json:
            emit(record)
        else:
            say(f"Given up: {record.fault}")
    if not records:
        print_note("Nothing is left undone, so nothing was given up.")
