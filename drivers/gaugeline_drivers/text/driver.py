"""The driver for instruments that answer a line of text with a line of text, over VISA or a serial port."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from typing import TypeVar, cast

from gaugeline_drivers.abilities import Burst
from gaugeline_drivers.base import Driver, Ports
from gaugeline_drivers.faults import Cause, InstrumentFault, or_raise, show
from gaugeline_drivers.identity import other_serial
from gaugeline_drivers.links.link import Link, retry_while_busy
from gaugeline_drivers.links.serial_line import SerialLink
from gaugeline_drivers.links.visa import VisaLink
from gaugeline_drivers.text.bursts import BYTES_PER_SAMPLE, parse_block, parse_burst
from gaugeline_drivers.text.dialogue import Dialogue, Line
from gaugeline_drivers.text.frames import ANY_LINE, MAX_REPLY, Block, Expected
from gaugeline_drivers.text.keys import SerialKeys, TextKeys, TextSource, VisaKeys
from gaugeline_drivers.text.patterns import finds
from gaugeline_drivers.text.profile import better_profile
from gaugeline_drivers.text.replies import advice_on, is_from_another_gauge, is_other_line, parse_reply, parse_text

T = TypeVar("T")
_ASK_AGAIN_SECONDS = 0.02
_BANNER_SECONDS = 0.05
_ADAPTER_SETUP = ("++mode 1", "++auto 0", "++read_tmo_ms 3000")
_TIMEOUTS_FOR_A_LATE_RESULT = 10
_ONE_BLOCK = Expected(is_block=True)


class TextDriver(Driver[TextSource]):
    """A text instrument on any link. After a fault it gets the link in step again before it trusts a reply."""

    source_model = TextSource

    def __init__(self, name: str, keys: TextKeys, ports: Ports, link: Link, *, serial: bool) -> None:
        super().__init__(name, keys, ports)
        self._keys = keys
        self._ports = ports
        self._is_serial = serial
        self._line = Line(link) if keys.bus_address is None else ports.shared_bus(self.link, Line(link))
        self._link = self._line.link
        self._dialogue = Dialogue(keys, self._line, self._warn)
        self._generation = 0
        self._identity: str | None = None
        self._awaits_its_result = False
        """A part has started, and the frames that have come since then count."""
        self._unread_result_until = 0.0
        """Until then, the result of a part that ended early may still come."""
        self._late_result_until = 0.0
        """Until then, a result may be the one that an earlier part waited for in vain."""
        self._was_started = False
        """It has got a command during this part, so the next part can wait for its result without using up another."""
        self._hangs_up_when_idle = False
        self._sends_banner: bool | None = None
        self._advised: set[tuple[str | None, int | None, str]] = set()

    def _warn(self, message: str) -> None:
        self._ports.warn(f"{self.name}: {message}")

    def connect(self) -> None:
        if self._generation != self._line.generation:
            self.connected = False
        if self.connected and not self._keys.stream:
            self._look_for_stray_bytes()
        if self.connected:
            return
        if self._keys.shared:
            retry_while_busy(self._reconnect, self._keys.timeout)
        else:
            self._reconnect()

    def _reconnect(self) -> None:
        try:
            self._open_link()
        except InstrumentFault as fault:
            # Nothing has been sent yet, so a link that did not open is not out of step.
            if fault.cause is not Cause.LINK:
                self._fall_out_of_step()
            raise fault.at(self.name) from None
        self._guarded(None, self._set_up_instrument)

    def _look_for_stray_bytes(self) -> None:
        """Bytes that nobody asked for are a late reply, or the banner of an instrument that has restarted."""
        try:
            if self._dialogue.frames.take_stray_bytes():
                self._fall_out_of_step()
        except InstrumentFault as fault:
            self._hangs_up_when_idle = self._link.networked and fault.cause is Cause.LINK
            self._fall_out_of_step()

    def close(self) -> None:
        if self.connected and self._dialogue.unconfirmed:
            self._fall_out_of_step()
        self._link.close()
        self._line.generation += 1
        self.connected = False

    @property
    def in_step(self) -> bool:
        return self._line.in_step

    def expect_late_reply(self) -> None:
        self._fall_out_of_step()

    def read(self, source: TextSource) -> float:
        return or_raise(self.read_exchange([source])[0])

    def _query(self, source: TextSource) -> str | None:
        if self._keys.stream:
            return None
        return source.query or self._keys.query

    def exchanges(self, sources: Sequence[TextSource]) -> list[list[int]]:
        by_request: dict[object, list[int]] = {}
        for index, source in enumerate(sources):
            by_request.setdefault((self._query(source), source.block_type), []).append(index)
        groups = []
        for indexes in by_request.values():
            # Channels that all take the whole reply are separate readings of one quantity.
            picks_a_value = any(sources[index].field is not None or sources[index].pattern for index in indexes)
            shares = (picks_a_value or self._keys.one_result) and not self._keys.button
            groups += [indexes] if shares else [[index] for index in indexes]
        return sorted(groups)

    def start_part(self) -> None:
        self._awaits_its_result = True
        self._was_started = False
        if time.perf_counter() < self._unread_result_until:
            self.connect()
            with suppress(InstrumentFault):  # The test may never have started. A lost link shows below.
                self._dialogue.frames.next(self._unread_result_until)
            self._unread_result_until = 0.0
        if self._keys.stream and self.connected:  # Otherwise old frames are dropped when it connects.
            self._guarded(None, lambda: self._dialogue.frames.forget_old_frames(self._dialogue.deadline()))

    def end_part(self, *, may_have_started: bool) -> None:
        if may_have_started and self._awaits_its_result and self._keys.stream and self.connected:
            self._unread_result_until = self._dialogue.deadline()
        self._awaits_its_result = False

    @property
    def owes_result(self) -> bool:
        return time.perf_counter() < max(self._unread_result_until, self._late_result_until)

    def read_exchange(self, sources: Sequence[TextSource]) -> list[float | InstrumentFault]:
        return cast("list[float | InstrumentFault]", self.read_mixed(sources, [False] * len(sources)))

    def read_text(self, source: TextSource) -> str:
        return str(or_raise(self.read_mixed([source], [True])[0]))

    def read_mixed(self, sources: Sequence[TextSource], as_text: Sequence[bool]) -> list[float | str | InstrumentFault]:
        self.connect()
        query = self._query(sources[0])

        def exchange(deadline: float) -> list[float | str | InstrumentFault]:
            frames = self._next_frames(query, sources, as_text, deadline)
            return [
                self._parse(frame, query, source, as_text=is_text)
                for frame, source, is_text in zip(frames, sources, as_text, strict=True)
            ]

        if self._keys.pushes_results:
            with self._only_its_own_result():
                return self._guarded(query, lambda: self._until_settled(query, exchange))
        return self._guarded(query, lambda: self._until_settled(query, exchange))

    @contextmanager
    def _only_its_own_result(self) -> Iterator[None]:
        """After a wait that ended without a result, the next result may be that of either part, so it is refused."""
        may_be_late = time.perf_counter() < self._late_result_until
        has_answered = False
        try:
            yield
            has_answered = True
        except InstrumentFault as fault:
            has_answered = fault.cause is Cause.INSTRUMENT  # The tester has ended its test with an alarm.
            raise
        finally:
            self._late_result_until = 0.0 if has_answered else self._dialogue.deadline(_TIMEOUTS_FOR_A_LATE_RESULT)
            if has_answered and may_be_late and self._was_started:
                self._unread_result_until = self._dialogue.deadline()
        if may_be_late:
            problem = "the part before got no result, so this result may be that part's"
            raise InstrumentFault(Cause.TIMEOUT, f"{self.name}: {problem}; test this part again, and check timeout")

    def read_burst(self, source: TextSource, burst: Burst) -> list[float]:
        problem = self._keys.problem_with_burst(is_block=burst.type is not None)
        if problem:
            raise InstrumentFault(Cause.INSTRUMENT, f"{self.name}: {problem}")
        self.connect()
        expected = Expected(MAX_REPLY + burst.samples * BYTES_PER_SAMPLE, is_block=burst.type is not None)

        def exchange() -> list[float]:
            frame = self._dialogue.ask(burst.query, self._dialogue.deadline(), expected)
            if expected.is_block:
                _require_block(frame)
            return parse_burst(frame, self._keys, source, burst)

        return self._guarded(burst.query, exchange)

    def is_pressed(self) -> bool:
        return self.connected and self._guarded(None, self._dialogue.frames.has_begun)

    def take_press(self) -> str:
        return self._guarded(None, lambda: self._dialogue.frames.next_of_any_kind(self._dialogue.deadline()))

    def pressed(self, frame: str, source: TextSource, *, as_text: bool) -> float | str | None:
        keys = self._keys
        asked = source.query or keys.query or ""
        if not frame or finds(keys.skip, frame) or is_other_line(frame, keys, source):
            return None
        if is_from_another_gauge(frame, keys, source, asked):
            return None
        try:
            return parse_text(frame, keys, source) if as_text else parse_reply(frame, keys, source, asked)
        except InstrumentFault as fault:
            raise fault.at(self.name) from None

    def send(self, command: str) -> None:
        self.connect()
        self._was_started = True
        self._guarded(command, lambda: self._dialogue.command(command))

    def confirm(self) -> None:
        self._guarded(None, self._dialogue.confirm)
        self._guarded(None, self._dialogue.check_switched_on)

    def keep_alive(self) -> None:
        if not (self._hangs_up_when_idle and self.connected):
            return
        if self._dialogue.probe_works:
            self._guarded(None, self._dialogue.probe)
        else:
            self._guarded(None, lambda: self._dialogue.write(""))

    def identify(self) -> str | None:
        self.connect()
        return self._identity

    def read_tare(self) -> float | None:
        keys = self._keys
        if not keys.tare or keys.stream:
            return None
        self.connect()
        try:
            reply = self._guarded(keys.tare, lambda: self._dialogue.ask(keys.tare, self._dialogue.deadline()))
        except InstrumentFault as fault:
            if fault.cause is Cause.TIMEOUT:  # Not every model knows the command.
                return None
            raise
        try:
            return parse_reply(reply, keys, TextSource(pattern=keys.tare_reply))
        except InstrumentFault:
            return None

    def _guarded(self, command: str | None, exchange: Callable[[], T]) -> T:
        """Run an exchange. Unless it ends with a whole frame that was understood, the link is out of step."""
        try:
            return exchange()
        except InstrumentFault as fault:
            if fault.cause not in (Cause.OVERLOAD, Cause.UNSETTLED):
                # A device server that has restarted says nothing on the old connection, and does not close it.
                self._fall_out_of_step(reopen=fault.cause is Cause.TIMEOUT and self._link.networked)
            raise fault.at(self.name, show(command) if command else None) from None
        except BaseException:
            self._fall_out_of_step()
            raise

    def _fall_out_of_step(self, *, reopen: bool = False) -> None:
        self.connected = False
        self._line.in_step = False
        self._line.generation += 1
        self._link.mark_out_of_step()
        if reopen or not self._is_serial:
            self._link.close()

    def _open_link(self) -> None:
        keys = self._keys
        dialogue = self._dialogue
        self._link.open(keys.timeout)
        self._line.addressed = None
        dialogue.reset()
        if keys.button:
            # The port may have opened in the middle of a press.
            dialogue.frames.until_quiet(_BANNER_SECONDS, dialogue.deadline())
        elif keys.pushes_results:
            dialogue.frames.wait_out_a_frame(dialogue.deadline())
        elif not keys.stream:
            self._discard_old_bytes()

    def _set_up_instrument(self) -> None:
        """Get in step with the instrument, check that it is the right one, and send `setup`."""
        keys = self._keys
        dialogue = self._dialogue
        last_identity = self._identity
        self._identity = None
        # A GPIB adapter must know the address before the instrument can be asked anything.
        adapter_setup = list(takewhile(lambda command: command.startswith("++"), keys.setup))
        if keys.gpib is not None:
            self._send_setup(_ADAPTER_SETUP)
        self._send_setup(adapter_setup)
        if keys.probe and not keys.stream:
            self._send_probe()
        self._check_identity()
        self._check_serial_number()
        if self._identity != last_identity:
            dialogue.has_queue = None
            self._warn_of_a_better_profile()
        self._send_setup(keys.setup[len(adapter_setup) :])
        dialogue.confirm()
        self._line.in_step = True
        self._generation = self._line.generation
        self.connected = True
        self.connections += 1

    def _discard_old_bytes(self) -> None:
        """Let a late reply or a banner pass. The waits are left out only where the probe makes them needless."""
        probe_works = self._dialogue.probe_works
        if not self._link.can_listen:
            return
        if probe_works and self._line.in_step and self._sends_banner is False:
            return
        # On TCP a late reply is lost with its connection, unless a device server holds it. The probe would show that.
        if self._is_serial or not (self._line.in_step or probe_works):
            heard = self._link.await_quiet(self._keys.timeout)
        else:
            heard = bool(self._dialogue.frames.until_quiet(_BANNER_SECONDS, self._dialogue.deadline()))
        if self._line.in_step:
            self._sends_banner = heard

    def _send_setup(self, commands: Sequence[str]) -> None:
        for command in commands:
            try:
                self._dialogue.command(command)
            except InstrumentFault as fault:
                raise InstrumentFault(fault.cause, f"sent setup {show(command)}, {fault}") from None

    def _send_probe(self) -> None:
        try:
            reply, _ = self._dialogue.probe()
            self._identity = reply.strip()
        except InstrumentFault as fault:
            # An instrument that has never answered the probe may not know it.
            if self._dialogue.probe_works or fault.cause is not Cause.TIMEOUT:
                raise InstrumentFault(fault.cause, f"sent {show(self._keys.probe)}, {fault}") from None
            self._dialogue.frames.reset()

    def _check_identity(self) -> None:
        keys = self._keys
        if not keys.identity:
            return
        if not self._identity:
            self._identity = self._dialogue.ask(keys.probe or "*IDN?", self._dialogue.deadline())
        if keys.identity not in self._identity:
            found = f"it calls itself {show(self._identity)}, not {keys.identity!r}"
            raise InstrumentFault(Cause.INSTRUMENT, f"{found}; check address and identity")

    def _check_serial_number(self) -> None:
        stated = self._keys.serial_number
        found = other_serial(self._identity, stated, self._keys.probe)
        if found:
            raise InstrumentFault(
                Cause.INSTRUMENT,
                f"its serial number is {show(found)}, but the station file says {stated!a}; "
                "connect the right instrument, or correct serial_number",
            )

    def _warn_of_a_better_profile(self) -> None:
        better = better_profile(self._identity or "", self._keys.profile)
        if better:
            self._warn(
                f"it calls itself {show(self._identity or '')}, and the profile {self._keys.profile} does not know "
                f'the codes and flags of that model; write profile = "{better}"'
            )

    def _until_settled(self, query: str | None, exchange: Callable[[float], T]) -> T:
        """Take frames, from the stream or by asking, until one is settled or the timeout has passed."""
        deadline = self._dialogue.deadline()
        unsettled = None
        if query is None:
            if not self._awaits_its_result:
                self._dialogue.frames.forget_old_frames(deadline)
            self._awaits_its_result = False
            self._dialogue.frames.skip_begun(deadline)
        while True:
            started = time.perf_counter()
            try:
                return exchange(deadline)
            except InstrumentFault as fault:
                if fault.cause is Cause.TIMEOUT and unsettled:
                    self._fall_out_of_step()
                    raise unsettled from None
                # Ask again only if another whole exchange fits before the deadline, so that the link stays in step.
                now = time.perf_counter()
                next_would_end = now + _ASK_AGAIN_SECONDS + (now - started)
                if fault.cause is not Cause.UNSETTLED or next_would_end >= deadline:
                    raise
                unsettled = fault
            if query is not None:
                time.sleep(_ASK_AGAIN_SECONDS)

    def _next_frames(
        self, query: str | None, sources: Sequence[TextSource], as_text: Sequence[bool], deadline: float
    ) -> list[str]:
        """The frame for each source. It is the same for all, unless each has its own line of a printout."""
        keys = self._keys
        # A text channel with no pattern takes whatever line comes.
        picks_lines = keys.printout and any(
            source.pattern or not is_text for source, is_text in zip(sources, as_text, strict=True)
        )
        expected = ANY_LINE
        if sources[0].block_type:
            expected = _ONE_BLOCK
        elif picks_lines:
            expected = Expected(is_other_line=lambda line: all(is_other_line(line, keys, one) for one in sources))
            if query is None:
                return self._dialogue.lines_of_one_printout(deadline, expected, sources)
            if not keys.prompt:
                return self._dialogue.ask_for_printout(query, deadline, expected, sources)
        if query is None:
            return [self._dialogue.frames.next(deadline, expected)] * len(sources)
        if expected.is_other_line and len(sources) > 1:
            return self._dialogue.ask_for_lines_before_a_prompt(query, deadline, sources)
        return [self._dialogue.ask(query, deadline, expected)] * len(sources)

    def _parse(
        self, frame: str, query: str | None, source: TextSource, *, as_text: bool
    ) -> float | str | InstrumentFault:
        """One channel's reading. An overload concerns only this channel, so it is returned and not raised."""
        keys = self._keys
        try:
            if as_text:
                return parse_text(frame, keys, source)
            if source.block_type:
                _require_block(frame)
                return parse_block(frame, keys, source)
            value = parse_reply(frame, keys, source, query or "")
        except InstrumentFault as fault:
            if fault.cause is not Cause.OVERLOAD:
                raise
            return fault.at(self.name, show(query) if query else None)
        if (query, source.field, source.unit) not in self._advised:
            self._advised.add((query, source.field, source.unit))
            advice = advice_on(frame, keys, source, query or "")
            if advice:
                self._warn(advice)
        return value


def _require_block(frame: str) -> None:
    if not isinstance(frame, Block):
        raise InstrumentFault(
            Cause.GARBLED,
            f"got {show(frame)}, which is not a binary block that gives its length; "
            "set the instrument's format in setup, or remove type to read text",
        )


class SerialDriver(TextDriver):
    """A text instrument on a serial port."""

    keys_model = SerialKeys

    def __init__(self, name: str, keys: SerialKeys, ports: Ports) -> None:
        super().__init__(name, keys, ports, SerialLink(keys.port, keys, ports.trace), serial=True)


class VisaDriver(TextDriver):
    """A text instrument on a VISA resource."""

    keys_model = VisaKeys

    def __init__(self, name: str, keys: VisaKeys, ports: Ports) -> None:
        link = VisaLink(keys, ports.trace)
        super().__init__(name, keys, ports, link, serial=keys.serial_port() is not None)
