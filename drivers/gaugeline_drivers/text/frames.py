"""Cuts the bytes from a link into frames: lines of text, frames of a fixed shape, or binary blocks."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass

from gaugeline_drivers.faults import Cause, InstrumentFault, show
from gaugeline_drivers.links.link import Link
from gaugeline_drivers.text.keys import TextKeys
from gaugeline_drivers.text.patterns import finds
from gaugeline_drivers.text.replies import likely_cause

MAX_REPLY = 4096
# If more bytes than this wait unread, the port's buffer may have overflowed at any byte.
_BACKLOG = 2048
_CATCH_UP_SECONDS = 0.05
_BLANK = b"\r\n\0 "
_BLOCK_START = re.compile(rb"[\r\n]*(?::?[A-Z][A-Z0-9:]* )?#([1-9])")


@dataclass(frozen=True)
class Expected:
    """What the next reply should be like."""

    longest: int = MAX_REPLY
    is_block: bool = False
    is_other_line: Callable[[str], bool] | None = None
    """Tells the lines of a printout that are to be passed over."""


ANY_LINE = Expected()


class Block(str):
    """The data of a binary block, one character for each byte."""


class NoReply(InstrumentFault):
    """Not one byte came before the deadline."""


def is_prompt(frame: str, keys: TextKeys) -> bool:
    if not keys.prompt:
        return False
    return bool(re.fullmatch(keys.prompt, frame.strip()) or re.fullmatch(keys.prompt, frame.lstrip()))


class Frames:
    """Reads one frame after another from a link, and keeps the bytes that it has read too early."""

    def __init__(self, link: Link, keys: TextKeys) -> None:
        self._link = link
        self._keys = keys
        self._terminator = keys.read_termination.encode("latin-1")
        self._line_end = self._terminator or b"\n"
        self._shape = re.compile(keys.frame.encode("latin-1", "replace"), re.DOTALL) if keys.frame else None
        self._buffer = b""
        self._may_be_in_frame_until = 0.0
        self._began_too_early = False
        self._sends_carriage_return = False
        """Whether the instrument puts a carriage return before the declared terminator."""
        self.in_printout = False
        """Whether the last reading was a labelled line of a printout, whose other lines may still come."""

    def reset(self) -> None:
        """Forget what has come. Until a terminator or a whole timeout of quiet, a stream may be inside a frame."""
        self._buffer = b""
        self._may_be_in_frame_until = time.perf_counter() + self._keys.timeout

    def take_stray_bytes(self) -> bool:
        """Discard what is waiting, and say whether any of it is unexplained.

        Line endings, frames that match `skip` and the rest of a printout do not count.
        """
        if not self._buffer:
            self._buffer = self._link.receive(0)
            if not self._buffer:
                return False
        keys = self._keys
        self._take_in_waiting_bytes()
        if len(self._buffer) > MAX_REPLY or not self._buffer.strip(_BLANK):
            is_flood = len(self._buffer) > MAX_REPLY
            self._buffer = b""
            return is_flood
        if not (keys.skip or self.in_printout):
            self._buffer = b""
            return True
        lines = self.until_quiet(keys.silence, time.perf_counter() + keys.timeout)
        return not all(self.is_harmless(line) for line in lines)

    def is_harmless(self, line: str) -> bool:
        """Whether this line may follow a reading without casting doubt on it."""
        keys = self._keys
        return finds(keys.skip, line) or (self.in_printout and finds(keys.printout, line, keys.decimal))

    def has_begun(self) -> bool:
        """Whether a frame, or the start of one, is waiting. Whole frames that match `skip` are dropped."""
        self._take_in_waiting_bytes()
        while self._keys.skip:
            data, rest = self._cut(self._buffer)
            if rest is None or self._is_wanted(self._decode(data)):
                break
            self._buffer = rest
        return bool(self._buffer.strip(_BLANK))

    def _take_in_waiting_bytes(self) -> None:
        # Some links give only one byte for each call.
        while len(self._buffer) <= MAX_REPLY:
            more = self._link.receive(0)
            if not more:
                return
            self._buffer += more

    def until_quiet(self, quiet: float, deadline: float) -> list[str]:
        """Take all lines that come before a pause of `quiet` seconds, without the empty ones."""
        data = self._buffer
        self._buffer = b""
        while self._link.can_listen:
            more = self._link.receive(quiet)
            if not more:
                break
            data += more
            if time.perf_counter() > deadline or len(data) > MAX_REPLY:
                raise InstrumentFault(Cause.GARBLED, "it keeps sending; it may need stream = true")
        lines = data.replace(self._line_end, b"\n").splitlines()
        return [line.decode("latin-1") for line in lines if line.strip(_BLANK)]

    def next(self, deadline: float, expected: Expected = ANY_LINE) -> str:
        """The next frame that is neither empty nor to be passed over, without its terminator."""
        other_line = None
        while True:
            try:
                frame = self.next_of_any_kind(deadline, expected)
            except NoReply:
                if other_line is None:
                    raise
                raise InstrumentFault(
                    Cause.GARBLED,
                    f"got {show(other_line)}, but no line with the reading; set the instrument to print the net "
                    "value, or give the channel a pattern for the line that you want",
                ) from None
            if isinstance(frame, Block):
                return frame
            if not self._is_wanted(frame):
                continue
            if expected.is_other_line is None or not expected.is_other_line(frame):
                return frame
            other_line = frame

    def next_of_any_kind(self, deadline: float, expected: Expected = ANY_LINE) -> str:
        """The next frame, even if it is empty or matches `skip`."""
        while True:
            is_block = expected.is_block and self._is_at_block(expected)
            data, rest = self._cut_block(expected) if is_block else self._cut(self._buffer)
            if len(data) > expected.longest:
                cause = likely_cause(data, self._keys)
                raise InstrumentFault(
                    Cause.GARBLED, f"got over {expected.longest} bytes starting {show(data)}; {cause}"
                )
            if rest is not None:
                frame = Block(data.decode("latin-1")) if is_block else self._decode(data)
                self._buffer = rest
                return frame
            remaining = deadline - time.perf_counter()
            if remaining < -self._keys.timeout:
                raise InstrumentFault(Cause.TIMEOUT, "got bytes without end, and no reply among them")
            ends_by_silence = not (self._terminator or self._shape or is_block)
            if data and remaining > 0 and ends_by_silence:
                more = self._link.receive(self._keys.silence)
                if not more:
                    self._buffer = b""
                    return self._decode(data)
                self._buffer += more
            else:
                self._receive_more(remaining, expected)

    def _receive_more(self, remaining: float, expected: Expected) -> None:
        more = self._link.receive(remaining)
        self._buffer += more
        if more and remaining > 0:
            return
        # After the deadline, what has already arrived still counts, because this process may have been held up.
        if more:
            _, rest = self._cut_block(expected) if self._is_at_block(expected) else self._cut(self._buffer)
            if rest is not None:
                return
        raise self._timeout(expected)

    def _timeout(self, expected: Expected) -> InstrumentFault:
        data = self._buffer
        within = f"within the timeout of {self._keys.timeout:g} s"
        if not data and self._keys.pushes_results:
            cure = "start the tester after the station has started the part, and check timeout and the cable"
            return NoReply(Cause.TIMEOUT, f"got no result {within}; {cure}")
        if not data:
            return NoReply(Cause.TIMEOUT, f"got no reply {within}; {likely_cause(data, self._keys)}")
        if self._is_at_block(expected):
            return InstrumentFault(
                Cause.TIMEOUT,
                f"got only {len(data)} bytes of the block {show(data[:12])} and its terminator {within}; "
                "the block was cut short, or it needs a longer timeout",
            )
        cause = likely_cause(data, self._keys)
        if expected.longest > MAX_REPLY:
            cause += ", or the burst needs a longer timeout"
        return InstrumentFault(Cause.TIMEOUT, f"got {show(data)} and no terminator {within}; {cause}")

    def _is_wanted(self, frame: str) -> bool:
        return bool(frame) and not finds(self._keys.skip, frame)

    def _decode(self, data: bytes) -> str:
        if self._shape:
            return data.decode("latin-1")
        if data.endswith(b"\r"):
            self._sends_carriage_return = True
        return data.strip(b"\r\n").decode("latin-1")

    def _cut(self, data: bytes) -> tuple[bytes, bytes | None]:
        """The first frame and the bytes after it. If no frame is whole yet, all the bytes and None."""
        if self._shape:
            found = self._shape.search(data)
            if not found:
                return data, None
            # Bytes before a frame are normal in a stream. Before a reply they are kept, so that they spoil it.
            start = found.start() if self._keys.stream else 0
            return data[start : found.end()], data[found.end() :]
        if self._terminator:
            frame, terminator, rest = data.partition(self._terminator)
            if terminator:
                return frame, rest
        if self._keys.prompt and is_prompt(data.decode("latin-1"), self._keys):
            return data, b""
        return data, None

    def _is_at_block(self, expected: Expected) -> bool:
        return expected.is_block and _BLOCK_START.match(self._buffer) is not None

    def _cut_block(self, expected: Expected) -> tuple[bytes, bytes | None]:
        """Like `_cut`, for a block: #, the number of digits, the length, the data, and then the terminator."""
        header = _BLOCK_START.match(self._buffer)
        assert header is not None
        start = header.end() + int(header[1])
        if len(self._buffer) < start:
            return b"", None
        length = self._buffer[header.end() : start]
        if not length.isdigit() or int(length) > expected.longest:
            raise InstrumentFault(
                Cause.GARBLED,
                f"got a block that starts {show(self._buffer[:start])}, and that length is damaged or too great; "
                "check the instrument's sample count",
            )
        end = start + int(length)
        if len(self._buffer) < end:
            return b"", None
        data = self._buffer[start:end]
        if not self._terminator:
            return data, self._buffer[end:]
        trailer, terminator, rest = self._buffer[end:].partition(self._terminator)
        if not terminator and len(trailer) <= len(self._terminator):
            return b"", None
        # A block that has lost one byte would take the carriage return as its last.
        took_carriage_return = self._sends_carriage_return and trailer == b"" and data.endswith(b"\r")
        if not terminator or trailer not in (b"", b"\r") or took_carriage_return:
            raise InstrumentFault(
                Cause.GARBLED, f"got a block that does not end after its {len(data)} bytes; it was damaged on the way"
            )
        return data, rest

    def wait_out_a_frame(self, deadline: float) -> None:
        """After the link has opened, listen for a moment. A tester that is silent for that long is between frames."""
        self._drain(self._keys.silence, deadline)
        self._may_be_in_frame_until = 0.0
        self.forget_old_frames(deadline)

    def pauses(self) -> bool:
        """Whether nothing more comes for `silence`, which ends a printout."""
        if not self._buffer.strip(_BLANK):
            self._buffer += self._link.receive(self._keys.silence)
            if self._buffer and not self._buffer.strip(_BLANK):  # That was only the rest of a line ending.
                self._buffer += self._link.receive(self._keys.silence)
        return not self._buffer.strip(_BLANK)

    def forget_old_frames(self, deadline: float) -> None:
        """Drop what a stream has sent until now. This does not wait for the end of a frame; `skip_begun` does."""
        if self._drain(0.0, deadline) > _BACKLOG:
            # A sender that was held back now sends its own queue of old frames as fast as it can.
            while self._drain(_CATCH_UP_SECONDS, deadline) > _BACKLOG:
                pass
            self._may_be_in_frame_until = 0.0 if self._keys.one_result else math.inf
        self._began_too_early = False
        if self._shape:
            # The end of a frame cannot pass for a whole one, because the start of each is marked.
            self._buffer = b""
        elif not self._terminator:
            self.until_quiet(self._keys.silence, deadline)
        else:
            may_be_in_frame = time.perf_counter() < self._may_be_in_frame_until
            self._began_too_early = may_be_in_frame or bool(self._buffer.strip(b"\r\n"))

    def skip_begun(self, deadline: float) -> None:
        """Drop the rest of the frame that had already begun at `forget_old_frames`."""
        if self._began_too_early:
            self.next_of_any_kind(deadline)
            self._began_too_early = False
            self._may_be_in_frame_until = 0.0

    def _drain(self, seconds: float, deadline: float) -> int:
        """Discard whole frames for `seconds`, and those that are still waiting then. Returns the number of bytes."""
        count = 0
        end = time.perf_counter() + seconds
        self._buffer = self._buffer.rpartition(self._line_end)[2]
        while True:
            data = self._link.receive(end - time.perf_counter())
            if not data:
                return count
            count += len(data)
            _, line_end, self._buffer = (self._buffer + data)[-MAX_REPLY:].rpartition(self._line_end)
            if line_end:
                self._may_be_in_frame_until = 0.0
            if time.perf_counter() > deadline:
                raise InstrumentFault(Cause.GARBLED, "it sends faster than it can be read; slow its stream")
