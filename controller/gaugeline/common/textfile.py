"""Reads a text file in any of the encodings and line endings that editors and spreadsheets write."""

import codecs
import re
from pathlib import Path

from gaugeline.common.errors import UsageError
from gaugeline.common.log import log

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
# Four high bytes in a row suggest another code page. The pairs suggest UTF-8 with one stray byte somewhere.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")


def read_bytes(path: Path, megabytes: int) -> bytes:
    limit = megabytes << 20
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise UsageError(f"{path}: cannot read it ({error.strerror}); check the path") from None
    if len(data) > limit:
        raise UsageError(f"{path}: larger than the limit of {megabytes} MB; check that it is the right file")
    return data


def decode(data: bytes, path: Path, notes: list[str] | None = None) -> str:
    """The text, with every line ending turned into LF. A doubt about its encoding goes to `notes`, or else the log."""
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" in text:
            continue
        if encoding == "cp1252":
            _warn_if_not_western(data, path, notes)
        text = text.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)
        return text.replace("\r\n", "\n").replace("\r", "\n")
    raise UsageError(f"{path}: not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    # In UTF-16 without a mark, every second byte of Latin text is zero.
    start = data[:200]
    if start.count(0) > len(start) // 4:
        is_little_endian = start[1::2].count(0) > start[::2].count(0)
        return ["utf-16-le" if is_little_endian else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _warn_if_not_western(data: bytes, path: Path, notes: list[str] | None) -> None:
    found = _NOT_WESTERN.search(data)
    if not found:
        return
    line = data.count(b"\n", 0, found.start()) + 1
    warning = f"{path}, line {line}: read as Windows-1252, which may garble its text; save it as UTF-8"
    if notes is None:
        log("warning", warning)
    else:
        notes.append(warning)
