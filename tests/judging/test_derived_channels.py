"""Formula channels and sweeps: their readings, and their uncertainty by JCGM 100."""

from math import hypot, sqrt

import pytest
from msgspec.structs import replace
from pytest import approx

from gaugeline.judging.derivation import Corrected, lacks_noise
from gaugeline.judging.derived import Playback
from gaugeline.judging.error_terms import combined
from gaugeline.judging.series import ReadingSeries
from gaugeline.records.fault import Fault
from gaugeline.records.recipe import GroupCorrection
from tests.judging.build import LIMITS, Supply, calibration, derived_result, judge_of, source, standards_of, station

SIMPLE = LIMITS | {"rule": "simple"}
DOUBLING = calibration("two-point", {0.0: [0.0], 20.0: [40.0]})


def formula(text, a, b=None, own=None, keys=SIMPLE, states=None):
    """The judge of a formula channel `x` of the channels `a` and `b`."""
    channels = {"a": a, "b": b or {"noise": 0}, "x": {"formula": text, **(own or {})}}
    for name, state in (states or {}).items():
        record = state.calibration if isinstance(state, Corrected) else state
        channels[name] = channels[name] | (standards_of(record) if record else {})
    return judge_of(station(channels, {"x": keys}), **states or {})


def sweep(probe=None, **keys):
    channels = {"a": probe or {"noise": 0.1}, "x": {"sweep": {"channel": "a", "samples": 4, **keys}, "noise": 0.2}}
    return judge_of(station(channels | {"mark": {}}, {"x": SIMPLE}))


def fault_of(found, supply):
    with pytest.raises(Fault) as raised:
        found.derived.read(supply)
    return raised.value.code


def test_each_input_is_corrected_by_its_own_calibration():
    member = Corrected(comparison=GroupCorrection(correction=0.5, uncertainty=0.0))
    found = formula("a + 2 * b", {"noise": 0.6}, {"noise": 0.2}, states={"a": DOUBLING, "b": member})
    assert found.derived.read(Supply(a=[18.0], b=[3.5])) == (15, {"a": 9, "b": 3})
    assert derived_result(found, a=18.0, b=3.5).uncertainty == approx(hypot(0.3, 0.4))
    assert found.derived.noise_shares == approx({"a": 0.36, "b": 0.64})


def test_an_input_that_appears_twice_is_read_once_and_counts_once():
    channels = {"a": {"noise": 0.1, "systematic": 0.2}, "b": {"noise": 0.4}, "sum": {"formula": "a + b"}}
    found = judge_of(
        station(channels | {"x": {"formula": "sum + k * a"}}, {"x": SIMPLE}, recipe={"constants": {"k": 2}})
    )
    result = derived_result(found, a=4.0, b=3.0)
    assert (result.value, result.uncertainty) == approx((15, hypot(0.3, 0.6, 0.4)))
    assert combined(found.errors(result)) == approx(result.uncertainty)


def test_a_declared_noise_wins_over_that_of_the_inputs():
    found = formula("a + b", {"noise": 1.0, "systematic": 0.2}, {"noise": 1.0}, {"noise": 0.1, "systematic": 0.2})
    result = derived_result(found, a=10.0, b=5.0)
    assert (result.uncertainty, combined(found.errors(result))) == approx((0.3, 0.3))


@pytest.mark.parametrize(
    ("b", "expected"), [({"noise": 0, "resolution": 0.8}, 1 / sqrt(12)), ({"noise": 2.0}, hypot(2, 0.6 / sqrt(12)))]
)
def test_a_steady_input_keeps_its_rounding_beside_any_other(b, expected):
    found = formula("a + b", {"noise": 0, "resolution": 0.6}, b)
    result = derived_result(found, a=10.0, b=5.0)
    assert (result.uncertainty, combined(found.errors(result))) == approx((expected, expected))


def test_an_input_whose_ties_are_natural_has_no_share_in_the_watch_for_copies():
    found = formula("a + b", {"noise": 0.3, "resolution": 0.2}, {"noise": 0.4})
    assert found.derived.noise_shares == approx({"b": 0.64})


@pytest.mark.parametrize(("text", "standard", "group"), [("a + b", 0.6, 0.8), ("a - b", 0, 0)])
def test_a_standard_or_a_group_behind_two_inputs_counts_once(text, standard, group):
    master = Corrected(calibration("one-point", {5.0: [5.0]}, 0.3, noise=0.1), stability=0.2)
    member = Corrected(comparison=GroupCorrection(correction=0, uncertainty=0.5, group="g", common=0.4))
    for state, expected in ((master, hypot(standard, 0.1, 0.1, 0.2, 0.2)), (member, hypot(group, 0.3, 0.3))):
        result = derived_result(formula(text, {"noise": 0}, states={"a": state, "b": state}), a=15.0, b=2.0)
        assert result.uncertainty == approx(expected)


def test_a_standard_behind_a_formula_channel_and_behind_a_plain_one_cancels_in_their_difference():
    master = calibration("one-point", {5.0: [5.0]}, 0.3)
    channel = {"noise": 0} | standards_of(master)
    characteristics = {"x": SIMPLE, "b": SIMPLE, "f": {"formula": "x - b", **SIMPLE}}
    file = station({"a": channel, "b": channel, "x": {"formula": "3 * a"}}, characteristics)
    x, b = (judge_of(file, name, a=master, b=master) for name in "xb")
    plain = source(b, 12.0)
    derived = replace(plain, name="x", errors=x.errors(derived_result(x, a=5.0)))
    assert judge_of(file, "f").given([derived, plain]).decide([]).uncertainty == approx(0.6)


def test_the_calibration_of_a_formula_divides_its_inputs_errors_and_cancels_their_corrections():
    a = {"noise": 0.4, "systematic": 0.6}
    states = {"a": calibration("one-point", {5.0: [5.0]}, 3.0), "x": DOUBLING}
    found = formula("a + b", a, {"noise": 0, "resolution": 0.1}, states=states)
    result = derived_result(found, a=20.0, b=10.0)
    expected = hypot(0.4, 0.6, 0.1 / sqrt(12)) / 2
    assert (result.value, result.uncertainty, combined(found.errors(result))) == approx((15, expected, expected))
    assert found.describe().uncertainty == approx(expected)


def probes_on_a_master():
    master = calibration("one-point", {15.0: [15.0]}, gain_uncertainty=0.01)
    master = replace(master, standards=[replace(master.standards[0], inputs={"a": 10.0, "b": 2.5})])
    return formula("a + 2 * b", {"noise": 0.001}, states={"x": master})


@pytest.mark.parametrize(("a", "b"), [(3.0, -4.0), (4.0, -3.0), (2.0, 0.0)])
def test_each_probe_has_a_gain_of_its_own_where_the_part_sits_elsewhere_than_the_master(a, b):
    result = derived_result(probes_on_a_master(), a=10 + a, b=2.5 + b / 2)
    assert (result.verdict, result.uncertainty) == ("accept", approx(hypot(0.001, 0.01 * a, 0.01 * b)))


def product(**keys):
    """Its uncertainty is 0.1·b, and 0.3 is planned."""
    a = {"noise": 0.1, "resolution": 0.1, "typical": 5.0}
    own = {"noise": 0, "typical": 3.0}
    return formula("a * b", a, own, keys=LIMITS | keys)


def at(found, value, b):
    return derived_result(found, a=value / b, b=b)


def test_a_part_whose_own_uncertainty_is_larger_needs_wider_margins():
    found = product(rule="guard-band")
    assert found.describe().uncertainty == approx(0.3)
    for b, margin in ((1.5, 0.6), (3.0, 0.6), (3.25, 0.6), (3.4, 0.68), (5.0, 1.0)):
        values = (9.99 + margin, 10.01 + margin, 19.99 - margin, 20.01 - margin)
        assert [at(found, value, b).verdict for value in values] == ["reject", "accept", "accept", "reject"]
    assert at(found, 15, 5.0).uncertainty == approx(0.5)


def test_such_a_part_is_read_again_while_the_rule_allows():
    # At b = 5, 95% needs the margin 0.82 after one reading, and 0.58 after two.
    result = at(product(), 19.3, 5.0)
    assert (result.verdict, len(result.raw)) == ("accept", 2)


def test_a_part_whose_own_uncertainty_is_over_twice_the_planned_one_is_a_fault():
    found = product(rule="guard-band")
    assert at(found, 15, 5.9).verdict == "accept"
    assert (at(found, 15, 6.1).fault, at(found, 25, 6.1).verdict) == ("formula", "reject")


def test_a_recorded_part_is_decided_again_from_the_readings_of_its_inputs():
    found = product()
    result = replace(at(found, 19.3, 5.0), raw=[0.0, 0.0], inputs={"a": [3.8, 4.0], "b": [5.0, 4.75]})
    again = ReadingSeries.recalled(found, result, to_the_end=True)
    assert again.raw == approx([19, 19])
    assert again.decided.uncertainty == approx(0.5 / sqrt(2))


def test_a_formula_that_has_no_value_is_a_fault():
    found = formula("a / b", {"noise": 0.1, "typical": 30.0}, {"noise": 0, "typical": 2.0})
    assert fault_of(found, Supply(a=[1.0], b=[0.0])) == "formula"


def test_an_input_beyond_the_standards_of_its_curve_is_a_fault():
    curve = calibration("quadratic", {x: [x * x] for x in (8.0, 11.0, 15.0, 19.0, 22.0)})
    found = formula("a + b", {"noise": 0.1, "typical": 15.0}, states={"a": curve})
    assert found.derived.read(Supply(a=[225.0], b=[1.0]))[0] == approx(16)
    assert {fault_of(found, Supply(a=[reading], b=[0.0])) for reading in (-5.0, 60.0, 500.0)} == {"calibration"}
    assert formula("a + b", {"noise": 0.1}, states={"a": DOUBLING}).derived.read(Supply(a=[50.0], b=[0.0]))[0] == 25


@pytest.mark.parametrize(("take", "value"), [("range", 8), ("max", 19), ("min", 11), ("mean", 14), ("middle", 15)])
def test_what_a_sweep_takes(take, value):
    found = sweep({"noise": 0.1, "systematic": 0.3}, take=take, least=1)
    samples = [12.0, 19.0, 11.0, 14.0]
    assert found.derived.read(Supply(4, a=samples))[0] == value
    # An offset of the probe cancels in a range.
    assert found.describe().uncertainty == approx(0.2 if take == "range" else hypot(0.2, 0.3))
    recorded = replace(found.decide([15.0]), inputs={"a": samples}, samples=[4])
    assert ReadingSeries.recalled(found, recorded).raw == [value]
    assert not found.basis.checks_copies


def test_a_part_that_did_not_turn_is_a_fault():
    assert fault_of(sweep(least=0.5), Supply(2, a=[3.0, 3.49])) == "turn"
    assert sweep(least=0.5).derived.read(Supply(2, a=[3.0, 3.5]))[0] == 0.5
    assert fault_of(sweep(index="mark"), Supply(2, a=[3.0, 3.0])) == "turn"
    assert sweep(index="mark").derived.read(Supply(2, a=[3.0, 3.25]))[0] == 0.25
    assert sweep(least=0).derived.read(Supply(2, a=[3.0, 3.0]))[0] == 0


def test_the_channel_whose_noise_is_missing_is_named():
    channels = {"a": {"noise": 0}, "b": {}, "x": {"formula": "a + b"}, "y": {"formula": "b + a", "noise": 0.1}}
    file = station(channels, {"x": SIMPLE})
    assert [lacks_noise(file, name) for name in "abxy"] == [None, "b", "b", None]


def test_a_probe_that_has_its_own_calibration_adds_no_unknown_gain():
    master = calibration("one-point", {15.0: [15.0]}, gain_uncertainty=0.01)
    master = replace(master, standards=[replace(master.standards[0], inputs={"a": 10.0, "b": 5.0})])
    found = formula("a + b", {"noise": 0.002}, states={"a": DOUBLING, "x": master})
    assert derived_result(found, a=26.0, b=2.0).uncertainty == approx(0.001)


def test_the_causes_of_a_result_are_those_at_the_parts_own_values():
    found = formula("a * b", {"noise": 0.1, "systematic": 0.2, "typical": 5.0}, {"noise": 0, "typical": 3.0})
    assert combined(found.errors(derived_result(found, a=3.0, b=5.0))) == approx(5 * hypot(0.1, 0.2))


def test_recorded_sweeps_of_different_lengths_are_played_back_in_order():
    found = sweep(least=1)
    recorded = replace(found.decide([15.0]), raw=[0.0, 0.0], inputs={"a": [1.0, 3.0, 4.0, 5.0, 9.0]}, samples=[2, 3])
    playback = Playback(recorded)
    assert [found.derived.read(playback)[0] for _ in recorded.raw] == [2, 5]


def test_a_parts_own_uncertainty_keeps_the_curve_and_the_stability_of_its_channel():
    curve = calibration("quadratic", {x: [x * x] for x in (8.0, 11.0, 15.0, 19.0, 22.0)})
    found = formula("a + b", {"noise": 0, "systematic": 9.0}, states={"x": Corrected(curve, stability=0.4)})
    # The curve has the slope 30 in the middle of the tolerance.
    assert derived_result(found, a=200.0, b=25.0).uncertainty == approx(hypot(9 / 30, 0.4))
