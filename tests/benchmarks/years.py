"""The commands that read a million parts, beside a bare script that turns the same rows into CSV."""

import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import msgspec
from msgspec.structs import replace

from gaugeline.common.clock import seconds_at, stamp
from gaugeline.records.format import INSERT, chain
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from tests.benchmarks.line import cost
from tests.support.stations import TWO_POINT, Bench, resistor

PARTS = int(os.environ.get("PARTS", "1000000"))
MEASURED = 5000
BARE = """
import csv, json, sqlite3, sys
rows = sqlite3.connect(sys.argv[1]).execute("SELECT body FROM records WHERE +kind = 'verdict' ORDER BY id")
out = csv.writer(sys.stdout)
for (body,) in rows:
    v = json.loads(body)
    for c in v["characteristics"]:
        out.writerow((
            v["seq"], v["time"], v["station"], v["part"], v["recipe"], v["verdict"], c["name"], c["verdict"],
            c["value"], c["unit"], c["lower"], c["upper"], c["uncertainty"], c["conformance"], len(c["raw"]),
        ))
"""


def long_journal(folder):
    """The engine measures some parts in the simulator. Their verdicts are then repeated under new ids."""
    path = folder / "station.toml"
    path.write_text(resistor(TWO_POINT), "utf-8")
    with closing(Bench(path)) as station:
        station.journal.query("PRAGMA synchronous = OFF")
        measured = [station.inspect(f"P{n:07}") for n in range(1, MEASURED + 1)]
        journal, head = station.journal.path, station.journal.head()

    def repeats():
        previous, start = head.hash, seconds_at(head.time)
        for id, seq in enumerate(range(MEASURED + 1, PARTS + 1), head.id + 1):
            verdict = replace(measured[seq % MEASURED], seq=seq, part=f"P{seq:07}", time=stamp(start + seq))
            row = (id, Verdict.KIND, seq, verdict.time, verdict.part, msgspec.json.encode(verdict).decode())
            previous = chain(previous, *row)
            yield (*row, previous)

    with closing(sqlite3.connect(journal)) as db, db:
        db.executemany(INSERT, repeats())
    return path, journal


def bare_seconds(journal):
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", BARE, journal], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def beside_a_bare_script(folder, peers):
    path, journal = long_journal(folder)
    bare = min(bare_seconds(journal) for _ in range(2))
    yield f"bare script, {PARTS:,} parts to CSV", f"{bare:.1f} s", None
    for words, most in (
        (["export"], 1.5),
        (["export", "--format=csv"], 1.5),
        (["export", "--format=dfq"], 1.5),
        (["verify"], 2),
    ):
        seconds, memory = cost(*words, journal)
        figure = f"{seconds:.1f} s, {seconds / bare:.2f} times, {memory:.0f} MB"
        yield " ".join(words), figure, seconds <= most * bare and memory < 200

    with Reader(journal) as reader:
        parts = range(1, PARTS, PARTS // 1000)
        started = time.perf_counter()
        assert all(next(reader.verdicts_of(f"p{n:07} ")).seq == n for n in parts)
        yield "finding a part's last verdict", f"{1e6 * (time.perf_counter() - started) / len(parts):.0f} µs", None
        before = reader.get(Verdict, PARTS * 9 // 10).time
    size = journal.stat().st_size
    seconds, memory = cost("archive", path, "--simulate", "--before", before, "--output", folder / "old.db")
    sizes = f"{size / 1e6:.0f} to {journal.stat().st_size / 1e6:.0f} MB"
    yield "archive of nine tenths", f"{seconds:.1f} s, {memory:.0f} MB; the journal from {sizes}", memory < 200
