"""The demo: the daemon on a simulated line, fed with parts, in a folder that is then removed."""

import socket
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from gaugeline.cli.examples import example
from gaugeline.cli.output import print_note, progress, say, show_verdict, table
from gaugeline.inspection.request import Request
from gaugeline.judging.preflight import load_checked
from gaugeline.line.daemon import open_daemon
from gaugeline.line.status import State
from gaugeline.line.worker import Busy, Worker
from gaugeline.records.verdict import Verdict
from gaugeline.simulation.scoreboard import Scoreboard
from gaugeline.simulation.simulator import Simulator

_PACE = 1.0


def _usual_port() -> int:
    try:
        socket.create_server(("127.0.0.1", 8080)).close()
    except OSError:
        return 0
    return 8080


def _feed(worker: Worker, parts: int | None) -> None:
    number = 0
    while not worker.stopping and number != parts:
        if worker.state is State.STARTING or (parts is None and worker.state is not State.READY):
            time.sleep(0.02)
            continue
        with suppress(Busy):
            worker.trigger(Request(f"D{number + 1:04}", trigger="timer")).result()
            number += 1
        time.sleep(0 if parts else _PACE)
    worker.stop()


def run_demo(parts: int | None, port: int | None, seed: int, *, as_json: bool) -> None:
    with tempfile.TemporaryDirectory(prefix="gaugeline-demo-") as folder:
        path = Path(folder, "demo.toml")
        text = example("demo").read_text("utf-8").replace("seed = 1", f"seed = {seed}")
        path.write_text(text.replace(":8080", f":{_usual_port() if port is None else port}"), "utf-8")
        show = (lambda verdict: None) if parts and not as_json else partial(show_verdict, as_json=as_json)
        with open_daemon(load_checked(path), show, simulate=True) as daemon, ExitStack() as stack:
            worker, board = daemon.worker, Scoreboard(daemon.journal)

            def score(verdict: Verdict) -> None:
                simulator = worker.simulator
                assert isinstance(simulator, Simulator)
                board.add(verdict, simulator.truth)
                advance(verdict.seq)

            worker.on_verdict = score
            print_note(f"The operator page is at {daemon.url}" + ("" if parts else "  (Ctrl-C ends the demo)"))
            advance = stack.enter_context(progress("Inspecting", parts)) if parts else lambda done: None
            threading.Thread(target=_feed, args=(worker, parts), daemon=True).start()
            daemon.serve()
    write = print_note if as_json else say
    faults = f" {board.faults} more gave a fault." if board.faults else ""
    write(f"\n{board.parts} parts with three characteristics each, {board.bad} of them truly bad.{faults}")
    rows = [(way, shipped, scrapped, f"{readings:.2f}") for way, shipped, scrapped, readings in board.rows()]
    table(("deciding by", "bad parts shipped", "good parts scrapped", "readings per part"), rows, write)
