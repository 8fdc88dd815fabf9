"""What decided a part is the same after it has been in the journal."""

from pytest import approx

from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import recorded_judges
from gaugeline.records.entry import recast
from gaugeline.records.recipe import LimitTable
from tests.judging.build import LIMITS, calibration, derived_result, judge_of, standards_of, station


class Records:
    """Stands in for the reader of a journal."""

    def __init__(self, *records):
        self._records = {(type(record), record.seq): record for record in records}

    def get(self, kind, seq):
        return self._records[kind, seq]


def test_a_judge_is_made_again_with_every_calibration_and_the_recorded_table():
    of_input = calibration("two-point", {0.0: [0.0], 20.0: [40.0]}, seq=3, channel="a")
    own = calibration("one-point", {15.0: [16.0]}, seq=5)
    channels = {"a": {"noise": 0.2} | standards_of(of_input), "x": {"formula": "a + 2"} | standards_of(own)}

    def judge(guard):
        file = station(channels, {"x": LIMITS | {"rule": "guard-band", "guard": guard}})
        return judge_of(file, a=of_input, x=own)

    basis = judge(2).basis
    table = recast(judge(5).describe(), LimitTable, seq=9, recipe="r", recipe_version=1, basis=basis.recorded())
    journal = Records(of_input, own, table)
    assert DecisionInputs.recalled(table.basis, journal) == basis
    found_table, found = recorded_judges(journal)(9)
    result = derived_result(found, a=37.2)
    assert (found_table, result.value, result.verdict) == (table, approx(19.6), "reject")
