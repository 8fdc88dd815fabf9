"""One part's path: read, correct, decide, journal, act."""

import math
import threading

import pytest

from gaugeline.common.errors import UsageError
from gaugeline.inspection.request import Request
from gaugeline.journal_audit import verify as audit
from gaugeline.records.entry import plain
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from gaugeline_sim.faults import FAULTS
from tests.support import ROOT, within_sampling_error
from tests.support.scripted import HANG_UP, in_turn
from tests.support.stations import TWO_POINT, example, resistor

SECOND = """
[instruments.probe]
driver = "modbus"
host = "127.0.0.1"
timeout = 0.5
[channels.w]
instrument = "probe"
address = 0
type = "float32"
noise = 0.001
[recipes.a.characteristics.w]
upper = 5.0
"""


def test_a_verdict_holds_the_contracts_fields(scripted):
    _, station = scripted(in_turn(b"1500.16\n", b"1500.12\n"))
    verdict = station.engine.inspect(Request("A17"))
    assert (
        plain(verdict).items()
        >= {"seq": 1, "station": "test", "part": "A17", "recipe": "a", "verdict": "accept"}.items()
    )
    assert "simulated" not in plain(verdict)
    (own,) = verdict.characteristics
    assert (own.name, own.unit, own.raw, own.calibration) == ("r", "ohm", [1500.16, 1500.12], None)
    assert [own.value, own.uncertainty, own.conformance] == pytest.approx([1500.14, 0.04 / 2**0.5, 0.9830526])


@pytest.mark.parametrize(("reply", "reason"), [(b"1500.19\n", "not shown to be inside"), (b"1500.3\n", "out of")])
def test_a_reject_says_which_kind_it_is(scripted, reply, reason):
    verdict = scripted(in_turn(reply))[1].engine.inspect()
    assert (verdict.verdict, len(verdict.characteristics[0].raw)) == ("reject", 6)
    assert reason in verdict.reason


def test_limits_are_inclusive(scripted):
    _, station = scripted(in_turn(b"1500.2\n", b"1499.8\n", b"1500.2000001\n"), rule='rule = "simple"')
    assert [station.engine.inspect().verdict for _ in range(3)] == ["accept", "accept", "reject"]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_gives_no_number_and_the_next_part_is_measured(bench, fault):
    station = bench(resistor().replace("timeout = 0.5", "timeout = 1"))
    station.simulator.inject("dmm", fault)
    verdict = station.inspect(r=1500.0)
    assert (verdict.verdict, verdict.characteristics[0].value) == ("fault", None)
    assert "dmm" in verdict.reason
    assert station.inspect(r=1500.0).verdict == "accept"


def test_every_characteristic_must_pass_and_a_fault_outranks_a_reject(bench):
    station = bench(resistor(SECOND))
    assert [station.inspect(r=r, w=w).verdict for r, w in ((1500, 4), (1500, 6), (1501, 4))] == [
        "accept",
        "reject",
        "reject",
    ]
    station.simulator.inject("probe", "overload")
    assert station.inspect(r=1501, w=4).verdict == "fault"


@pytest.mark.parametrize("ordered", [False, True])
def test_separate_links_are_read_together_unless_the_recipe_orders_them(bench, ordered):
    station = bench(
        resistor(SECOND, recipe=f"ordered = {str(ordered).lower()}").replace("timeout = 0.5", "timeout = 5")
    )
    both, met = threading.Barrier(2, timeout=0.5 if ordered else 4), []

    def meet():
        try:
            met.append(both.wait())
        except threading.BrokenBarrierError:
            return

    station.simulator.plant.before_reading = meet
    assert station.inspect(r=1500, w=4).verdict == "accept"
    assert bool(met) != ordered


def test_a_reading_outside_the_channels_range_is_a_fault(bench):
    assert bench(resistor(channel="noise = 0.04\nrange = [1000, 2000]")).inspect(r=3.0).fault == "overload"


def test_readings_keep_their_interval(bench):
    station = bench(resistor(channel="noise = 0.04\ninterval = 2.0"))
    assert len(station.inspect(r=1500.3).characteristics[0].raw) == 6  # A plainly bad part would need fewer.
    assert station.elapsed == pytest.approx(5 * 2.0)


def test_actions_run_in_order_and_only_after_the_record(scripted):
    recorded, read = [], in_turn(b"1500\n")

    def respond(request):
        if request == b"PASS":
            with Reader(station.journal.path) as journal:
                recorded.append(journal.count(Verdict))
        return read(request)

    actions = 'before = ["CLAMP", { wait = 0.2 }]\nafter = "OPEN"\non_accept = "PASS"\non_reject = "SCRAP"'
    device, station = scripted(respond, recipe=actions)
    station.engine.inspect()
    assert [request for request in device.heard if request not in (b"*IDN?", b"SYST:ERR?")] == [
        b"CLAMP",
        b"READ?",
        b"OPEN",
        b"PASS",
    ]
    assert recorded == [1]


def test_a_failed_action_blocks_the_station_until_it_is_cleared(scripted):
    gate, read = [[HANG_UP]], in_turn(b"1500\n")
    _, station = scripted(
        lambda sent: gate.pop() if sent == b"PASS" and gate else read(sent), recipe='on_accept = "PASS"'
    )
    assert station.engine.inspect().verdict == "accept"
    station.restart()
    assert station.engine.inspect().fault == "action"
    station.engine.clear()
    assert station.engine.inspect().verdict == "accept"


def test_the_recipe_is_remembered_and_never_silently_replaced(bench):
    station = bench(resistor())
    station.engine.choose("b")
    station.restart()
    assert plain(station.inspect(r=1500.5)).items() >= {"recipe": "b", "verdict": "accept"}.items()
    station.path.write_text(resistor().replace("recipes.b", "recipes.c"))
    station.restart()
    assert station.inspect().fault == "recipe"


def test_an_edited_recipe_is_a_new_version_and_old_verdicts_still_verify(bench):
    station = bench(resistor(TWO_POINT))
    first = station.inspect(r=1500.3)
    station.path.write_text(resistor(TWO_POINT).replace("upper = 1500.2", "upper = 1500.5"))
    station.restart()
    second = station.inspect(r=1500.3)
    assert (first.verdict, second.verdict) == ("reject", "accept")
    assert second.recipe_version == first.recipe_version + 1
    assert audit.verify(station.journal).ok


def test_a_station_has_one_owner(bench):
    bench(resistor())
    with pytest.raises(UsageError, match="already running"):
        bench(resistor())


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "config").glob("*.toml")))
def test_each_example_tells_good_parts_from_bad(bench, name):
    """Of the parts that its process gives, those well inside all limits must pass, and one far outside must not."""
    station = bench(example(name))
    for recipe, keys in station.engine.file.recipes.items():
        accepted = wrong = 0
        for n in range(40):
            verdict = station.engine.inspect(Request(f"{keys.code or ''}P{n}", recipe), ask=lambda prompt: None)
            assert (verdict.fault, verdict.simulated) == (None, True), verdict.reason
            margins = [margin_of(own, keys, station.simulator.truth) for own in verdict.characteristics]
            if min(margins) > 6:
                assert verdict.verdict == "accept", verdict.reason
            accepted += verdict.verdict == "accept"
            wrong += verdict.verdict == "accept" and min(margins) < 0
        assert accepted >= 20
        assert within_sampling_error(wrong, 40, 0.005)
        judged = [one for one, own in keys.characteristics.items() if own.limits and own.names != ["hours_since(ocv)"]]
        own = keys.characteristics[judged[0]]
        width = own.limits[-1] - own.limits[0] or abs(own.limits[0])
        station.simulator.upcoming = {judged[0]: own.lower - width / 4 if own.upper is None else own.upper + width / 4}
        assert (
            station.engine.inspect(Request(f"{keys.code or ''}P{recipe == 'second' and 1}", recipe)).verdict == "reject"
        )
        station.elapsed += 72 * 3600 * (name == "cells")


def test_questions_record_nothing(bench):
    station = bench(resistor())
    assert (station.engine.blocking_fault(), station.engine.advice()) == (None, [])
    assert (station.engine.needs_maintenance(), station.journal.head()) == (False, None)


def margin_of(result, recipe, truth):
    """How many of its standard uncertainties the true value lies inside its limits."""
    true = truth[result.name] if result.name in truth else truth[recipe.channels[result.name]]
    if result.kind == "go-no-go":
        return math.inf if bool(true) == bool(recipe.characteristics[result.name].expect) else -math.inf
    below = math.inf if result.lower is None else true - result.lower
    above = math.inf if result.upper is None else result.upper - true
    return min(below, above) / (result.uncertainty or 1e-12)


def test_the_fixture_lets_a_user_disturb_a_station(simulated_station):
    station = simulated_station(ROOT / "config" / "resistors.toml")
    assert station.inspect("good", values={"resistance": 1500.0})["verdict"] == "accept"
    station.inject("dmm", "unplug")
    assert station.inspect()["verdict"] == "fault"
    station.mend()
    station.drift("resistance", 1.0)
    assert station.inspect(values={"resistance": 1500.0})["verdict"] == "reject"
    station.calibrate()
    assert station.inspect(values={"resistance": 1500.0})["verdict"] == "accept"
