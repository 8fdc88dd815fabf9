"""The connection to the database is never less protected than libpq's own settings, or than the manual says."""

import os

import pytest

from gaugeline.database.settings import settings_of
from gaugeline.stationfile.loader import load
from tests.support import needs_linux
from tests.support.stations import resistor

needs_linux("a libpq that sees changes to the environment")

# Nothing here connects. The remote host is a name that cannot exist.
SERVICES = """
[remote]
host=db.invalid
[strict]
host=127.0.0.1
sslmode=verify-full
[lax]
host=db.invalid
sslmode=disable
"""


@pytest.mark.parametrize(
    ("url", "environment", "host", "mode"),
    [
        ("127.0.0.1/plant", {}, "127.0.0.1", "prefer"),
        ("/plant", {}, None, "prefer"),
        ("db.invalid/plant", {}, "db.invalid", "verify-full"),
        ("127.0.0.1,db.invalid/plant", {}, "127.0.0.1,db.invalid", "verify-full"),
        ("db.invalid/plant?sslmode=disable", {}, "db.invalid", "disable"),
        ("/plant?service=remote", {}, "db.invalid", "verify-full"),
        ("/plant?service=strict", {}, "127.0.0.1", "verify-full"),
        ("/plant?service=lax", {}, "db.invalid", "verify-full"),
        ("/plant?service=strict", {"PGHOST": "db.invalid"}, "127.0.0.1", "verify-full"),
        ("/plant", {"PGSERVICE": "remote"}, "db.invalid", "verify-full"),
        ("/plant", {"PGHOST": "db.invalid"}, "db.invalid", "verify-full"),
        ("/plant", {"PGHOST": "db.invalid", "PGSSLMODE": "prefer"}, "db.invalid", "verify-full"),
        ("localhost/plant", {"PGHOSTADDR": "db.invalid"}, "localhost", "verify-full"),
        ("127.0.0.1/plant", {"PGSSLMODE": "require"}, "127.0.0.1", "require"),
        ("127.0.0.1/plant", {"PGSSLROOTCERT": "system"}, "127.0.0.1", "verify-full"),
    ],
)
def test_the_stronger_of_the_two_modes_is_used(write, monkeypatch, url, environment, host, mode):
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)
    for name, value in {"PGSERVICEFILE": str(write(SERVICES, "services")), **environment}.items():
        monkeypatch.setenv(name, value)
    settings = settings_of(load(write(resistor(f'[database]\nurl = "postgresql://{url}"'))))
    assert (settings.get("host"), settings["sslmode"]) == (host, mode)
