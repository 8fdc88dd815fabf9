"""When two part ids or recipe codes are the same: case and spaces at the ends make no difference."""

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


def fold_id(text: str) -> str:
    """Give the form that is equal for all spellings of one id."""
    text = text.strip(_SPACES)
    if text.isascii():
        return text.upper()
    return "".join(map(_upper, text))


def indexed_letters(letter: str) -> list[str]:
    """Give each form that the index may hold for one letter of a folded id."""
    small = letter.lower()
    if letter.isascii() or small == letter or _upper(small) != letter:
        return [letter]
    return [letter, small]
