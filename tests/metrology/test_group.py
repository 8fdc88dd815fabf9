import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaugeline.metrology import group
from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.ensemble import Ensemble, find_moved
from tests.support import within_sampling_error


@pytest.mark.parametrize(("groups", "dof", "critical"), [(3, 1, 0.9669), (5, 4, 0.5441), (10, 10, 0.2353)])
def test_cochrans_critical_values(groups, dof, critical):
    found = group.cochran({str(n): 1.0 for n in range(groups)}, dof)
    assert found.critical == pytest.approx(critical, abs=2e-4)


def moved_among(rng, count, alpha, jump=0.0, order=sorted):
    drifts = rng.uniform(0.2, 2, count)
    readings = rng.normal(0, np.sqrt(drifts + 0.1)) + jump * (np.arange(count) == 0)
    forecast, together = Ensemble(), {}
    for n in order(range(count)):
        forecast.set(f"m{n}", 0.0, drifts[n])
        together[f"m{n}"] = (readings[n], 0.1)
    moved, decided = find_moved([forecast], [together], together, alpha)
    return set(moved), decided


@given(st.integers(0, 10_000), st.integers(2, 7), st.sampled_from([0, 5, 30]), st.randoms())
def test_the_result_does_not_depend_on_the_members_order(seed, count, jump, random):
    shuffled = moved_among(np.random.default_rng(seed), count, 0.001, jump, lambda all: random.sample(all, count))
    assert shuffled == moved_among(np.random.default_rng(seed), count, 0.001, jump)


def test_the_false_alarm_rate_is_alpha():
    rng = np.random.default_rng(5)
    alarms = sum(bool(moved_among(rng, 5, 0.02)[0]) for _ in range(6000))
    assert within_sampling_error(alarms, 6000, 0.02, sds=3)


def test_two_members_that_disagree_cannot_be_told_apart():
    assert moved_among(np.random.default_rng(6), 2, 0.001, 50) == ({"m0", "m1"}, False)


def test_a_first_round_gives_the_weighted_mean():
    ensemble = Ensemble()
    ensemble.set("a", 0.0, 1.0)
    ensemble.set("b", 0.0, 3.0)
    ensemble.compare({"a": (10.0, 1.0), "b": (13.0, 1.0)})
    # The weights are 1/2 and 1/4, so the input is 11; each error takes its drift's share of the rest.
    assert [ensemble.mean("a"), ensemble.mean("b")] == pytest.approx([-0.5, 1.5], abs=1e-5)


def test_any_connected_pairs_give_the_errors():
    alike = dict.fromkeys("abcd", 1.0)
    errors, _ = group.errors_from_differences([("a", "b", 1), ("b", "c", 2), ("d", "c", 5)], alike, alike)
    assert errors == pytest.approx({"a": 0.5, "b": -0.5, "c": -2.5, "d": 2.5})
    with pytest.raises(Implausible, match="do not connect"):
        group.errors_from_differences([("a", "b", 1), ("c", "d", 2)], alike, alike)
