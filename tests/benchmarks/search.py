"""The page's search in a journal of a million parts, and what it costs a part that is measured meanwhile."""

import random
import threading
import time
from contextlib import closing, contextmanager
from statistics import median, quantiles

from tests.benchmarks.years import PARTS, long_journal
from tests.support.daemon import Daemon
from tests.support.stations import SERVED


def _milliseconds(work):
    started = time.perf_counter()
    work()
    return 1e3 * (time.perf_counter() - started)


@contextmanager
def _all_the_while(work):
    """Ten times a second at most, which is far more than people can type."""
    done = threading.Event()

    def repeat():
        while not done.wait(0.1):
            work()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def a_million_parts(folder, peers):
    path, _ = long_journal(folder)
    path.write_text(path.read_text("utf-8") + SERVED, "utf-8")
    with closing(Daemon(path, "--simulate")) as daemon:

        def by_id():
            n = random.randrange(1, PARTS)
            assert daemon.ok("GET", f"/api/search?part=p{n:07}&explain=true")["parts"][0]["verdicts"][0]["seq"] == n

        def by_lot():
            assert daemon.ok("GET", "/api/search?lot=none")["parts"] == []

        def parts():
            times = [_milliseconds(daemon.inspect) for _ in range(500) if not time.sleep(0.005)]
            return median(times), quantiles(times, n=100)[-1]

        worst = max(_milliseconds(by_id) for _ in range(100))
        yield f"search by id among {PARTS:,}, worst of the first 100", f"{worst:.0f} ms", worst < 200
        yield "search for a lot that is not there", f"{_milliseconds(by_lot) / 1e3:.1f} s", None
        alone = parts()
        yield "a part over HTTP, median and 99%", "{:.1f} and {:.1f} ms".format(*alone), None
        for name, search in (("ids", by_id), ("lots", by_lot)):
            with _all_the_while(search):
                beside = parts()
            is_as_quick = beside[0] < alone[0] + 1 and beside[1] < alone[1] + 10
            yield f"the same during searches for {name}", "{:.1f} and {:.1f} ms".format(*beside), is_as_quick
