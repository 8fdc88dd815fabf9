"""The [mqtt] and [database] tables."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gaugeline_drivers.keys import Keys


class MqttKeys(Keys):
    """The [mqtt] table."""

    host: str = Field("127.0.0.1", min_length=1)
    port: int | None = Field(None, ge=1, le=0xFFFF)
    prefix: str = Field("gaugeline", min_length=1, max_length=200)
    username: str | None = None
    password: str | None = None
    password_file: str | None = None
    tls: bool = False
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    max_rate: float = Field(200.0, ge=1)

    @model_validator(mode="after")
    def _check_keys_fit_together(self) -> Self:
        if set(self.prefix) & set("+#\0") or self.prefix.startswith("$"):
            raise ValueError("prefix cannot hold + or #, or start with $; remove it")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username; add it")
        if (self.ca_file or self.cert_file or self.key_file) and not self.tls:
            raise ValueError("certificates are used only with TLS; add tls = true")
        return self


def _check_url(url: str) -> str:
    if not url.startswith(("postgresql://", "postgres://")) or not url.isprintable():
        raise ValueError('is no PostgreSQL address; write it like "postgresql://gaugeline@127.0.0.1/plant"')
    if url.count("@") > 1 or re.match(r"\w+://[^@]*/[^@?]*@", url):
        raise ValueError("holds an @ or / in its user or password; use password_file, or write them as %40 and %2F")
    return url


class DatabaseKeys(Keys):
    """The [database] table."""

    url: Annotated[str, AfterValidator(_check_url)]
    password_file: str | None = None
    ca_file: str | None = None
