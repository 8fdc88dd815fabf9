"""Reads the certificate and the key for HTTPS, and says what is wrong with them."""

import re
import ssl
from pathlib import Path

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.model import StationFile

_LARGEST_FILE = 1_000_000
_CERTIFICATE = rb"-----BEGIN (TRUSTED )?CERTIFICATE-----"
_KEY = rb"-----BEGIN [A-Z ]*PRIVATE KEY-----"


def read_tls(file: StationFile) -> ssl.SSLContext | None:
    """None if the station file asks for plain HTTP."""
    if file.http.certificate is None or file.http.key is None:
        return None
    certificate = file.beside(file.http.certificate)
    key = file.beside(file.http.key)
    _require_pem("certificate", certificate, _CERTIFICATE)
    _require_pem("key", key, _KEY)

    def refuse_password() -> bytes:
        raise UsageError(
            f"http.key: {key} is protected by a password, and a daemon cannot ask for one; "
            f"make a copy without it: openssl pkey -in {key.name} -out plain.key"
        )

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(certificate, key, refuse_password)
    except ssl.SSLError as error:
        raise UsageError(_explain(error, certificate, key)) from None
    return context


def _require_pem(name: str, path: Path, first_line: bytes) -> None:
    try:
        with path.open("rb") as stream:
            content = stream.read(_LARGEST_FILE)
    except OSError as error:
        raise UsageError(f"http.{name}: cannot read {path} ({error.strerror}); check its name and rights") from None
    if re.search(first_line, content):
        return
    if re.search(_CERTIFICATE, content):
        cure = "it holds a certificate, so check that certificate and key are not swapped"
    elif re.search(_KEY, content):
        cure = "it holds a key, so check that certificate and key are not swapped"
    elif b"CERTIFICATE REQUEST" in content:
        cure = "it is the request for a certificate, so use the file that you got in return"
    else:
        cure = "use a plain text file with a line that starts with -----BEGIN, and convert a .pfx or .der file first"
    raise UsageError(f"http.{name}: {path} holds no {name} in PEM format; {cure}")


def _explain(error: ssl.SSLError, certificate: Path, key: Path) -> str:
    reason = error.reason or ""
    if "MISMATCH" in reason or reason == "NO_CERTIFICATE_ASSIGNED":
        return (
            f"http.key: {key} does not belong to the first certificate in {certificate}; "
            "use the key that it was made with, and put the station's own certificate first in its file"
        )
    if "TOO_SMALL" in reason or "TOO_WEAK" in reason:
        return (
            f"http.certificate: {certificate} is too weak; make a new one with SHA-256 and a key of 2048 bits or more"
        )
    return f"http.certificate: {certificate} or its key {key} is damaged; copy both files again"
