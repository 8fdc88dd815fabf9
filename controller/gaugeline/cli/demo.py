"""The demo: the daemon on a simulated line, fed with parts, in a folder that is then removed."""

import socket
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from gaugeline.cli.examples import example
from gaugeline.cli.output import print_note, progress, say, show_verdict, table
from gaugeline.common.log import only_warnings_for_a_person
from gaugeline.daemon.assembly import open_daemon
from gaugeline.daemon.status import State
from gaugeline.daemon.worker import Busy, Worker
from gaugeline.inspection.request import Request
from gaugeline.judging.preflight import load_checked
from gaugeline.records.verdict import Verdict
from gaugeline.simulation.scoreboard import Scoreboard
from gaugeline.simulation.simulator import Simulator

_SECONDS_A_PART = 1.0
_USUAL_PORT = 8080


def run_demo(parts: int | None, port: int | None, seed: int, *, as_json: bool) -> None:
    """Inspect so many parts at full speed. With no number, go on at a pace that a person can watch."""

    def show(verdict: Verdict) -> None:
        if as_json or not parts:
            show_verdict(verdict, as_json=as_json)

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="gaugeline-demo-"))
        path = _write_station_file(Path(folder), _free_port() if port is None else port, seed)
        if not as_json:
            stack.enter_context(only_warnings_for_a_person())
        daemon = stack.enter_context(open_daemon(load_checked(path), show, simulate=True))
        worker = daemon.worker
        board = Scoreboard(daemon.journal)
        print_note(f"The operator page is at {daemon.url}" + ("" if parts else "  (Ctrl-C ends the demo)"))
        advance = stack.enter_context(progress("Inspecting", parts)) if parts else None

        def score(verdict: Verdict) -> None:
            simulator = worker.simulator
            assert isinstance(simulator, Simulator)
            board.add(verdict, simulator.truth)
            if advance:
                advance(verdict.seq)

        worker.on_verdict = score
        threading.Thread(target=_feed, args=(worker, parts), daemon=True).start()
        daemon.serve()
    _show_scores(board, print_note if as_json else say)


def _free_port() -> int:
    """The usual port, or else 0, which lets the system choose."""
    try:
        socket.create_server(("127.0.0.1", _USUAL_PORT)).close()
    except OSError:
        return 0
    return _USUAL_PORT


def _write_station_file(folder: Path, port: int, seed: int) -> Path:
    text = example("demo").read_text("utf-8")
    text = text.replace("seed = 1", f"seed = {seed}").replace(f":{_USUAL_PORT}", f":{port}")
    path = folder / "demo.toml"
    path.write_text(text, "utf-8")
    return path


def _feed(worker: Worker, parts: int | None) -> None:
    number = 0
    while not worker.stopping and number != parts:
        if worker.state is State.STARTING or (parts is None and worker.state is not State.READY):
            time.sleep(0.02)
            continue
        with suppress(Busy):
            worker.trigger(Request(f"D{number + 1:04}", trigger="timer")).result()
            number += 1
        time.sleep(0 if parts else _SECONDS_A_PART)
    worker.stop()


def _show_scores(board: Scoreboard, write: Callable[[str], None]) -> None:
    faults = f" {board.faults} more gave a fault." if board.faults else ""
    write(f"\n{board.parts} parts with three characteristics each, {board.bad} of them truly bad.{faults}")
    rows = [(rule, shipped, scrapped, f"{readings:.2f}") for rule, shipped, scrapped, readings in board.rows()]
    table(("deciding by", "bad parts shipped", "good parts scrapped", "readings per part"), rows, write)
