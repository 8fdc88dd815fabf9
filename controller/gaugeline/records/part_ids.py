"""When two part ids or recipe codes are the same: case and spaces at the ends make no difference.

Nor does the way in which a scanner sends a GS1 label. Journal formats 1 to 3 kept a label as it was scanned.
"""

from collections.abc import Callable
from functools import lru_cache

from gaugeline.records.labels import GROUP_SEPARATOR, GS1_PREFIXES, SEPARATOR_SPELLINGS, gs1_data

# A GS1 code may end in the group separator, which counts as a space.
_SPACES = " \x1d"

INDEXED_ID = "upper(trim(key, char(32, 29)))"
"""The form in which SQLite indexes an id. Its `upper` changes only the letters a to z."""

SEPARATOR_GLOB = "[^0-9A-Za-z\x80-\U0010ffff]"
"""What `is_separator` is true of, for SQLite."""


def is_separator(character: str) -> bool:
    """Whether it can stand between a lot's name and a part's number, as `-` and `/` do."""
    return character.isascii() and not character.isalnum()


def _upper(letter: str) -> str:
    """Change a letter only if it and its capital form a simple pair. The ß, for example, stays as it is."""
    capital = letter.upper()
    return capital if capital.lower() == letter else letter


@lru_cache(maxsize=16)  # Each step on the way of one part asks for the same id.
def fold_id(text: str) -> str:
    """Give the form that is equal for all spellings of one id."""
    text = text.strip(_SPACES)
    label = gs1_data(text)
    if label:
        text = label.replace(GROUP_SEPARATOR, "")
    if text.isascii():
        return text.upper()
    return "".join(map(_upper, text))


def part_key(part: str | None, seq: int) -> str | int:
    """What all verdicts on one part have in common. Without an id, each verdict is of another part."""
    return fold_id(part) if part else seq


def _indexed_letters(letter: str) -> list[str]:
    """Give each form that the index may hold for one letter of a folded id."""
    small = letter.lower()
    if letter.isascii() or small == letter or _upper(small) != letter:
        return [letter]
    return [letter, small]


def has_one_spelling(folded: str) -> bool:
    return folded.isascii() and not gs1_data(folded)


def spellings_of(folded: str, is_a_start: Callable[[str], object]) -> list[str]:
    """The forms that an index may hold for a folded id. `is_a_start` says whether any entry begins with a text."""
    if has_one_spelling(folded):
        return [folded]
    is_a_label = folded.isascii()
    spellings = ["", *(prefix.upper() for prefix in GS1_PREFIXES)] if is_a_label else [""]
    for place, letter in enumerate(folded):
        forms = _indexed_letters(letter)
        if is_a_label and folded[place : place + 2].isdigit():
            forms += [mark + letter for mark in (*SEPARATOR_SPELLINGS, "(")]
        if is_a_label and folded[max(place - 2, 0) : place].isdigit() and any(s[:1] == "(" for s in spellings):
            forms.append(f"){letter}")
        spellings = [spelling + form for spelling in spellings for form in forms]
        if len(spellings) > 4:  # Their number grows with each letter, so those that lead nowhere are dropped.
            spellings = list(filter(is_a_start, spellings))
    return spellings or [folded]
