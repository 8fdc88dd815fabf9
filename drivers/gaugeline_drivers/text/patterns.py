"""Applies the regular expressions of a profile or a station file to a reply. No I/O."""

import re
from functools import lru_cache

from gaugeline_drivers.text.decimal_mark import with_points

# These limit the time that a pattern can spend on backtracking, which for a number grows fast with its digits.
_LONGEST_MATCH = 4096
_SHORT_TEXT = 256
_ENDLESS_NUMBER = re.compile(r"(?<!\d)\d{1000}|(?<! ) {1000}")


@lru_cache(maxsize=256)
def compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.ASCII | re.DOTALL)


def match_groups(pattern: str, text: str, decimal: str | None) -> dict[str, str] | None:
    """The named groups, if the pattern matches the whole text. A group that took no part in the match is empty."""
    if len(text) > _SHORT_TEXT and (len(text) > _LONGEST_MATCH or _ENDLESS_NUMBER.search(text)):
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
