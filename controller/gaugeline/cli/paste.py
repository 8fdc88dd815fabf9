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
    if any(line.startswith("seating =") for line in own):
        own += _without_the_old_seating(channel)
    if own:
        show_lines("For the channel:", _with_instructions(own, channel.model_fields_set if channel else None))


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


def _without_the_old_seating(channel: "ChannelKeys | None") -> list[str]:
    """A file that has the key `seating` and also a systematic term of that name is refused."""
    if channel is None:
        return ["# If `systematic` has a term named seating, delete that term."]
    if not isinstance(channel.systematic, dict) or "seating" not in channel.systematic:
        return []
    kept = [f"{_toml_key(name)} = {value!r}" for name, value in channel.systematic.items() if name != "seating"]
    return [f"systematic = {{ {', '.join(kept)} }}" if kept else "systematic = 0.0    # the seating has its own line"]


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
