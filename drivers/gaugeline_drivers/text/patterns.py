"""Applies the regular expressions of a profile or a station file to a reply. No I/O."""

import re
from functools import lru_cache

from gaugeline_drivers.text.decimal_mark import with_points

# This limits the time that a pattern can spend on backtracking.
_LONGEST_MATCH = 256


@lru_cache(maxsize=256)
def compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.ASCII | re.DOTALL)


def match_groups(pattern: str, text: str, decimal: str | None) -> dict[str, str] | None:
    """The named groups, if the pattern matches the whole text. A group that took no part in the match is empty."""
    if len(text) > _LONGEST_MATCH:
        return None
    matches_whole = compiled(pattern).fullmatch
    for candidate in (text, text.strip(" \t")):
        if decimal == ",":
            match = matches_whole(with_points(candidate))
            if match:
                # The groups are cut from the text as it came, because a checksum covers the comma.
                return {name: candidate[match.start(name) : match.end(name)] for name in match.groupdict()}
        match = matches_whole(candidate)
        if match:
            return match.groupdict("")
    return None


def finds(pattern: str | None, text: str, decimal: str | None = None) -> bool:
    """Whether the pattern is given and occurs in the text."""
    if not pattern:
        return False
    if re.search(pattern, text):
        return True
    return decimal == "," and re.search(pattern, with_points(text)) is not None
