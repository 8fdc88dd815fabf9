"""What a station's service is, and what a service manager must be able to do with it."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.model import StationFile

PREFIX = "gaugeline-"
RESTART_SECONDS = 2
STOP_SECONDS = 90
"""How long the station may take to finish its part, before it is killed."""


@dataclass(frozen=True)
class Service:
    """The settings of one station's service."""

    name: str
    station: Path
    journal: Path
    simulate: bool
    user: str | None
    watchdog_seconds: int
    """The station is restarted if its engine gives no sign of life for this long."""

    @property
    def run_arguments(self) -> list[str]:
        """The arguments of the `gaugeline` command that runs the station."""
        arguments = ["run", str(self.station), "--json"]
        if self.simulate:
            arguments.append("--simulate")
        return arguments


@dataclass(frozen=True)
class SystemChange:
    """One change to the computer, with the text that tells a person about it."""

    text: str
    run: Callable[[], object]


class ServiceManager(Protocol):
    """systemd, or the service control manager of Windows. Only `SystemChange.run` changes anything."""

    def installed(self) -> dict[str, Path]:
        """The station file of each Gaugeline service, by the name of the service."""

    def require_rights(self) -> None:
        """Raise UsageError if this user cannot install or remove a service here."""

    def install_changes(self, service: Service) -> list[SystemChange]:
        """Install the service or replace it, start it, and wait until the station runs."""

    def remove_changes(self, name: str) -> list[SystemChange]: ...

    def where_to_look(self, service: Service) -> str:
        """How to see the state and the log of the service."""


def service_name(station_name: str) -> str:
    return PREFIX + re.sub(r"[^A-Za-z0-9_.-]", "_", station_name)


def service_for(file: StationFile, path: Path, *, simulate: bool, user: str | None) -> Service:
    station = path.absolute().parent.resolve() / path.name
    journal = file.journal_path(simulated=simulate).resolve()
    for text in (str(station), str(journal), user or ""):
        if not text.isprintable():
            raise UsageError(f"{text!r} holds a line break or another invisible character; rename it")
    longest_call = max((keys.longest_call for keys in file.instruments.values()), default=0)
    watchdog_seconds = max(60, math.ceil(longest_call) + 10)
    return Service(service_name(file.station.name), station, journal, simulate, user, watchdog_seconds)
