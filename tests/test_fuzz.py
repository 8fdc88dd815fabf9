"""Mutated input gives a value or a clean refusal, never a crash or a hang."""

import io
import math
import random
import re
import socket
import struct
import time
import zipfile
from contextlib import closing, suppress

import openpyxl
import pytest

from gaugeline.common.errors import UsageError
from gaugeline.judging.preflight import load_checked
from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.formula import Formula
from gaugeline.tables.sheet import Sheet
from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.modbus.registers import RegisterSource, decode
from gaugeline_drivers.text.keys import SerialKeys, TextSource
from gaugeline_drivers.text.profile import shipped, shipped_names
from gaugeline_drivers.text.replies import parse_reply
from tests.support import eventually
from tests.support.daemon import Plc
from tests.support.stations import SERVED, example, resistor
from tests.tables.test_sheet import CLEAN, SAVED

pytestmark = pytest.mark.fuzz
PIECES = [bytes([byte]) for byte in b"0159+-.,;eE \t\r\n\0\"'=[]{}\xff\xb2"] + [
    b"nan",
    b"inf",
    b"e999",
    b"e-29",
    b"9" * 400,
]


@pytest.fixture
def trials(full):
    """A seeded generator, so many times; with --full, for three minutes."""

    def generate(count):
        rng, end, done = random.Random(1), time.monotonic() + 180, 0
        while time.monotonic() < end if full else done < count:
            done += 1
            yield rng
        print(f"{done} trials")

    return generate


def mutate(rng, data):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        piece = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), rng.randbytes(1), data[other : other + 12]])
        data = data[:at] + piece + data[at + rng.choice([0, 1, 1, 4]) :]
    return data


def test_reply_parsers(trials):
    keys = {profile: SerialKeys(driver="serial", port="unused", profile=profile) for profile in shipped_names()}
    seeds = [
        (
            name,
            case["reply"].removesuffix("" if keys[name].frame else keys[name].read_termination),
            TextSource(**case.get("channel", {})),
        )
        for name in keys
        for case in shipped(name).transcript
    ]
    registers = [RegisterSource(address=0, type=kind, scale=1e30) for kind in ("int16", "uint32", "float32", "float64")]
    for rng in trials(20_000):
        (profile, reply, source), register = rng.choice(seeds), rng.choice(registers)
        with suppress(InstrumentFault):
            assert math.isfinite(
                parse_reply(mutate(rng, reply.encode("latin-1")).decode("latin-1"), keys[profile], source, "1")
            )
        with suppress(InstrumentFault):
            assert math.isfinite(decode([rng.getrandbits(16) for _ in range(register.words)], register))


def test_the_table_reader(trials, tmp_path):
    book, saved, path = openpyxl.Workbook(), io.BytesIO(), tmp_path / "table"
    for line in CLEAN.splitlines():
        book.active.append(line.split(","))
    book.save(saved)
    for rng in trials(3000):
        path.write_bytes(mutate(rng, rng.choice(list(SAVED.values()))))
        if rng.random() < 0.03:
            with zipfile.ZipFile(saved) as whole, zipfile.ZipFile(path, "w") as spoilt:
                target = rng.choice(whole.namelist())
                for name in whole.namelist():
                    spoilt.writestr(name, mutate(rng, whole.read(name)) if name == target else whole.read(name))
        with suppress(UsageError):
            named = rng.random() < 0.5
            sheet = Sheet(path, ["value"] * named)
            assert all(map(math.isfinite, sheet.numbers("value" if named else sheet.only_numeric_column("--column"))))


def test_the_formula_parser(trials):
    seeds = [b"a / (1 + 3.9e-3 * (b - 20))", b"hypot(a, b)^-2 - max(a, 1, sqrt(b))", b"ln(a) * acos(b) ** a"]
    for rng in trials(10_000):
        try:
            formula = Formula(mutate(rng, rng.choice(seeds)).decode("latin-1"))
        except ValueError as error:
            assert re.search("character|function|deeply|takes one", str(error))
            continue
        values = {name: rng.choice([0.0, -1.0, 0.5, 1e99, 1e-300]) for name in formula.names}
        with suppress(Implausible):
            assert all(map(math.isfinite, [formula.value(values), *formula.slopes(values).values()]))


def test_the_recipe_table(trials, write):
    path = write(resistor().replace('name = "test"', 'name = "test"\nrecipe_table = "parts.csv"'))
    seed = b"recipe;characteristic;nominal;tolerance;number;classes.A;like\nP;r;15,5;-1/+2;7;15..16;a\nQ;r;3;1;;;\n"
    for rng in trials(500):
        path.with_name("parts.csv").write_bytes(mutate(rng, seed))
        try:
            assert len(load_checked(path).recipes) > 2
        except UsageError as error:
            assert "parts.csv" in str(error)


def test_the_station_file(trials, tmp_path):
    seeds = [
        example(name).encode()
        for name in ("resistors", "checkweigher", "shafts", "fixture", "scanner", "bench", "thermometers")
    ]
    for rng in trials(600):
        (tmp_path / "station.toml").write_bytes(mutate(rng, rng.choice(seeds)))
        try:
            assert load_checked(tmp_path / "station.toml").station.name
        except UsageError as error:
            assert str(tmp_path) in str(error)


def test_the_plc_port(trials, daemon, write):
    running = daemon(write(resistor(SERVED)), "--simulate")
    seeds = [
        b"\x03\0\x64\0\x0c",
        b"\x06\0\0\0\x01",
        b"\x10\0\0\0\x03\x06\0\x02\0\0AB",
        b"\x17\0\x64\0\x04\0\0\0\x01\x02\0\0",
    ]
    for rng in trials(1500):
        with closing(Plc(running.plc_port)) as plc:
            plc.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            if rng.random() < 0.3:
                plc.socket.sendall(mutate(rng, Plc.frame(rng.choice(seeds))))
            elif pdu := mutate(rng, rng.choice(seeds))[:253]:
                plc.socket.sendall(Plc.frame(pdu, 77))
                number, answer = plc.reply()
                assert (number, answer[0] & 0x7F) == (77, pdu[0] & 0x7F), pdu
    with closing(Plc(running.plc_port)) as plc:
        plc.write(0, 0)
        eventually(lambda: plc.read(100) == (1,))
        assert plc.inspect(1, "after")[1] in (1, 2)
    assert "Traceback" not in running.log
