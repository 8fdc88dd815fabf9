"""What a line waits for."""

import itertools
import os
import random
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from statistics import median, quantiles

import pyvisa

from gaugeline.inspection.request import Request
from gaugeline.judging.preflight import load_checked
from gaugeline.opening import open_station
from gaugeline.records.format import SCHEMA
from tests.benchmarks.instrument import instrument
from tests.benchmarks.peers import time_of
from tests.support import CHROMIUM_FLAGS, GAUGELINE
from tests.support.daemon import Daemon, Plc
from tests.support.stations import SERVED, example

_NUMBERS, _SERIALS = itertools.count(1), itertools.count(1)


def station(folder, *ports):
    """One characteristic on each instrument, which the adaptive rule accepts at the first reading."""
    path = folder / f"line{len(ports)}.toml"
    tables = [
        f"""
        [instruments.m{n}]
        driver = "visa"
        resource = "TCPIP::127.0.0.1::{port}::SOCKET"
        [channels.r{n}]
        instrument = "m{n}"
        unit = "ohm"
        noise = 0.04
        [recipes.only.characteristics.r{n}]
        lower = 1499.8
        upper = 1500.2
        """
        for n, port in enumerate(ports)
    ]
    path.write_text('station.name = "bench"\n' + "".join(tables) + SERVED)
    return path


def rate(part, count):
    started = time.perf_counter()
    for _ in range(count):
        part(f"P{next(_SERIALS):07}")
    return count / (time.perf_counter() - started)


def inspecting(engine):
    return lambda part: engine.inspect(Request(part))


def throughput(folder, peers):
    with (
        instrument() as port,
        open_station(load_checked(station(folder, port)), simulate=False) as engine,
        pyvisa.ResourceManager("@py").open_resource(
            f"TCPIP::127.0.0.1::{port}::SOCKET", read_termination="\n"
        ) as meter,
        closing(sqlite3.connect(folder / "floor.db", isolation_level=None)) as db,
    ):
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE parts (part, value)")
        db.executescript(SCHEMA)

        def bare(part):
            db.execute("INSERT INTO parts VALUES (?, ?)", (part, float(meter.query("READ?"))))

        def indexed(part, numbers=itertools.count()):  # noqa: B008
            row = next(numbers), "2026-03-02T08:15:04.120Z", part, meter.query("READ?").ljust(450), bytes(32)
            db.execute("INSERT INTO records VALUES (NULL, 'verdict', ?, ?, ?, ?, ?)", row)

        # In turns, so that all meet the same moods of the disk.
        rounds = [[rate(one, 2000) for one in (bare, indexed, inspecting(engine))] for _ in range(9)]
        floor, ceiling, ours = map(median, zip(*rounds, strict=True))
        assert engine.inspect().verdict == "accept"
        python = pythons_share(engine)
    yield "parts a second, beside the floor", f"{ours:.0f} and {floor:.0f}: {ours / floor:.2f}", ours >= 0.7 * floor
    yield "the floor with the journal's row and indexes", f"{ceiling:.0f}: {ceiling / floor:.2f}", None
    yield "Python's share of a part, without the wire and SQLite", f"{python:.0f} µs", python < 120
    theirs = 1 / time_of(peers, "openhtf", folder)
    yield "parts a second, beside OpenHTF", f"{ours:.0f} and {theirs:.0f}: {ours / theirs:.1f}", ours >= 5 * theirs


def pythons_share(engine):
    """The median time of a part in microseconds, less that in its exchange and in its SQL statement."""
    outside = [0.0]

    def timed(function):
        def call(*arguments):
            started = time.perf_counter()
            try:
                return function(*arguments)
            finally:
                outside[0] += time.perf_counter() - started

        return call

    class TimedDatabase:
        def __init__(self, database):
            self._database, self.execute = database, timed(database.execute)

        def __getattr__(self, name):
            return getattr(self._database, name)

    link = engine.pool.drivers["m0"]._link
    link.write, link.receive = timed(link.write), timed(link.receive)
    engine.journal._db = TimedDatabase(engine.journal._db)
    shares = []
    for _ in range(4000):
        request, outside[0], started = Request(f"P{next(_SERIALS):07}"), 0.0, time.perf_counter()
        engine.inspect(request)
        shares.append(time.perf_counter() - started - outside[0])
    return 1e6 * median(shares)


def sweeps(folder, peers):
    for name, keys in (
        ("one by one", ""),
        ("a list", ', burst = "LIST?"'),
        ("a block", ', burst = "BLOCK?", type = "float32"'),
    ):
        with instrument(0.01) as port, socket.create_connection(("127.0.0.1", port)) as wire:
            (path := folder / f"{name}.toml").write_text(f"""
                station.name = "sweep"
                instruments.i = {{ driver = "visa", resource = "TCPIP::127.0.0.1::{port}::SOCKET" }}
                channels.probe = {{ instrument = "i", noise = 0.02 }}
                channels.runout = {{ sweep = {{ channel = "probe", samples = 360, least = 0{keys} }}, noise = 0.01 }}
                recipes.only.characteristics.runout.upper = 1
            """)
            with open_station(load_checked(path), simulate=False) as engine:
                assert engine.inspect().characteristics[0].samples == [360]
                one = rate(lambda part, wire=wire: (wire.sendall(b"READ?\n"), wire.recv(100)), 40)
                ours = median(rate(inspecting(engine), 1) for _ in range(41 if keys else 3))
        figure = f"{1e3 / ours:.1f} and {1e3 / one:.1f} ms: {one / ours:.2f}"
        yield f"a part with 360 samples, {name}, beside one exchange", figure, one <= 2 * ours if keys else None


def handshake(plc, number, part):
    plc.ask(number, part)
    while (found := plc.answer())[0] != number:
        time.sleep(0.0001)
    assert found[1] == 1, found


def latencies(plcs, count=2000):
    """The median and p99 of each, in milliseconds. They take turns, 20 ms apart."""
    times = [[] for _ in plcs]
    for _ in range(count):
        for plc, own in zip(plcs, times, strict=True):
            time.sleep(0.02)
            number, started = next(_NUMBERS), time.perf_counter()
            handshake(plc, number, f"P{number:07}")
            own.append(1e3 * (time.perf_counter() - started))
    return [(median(own), quantiles(own, n=100)[98]) for own in times]


def plc_latency(folder, peers):
    with ExitStack() as stack:
        port = stack.enter_context(instrument())
        daemon = stack.enter_context(closing(Daemon(station(folder, port))))
        words = [sys.executable, Path(__file__).with_name("bare_server.py"), str(port), folder / "bare.db"]
        bare = stack.enter_context(subprocess.Popen(words, stdout=subprocess.PIPE))
        plcs = [stack.enter_context(closing(Plc(one))) for one in (daemon.plc_port, int(bare.stdout.readline()))]
        for page in ("no page", *["page open"] * bool(shutil.which("chromium"))):
            with page_open(daemon.url, folder) if page == "page open" else nullcontext():
                found = latencies(plcs)
            for what, ours, floor, most in zip(("median", "p99"), *found, (1.5, 2), strict=True):
                figure = f"{ours:.2f} and {floor:.2f} ms: {ours / floor:.2f}"
                yield f"PLC request to verdict, {page}, {what}, beside the floor", figure, ours < most * floor


def grouped_reads(folder, peers):
    text = 'driver = "visa", resource = "TCPIP::127.0.0.1::%d::SOCKET"', "field", b"READ?\n"
    modbus = 'driver = "modbus", host = "127.0.0.1", port = %d', "address", Plc.frame(b"\x03\0\0\0\x10")
    for kind, count, (link, key, request) in (("modbus", 16, modbus), ("three", 3, text)):
        with instrument(0.01, kind) as port, socket.create_connection(("127.0.0.1", port)) as wire:
            lines = ['station.name = "grouped"', f"instruments.i = {{ {link % port} }}", "watches.stuck = false"]
            lines += [f'channels.c{n} = {{ instrument = "i", {key} = {n}, noise = 2 }}' for n in range(count)]
            lines += [f"recipes.only.characteristics.c{n} = {{ nominal = 1500, tolerance = 20 }}" for n in range(count)]
            (path := folder / f"{kind}.toml").write_text("\n".join(lines))
            with open_station(load_checked(path), simulate=False) as engine:
                assert engine.inspect().readings == count

                def exchange(part, wire=wire, request=request):
                    wire.sendall(request)
                    wire.recv(260)

                one, ours = map(
                    median, zip(*((rate(exchange, 40), rate(inspecting(engine), 40)) for _ in range(7)), strict=True)
                )
        figure = f"{1e3 / ours:.1f} and {1e3 / one:.1f} ms: {one / ours:.2f}"
        yield f"a part with {count} values, recorded, beside one exchange", figure, one < 1.3 * ours


@contextmanager
def page_open(url, folder):
    flags = [*CHROMIUM_FLAGS, "--headless", "--remote-debugging-port=0", f"--user-data-dir={folder}/browser"]
    with subprocess.Popen(["chromium", *flags, url], stderr=subprocess.DEVNULL, process_group=0) as browser:
        try:
            time.sleep(15)
            yield
        finally:
            os.killpg(browser.pid, signal.SIGKILL)


def three_links(folder, peers):
    with ExitStack() as stack:
        ports, rates = [stack.enter_context(instrument(0.05)) for _ in range(3)], []
        for used in (ports[:1], ports):
            with open_station(load_checked(station(folder, *used)), simulate=False) as engine:
                engine.inspect()
                rates.append(rate(inspecting(engine), 40))
    ratio = rates[0] / rates[1]
    yield (
        "three 50 ms instruments, beside one",
        f"{1e3 / rates[1]:.1f} and {1e3 / rates[0]:.1f} ms: {ratio:.2f}",
        ratio < 1.2,
    )


def megabytes(pid, field):
    return int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1000


def cost(*words):
    """Seconds and peak memory of a command."""
    started, peak = time.perf_counter(), 0
    with subprocess.Popen([*GAUGELINE, *words], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(TypeError):  # It has just ended.
                peak = megabytes(process.pid, "VmHWM")
            time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - started, peak


def first_line(*words):
    started = time.perf_counter()
    with subprocess.Popen([*GAUGELINE, *words], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        elapsed = time.perf_counter() - started
        process.stdout.read()
    return elapsed


def start_up(folder, peers):
    with instrument() as port:
        for words, most in ((["--help"], 0.3), (["read", station(folder, port), "r0"], 1.0)):
            found = median(first_line(*words) for _ in range(9))
            yield f"gaugeline {words[0]}, to the first line", f"{found:.2f} s", found < most
    rows = (
        f"P{n},{name},{10 + n / 100},0.{2 + n % 5},bush\n"
        for n in range(2000)
        for name in ("diameter", "collar", "length")
    )
    (folder / "parts.xlsx").write_text("recipe,characteristic,nominal,tolerance,like\n" + "".join(rows))
    (path := folder / "bench.toml").write_text(example("bench").replace("# recipe_table", "recipe_table"))
    found = median(first_line("check", path, "--offline") for _ in range(3))
    yield "gaugeline check, 2,000 recipes of three characteristics", f"{found:.2f} s", found < 3
    (path := folder / "log.csv").write_text(
        "weight\n" + "".join(f"{random.gauss(1500, 0.05):.3f}\n" for _ in range(2_100_000))
    )
    seconds, peak = cost("study", "noise", path)
    yield "gaugeline study noise, a CSV of 19 MB", f"{seconds:.1f} s, {peak:.0f} MB", seconds < 5 and peak < 300
    started = time.perf_counter()
    subprocess.run([*GAUGELINE, "demo", "--parts=300", "--port=0"], capture_output=True, check=True)
    yield "gaugeline demo --parts 300", f"{(elapsed := time.perf_counter() - started):.1f} s", elapsed < 20
