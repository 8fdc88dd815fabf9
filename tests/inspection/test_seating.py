"""The real engine on a fixture with seating, with and without loading the part again."""

from statistics import fmean

import pytest

import gaugeline
from gaugeline.records.recipe import LimitTable
from tests.support import within_sampling_error
from tests.support.stations import PROCESS, resistor


@pytest.mark.soak
@pytest.mark.parametrize("reseat", ["", "reseat = true"])
@pytest.mark.parametrize("times", [0.5, 2, 4])
def test_the_stated_uncertainty_and_the_planned_risks_are_true(bench, full, times, reseat):
    parts = 15_000 if full else 1000
    station = bench(resistor(channel=f"noise = 0.01\nseating = {0.01 * times}", rule=PROCESS + reseat))
    false_accepts = false_rejects = 0
    covered = []
    for _ in range(parts):
        verdict = station.inspect()
        truth, result = station.simulator.truth["r"], verdict.characteristics[0]
        assert verdict.fault is None, verdict.reason
        false_accepts += verdict.verdict == "accept" and abs(truth - 1500) > 0.2
        false_rejects += verdict.verdict == "reject" and abs(truth - 1500) <= 0.2
        covered.append(abs(result.value - truth) <= 2 * result.uncertainty)
    planned = station.journal.get(LimitTable, result.table).risks
    print(f"{times} {reseat}: {fmean(covered):.4f}, {false_accepts} for {parts * planned.false_accept:.1f}")
    assert within_sampling_error(sum(covered), parts, 0.9545)
    assert within_sampling_error(false_accepts, parts, planned.false_accept)
    assert within_sampling_error(false_rejects, parts, planned.false_reject)
    assert not {"noise", "copies"} & set(station.alarms)


RESEAT = """
station.name = "reseat"
channels.a = {{ noise = 0.01, seating = 0.04 }}
channels.b = {{ noise = 0.01, seating = 0.04 }}
channels.c = {{ noise = 0.01 }}
[recipes.r.characteristics]
a = {{ lower = -0.2, upper = 0.2, reseat = true }}
c = {{ lower = -0.2, upper = 0.2, min_readings = 2 }}
b = {{ lower = -0.2, upper = 0.2, reseat = {b} }}
"""


class Fixture:
    """Each loading moves the part by the next of the given steps. A reading adds a little noise."""

    def __init__(self, *levels):
        self.levels, self.asked, self._count = list(levels), [], 0

    def read(self):
        self._count += 1
        return self.levels[0] + 0.0001 * self._count

    def load(self, sentence):
        self.asked.append(sentence)
        del self.levels[0]


@pytest.mark.parametrize(
    ("levels", "b", "readings"),
    [([0.0], "true", [1, 2, 1]), ([0.17, 0.05], "true", [2, 2, 2]), ([0.17, 0.05], "false", [2, 2, 1])],
    ids=["far from the limits", "one loading serves both", "the others are not read across it"],
)
def test_only_a_part_near_a_limit_is_loaded_again(write, levels, b, readings):
    fixture = Fixture(*levels)
    read = dict.fromkeys("abc", fixture.read)
    with gaugeline.Station(write(RESEAT.format(b=b)), read=read, ask=fixture.load) as station:
        verdict = station.inspect("P1")
    assert (verdict.verdict, [len(one.raw) for one in verdict.characteristics]) == ("accept", readings)
    assert fixture.asked == ["Take P1 out, and load it again"] * (len(levels) - 1)


def test_with_nobody_to_load_it_again_the_part_is_a_fault(write):
    with gaugeline.Station(write(RESEAT.format(b="true")), read=dict.fromkeys("abc", Fixture(0.17).read)) as station:
        verdict = station.inspect("P1")
    assert (verdict.verdict, "loaded again" in verdict.reason) == ("fault", True)


def test_between_loads_it_again_with_no_question(scripted):
    heard, readings = [], iter([b"1500.17\n", b"1500.05\n"])

    def respond(request):
        heard.append(request.strip())
        return [next(readings)] if request.startswith(b"READ") else [b'0,"No error"\n'] if b"?" in request else []

    _, station = scripted(respond, channel="noise = 0.01\nseating = 0.04", rule='reseat = true\nbetween = "CLAMP"')
    assert station.engine.inspect().characteristics[0].raw == [1500.17, 1500.05]
    assert [request for request in heard if request in (b"READ?", b"CLAMP")] == [b"READ?", b"CLAMP", b"READ?"]


def test_the_terminal_asks_for_a_new_loading_by_hand(cli, write):
    path = write("""
        station.name = "hand"
        instruments.caliper.driver = "keyboard"
        channels.d = { instrument = "caliper", noise = 0.01, seating = 0.04 }
        recipes.r.characteristics.d = { lower = 9.8, upper = 10.2, reseat = true }
    """)
    outcome = cli("inspect", path, "--json", stdin="10.17\n10.05\n")
    assert (outcome.row["verdict"], outcome.err.count("load it again")) == ("accept", 1)


@pytest.mark.parametrize(("scanned", "verdict"), [("A2", "fault"), ("1", "fault"), ("a1", "accept"), ("no", "accept")])
def test_at_the_terminal_another_parts_id_is_no_new_loading(cli, scripted, scanned, verdict):
    readings = iter([b"1500.17\n", b"1500.05\n"])

    def respond(request):
        return [next(readings)] if request.startswith(b"READ") else [b'0,"No error"\n']

    _, station = scripted(respond, channel="noise = 0.01\nseating = 0.04", rule="reseat = true")
    station.close()
    outcome = cli("inspect", station.path, "--part", "A1", "--json", stdin=f"{scanned}\n\n")
    assert (outcome.row["verdict"], "Not counted" in outcome.err) == (verdict, scanned == "no")


def test_a_wait_between_the_readings_is_no_new_loading(write):
    fixture = Fixture(0.17, 0.05)
    path = write(RESEAT.format(b="false").replace("reseat = true", "reseat = true, between = { wait = 0.001 }"))
    with gaugeline.Station(path, read=dict.fromkeys("abc", fixture.read), ask=fixture.load) as station:
        assert station.inspect("P1").result("a").raw == pytest.approx([0.17, 0.05], abs=0.001)


def test_nobody_is_asked_to_load_a_check_part_that_a_switch_selects(scripted):
    readings = iter([b"1501.0\n", b"1501.01\n", b"1500.0\n"])

    def respond(request):
        return [next(readings)] if request.startswith(b"READ") else [b'0,"No error"\n'] if b"?" in request else []

    check = '[[recipes.a.checks]]\nname = "bad"\nexpect = "reject"\nselect = "BAD"\nrelease = "PART"'
    _, station = scripted(respond, channel="noise = 0.01\nseating = 0.04", rule=f"reseat = true\n{check}")
    verdict = station.engine.inspect()
    assert verdict.verdict == "accept", verdict.reason
