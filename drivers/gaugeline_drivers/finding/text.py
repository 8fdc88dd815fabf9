"""Finds a text instrument's line settings and profile."""

import dataclasses
import math
import re
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from gaugeline_drivers.faults import Cause, InstrumentFault, show
from gaugeline_drivers.finding.finding import Finding
from gaugeline_drivers.finding.lines import Table, in_words, line_settings
from gaugeline_drivers.keys import LineKeys
from gaugeline_drivers.links.link import Link, Wire
from gaugeline_drivers.links.serial_line import SerialLink
from gaugeline_drivers.links.visa import VisaLink
from gaugeline_drivers.text.frames import Frames, is_prompt
from gaugeline_drivers.text.keys import NUMBER, SerialKeys, TextKeys, TextSource, VisaKeys
from gaugeline_drivers.text.profile import shipped, shipped_names
from gaugeline_drivers.text.replies import dissect, is_other_line

_IDENTITY = "*IDN?"
# A reply is over when nothing has come for so many seconds.
_QUIET = 0.15
# Seconds to listen before anything is sent. A board that restarts when its port is opened needs the longer time.
_FIRST_LISTEN = 2.5
_LISTEN = 0.6
# An instrument that has told its name gets so many timeouts for its likeliest query, and for each other one.
_PATIENCE_AT_FIRST = 15
_PATIENCE = 5
_DECIMAL_COMMA = r" *[-+]?\d+,\d+(?:[eE][-+]?\d+)? *[A-Za-z%]*\s*"
_ENDINGS = ("\r\n\0", "\r\n", "\n\r", "\n", "\r", "\x03", "\0")


def _keys(profile: str | None, **more: Any) -> SerialKeys:
    return SerialKeys(driver="serial", port="-", profile=profile, **more)


def _timeout_for(seconds: float) -> Table:
    """The key `timeout`, if a reply that took so long comes near the usual one."""
    return {"timeout": math.ceil(2 * seconds)} if seconds > 0.75 * _keys(None).timeout else {}


class _Heard(Link):
    """Bytes that have already come, for a profile to be tried on."""

    def __init__(self, data: bytes) -> None:
        super().__init__("", LineKeys(), None)
        self._data = data

    def _open(self, timeout: float) -> Wire:
        raise NotImplementedError

    def receive(self, timeout: float) -> bytes:
        data = self._data
        self._data = b""
        return data


def _frames(data: bytes, keys: TextKeys) -> list[str]:
    frames = Frames(_Heard(data), keys)
    found = []
    with suppress(InstrumentFault):
        while True:
            found.append(frames.next(time.perf_counter() + 1))
    return found


class TextSearch:
    """Listens to a text instrument, then sends the queries of the profiles until one gives a reading."""

    def __init__(self, address: str, baudrate: int | None, timeout: float, say: Callable[[str], None]) -> None:
        self._timeout = timeout
        self._say = say
        self._address = address
        self._visa = "::" in address or address.upper().startswith("ASRL")
        self._place: Table = {"driver": "serial", "port": address}
        if self._visa:
            self._place = {"driver": "visa", "resource": address}
        self._settings = line_settings(address, baudrate)
        can_listen = self._link({}).can_listen
        self._profiles: dict[str, SerialKeys] = {}
        for name in sorted(shipped_names(), key=_rank):
            keys = _keys(name)
            # On GPIB a balance's query may be another instrument's command: IP presets an HP analyser.
            if not keys.button and (can_listen or "?" in (keys.query or "")):
                self._profiles[name] = keys

    def plan(self) -> str:
        """What will be sent, for the user to agree to."""

        def queries(*, to_known_models: bool) -> str:
            profiles = [name for name in self._profiles if bool(shipped(name).recognise) == to_known_models]
            distinct = dict.fromkeys(self._profiles[name].query for name in profiles)
            return " ".join(show(query) for query in distinct if query)

        text = (
            f"This listens at {self._address}, and then sends, until one "
            f"gives a reading: {show(_IDENTITY)} {queries(to_known_models=False)}; "
            f"and to a model that it recognises, one of {queries(to_known_models=True)}."
        )
        if len(self._settings) > 1:
            text += f" It does so at up to {len(self._settings)} line settings; at a wrong one they arrive as noise."
        return text

    def run(self) -> Finding | None:
        for index, settings in enumerate(self._settings):
            self._say(f"Trying {in_words(settings)}")
            link = self._link(settings)
            with closing(link):
                link.open(2.0)
                found = self._search(link, settings, _LISTEN if index else _FIRST_LISTEN)
            if found:
                return found
        return None

    def _link(self, settings: Table) -> Link:
        if self._visa:
            return VisaLink(VisaKeys(**self._place, **settings), None)
        return SerialLink(self._address, SerialKeys(**self._place, **settings), None)

    def _collect(self, link: Link, seconds: float, quiet: float) -> bytes:
        """Wait `seconds` for the first bytes, and take more until the line has been silent for `quiet`."""
        end = time.perf_counter() + seconds + quiet
        data = link.receive(seconds)
        while data and link.can_listen and len(data) < 2048:
            more = link.receive(min(quiet, end - time.perf_counter()))
            if not more:
                break
            data += more
        if data:
            self._say(f"  got {show(data)}")
        return data

    def _ask(self, link: Link, query: str, ending: str, seconds: float) -> bytes:
        self._say(f"  sending {show(query + ending)}")
        link.open(2.0)
        link.write((query + ending).encode("latin-1"), 2.0)
        return self._collect(link, seconds, _QUIET)

    def _timed(self, link: Link, query: str, ending: str, seconds: float) -> tuple[bytes, float]:
        """The reply, and the seconds that it took."""
        start = time.perf_counter()
        data = self._ask(link, query, ending, seconds)
        return data, time.perf_counter() - start

    def _identity(self, link: Link) -> str:
        for ending in ("\n", "\r\n", ""):
            reply = self._ask(link, _IDENTITY, ending, self._timeout)
            if reply:
                return reply.decode("latin-1")
        return ""

    def _search(self, link: Link, settings: Table, listening: float) -> Finding | None:
        greeting = self._collect(link, listening, 1.0) if link.can_listen else b""
        if greeting:
            more = self._collect(link, 1.2, 0.6)
            if more:
                return self._identify(greeting + more, "", "", list(self._profiles), settings | {"stream": True})
            if not link.networked:
                settings = settings | {"startup": _FIRST_LISTEN}

        identity = self._identity(link)
        signs = {name: shipped(name).recognise for name in self._profiles}
        recognised = [name for name, sign in signs.items() if sign and re.search(sign, identity)]
        general = [name for name, sign in signs.items() if not sign]
        by_request: dict[tuple[str, str], list[str]] = {}
        for name in recognised + general:
            keys = self._profiles[name]
            if keys.query:
                by_request.setdefault((keys.query, keys.write_termination), []).append(name)

        without_profile = None
        may_be_late = False
        patience = _PATIENCE_AT_FIRST
        for (query, ending), names in by_request.items():
            if link.can_listen and ending:  # End the line, so that what it has not understood cannot spoil this query.
                link.write(ending.encode(), 2.0)
                self._collect(link, 0.05, 0.05)
            may_measure_slowly = identity and "?" in query
            seconds = patience * self._timeout if may_measure_slowly else self._timeout
            patience = _PATIENCE
            candidates = [name for name in names if name in recognised] or names
            data, taken = self._timed(link, query, ending, seconds)
            if may_be_late and self._identify(data, query, ending, candidates, settings):
                data, taken = self._timed(link, query, ending, seconds)
                if not data:
                    self._say("  That was a late reply to an earlier query. Give a longer --timeout.")
            may_be_late = may_be_late or not data
            found = self._identify(data, query, ending, candidates, settings | _timeout_for(taken))
            if found and "profile" in found.instrument:
                return found
            without_profile = without_profile or found
        return without_profile

    def _identify(self, data: bytes, query: str, ending: str, profiles: list[str], settings: Table) -> Finding | None:
        """The best of these profiles for the data, or else keys of its own. A stream has no query."""
        fits = {}
        for name in profiles:
            table = {"profile": name, **settings}
            found = self._read(data, query, table)
            if not found and not self._profiles[name].separator:
                found = self._read(data, query, table | {"decimal": ","})
            if found:
                fits[name] = found

        def weakness(name: str) -> tuple[bool, bool]:
            """An unsettled or overloaded reply fits many profiles. In a stream, so does a bare number."""
            takes_bare_numbers = bool(shipped(name).recognise) or name == "scpi"
            return fits[name].value is None, takes_bare_numbers and not query

        ranked = sorted(fits, key=weakness)
        if not ranked or (not query and self._profiles[ranked[0]].probe == _IDENTITY):
            return self._describe(data, query, ending, settings)
        best = fits[ranked[0]]
        alike = [name for name in ranked[1:] if (fits[name].value is None) == (best.value is None)]
        return dataclasses.replace(best, alike=alike)

    def _read(self, data: bytes, query: str, table: Table) -> Finding | None:
        """What the data reads as under these keys, if it fits them."""
        keys = _keys(**{"profile": None, **table})
        source = TextSource()
        frames = [frame for frame in _frames(data, keys) if not is_other_line(frame, keys, source)]
        if keys.prompt and not (frames and is_prompt(frames.pop(), keys)):
            return None
        if query and len(frames) == 2 and frames[0].strip() == query:
            del frames[0]
            if not keys.prompt:
                table = table | {"echo": True}
        if not frames or (query and len(frames) > 1):
            return None
        frame = frames[-1]
        value = None
        channel: Table = {}
        note = ""
        try:
            value, unit = dissect(frame, keys, source, query)
        except InstrumentFault as fault:
            if fault.cause not in (Cause.UNSETTLED, Cause.OVERLOAD):
                return None
            note = f"That is no reading yet: {fault}. Add the channel's unit."
        else:
            if unit:
                channel["unit"] = unit
            if keys.separator and keys.separator in frame.removeprefix(keys.prefix):
                if re.fullmatch(_DECIMAL_COMMA, frame):
                    return None  # Its whole part must never be offered as the first of two values.
                channel["field"] = source.field_index(keys)
                note = "It sends several values: set field to the one you want, from 0."
            elif table.get("decimal") == ",":
                note = "Its comma was taken as the decimal mark."
        usual = _keys(table.get("profile"))
        own = {key: given for key, given in table.items() if key == "profile" or given != getattr(usual, key)}
        return Finding(self._place | own, channel, value, frame, note=note)

    def _describe(self, data: bytes, query: str, ending: str, settings: Table) -> Finding | None:
        """Keys for an instrument that no profile fits, if its frame holds one number."""
        text = data.decode("latin-1")
        terminator = next((end for end in _ENDINGS if end in text), "")
        if not (terminator or query):
            return None  # A stream with no terminator cannot be cut into frames.
        pieces = text.split(terminator)[:-1] if terminator else [text]
        frame = next((piece.strip("\r\n") for piece in reversed(pieces) if piece.strip()), "")
        table = settings | {"read_termination": terminator}
        if "." not in frame and len(re.findall(r"\d,\d", frame)) == 1:
            frame = re.sub(r"(?<=\d),(?=\d)", ".", frame)
            table["decimal"] = ","
        # A whole number may as well be an error code.
        numbers = [number for number in re.finditer(NUMBER, frame) if "." in number[0]]
        if len(numbers) != 1 or not frame.isascii():
            return None
        table["pattern"] = _pattern(frame[: numbers[0].start()], frame[numbers[0].end() :])
        if query:
            table |= {"query": query, "write_termination": ending}
        found = self._read(data, query, table)
        if not found:
            return None
        if self._visa:  # Without these it would get the keys of the scpi profile.
            terminations: Table = {key: table[key] for key in ("read_termination", "write_termination") if key in table}
            found.instrument.update(terminations, separator="", probe="", errors="")
        note = f"{found.note} No profile fits. Check that this pattern refuses an unsettled reading."
        return dataclasses.replace(found, note=note.strip())


def _pattern(before: str, after: str) -> str:
    """For frames that have this text before and after their number."""
    pattern = f"{_literal(before)} *(?P<value>{NUMBER})"
    unit = re.match(r" *[A-Za-z%]+", after)
    if unit:
        return f"{pattern} *(?P<unit>[A-Za-z%]+){_literal(after[unit.end() :])}"
    return pattern + _literal(after)


def _literal(text: str) -> str:
    """A pattern for this text, in which digits and the number of spaces may change."""
    pattern = re.sub(r"\d+", r"\\d+", re.escape(text))
    pattern = re.sub(r"(?:\\ )+", " *", pattern)
    # Control characters and quotes are written in hex, so that the pattern fits in a TOML string.
    pattern = re.sub(r"\\(?=[\x00-\x1f])", "", pattern)
    return re.sub(r"[\x00-\x1f']", lambda found: f"\\x{ord(found[0]):02x}", pattern)


def _rank(name: str) -> tuple[bool, bool, str]:
    """Queries that end in a question mark are the least likely to be another instrument's command."""
    return name != "scpi", "?" not in (_keys(name).query or ""), name
