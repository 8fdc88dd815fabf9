"""The [http] table."""

from typing import Self

from pydantic import Field, model_validator

from gaugeline.stationfile.listen import Listen, is_loopback
from gaugeline_drivers.keys import Keys

MIN_TOKEN = 16


class HttpKeys(Keys):
    """Where the page and the API are served, and who may use them."""

    listen: Listen = "127.0.0.1:8080"
    token: str | None = None
    token_file: str | None = None
    operator_token_file: str | None = None
    certificate: str | None = None
    key: str | None = None
    hosts: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check_tokens(self) -> Self:
        if self.token is not None and self.token_file is not None:
            raise ValueError("give token or token_file, not both")
        if not (self.token or self.token_file or is_loopback(self.listen)):
            raise ValueError(f"anyone could reach {self.listen}; give token or token_file")
        if self.token is not None:
            check_token(self.token)
        if self.operator_token_file is not None and not (self.token or self.token_file):
            raise ValueError("without a full token, anyone has more rights than the operator; add token_file")
        return self

    @model_validator(mode="after")
    def _check_https(self) -> Self:
        if (self.certificate is None) != (self.key is None):
            missing = "key" if self.key is None else "certificate"
            raise ValueError(f"HTTPS needs both certificate and key; add {missing}")
        return self


def check_token(token: str) -> str:
    if len(token) < MIN_TOKEN or not all("!" <= character <= "~" for character in token):
        raise ValueError(f"a token is at least {MIN_TOKEN} ASCII characters without spaces; choose a longer one")
    return token
