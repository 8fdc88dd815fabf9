"""Who may do what over HTTP."""

import hmac
from dataclasses import dataclass, field
from enum import StrEnum, auto

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.http import check_token
from gaugeline.stationfile.loader import read_secret
from gaugeline.stationfile.model import StationFile

_READING = ("GET", "HEAD")
_OPERATOR_ROUTES = {
    ("POST", "/api/inspect"),
    ("POST", "/api/answer"),
    ("PUT", "/api/tags"),
    ("PUT", "/api/recipe"),
    ("DELETE", "/api/standing"),
    ("POST", "/api/readings"),
}
"""An operator may read everything, and use these routes. A route that is added later is closed until it is listed."""


class Role(StrEnum):
    """The rights that a token gives."""

    FULL = auto()
    OPERATOR = auto()

    def may(self, method: str, path: str) -> bool:
        return self is Role.FULL or method in _READING or (method, path) in _OPERATOR_ROUTES


def is_public(method: str, path: str) -> bool:
    """The page's own files hold no data, and the page has to load before it can ask for a token."""
    return method in _READING and (path in ("/", "/healthz") or path.startswith("/page/"))


@dataclass(frozen=True)
class Tokens:
    """The station's tokens. A station without a full token gives everyone all rights."""

    full: str | None = field(repr=False)
    operator: str | None = field(repr=False)

    def role_of(self, authorization: str) -> Role | None:
        if self.full is None or _carries(authorization, self.full):
            return Role.FULL
        if self.operator is not None and _carries(authorization, self.operator):
            return Role.OPERATOR
        return None


def _carries(authorization: str, token: str) -> bool:
    return hmac.compare_digest(authorization.encode("latin-1"), f"Bearer {token}".encode())


def read_tokens(file: StationFile) -> Tokens:
    keys = file.http
    full = keys.token or _read_token(file, "token_file", keys.token_file)
    operator = _read_token(file, "operator_token_file", keys.operator_token_file)
    if operator is not None and operator == full:
        raise UsageError(
            "http.operator_token_file: this is the same as the full token, so the operator would have all rights; "
            "put another token in that file"
        )
    return Tokens(full, operator)


def _read_token(file: StationFile, key: str, name: str | None) -> str | None:
    if name is None:
        return None
    try:
        return check_token(read_secret(file, name))
    except UsageError as error:
        raise UsageError(f"http.{key}: {error}") from None
    except ValueError as error:
        raise UsageError(f"http.{key}: {file.beside(name)}: {error}") from None
