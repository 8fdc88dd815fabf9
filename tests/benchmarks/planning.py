"""The planner, through its public API, beside suncal."""

import timeit

import numpy as np

import gaugeline
from tests.benchmarks.line import cost
from tests.benchmarks.peers import time_of
from tests.support.plants import PLANTS, save

RESISTOR = {"lower": 1499.8, "upper": 1500.2, "noise": 0.04, "process": {"mean": 1500.0, "sd": 0.12}}


def seconds(number, **rule):
    return min(timeit.repeat(lambda: gaugeline.plan(**RESISTOR, **rule), number=number, repeat=25)) / number


def beside_suncal(folder, peers):
    # In turns with the peer, and the best of each, since the machine's speed comes and goes.
    rounds = [
        (
            seconds(200, rule="simple"),
            time_of(peers, "suncal", "risks"),
            seconds(50, rule="guard-band", false_accept=0.002),
            time_of(peers, "suncal", "guard"),
        )
        for _ in range(5)
    ]
    single, their_single, guard, their_guard = map(min, zip(*rounds, strict=True))
    adaptive, optimal = seconds(10), seconds(3, rule="optimal", false_accept=0.00245, false_reject=0.04577)
    for what, ours, most in (
        ("single reading", single, 2e-4),
        ("adaptive", adaptive, 0.02),
        ("optimal", optimal, 0.02),
    ):
        yield f"plan, {what}", f"{ours * 1e3:.3g} ms", ours < most
    for what, ours, theirs, times in (
        ("single-reading risks", single, their_single, 100),
        ("guard band for a target", guard, their_guard, 20),
    ):
        figure = f"{ours * 1e3:.3g} ms and {theirs * 1e3:.3g} ms: {theirs / ours:.0f} times"
        yield f"{what}, beside suncal", figure, theirs / ours >= times


def from_a_file(folder, peers):
    """The whole command, with costs and the page, on a file of a skewed process in which every 100th cell is a gap."""
    plant, flags = PLANTS["lognormal"], ["--cost-bad=50", "--cost-scrap=2", "--output", folder / "page.html"]
    taken = {}
    for parts in (100_000, 1_000_000):
        readings = plant.readings(np.random.default_rng(1), parts)
        readings[::100] = np.nan
        path = save(readings, folder / "readings.csv")
        taken[parts], memory = cost("plan", "--from", path, *plant.flags, *flags)
        met = taken[parts] < 10 and memory < 500 if parts == 100_000 else taken[parts] <= 10 * taken[100_000]
        yield f"plan --from, {parts:,} readings", f"{taken[parts]:.1f} s, {memory:.0f} MB", met
