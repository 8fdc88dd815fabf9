"""A simulated instrument that speaks text. No I/O."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from gaugeline_sim.faults import Mishaps, Reply
from gaugeline_sim.formats import Dialect, Shown
from gaugeline_sim.gauge import Knob
from gaugeline_sim.layout import Layout
from gaugeline_sim.pattern import Slot, frame_for_all
from gaugeline_sim.plant import Plant

_NUMBER_IN_A_COMMAND = r"([-+]?[0-9.]+(?:[eE][-+]?\d+)?)"
_BLOCK_HEADER = re.compile(r"#\d\d")


@dataclass(frozen=True)
class Output:
    """How one channel appears in a reply."""

    channel: str
    unit: str
    decimals: int
    spell: Callable[[Shown], str]
    whole_frame: bool = False
    """Whether `spell` gives the whole reply, and not one field of it."""
    scale: float = 1.0
    offset: float = 0.0
    status_field: int | None = None
    good_status: str = "0"
    text: str | None = None
    """For a go/no-go channel, the text that a good part gives."""
    slot: Slot | None = None
    """Its place in the reply, if a pattern gives that."""


@dataclass(frozen=True)
class Query:
    """What a query is answered with: an output for each field, as text or as a binary block."""

    outputs: dict[int, Output]
    block: Layout | None = None
    sweep: str | None = None
    """For a burst, the sweep that it belongs to."""
    samples: int = 1
    others: list[Output] = field(default_factory=list)
    """Further channels that each have their own pattern for the same reply."""


@dataclass
class TextDevice:
    """Answers queries with the indications of the plant's gauges, and passes commands on to the plant."""

    name: str
    plant: Plant
    mishaps: Mishaps
    dialect: Dialect
    listens_for: str = "\n"
    ends_with: str = "\n"
    prefix: str = ""
    separator: str = ""
    decimal_comma: bool = False
    example_frames: tuple[str, ...] = ()
    """Whole frames, into which readings can be put by their patterns."""
    has_printout: bool = False
    prompt: str = ""
    echo: bool = False
    probe: str = "*IDN?"
    identity: str = ""
    serial_number: str = ""
    errors: str = ""
    answered: str | None = None
    """A pattern that matches the commands which get an answer."""
    stream_period: float | None = None
    presses: deque[bytes] | None = None
    """With a data button it sends these frames, and no stream."""
    queries: dict[str, Query] = field(default_factory=dict)
    """The query of a stream is the empty string."""
    bursts: dict[str, list[Query]] = field(default_factory=dict)
    prefers_bursts: bool = False
    """Whether a command that is both a query and a burst is taken for the burst, when the plant does not say."""
    knob_queries: dict[str, Knob] = field(default_factory=dict)
    knob_commands: dict[str, Knob] = field(default_factory=dict)
    """Each command has {value} where the number goes."""

    @property
    def unplugged(self) -> bool:
        return self.mishaps.unplugged

    def split(self, data: bytes) -> tuple[bytes | None, bytes]:
        if not self.listens_for:
            return data or None, b""
        request, found, rest = data.partition(self.listens_for.encode("latin-1"))
        return (request, rest) if found else (None, data)

    def stream(self, send: Callable[[bytes], object]) -> Reply:
        """Send one frame as soon as it is measured, so that it is never of a part that has left."""
        if self.presses is not None:
            while self.presses:
                send(self.presses.popleft())
            return Reply()
        with self.plant.lock:
            reply = self.answer(b"")
            if reply.delay > self.mishaps.latency:
                # In a stream, a late frame is a pause.
                return Reply(delay=reply.delay)
            send(reply.data)
        return Reply(hang_up=reply.hang_up)

    def press(self, command: str, output: Output) -> None:
        assert self.presses is not None
        frame = self._reply_to(command, Query({0: output}), overload=False) + self.ends_with
        self.presses.append(frame.encode("latin-1", "replace"))

    def answer(self, request: bytes) -> Reply:
        command = request.decode("latin-1").strip("\r\n")
        query = self._query_for(command)
        lines = [command] if self.echo else []
        if query:
            fault = self.mishaps.draw(reading=True)
            lines.append(self.dialect.first)
            line = self._reply_to(command, query, overload=fault == "overload")
        else:
            line = self._obey(command)
            fault = self.mishaps.draw(reading=False) if line else None
        if line and fault == "garbled":
            line = self._garble(line)
        lines += [line, self.prompt]
        data = "".join(part + self.ends_with for part in lines if part).encode("latin-1", "replace")
        if query or fault:
            return self.mishaps.deliver(data, fault, cut_before=len(data) - len(self.ends_with))
        return Reply(data)

    def _query_for(self, command: str) -> Query | None:
        """A real instrument is told by its settings whether READ? is a burst. This one is told by the plant."""
        bursts = self.bursts.get(command, [])
        for burst in bursts:
            if burst.sweep == self.plant.next_burst:
                self.plant.next_burst = None
                return burst
        if bursts and (self.prefers_bursts or command not in self.queries):
            return bursts[0]
        return self.queries.get(command)

    def _garble(self, line: str) -> str:
        # A binary block has no checksum, so only damage to its header can be seen.
        header = _BLOCK_HEADER.match(line)
        at = self.mishaps.rng.randrange(len(header[0] if header else line))
        noise = chr(self.mishaps.rng.choice([0, *range(0xA1, 0x100)]))
        return line[:at] + noise + line[at + 1 :]

    def _reply_to(self, command: str, query: Query, *, overload: bool) -> str:
        if query.block:
            return self._block(query, query.block, overload=overload)
        if (query.others or self.example_frames) and not (overload or query.sweep):
            frame = self._frame_by_patterns(command, [*query.outputs.values(), *query.others])
            if frame:
                return frame
        samples = [self._sample(command, query, overload=overloaded) for overloaded in self._samples(query, overload)]
        separator = self.separator or (";" if self.decimal_comma else ",")
        has_prefix = not any(output.whole_frame for output in query.outputs.values())
        return (self.prefix if has_prefix else "") + separator.join(samples)

    def _frame_by_patterns(self, command: str, outputs: list[Output]) -> str | None:
        if not (any(output.whole_frame for output in outputs) and all(output.slot for output in outputs)):
            return None
        if self.has_printout:
            lines = [self._spell(command, output, self._number(output), overload=False) for output in outputs]
            return self.ends_with.join(lines)
        readings = [(one.slot, self._shown(command, one, self._number(one))) for one in outputs if one.slot]
        try:
            return frame_for_all(readings, self.example_frames)
        except ValueError:
            return None

    def _shown(self, command: str, output: Output, number: float) -> Shown:
        text = None
        if output.text is not None:
            text = self.plant.texts.get(output.channel, output.text if number else "NO")
        return Shown(number, output.unit, output.decimals, command, output.good_status, text)

    def _samples(self, query: Query, overload: bool) -> Iterator[bool]:
        """Turn the part on for each sample of a burst. Yields whether that sample is the overloaded one."""
        for sample in range(query.samples):
            if query.sweep:
                self.plant.before_sample(query.sweep, sample)
            yield overload and sample == query.samples // 2
        if query.sweep:
            self.plant.before_sample(query.sweep, None)

    def _field_count(self, query: Query) -> int:
        statuses = [output.status_field or 0 for output in query.outputs.values()]
        return max(*query.outputs, *statuses, self.dialect.fields - 1) + 1

    def _number(self, output: Output) -> float:
        return (self.plant.indication(output.channel) - output.offset) / output.scale

    def _sample(self, command: str, query: Query, *, overload: bool) -> str:
        outputs = query.outputs
        statuses = {output.status_field: output.good_status for output in outputs.values()}
        fields = []
        for index in range(self._field_count(query)):
            output = outputs.get(index)
            if output and output.whole_frame:
                return self._spell(command, output, self._number(output), overload=overload)
            if output:
                fields.append(self._spell(command, output, self._number(output), overload=overload))
            elif index in statuses:
                fields.append(statuses[index])
            else:
                # No channel reads this field, so it shows zero.
                fields.append(self._spell(command, outputs[max(outputs)], 0.0, overload=overload))
        return self.separator.join(fields)

    def _spell(self, command: str, output: Output, number: float, *, overload: bool) -> str:
        if overload:
            return self.dialect.overload
        try:
            spelt = output.spell(self._shown(command, output, number))
        except ValueError:
            return self.dialect.overload
        if self.decimal_comma and output.text is None:
            return re.sub(r"(?<=\d)\.(?=\d)", ",", spelt)
        return spelt

    def _block(self, query: Query, layout: Layout, *, overload: bool) -> str:
        statuses = {output.status_field: output.good_status for output in query.outputs.values()}
        numbers: list[float | str] = []
        for overloaded in self._samples(query, overload):
            for index in range(self._field_count(query)):
                if index in query.outputs:
                    numbers.append(math.inf if overloaded else self._number(query.outputs[index]))
                else:
                    numbers.append(statuses.get(index, 0.0))
        try:
            data = b"".join(layout.pack(float(number)) for number in numbers)
        except ValueError:
            return self.dialect.overload
        length = str(len(data))
        return f"#{len(length)}{length}{data.decode('latin-1')}"

    def _identification(self) -> str:
        name = self.identity or self.name
        if self.serial_number and self.dialect.identity.startswith("I4"):
            return f'I4 A "{self.serial_number}"'
        fields = self.dialect.identity.format(name).split(",")
        if self.serial_number and len(fields) == 4:
            # The name must stay in the reply, also where it stood in the place of the serial number.
            fields[2:] = [self.serial_number, name if fields[2] == name else fields[3]]
        return ",".join(fields)

    def _obey(self, command: str) -> str:
        """Carry out a command that asks for no reading. Returns its answer, which may be empty."""
        if not command:
            return ""
        if command in (self.probe, "*IDN?"):
            return self._identification()
        if command == self.errors:
            return '+0,"No error"'
        if command in self.knob_queries:
            setting = f"{self.knob_queries[command].value:+.14E}"
            return setting.replace(".", ",") if self.decimal_comma else setting
        for template, knob in self.knob_commands.items():
            match = re.fullmatch(re.escape(template).replace(re.escape("{value}"), _NUMBER_IN_A_COMMAND), command)
            if match:
                knob.turn(float(match[1]))
        self.plant.signal((self.name, "send", 0, command))
        if self.answered and re.search(self.answered, command):
            return self.dialect.acknowledge(command) or "1"
        return ""
