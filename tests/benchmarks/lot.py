"""`lot` on a million parts, and what the alarm `risk` costs each part."""

import time
from contextlib import closing
from functools import cache, partial

import numpy as np

from gaugeline.monitors.risk import RiskMonitor
from gaugeline.records.alarms import Alarms
from gaugeline.records.calibration import Calibration
from gaugeline.records.journal import Journal
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Verdict
from tests.benchmarks.line import cost
from tests.benchmarks.years import PARTS, bare_seconds, long_journal
from tests.support.lots import PROCESSES, run_lot
from tests.support.stations import Bench, resistor

WATCHED = 5000


def a_million_parts(folder, peers):
    _, journal = long_journal(folder)
    bare = min(bare_seconds(journal) for _ in range(2))
    seconds, memory = cost("lot", journal)
    figure = f"{seconds:.1f} s, {seconds / bare:.2f} times the bare script, {memory:.0f} MB"
    yield f"lot, {PARTS:,} parts", figure, seconds <= 2.5 * bare and memory < 200
    seconds, memory = cost("lot", journal, "--output", folder / "lot.html")
    yield "lot with its certificate", f"{seconds:.1f} s, {memory:.0f} MB", None


def the_risk_alarm(folder, peers):
    """The engine inspects the parts. A second monitor, which is timed, is then given their verdicts."""
    for name in ("planned", "off centre", "just outside"):
        path = folder / f"{name}.toml"
        path.write_text(resistor(name=name), "utf-8")
        with closing(Bench(path)) as station, Journal(folder / f"{name} alarms.db", station.clock) as aside:
            station.journal.query("PRAGMA synchronous = OFF")
            aside.query("PRAGMA synchronous = OFF")
            tables, calibrations = (cache(partial(station.journal.get, kind)) for kind in (LimitTable, Calibration))
            monitor, times = RiskMonitor(tables, calibrations), []
            alarms = Alarms(aside, station.clock)
            alarms.on_record = monitor.see_alarm
            run_lot(station, PROCESSES[name](np.random.default_rng(1), WATCHED))
            for verdict in station.journal.entries(Verdict):
                started = time.thread_time()
                monitor.see_verdict(verdict, alarms)
                times.append(time.thread_time() - started)
        figure = f"{1e6 * np.mean(times):.1f} µs a part, {1e3 * max(times):.1f} ms at worst"
        yield f"alarm risk, process {name}", figure, None
