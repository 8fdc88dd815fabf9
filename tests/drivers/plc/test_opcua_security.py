"""Encrypted OPC UA with a user name, against node-opcua."""

import codecs
import time
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from gaugeline_drivers.plc import opcua_security
from tests.support import eventually
from tests.support.plc_servers import only, press

PASSWORD = "grüne Wiese 7"
SECURE = 'server_certificate = "plc.pem", username = "station", password_file = "password.txt", '
pytestmark = only("opcua")


@pytest.fixture
def station(plc, cable, tmp_path, cli):
    """The station file lies in a folder that is not the current one."""
    folder = tmp_path / "cell"
    folder.mkdir()
    (folder / "plc.pem").write_bytes(Path(plc.greeting).read_bytes())
    (folder / "password.txt").write_bytes(codecs.BOM_UTF8 + f"{PASSWORD}\r\n".encode())
    (folder / "station.toml").write_text(press(plc, cable.port).replace("url =", SECURE + "url ="), "utf-8")
    plc.set(Force=2000.0)
    return folder / "station.toml"


def introduce(plc, cli, station):
    """As the manual says: the first check makes the certificate, and the PLC is then told to trust it."""
    first = cli("check", station)
    assert first.status != 0
    assert "opcua-station.der to the PLC's trusted clients" in " ".join((first.out + first.err).split())
    plc.trust_the_rejected()
    return station.with_name("opcua-station.der").read_bytes()


def edit(station, old, new):
    station.write_text(station.read_text("utf-8").replace(old, new), "utf-8")


def test_the_station_makes_its_certificate_and_nothing_shows_the_password(plc, cable, cli, station):
    certificate = introduce(plc, cli, station)
    eventually(lambda: cli("check", station).status == 0)
    printed = ""
    for policy in ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"):
        edit(station, "url =", f'security_policy = "{policy}", url =')
        outcome = cli("inspect", station, "--json")
        assert outcome.row["verdict"] == "accept"
        printed += outcome.out + outcome.err + cli("read", station, "force", "--trace").err
        edit(station, f'security_policy = "{policy}", ', "")
    assert station.with_name("opcua-station.der").read_bytes() == certificate
    assert station.with_name("opcua-station.key").stat().st_mode & 0o077 == 0
    on_the_wire = b"".join(cable.sent)
    journal = b"".join(path.read_bytes() for path in station.parent.glob("station.db*"))
    assert b"Force" in journal
    assert b"Force" not in on_the_wire
    assert "Force" in printed
    assert b"Wiese" not in on_the_wire + journal + printed.encode()

    station.with_name("password.txt").write_text("Wiese", "utf-8")
    verdict = cli("inspect", station, "--json").row
    assert verdict["verdict"] == "fault"
    assert "check username and password_file" in verdict["reason"]
    assert "Wiese" not in verdict["reason"]

    # A server that is not the pinned one gets no session, and so no password.
    station.with_name("password.txt").write_text(PASSWORD, "utf-16")
    assert cli("inspect", station, "--json").row["verdict"] == "accept"
    edit(station, "plc.pem", "opcua-station.der")
    cable.sent.clear()
    assert "server_certificate" in cli("inspect", station, "--json").row["reason"]
    assert {message[:3] for message in cable.sent} == {b"HEL", b"OPN"}


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("plc.pem", None, "cannot read"),
        ("plc.pem", b"<html>", "is not a certificate"),
        ("password.txt", b"\n", "is empty"),
        ("opcua-station.key", b"?", "is not an RSA key"),
    ],
)
def test_a_wrong_file_is_named_before_anything_is_sent(cable, cli, station, name, content, words):
    path = station.with_name(name)
    path.unlink() if content is None else path.write_bytes(content)
    reason = cli("inspect", station, "--json").row["reason"]
    assert words in reason
    assert name in reason
    assert cable.sent == []


def test_a_refused_password_is_tried_rarely(plc, cable, cli, station, monkeypatch):
    def logins(parts):
        cable.sent.clear()
        assert {row["verdict"] for row in cli("inspect", station, "--json", "--count", parts).rows} == {"fault"}
        return sum(message.startswith(b"HEL") for message in cable.sent)

    introduce(plc, cli, station)
    eventually(lambda: cli("check", station).status == 0)
    station.with_name("password.txt").write_text("wrong", "utf-8")
    assert (logins(3), logins(3)) == (1, 0)
    monkeypatch.setattr(opcua_security, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 61))
    assert (logins(3), logins(3)) == (1, 0)
    assert "waits 5 min" in cli("inspect", station, "--json").row["reason"]
    station.with_name("password.txt").write_text(PASSWORD, "utf-8")
    assert cli("inspect", station, "--json").row["verdict"] == "accept"


@pytest.mark.parametrize("name", ["plc.pem", "opcua-station.der"])
def test_a_certificate_with_an_ec_key_is_named(cable, cli, station, name):
    key, subject, now = (
        ec.generate_private_key(ec.SECP256R1()),
        x509.Name.from_rfc4514_string("CN=PLC"),
        datetime.now(UTC),
    )
    certificate = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now, now).sign(key, hashes.SHA256())
    station.with_name(name).write_bytes(certificate.public_bytes(serialization.Encoding.DER))
    assert f"{name} has an EC key" in cli("inspect", station, "--json").row["reason"]
    assert cable.sent == []
