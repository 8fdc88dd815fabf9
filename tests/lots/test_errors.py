"""A lot's bound where the errors are more than noise: seating, and calibrations that wander.

The station makes the calibrations and the tables. Its judges then decide most parts directly, which is far quicker.
"""

import math
from functools import cache, partial
from itertools import islice

import numpy as np
import pytest
from msgspec.structs import replace

from gaugeline.decision.lot_calibrations import LASTING_WANDER
from gaugeline.judging.judge import recorded_judges
from gaugeline.lots.bad_parts import assess_lot
from gaugeline.monitors.risk_errors import errors_by_calibration
from gaugeline.monitors.risk_tally import LotTally
from gaugeline.records.calibration import Calibration
from gaugeline.records.reader import Selection
from gaugeline.records.recipe import LimitTable
from tests.support.lots import PROCESSES, run_lot
from tests.support.stations import PROCESS, resistor

ONE_MASTER = """
[channels.r.calibration]
method = "one-point"
every = "8h"
gain_uncertainty = 0
release = "PART"
standards = [{{ name = "master", value = 1500.0, uncertainty = {uncertainty}, select = "MASTER" }}]
{more}
"""


class QuickLot:
    """Judges parts by the table of a verdict that the station gave, and counts the bad ones that pass."""

    def __init__(self, judges, calibrations=None):
        self._judges = cache(judges)
        self._tally = LotTally(lambda seq: judges(seq)[0], calibrations)
        self.bad = 0

    def judge(self, pattern, table, offset, errors):
        judge, raw = self._judges(table)[1], [1500 + offset + next(errors)]
        while (result := judge.decide(raw)) is None:
            raw.append(1500 + offset + next(errors))
        self._tally.add(replace(pattern, verdict=result.verdict, characteristics=[replace(result, table=table)]))
        self.bad += result.verdict == "accept" and abs(offset) > 0.2

    def row(self):
        (series,) = self._tally.series.values()
        risk = series.risk()
        return self.bad, risk.expected_bad(), risk.at_most_bad()


def summary(name, rows):
    """The share of lots in which the bound held, and the means of the true count, the estimate and the bound."""
    bad, expected, bound = np.array(rows).T
    print(f"{name}: held in {np.sum(bad <= bound)} of {len(rows)}; means {np.mean(rows, axis=0).round(1)}")
    return np.mean(bad <= bound), bad.mean(), expected.mean(), bound.mean()


@pytest.mark.soak
@pytest.mark.parametrize("reseat", [False, True])
@pytest.mark.parametrize("seating", [0.005, 0.02, 0.04])
def test_the_bound_holds_with_seating_and_is_not_far_off(bench, full, seating, reseat):
    station = bench(resistor(channel=f"noise = 0.01\nseating = {seating}", rule=PROCESS + "reseat = true" * reseat))
    pattern, rng = station.inspect(r=1500.0), np.random.default_rng(1)
    judges = recorded_judges(station.journal)
    errors = iter(lambda: rng.normal(0, math.hypot(0.01, seating * reseat)), None)
    for name, lots in (("planned", 40 if full else 2), ("just outside", 20 if full else 1)):
        rows = []
        for _ in range(lots):
            lot = QuickLot(judges)
            for offset in PROCESSES[name](rng, 1000).tolist():
                seat = 0.0 if reseat else rng.normal(0, seating)
                lot.judge(pattern, pattern.characteristics[0].table, offset, (seat + error for error in errors))
            rows.append(lot.row())
        held, bad, _, bound = summary(f"{seating} {reseat} {name}", rows)
        assert held >= 0.95
        assert bound < 3 * bad + 10


@pytest.mark.parametrize("reseat", ["", "reseat = true"])
def test_a_whole_lot_with_seating_through_the_station(bench, reseat):
    station = bench(resistor(channel="noise = 0.01\nseating = 0.04", rule=PROCESS + reseat))
    _, bad = run_lot(station, PROCESSES["just outside"](np.random.default_rng(2), 400))
    found = assess_lot(station.journal, Selection())
    assert 5 < bad <= found.at_most_bad < 3 * bad + 10
    assert found.expected_bad == pytest.approx(bad, rel=0.4)


@pytest.mark.soak
@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_wander_is_drawn_once_for_each_calibration(bench, full, correlation):
    """Forty calibrations of 50 parts. Their records are copies of one, so that the stability stays as declared."""
    keys = ONE_MASTER.format(uncertainty=0.005, more="readings = 100\nstability = 0.02")
    station, rng = bench(resistor(keys, channel="noise = 0.02")), np.random.default_rng(3)
    record = station.calibrate()
    pattern = station.inspect(r=1500.0)
    table, judge = recorded_judges(station.journal)(pattern.characteristics[0].table)
    noise = iter(lambda: rng.normal(record.offset, 0.02), None)
    for name in ("planned", "just outside"):
        rows = []
        for _ in range(60 if full else 2):
            lot = QuickLot(
                lambda seq: (replace(table, basis=replace(table.basis, calibration=seq)), judge),
                lambda seq: replace(record, seq=seq),
            )
            standard, wander = rng.normal(0, 0.005), rng.normal(0, 0.02)
            for seq in range(1, 41):
                wander = correlation * wander + math.sqrt(1 - correlation**2) * rng.normal(0, 0.02)
                error = standard + wander + rng.normal(0, 0.002)
                for offset in PROCESSES[name](rng, 50).tolist():
                    lot.judge(pattern, seq, offset, (error + one for one in noise))
            rows.append(lot.row())
        held, bad, _, bound = summary(f"{correlation} {name}", rows)
        assert held >= 0.95
        # With one draw for the whole lot, the first process has a bound of about 85.
        assert bound < (25 if name == "planned" else 3 * bad + 10)


def intervals_on(log, scripted):
    """The station calibrates on a meter with the errors of this log. Gives each table, and the errors after it."""
    errors = iter(log)

    def respond(request):
        if request.startswith(b"READ"):
            return [b"%.9f\n" % (1500 + next(errors))]
        return [b'0,"No error"\n'] if b"?" in request else []

    _, station = scripted(respond, ONE_MASTER.format(uncertainty=0.005, more=""), channel="noise = 0.02")
    intervals = []
    for _ in range(len(log) // 240):
        station.calibrate()
        station.engine.clear()
        pattern = station.engine.inspect()
        after = list(islice(errors, 206))
        if not pattern.fault:
            intervals.append((pattern, after))
        station.wait(8 * 3600 - 60)
    return station, intervals


@pytest.mark.soak
@pytest.mark.parametrize("meter", ["steady", "wandering", "drifting"])
def test_the_bound_holds_on_the_wander_of_real_meters(scripted, reference, full, meter):
    log = np.loadtxt(reference / f"log_{meter}_meter.csv", skiprows=1)[: None if full else 3200]
    station, intervals = intervals_on(((log - log[0]) * 0.02 / np.std(log[:200], ddof=1)).tolist(), scripted)
    judges, rng = recorded_judges(station.journal), np.random.default_rng(4)
    for name, lots in (("planned", 30), ("off centre", 30), ("just outside", 120)):
        rows = []
        for _ in range(lots if full else 1):
            lot, standard = QuickLot(judges, partial(station.journal.get, Calibration)), rng.normal(0, 0.005)
            length = rng.choice([5, 10, 20]) if full else 10
            start = rng.integers(1, len(intervals) - length + 1)
            for pattern, errors in intervals[start : start + length]:
                for place, offset in enumerate(PROCESSES[name](rng, 50).tolist()):
                    own = (standard + error for error in errors[4 * place :])
                    lot.judge(pattern, pattern.characteristics[0].table, offset, own)
            rows.append(lot.row())
        assert summary(f"{meter} {name}", rows)[0] >= 0.95


def test_a_calibration_renews_its_readings_and_its_wander_and_not_its_standard(bench):
    """Also behind a derived channel and a formula, each of which doubles the channel."""
    more = ONE_MASTER.format(uncertainty=0.05, more="readings = 4\nstability = 0.03")
    more += """
        [channels.d]
        formula = "2 * r"
        unit = "ohm"
        [recipes.a.characteristics.d]
        nominal = 3000
        tolerance = 2
        [recipes.a.characteristics.f]
        formula = "2 * r"
        unit = "ohm"
        nominal = 3000
        tolerance = 2
    """
    station = bench(resistor(more, channel="noise = 0.04\ntypical = 1500"))
    record = station.calibrate()
    renewed = math.sqrt(0.04**2 / 4 + (1 - LASTING_WANDER) * 0.03**2)
    found = {}
    for result in station.inspect(r=1500.0).characteristics:
        table = station.journal.get(LimitTable, result.table)
        found[result.name] = errors_by_calibration(table, partial(station.journal.get, Calibration))
    assert found == {
        name: {record.seq: pytest.approx(times * renewed)} for name, times in (("r", 1), ("d", 2), ("f", 2))
    }


def test_only_the_calibrations_that_measured_parts_near_a_limit_average_out(bench):
    """One calibration's error decides all the doubtful parts, however many others the lot has."""
    keys = ONE_MASTER.format(uncertainty=0.001, more="readings = 1")
    station = bench(resistor(keys, channel="noise = 0.02"))
    station.calibrate()
    run_lot(station, np.random.default_rng(5).normal(0.16, 0.01, 200))
    alone = assess_lot(station.journal, Selection()).at_most_bad
    for _ in range(5):
        station.calibrate()
        run_lot(station, [0.0] * 40)
    assert assess_lot(station.journal, Selection()).at_most_bad >= 0.9 * alone > 5


@pytest.mark.parametrize(
    ("keys", "missing"),
    [("", ["seating", "accuracy"]), ("seating = 0", ["accuracy"]), ("seating = 0.01\naccuracy = 0.01", [])],
)
def test_the_figure_says_what_it_leaves_out(bench, cli, keys, missing):
    station = bench(resistor(channel=f"noise = 0.04\n{keys}"))
    run_lot(station, [0.0] * 50)
    assert cli("lot", station.path, "--simulate", "--json").row["characteristics"][0]["missing"] == missing
    printed = cli("lot", station.path, "--simulate").out
    assert [term for term in ("seating", "accuracy") if f"`{term}`" in printed] == missing
