"""Faults on demand, and what they do to a reply."""

import random
from collections import Counter, deque
from dataclasses import dataclass, field

FAULTS = ("late", "cut", "garbled", "missing", "overload", "drop")


@dataclass(frozen=True)
class Reply:
    """What a device sends, after how many seconds, and whether it then closes the connection."""

    data: bytes = b""
    delay: float = 0.0
    hang_up: bool = False


@dataclass
class Mishaps:
    """One instrument's delay and its faults on the wire."""

    rng: random.Random
    latency: float = 0.0
    late_by: float = 3.0
    rate: float = 0.0
    kinds: tuple[str, ...] = FAULTS
    unplugged: bool = False
    queued: deque[str] = field(default_factory=deque)
    """Faults for the next readings, in order."""
    counts: Counter[str] = field(default_factory=Counter)

    def draw(self, *, reading: bool) -> str | None:
        """The fault for the next reply, if any. A queued fault waits for a reply that is a reading."""
        fault = None
        if reading and self.queued:
            fault = self.queued.popleft()
        elif self.rate and self.rng.random() < self.rate:
            fault = self.rng.choice(self.kinds)
        self.counts[fault or "none"] += 1
        return fault

    def deliver(self, data: bytes, fault: str | None, *, cut_before: int) -> Reply:
        """The reply as it reaches the wire. The device itself garbles or overloads it, in its own protocol."""
        if fault == "drop":
            return Reply(hang_up=True)
        if fault == "missing":
            return Reply()
        if fault == "cut":
            data = data[: self.rng.randint(1, max(cut_before - 1, 1))]
        return Reply(data, self.late_by if fault == "late" else self.latency)
