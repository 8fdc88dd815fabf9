"""The station file's keys for instruments that speak text."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator
from pydantic_core import PydanticCustomError

from gaugeline_drivers.binary import STRUCT_CODES
from gaugeline_drivers.keys import (
    BlockType,
    ByteOrder,
    Command,
    InstrumentKeys,
    LineKeys,
    Regex,
    RegisterType,
    Scale,
    Source,
    ValuePattern,
    WireText,
    port_identity,
)
from gaugeline_drivers.status import StatusKeys
from gaugeline_drivers.text.profile import is_file, shipped

NUMBER = r"[-+]? *(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
PLAIN = rf"(?P<value>{NUMBER}) *(?P<unit>[umkKMGT] (?i:ohms?)|[A-Za-z%°µ][A-Za-z0-9/#]*)?"


class TextKeys(InstrumentKeys, LineKeys):
    """The keys that the drivers `serial` and `visa` share. A profile gives other defaults for them."""

    profile: str | None = None
    setup: list[Command] = Field(default_factory=list)
    identity: str | None = None
    write_termination: WireText = "\r\n"
    read_termination: WireText = "\n"
    silence: float = Field(0.05, gt=0, le=5)
    frame: Regex | None = None
    skip: Regex | None = None
    printout: Regex | None = None
    gpib: int | None = Field(None, ge=0, le=30)
    stream: bool = False
    button: bool = False
    query: Command | None = None
    pattern: ValuePattern = PLAIN
    prefix: str = ""
    separator: str = ""
    decimal: Literal[".", ","] | None = None
    prompt: Regex | None = None
    unsettled: Regex | None = None
    overload: Regex | None = None
    overload_from: float | None = Field(None, gt=0)
    error: Regex | None = None
    answers: Regex | None = None
    probe: Command = ""
    probe_reply: Regex = r"^[A-Za-z]"
    errors: Command = ""
    status: StatusKeys | None = None
    checksum: Literal["sum", "negated-sum", "negated-sum-7", "xor"] | None = None
    needs_field: bool = False
    upper_case_units: bool = False
    units: dict[str, str] = Field(default_factory=dict)
    tare: Command = ""
    tare_reply: ValuePattern | None = None

    @model_validator(mode="before")
    @classmethod
    def _apply_profile(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        name = table.get("profile", cls.model_fields["profile"].default)
        # A user's own profile is brought in by the reader of the station file.
        if isinstance(name, str) and not is_file(name):
            try:
                table = shipped(name).keys | table
            except ValueError as error:
                raise PydanticCustomError("unknown_profile", "{why}", {"key": "profile", "why": str(error)}) from None
        if table.get("button") is True:
            # Like a stream, a gauge with a data button is never asked anything.
            return table | {"stream": True}
        return table

    @model_validator(mode="after")
    def _stream_can_be_fresh(self) -> Self:
        if self.stream and (self.rtscts or self.xonxoff):
            raise ValueError("flow control would hold old frames of a stream back; turn it off, or poll")
        if self.frame and (re.match(self.frame, "") or (self.stream and self.frame.startswith("."))):
            raise ValueError("frame must match some bytes, and in a stream begin with one that marks its start")
        if self.button and self.one_result:
            raise ValueError("button is for a gauge that a person reads, and one_result for a tester; remove one")
        if self.shared and self.pushes_results:
            raise ValueError("a tester that sends unasked cannot say which station a result is for; remove shared")
        return self

    @property
    def by_hand(self) -> bool:
        return self.button

    @property
    def pushes_results(self) -> bool:
        return self.one_result and self.stream

    @property
    def bus_address(self) -> int | None:
        """The instrument's address behind a Prologix adapter, from `gpib` or from a ++addr in `setup`."""
        if self.gpib is not None:
            return self.gpib
        matches = [re.fullmatch(r"\+\+addr +(\d+)", command) for command in self.setup]
        addresses = [int(match[1]) for match in matches if match]
        return addresses[0] if len(addresses) == 1 else None

    def problem_with_burst(self, *, is_block: bool) -> str | None:
        """Why this instrument cannot send a burst or a binary block, if it cannot."""
        if self.stream:
            return "an instrument that sends unasked cannot be asked for a burst or a block; remove stream or button"
        if is_block and (self.bytesize != 8 or self.xonxoff):
            return "a binary block needs bytesize = 8 and xonxoff = false; change them, or have it send text"
        return None


class SerialKeys(TextKeys):
    """The table of an instrument with the driver `serial`."""

    port: str = Field(min_length=1)

    def endpoint(self) -> str:
        return port_identity(self.port)


class VisaKeys(TextKeys):
    """The table of an instrument with the driver `visa`."""

    resource: str = Field(min_length=1)
    library: str = "@py"
    profile: str | None = "scpi"

    @field_validator("resource")
    @classmethod
    def _socket_has_a_port(cls, resource: str) -> str:
        parts = resource.split("::")
        if parts[-1].upper() != "SOCKET":
            return resource
        if not (len(parts) >= 4 and parts[-2].isdecimal() and 0 < int(parts[-2]) <= 0xFFFF):
            raise ValueError("a socket is written TCPIP::host::port::SOCKET, with a port from 1 to 65535")
        return resource

    @model_validator(mode="after")
    def _resource_suits_the_keys(self) -> Self:
        if self.library == "@py" and "::" not in self.resource and not self.serial_port():
            raise ValueError("resource is no VISA name; write TCPIP::host::5025::SOCKET or ASRL/dev/ttyUSB0::INSTR")
        if self.stream and not (self.serial_port() or self.resource.upper().endswith("SOCKET")):
            raise ValueError("only a SOCKET or ASRL resource can stream; remove stream, and give a query")
        return self

    def serial_port(self) -> str | None:
        """The port of an ASRL resource, or of a vendor's alias such as COM3."""
        match = re.fullmatch(r"ASRL(.+?)(?:::INSTR)?|(COM\d+)", self.resource, re.IGNORECASE)
        if not match:
            return None
        port = match[1] or match[2]
        return f"COM{port}" if port.isdecimal() else port

    def endpoint(self) -> str:
        port = self.serial_port()
        if port:
            return port_identity(port)
        # The board number 0, ::INST0 and ::INSTR may be left out of a resource's name.
        return re.sub(r"^([A-Z]+)0(?=::)|(?:::INST0)?(?:::INSTR)?$", r"\1", self.resource.upper())


class TextSource(Source):
    """The keys of a channel on a text instrument."""

    query: Command | None = None
    field: int | None = Field(None, ge=0, le=255)
    pattern: ValuePattern | None = None
    status: StatusKeys | None = None
    scale: Scale = 1.0
    offset: float = 0.0
    reply_unit: str | None = Field(None, max_length=32)
    format: Literal["hex", "reversed"] | None = None
    type: Literal[BlockType, RegisterType] | None = None
    order: ByteOrder = "ABCD"

    @property
    def block_type(self) -> str | None:
        """The type of the numbers, if the reply is an IEEE 488.2 block. With a pattern, `type` is that of its value."""
        return None if self.pattern else self.type

    def field_index(self, keys: TextKeys) -> int:
        """The field that is read: `field`, or else the first that is not the status."""
        if self.field is not None:
            return self.field
        status = self.status or keys.status
        return 1 if status and status.field == 0 else 0

    def problem_with(self, keys: TextKeys) -> tuple[str, str] | None:
        """The key that does not suit the instrument, and why."""
        status = self.status or keys.status
        groups = re.compile(self.pattern or keys.pattern).groupindex
        has_fields = bool(keys.separator or self.block_type)
        problem = self._problem_with_the_number(keys)
        if problem:
            return problem
        if self.field and (self.pattern or not has_fields):
            return "field", "needs a separator on the instrument and no pattern here; remove one"
        if keys.needs_field and self.field is None and not self.pattern:
            return "field", "is missing, and this instrument sends several values; say which, from 0"
        if status:
            is_a_group = "status" in groups or "status" in re.compile(keys.pattern).groupindex
            can_be_found = is_a_group if status.field is None else has_fields
            if status.address is not None or not can_be_found:
                return (
                    "status",
                    "needs field and a separator on the instrument, or a group called status in the pattern",
                )
        if keys.checksum and not groups.keys() >= {"checked", "checksum"}:
            return "pattern", "needs the groups checked and checksum, since the instrument has a checksum"
        return None

    def _problem_with_the_number(self, keys: TextKeys) -> tuple[str, str] | None:
        if self.format and not self.pattern:
            return "format", "needs a pattern, whose group value holds the digits"
        if self.type and self.format == "reversed":
            return "type", 'is for bytes, but format = "reversed" is for decimal digits; remove one'
        if self.block_type:
            if self.block_type not in STRUCT_CODES:
                return "type", "is not a type of a binary block; for a binary frame, give a pattern too"
            problem = keys.problem_with_burst(is_block=True)
            return ("type", problem) if problem else None
        if self.type and not self.format and (keys.bytesize != 8 or keys.xonxoff or not keys.frame):
            return "type", "with a pattern it reads a binary frame; that needs frame, bytesize = 8 and no xonxoff"
        if not self.type and "order" in self.model_fields_set:
            return "order", 'is for a binary block; give the type of its numbers too, such as type = "float32"'
        return None
