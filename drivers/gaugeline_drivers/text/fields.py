"""Picks one field from a reply that has several, and checks that the reply is one with readings. No I/O."""

import re

from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.text.decimal_mark import refuse_split_number, split_fields
from gaugeline_drivers.text.keys import NUMBER, TextKeys, TextSource
from gaugeline_drivers.text.patterns import finds, match_groups
from gaugeline_drivers.text.units import is_a_unit, may_be_another_unit, would_change

# What may stand beside a reading. Anything else may be two numbers that have lost the separator between them.
_WORD = re.compile(
    rf"""
    [A-Za-z"<>][ -~]*                                # PASS, R=000.1S, >10.0G
    | -*                                             # an empty field, or dashes for a missing value
    | \d+:\d\d[\d:.]* | \d+([-/.])\d\d?\1\d+[ -~]*   # a time or a date
    | (?-x:{NUMBER})[ ]*[A-DF-Za-df-z%][^.+]*        # a number with a long unit, such as 1.2 mbar l/s
    """,
    re.VERBOSE | re.ASCII,
)
_BARE_NUMBER = re.compile(rf" *{NUMBER} *", re.ASCII)
_ERROR_ENTRY = re.compile(r' *"?(?:-[1-4]\d\d *,|[-+]?\d+ *, *(?:"|\w+ \w|.*(?i:err)))', re.ASCII)
_IDENTITY = re.compile(r' *"?[A-Za-z][^,]*(?:,[^,]*){3}')


def without_header(frame: str, keys: TextKeys, asked: str) -> str:
    """The values of a reply. An IEEE 488.2 instrument may repeat the query's header, long or short, before them."""
    if keys.prefix:
        if not frame.startswith(keys.prefix):
            raise InstrumentFault(Cause.GARBLED, f"a reading starts with {keys.prefix!r}")
        return frame[len(keys.prefix) :]
    header, space, rest = frame.partition(" ")
    if not (space and "?" in asked and re.fullmatch(r":?[A-Z][A-Z0-9:]*", header)):
        return frame
    expected = _short_nodes(asked.partition("?")[0])
    return rest if _short_nodes(header)[: len(expected)] == expected else frame


def _short_nodes(header: str) -> list[str]:
    return [node[:3] for node in header.strip(":").upper().split(":")]


def reply_fields(frame: str, keys: TextKeys, asked: str) -> list[str]:
    return split_fields(without_header(frame, keys, asked), keys.separator, keys.decimal)


def chosen_field(fields: list[str], keys: TextKeys, source: TextSource) -> str | None:
    """The channel's field, or None if the other fields show that this reply holds no reading."""
    index = source.field_index(keys)
    if index >= len(fields):
        raise InstrumentFault(Cause.GARBLED, f"it has no field {index}; fields count from 0")
    if len(fields) == 1:
        return fields[0]
    status = source.status or keys.status
    if status and status.field == index:
        raise InstrumentFault(Cause.GARBLED, f"field {index} is its status, not a reading; choose another field")
    # Columns that are not separated by commas may hold anything, if the user has chosen one of them.
    if source.field is None or keys.separator == ",":
        words = words_beside(fields, keys, source)
        if not all(_WORD.fullmatch(word.strip(" ")) for word in words):
            return None
        if words and not (status and status.is_word):
            _refuse_unchecked_words(fields, source)
    if keys.separator == "," and keys.decimal is None:
        refuse_split_number(fields, index, chosen=source.field is not None)
    return fields[index]


def words_beside(fields: list[str], keys: TextKeys, source: TextSource) -> list[str]:
    """The fields that are not the reading, the status, or another number."""
    status = source.status or keys.status
    known = (source.field_index(keys), status.field if status else None)
    others = [field for index, field in enumerate(fields) if index not in known]
    if keys.separator.isspace() and others[-1:] == [""]:
        others.pop()
    return [
        field
        for field in others
        if match_groups(keys.pattern, field, keys.decimal) is None and not finds(keys.overload, field, keys.decimal)
    ]


def unit_beside(fields: list[str], keys: TextKeys, source: TextSource) -> str:
    """The unit that stands in a field of its own next to the reading, as in OK;11.98;Ncm. Empty if there is none."""
    wanted = source.reply_unit or source.unit
    index = source.field_index(keys)
    status = source.status or keys.status
    places = [index + 1]
    # The field before the reading may hold the unit of the number before that.
    if index == 1 or (index > 1 and not _BARE_NUMBER.fullmatch(fields[index - 2].replace(",", "."))):
        places.append(index - 1)
    for place in places:
        if place >= len(fields) or (status and status.field == place):
            continue
        word = fields[place].strip(' "')
        word = keys.units.get(word, word)
        if word == wanted or word in keys.units.values() or is_a_unit(word):
            return word
        follows_the_reading = place > index
        if would_change(word, wanted, upper_case=keys.upper_case_units) or (
            follows_the_reading and may_be_another_unit(word, wanted, upper_case=keys.upper_case_units)
        ):
            raise InstrumentFault(
                Cause.INSTRUMENT,
                f"the {word!r} beside the reading may be its unit; if it is, say so in the instrument's table, "
                f'as in units = {{ {word} = "..." }}; if not, give the channel a pattern',
            )
    return ""


def _refuse_unchecked_words(fields: list[str], source: TextSource) -> None:
    """An entry of an error queue and an identity also mix words and numbers, and must not pass for a reading."""
    if source.field is None:
        raise InstrumentFault(
            Cause.GARBLED, "that is not a reading; if one of its fields is, give the channel that field, from 0"
        )
    body = ",".join(fields)
    is_identity = _IDENTITY.fullmatch(body) and _BARE_NUMBER.fullmatch(fields[source.field].rstrip('"'))
    if is_identity or _ERROR_ENTRY.match(body):
        raise InstrumentFault(
            Cause.GARBLED,
            "that looks like an error or an identity; if it is a reading, say which word shows that, "
            'as in status = { field = 1, ok = ["PASS"] }',
        )
