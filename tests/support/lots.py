"""Lots for tests: processes whose bad parts are hard to count, around a tolerance of ±0.2."""

import html
import re
from pathlib import Path

PROCESSES = {
    "planned": lambda rng, parts: rng.normal(0, 0.12, parts),
    "capable": lambda rng, parts: rng.normal(0, 0.05, parts),
    "off centre": lambda rng, parts: rng.normal(0.17, 0.04, parts),
    "two cavities": lambda rng, parts: rng.normal(0, 0.02, parts) + 0.23 * (rng.random(parts) < 0.2),
    "just outside": lambda rng, parts: rng.normal(0.215, 0.01, parts),
    "rectangular": lambda rng, parts: rng.uniform(-0.2, 0.2, parts),
}


def run_lot(station, offsets, prefix=None):
    """Inspect resistors that are so far from 1500 ohm. Gives how many were accepted, and how many of those are bad."""
    accepted = bad = 0
    for number, offset in enumerate(offsets):
        part = prefix and f"{prefix}{number:05}"
        verdict = station.inspect(part, r=1500 + float(offset))
        if verdict.fault in ("timeout", "scatter"):  # A stalled machine gives one, and a million parts the other.
            verdict = station.inspect(part, r=1500 + float(offset))
        assert verdict.verdict != "fault", verdict.reason
        if verdict.verdict == "accept":
            accepted += 1
            bad += int(abs(offset) > 0.2)
    return accepted, bad


def page_text(path):
    """The words of a report or a certificate, without its charts."""
    body = Path(path).read_text("utf-8").partition("<body>")[2]
    return html.unescape(" ".join(re.sub(r"<svg.*?</svg>|<[^>]+>", " ", body).split()))
