"""Results in the Q-DAS ASCII transfer format (DFQ)."""

import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple
from zlib import crc32

from gaugeline.journal_audit.doubts import exact_doubts
from gaugeline.records.doubt import MarkedVerdict
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.tags import tag_value
from gaugeline.records.verdict import Outcome, Result, ResultKind, Verdict, releases_in_words
from gaugeline.reports.export import in_chunks

_VALID = 0
_INVALID = 129
_NUMBER_WIDTH = 22
_LOT_WIDTH = 14
_TEXT_WIDTH = 255
_NUMBERED_TAGS = {"K0007": "cavity", "K0008": "operator", "K0010": "machine"}
_LINE_BREAKERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
# Windows-1252 has no omega, and only the micro sign in place of the Greek mu.
_GREEK = {0x3A9: "Ohm", 0x2126: "Ohm", 0x3BC: "µ"}


class _Characteristic(NamedTuple):
    """A characteristic of the file's header. Changed limits make a new one."""

    recipe: str | None
    name: str
    lower: float | None
    upper: float | None
    unit: str


def _characteristic(verdict: Verdict, result: Result) -> tuple[str | None, str, float | None, float | None, str]:
    if result.kind is ResultKind.GO_NO_GO:  # This is written as a count of defects, of which none is allowed.
        return verdict.recipe, result.name, None, 0.0, "no-go"
    return verdict.recipe, result.name, result.lower, result.upper, result.unit


def as_dfq(journal: Reader, selection: Selection) -> Iterator[bytes]:
    """The verdicts are read twice, because the header lists every characteristic."""
    head = journal.head()
    doubts = exact_doubts(journal)
    writer = _DfqWriter()
    yield writer.header(journal.verdicts(selection, head) if head else ()).encode("cp1252")
    if head:
        lines = (writer.values(verdict, doubts.annotated(verdict)) for verdict in journal.verdicts(selection, head))
        for chunk in in_chunks(lines):
            yield chunk.encode("cp1252")


class _DfqWriter:
    """Numbers the characteristics for the header, and then writes each value under its number."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str | None, str, float | None, float | None, str], int] = {}

    def header(self, verdicts: Iterable[Verdict]) -> str:
        numbers = self._numbers
        station = ""
        simulated = False
        releases: dict[str | None, None] = {}
        for verdict in verdicts:
            for result in verdict.characteristics:
                if result.value is not None:
                    numbers.setdefault(_characteristic(verdict, result), len(numbers) + 1)
                    station = verdict.station
                    simulated = simulated or verdict.simulated
                    releases[verdict.release] = None
        characteristics = list(map(_Characteristic._make, numbers))
        one_recipe = len({characteristic.recipe for characteristic in characteristics}) == 1
        text = f"K0100 {len(characteristics)}\r\n"
        text += _field("K1001", _text(characteristics[0].recipe if one_recipe else station, 30))
        text += _field("K1002", _text(f"{station} (simulated)" if simulated else station, 80))
        if releases:
            text += _field("K1900", _text(f"Decided by {releases_in_words(releases)}", 255))
        for n, (recipe, name, lower, upper, unit) in enumerate(characteristics, 1):
            text += _field(f"K2001/{n}", str(n))
            text += _field(f"K2002/{n}", _text(name if one_recipe else f"{recipe} {name}", 80))
            text += _field(f"K2110/{n}", _number(lower))
            text += _field(f"K2111/{n}", _number(upper))
            text += _field(f"K2142/{n}", _text(unit, 20))
        return text

    def values(self, verdict: Verdict, marked: MarkedVerdict | None) -> str:
        time = verdict.time
        when = f"{time[8:10]}.{time[5:7]}.{time[:4]}/{time[11:19]}"
        validity = _INVALID if verdict.fault or (marked and marked.is_void) else _VALID
        remark = _remark(verdict, marked)
        part = _text(verdict.part, 40)
        text = ""
        for result in verdict.characteristics:
            value = result.value
            if value is None:
                continue
            if result.kind is ResultKind.GO_NO_GO:
                value = 1.0 if result.verdict is Outcome.REJECT else 0.0
            n = self._numbers[_characteristic(verdict, result)]
            text += f"K0001/{n} {_number(value)}\r\nK0002/{n} {validity}\r\nK0004/{n} {when}\r\n"
            if verdict.tags:
                text += _tag_fields(tuple(verdict.tags.items()), n)
            if remark:
                text += f"K0009/{n} {remark}\r\n"
            if part:
                text += f"K0014/{n} {part}\r\n"
        return text


def _lot(tags: Mapping[str, str] | None) -> str:
    return _text(tag_value(tags, "lot") or tag_value(tags, "batch"), _TEXT_WIDTH) if tags else ""


def _short_lot(lot: str) -> str:
    """A name that is too long for K0006 keeps its end, and gets a checksum, so that two lots stay two."""
    if len(lot) <= _LOT_WIDTH:
        return lot
    checksum = f"~{crc32(lot.encode()) & 0xFFFFF:05X}"
    return lot[len(checksum) - _LOT_WIDTH :] + checksum


def _remark(verdict: Verdict, marked: MarkedVerdict | None) -> str:
    """The format has no value that is a text, so the texts of a part go here too."""
    texts = [marked.doubt and f"in doubt: {marked.doubt}", marked.marks_text] if marked else []
    if verdict.tags and len(lot := _lot(verdict.tags)) > _LOT_WIDTH:
        texts.append(f"lot {lot}")
    texts += [f"{result.name}: {result.text}" for result in verdict.characteristics if result.text]
    return _text("; ".join(filter(None, texts)), _TEXT_WIDTH) if texts else ""


@lru_cache(maxsize=4096)
def _tag_fields(pairs: tuple[tuple[str, str], ...], n: int) -> str:
    tags = dict(pairs)
    text = _field(f"K0006/{n}", _short_lot(_lot(tags)))
    for key, name in _NUMBERED_TAGS.items():
        value = tag_value(tags, name) or ""
        if re.fullmatch("[0-9]{1,9}", value):
            text += _field(f"{key}/{n}", str(int(value)))
    return text


def _field(key: str, text: str) -> str:
    return f"{key} {text}\r\n" if text else ""


def _number(value: float | None) -> str:
    """Write a number without an exponent, if the width of the field allows that."""
    if value is None:
        return ""
    text = repr(value)
    if "e" in text:
        text = format(Decimal(text), "f")
    if len(text) <= _NUMBER_WIDTH or 1e-9 < abs(value) < 1e18:
        return text[:_NUMBER_WIDTH]
    return f"{value:.13E}"


def _text(text: str | None, width: int) -> str:
    """Fit a text into a field in Windows-1252. A text that is too long keeps both ends, where ids differ."""
    if not text:
        return ""
    if not (text.isascii() and text.isprintable()):
        text = _LINE_BREAKERS.sub(" ", text).translate(_GREEK)
        text = text.encode("cp1252", "backslashreplace").decode("cp1252")
    if len(text) > width:
        start = width // 3
        end = width - start - 1
        return f"{text[:start]}~{text[-end:]}"
    return text
