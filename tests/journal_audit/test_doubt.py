"""Doubt travels with the data."""

import csv
import io
import re

import pytest

from gaugeline.records.alarms import AlarmKind, doubting, raised
from gaugeline.records.doubt_index import DoubtIndex
from gaugeline.records.reader import Reader, Selection
from gaugeline.reports.export import as_dicts
from tests.records.test_journal import tamper
from tests.support.doubts import DOUBTFUL, assert_doubts, put_parts_in_doubt
from tests.support.stations import resistor


@pytest.mark.parametrize("older_format", [False, True])
def test_every_export_says_why_a_verdict_is_in_doubt(bench, cli, older_format):
    station = bench(DOUBTFUL)
    expected = put_parts_in_doubt(station)
    station.close()
    journal = station.journal.path
    if older_format:
        tamper(journal, "UPDATE records SET body = json_remove(body, '$.verdicts', '$.suspect_verdicts')", rechain=True)
    assert_doubts([(row["part"], row.get("doubt")) for row in cli("export", journal).rows], expected)
    rows = csv.DictReader(io.StringIO(cli("export", journal, "--format=csv").out))
    assert_doubts([(row["part"], row["doubt"]) for row in rows], expected)
    assert_doubts([(row["part"], row["doubt"]) for row in as_dicts(journal, Selection())], expected)
    marked = re.findall(r"K0009/1 in doubt: .*\r\nK0014/1 (.*)\r\n", cli("export", journal, "--format=dfq").out)
    assert marked == [part for part, doubt in expected.items() if doubt]


def test_a_moved_gauge_spoils_the_values_of_parts_whose_verdict_stands(bench):
    station = bench(DOUBTFUL)
    put_parts_in_doubt(station)
    doubts = DoubtIndex(station.journal)
    for part, kinds in (("far from the limits", ["moved"]), ("after the calibration", [])):
        verdict = next(station.journal.verdicts_of(part))
        assert [doubt.kind for doubt in doubts.on_value(verdict, verdict.characteristics[0])] == kinds


def test_an_open_index_sees_a_new_alarm_which_reaches_only_the_verdicts_that_it_names(bench):
    station = bench(resistor())
    verdicts = [station.inspect(r=1500) for _ in range(4)]
    with Reader(station.journal.path) as reader:
        doubts = DoubtIndex(reader)
        assert doubts.reason(verdicts[0]) is None
        station.engine.alarms.add(doubting(raised(AlarmKind.RISK, "a/r", "too high"), verdicts[::2]))
        station.engine.clear()
        reason = "the risk of a wrong accept for a/r was above the plan"
        assert [doubts.reason(verdict) for verdict in verdicts] == [reason, None, reason, None]
