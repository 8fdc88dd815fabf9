"""The PLC's open request, kept on disk beside the journal.

It is not in the journal because an acknowledgement must be on disk before the PLC is told so, even while the engine
thread is busy. If it were lost, the next request with the same number would be shown the last part's accept.
"""

import os
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

import msgspec

from gaugeline.common.files import give_to_the_folders_owner, publish
from gaugeline.daemon.plc.handshake import OpenRequest
from gaugeline.daemon.plc.registers import INPUTS, request_in

_SECTOR = 512
_HEADER = struct.Struct(">IH")
"""A checksum of the rest of the sector, and the length of the record."""
_FIRST_LAYOUT = struct.Struct(f">{2 * INPUTS}HQ8s")
"""Version 0.1 kept the registers, those of the open request, its `after_seq` and its ticket, and then a checksum."""


@dataclass(frozen=True)
class Saved:
    """What the file holds."""

    open: OpenRequest | None = None
    last_number: int = 0
    registers: tuple[int, ...] = (0,) * INPUTS
    """Modbus registers 0 to 17, as the PLC last wrote them."""


class RequestFile:
    """One sector that is rewritten in place, so a write needs no free space and is never torn."""

    def __init__(self, path: Path) -> None:
        if not path.exists():
            draft = Path(f"{path}.new")
            draft.write_bytes(bytes(_SECTOR))
            give_to_the_folders_owner(draft)
            publish(draft, path)
        self._file = path.open("r+b", buffering=0)

    def close(self) -> None:
        self._file.close()

    def load(self) -> Saved:
        """A damaged file reads as acknowledged. The part is then measured again, which is safe."""
        self._file.seek(0)
        data = self._file.read(_SECTOR)
        if len(data) == _SECTOR:
            checksum, length = _HEADER.unpack_from(data)
            if checksum == zlib.crc32(data[4:]):
                return msgspec.msgpack.decode(data[_HEADER.size :][:length], type=Saved)
        return _in_the_first_layout(data)

    def save(self, saved: Saved) -> None:
        record = msgspec.msgpack.encode(saved)
        rest = (len(record).to_bytes(2) + record).ljust(_SECTOR - 4, b"\0")
        self._file.seek(0)
        self._file.write(zlib.crc32(rest).to_bytes(4) + rest)

    def sync(self) -> None:
        getattr(os, "fdatasync", os.fsync)(self._file.fileno())


def _in_the_first_layout(data: bytes) -> Saved:
    record, checksum = data[: _FIRST_LAYOUT.size], data[_FIRST_LAYOUT.size :]
    if len(record) < _FIRST_LAYOUT.size or zlib.crc32(record).to_bytes(4) != checksum:
        return Saved()
    *words, after_seq, ticket = _FIRST_LAYOUT.unpack(record)
    request = request_in(words[INPUTS:])
    open_request = OpenRequest(request, ticket.hex(), after_seq) if request.number else None
    return Saved(open_request, request.number, tuple(words[:INPUTS]))
