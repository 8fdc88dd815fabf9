"""From a PLC's request to the station's answer, when the station polls, beside a bare client of the same library."""

import json
import random
import sqlite3
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from statistics import mean, median, quantiles

from tests.support import eventually
from tests.support.daemon import Daemon
from tests.support.plc_servers import DRIVERS, Cable, press, start_server

POLL = 0.02


@contextmanager
def opcua_client(port):
    from asyncua import ua
    from asyncua.sync import Client

    types = {"Answer": ua.VariantType.Int32, "Verdict": ua.VariantType.Int16, "Value": ua.VariantType.Float}
    with Client(f"opc.tcp://127.0.0.1:{port}") as client:
        nodes = {name: client.get_node(f"ns=2;s={name}") for name in (*types, "Request", "Part", "Force")}
        yield (
            lambda *names: client.read_values([nodes[name] for name in names]),
            lambda **values: client.write_values(
                [nodes[name] for name in values], [ua.Variant(value, types[name]) for name, value in values.items()]
            ),
        )


@contextmanager
def s7_client(port):
    import struct

    from snap7 import Client

    places = {"Answer": (74, ">i"), "Verdict": (78, ">h"), "Value": (84, ">f"), "Force": (200, ">f")}

    def read(*names):
        if names == ("Force",):
            return struct.unpack(">f", client.db_read(10, 200, 4))
        block = client.db_read(10, 0, 80)
        return int.from_bytes(block[:4]), block[8 : 8 + block[7]].decode()

    def write(**values):
        if {"Answer", "Verdict"} <= values.keys():  # They lie side by side, so the station joins them too.
            client.db_write(10, 74, bytearray(struct.pack(">ih", values.pop("Answer"), values.pop("Verdict"))))
        for name, value in values.items():
            client.db_write(10, places[name][0], bytearray(struct.pack(places[name][1], value)))

    with Client() as client:
        client.connect("127.0.0.1", 0, 1, port)
        yield read, write


@contextmanager
def logix_client(port):
    from pylogix import PLC

    with PLC("127.0.0.1", port=port) as client:
        yield (
            lambda *names: [reply.Value for reply in client.Read(list(names))],
            lambda **values: client.Write(list(values.items())),
        )


def bare_part(read, write, db):
    """The same reads and writes as the station, and one synced insert. It begins at the poll that sees the request."""
    polled = ("Request", "Part", "Answer", "Verdict")
    started = time.perf_counter()
    number, part, *_ = read(*polled)
    write(Answer=0, Verdict=0, Value=0.0)
    (force,) = read("Force")
    db.execute("INSERT INTO parts VALUES (?, ?)", (str(part), force))
    read(*polled)
    write(Verdict=1, Value=force)
    write(Answer=number)
    return time.perf_counter() - started


def station_part(plc, cable, number):
    """The time is taken in the cable, because asking the server for the answer again and again would slow it down."""
    answer = number.to_bytes(4, "big" if plc.driver == "s7" else "little")
    confirmed = []

    def note_the_confirmation(reply, send):
        if not confirmed and answer in cable.sent[-1][-8:]:
            confirmed.append(time.perf_counter())
        send(reply)

    cable.spoil = note_the_confirmation
    plc.set(Part=f"P{number}", Request=number)
    started = time.perf_counter()
    while not confirmed:
        time.sleep(0.05)
    assert plc.values().items() >= {"Answer": number, "Verdict": 1}.items()
    return confirmed[0] - started


def times(driver, folder, count):
    """Milliseconds for the station and for the bare client. They take turns, each with a server of its own."""
    connect = {"opcua": opcua_client, "s7": s7_client, "ethernet-ip": logix_client}[driver]
    with ExitStack() as stack:
        ours, theirs = (stack.enter_context(closing(start_server(driver, folder / f"{driver}{n}"))) for n in (1, 2))
        cable, their_cable = (stack.enter_context(closing(Cable(plc.port))) for plc in (ours, theirs))
        path = folder / f"{driver}.toml"
        path.write_text(press(ours, cable.port, handshake=["part", "value"], poll=POLL), "utf-8")
        stack.enter_context(closing(Daemon(path)))
        read, write = stack.enter_context(connect(their_cable.port))
        db = stack.enter_context(closing(sqlite3.connect(folder / f"{driver}-bare.db", isolation_level=None)))
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE parts (part, value)")
        eventually(lambda: cable.sent)
        station, bare = [], []
        for n in range(count + 5):
            # No other bytes of a request look like these numbers.
            number = 0x5A5A0101 + n
            for plc in (ours, theirs):
                plc.set(Force=2000 + n / 4)
            time.sleep(random.uniform(0, POLL))
            station.append(1e3 * station_part(ours, cable, number))
            theirs.set(Part=f"P{number}", Request=number)
            bare.append(1e3 * bare_part(read, write, db))
    return station[5:], bare[5:]


def polling(folder, peers, count=300):
    for driver in DRIVERS:
        station, bare = times(driver, folder, count)
        for what, figure in (("median", median), ("p95", lambda times: quantiles(times, n=20)[18])):
            ours, most = figure(station), 1e3 * POLL + 1.5 * figure(bare)
            text = f"{ours:.1f} ms; bare {figure(bare):.1f} ms, so at most {most:.1f} ms"
            yield f"{driver}: request to answer, {what}", text, ours <= most
        # A request waits half a poll on average.
        ratio = (mean(station) - 500 * POLL) / mean(bare)
        yield f"{driver}: the mean less half a poll, beside the bare client", f"{ratio:.2f}", None


if __name__ == "__main__":
    import tempfile
    from pathlib import Path

    with tempfile.TemporaryDirectory() as temporary:
        for line in polling(Path(temporary), None, int(sys.argv[1])):
            print(json.dumps(line))
