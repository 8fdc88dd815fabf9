"""The settings of a serial line, likeliest first."""

import re
from typing import Any

_USUAL = (
    "9600 8N1, 9600 7E1, 19200 8N1, 115200 8N1, 4800 7E2, 2400 7E1, 1200 7O1, 9600 8E1, 19200 8E1, 9600 7O1, "
    "38400 8N1, 57600 8N1, 4800 8N1, 2400 8N1, 1200 8N1, 4800 7E1, 19200 7E1"
)
Table = dict[str, Any]
"""Keys and values for one table of the station file."""


def line_settings(address: str, baudrate: int | None) -> list[Table]:
    """The settings to try. An address that is no serial line gets one empty table."""
    is_serial = ":" not in address or address.upper().startswith(("ASRL", "COM", "RFC2217:"))
    if not is_serial:
        return [{}]
    found = []
    for rate, size, parity, stops in re.findall(r"(\d+) (\d)(\w)(\d)", _USUAL):
        table = {"baudrate": baudrate or int(rate), "bytesize": int(size), "parity": parity, "stopbits": int(stops)}
        if table not in found:
            found.append(table)
    return found


def in_words(settings: Table) -> str:
    return "{baudrate} {bytesize}{parity}{stopbits}".format(**settings) if settings else "the connection"
