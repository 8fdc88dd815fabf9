"""The clock, and the text forms of times and durations."""

import re
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache

_UNITS = {"y": 31_557_600, "w": 604_800, "d": 86_400, "h": 3600, "min": 60, "m": 60, "s": 1, "ms": 0.001}
_PART = r"(\d+\.?\d*|\.\d+) *(min|ms|[ywdhms])"
DURATION = rf"(?: *{_PART})+ *"
"""Matches a duration as a text."""


def _since_boot() -> float:
    """A steady clock that goes on while the computer sleeps.

    time.monotonic stops during sleep on Linux. On Windows it moves in steps of 16 ms before Python 3.13.
    """
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.perf_counter()


@dataclass(frozen=True)
class Clock:
    """The source of time, which a test can replace.

    `wall` dates the records, and gives the age of records from an earlier run. Deadlines use only `monotonic`.
    """

    wall: Callable[[], float] = time.time
    monotonic: Callable[[], float] = _since_boot
    sleep: Callable[[float], None] = time.sleep


@lru_cache(maxsize=1)
def _to_the_second(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().removesuffix("+00:00")


def stamp(seconds: float) -> str:
    """A time in the journal's form, such as 2026-03-02T14:05:09.120Z."""
    whole, microseconds = divmod(round(seconds * 1e6), 1_000_000)
    return f"{_to_the_second(whole)}.{microseconds // 1000:03}Z"


def seconds_at(moment: str) -> float:
    """The reverse of `stamp`."""
    return datetime.fromisoformat(moment).timestamp()


def parse_duration(text: object) -> float:
    """Seconds, from a number of them or from text such as "8h" or "1h 30min"."""
    seconds = 0.0
    if isinstance(text, int | float) and not isinstance(text, bool):
        seconds = min(text, 1e12)
    elif isinstance(text, str) and len(text) < 40 and re.fullmatch(DURATION, text):
        seconds = sum(float(number) * _UNITS[unit] for number, unit in re.findall(_PART, text))
    if not 0 < seconds <= 100 * _UNITS["y"]:
        raise ValueError(f'{text!r} is not a duration up to 100 years; write it like "30s", "15min", "8h" or "7d"')
    return float(seconds)


def format_duration(seconds: float) -> str:
    """In the form that parse_duration reads."""
    unit = next((unit for unit in ("y", "d", "h", "min") if seconds >= 2 * _UNITS[unit]), "s")
    count = seconds / _UNITS[unit]
    decimals = 0 if count >= 100 else 1
    return f"{count:.{decimals}f}".removesuffix(".0") + unit
