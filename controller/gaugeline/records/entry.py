"""The base of every record, and the conversion of records to and from JSON."""

import json
import threading
from functools import cache
from typing import Any, ClassVar, TypeVar

import msgspec


class Fields(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A typed set of values. A field that holds its default is left out of the JSON."""


class Entry(Fields, frozen=True, kw_only=True):
    """A record in the journal. The journal gives it its `seq` and `time`."""

    KIND: ClassVar[str]
    KEY: ClassVar[str]
    """Only for a kind whose records all have the same key."""
    TAGGED: ClassVar[bool] = True
    """False for a kind that stays valid from lot to lot, such as a table of limits."""

    seq: int = 0
    time: str = ""
    journal: str = ""
    """The identity of the journal. A restored or new journal has another one, because it may repeat a `seq`."""
    tags: dict[str, str] | None = None
    by: str = ""
    """Who made this change, as they stated it. A verdict has none."""
    why: str = ""

    @property
    def key(self) -> str | None:
        """The text by which the journal finds this record."""
        return self.KEY


class OnChannel(Entry, frozen=True, kw_only=True):
    """A record about one channel."""

    channel: str

    @property
    def key(self) -> str | None:
        return self.channel


F = TypeVar("F", bound=Fields)


def recast(source: Fields, kind: type[F], **changes: object) -> F:
    """Copy the fields of `source` into a related class."""
    return kind(**msgspec.structs.asdict(source) | changes)


_DECODER_LOCK = threading.Lock()


@cache
def decoder_for(kind: type[Fields]) -> msgspec.json.Decoder[Any]:
    # msgspec 0.19 crashes the process if one thread decodes a class that another thread is still preparing.
    with _DECODER_LOCK:
        return msgspec.json.Decoder(kind)


def from_json(kind: type[F], text: str | bytes) -> F:
    record: F = decoder_for(kind).decode(text)
    return record


def plain(data: object) -> Any:
    """Convert records to dicts, lists, texts and numbers."""
    return msgspec.to_builtins(data)


def as_json(data: object) -> str:
    """Give JSON in ASCII, which survives any terminal or pipe."""
    return json.dumps(plain(data), allow_nan=False)
