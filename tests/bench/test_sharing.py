"""Stations that take turns on one instrument."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from gaugeline.bench.steps import Acquire, Measure, Release, steps_before_readings
from gaugeline.journal_audit.verify import verify
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from tests.support import GAUGELINE, PATIENCE, WINDOWS, eventually, quick_start
from tests.support.meter import ScanningMeter
from tests.support.scripted import OnPty, OnSocket
from tests.support.stations import Bench

PARTS = {101: 1100.0, 102: 1200.0, 103: 1300.0, 104: 1400.0}


def nest(n, address, wait=0.0):
    return f"""
        station.name = "nest{n}"
        instruments.dmm = {{ {address}, shared = true, timeout = 5, setup = ["CONF {n}"] }}
        channels.r = {{ instrument = "dmm", unit = "ohm", noise = 0.05 }}
        [recipes.a.characteristics.r]
        before = ["ROUT:CLOS (@10{n})", {{ wait = {wait} }}]
        after = "ROUT:OPEN (@10{n})"
        lower = 1
        upper = 2000
    """


def on_socket(device):
    return f'driver = "visa", resource = "{device.resource}"'


class OneConnection(OnSocket):
    """Hangs up on a second client, as many instruments do."""

    def __init__(self, respond):
        self._busy = threading.Lock()
        super().__init__(respond)

    def _talk(self, connection):
        if not self._busy.acquire(timeout=2):
            connection.close()
            return
        try:
            super()._talk(connection)
        finally:
            self._busy.release()


@pytest.fixture
def meter():
    return ScanningMeter(PARTS, noise=0.05)


@pytest.fixture
def station(write, stack):
    def opened(name, text):
        bench = stack.enter_context(closing(Bench(write(text, f"{name}.toml"), simulate=False)))
        bench.wait_for_real = True
        return bench

    return opened


def side_by_side(write, texts, count):
    """Each station's verdicts. A station stays on one thread."""

    def run(n):
        with closing(Bench(write(texts[n], f"{n}.toml"), simulate=False)) as bench:
            bench.wait_for_real = True
            return [bench.inspect() for _ in range(count)]

    with ThreadPoolExecutor(len(texts)) as threads:
        return list(threads.map(run, range(len(texts))))


@pytest.mark.parametrize("link", ["one connection", "serial port"])
def test_each_nest_records_its_own_part(write, stack, meter, link):
    device = stack.enter_context(closing(OnPty(meter) if link == "serial port" else OneConnection(meter)))
    address = (
        f'driver = "serial", profile = "scpi", port = "{device.port}"' if link == "serial port" else on_socket(device)
    )
    for n, verdicts in enumerate(side_by_side(write, [nest(n, address, 0.01) for n in (1, 2)], 6), 101):
        assert [verdict.characteristics[0].value for verdict in verdicts] == [pytest.approx(PARTS[n], abs=1)] * 6


def test_setup_and_release_are_sent_again_only_after_another_station(station, stack, meter):
    address = on_socket(stack.enter_context(closing(OneConnection(meter))))
    check = '[recipes.a]\nchecks = [{ name = "c", expect = "accept", select = "CHECK", release = "PART" }]'
    first, second = station("a", nest(1, address) + check), station("b", nest(2, address))

    def sent_for(bench):
        meter.commands.clear()
        assert bench.inspect().verdict == "accept"
        return [command for command in meter.commands if command.startswith(("CONF", "PART"))]

    sent_for(first)
    assert [sent_for(one) for one in (first, second, second, first)] == [[], ["CONF 2"], [], ["CONF 1", "PART"]]


def test_those_who_wait_are_served_in_turn(station, stack, meter):
    address = on_socket(stack.enter_context(closing(OnSocket(meter))))
    pools = [station(str(n), nest(n, address)).engine.pool for n in (1, 2, 3, 4)]
    served, queued = [], [threading.Event() for _ in pools]

    def take(n):
        pools[n].shared._beat = queued[n].set
        with pools[n].shared.reserving(["dmm"]):
            served.append(n)

    with ThreadPoolExecutor(3) as threads, pools[0].shared.reserving(["dmm"]):
        for n in (3, 1, 2):
            threads.submit(take, n)
            assert queued[n].wait(PATIENCE)
    assert served == [3, 1, 2]


def test_two_instruments_in_opposite_order_do_not_deadlock(write, stack):
    devices = [stack.enter_context(closing(OnSocket(ScanningMeter(PARTS, noise=0.05)))) for _ in range(2)]

    def crossing(n, order):
        text = f'station.name = "s{n}"\n'
        for k, device in enumerate(devices):
            text += f"instruments.m{k} = {{ {on_socket(device)}, shared = true, timeout = 5 }}\n"
            text += f'channels.r{k} = {{ instrument = "m{k}", noise = 0.05 }}\n'
        for name, k in zip("xyz", order, strict=True):
            steps = f'before = "ROUT:CLOS (@10{n})", after = "ROUT:OPEN (@10{n})"'
            text += f'recipes.a.characteristics.{name} = {{ channel = "r{k}", {steps}, lower = 1, upper = 2000 }}\n'
        return text

    for n, verdicts in enumerate(side_by_side(write, [crossing(1, (0, 1, 0)), crossing(2, (1, 0, 1))], 5), 101):
        assert [own.value for one in verdicts for own in one.characteristics] == [pytest.approx(PARTS[n], abs=1)] * 15


def test_an_instrument_is_held_from_its_first_step_to_its_last(station):
    """One that was told something is held to the last reading, unless a clean-up has told it something else."""
    bench = station(
        "holds",
        """
        station.name = "holds"
        instruments.own = { driver = "visa", resource = "TCPIP::127.0.0.1::1::SOCKET" }
        instruments.dmm = { driver = "visa", resource = "TCPIP::127.0.0.1::2::SOCKET", shared = true }
        instruments.box = { driver = "visa", resource = "TCPIP::127.0.0.1::3::SOCKET", shared = true }
        channels.a = { instrument = "own", noise = 0.1 }
        channels.b = { instrument = "dmm", noise = 0.1 }
        [recipes.meter.characteristics]
        b = { upper = 9, before = [{ wait = 5 }, { instrument = "own", send = "RELAY" }, "GO"], after = "STOP" }
        a = { upper = 9 }
        [recipes.source.characteristics]
        b = { upper = 9, before = "VOLT 100" }
        a = { upper = 9 }
        [recipes.relay]
        before = { instrument = "box", send = "NEST 1" }
        characteristics = { a = { upper = 9 }, b = { upper = 9 } }
        """,
    )

    def outline(recipe):
        words = []
        for step in steps_before_readings(bench.engine._inspector.program(recipe).steps):
            if isinstance(step, Acquire | Release):
                shared = step.instruments if isinstance(step, Acquire) else step.freed
                words += [f"{type(step).__name__} {' '.join(sorted(shared))}"] if shared else []
            else:
                words.append(f"Measure {step.names[0]}" if isinstance(step, Measure) else type(step).__name__)
        return words

    assert outline("meter") == ["Measure b", "Wait", "Acquire dmm", "Send", "Send", "Release dmm", "Measure a"]
    assert outline("source") == ["Acquire dmm", "Measure b", "Send", "Measure a", "Release dmm"]
    assert outline("relay") == ["Acquire box dmm", "Send", "Measure a", "Measure b", "Release box dmm"]


def test_a_calibration_keeps_the_instrument_while_the_operator_works(station, stack):
    meter = ScanningMeter({101: 1000.0, 102: 1200.0}, noise=0.05)
    address = on_socket(stack.enter_context(closing(OnSocket(meter))))
    master = '[channels.r2]\ninstrument = "dmm"\nnoise = 0.05\n'
    master += 'calibration = { method = "one-point", standards = [{ name = "m", value = 1000 }] }'
    first, other = station("a", nest(1, address) + master), station("b", nest(2, address)).engine.pool
    waiting, taken = threading.Event(), []
    other.shared._beat = waiting.set

    with ThreadPoolExecutor(1) as threads:

        def operator(prompt):
            meter.closed = {101} if prompt.action == "place" else set()
            if prompt.action == "place":
                threads.submit(lambda: taken.append(other.shared.take(["dmm"])))
                assert waiting.wait(PATIENCE)
            assert not taken

        assert first.calibrate(operator).accepted
    assert taken == [["dmm"]]


def test_the_next_station_cleans_up_for_one_that_was_killed(write, station, stack, meter):
    device = stack.enter_context(closing(OneConnection(meter)))
    killed = nest(1, on_socket(device), wait=200) + '[recipes.a]\nafter = "OUTP OFF"'
    with quick_start.start([*GAUGELINE, "inspect", write(killed, "killed.toml")]) as process:
        try:
            eventually(lambda: 101 in meter.closed)
        finally:
            process.kill()
    meter.commands.clear()
    text = nest(2, on_socket(device)).replace("timeout = 5", "timeout = 1")
    assert station("next", text).inspect().characteristics[0].value == pytest.approx(1200, abs=1)
    assert meter.commands[:4] == ["CONF 2", "ROUT:OPEN (@101)", "OUTP OFF", "ROUT:CLOS (@102)"]


class Nests:
    """Two nests on one meter, each with a relay box of its own. Together their bad parts read as a good one."""

    def __init__(self, stack):
        self.meter = ScanningMeter({101: 1010.0, 102: 100_000.0}, noise=0.05)
        self.boxes = [ScanningMeter({}) for _ in range(2)]
        for box in self.boxes:
            box.closed = self.meter.closed
        self._devices = [stack.enter_context(closing(OnSocket(one))) for one in (self.meter, *self.boxes)]

    def file(self, n, *, shared_boxes, in_recipe=False, wait=0.0):
        text = f'station.name = "nest{n}"\ninstruments.dmm = {{ {on_socket(self._devices[0])}, shared = true }}\n'
        for k in (1, 2) if shared_boxes else (n,):
            text += f"instruments.box{k} = {{ {on_socket(self._devices[k])}, shared = {str(shared_boxes).lower()} }}\n"
        steps = f"""before = [{{ instrument = "box{n}", send = "ROUT:CLOS (@10{n})" }}, {{ wait = {wait} }}]
            after = [{{ wait = 0.02 }}, {{ instrument = "box{n}", send = "ROUT:OPEN (@10{n})" }}]"""
        return f"""{text}
            channels.r = {{ instrument = "dmm", noise = 0.05 }}
            [recipes.a]
            {steps if in_recipe else ""}
            [recipes.a.characteristics.r]
            {"" if in_recipe else steps}
            nominal = 1000
            tolerance = 5
        """

    def kill_the_second(self, path):
        with quick_start.start([*GAUGELINE, "inspect", path]) as process:
            try:
                eventually(lambda: 102 in self.meter.closed)
            finally:
                process.kill()


@pytest.mark.parametrize("layout", [{"shared_boxes": False}, {"shared_boxes": True, "in_recipe": True}], ids=len)
def test_no_two_nests_are_connected_at_once(write, stack, layout):
    nests = Nests(stack)
    verdicts = side_by_side(write, [nests.file(n, **layout) for n in (1, 2)], 5)
    assert [verdict.characteristics[0].value for verdict in verdicts[0]] == [pytest.approx(1010, abs=1)] * 5


def test_a_dead_stations_shared_relay_box_is_opened_although_this_recipe_does_not_use_it(write, station, stack):
    nests = Nests(stack)
    nests.kill_the_second(write(nests.file(2, shared_boxes=True, wait=200), "killed.toml"))
    verdict = station("next", nests.file(1, shared_boxes=True)).inspect()
    assert verdict.characteristics[0].value == pytest.approx(1010, abs=1)


@pytest.mark.parametrize("cure", ["it starts again", "a person gives it up"])
def test_a_dead_stations_own_relay_stops_the_others(write, station, stack, cli, cure):
    nests = Nests(stack)
    nests.kill_the_second(write(nests.file(2, shared_boxes=False, wait=200), "killed.toml"))
    first = station("next", nests.file(1, shared_boxes=False))
    assert "only that station can work its box2" in first.inspect().reason
    if cure == "it starts again":
        station("killed", nests.file(2, shared_boxes=False)).engine.maintain()
    else:
        nests.meter.closed.clear()
        first.close()
        assert cli("give-up", first.path, "--why", "relay opened by hand").status == 0
        first.restart()
    assert first.inspect().characteristics[0].value == pytest.approx(1010, abs=1)


@pytest.mark.soak
def test_four_stations_share_one_meter_and_are_killed(write, stack, meter, full):
    device = stack.enter_context(closing(OneConnection(meter)))
    if WINDOWS:
        # Wine 8 never closes the socket of a process that is killed in the middle of a call on it. The meter would
        # then keep its only connection for the dead station, so here it hangs up on a silent one.
        device.idle = 3
    address = on_socket(device)
    paths = [write(nest(n, address).replace("timeout = 5", "timeout = 1"), f"{n}.toml") for n in (1, 2, 3, 4)]
    parts, between_kills = (2000, 40) if full else (30, 20)
    rng, kills = random.Random(1), 0

    def start(path):
        return quick_start.start([*GAUGELINE, "inspect", path, "--count", "100000"])

    def readings():
        return meter.commands.count("READ?")

    processes = [start(path) for path in paths]
    try:
        eventually(lambda: all(f"ROUT:CLOS (@10{n})" in meter.commands for n in (1, 2, 3, 4)))
        while readings() < 1.1 * parts + 20:
            goal = readings() + between_kills
            eventually(lambda: readings() >= goal)  # noqa: B023
            # Every other time it is the station that has its relay closed.
            victim = eventually(lambda: list(meter.closed) or time.sleep(0))[0] - 101 if kills % 2 else rng.randrange(4)
            processes[victim].kill()
            processes[victim].wait()
            processes[victim], kills = start(paths[victim]), kills + 1
    finally:
        for process in processes:
            process.kill()
            process.wait()
    counts = []
    for n, path in enumerate(paths, 101):
        with Reader(path.with_suffix(".db")) as journal:
            raw = [value for verdict in journal.entries(Verdict) for value in verdict.characteristics[0].raw]
            assert raw == [pytest.approx(PARTS[n], abs=1)] * len(raw)
            assert verify(journal).ok
            counts.append((journal.count(Verdict), len(raw)))
    print(f"{kills} kills; verdicts and readings of each nest: {counts}")
    assert sum(read for _, read in counts) >= parts
