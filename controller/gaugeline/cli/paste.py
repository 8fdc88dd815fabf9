"""Prints lines for the user to paste into a station file, and says where they go."""

import json
import re
from typing import TYPE_CHECKING

from gaugeline.cli.output import say

if TYPE_CHECKING:
    from gaugeline.stationfile.channels import ChannelKeys

_IN_CALIBRATION = "calibration."


def show_lines(heading: str, lines: list[str]) -> None:
    say(f"\n{heading}\n\n" + "\n".join(lines))


def show_channel_lines(lines: list[str], channel: "ChannelKeys | None" = None) -> None:
    """Where the channel is known, the lines are made to fit what its table already holds."""
    own = [line for line in lines if not line.startswith(_IN_CALIBRATION)]
    calibration = [line.removeprefix(_IN_CALIBRATION) for line in lines if line.startswith(_IN_CALIBRATION)]
    if calibration and channel is None:
        show_lines("For the channel's calibration table, if it has one:", _with_instructions(calibration, None))
    elif calibration and channel and channel.calibration:
        written = channel.calibration.model_fields_set
        show_lines("For the channel's calibration table:", _with_instructions(calibration, written))
    if own and channel is None:
        show_lines("For the channel:", _with_instructions(own, None))
    elif own and channel:
        own = [_keep_other_terms(line, channel) for line in own]
        show_lines("For the channel:", _with_instructions(own, channel.model_fields_set))


def _with_instructions(lines: list[str], written: set[str] | None) -> list[str]:
    """TOML refuses a key that is given twice, so the user must know which lines replace old ones."""
    if written is None:
        return ["# If the table already has one of these keys, delete its old line.", *lines]
    replacing = [line for line in lines if line.split()[0] in written]
    new = [line for line in lines if line not in replacing]
    shown = []
    if replacing:
        shown += [f"# Delete the old line for {' and '.join(line.split()[0] for line in replacing)}.", *replacing]
    return shown + new


def _keep_other_terms(line: str, channel: "ChannelKeys") -> str:
    """A new seating must not push the user's other systematic terms out of the file."""
    if not line.startswith("systematic = {") or not channel.systematic:
        return line
    terms = channel.systematic if isinstance(channel.systematic, dict) else {"other": channel.systematic}
    kept = [f"{_toml_key(name)} = {value!r}, " for name, value in terms.items() if name != "seating"]
    return line.replace("{ ", "{ " + "".join(kept), 1)


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
