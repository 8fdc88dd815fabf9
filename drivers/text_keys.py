"""Station file keys for instruments that speak text."""

import os
from typing import Any

from pydantic import Field, field_validator, model_validator
from pydantic_core import PydanticCustomError

from drivers.keys import Command, InstrumentKeys, LineKeys, Regex, Source, ValuePattern, WireText, suggest
from drivers.profiles import PLAIN, PROFILES


def port_identity(port: str) -> str:
    """One name for a serial port, however the file spells it."""
    return port if "://" in port else os.path.realpath(port)


class TextKeys(InstrumentKeys, LineKeys):
    profile: str | None = None
    setup: list[Command] = Field(default_factory=list)
    identity: str | None = None
    write_termination: WireText = "\r\n"
    read_termination: WireText = Field("\n", min_length=1)
    stream: bool = False
    query: Command | None = None
    pattern: ValuePattern = PLAIN
    prefix: str = ""
    separator: str = ""
    prompt: Regex | None = None
    unsettled: Regex | None = None
    overload: Regex | None = None
    overload_from: float | None = Field(None, gt=0)
    error: Regex | None = None
    answers: Regex | None = None
    probe: Command = ""
    probe_reply: Regex = r"^[A-Za-z]"

    @model_validator(mode="before")
    @classmethod
    def _apply_profile(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        name = table.get("profile", cls.model_fields["profile"].default)
        if not isinstance(name, str):
            return table
        if name not in PROFILES:
            context = {"key": "profile", "name": name, "cure": suggest(name, PROFILES)}
            raise PydanticCustomError("unknown_profile", "no profile is called '{name}'; {cure}", context)
        return {**PROFILES[name], **table}


class SerialKeys(TextKeys):
    port: str = Field(min_length=1)

    def endpoint(self) -> str:
        return port_identity(self.port)


class VisaKeys(TextKeys):
    resource: str = Field(min_length=1)
    library: str = "@py"
    profile: str | None = "scpi"

    @field_validator("resource")
    @classmethod
    def _whole_socket_address(cls, resource: str) -> str:
        parts = resource.split("::")
        if parts[-1].upper() == "SOCKET" and not (
            len(parts) >= 4 and parts[-2].isdecimal() and 0 < int(parts[-2]) <= 0xFFFF
        ):
            raise ValueError("a socket is written TCPIP::host::port::SOCKET, with a port from 1 to 65535")
        return resource

    def serial_port(self) -> str | None:
        """The port of an ASRL resource."""
        return self.resource[4:].removesuffix("::INSTR") if self.resource[:4].upper() == "ASRL" else None

    def endpoint(self) -> str:
        port = self.serial_port()
        return port_identity(port) if port else self.resource.upper().replace("TCPIP0:", "TCPIP:")


class TextSource(Source):
    query: Command | None = None
    field: int | None = Field(None, ge=0, le=255)
    pattern: ValuePattern | None = None
