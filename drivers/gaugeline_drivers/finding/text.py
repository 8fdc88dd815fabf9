"""Finds a text instrument's line settings and profile."""

import dataclasses
import math
import re
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from pydantic import ValidationError

from gaugeline_drivers.faults import Cause, InstrumentFault, show
from gaugeline_drivers.finding.finding import Finding
from gaugeline_drivers.finding.lines import Table, in_words, line_settings
from gaugeline_drivers.finding.patterns import any_of, ending_of, numbers_in, pattern_for
from gaugeline_drivers.keys import LineKeys
from gaugeline_drivers.links.link import Link, Wire
from gaugeline_drivers.links.serial_line import SerialLink
from gaugeline_drivers.links.visa import VisaLink
from gaugeline_drivers.text.fields import without_header
from gaugeline_drivers.text.frames import Frames, is_prompt
from gaugeline_drivers.text.keys import SerialKeys, TextKeys, TextSource, VisaKeys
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
_FURTHER_REPLIES = 4
_MOST_CHOICES = 32
_QUERY_ENDINGS = ("\n", "\r\n", "\r", "")
_OVERLOAD_CODE = 9e37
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

    def __init__(
        self, address: str, baudrate: int | None, timeout: float, say: Callable[[str], None], query: str | None = None
    ) -> None:
        """With the user's own `query`, no profile's query is sent."""
        _keys(None, query=query)
        self.heard: list[bytes] = []
        """Everything that came, to be shown if nothing gives a reading."""
        self._query = query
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
        if self._query:
            text = f"This listens at {self._address}, and then sends {show(_IDENTITY)} and {show(self._query)}."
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
            self.heard.append(data)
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
            testers = [name for name, keys in self._profiles.items() if keys.pushes_results]
            tester = self._by_profile(greeting, "", testers, settings)
            if tester:  # It sends nothing more until it has tested another part.
                return tester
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

        if self._query:
            if re.search(self._profiles["scpi"].probe_reply, identity):
                recognised.append("scpi")
            with_this_query = [name for name in general if self._profiles[name].query == self._query]
            return self._try_own_query(link, self._query, recognised + with_this_query, settings)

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
            if found and not without_profile:
                without_profile = self._from_more_replies(link, data, query, ending, settings | _timeout_for(taken))
        return without_profile

    def _try_own_query(self, link: Link, query: str, profiles: list[str], settings: Table) -> Finding | None:
        endings = dict.fromkeys([*(self._profiles[name].write_termination for name in profiles), *_QUERY_ENDINGS])
        for ending in endings:
            if link.can_listen and ending:
                link.write(ending.encode(), 2.0)
                self._collect(link, 0.05, 0.05)
            data, taken = self._timed(link, query, ending, (_PATIENCE if profiles else 1) * self._timeout)
            table = settings | _timeout_for(taken)
            own = table | {"query": query, "write_termination": ending}
            found = self._by_profile(data, query, profiles, own)
            if found:
                return self._with_each_field(found, data, query, own) if "field" in found.channel else found
            if self._describe([data], query, ending, table):
                return self._from_more_replies(link, data, query, ending, table)
        return None

    def _with_each_field(self, found: Finding, data: bytes, query: str, settings: Table) -> Finding:
        table = {"profile": found.instrument["profile"], **settings}
        each = {field: self._read(data, query, table, field) for field in range(_MOST_CHOICES)}
        choices = {field: one for field, one in each.items() if one and one.value is not None}
        return dataclasses.replace(found, choices=choices if len(choices) > 1 else {})

    def _from_more_replies(self, link: Link, data: bytes, query: str, ending: str, settings: Table) -> Finding | None:
        """Ask a few more times, to see which parts of the reply change."""
        patience = settings.get("timeout", _keys(None).timeout)
        more = [self._ask(link, query, ending, patience) for _ in range(_FURTHER_REPLIES)]
        return self._describe([*filter(None, more), data], query, ending, settings)

    def _identify(self, data: bytes, query: str, ending: str, profiles: list[str], settings: Table) -> Finding | None:
        """The best of these profiles for the data, or else keys of its own. A stream has no query."""
        return self._by_profile(data, query, profiles, settings) or self._describe([data], query, ending, settings)

    def _by_profile(self, data: bytes, query: str, profiles: list[str], settings: Table) -> Finding | None:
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
            return None
        best = fits[ranked[0]]
        alike = [name for name in ranked[1:] if (fits[name].value is None) == (best.value is None)]
        return dataclasses.replace(best, alike=alike)

    def _read(self, data: bytes, query: str, table: Table, field: int | None = None) -> Finding | None:
        """What the data reads as under these keys, if it fits them."""
        keys = _keys(**{"profile": None, **table})
        source = TextSource(field=field)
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

    def _describe(self, replies: list[bytes], query: str, ending: str, settings: Table) -> Finding | None:
        """Keys for an instrument that no profile fits. They are tried on the last of the replies."""
        texts = [data.decode("latin-1") for data in replies]
        terminator = next((end for end in _ENDINGS if end in texts[-1]), "")
        if not (terminator or query):
            return None  # A stream with no terminator cannot be cut into frames.
        table = settings | {"read_termination": terminator}
        if query:
            table |= {"query": query, "write_termination": ending}
            frames = [frame for text in texts for frame in _lines(text, terminator) if frame.strip() != query]
        else:
            frames = _lines(texts[-1], terminator)[1:] or _lines(texts[-1], terminator)  # The first may be cut.
        if self._query and query:
            table["overload_from"] = _OVERLOAD_CODE
            frames = self._without_acknowledgements(frames, texts[-1], table)
        if not frames or not frames[-1][:-1].isascii():
            return None
        readings = self._each_number(frames, replies[-1], query, table)
        if "." not in frames[-1] and len(re.findall(r"\d,\d", frames[-1])) == 1:
            with_points = [re.sub(r"(?<=\d),(?=\d)", ".", frame) for frame in frames]
            readings += self._each_number(with_points, replies[-1], query, table | {"decimal": ","})
        if len(readings) == 1:
            return readings[0]
        return dataclasses.replace(readings[0], choices=dict(enumerate(readings))) if readings else None

    def _without_acknowledgements(self, frames: list[str], reply: str, table: Table) -> list[str]:
        """Of a reply with several lines, the one with the most digits holds the reading. Adds keys for the others."""
        terminator = table["read_termination"]
        lines = [line for line in _lines(reply, terminator) if line in frames]
        if not lines:
            return []
        lines.remove(max(reversed(lines), key=lambda line: sum(map(str.isdigit, line))))
        if lines:
            table["skip"] = any_of(lines)
        rest = reply.rpartition(terminator)[2].strip() if terminator else ""
        if rest:
            table["prompt"] = any_of([rest])
        return [frame for frame in frames if frame not in lines]

    def _each_number(self, frames: list[str], data: bytes, query: str, table: Table) -> list[Finding]:
        frames = [without_header(frame, _keys(None), query) for frame in frames]
        ending = ending_of(frames)
        numbers = numbers_in(ending.without(frames[-1]))[:_MOST_CHOICES]
        places = list(range(len(numbers)))
        if not (self._query and query):
            # The instrument may not know the query, and a whole number may be its code for that.
            places = [place for place in places if "." in numbers[place][0]]
            if len(places) > 1:
                return []
        elif "decimal" in table:
            places = [place for place in places if "." in numbers[place][0]]
        readings = []
        for place in places:
            pattern, changing = pattern_for(frames, place, ending)
            checksum = {"checksum": ending.kind} if "<checksum>" in pattern else {}
            try:
                found = self._read(data, query, table | {"pattern": pattern} | checksum)
            except ValidationError:  # The reply is so long that its pattern is more than a station file may hold.
                continue
            if found:
                readings.append(self._without_a_profile(found, table, changing))
        return readings

    def _without_a_profile(self, found: Finding, table: Table, changing: list[str]) -> Finding:
        if self._visa:  # Without these it would get the keys of the scpi profile.
            terminations: Table = {key: table[key] for key in ("read_termination", "write_termination") if key in table}
            found.instrument.update(terminations, separator="", probe="", errors="")
        note = f"{found.note} No profile fits. Check that this pattern refuses an unsettled reading."
        if changing:
            note += (
                f" The text {' or '.join(map(show, changing[:4]))} changed between replies, so any text passes there. "
                "If one means that the reading is not good, write it in the key unsettled or error."
            )
        return dataclasses.replace(found, note=note.strip())


def _lines(text: str, terminator: str) -> list[str]:
    pieces = text.split(terminator)[:-1] if terminator else [text]
    return [piece.strip("\r\n") for piece in pieces if piece.strip()]


def _rank(name: str) -> tuple[bool, bool, str]:
    """Queries that end in a question mark are the least likely to be another instrument's command."""
    return name != "scpi", "?" not in (_keys(name).query or ""), name
