"""The group standard, live on simulated members."""

import math
import random
from itertools import pairwise

import numpy as np
import pytest

from gaugeline.common.clock import seconds_at
from gaugeline.journal_audit import verify as audit
from gaugeline.records.group import Comparison

DAY, YEAR = 86_400, 31_557_600
NAMES = [f"t{n}" for n in range(1, 6)]
# A lone member's error is within 0.1 at 95% for a year.
WANDER = 0.1 / 1.96 / math.sqrt(YEAR / 3600)


def bath(more="", hidden="", every="30d", noise=0.002):
    channels = "\n".join(
        f'{n} = {{ instrument = "scan", query = "{n}?", noise = {noise}, range = [0, 100] }}' for n in NAMES
    )
    return f"""
        station.name = "bath"
        instruments.scan = {{ driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }}
        [channels]
        {channels}
        [groups.bath]
        members = {NAMES}
        permissible_error = 0.1
        interval = "1y"
        readings = 5
        every = "{every}"
        {more}
        [recipes.only.characteristics.t1]
        lower = 71.5
        upper = 72.5
        [simulation.channels]
        {hidden}
    """


def value(verdict):
    return verdict.characteristics[0].value


def test_a_member_is_corrected_by_the_rest(bench):
    station = bench(bath())
    station.inspect()
    station.wait(100 * DAY)
    station.simulator.shift("t1", 0.05)
    assert value(station.inspect(t1=72.0)) == pytest.approx(72.01, abs=0.006)
    assert audit.verify(station.journal).ok


def test_a_member_that_jumps_is_named_and_blocked_until_it_is_calibrated(bench):
    station = bench(bath())
    station.inspect()
    station.wait(30 * DAY)
    station.simulator.shift("t1", 0.2)
    assert "t1 has moved" in station.inspect(t1=72.0).reason
    assert station.journal.latest(Comparison, "bath").failed == ["t1"]
    station.engine.clear()
    station.restart()
    assert station.inspect().verdict == "fault"
    station.simulator.shift("t1", 0.2)  # The restart made a new simulator.
    station.engine.compare("bath", "t1", 0.2, 0.001)
    assert value(station.inspect(t1=72.0)) == pytest.approx(72.0, abs=0.01)


def test_shared_drift_goes_unseen(bench):
    station = bench(bath())
    station.inspect()
    station.wait(30 * DAY)
    for name in NAMES:
        station.simulator.shift(name, 0.4)
    assert value(station.inspect(t1=71.4)) == pytest.approx(71.8, abs=0.01)
    assert station.alarms == []


@pytest.mark.parametrize(("shared", "years"), [(0.0, 5), (0.2, 1 / 0.36), (1.0, 1)])
def test_the_due_dates_follow_the_shared_drift(bench, shared, years):
    station = bench(bath(f"shared_drift = {shared}"))
    start = station.clock.wall()
    station.inspect()
    station.wait(100 * DAY)
    found = station.engine.compare("bath")
    assert found.interval / YEAR == pytest.approx(years, rel=0.01)
    assert (seconds_at(found.due) - start) / YEAR == pytest.approx(years, rel=0.01)
    assert (seconds_at(found.members["t2"].due_alone) - start) / YEAR == pytest.approx(1)
    station.wait(years * YEAR)
    assert "past its due date" in station.inspect().reason


def test_a_member_that_scatters_is_found_unsteady(bench):
    station = bench(bath())
    station.gauge("t3").noise = 0.02
    stability = station.engine.compare("bath").stability
    assert (stability.stable, stability.largest) == (False, "t3")


@pytest.mark.soak
def test_five_members_hold_their_error_five_times_as_long(bench, full):
    """Each life starts with all members calibrated, and then has a round every quarter for five years."""
    station, lives = bench(bath(every="91d")), 600 if full else 60
    corrected, alone, rounds, false_alarms = [], {4: [], 20: []}, 0, 0
    for n, name in enumerate(NAMES):
        station.gauge(name).wander, station.gauge(name).rng = WANDER, random.Random(n)
    group = station.engine.groups["bath"]
    for _ in range(lives):
        for name in NAMES:
            group.certify(name, station.gauge(name).offset, 0.0)
        at_start = {name: station.gauge(name).offset for name in NAMES}
        for quarter in range(1, 21):
            station.wait(YEAR / 4)
            found = group.compare()
            rounds, false_alarms = rounds + 1, false_alarms + bool(found.failed)
            if quarter in alone:
                alone[quarter] += [station.gauge(name).offset - at_start[name] for name in NAMES]
        name, member = next((name, member) for name, member in found.members.items() if not member.failed)
        corrected.append(station.gauge(name).offset - member.correction)
        for name in NAMES:
            station.gauge(name).age(station.elapsed / 3600)

    def reach(errors):
        return 1.96 * math.sqrt(np.mean(np.square(errors)))

    print(f"95% within: alone {reach(alone[4]):.3f} at 1y, {reach(alone[20]):.3f} at 5y; group {reach(corrected):.3f}")
    print(f"{false_alarms} false alarms in {rounds} rounds")
    assert reach(alone[4]) == pytest.approx(0.1, rel=0.15)
    assert reach(alone[20]) > 0.18
    assert reach(corrected) == pytest.approx(0.1, rel=2.5 / math.sqrt(lives))
    assert false_alarms <= 0.001 * rounds + 3.5 * math.sqrt(0.001 * rounds)


def test_compare_from_the_command_line(cli, write):
    path = write(bath(hidden="t2 = { offset = 0.05 }"))
    found = cli("compare", path, "bath", "--simulate", "--calibrated", "t2", "--error", 0.05, "--json").row
    assert found["members"]["t2"]["correction"] == pytest.approx(0.05, abs=0.005)
    assert "assuming that 0.0% of the drift is shared" in cli("compare", path, "bath", "--simulate").out


def drifted_together(bench, amount):
    station = bench(bath())
    station.inspect()
    for name in NAMES:
        station.simulator.shift(name, amount)
    return station


def test_an_external_calibration_corrects_the_rest_and_is_not_outvoted(bench):
    station = drifted_together(bench, 0.08)
    assert station.engine.compare("bath", "t2", 0.08, 0.001).failed == []
    assert station.alarms == ["moved"]
    assert value(station.inspect(t1=71.46)) == pytest.approx(71.46, abs=0.01)
    station.wait(30 * DAY)
    (own,) = station.inspect(t1=71.46).characteristics
    assert own.value == pytest.approx(71.46, abs=2 * own.uncertainty)


def test_an_external_calibration_blocks_members_that_are_beyond_their_drift(bench):
    station = drifted_together(bench, 0.4)
    assert station.engine.compare("bath", "t2", 0.4, 0.001).failed == ["t1", "t3", "t4", "t5"]
    assert "external calibration of t2" in station.inspect(t1=71.4).reason
    station.engine.compare("bath", "t1", 0.4, 0.001)
    assert value(station.inspect(t1=71.4)) == pytest.approx(71.4, abs=0.01)


def test_a_mistyped_calibration_can_be_recorded_again(bench):
    station = drifted_together(bench, 0.0)
    assert station.engine.compare("bath", "t2", 1.2, 0.001).failed
    assert not station.engine.compare("bath", "t2", 0.0, 0.001).failed
    assert station.inspect(t1=72.0).verdict == "accept"


def daily(bench, more=""):
    station = bench(bath(more, every="1d", noise=0.01).replace("readings = 5", "readings = 10"))
    group = station.engine.groups["bath"]
    for name in NAMES:
        group.certify(name, 0.0, 0.0)
    group.compare()

    def next_day(**shifts):
        station.wait(DAY)
        for name, amount in shifts.items():
            station.simulator.shift(name, amount)
        return group.compare()

    return station, next_day


@pytest.mark.parametrize("quiet_days", [0, 45])
def test_a_member_that_creeps_fails_and_the_others_keep_their_values(bench, quiet_days):
    station, next_day = daily(bench)
    for _ in range(quiet_days):
        next_day()
    found = next(found for _ in range(30) if (found := next_day(t5=0.005)).failed)
    assert found.failed == ["t5"]
    for _ in range(2):
        assert [found.members[name].correction for name in NAMES[:4]] == pytest.approx([0] * 4, abs=0.01)
        station.restart()
        found = station.engine.compare("bath")
    assert station.inspect(t1=71.44).verdict == "reject"


@pytest.mark.parametrize("jumps", [{"t2": 0.2, "t4": 0.2}, {"t3": 3.0}, {"t1": 9.0, "t2": -0.1}])
def test_only_those_that_jump_are_blocked(bench, jumps):
    assert set(daily(bench)[1](**jumps).failed) == set(jumps)


def test_a_minority_never_remains_as_the_group(bench):
    station, next_day = daily(bench)
    assert sorted(next_day(t1=0.2, t2=0.5, t3=-0.3).failed) == NAMES
    assert "no majority" in station.inspect().reason


def test_an_uncertain_certificate_moves_the_others_little_and_brings_no_date_forward(bench):
    station, next_day = daily(bench)
    before = next_day()
    found = station.engine.compare("bath", "t2", 0.05, 0.05)
    assert (found.members["t1"].correction, found.failed) == (pytest.approx(0, abs=0.006), [])
    assert found.due >= before.due


def test_an_artefact_corrects_what_all_share_and_postpones_nothing(bench):
    station, next_day = daily(bench, "same_artefact = true")
    start = station.clock.wall()
    for _ in range(60):
        found = next_day(**dict.fromkeys(NAMES, 0.001))
    assert found.members["t1"].correction == pytest.approx(0.06, abs=0.012)
    assert (seconds_at(found.due) - start) / YEAR == pytest.approx(5, rel=0.01)
    assert station.alarms == []
    assert not next_day(**dict.fromkeys(NAMES, 0.1)).fused
    assert station.alarms == ["moved"]


def test_members_are_compared_pair_by_pair(bench):
    pairs = ", ".join(f'{{ members = ["{a}", "{b}"], select = "PAIR {a}" }}' for a, b in pairwise(NAMES))
    station, next_day = daily(bench, f'release = "PART"\npairs = [{pairs}]')
    station.wait(200 * DAY)
    found = next_day(t5=0.05)
    assert found.members["t5"].correction - found.members["t1"].correction == pytest.approx(0.05, abs=0.025)
    assert next_day(t3=0.3).failed == ["t3"]


def test_a_round_goes_on_without_an_absent_member(bench):
    text = bath(every="1d").replace('t5 = { instrument = "scan"', 't5 = { instrument = "other"')
    other = 'instruments.other = { driver = "visa", resource = "TCPIP::127.0.0.1::5026::SOCKET", timeout = 0.2 }'
    station = bench(other + text)
    station.inspect()
    station.simulator.inject("other", "unplug")
    station.wait(DAY)
    assert station.inspect(t1=72.0).verdict == "accept"
    group = station.engine.groups["bath"]
    assert "missed the last round" in group.problem("t5")
    assert not group.is_due()
    station.simulator.mend()
    station.wait(61)
    station.inspect()
    assert group.problem("t5") is None


@pytest.mark.soak
def test_intervals_cover_with_staggered_uncertain_certificates(bench, full):
    """One member after the other is calibrated, to 0.03, so that the errors of successive rounds are soon unrelated."""
    station, rng, inside = bench(bath(every="1h").replace("readings = 5", "readings = 2")), random.Random(1), []
    group = station.engine.groups["bath"]
    for n, name in enumerate(NAMES):
        station.gauge(name).wander, station.gauge(name).rng = WANDER, random.Random(n)
        group.certify(name, rng.gauss(0, 0.03), 0.03)
    for n in range(6000 if full else 1200):
        station.wait(YEAR)
        for name in NAMES:
            station.gauge(name).age(station.elapsed / 3600)
            if name == NAMES[n % 5] or station.engine.alarms.message("member", name):
                group.certify(name, rng.gauss(station.gauge(name).offset, 0.03), 0.03)
        for name, member in group.compare().members.items():
            if member.uncertainty:
                inside.append(abs(station.gauge(name).offset - member.correction) <= 1.96 * member.uncertainty)
    print(f"95% intervals cover {np.mean(inside):.1%} of {len(inside)}")
    assert 0.93 <= np.mean(inside) <= 0.97
