"""The operator's token, and HTTPS."""

import http.client
import ipaddress
import json
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from gaugeline.common.errors import UsageError
from gaugeline.daemon.web.access import Role, read_tokens
from gaugeline.daemon.web.tls import read_tls
from gaugeline.stationfile.loader import load
from tests.support import PATIENCE, eventually, patient
from tests.support.stations import CALIBRATED_BY_HAND, SERVED, resistor

FULL, OPERATOR = "a-token-for-the-tests", "the-operators-own-token"
TOKENS = f'token = "{FULL}"\noperator_token_file = "operator.token"\n'
HTTPS = 'certificate = "station.crt"\nkey = "station.key"\n'
GOOD = "[simulation.channels.r]\nvalue = 1500.0\n"
PEM, DER = serialization.Encoding.PEM, serialization.Encoding.DER


def test_an_operator_runs_parts_and_every_other_change_needs_the_full_token(daemon, write, tmp_path):
    (tmp_path / "operator.token").write_text(f"{OPERATOR}\r\n", "utf-16")  # As PowerShell saves it.
    text = patient(resistor(SERVED + TOKENS + GOOD)).replace('name = "test"', 'name = "test"\ntags = ["lot"]')
    running = daemon(write(text), "--simulate")

    def send(token, method, path, body=None):
        return running.request(method, path, body, Authorization=f"Bearer {token}")

    allowed = {
        ("PUT", "/api/tags"): ({"tags": {"lot": "L7"}}, 200),
        ("PUT", "/api/recipe"): ({"name": "b"}, 200),
        ("POST", "/api/inspect"): ({"part": "A"}, 200),
        ("POST", "/api/answer"): ({"step": 1}, 409),
        ("POST", "/api/readings"): (None, 200),
        ("DELETE", "/api/standing"): (None, 204),
    }
    for route, (body, status) in allowed.items():
        assert send(OPERATOR, *route, body)[0] == status, route
    last = send(OPERATOR, "GET", "/api/status")[1]["last"]
    assert (last["part"], last["recipe"], last["tags"], last["verdict"]) == ("A", "b", {"lot": "L7"}, "accept")

    paths = send(OPERATOR, "GET", "/openapi.json")[1]["paths"]
    changing = {(method.upper(), path) for path in paths for method in paths[path] if method != "get"}
    closed = sorted(changing - allowed.keys())
    assert {"/api/alarms/clear", "/api/reload", "/api/calibrate/continue"} <= {path for _, path in closed}
    for route in closed:
        status, answer = send(OPERATOR, *route)
        assert (status, "full token" in answer["detail"]) == (403, True), route
    assert not running.events("reloaded")
    for route in closed:
        assert send(FULL, *route)[0] in (200, 409, 422), route
    assert running.events("reloaded")

    assert [send(token, "GET", "/api/access")[1]["role"] for token in (FULL, OPERATOR)] == ["full", "operator"]
    assert [send(token, "GET", "/api/status")[0] for token in ("", OPERATOR[:-1], OPERATOR + "x")] == [401] * 3
    assert OPERATOR not in running.log


def test_a_route_that_nobody_has_listed_is_closed_to_the_operator():
    for route in [("POST", "/api/new"), ("PATCH", "/api/tags"), ("POST", "/api/inspect/../reload")]:
        assert (Role.OPERATOR.may(*route), Role.FULL.may(*route)) == (False, True)


@pytest.mark.parametrize(
    ("keys", "content", "words"),
    [
        (TOKENS, FULL, "same as the full token"),
        (TOKENS, "short", "at least 16"),
        (TOKENS, "", "at least 16"),
        (TOKENS, None, "http.operator_token_file: .*operator.token"),
        ('operator_token_file = "operator.token"\n', OPERATOR, "add token_file"),
        ('certificate = "station.crt"\n', None, "add key"),
        ('key = "station.key"\n', None, "add certificate"),
    ],
)
def test_wrong_keys_and_token_files_are_explained(write, tmp_path, keys, content, words):
    if content is not None:
        (tmp_path / "operator.token").write_text(content, "utf-8")
    with pytest.raises(UsageError, match=words):
        read_tokens(load(write(resistor(SERVED + keys))))


def new_key():
    return ec.generate_private_key(ec.SECP256R1())


def key_file(key, password=None):
    lock = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
    return key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, lock)


def certificate_file(key, encoding=PEM):
    name = x509.Name.from_rfc4514_string("CN=station")
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    return builder.add_extension(address, critical=False).sign(key, hashes.SHA256()).public_bytes(encoding)


KEY = new_key()
CERTIFICATE = certificate_file(KEY)
WEAK = rsa.generate_private_key(65537, 1024)


def test_https_is_served_with_the_given_certificate_and_plain_http_is_not(daemon, write, tmp_path):
    (tmp_path / "station.crt").write_bytes(b"\xef\xbb\xbf" + CERTIFICATE.replace(b"\n", b"\r\n"))
    (tmp_path / "station.key").write_bytes(key_file(KEY))
    running = daemon(write(resistor(SERVED + HTTPS + GOOD)), "--simulate")
    assert running.url == f"https://127.0.0.1:{running.port}/"
    with pytest.raises((OSError, http.client.HTTPException)):
        running.request("POST", "/api/inspect")
    trusting = ssl.create_default_context(cadata=CERTIFICATE.decode())
    with closing(http.client.HTTPSConnection("127.0.0.1", running.port, timeout=PATIENCE, context=trusting)) as client:
        client.request("POST", "/api/inspect", headers={"Origin": running.url.rstrip("/")})
        assert json.load(client.getresponse()).items() >= {"seq": 1, "verdict": "accept"}.items()
    assert running.stop() == 0
    assert "error" not in running.log


BAD_FILES = {
    "no certificate": (None, key_file(KEY), "http.certificate: cannot read .*station.crt"),
    "no key": (CERTIFICATE, None, "http.key: cannot read .*station.key"),
    "swapped": (key_file(KEY), CERTIFICATE, "swapped"),
    "binary": (certificate_file(KEY, DER), key_file(KEY), "no certificate in PEM format.*convert"),
    "empty": (CERTIFICATE, b"", "no key in PEM format"),
    "a request": (CERTIFICATE.replace(b"CERTIFICATE", b"CERTIFICATE REQUEST"), key_file(KEY), "the request for"),
    "cut short": (CERTIFICATE[:200], key_file(KEY), "damaged"),
    "password": (CERTIFICATE, key_file(KEY, b"secret"), "protected by a password"),
    "another key": (CERTIFICATE, key_file(new_key()), "does not belong"),
    "another kind of key": (CERTIFICATE, key_file(WEAK), "does not belong"),
    "weak": (certificate_file(WEAK), key_file(WEAK), "too weak"),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_a_bad_certificate_or_key_is_explained(write, tmp_path, case):
    certificate, key, words = BAD_FILES[case]
    for name, content in [("station.crt", certificate), ("station.key", key)]:
        if content is not None:
            (tmp_path / name).write_bytes(content)
    with pytest.raises(UsageError, match=words):
        read_tls(load(write(resistor(SERVED + HTTPS))))


def test_only_the_full_token_answers_in_a_calibration_by_hand(daemon, write, tmp_path):
    (tmp_path / "operator.token").write_text(OPERATOR, "utf-8")
    text = CALIBRATED_BY_HAND + SERVED + TOKENS
    running = daemon(write(text), "--simulate")

    def send(token, path, body=None):
        return running.request(
            "GET" if path == "status" else "POST", f"/api/{path}", body, Authorization=f"Bearer {token}"
        )

    def step():
        return eventually(lambda: send(OPERATOR, "status")[1]["question"])["step"]

    assert send(FULL, "calibrate")[0] == 202
    with ThreadPoolExecutor() as pool:
        placed = pool.submit(send, FULL, "calibrate/continue")
        asked = step()
        for body in ({"text": "12.1"}, {"give_up": True}):
            assert send(OPERATOR, "answer", {"step": asked, **body})[0] == 403
        for n in (0, 2):
            eventually(lambda n=n: step() == asked + n)
            assert send(FULL, "answer", {"step": asked + n, "text": "12.00"})[0] == 200
        placed.result(PATIENCE)
        assert send(FULL, "calibrate/continue")[1]["calibrations"][0]["standards"][0]["raw"] == [12, 12]
        part = pool.submit(send, OPERATOR, "inspect")
        assert send(OPERATOR, "answer", {"step": step(), "text": "12.01"})[0] == 200
        assert part.result(PATIENCE)[1]["verdict"] == "accept"
