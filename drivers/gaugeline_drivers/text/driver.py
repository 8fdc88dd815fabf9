"""Instruments that answer a line of text with a line of text, over VISA or a serial port."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import TypeVar

from gaugeline_drivers.base import Driver, Ports
from gaugeline_drivers.faults import Cause, InstrumentFault, show
from gaugeline_drivers.links.link import Link
from gaugeline_drivers.links.serial_line import SerialLink
from gaugeline_drivers.links.visa import VisaLink
from gaugeline_drivers.text.dialogue import Dialogue, Line
from gaugeline_drivers.text.keys import SerialKeys, TextKeys, TextSource, VisaKeys
from gaugeline_drivers.text.replies import bare_fields, is_another_channels, parse_reply, parse_text

T = TypeVar("T")
_ASK_AGAIN = 0.02
_BANNER = 0.05
_ADAPTER = ("++mode 1", "++auto 0", "++read_tmo_ms 3000")


class TextDriver(Driver[TextSource]):
    source_model = TextSource

    def __init__(self, name: str, keys: TextKeys, ports: Ports, link: Link, *, serial: bool) -> None:
        super().__init__(name, keys, ports)
        self._keys, self._serial = keys, serial
        self._warn: Callable[[str], None] = lambda message: ports.warn(f"{name}: {message}")
        self._line = Line(link) if keys.bus_address is None else ports.shared_bus(self.link, Line(link))
        self._link, self._talk = self._line.link, Dialogue(keys, self._line, self._warn)
        self._upsets = 0
        self._identity: str | None = None
        self._hangs_up = False
        self._seen: set[tuple[str | None, str]] = set()

    def connect(self) -> None:
        self.connected &= self._upsets == self._line.upsets
        if self.connected and not self._keys.stream:
            try:
                # Unasked bytes are a late reply or a power-on banner.
                if self._talk.frames.leftover():
                    self._fall_out_of_step()
            except InstrumentFault:
                self._hangs_up = self._link.networked
                self._fall_out_of_step()
        if not self.connected:
            self._guarded(None, self._establish)

    def close(self) -> None:
        self._link.close()
        self.connected = False

    def read(self, source: TextSource) -> float:
        (found,) = self.read_exchange([source])
        if isinstance(found, InstrumentFault):
            raise found
        return found

    def _query(self, source: TextSource) -> str | None:
        return None if self._keys.stream else source.query or self._keys.query

    def exchanges(self, sources: Sequence[TextSource]) -> list[list[int]]:
        replies: dict[object, list[int]] = {}
        for n, source in enumerate(sources):
            # In a stream, a pattern may pick out one of several kinds of frame.
            picks = source.field is not None or (source.pattern and not self._keys.stream)
            replies.setdefault(self._query(source) if picks and not self._keys.button else n, []).append(n)
        return list(replies.values())

    def read_exchange(self, sources: Sequence[TextSource]) -> list[float | InstrumentFault]:
        self.connect()
        query = self._query(sources[0])
        return self._guarded(
            query, lambda: self._settled(query, lambda frame: [self._parse(frame, query, one) for one in sources])
        )

    def read_text(self, source: TextSource) -> str:
        self.connect()
        query = self._query(source)
        return self._guarded(query, lambda: self._settled(query, lambda frame: parse_text(frame, self._keys, source)))

    def is_pressed(self) -> bool:
        """Whether a data button's frame is waiting."""
        return self.connected and self._guarded(None, self._talk.frames.has_begun)

    def take_press(self) -> str:
        return self._guarded(None, lambda: self._talk.frames.next(self._talk.deadline()))

    def pressed(self, frame: str, source: TextSource, *, as_text: bool) -> float | str | None:
        """What a press says; None if it was on another gauge of a multiplexer."""
        keys, asked = self._keys, source.query or self._keys.query or ""
        if is_another_channels(frame, keys, source, asked):
            return None
        try:
            return parse_text(frame, keys, source) if as_text else parse_reply(frame, keys, source, asked)
        except InstrumentFault as fault:
            raise fault.at(self.name) from None

    def send(self, command: str) -> None:
        self.connect()
        self._guarded(command, lambda: self._talk.command(command))

    def confirm(self) -> None:
        self._guarded(None, self._talk.confirm)
        self._guarded(None, self._talk.show_life)

    def keep_alive(self) -> None:
        if self._hangs_up and self.connected:
            self._guarded(None, self._talk.probe if self._talk.probe_works else lambda: self._talk.write(""))

    def identify(self) -> str | None:
        self.connect()
        return self._identity

    def read_tare(self) -> float | None:
        keys, talk = self._keys, self._talk
        if not keys.tare or keys.stream:
            return None
        self.connect()
        try:
            reply = self._guarded(keys.tare, lambda: talk.ask(keys.tare, talk.deadline()))
        except InstrumentFault as fault:
            if fault.cause is Cause.TIMEOUT:  # Not every model knows the command.
                return None
            raise
        with suppress(InstrumentFault):
            return parse_reply(reply, keys, TextSource(pattern=keys.tare_reply))
        return None

    def _guarded(self, command: str | None, exchange: Callable[[], T]) -> T:
        """Run an exchange. Unless it ends on a whole, understood frame, the link is out of step."""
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
        self._line.upsets += 1
        self._link.mark_out_of_step()
        if reopen or not self._serial:
            self._link.close()

    def _establish(self) -> None:
        keys, talk, before = self._keys, self._talk, self._identity
        self._link.open(keys.timeout)
        self._line.addressed = self._identity = None
        talk.reset()
        if keys.button:  # The port may have opened in the middle of a press.
            talk.frames.until_quiet(_BANNER, talk.deadline())
        elif not keys.stream:
            self._let_the_past_go_by()
        # An adapter must know the address before the instrument can be asked anything.
        adapter = list(takewhile(lambda command: command.startswith("++"), keys.setup))
        self._set_up([*_ADAPTER * (keys.gpib is not None), *adapter])
        if keys.probe and not keys.stream:
            self._get_in_step()
        if keys.identity:
            self._identity = self._identity or talk.ask(keys.probe or "*IDN?", talk.deadline())
            if keys.identity not in self._identity:
                found = f"it calls itself {show(self._identity)}, not {keys.identity!r}"
                raise InstrumentFault(Cause.INSTRUMENT, f"{found}; check address and identity")
        if self._identity != before:
            talk.has_queue = None
        self._set_up(keys.setup[len(adapter) :])
        if keys.setup:
            talk.confirm()
        self.connected, self._upsets = True, self._line.upsets
        self.connections += 1

    def _let_the_past_go_by(self) -> None:
        """A late reply dies with its connection, unless a device server holds it. The probe would show that."""
        if self._serial or (self._line.upsets and not self._talk.probe_works and self._link.can_listen):
            self._link.await_quiet(self._keys.timeout)
        elif self._link.can_listen:
            self._talk.frames.until_quiet(_BANNER, self._talk.deadline())

    def _set_up(self, commands: list[str]) -> None:
        for command in commands:
            try:
                self._talk.command(command)
            except InstrumentFault as fault:
                raise InstrumentFault(fault.cause, f"sent setup {show(command)}, {fault}") from None

    def _get_in_step(self) -> None:
        try:
            self._identity = self._talk.probe().strip()
        except InstrumentFault as fault:
            # An instrument that has never answered the probe may not know it.
            if self._talk.probe_works or fault.cause is not Cause.TIMEOUT:
                raise InstrumentFault(fault.cause, f"sent {show(self._keys.probe)}, {fault}") from None
            self._talk.frames.reset()

    def _settled(self, query: str | None, parse: Callable[[str], T]) -> T:
        talk, deadline, unsettled = self._talk, self._talk.deadline(), None
        if query is None:
            talk.frames.skip_begun(deadline)
        while True:
            started = time.monotonic()
            try:
                frame = talk.frames.next(deadline) if query is None else talk.ask(query, deadline)
                return parse(frame)
            except InstrumentFault as fault:
                if fault.cause is Cause.TIMEOUT and unsettled:
                    self._fall_out_of_step()
                    raise unsettled from None
                # Stop while a whole exchange still fits, so that the link stays in step.
                now = time.monotonic()
                if fault.cause is not Cause.UNSETTLED or 2 * now - started + _ASK_AGAIN >= deadline:
                    raise
                unsettled = fault
            if query is not None:
                time.sleep(_ASK_AGAIN)

    def _parse(self, frame: str, query: str | None, source: TextSource) -> float | InstrumentFault:
        keys = self._keys
        try:
            value = parse_reply(frame, keys, source, query or "")
        except InstrumentFault as fault:
            if fault.cause is not Cause.OVERLOAD:
                raise
            return fault.at(self.name, show(query) if query else None)
        if source.field is None and not source.pattern and (query, source.unit) not in self._seen:
            self._seen.add((query, source.unit))
            if (count := bare_fields(frame, keys)) > 1:
                self._warn(
                    f"it sends {count} bare numbers, {show(frame)}, and the first is taken; give the channel a field"
                )
        return value


class SerialDriver(TextDriver):
    keys_model = SerialKeys

    def __init__(self, name: str, keys: SerialKeys, ports: Ports) -> None:
        super().__init__(name, keys, ports, SerialLink(keys.port, keys, ports.trace), serial=True)


class VisaDriver(TextDriver):
    keys_model = VisaKeys

    def __init__(self, name: str, keys: VisaKeys, ports: Ports) -> None:
        link = VisaLink(keys, ports.trace)
        super().__init__(name, keys, ports, link, serial=keys.serial_port() is not None)
