"""The engine, `verify` and `replay` agree on random recipes and random histories."""

import random
from collections import Counter
from contextlib import suppress

import pytest

from gaugeline.common.errors import UsageError
from gaugeline.inspection.request import Request
from gaugeline.journal_audit.replay import Replay
from gaugeline.records.mark import Mark
from gaugeline.records.marking import MarkRequest
from gaugeline.records.reader import Selection
from gaugeline.records.verdict import Verdict

STATION = """
station.name = "random"
instruments.dmm = {{ driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }}
channels.b = {{ instrument = "dmm", query = "B?", unit = "V", noise = 0.02, range = [0, 20], audit = 3 }}
channels.gap = {{ formula = "a - b", unit = "V" }}
channels.closed = {{ instrument = "dmm", query = "C?" }}
[channels.a]
instrument = "dmm"
query = "A?"
unit = "V"
noise = 0.02
range = [0, 20]
audit = 2
{calibration}
"""
CALIBRATION = """
calibration.release = "PART"
calibration.standards = [
  { name = "low", value = 9.5, uncertainty = 0.003, select = "LOW" },
  { name = "high", value = 10.5, uncertainty = 0.003, select = "HIGH" },
]
"""
RULES = [
    "",
    ", min_readings = 2, confidence = 0.9",
    ", early_reject = true, max_readings = 3",
    ', rule = "simple", readings = 2',
    ', rule = "guard-band", guard = 1.0',
]
FORMULA_RULES = ["", ', rule = "simple"', ', rule = "guard-band", guard = 1.0']
RECIPES = ("one", "two", "three")


def measured(rng, nominal):
    if rng.random() < 0.25:
        return f"record_only = true, nominal = {nominal}, readings = {rng.choice([1, 2])}"
    classes = f", classes = {{ A = [{nominal - 0.05}, {nominal + 0.05}], B = [{nominal - 0.2}, {nominal + 0.2}] }}"
    return f"nominal = {nominal}, tolerance = 0.2{rng.choice(RULES)}{classes if rng.random() < 0.3 else ''}"


def recipe(rng, name):
    def formula(text, limits, unit="V"):
        return f'formula = "{text}", unit = "{unit}", {limits}{rng.choice(FORMULA_RULES)}'

    listed = {"b": measured(rng, 5), "a": measured(rng, 10)}
    optional = {
        "gap": measured(rng, 5),
        "closed": "expect = true",
        "sum": formula("a + b", "nominal = 15, tolerance = 0.3"),
    }
    listed |= {key: text for key, text in optional.items() if rng.random() < 0.5}
    if "sum" in listed and rng.random() < 0.5:
        listed["ratio"] = formula("sum / b", "lower = 2.9, upper = 3.1", "")
    if name != "one" and rng.random() < 0.8:
        listed["loss"] = formula("earlier(a) - a", "lower = -0.3, upper = 0.3")
        if rng.random() < 0.5:
            listed = {"rest": 'formula = "hours_since(a)", unit = "h", lower = 2'} | listed
    listed["last"] = f'channel = "b", nominal = 5, tolerance = 0.25{rng.choice(RULES)}'
    keys = rng.choice(["", "stop_at_reject = true", "ordered = true", "max_attempts = 2"])
    lines = [f"characteristics.{key} = {{ {text} }}" for key, text in listed.items()]
    return "\n".join([f"[recipes.{name}]", keys, *lines, ""])


def make_a_mark(station, rng):
    marks, last = station.journal.count(Mark), station.journal.count(Verdict)
    kind = rng.choice(["void"] * 5 + ["rework", "rework", "concession", "scrap"])
    request = MarkRequest(kind=kind, seq=last - rng.randrange(8), why="random")
    if marks and rng.random() < 0.3:
        request = MarkRequest(withdraw=rng.randint(max(marks - 2, 1), marks), why="random")
    with suppress(UsageError):
        station.engine.mark(request)


def assert_obeys_its_marks(verdict, verdicts, marks, keys):
    """This goes through the records by hand, and shares no code with the engine."""
    made = [mark for mark in marks if mark.after_verdict < verdict.seq and mark.key == verdict.part.upper()]
    in_force = [mark for mark in made if mark.seq not in {other.withdraws for other in made}]
    void = {mark.verdict for mark in in_force if mark.kind == "void"}
    reworked = max((mark.after_verdict for mark in in_force if mark.kind == "rework"), default=0)
    before = [one for one in verdicts[: verdict.seq - 1] if (one.part or "").upper() == verdict.part.upper()]
    attempts = [one.seq for one in before if one.recipe == verdict.recipe and one.is_attempt and one.seq not in void]
    assert verdict.attempt == len(attempts) + 1
    is_scrap = any(mark.kind == "scrap" for mark in in_force)
    has_had_all = sum(seq > reworked for seq in attempts) >= (keys.max_attempts or 99)
    assert (verdict.fault == "scrapped", verdict.fault == "attempts") == (is_scrap, has_had_all and not is_scrap)
    used = {source.seq for result in verdict.characteristics for source in result.sources or () if source.seq}
    assert all(seq > reworked and seq not in void for seq in used)


def run_a_history(bench, seed, steps):
    rng = random.Random(seed)
    text = STATION.format(calibration=rng.choice(["", CALIBRATION]))
    station = bench(text + "".join(recipe(rng, name) for name in RECIPES), name=f"station{seed}.toml")
    for _ in range(steps):
        station.wait(rng.choice([60, 3600, 4 * 3600]))
        event = rng.random()
        if event < 0.08:
            station.simulator.inject("dmm", rng.choice(["garbled", "overload"]))
        elif event < 0.1:
            station.restart()
        elif event < 0.14 and station.engine.calibrations.keys:
            station.simulator.shift("a", rng.gauss(0, 0.05))
            station.calibrate()
        elif event < 0.34:
            make_a_mark(station, rng)
        station.engine.clear()
        a, b = rng.gauss(10, 0.1), rng.gauss(5, 0.1)
        station.simulator.upcoming = {"a": a, "b": b, "gap": a - b}
        station.engine.inspect(Request(rng.choice(["P1", "p1", "P2", "P3", "P4", None]), rng.choice(RECIPES)))
    return station


@pytest.mark.fuzz
def test_verify_and_replay_agree_with_the_engine(bench, full):
    seen = Counter()
    for seed in range(200 if full else 8):
        station = run_a_history(bench, seed, 60)
        verdicts = list(station.journal.verdicts(Selection()))
        marks = list(station.journal.entries(Mark))
        for verdict in verdicts:
            if verdict.part:
                assert_obeys_its_marks(verdict, verdicts, marks, station.engine.file.recipes[verdict.recipe])
        replayed = Replay(station.journal, station.engine.file, None, None).run(Selection())
        for verdict, again in zip(verdicts, replayed, strict=True):
            assert again.replayed == verdict.verdict, (seed, verdict)
            assert verdict.verdict == "fault" or again.needed == verdict.readings, (seed, verdict)
            assert verdict.fault != "internal", (seed, verdict)
            if verdict.verdict == "accept":
                assert_is_within_every_limit(verdict, station.engine.file.recipes[verdict.recipe])
            seen[verdict.fault or verdict.verdict, verdict.result("loss") is not None] += 1
        station.close()  # The fixture verifies its journal.
    for outcome in ("accept", "reject", "earlier", "overload", "attempts", "scrapped"):
        assert seen[outcome, True], seen


def assert_is_within_every_limit(verdict, keys):
    """This check shares no code with the judges."""
    values = {result.name: result.value for result in verdict.characteristics}
    assert list(values) == list(keys.characteristics)
    for name, limits in keys.characteristics.items():
        assert limits.lower is None or values[name] >= limits.lower
        assert limits.upper is None or values[name] <= limits.upper
    if "sum" in values:
        assert values["sum"] == pytest.approx(values["a"] + values["b"])
