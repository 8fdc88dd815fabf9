"""Writes the pattern for an instrument that no profile fits, from some of its replies. No I/O."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from gaugeline_drivers.text.keys import NUMBER
from gaugeline_drivers.text.replies import CHECKSUMS

_HEX_PAIR = "[0-9A-Fa-f]{2}"
_UNIT = re.compile(r" *[A-Za-z%]+")
# After a mark such as a colon, two digits are more likely a value of their own.
_PAIR_AFTER_THE_READING = re.compile(r"\d\.\d.*(?:[A-Za-z*]..|[^\d.](?!\d\d)..)$")
_PIECE = re.compile(rf"(?P<number>{NUMBER})|[A-Za-z]+| +|.", re.DOTALL)


@dataclass(frozen=True)
class Ending:
    """The end of a frame that is a checksum, or may be one."""

    size: int = 0
    kind: str | None = None
    """The kind of checksum, if the replies prove it."""
    start: int = 0
    """Where the bytes that are summed begin."""

    def without(self, frame: str) -> str:
        return frame[: len(frame) - self.size]


def ending_of(frames: Sequence[str]) -> Ending:
    """A part that lies still gives the same checksum each time, so a checksum must be seen from one reply too."""
    distinct = set(frames)
    has_hex_pair = all(re.fullmatch(f"(?s).+{_HEX_PAIR}", frame) for frame in distinct)
    for size in (2, 1) if has_hex_pair else (1,):
        # One reply in thirty fits some checksum by chance, so the end of a number or a unit is not cut off on that.
        plain_end = rf"[\d.]{{{size + 1}}}$" if size == 2 else r"[\w. %]$"
        if len(distinct) < 3 and all(re.search(plain_end, frame) for frame in distinct):
            continue
        for kind, start in ((kind, start) for kind in CHECKSUMS for start in (0, 1)):
            if all(_is_summed(frame, Ending(size, kind, start)) for frame in distinct):
                return Ending(size, kind if len(distinct) > 1 else None, start)
    pairs = {frame[-2:] for frame in distinct}
    stands_apart = all(_PAIR_AFTER_THE_READING.search(frame) for frame in distinct)
    is_exponent = any(re.search(r"\d[eE]\d\d$", frame) for frame in distinct)
    if has_hex_pair and stands_apart and not is_exponent and (len(pairs) > 1 or not frames[0][-2:].isalpha()):
        return Ending(2)
    return Ending()


def _is_summed(frame: str, ending: Ending) -> bool:
    expected = CHECKSUMS[ending.kind or ""](ending.without(frame)[ending.start :].encode("latin-1"))
    return frame[-ending.size :].upper() == f"{expected:02X}" if ending.size == 2 else frame[-1] == chr(expected)


def numbers_in(text: str) -> list[re.Match[str]]:
    return list(re.finditer(NUMBER, text))


def pattern_for(frames: Sequence[str], index: int, ending: Ending) -> tuple[str, list[str]]:
    """The pattern that reads number `index` of the last frame, and the words that change and so are not checked."""
    bodies = [ending.without(frame) for frame in frames]
    count = len(numbers_in(bodies[-1]))
    befores, afters = [], []
    has_unit = _UNIT.match(bodies[-1], numbers_in(bodies[-1])[index].end()) is not None
    for body in bodies:
        numbers = numbers_in(body)
        if len(numbers) == count:
            unit = _UNIT.match(body, numbers[index].end()) if has_unit else None
            befores.append(body[: numbers[index].start()])
            afters.append(body[(unit or numbers[index]).end() :])
    changing: list[str] = []
    unit_group = " *(?P<unit>[A-Za-z%]+)" if has_unit else ""
    before, after = _text_like(befores, changing), _text_like(afters, changing)
    pattern = f"{before.removesuffix(' *')} *(?P<value>{NUMBER}){unit_group}{after}"
    last = {0: "", 1: ".", 2: _HEX_PAIR}[ending.size]
    if ending.kind:
        first = _literal(frames[-1][: ending.start])
        if pattern.startswith(first):
            return f"{first}(?P<checked>{pattern.removeprefix(first)})(?P<checksum>{last})", changing
    return pattern + last, changing


def _text_like(texts: Sequence[str], changing: list[str]) -> str:
    """A pattern for these texts. Values and the count of spaces may always change, and the rest where it did."""
    rows = [list(_PIECE.finditer(text)) for text in texts]
    if len({len(row) for row in rows}) > 1:
        changing += dict.fromkeys(texts)
        return r"[^.]*?" if not any("." in text for text in texts) else ".*?"
    pattern = ""
    for column in zip(*rows, strict=True):
        seen = list(dict.fromkeys(piece[0] for piece in column))
        if len(seen) == 1 and all(map(_may_be_a_status, column)):
            pattern += _literal(seen[0])
        elif all(piece["number"] for piece in column):
            is_whole = all(one.strip(" ").isdecimal() for one in seen)
            pattern += r" *[-+]?\d+(?:\.\d*)?" if is_whole else r" *[-+]? *[\d.]+(?:[eE][-+]?\d+)?"
        elif not "".join(seen).strip(" "):
            pattern += " *"
        elif len(seen) == 1:
            pattern += _literal(seen[0])
        else:
            changing += seen
            pattern += "[A-Za-z]+" if "".join(seen).isalpha() else "."
    return pattern.replace(" * *", " *")


def _may_be_a_status(piece: re.Match[str]) -> bool:
    """One digit in a field of its own, as the 0 of `0,4.139`."""
    neighbours = piece.string[max(piece.start() - 1, 0) : piece.start()] + piece.string[piece.end() : piece.end() + 1]
    return len(piece[0]) == 1 and piece[0].isdecimal() and set(neighbours) <= set(",;\t")


def _literal(text: str) -> str:
    """Control characters and quotes are written in hex, so that the pattern fits in a TOML string."""
    return "".join(re.escape(one) if " " <= one <= "~" and one != "'" else f"\\x{ord(one):02x}" for one in text)


def any_of(lines: Sequence[str]) -> str:
    """A pattern for exactly these lines."""
    return f"^(?:{'|'.join(_literal(line) for line in dict.fromkeys(lines))})$"
