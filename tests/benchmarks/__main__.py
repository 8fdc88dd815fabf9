"""The benchmarks. Journals go to the temporary folder, so set TMPDIR to one on the disk that matters."""

import argparse
import os
import platform
import sqlite3
import tempfile
from pathlib import Path

from tests.benchmarks import plant

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.benchmarks import line, lot, million, planning, plc, search, years

BENCHMARKS = {
    "throughput": line.throughput,
    "plc": line.plc_latency,
    "grouped": line.grouped_reads,
    "sweeps": line.sweeps,
    "polling": plc.polling,
    "plant": plant.twenty_stations,
    "links": line.three_links,
    "start": line.start_up,
    "planning": planning.beside_suncal,
    "readings": planning.from_a_file,
    "million": million.parts,
    "years": years.beside_a_bare_script,
    "search": search.a_million_parts,
    "lot": lot.a_million_parts,
    "risk": lot.the_risk_alarm,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--peers", required=True, help="a Python that has OpenHTF and suncal")
parser.add_argument("only", nargs="*", help=", ".join(BENCHMARKS))
options = parser.parse_args()
print(f"{os.cpu_count()} cores, Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}")
for name in options.only or BENCHMARKS:
    with tempfile.TemporaryDirectory() as folder:
        for what, figure, met in BENCHMARKS[name](Path(folder), options.peers):
            print(f"{ {None: '', True: 'met', False: 'MISSED'}[met]:8}{what:62}{figure}", flush=True)
