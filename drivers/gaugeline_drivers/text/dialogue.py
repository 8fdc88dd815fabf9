"""Sends commands and takes their replies on one link, and checks that each reply belongs to its command."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gaugeline_drivers.faults import Cause, InstrumentFault, show
from gaugeline_drivers.links.link import Link
from gaugeline_drivers.text.frames import ANY_LINE, Block, Expected, Frames, NoReply, is_prompt
from gaugeline_drivers.text.keys import TextKeys, TextSource
from gaugeline_drivers.text.patterns import finds, match_groups
from gaugeline_drivers.text.replies import is_binary_block, is_other_line, likely_cause

_ACKNOWLEDGEMENT_SECONDS = 0.1
# A number is an error code if a text follows that cannot be a unit. SCPI's own codes, -100 to -499, need no text.
_ERROR_CODE = r'[-+]?\d+(?= *[,;:] *["A-Za-z]| +"|\W+[A-Za-z]+ [A-Za-z])|-[1-4]\d\d(?![.\dEe])'
_QUEUE_ENTRY = re.compile(rf' *(?::?[A-Z][A-Z:]* )?"?({_ERROR_CODE}).*')
_NO_ERROR = re.compile(r' *(?:[-+]?0+|"?no errors?\.?"?) *', re.IGNORECASE)
_LONGEST_QUEUE = 64
_TIMEOUTS_FOR_A_COMMAND = 3
"""`timeout` is chosen for a reading. A command such as a reset or a zero takes longer."""


@dataclass
class Line:
    """A link and its state. The instruments behind one GPIB adapter share it."""

    link: Link
    in_step: bool = True
    """False from a fault until the next connect: a late reply may still come."""
    generation: int = 0
    """Goes up when the link is closed or falls out of step, so that each driver on it connects again."""
    addressed: int | None = None


class Dialogue:
    """The exchange of commands and replies with one text instrument."""

    def __init__(self, keys: TextKeys, line: Line, warn: Callable[[str], None]) -> None:
        self._keys = keys
        self._line = line
        self._warn = warn
        self.frames = Frames(line.link, keys)
        self.probe_works = False
        self.has_queue: bool | None = None
        """Whether the instrument answers `errors`. None until that has been tried."""
        self.unconfirmed = False
        """Whether a command was sent whose answer may still come."""
        self._queue_is_empty = False
        self._has_answered = False
        self._bus_address = keys.bus_address
        self._must_fetch = keys.gpib is not None or "++auto 0" in keys.setup

    def reset(self) -> None:
        self.frames.reset()
        self.unconfirmed = False
        self._queue_is_empty = False
        self._has_answered = False

    def deadline(self, timeouts: int = 1) -> float:
        return time.perf_counter() + timeouts * self._keys.timeout

    def ask(self, query: str, deadline: float, expected: Expected = ANY_LINE) -> str:
        """Send a query, and return its one reply."""
        self._queue_is_empty = False
        try:
            frames = self._exchange(query, deadline, expected)
        except NoReply as fault:
            raise self._explain_silence(query, fault) from None
        if len(frames) != 1 or self.frames.take_stray_bytes():
            reply = " ".join(frames)
            data = reply.encode("latin-1")
            hint = f"; {likely_cause(data, self._keys)}" if is_binary_block(data) else ""
            raise InstrumentFault(Cause.GARBLED, f"got {show(reply)}, but not as the one reply{hint}")
        self._has_answered = True
        return frames[0]

    def ask_for_printout(
        self, query: str, deadline: float, expected: Expected, sources: Sequence[TextSource]
    ) -> list[str]:
        """Send a query, read the whole printout, and return the one line of it that each channel reads."""
        keys = self._keys
        self._queue_is_empty = False
        self._write_and_take_echo(query, deadline, answered=True)
        lines = self.lines_of_one_printout(deadline, expected, sources)
        # A line with no label is the weight only if it comes alone. Before a tare, it may be the gross weight.
        self.frames.in_printout = all(finds(keys.printout, line, keys.decimal) for line in lines)
        patterns = [source.pattern or keys.pattern for source in sources]
        for line in self.frames.until_quiet(keys.silence, self.deadline()):
            is_second_reading = any(match_groups(pattern, line, keys.decimal) is not None for pattern in patterns)
            if is_second_reading or not self.frames.is_harmless(line):
                raise _two_readings(lines[0], line)
        self._has_answered = True
        return lines

    def ask_for_lines_before_a_prompt(self, query: str, deadline: float, sources: Sequence[TextSource]) -> list[str]:
        self._queue_is_empty = False
        printout = self._exchange(query, deadline)
        own = [[line for line in printout if not is_other_line(line, self._keys, source)] for source in sources]
        if any(len(lines) != 1 for lines in own) or self.frames.take_stray_bytes():
            shown = show(" ".join(printout))
            raise InstrumentFault(Cause.GARBLED, f"got {shown}, but not one line for each channel; check the patterns")
        self._has_answered = True
        return [lines[0] for lines in own]

    def lines_of_one_printout(self, deadline: float, expected: Expected, sources: Sequence[TextSource]) -> list[str]:
        """The line of each channel. In a stream, a pause ends a printout, so that two are never mixed."""
        keys = self._keys
        lines: dict[int, str] = {}
        while len(lines) < len(sources):
            if lines and keys.stream and self.frames.pauses():
                if keys.one_result or time.perf_counter() > deadline:
                    raise InstrumentFault(
                        Cause.GARBLED,
                        f"got {show(next(iter(lines.values())))}, and then a pause before the lines of the other "
                        "channels; check their patterns, or raise silence",
                    )
                lines.clear()
            line = self.frames.next(deadline, ANY_LINE if lines and keys.stream else expected)
            readers = [place for place, source in enumerate(sources) if not is_other_line(line, keys, source)]
            repeated = [lines[place] for place in readers if place in lines]
            if repeated and (keys.one_result or not keys.stream):
                raise _two_readings(repeated[0], line)
            if repeated:
                lines.clear()
            lines |= dict.fromkeys(readers, line)
        return [lines[place] for place in range(len(sources))]

    def _explain_silence(self, query: str, fault: InstrumentFault) -> InstrumentFault:
        header, space, arguments = query.partition(" ")
        corrected = f"{header}?{space}{arguments}"
        answers = self._keys.answers
        # *TRG has no question mark, and some instruments answer it.
        if finds(answers, query) or not finds(answers, corrected) or query.upper() == "*TRG":
            return fault
        return InstrumentFault(
            Cause.TIMEOUT,
            f"got no reply within the timeout of {self._keys.timeout:g} s; "
            f"the query has no question mark (?), so try {show(corrected)}",
        )

    def probe(self, timeouts: int = 1) -> tuple[str, list[str]]:
        """Send the probe. Returns its reply, and the frames that came before it.

        Replies come in order, so no older reply can follow the reply to the probe.
        """
        keys = self._keys
        deadline = self.deadline(timeouts)
        self.write(keys.probe, answered=True)
        earlier: list[str] = []
        while True:
            frame = self.frames.next(deadline)
            if frame.strip() != keys.probe and re.search(keys.probe_reply, frame):
                break
            earlier.append(frame)
        if keys.prompt:
            self.frames.next(deadline)
        self.probe_works = True
        self.unconfirmed = False
        return frame, earlier

    def command(self, command: str) -> None:
        """Send a command that is not a query. Raises if the instrument's answer or its error queue refuses it."""
        keys = self._keys
        if keys.stream or command.startswith("++"):
            self.write(command)
            self.unconfirmed = not keys.stream
            return
        if keys.errors and self.has_queue is not False and not self._queue_is_empty:
            self._empty_the_queue()
        deadline = self.deadline()
        self.unconfirmed = True
        if keys.prompt or finds(keys.answers, command):
            self._refuse_error(self._exchange(command, deadline))
        else:
            self._write_and_take_echo(command, deadline, answered=False)
            if keys.answers is None:
                # Nothing says whether this command is answered, and an answer must not stay for the next query.
                self._await_quiet()
            elif keys.error and self.probe_works and not self.has_queue:
                # A refusal would come before the reply to the probe, so it is known which command it is for.
                self.confirm()
        if self.has_queue:
            self._check_the_queue()

    def confirm(self) -> None:
        """Make sure that no answer to a command is left, where it would be taken as the reply to the next query."""
        if not self.unconfirmed:
            return
        if self.probe_works:
            _, earlier = self.probe(_TIMEOUTS_FOR_A_COMMAND)
            self._refuse_error(earlier)
        elif self._keys.answers is not None:
            self._await_quiet()
        self.unconfirmed = False

    def check_switched_on(self) -> None:
        """Ask for a reading, if the instrument has answered neither `probe` nor `errors` and so may be off."""
        keys = self._keys
        if not keys.probe or keys.stream or self.probe_works or self.has_queue or self._has_answered:
            return
        query = keys.query or keys.probe
        try:
            self.ask(query, self.deadline())
        except InstrumentFault as fault:
            cure = f'It has not answered {keys.probe} either; if it cannot, give it another probe, or probe = ""'
            raise InstrumentFault(fault.cause, f"sent {show(query)}, {fault}. {cure}") from None

    def _await_quiet(self) -> None:
        self._refuse_error(self.frames.until_quiet(_ACKNOWLEDGEMENT_SECONDS, self.deadline()))

    def _empty_the_queue(self) -> None:
        """Take out old errors, so that they are not blamed on the next command. This also shows if there is a queue."""
        keys = self._keys
        had_queue = bool(self.has_queue)
        self.has_queue = had_queue
        self._queue_is_empty = True
        try:
            for _ in range(_LONGEST_QUEUE):
                reply = " ".join(self._exchange(keys.errors, self.deadline()))
                entry = _QUEUE_ENTRY.fullmatch(reply)
                if _NO_ERROR.fullmatch(reply) or (entry and int(entry[1]) == 0):
                    self.has_queue = True
                    return
                if not entry:
                    break
        except InstrumentFault as fault:
            if had_queue or fault.cause not in (Cause.TIMEOUT, Cause.INSTRUMENT):
                raise
        if had_queue:
            raise self._endless_queue()
        self.frames.reset()
        self._warn(f'it does not answer {keys.errors}, so a refused command goes unseen; errors = "" saves the wait')

    def _check_the_queue(self) -> None:
        for _ in range(_LONGEST_QUEUE):
            entry = self._next_queue_entry()
            if entry is None:
                return
            code = int(entry[1])
            if code == 0:
                self.unconfirmed = False
                return
            # Codes from -400 to -499 only say that it was asked to talk with nothing to say. A GPIB adapter does that.
            if not -499 <= code <= -400:
                raise InstrumentFault(
                    Cause.INSTRUMENT, f"the instrument refused it with {show(entry[0])}; correct the command"
                )
        raise self._endless_queue()

    def _next_queue_entry(self) -> re.Match[str] | None:
        """The oldest entry of the error queue, or None if the instrument answers only 0 or "No error"."""
        deadline = self.deadline(_TIMEOUTS_FOR_A_COMMAND)
        self.write(self._keys.errors, answered=True)
        while True:
            frame = self.frames.next(deadline)
            entry = _QUEUE_ENTRY.fullmatch(frame)
            if entry or _NO_ERROR.fullmatch(frame):
                break
            # This frame answers the command itself.
            self._refuse_error([frame])
        if self._keys.prompt:
            self.frames.next(deadline)
        if entry:
            return entry
        # A bare 0 may also answer the command itself. Then the queue's reply is still to come.
        for line in self.frames.until_quiet(_ACKNOWLEDGEMENT_SECONDS, deadline):
            entry = _QUEUE_ENTRY.fullmatch(line)
            if entry:
                return entry
        return None

    def _endless_queue(self) -> InstrumentFault:
        return InstrumentFault(Cause.GARBLED, f"its error queue does not come to an end; check {self._keys.errors}")

    def _exchange(self, command: str, deadline: float, expected: Expected = ANY_LINE) -> list[str]:
        """Send a command. Returns the frames that answer it: one frame, or all up to the prompt."""
        if not self._keys.prompt:
            self._write_and_take_echo(command, deadline, answered=True)
            return [self.frames.next(deadline, expected)]
        self.write(command, answered=True)
        frames: list[str] = []
        while True:
            frame = self.frames.next(deadline, expected)
            if isinstance(frame, Block):
                frames.append(frame)
            elif is_prompt(frame, self._keys):
                self._refuse_error([frame])
                return frames
            elif frame.strip() != command:
                frames.append(frame)

    def _refuse_error(self, answer: Sequence[str]) -> None:
        """The lines are searched as one text, so that `error` can tell the first line from the others."""
        text = "\n".join(answer)
        if answer and self._keys.error and re.search(self._keys.error, text, re.MULTILINE):
            raise InstrumentFault(Cause.INSTRUMENT, f"got {show(text)}: the instrument refused the command")

    def _write_and_take_echo(self, command: str, deadline: float, *, answered: bool) -> None:
        self.write(command, answered=answered)
        if not self._keys.echo:
            return
        echo = self.frames.next(deadline)
        if echo.strip() != command.strip():
            raise InstrumentFault(Cause.GARBLED, f"got {show(echo)} in place of the echo; check echo")

    def write(self, command: str, *, answered: bool = False) -> None:
        """Send one command, with the commands that a GPIB adapter needs around it."""
        keys = self._keys
        lines = []
        if self._bus_address is not None and self._line.addressed != self._bus_address:
            lines.append(f"++addr {self._bus_address}")
        is_for_adapter = command.startswith("++")
        if keys.gpib is not None and not is_for_adapter:
            # The adapter drops a plus sign and an escape character, unless each comes after an escape character.
            command = re.sub(r"([+\x1b])", "\x1b\\1", command)
        lines.append(command)
        if answered and self._must_fetch and not is_for_adapter:
            lines.append("++read eoi")
        for text in lines:
            self._line.link.write((text + keys.write_termination).encode("latin-1"), keys.timeout)
        self._line.addressed = self._bus_address


def _two_readings(first: str, second: str) -> InstrumentFault:
    return InstrumentFault(
        Cause.GARBLED,
        f"got {show(first)} and then {show(second)}, so it is not clear which is the reading; "
        "set the instrument to print only the net value",
    )
