"""Installs a station as a systemd unit."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from gaugeline.common.errors import UsageError
from gaugeline.common.files import drafting
from gaugeline.service.definition import PREFIX, RESTART_SECONDS, STOP_SECONDS, Service, SystemChange

assert sys.platform != "win32"

import grp  # noqa: E402
import pwd  # noqa: E402

UNIT_FOLDER = Path("/etc/systemd/system")
_STATION_KEY = "X-GaugelineStation="
_UNIT = """\
# Written by `gaugeline service install`. To change it, use `systemctl edit {name}`.
[Unit]
Description=Gaugeline station {station_name}
{station_line}
After=network-online.target time-sync.target
Wants=network-online.target
StartLimitIntervalSec=0

[Service]
Type=notify
User={user}
SupplementaryGroups={groups}
WorkingDirectory={folder}/
ExecStart={command}
ExecReload=/bin/kill -HUP $MAINPID
WatchdogSec={watchdog_seconds}
Restart=always
RestartSec={restart_seconds}
TimeoutStopSec={stop_seconds}
# The verdicts are in the station's journal. The log goes to journald, which rotates it.
StandardOutput=null
StandardError=journal
SyslogIdentifier={name}
# For a PLC that insists on port 502.
AmbientCapabilities=CAP_NET_BIND_SERVICE
NoNewPrivileges=yes
ProtectSystem=full
ReadWritePaths={journal_folder}

[Install]
WantedBy=multi-user.target
"""


class Systemd:
    """The service manager of Linux."""

    def installed(self) -> dict[str, Path]:
        stations = {}
        for unit in UNIT_FOLDER.glob(f"{PREFIX}*.service"):
            with suppress(OSError, UnicodeError):
                for line in unit.read_text("utf-8").splitlines():
                    if line.startswith(_STATION_KEY):
                        stations[unit.stem] = Path(line.removeprefix(_STATION_KEY))
        return stations

    def require_rights(self) -> None:
        if not shutil.which("systemctl") or not UNIT_FOLDER.is_dir():
            raise UsageError("this computer has no systemd; let its own service manager start `gaugeline run STATION`")
        if not os.access(UNIT_FOLDER, os.W_OK):
            raise UsageError(f"only root can write to {UNIT_FOLDER}; run: sudo {sys.executable} -m gaugeline service …")

    def install_changes(self, service: Service) -> list[SystemChange]:
        path = _unit_path(service.name)
        if path.exists() and service.name not in self.installed():
            raise UsageError(f"{path} was not written by this command; remove it, or change station.name")
        text = unit_text(service)

        def write() -> None:
            with drafting(path) as draft:
                draft.write_text(text, "utf-8")
                draft.chmod(0o644)

        return [
            SystemChange(f"Write {path}:\n\n{text}", write),
            _systemctl("daemon-reload"),
            _systemctl("enable", path.name),
            # For a unit of Type=notify, this returns when the station is ready.
            _systemctl("restart", path.name),
        ]

    def remove_changes(self, name: str) -> list[SystemChange]:
        path = _unit_path(name)
        return [
            _systemctl("disable", "--now", path.name),
            SystemChange(f"Delete {path}", path.unlink),
            _systemctl("daemon-reload"),
        ]

    def where_to_look(self, service: Service) -> str:
        return f"State: systemctl status {service.name}\nLog:   journalctl -u {service.name}"


def unit_text(service: Service) -> str:
    # Without -P, a file such as numpy.py beside the station file would be imported in place of the library.
    command = [sys.executable, "-P", "-m", "gaugeline", *service.run_arguments]
    groups = {group.gr_name for group in grp.getgrall()}
    return _UNIT.format(
        name=service.name,
        station_name=service.name.removeprefix(PREFIX),
        station_line=f"{_STATION_KEY}{service.station}",
        user=_account(service),
        groups="dialout" if "dialout" in groups else "",  # This group may open serial ports.
        folder=str(service.station.parent).replace("%", "%%"),
        command=" ".join(_quoted(word).replace("$", "$$") for word in command),
        watchdog_seconds=service.watchdog_seconds,
        restart_seconds=RESTART_SECONDS,
        stop_seconds=STOP_SECONDS,
        journal_folder=_quoted(f"-{service.journal.parent}"),
    )


def _account(service: Service) -> str:
    """By default the owner of the station's folder, who can already write the journal there."""
    if service.user is None:
        owner = service.station.parent.stat().st_uid
        try:
            return pwd.getpwuid(owner).pw_name
        except KeyError:
            return str(owner)
    try:
        return pwd.getpwnam(service.user).pw_name
    except KeyError:
        raise UsageError(f"--user: there is no user {service.user!r}; create it with `useradd --system`") from None


def _quoted(word: str) -> str:
    """One word of a unit file, in which systemd expands nothing."""
    if re.fullmatch(r"[A-Za-z0-9_./-]+", word):
        return word
    escaped = word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return f'"{escaped}"'


def _unit_path(name: str) -> Path:
    return UNIT_FOLDER / f"{name}.service"


def _systemctl(*arguments: str) -> SystemChange:
    command = ["systemctl", *arguments]

    def run() -> None:
        ended = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if ended.returncode:
            raise UsageError(f"`{' '.join(command)}` failed: {ended.stderr.strip()}")

    return SystemChange(f"Run {' '.join(command)}", run)
