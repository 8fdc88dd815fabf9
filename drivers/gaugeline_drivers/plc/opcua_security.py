"""The certificates and the password of an encrypted OPC UA connection."""

import codecs
import datetime
import os
import socket
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID, PublicKeyAlgorithmOID

from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.plc.connection import refusal
from gaugeline_drivers.plc.keys import OpcUaKeys

_LARGEST_FILE = 1 << 16
_YEARS_VALID = 20
# The channels and the handshake connect from two threads, and both must end up with the same certificate.
_MAKING = threading.Lock()
_MINUTES_AFTER_A_REFUSAL = (1, 5, 15, 60)


@dataclass(frozen=True)
class Login:
    """A user of a PLC. One that was refused is tried rarely, because a PLC may lock the account after a few tries."""

    url: str
    username: str
    password: str = field(repr=False)
    saved_at: int
    """When the password's file was saved. A file that is saved again is a new login, and so is tried at once."""

    def require_its_turn(self) -> None:
        refused = _REFUSED.get(self)
        if refused and time.monotonic() < refused.next_try:
            raise refusal(refused.reason)

    def refused(self, fault: InstrumentFault) -> InstrumentFault:
        """Keep the refusal, and give the fault that says when the next try comes."""
        count = _REFUSED[self].count if self in _REFUSED else 0
        minutes = _MINUTES_AFTER_A_REFUSAL[min(count, len(_MINUTES_AFTER_A_REFUSAL) - 1)]
        reason = f"{fault}. The station waits {minutes} min before it tries again, or until that file is saved again"
        _REFUSED[self] = _Refusal(count + 1, time.monotonic() + 60 * minutes, reason)
        return refusal(reason)


@dataclass(frozen=True)
class _Refusal:
    count: int
    next_try: float
    reason: str


# The channels and the handshake each have a driver, and a reload makes new ones. The PLC counts the tries of them all.
_REFUSED: dict[Login, _Refusal] = {}


@dataclass(frozen=True)
class Credentials:
    """What the station needs for an encrypted connection."""

    server_certificate: x509.Certificate
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey = field(repr=False)
    application_uri: str
    login: Login | None


def load_credentials(keys: OpcUaKeys, server_certificate: str) -> Credentials:
    """Read the files. The station's own certificate and key are made if they are missing. Raises InstrumentFault."""
    certificate_path, key_path = keys.path_of(keys.certificate), keys.path_of(keys.key)
    with _MAKING:
        if not certificate_path.exists():
            _make_certificate(certificate_path, key_path)
    certificate, key = _certificate_in(certificate_path), _key_in(key_path)
    if certificate.public_key() != key.public_key():
        raise refusal(f"{key_path} is not the key of {certificate_path}; remove both, and the station makes new ones")
    return Credentials(
        server_certificate=_certificate_in(keys.path_of(server_certificate)),
        certificate=certificate,
        key=key,
        application_uri=_application_uri(certificate, certificate_path),
        login=_login(keys),
    )


def _login(keys: OpcUaKeys) -> Login | None:
    if keys.username is None or keys.password_file is None:
        return None
    path = keys.path_of(keys.password_file)
    return Login(keys.url, keys.username, _password_in(path), path.stat().st_mtime_ns)


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_LARGEST_FILE)
    except OSError as error:
        raise refusal(f"cannot read {path} ({error.strerror}); check its name and its rights") from None


def _password_in(path: Path) -> str:
    data = _read(path)
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        password = data.decode(encoding).strip()
    except UnicodeError:
        raise refusal(f"{path} is not UTF-8 text; save it again as UTF-8") from None
    if not password:
        raise refusal(f"{path} is empty; write the password into it")
    return password


def _certificate_in(path: Path) -> x509.Certificate:
    data = _read(path)
    load = x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate
    try:
        certificate = load(data)
    except ValueError:
        raise refusal(f"{path} is not a certificate; export it again, as DER or PEM") from None
    if certificate.public_key_algorithm_oid != PublicKeyAlgorithmOID.RSAES_PKCS1_v1_5:
        raise refusal(
            f"{path} has an EC key or another that is not RSA, and the security policies need RSA; "
            "make a certificate with an RSA key of 2048 bits or more"
        )
    return certificate


def _key_in(path: Path) -> rsa.RSAPrivateKey:
    data = _read(path)
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    with suppress(ValueError, TypeError):
        # The key is our own. Checking its primes would cost a tenth of a second at each connection.
        key = load(data, None, unsafe_skip_rsa_key_validation=True)
        if isinstance(key, rsa.RSAPrivateKey):
            return key
    raise refusal(f"{path} is not an RSA key without a password; give one as DER or PEM")


def _application_uri(certificate: x509.Certificate, path: Path) -> str:
    """A server refuses a client that does not introduce itself by the URI in its certificate."""
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (x509.ExtensionNotFound, IndexError):
        raise refusal(f"{path} names no application URI; remove it, and the station makes one that does") from None


def _make_certificate(certificate_path: Path, key_path: Path) -> None:
    if not key_path.exists():
        new_key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
        text = new_key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        _save(key_path, text, 0o600)
    encoding = serialization.Encoding.PEM if certificate_path.suffix.lower() == ".pem" else serialization.Encoding.DER
    _save(certificate_path, _self_signed(_key_in(key_path)).public_bytes(encoding), 0o644)


def _self_signed(key: rsa.RSAPrivateKey) -> x509.Certificate:
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"Gaugeline on {host}"[:64])])
    other_names = [x509.UniformResourceIdentifier(f"urn:{host}:gaugeline"), x509.DNSName(host)]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH])
    now = datetime.datetime.now(datetime.UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=2))  # The clock of a PLC is often hours behind.
        .not_valid_after(now + datetime.timedelta(days=365 * _YEARS_VALID))
        .add_extension(x509.SubjectAlternativeName(other_names), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(purposes, critical=False)
        .sign(key, hashes.SHA256())
    )


def _save(path: Path, data: bytes, mode: int) -> None:
    """The file appears whole or not at all, and nobody else can read it at any time unless `mode` allows that."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if sys.platform != "win32" and os.geteuid() == 0:
            # A check that root runs must not lock the station's own user out.
            folder = path.parent.stat()
            os.chown(draft, folder.st_uid, folder.st_gid)
        draft.replace(path)
    except OSError as error:
        raise refusal(f"cannot write {path} ({error.strerror}); check the folder and its rights") from None
