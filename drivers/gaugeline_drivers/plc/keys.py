"""The keys of the station file for the PLC drivers."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from gaugeline_drivers.keys import InstrumentKeys, Source
from gaugeline_drivers.plc.s7_address import parse_address
from gaugeline_drivers.plc.variables import TypeName, Variable, type_named

VariableName = Annotated[str, Field(min_length=1, max_length=400)]
_Port = Annotated[int, Field(ge=1, le=0xFFFF)]
_Host = Annotated[str, Field(min_length=1, max_length=253)]
_FileName = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]

_NODE_ID = re.compile(
    r"(?:ns=[0-9]{1,4};|nsu=[^;]+;)?(?:i=[0-9]{1,9}|s=.+|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12})"
)
_INDEX = "(?:0|[1-9][0-9]{0,8})"
_MEMBER = rf"[A-Za-z_][A-Za-z0-9_:]{{0,79}}(?:\[{_INDEX}(?:,{_INDEX}){{0,2}}\])?"
_TAG = re.compile(rf"{_MEMBER}(?:\.{_MEMBER})*(?:\.(?:[12]?[0-9]|3[01]))?")


class VariableSource(Source):
    """The keys of a channel that reads a PLC's variable."""

    variable: VariableName
    type: TypeName | None = None


class PlcInstrumentKeys(InstrumentKeys):
    """What the tables of all PLC drivers have in common. A PLC takes several connections, so it has no `endpoint`."""

    address_keys: ClassVar[frozenset[str]]
    """The keys that say which PLC this is."""

    heartbeat: VariableName | None = None

    @model_validator(mode="after")
    def _heartbeat_is_a_variable(self) -> Self:
        try:
            self.heartbeat_variable()
        except ValueError as error:
            raise ValueError(f"heartbeat: {error}") from None
        return self

    def heartbeat_variable(self) -> Variable | None:
        """The variable that the PLC's program keeps changing. Only a change matters, so any type of its size serves."""
        return self.variable(self.heartbeat, None, ("uint8", "uint16", "uint32")) if self.heartbeat else None

    @property
    def address(self) -> str:
        """Where the PLC is, for messages."""
        raise NotImplementedError

    def variable(self, name: str, type: str | None, assumed: Sequence[str] = ()) -> Variable:
        """The variable that the station file means. Raises ValueError if the name or the type cannot be right.

        If the file gives no type and the PLC cannot be asked for it, the first of `assumed` that fits is taken.
        """
        raise NotImplementedError

    def overlap(self, first: Variable, second: Variable) -> bool:
        """Whether a write to one of them would change the other."""
        return first.name == second.name

    def action_variable(self, name: str, type: str | None, *, negative: bool = False) -> Variable:
        """The variable of an action. One or two bytes can only hold an integer, so these need no type."""
        variable = self.variable(name, type, ("int8", "int16") if negative else ("uint8", "uint16"))
        if variable.type == "string":
            raise ValueError("an action writes a number, or true or false; name a variable that is not a string")
        return variable

    def check_variable(self, variable: str, type: str | None) -> None:
        """Raise ValueError if an action's variable cannot be right. The PLC is not asked."""
        self.action_variable(variable, type)


def _opc_url(url: str) -> str:
    # The messages do not repeat the URL, because it may hold a password.
    if "@" in url:
        raise ValueError("must not hold a user name or password; give username and password_file")
    try:
        parts = urlsplit(url)
        if parts.scheme == "opc.tcp" and parts.hostname and parts.port != 0:
            return url if parts.port else parts._replace(netloc=f"{parts.netloc.rstrip(':')}:4840").geturl()
    except ValueError:
        pass
    raise ValueError('is no OPC UA address; write it like "opc.tcp://192.0.2.10:4840"')


class OpcUaKeys(PlcInstrumentKeys):
    """The table of an instrument with driver = "opcua"."""

    address_keys = frozenset({"url"})

    url: Annotated[str, Field(max_length=500), AfterValidator(_opc_url)]
    server_certificate: _FileName | None = None
    certificate: _FileName = "opcua-station.der"
    key: _FileName = "opcua-station.key"
    security_policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    username: str | None = Field(None, min_length=1)
    password_file: _FileName | None = None
    connect_timeout: float = Field(45.0, gt=0, le=600)
    _folder: Path = PrivateAttr(Path())

    @model_validator(mode="after")
    def _secure(self) -> Self:
        if (self.username is None) != (self.password_file is None):
            raise ValueError("username and password_file go together; give both")
        if self.server_certificate is None:
            if self.username:
                raise ValueError(
                    "a password is sent only encrypted, and only to a server that is known; "
                    "export the PLC's certificate and name its file in server_certificate"
                )
            if self.model_fields_set & {"certificate", "key", "security_policy"}:
                raise ValueError(
                    "encryption needs the PLC's certificate; export it and name its file in server_certificate"
                )
        return self

    @property
    def address(self) -> str:
        return self.url

    @property
    def longest_call(self) -> float:
        return super().longest_call + self.connect_timeout

    def set_folder(self, folder: Path) -> None:
        """Look for the files in this folder, which is that of the station file."""
        self._folder = folder

    def path_of(self, file_name: str) -> Path:
        return self._folder / file_name

    def variable(self, name: str, type: str | None, assumed: Sequence[str] = ()) -> Variable:
        if not _NODE_ID.fullmatch(name):
            raise ValueError(f'{name!r:.80} is no OPC UA node id; write it like "ns=2;s=Press.Force" or "ns=4;i=17"')
        return Variable(name, type_named(type) if type else None)


class S7Keys(PlcInstrumentKeys):
    """The table of an instrument with driver = "s7"."""

    address_keys = frozenset({"host", "port", "rack", "slot"})

    host: _Host
    port: _Port = 102
    rack: int = Field(0, ge=0, le=7)
    slot: int = Field(1, ge=0, le=31)
    connection_type: Literal["PG", "OP", "basic"] = "PG"

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"

    def variable(self, name: str, type: str | None, assumed: Sequence[str] = ()) -> Variable:
        possible = parse_address(name).types
        choices = ", ".join(f'"{one}"' for one in possible)
        if type is not None:
            if type_named(type) not in possible:
                raise ValueError(f"{name} cannot be of type {type}; change the address, or choose from {choices}")
            return Variable(name, type_named(type))
        for likely in ("bool", *assumed):
            if likely in possible:
                return Variable(name, likely)
        raise ValueError(f"an S7 address does not say how {name} is to be read; give type, one of {choices}")

    def overlap(self, first: Variable, second: Variable) -> bool:
        one, other = parse_address(first.name), parse_address(second.name)
        if (one.area, one.block) != (other.area, other.block):
            return False
        ones, others = one.bits(first.type or "bool"), other.bits(second.type or "bool")
        return ones.start < others.stop and others.start < ones.stop


class EtherNetIpKeys(PlcInstrumentKeys):
    """The table of an instrument with driver = "ethernet-ip"."""

    address_keys = frozenset({"host", "port", "slot"})

    host: _Host
    port: _Port = 44818
    slot: int = Field(0, ge=0, le=255)

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"

    def variable(self, name: str, type: str | None, assumed: Sequence[str] = ()) -> Variable:
        if not _TAG.fullmatch(name):
            raise ValueError(
                f'{name!r:.80} is no tag name; write it like "Force", "Press.Force[2]" or "Program:Main.Force"'
            )
        return Variable(name, type_named(type) if type else None)

    def overlap(self, first: Variable, second: Variable) -> bool:
        return first.name.lower() == second.name.lower()
