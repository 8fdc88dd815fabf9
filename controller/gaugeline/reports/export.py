"""Verdicts as JSON Lines, and results as CSV or as Python dicts. Each export streams."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec

from gaugeline.journal_audit.doubts import exact_doubts
from gaugeline.journal_audit.source import open_source
from gaugeline.records.doubt import MarkedVerdict
from gaugeline.records.entry import as_json
from gaugeline.records.reader import Reader, Selection
from gaugeline.records.tags import tag_value
from gaugeline.records.verdict import Result, ResultSource, Verdict

_PART_COLUMNS = ("seq", "time", "station", "part", "recipe", "verdict", "reason")
_RESULT_COLUMNS = (
    *("characteristic", "characteristic_verdict", "value", "unit", "lower", "upper", "uncertainty", "conformance"),
    *("calibration", "readings", "raw", "simulated", "attempt", "class", "characteristic_class", "nominal", "text"),
)
# These came later. They follow the tags, so that no column has changed its place.
_LAST_COLUMNS = ("sources", "doubt", "marks", "release")
_UNKNOWN_RELEASE = "not known"

# A formula may also start behind either separator, because Excel splits on the one that its locale uses.
_FORMULA_START = re.compile(r'(^|[,;\t])(?=[\s"]*[-=+@＝＋－＠])')
_HARMLESS = re.compile(r"\w[\w./ -]*")
_LINES_PER_CHUNK = 500


def columns(tags: Iterable[str]) -> list[str]:
    return [*_PART_COLUMNS, *_RESULT_COLUMNS, *(f"tag {name}" for name in tags), *_LAST_COLUMNS]


def in_chunks(lines: Iterator[str]) -> Iterator[str]:
    """Join lines, because encoding and writing them one by one takes longer than making them."""
    while True:
        chunk = "".join(islice(lines, _LINES_PER_CHUNK))
        if not chunk:
            return
        yield chunk


def as_jsonl(journal: Reader, selection: Selection) -> Iterator[bytes]:
    """One verdict a line, in ASCII."""
    doubts = exact_doubts(journal)
    encode = msgspec.json.Encoder().encode
    for verdict in journal.verdicts(selection):
        marked = doubts.annotated(verdict) or verdict
        line = msgspec.json.format(encode(marked), indent=0)
        if not line.isascii():
            line = as_json(marked).encode()
        yield line + b"\n"


def as_dicts(source: Path, selection: Selection, *, simulate: bool = False) -> Iterator[dict[str, Any]]:
    """One dict for each row of the CSV. `source` is a station file, a journal or an archive."""
    # It is opened here, so that a wrong path fails at once. The generator opens it again, and so can close it.
    with open_source(source, simulate=simulate) as journal:
        path = journal.path
    return _dicts(path, selection)


def _dicts(path: Path, selection: Selection) -> Iterator[dict[str, Any]]:
    with Reader(path) as journal:
        head = journal.head()
        tags = journal.tag_names()
        doubts = exact_doubts(journal)
        empty_row = dict.fromkeys(columns(tags))
        for verdict in journal.verdicts(selection, head):
            row = empty_row | _part_values(verdict)
            row |= {f"tag {name}": tag_value(verdict.tags, name) for name in tags}
            marked = doubts.annotated(verdict)
            if marked:
                row |= {"doubt": marked.doubt, "marks": marked.marks_text}
            if not verdict.characteristics:
                yield row | {"readings": 0, "raw": []}
            for result in verdict.characteristics:
                yield row | _result_values(result)


def _part_values(verdict: Verdict) -> dict[str, Any]:
    return {
        "seq": verdict.seq,
        "time": verdict.time,
        "station": verdict.station,
        "part": verdict.part,
        "recipe": verdict.recipe,
        "verdict": verdict.verdict.value,
        "reason": verdict.reason or None,
        "simulated": verdict.simulated,
        "attempt": verdict.attempt or None,
        "class": verdict.grade,
        "release": verdict.release or _UNKNOWN_RELEASE,
    }


def _result_values(result: Result) -> dict[str, Any]:
    return {
        "characteristic": result.name,
        "characteristic_verdict": result.verdict.value,
        "value": result.value,
        "unit": result.unit or None,
        "lower": result.lower,
        "upper": result.upper,
        "uncertainty": result.uncertainty,
        "conformance": result.conformance,
        "calibration": result.calibration,
        "readings": len(result.raw),
        "raw": result.raw,
        "characteristic_class": result.grade,
        "nominal": result.nominal,
        "text": result.text,
        "sources": _source_names(result.sources),
    }


def _source_names(sources: list[ResultSource] | None) -> str | None:
    """Name the results behind a formula. An earlier result comes with the `seq` of its verdict."""
    if not sources:
        return None
    return " ".join(f"{source.name}#{source.seq}" if source.seq else source.name for source in sources)


def as_csv(journal: Reader, selection: Selection, *, semicolons: bool = False) -> Iterator[bytes]:
    """One row for each characteristic. The byte order mark tells Excel that the text is UTF-8."""
    head = journal.head()
    doubts = exact_doubts(journal)
    writer = _CsvWriter(journal.tag_names(), semicolons=semicolons)
    yield f"\ufeff{writer.header()}".encode()
    lines = (writer.rows(verdict, doubts.annotated(verdict)) for verdict in journal.verdicts(selection, head))
    for chunk in in_chunks(lines):
        yield chunk.encode()


class _CsvWriter:
    """Turns verdicts into lines of CSV. Most cells repeat from part to part, so their text is remembered."""

    def __init__(self, tags: list[str], *, semicolons: bool) -> None:
        self._tags = tags
        self._separator = ";" if semicolons else ","
        self._decimal_mark = "," if semicolons else "."
        self._needs_quotes = re.compile(f'[{self._separator}"\r\n]').search
        self._usual_text = lru_cache(maxsize=4096)(self._text)
        self._usual_number = lru_cache(maxsize=4096)(self._number)

    def header(self) -> str:
        return self._separator.join(map(self._text, columns(self._tags))) + "\r\n"

    def rows(self, verdict: Verdict, marked: MarkedVerdict | None) -> str:
        join = self._separator.join
        text = self._usual_text
        number = self._number
        usual_number = self._usual_number
        start = join(
            (
                str(verdict.seq),
                verdict.time,
                text(verdict.station),
                self._text(verdict.part),
                text(verdict.recipe),
                verdict.verdict,
                text(verdict.reason),
            )
        )
        middle = join(("1" if verdict.simulated else "0", str(verdict.attempt or ""), text(verdict.grade)))
        tags = [text(tag_value(verdict.tags, name)) for name in self._tags]
        doubt_and_marks = join((text(marked.doubt), text(marked.marks_text))) if marked else self._separator
        end = join((doubt_and_marks, text(verdict.release or _UNKNOWN_RELEASE))) + "\r\n"
        if not verdict.characteristics:
            return join((start, *[""] * 9, "0", "[]", middle, "", "", "", *tags, "", end))
        lines = ""
        for result in verdict.characteristics:
            lines += join(
                (
                    start,
                    text(result.name),
                    result.verdict,
                    number(result.value),
                    text(result.unit),
                    usual_number(result.lower),
                    usual_number(result.upper),
                    number(result.uncertainty),
                    number(result.conformance),
                    str(result.calibration or ""),
                    str(len(result.raw)),
                    f"[{' '.join(map(number, result.raw))}]",  # In brackets, a first minus sign starts no formula.
                    middle,
                    text(result.grade),
                    usual_number(result.nominal),
                    text(result.text),
                    *tags,
                    text(_source_names(result.sources)),
                    end,
                )
            )
        return lines

    def _number(self, value: float | None) -> str:
        if value is None:
            return ""
        return repr(value).replace(".", self._decimal_mark)

    def _text(self, value: str | None) -> str:
        if not value:
            return ""
        if _HARMLESS.fullmatch(value):
            return value
        value = _FORMULA_START.sub(r"\1'", value)
        if self._needs_quotes(value):
            return '"' + value.replace('"', '""') + '"'
        return value
