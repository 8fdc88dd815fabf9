"""Lots for tests: processes whose bad parts are hard to count, around a tolerance of ±0.2."""

import html
import re
from pathlib import Path

import numpy as np

from gaugeline.decision.rule import Case, Rule, table_for
from gaugeline.decision.uncertainty import Tolerance, Uncertainty

NOISE = 0.04
TOLERANCE = Tolerance(-0.2, 0.2)
PROCESSES = {
    "planned": lambda rng, parts: rng.normal(0, 0.12, parts),
    "capable": lambda rng, parts: rng.normal(0, 0.05, parts),
    "off centre": lambda rng, parts: rng.normal(0.17, 0.04, parts),
    "two cavities": lambda rng, parts: rng.normal(0, 0.02, parts) + 0.23 * (rng.random(parts) < 0.2),
    "just outside": lambda rng, parts: rng.normal(0.215, 0.01, parts),
    "rectangular": lambda rng, parts: rng.uniform(-0.2, 0.2, parts),
}


def inspected(truth, rng, shared=0.0):
    """Each part's value, its noise and whether it passed, by the default rule. It is far quicker than the engine."""
    table = table_for(Rule(), Case(TOLERANCE, Uncertainty(NOISE, systematic=shared)))
    readings = truth[:, None] + shared * rng.normal() + NOISE * rng.normal(size=(len(truth), 6))
    means = np.cumsum(readings, axis=1) / np.arange(1, 7)
    passes = np.abs(means) <= [stage.accept[1] for stage in table.stages]
    accepted = passes.any(axis=1)
    last = np.where(accepted, passes.argmax(axis=1), 5)
    return means[np.arange(len(truth)), last], NOISE / np.sqrt(last + 1), accepted


def run_lot(station, offsets, prefix=None):
    """Inspect resistors that are so far from 1500 ohm. Gives how many were accepted, and how many of those are bad."""
    accepted = bad = 0
    for number, offset in enumerate(offsets):
        part = prefix and f"{prefix}{number:05}"
        for _ in range(5):  # A stalled machine makes the simulated meter time out.
            verdict = station.inspect(part, r=1500 + float(offset))
            if not verdict.fault:
                break
        assert verdict.verdict != "fault", verdict.reason
        if verdict.verdict == "accept":
            accepted += 1
            bad += int(abs(offset) > 0.2)
    return accepted, bad


def page_text(path):
    return words_of(Path(path).read_text("utf-8"))


def words_of(page):
    """The words of a report or a certificate, without its charts."""
    body = page.partition("<body>")[2]
    return html.unescape(" ".join(re.sub(r"<svg.*?</svg>|<[^>]+>", " ", body).split()))
