"""`gaugeline service`: run a station at every boot."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from gaugeline.cli.options import Simulate, StationPath
from gaugeline.cli.output import print_note, say
from gaugeline.common.errors import UsageError

if TYPE_CHECKING:
    from gaugeline.service.definition import ServiceManager, SystemChange
    from gaugeline.stationfile.model import StationFile

app = Typer(
    name="service", help="Run a station at every boot, as a systemd unit or a Windows service.", no_args_is_help=True
)
DryRun = Annotated[bool, Option("--dry-run", help="Show what would be done, and change nothing.")]


@app.command()
def install(
    path: StationPath,
    user: Annotated[
        str | None,
        Option(help="The account to run as. [default: the owner of the station's folder; on Windows, LocalService]"),
    ] = None,
    offline: Annotated[bool, Option("--offline", help="Install even if the instruments do not answer yet.")] = False,
    simulate: Simulate = False,
    dry_run: DryRun = False,
) -> None:
    """Check a station, install it as a service, and start it."""
    from gaugeline.common.clock import Clock
    from gaugeline.inspection.station_warnings import station_warnings
    from gaugeline.judging.preflight import load_checked
    from gaugeline.service.definition import SystemChange, service_for

    file = load_checked(path)
    _check_secrets(file)
    say(f"{path} is valid.")
    for warning in station_warnings(file, Clock()):
        print_note(f"Warning: {warning}.")
    service = service_for(file, path, simulate=simulate, user=user)
    manager = _manager()
    installed = manager.installed()
    for name, station in installed.items():
        if name.lower() == service.name.lower() and station != service.station:
            raise UsageError(f"the service {name} already runs {station}; remove it, or change station.name in {path}")
    # A station that was renamed has a service under its old name.
    earlier = [name for name, station in installed.items() if station == service.station]
    changes = []
    if not earlier:  # A service that is running holds the station and its instruments.
        changes.append(
            SystemChange("Check that the station is not running", lambda: _check_not_running(service.journal))
        )
        if not (offline or simulate):
            changes.append(SystemChange("Check that the instruments answer", lambda: _check_instruments(file)))
    for name in earlier:
        if name != service.name:
            changes += manager.remove_changes(name)
    changes += manager.install_changes(service)
    try:
        _carry_out(changes, manager, dry_run=dry_run)
    except UsageError as error:
        if service.name not in manager.installed():
            raise
        advice = "The service is installed. Mend the cause and install it again, or use `gaugeline service remove`."
        raise UsageError(f"{error}\n{advice}\n{manager.where_to_look(service)}") from None
    if not dry_run:
        say(f"The service {service.name} is running, and starts at every boot.\n{manager.where_to_look(service)}")


@app.command()
def remove(
    station: Annotated[str, Argument(metavar="STATION", help="The station file, or the name of the station.")],
    dry_run: DryRun = False,
) -> None:
    """Stop a station's service and remove it. The station file, the journal and the log stay."""
    from gaugeline.service.definition import service_name

    # The station file is not read, so this works even if it is broken or gone.
    manager = _manager()
    installed = manager.installed()
    for name, path in installed.items():
        if name in (station, service_name(station)) or path.resolve() == Path(station).resolve():
            _carry_out(manager.remove_changes(name), manager, dry_run=dry_run)
            if not dry_run:
                say(f"The service {name} is removed.")
            return
    others = ", ".join(f"{name} ({path})" for name, path in installed.items())
    raise UsageError(f"{station} is not installed as a service; installed are: {others or 'none'}")


def _manager() -> "ServiceManager":
    if sys.platform == "win32":
        from gaugeline.service.windows_service import WindowsServices as Manager
    else:
        from gaugeline.service.systemd_unit import Systemd as Manager
    return Manager()


def _carry_out(changes: list["SystemChange"], manager: "ServiceManager", *, dry_run: bool) -> None:
    if dry_run:
        say("This is a dry run, and nothing is changed. The steps would be:")
    else:
        manager.require_rights()
    for change in changes:
        say(change.text)
        if not dry_run:
            change.run()


def _check_secrets(file: "StationFile") -> None:
    """The daemon would refuse to start without them."""
    from gaugeline.daemon.web.access import read_tokens
    from gaugeline.daemon.web.tls import read_tls

    read_tokens(file)
    read_tls(file)


def _check_not_running(journal: Path) -> None:
    from gaugeline.common.files import owning

    if journal.exists():
        with owning(journal):
            pass


def _check_instruments(file: "StationFile") -> None:
    from gaugeline.bench.checkup import check_instruments
    from gaugeline.opening import open_instruments

    faults = []
    with open_instruments(file, simulate=False) as pool:
        for found in check_instruments(file, pool):
            # A reading may fail only because no part is on the gauge, so the advice names --offline.
            if not found.ok:
                reasons = [found.fault, *(reading.fault for reading in found.readings)]
                faults.append(next((reason for reason in reasons if reason), found.instrument))
    if faults:
        raise UsageError("\n".join([*faults, "Nothing was installed. Mend this, or add --offline to install anyway."]))
