"""Commands that keep running: the daemon, the demo and the simulator."""

from contextlib import ExitStack
from functools import partial
from typing import Annotated

from typer import Option

from gaugeline.cli.options import By, Json, Simulate, StationPath, Why, positive
from gaugeline.cli.output import show_verdict


def run(
    station: StationPath,
    simulate: Simulate = False,
    expose: Annotated[
        bool, Option("--expose", help="With --simulate: listen beyond loopback, as the file says.")
    ] = False,
    by: By = None,
    why: Why = None,
    as_json: Json = False,
) -> None:
    """Run the station as a daemon, with its page, API and PLC port."""
    from gaugeline.daemon.assembly import open_daemon
    from gaugeline.judging.preflight import load_checked
    from gaugeline.records.author import changed_by

    show = partial(show_verdict, as_json=as_json)
    with ExitStack() as stack:
        # The author answers for edits to the file since its last use, and not for what others change later.
        with changed_by(by, why):
            daemon = stack.enter_context(open_daemon(load_checked(station), show, simulate=simulate, expose=expose))
        daemon.serve()


def demo(
    parts: Annotated[int | None, Option(min=1, help="Run this many at full speed, then end.")] = None,
    port: Annotated[int | None, Option(min=0, max=65535, help="For the page. [default: 8080, if free]")] = None,
    seed: Annotated[int, Option(help="Another seed gives other parts.")] = 1,
    as_json: Json = False,
) -> None:
    """Run a simulated line with its page, and score four rules against the hidden truth."""
    from gaugeline.cli.demo import run_demo

    run_demo(parts, port, seed, as_json=as_json)


def sim(
    station: StationPath,
    pause: Annotated[float, Option(callback=positive, help="Seconds without a reading that bring a new part.")] = 0.5,
    as_json: Json = False,
) -> None:
    """Serve a station's simulated instruments alone, for another process to read."""
    from gaugeline.cli.sim import serve_instruments
    from gaugeline.stationfile.loader import load

    serve_instruments(load(station), pause, as_json=as_json)
