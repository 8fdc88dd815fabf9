"""What a search has found, and how it is written into a station file."""

import json
from dataclasses import dataclass, field

from gaugeline_drivers.finding.lines import Table

INSTRUMENT = "gauge"
CHANNEL = "value"


def toml_line(key: str, value: object) -> str:
    if isinstance(value, str) and "\\" in value and "'" not in value:
        return f"{key} = '{value}'"
    return f"{key} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", "\\u007f")


@dataclass(frozen=True)
class Finding:
    """The keys with which an instrument can be read, and one reading that they gave."""

    instrument: Table
    channel: Table
    value: float | None
    """None if the reply fits, but says that the reading is unsettled or overloaded."""
    reply: str
    alike: list[str] = field(default_factory=list)
    """Other profiles or layouts that fit as well."""
    note: str = ""
    choices: "dict[int, Finding]" = field(default_factory=dict)
    """If the reply has several numbers and nothing says which is the reading, what each of them would give."""

    def lines(self) -> list[str]:
        channel = {"instrument": INSTRUMENT, **self.channel}
        return [
            f"[instruments.{INSTRUMENT}]",
            *(toml_line(key, value) for key, value in self.instrument.items()),
            "",
            f"[channels.{CHANNEL}]",
            *(toml_line(key, value) for key, value in channel.items()),
        ]
