"""The settings with which a station connects to its database."""

from typing import Any

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.loader import read_secret
from gaugeline.stationfile.model import StationFile

# With these, a dead link ends in about a minute, whatever was under way.
_TIMEOUTS = {"connect_timeout": 10, "keepalives_idle": 30, "keepalives_interval": 10, "tcp_user_timeout": 60_000}
_SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
"""From the weakest to the strongest."""
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def settings_of(file: StationFile) -> dict[str, Any]:
    """The arguments for `psycopg.connect`. Raises UsageError."""
    try:
        from psycopg import ProgrammingError
        from psycopg.conninfo import conninfo_to_dict
    except ImportError:
        cure = 'in the Gaugeline folder run: pip install ".[database]"'
        raise UsageError(f"[database] needs the database extra; {cure}") from None
    keys = file.database
    if not keys:
        raise UsageError(f"{file.path} names no database; add [database] with its url")
    try:
        given = {key: value for key, value in conninfo_to_dict(keys.url).items() if value}
    except ProgrammingError:  # Its own message would show a password.
        problem = "database.url cannot be read; check its parameters, and write % as %25"
        raise UsageError(f"{file.path}: {problem}") from None

    settings: dict[str, Any] = {**_TIMEOUTS, "application_name": "gaugeline", **given, "client_encoding": "utf8"}
    if keys.ca_file:
        settings["sslrootcert"] = str(file.beside(keys.ca_file))
    resolved = _as_libpq_resolves(settings)
    # The server is named outright, so that the connection goes to the one for which sslmode is chosen.
    for key in ("host", "hostaddr", "port"):
        if key in resolved:
            settings[key] = resolved[key]
    if "sslmode" not in given:
        ours = "prefer" if _is_local(resolved) and not keys.ca_file else "verify-full"
        theirs = resolved.get("sslmode", ours)
        # An unknown word is passed on, so that libpq refuses it.
        settings["sslmode"] = max(ours, theirs, key=_SSL_MODES.index) if theirs in _SSL_MODES else theirs
    if keys.password_file:
        settings["password"] = read_secret(file, keys.password_file)
    return settings


def _as_libpq_resolves(settings: dict[str, Any]) -> dict[str, str]:
    """The settings after libpq has added those of a service file and of the PG variables."""
    from psycopg.conninfo import make_conninfo
    from psycopg.pq import PGconn

    # libpq reads a service file only when it starts to connect. The invalid value stops it before it uses the network.
    attempt = PGconn.connect_start(make_conninfo(**settings | {"channel_binding": "invalid"}).encode())
    try:
        return {option.keyword.decode(): option.val.decode(errors="replace") for option in attempt.info if option.val}
    finally:
        attempt.finish()


def _is_local(settings: dict[str, str]) -> bool:
    """Whether every server that libpq may try is on this computer. An empty host is the default socket."""
    hosts = settings.get("host", "").split(",")
    addresses = settings.get("hostaddr", "").split(",")
    if all(addresses):
        hosts = []
    return all(not host or host in _LOOPBACK or host.startswith(("/", "@")) for host in (*hosts, *addresses))
