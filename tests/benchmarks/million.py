"""A million parts through the daemon, and the journal that they leave."""

import random
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

from tests.benchmarks.instrument import instrument
from tests.benchmarks.line import handshake, megabytes, station
from tests.support.daemon import Daemon, Plc

PARTS = 1_000_000
# The tests fork a process that has the libraries loaded, which would falsify the memory and the time to start.
COMMAND = [Path(sys.executable).with_name("gaugeline")]


def parts(folder, peers):
    with instrument() as port:
        path = station(folder, port)
        daemon = Daemon(path, stdout=subprocess.DEVNULL, program=COMMAND)
        with closing(daemon), closing(Plc(daemon.plc_port)) as plc:
            for n in range(1, PARTS + 1):
                handshake(plc, n % 0xFFFF + 1, f"P{n:07}")
                if n == PARTS // 100:
                    early = megabytes(daemon.process.pid, "VmRSS")
            late = megabytes(daemon.process.pid, "VmRSS")
            daemon.stop()
        yield (
            "daemon memory after 10,000 and 1,000,000 parts",
            f"{early:.0f} and {late:.0f} MB",
            late < min(1.1 * early, 200),
        )
        journal = path.with_suffix(".db")
        yield "journal size", f"{journal.stat().st_size / PARTS:.0f} bytes a part", None
        started = time.perf_counter()
        with closing(Daemon(path, program=COMMAND)) as daemon:
            yield "daemon start", f"{(elapsed := time.perf_counter() - started):.2f} s", elapsed < 3
            times = []
            for n in random.sample(range(1, PARTS), 100):
                started = time.perf_counter()
                assert daemon.ok("GET", f"/api/verdicts?part=P{n:07}")[0]["seq"] == n
                times.append(1e3 * (time.perf_counter() - started))
            yield "lookup by part id over HTTP, worst of 100", f"{max(times):.1f} ms", max(times) < 50
