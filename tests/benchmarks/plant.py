"""Twenty stations' journals, copied to one PostgreSQL."""

import multiprocessing
import random
import shutil
import time
from contextlib import closing
from statistics import median

import psycopg
from msgspec.structs import replace

from gaugeline.daemon.forward.follower import Follower
from gaugeline.daemon.forward.postgresql import Copier
from gaugeline.inspection.request import Request
from gaugeline.judging.preflight import load_checked
from gaugeline.opening import open_station
from tests.benchmarks.instrument import instrument
from tests.support import eventually
from tests.support.postgresql import FOLDERS, Postgres
from tests.support.stations import resistor

STATIONS, PARTS = 20, 50_000


def _fill(path):
    """One real verdict, recorded again under each part id. The journals' own syncs are not what is measured."""
    with open_station(load_checked(path), simulate=False) as station:
        verdict = station.inspect(Request())
        station.journal.query("PRAGMA synchronous = OFF")
        for n in range(1, PARTS):
            station.journal.append(replace(verdict, part=f"P{n:07}"))


def _copy(path, start, done):
    file = load_checked(path)
    copier = Copier(file)
    start.wait()
    with closing(Follower(file.journal_path(simulated=False), copier)):
        done.wait()


def twenty_stations(folder, peers):
    with closing(Postgres(shutil.which("initdb", path=FOLDERS))) as server, instrument() as port:
        paths = [folder / f"s{n}.toml" for n in range(STATIONS)]
        for path in paths:
            path.write_text(resistor(f'[database]\nurl = "{server.url}"', port=port, name=path.stem))
            _fill(path)
        start, done = multiprocessing.Barrier(STATIONS + 1), multiprocessing.Event()
        copiers = [multiprocessing.Process(target=_copy, args=(path, start, done)) for path in paths]
        for copier in copiers:
            copier.start()
        start.wait()
        started = time.perf_counter()
        last = f"SELECT count(*) FROM gaugeline.records WHERE kind = 'verdict' AND key = 'P{PARTS - 1:07}'"
        eventually(lambda: server.query("SELECT to_regclass('gaugeline.records')")[0][0])
        eventually(lambda: time.sleep(0.2) or server.query(last) == [(STATIONS,)], 3000)
        elapsed = time.perf_counter() - started
        done.set()
        for copier in copiers:
            copier.join()
        ((count,),) = server.query("SELECT count(*) FROM gaugeline.records")
        yield f"records a second, from {STATIONS} stations with a backlog", f"{count / elapsed:.0f}", None
        server.query("ANALYZE")
        times = []
        with psycopg.connect(server.url) as db:
            for n in random.sample(range(1, PARTS), 100):
                started = time.perf_counter()
                found = db.execute("SELECT * FROM gaugeline.results WHERE part = %s", (f"P{n:07}",)).fetchall()
                times.append(1e3 * (time.perf_counter() - started))
                assert len(found) == STATIONS
        figure = f"median {median(times):.1f} ms, worst of 100 {max(times):.1f} ms"
        yield "one part on all stations, among a million verdicts", figure, None
