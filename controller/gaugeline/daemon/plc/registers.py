"""The Modbus register map, and how a request, an answer and a text are laid into it. No I/O."""

import math
import struct
from collections.abc import Sequence

from gaugeline.daemon.plc.answer import Answer, Finding
from gaugeline.daemon.plc.handshake import PlcRequest
from gaugeline.inspection.request import is_legible

INPUTS = 18
"""How many registers the request has: its number, the recipe and the part id."""
TAGS, STATION, END = 20, 100, 310
ACTIVE_RECIPE = 105
TEXT_WORDS = 16
MOST_TAGS = (STATION - TAGS) // TEXT_WORDS
_MOST_FINDINGS = 50
_NO_FINDING = Finding("", math.nan, 0, 0)


def request_in(words: Sequence[int]) -> PlcRequest:
    return PlcRequest(number=words[0], recipe=words[1], part=text_in(words[2:INPUTS]))


def answer_words(answer: Answer) -> tuple[int, ...]:
    """Registers 102 to 309, with 0 in the place of the active recipe."""
    findings = answer.findings[:_MOST_FINDINGS]
    unused = _MOST_FINDINGS - len(findings)
    values = [finding.value for finding in findings] + [_NO_FINDING.value] * unused
    codes = [finding.code for finding in findings] + [_NO_FINDING.code] * unused
    grades = [finding.grade for finding in findings] + [_NO_FINDING.grade] * unused
    return (
        *(answer.request, answer.verdict, answer.fault, 0, answer.grade, 0, 0, 0),
        *struct.unpack(f">{2 * _MOST_FINDINGS}H", struct.pack(f">{_MOST_FINDINGS}f", *values)),
        *codes,
        *grades,
    )


def text_in(words: Sequence[int]) -> str:
    return struct.pack(f">{TEXT_WORDS}H", *words).partition(b"\0")[0].decode("latin-1").strip(" ")


def is_plain_text(text: str) -> bool:
    return text.isascii() and is_legible(text)


def words_of(text: str) -> tuple[int, ...]:
    size = 2 * TEXT_WORDS
    return struct.unpack(f">{TEXT_WORDS}H", text.encode("ascii", "replace")[:size].ljust(size, b"\0"))
