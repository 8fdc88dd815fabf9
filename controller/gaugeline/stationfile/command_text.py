"""The part's id and its tags in a command. They stay text, so no character may have a meaning for the instrument."""

import re
from collections.abc import Mapping

from gaugeline.records.tags import tag_value

_SOURCE = re.compile(r"""\s*(?:part_id\(\s*\)|tag\(\s*(["']?)([^()"']+?)\1\s*\))\s*""")
_PLAIN = re.compile(r"[A-Za-z0-9_./-]")


def is_text_source(formula: str) -> bool:
    """Whether an entry of `with` is `part_id()` or `tag(name)`, and not a number."""
    return _SOURCE.fullmatch(formula) is not None


def text_for(source: str, part: str | None, tags: Mapping[str, str], allowed: str, terminators: str) -> str:
    """`allowed` has the characters that pass besides the plain ones. Raises ValueError, with the cause and the cure."""
    found = _SOURCE.fullmatch(source)
    assert found
    tag = found[2]
    text = tag_value(tags, tag) if tag else part
    what = f"the tag {tag}" if tag else "the part's id"
    if not text:
        raise ValueError(f"a command needs {what}, which is not given; scan or give it")
    for character in text:
        if character in terminators:
            raise ValueError(f"{what} {text!a} has {character!a}, which ends a command; correct it")
        if not (_PLAIN.match(character) or character in allowed):
            problem = f"{what} {text!a} has {character!a}, which may have a meaning for the instrument"
            raise ValueError(f"{problem}; correct it, or list that character in the action's allow")
    return text
