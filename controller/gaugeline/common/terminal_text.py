"""What all text for a terminal must keep to."""

import re

WIDTH = 100


def printable(text: str) -> str:
    """Control characters are escaped, so that an instrument's reply or a file's cell cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)
