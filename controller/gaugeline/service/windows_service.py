"""Installs a station as a Windows service, through pywin32."""

import ctypes
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from gaugeline.common.errors import UsageError
from gaugeline.service.definition import PREFIX, RESTART_SECONDS, STOP_SECONDS, Service, SystemChange
from gaugeline.service.supervisor import ENDED, log_path

assert sys.platform == "win32"

import winreg  # noqa: E402

import pywintypes  # noqa: E402
import win32service  # noqa: E402
import win32serviceutil  # noqa: E402

_SERVICES = r"SYSTEM\CurrentControlSet\Services"
_START_SECONDS = 120
_INVALID_LEVEL = 124
# The accounts that need no password: each one's full name, and the identifier by which icacls knows it in any language.
_ACCOUNTS = {
    "LocalService": (r"NT AUTHORITY\LocalService", "*S-1-5-19"),
    "NetworkService": (r"NT AUTHORITY\NetworkService", "*S-1-5-20"),
    "LocalSystem": ("LocalSystem", None),
}


class WindowsServices:
    """The service control manager of Windows."""

    def installed(self) -> dict[str, Path]:
        stations = {}
        with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, _SERVICES) as services:
            for index in range(winreg.QueryInfoKey(services)[0]):
                # Windows removes a deleted service a moment later, so the list can get shorter while it is read.
                with suppress(OSError):
                    name = winreg.EnumKey(services, index)
                    if name.startswith(PREFIX):
                        with winreg.OpenKey(services, rf"{name}\Parameters") as parameters:
                            stations[name] = Path(winreg.QueryValueEx(parameters, "Station")[0])
        return stations

    def require_rights(self) -> None:
        if not ctypes.windll.shell32.IsUserAnAdmin():
            raise UsageError("only an administrator can change services; start PowerShell with 'Run as administrator'")

    def install_changes(self, service: Service) -> list[SystemChange]:
        _refuse_what_a_service_cannot_reach(service)
        if (service.user or "LocalService") not in _ACCOUNTS:
            raise UsageError(f"--user: give one of {', '.join(_ACCOUNTS)}; set another account later in services.msc")
        account, identifier = _ACCOUNTS[service.user or "LocalService"]
        host = [sys.executable, "-P", "-m", "gaugeline.service.windows_host"]
        command = subprocess.list2cmdline([*host, service.name, str(service.watchdog_seconds), *service.run_arguments])
        changes = []
        if identifier:
            changes += [_grant(folder, account, identifier, may_write=True) for folder in _data_folders(service)]
            changes += [_grant(folder, account, identifier, may_write=False) for folder in _program_folders()]
        if service.name in self.installed():
            changes += self.remove_changes(service.name)
        created = f"Create the service {service.name}, which starts at boot as {account} and runs:\n  {command}"
        changes.append(SystemChange(created, partial(_create, service, command, account)))
        changes.append(SystemChange(f"Start it, with its log in {log_path(service.station)}", partial(_start, service)))
        return changes

    def remove_changes(self, name: str) -> list[SystemChange]:
        return [
            SystemChange(f"Stop the service {name}", partial(_stop, name)),
            SystemChange(f"Delete the service {name}", partial(_delete, name)),
        ]

    def where_to_look(self, service: Service) -> str:
        return f"State: Get-Service {service.name}\nLog:   {log_path(service.station)}"


def _refuse_what_a_service_cannot_reach(service: Service) -> None:
    if "WindowsApps" in Path(sys.base_prefix).parts:
        raise UsageError("a service cannot run the Python of the Microsoft Store; install Python for all users")
    for path in (service.station, service.journal, Path(sys.prefix).resolve()):
        if path.drive.startswith("\\\\"):
            raise UsageError(f"{path} is on the network, which a service cannot use at boot; move it to this computer")
    for folder in (service.station.parent, service.journal.parent):
        if folder in (Path(folder.anchor), Path.home()):
            raise UsageError(f"the service would get the right to change all of {folder}; give the station a folder")


def _data_folders(service: Service) -> list[Path]:
    shared_instruments = Path(os.environ.get("PROGRAMDATA", r"C:\ProgramData"), "gaugeline")
    return _outermost({service.station.parent, service.journal.parent, shared_instruments})


def _program_folders() -> list[Path]:
    """The folders of Python and Gaugeline, except under Program Files, which every account may read."""
    source = Path(__file__).parents[3]  # An editable install keeps it outside the environment.
    folders = _outermost({Path(sys.prefix), Path(sys.base_prefix), source})
    return [folder for folder in folders if not folder.is_relative_to(os.environ.get("PROGRAMFILES", "?"))]


def _outermost(folders: set[Path]) -> list[Path]:
    return sorted(folder for folder in folders if folders.isdisjoint(folder.parents))


def _grant(folder: Path, account: str, identifier: str, *, may_write: bool) -> SystemChange:
    def run() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        rights = "(OI)(CI)M" if may_write else "(OI)(CI)RX"
        command = ["icacls", str(folder), "/grant", f"{identifier}:{rights}", "/Q"]
        ended = subprocess.run(command, capture_output=True, encoding="oem", errors="replace")
        if ended.returncode:
            raise UsageError(f"{folder}: cannot give {account} access ({ended.stderr.strip()}); check its owner")

    return SystemChange(f"Let {account} {'change' if may_write else 'read'} {folder}", run)


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except pywintypes.error as error:
        cure = "close the Services window if it is open, and try again"
        raise UsageError(f"Windows could not {what} ({error.strerror.rstrip('.')}); {cure}") from None


@contextmanager
def _closing_handle(handle: Any) -> Iterator[Any]:
    try:
        yield handle
    finally:
        win32service.CloseServiceHandle(handle)


def _create(service: Service, command: str, account: str) -> None:
    recovery = {
        "ResetPeriod": 3600,
        "RebootMsg": "",
        "Command": "",
        "Actions": [(win32service.SC_ACTION_RESTART, 1000 * RESTART_SECONDS)],
    }
    with (
        _explained(f"create the service {service.name}"),
        _closing_handle(win32service.OpenSCManager(None, None, win32service.SC_MANAGER_ALL_ACCESS)) as manager,
    ):
        created = win32service.CreateService(
            manager,
            service.name,
            f"Gaugeline station {service.name.removeprefix(PREFIX)}",
            win32service.SERVICE_ALL_ACCESS,
            win32service.SERVICE_WIN32_OWN_PROCESS,
            win32service.SERVICE_AUTO_START,
            win32service.SERVICE_ERROR_NORMAL,
            command,
            None,
            False,
            None,
            account,
            None,
        )
        with _closing_handle(created):
            with winreg.CreateKey(winreg.HKEY_LOCAL_MACHINE, rf"{_SERVICES}\{service.name}\Parameters") as parameters:
                winreg.SetValueEx(parameters, "Station", 0, winreg.REG_SZ, str(service.station))
            # The supervisor restarts the station, and with these settings Windows restarts the supervisor.
            change = partial(win32service.ChangeServiceConfig2, created)
            change(win32service.SERVICE_CONFIG_FAILURE_ACTIONS, recovery)
            _restart_after_an_error_too(created)
            change(win32service.SERVICE_CONFIG_PRESHUTDOWN_INFO, 1000 * STOP_SECONDS)
            change(win32service.SERVICE_CONFIG_DESCRIPTION, f"Runs {service.station}")


def _restart_after_an_error_too(service: Any) -> None:
    """Without this flag, Windows restarts a service only after a crash, and not when it ends with an error."""
    try:
        win32service.ChangeServiceConfig2(service, win32service.SERVICE_CONFIG_FAILURE_ACTIONS_FLAG, True)
    except pywintypes.error as error:
        if error.winerror != _INVALID_LEVEL:  # Wine does not have this setting.
            raise


def _start(service: Service) -> None:
    """Start the service, and wait until its log says that the station runs."""
    log = log_path(service.station)
    old_size = log.stat().st_size if log.exists() else 0
    with _explained(f"start the service {service.name}"):
        win32serviceutil.StartService(service.name)
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline and not _is_stopped(service.name):
        lines = _lines_after(log, old_size)
        events = [_event(line) for line in lines]
        if "started" in events:
            return
        if ENDED in events:
            raise UsageError("the station did not start:\n" + "\n".join(lines[: events.index(ENDED)][-10:]))
        time.sleep(0.2)
    raise UsageError("the station has not started; see its log, and the Application log of the Event Viewer")


def _lines_after(log: Path, offset: int) -> list[str]:
    try:
        data = log.read_bytes()
    except OSError:
        return []
    if len(data) >= offset:  # A shorter file has been rotated, so all of it is new.
        data = data[offset:]
    return data.decode(errors="replace").splitlines()


def _event(line: str) -> object:
    try:
        return json.loads(line)["event"]
    except (ValueError, KeyError, TypeError):
        return None


def _is_stopped(name: str) -> bool:
    return bool(win32serviceutil.QueryServiceStatus(name)[1] == win32service.SERVICE_STOPPED)


def _stop(name: str) -> None:
    deadline = time.monotonic() + STOP_SECONDS + 10
    with _explained(f"stop the service {name}"):
        while not _is_stopped(name):
            if time.monotonic() > deadline:
                raise UsageError(f"the service {name} has not stopped; see its log")
            with suppress(pywintypes.error):  # It refuses while it is starting, or already stopping.
                win32serviceutil.StopService(name)
            time.sleep(0.2)


def _delete(name: str) -> None:
    with (
        _explained(f"delete the service {name}"),
        _closing_handle(win32service.OpenSCManager(None, None, win32service.SC_MANAGER_CONNECT)) as manager,
        _closing_handle(win32service.OpenService(manager, name, win32service.SERVICE_ALL_ACCESS)) as service,
    ):
        win32service.DeleteService(service)
    # Windows deletes it only after its process has ended, and until then the name cannot be used again.
    deadline = time.monotonic() + 10
    while name in WindowsServices().installed() and time.monotonic() < deadline:
        time.sleep(0.1)
